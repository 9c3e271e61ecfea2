"""The dependencies and content hash of a class in memory: its code, and every helper and global it uses."""

import copyreg
import dis
import hashlib
import inspect
from collections.abc import Iterator, Mapping
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from nodes.user_code.modules import is_own

#: Entries of a class that say nothing of its behaviour, or that Python adds as it is used.
_BOOKKEEPING = {
    "__dict__", "__doc__", "__firstlineno__", "__module__", "__slotnames__", "__weakref__", "_abc_impl",
}  # fmt: skip


def codes(code: CodeType) -> Iterator[CodeType]:
    """A function's code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes(constant)


def names_in(function: FunctionType) -> list[str]:
    """Every global and attribute name that a function mentions."""
    return sorted({name for code in codes(function.__code__) for name in code.co_names})


def outer_values(function: FunctionType) -> dict[str, Any]:
    """The globals and the variables of enclosing functions that a function reads."""
    steps = [step for code in codes(function.__code__) for step in dis.get_instructions(code)]
    read = sorted({step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")})
    values = {name: function.__globals__[name] for name in read if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            values[name] = cell.cell_contents
        except ValueError:  # not assigned yet
            continue
    return values


class Contents:
    """Walks a class or a value. The digest is the same in every process, and ignores line numbers.

    A library's functions and classes are hashed by name only.
    """

    def __init__(self, root: object) -> None:
        self.functions: list[FunctionType] = []  #: the user's own
        self.classes: list[type] = []  #: the user's own
        self.modules: set[str] = set()  #: their modules, and the user's modules that they name
        self.imports: set[str] = set()  #: what those functions import when they are called
        self._hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}  # keeps each value alive, so that its id stays its own
        self._add(root, [])
        self.digest = self._hash.hexdigest()

    def _note(self, *words: object) -> None:
        self._hash.update(repr(words).encode())

    def _add(self, value: Any, names: list[str]) -> None:
        """`names` are those that the current function mentions. Only those of a module are hashed."""
        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            self._note(value)
        elif type(value) is tuple:
            self._note(len(value))
            for item in value:
                self._add(item, names)
        elif isinstance(value, set | frozenset):
            self._add(tuple(sorted(value, key=repr)), names)
        elif isinstance(value, CodeType):
            self._note(value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames)
            self._add(value.co_consts, [])
        elif isinstance(value, ModuleType):
            self._add_module(value, names)
        elif isinstance(value, type | FunctionType) and not is_own(value.__module__):
            self._note(value.__module__, value.__qualname__)
            if isinstance(value, FunctionType):  # a library's decorator around the user's function
                self._add(getattr(value, "__wrapped__", None), [])
        elif id(value) in self._seen:
            self._note("again", self._seen[id(value)][0])
        else:
            self._seen[id(value)] = len(self._seen), value
            self._add(self._parts(value), names_in(value) if isinstance(value, FunctionType) else names)

    def _add_module(self, module: ModuleType, names: list[str]) -> None:
        self._note(module.__name__)
        if is_own(module.__name__):
            self.modules.add(module.__name__)
            for name in names:
                if name in vars(module):
                    self._add((name, vars(module)[name]), [other for other in names if other != name])

    def _parts(self, value: Any) -> tuple[Any, ...]:
        if isinstance(value, FunctionType):
            self.functions.append(value)
            self.modules.add(value.__module__ or "__main__")
            self.imports.update(_imported_by(value))
            return value.__code__, value.__defaults__, value.__kwdefaults__, *outer_values(value).items()
        if isinstance(value, type):
            self.classes.append(value)
            self.modules.add(value.__module__)
            members = sorted(item for item in vars(value).items() if item[0] not in _BOOKKEEPING)
            return value.__name__, value.__bases__, *members
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, cached_property):
            return (value.func,)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        if isinstance(value, list):
            return type(value), *value
        if isinstance(value, Mapping):
            return type(value), *value.items()
        if type(value).__module__ == "typing":
            return (repr(value),)
        if callable(value) and inspect.isfunction(wrapped := getattr(value, "__wrapped__", None)):
            return type(value), wrapped  # a static method, or one under `functools.cache` or `numba.njit`
        if isinstance(value, classmethod):
            return type(value), value.__func__
        return _state_of(value)


def _state_of(value: Any) -> tuple[Any, ...]:
    """The state of any other object, through the pickle protocol."""
    try:
        reducer: Any = copyreg.dispatch_table.get(type(value))
        parts = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:  # an open file or a lock, which has no value to speak of
        return (type(value),)
    if isinstance(parts, str):
        return (parts,)
    return tuple(tuple(part) if isinstance(part, Iterator) else part for part in parts)


def _imported_by(function: FunctionType) -> Iterator[str]:
    module = ""
    for code in codes(function.__code__):
        for step in dis.get_instructions(code):
            if step.opname == "IMPORT_NAME":
                yield (module := step.argval)
            elif step.opname == "IMPORT_FROM":
                yield f"{module}.{step.argval}"
