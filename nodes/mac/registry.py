"""From the `mac` of a scenario to a class."""

import importlib
import sys
from functools import cache
from pathlib import Path
from types import ModuleType

from nodes.errors import InputError
from nodes.mac.agent import Agent
from nodes.mac.streams import derive_seed

BUILT_IN = {
    "tdma": "nodes.mac.tdma:Tdma",
    "q-aloha": "nodes.mac.q_aloha:QAloha",
    "fw-aloha": "nodes.mac.fw_aloha:FwAloha",
    "eb-aloha": "nodes.mac.eb_aloha:EbAloha",
    "power-aloha": "nodes.mac.power_aloha:PowerAloha",
    "batch-aloha": "nodes.mac.batch_aloha:BatchAloha",
    "mtoa-l": "nodes.mac.mtoa_l:MtoaL",
    "mtoa-g": "nodes.mac.mtoa_g:MtoaG",
    "adaptive-aloha": "nodes.mac.adaptive_aloha:AdaptiveAloha",
    "idle-aloha": "nodes.mac.idle_aloha:IdleAloha",
    "model-aware": "nodes.mac.model_aware:ModelAware",
    "dlma": "nodes.mac.dlma:Dlma",
}


def agent_class(mac: str) -> type[Agent]:
    """The class behind a built-in name, `package.module:Class` or `file.py:Class`."""
    source, _, name = BUILT_IN.get(mac, mac).rpartition(":")
    try:
        if source.endswith(".py"):
            path = Path(source).resolve()
            module = _load_file(path, path.read_bytes())
        else:
            module = importlib.import_module(source)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from error
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {source}: {type(error).__name__}: {error}") from error
    found = getattr(module, name, None)
    if found is None:
        raise InputError(f"{source} has no class {name}")
    if not (isinstance(found, type) and issubclass(found, Agent)):
        raise InputError(f"{name} in {source} must be a subclass of testbed.Agent")
    return found


@cache
def _load_file(path: Path, source: bytes) -> ModuleType:
    """Keyed by content and compiled directly, so an edit is never hidden by a module or bytecode cache."""
    module = ModuleType(f"user_agent_{derive_seed(str(path), source.hex()):x}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    exec(compile(source, path, "exec"), module.__dict__)
    return module
