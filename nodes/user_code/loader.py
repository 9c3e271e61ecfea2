"""Resolving a reference to a user's class, and hashing all the code that its behaviour depends on.

| Reference | The class is |
|---|---|
| `/folder/file.py:Class`, `package.module:Class` | what the files say now |
| `__main__@1f0c2b9a77d3:Class` | an object that was given, named by its module and its `Contents` |
"""

import importlib
import importlib.util
import re
import sys
import threading
import warnings
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

from nodes.errors import InputError
from nodes.user_code import modules
from nodes.user_code.contents import Contents

T = TypeVar("T")

_GIVEN = re.compile(r"([^@]+)@([0-9a-f]{12}):(\w+)")

#: Hashes, by the path of a file or the reference of a given class.
Identity = dict[str, str]


class Loaded(NamedTuple):
    module: ModuleType
    identity: Identity


given: dict[str, type] = {}  #: by reference: the classes that this process was given as objects
received: dict[str, tuple[type, Identity]] = {}  #: by reference: those that its parent process sent
scenario_folders: dict[str, str] = {}  #: by reference: the folder of the scenario that last named it
received_folders: dict[str, str] = {}  #: the same from the parent, whose scenarios come without a folder
lock = threading.RLock()  #: a Dask worker runs points in threads
_loaded: dict[str, Loaded] = {}


def is_given(reference: str) -> bool:
    return bool(_GIVEN.fullmatch(reference))


def reference_of(cls: type) -> str:
    """The text that stands for a class in a scenario. It changes with the class's code and globals."""
    if not modules.is_own(cls.__module__) and getattr(sys.modules[cls.__module__], cls.__name__, None) is cls:
        return f"{cls.__module__}:{cls.__name__}"
    reference = f"{cls.__module__}@{Contents(cls).digest[:12]}:{cls.__name__}"
    given[reference] = cls
    return reference


def canonical_reference(reference: str, folder: Path) -> str:
    """The reference as a scenario in `folder` stores it. Reloads the class if its source has changed."""
    scenario_folders[reference] = received_folders.get(reference, str(folder))
    if reference in received:
        return reference
    found = load(reference, fresh=True)
    in_memory = is_given(reference) or reference.startswith("__main__:")
    return reference_of(found) if in_memory and isinstance(found, type) else reference


def load(reference: str, fresh: bool = False) -> Any:
    """The object that a reference names. Edits are loaded only with `fresh`, so a run uses one version."""
    if reference in received:
        return received[reference][0]
    if match := _GIVEN.fullmatch(reference):
        return given.get(reference) or _find_again(reference, match[1], match[3])
    source, _, name = reference.rpartition(":")
    if (found := getattr(_module(reference, fresh).module, name, None)) is None:
        raise InputError(f"{source} has no class {name}")
    return found


def load_subclass(reference: str, base: type[T], fresh: bool = False) -> type[T]:
    found = load(reference, fresh)
    if not (isinstance(found, type) and issubclass(found, base)):
        source, _, name = reference.rpartition(":")
        raise InputError(
            f"{name} in {source.partition('@')[0]} must be a subclass of testbed.{base.__name__}"
        )
    return found


def identity(reference: str) -> Identity:
    """The hashes of a class's code and of the user's modules that it imports. Edits are loaded first."""
    if reference in received:
        return received[reference][1]
    if not is_given(reference):
        return _module(reference, fresh=True).identity
    contents = Contents(load(reference))
    with lock:
        imported_late = modules.import_closure(contents.imports)
        if any(modules.is_outdated(*entry) for entry in imported_late.items()):
            modules.forget(set(imported_late) - contents.modules)
        held = modules.import_closure(contents.modules)
    for name, file in held.items():
        if modules.is_outdated(name, file):
            warnings.warn(
                f"{file} has changed since it was imported, and {reference.rpartition(':')[2]} still uses the"
                " old code. Reload the module and define the class again, or give it as file.py:Class",
                stacklevel=1,
            )
    return {reference: contents.digest} | _hashes(*held.values(), *imported_late.values())


def _find_again(reference: str, module: str, name: str) -> type:
    """The class of a stored run, if this process has one with the same digest."""
    try:
        found = load(f"{module}:{name}", fresh=True)
    except InputError:
        found = None
    if isinstance(found, type) and reference_of(found) == reference:
        return found
    home = "a script or notebook" if module == "__main__" else f"the module {module}"
    if found is None:
        problem = f"{name} was given as a class of {home}, and its code is not stored"
    else:
        problem = f"{name} of {home}, or a global that it uses, is not as it was then"
    raise InputError(
        f"{problem}. Define it as it was and run from that Python session, or give the class again, or"
        f" file.py:{name}"
    )


def _hashes(*files: Path) -> Identity:
    return {str(file): modules.sha256(file.read_bytes()) for file in files}


def _module(reference: str, fresh: bool) -> Loaded:
    source = reference.rpartition(":")[0]
    folders = [scenario_folders[reference]] if reference in scenario_folders else []
    with lock:
        try:
            if source.endswith(".py"):
                source = str(Path(source).resolve())
                folders.insert(0, str(Path(source).parent))
            if fresh or source not in _loaded:
                modules.search_in(folders)
                _loaded[source] = _import(source)
            return _loaded[source]
        except OSError as error:
            raise InputError(f"cannot read {error.filename or source}: {error.strerror}") from error
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot import {source}: {type(error).__name__}: {error}") from error


def _import(source: str) -> Loaded:
    """If one module was edited, all imported ones are reloaded, since any may hold a value from it."""
    file = Path(source) if source.endswith(".py") else None
    if file:
        imported = modules.import_closure(modules.imports_of(file))
        hashes = _hashes(file, *imported.values())
    else:
        imported = modules.import_closure([source], home=source.partition(".")[0])
        hashes = _hashes(*imported.values())
    before = _loaded.get(source)
    changed = before is not None and before.identity != hashes
    if changed or any(modules.is_outdated(*entry) for entry in imported.items()):
        modules.forget(name for name, path in imported.items() if path.suffix == ".py")
    if not file:
        return Loaded(importlib.import_module(source), hashes)
    return before if before and not changed else Loaded(_run_file(file), hashes)


def _run_file(file: Path) -> ModuleType:
    name = f"user_file_{modules.sha256(bytes(file))[:16]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(file)
    modules.SourceLoader(name, str(file)).exec_module(module)
    return module
