"""Detecting random draws that do not derive from the scenario's seed."""

import dis
import random
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from nodes.user_code.contents import codes, outer_values

_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator)
_MAKERS = (random.Random, np.random.RandomState, np.random.default_rng)
_MODULES = {"random": random, "numpy": np, "numpy.random": np.random}


def unseeded_draws(function: FunctionType) -> Iterator[str]:
    """The places where a function uses a generator that is global, or makes one with no seed."""
    known = outer_values(function)
    for code in codes(function.__code__):
        value: Any = None
        module = None
        for step in dis.get_instructions(code):
            before, name = value, step.argval
            if step.opname == "IMPORT_NAME":
                value = module = _MODULES.get(name)
            elif step.opname == "IMPORT_FROM":
                value = getattr(module, name, None)
            elif step.opname == "STORE_FAST":
                known[name], value = before, None
            elif step.opname in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST"):
                value = known.get(name)
            elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(before, ModuleType):
                value = getattr(before, name, None)
            elif step.opname not in ("PRECALL", "PUSH_NULL"):
                value = None
            made_bare = step.opname == "CALL" and not step.arg and any(before is maker for maker in _MAKERS)
            if made_bare or isinstance(getattr(value, "__self__", value), _GENERATORS):
                yield f"{Path(code.co_filename).name}, line {step.positions and step.positions.lineno}"
