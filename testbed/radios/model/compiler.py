"""Compiling plain functions, and all that they call, under a fingerprint of their code.

Every function is copied under a name that holds a hash of the bytecode and the constants of the whole call
tree. An edit anywhere gives new names, and a new entry in the cache.
"""

import hashlib
import inspect
import sys
from collections.abc import Container, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

from nodes.compile_cache import cached_jit
from nodes.mac.streams import uniform
from nodes.user_code.contents import codes, names_in, outer_values
from nodes.user_code.modules import OUR_PACKAGES, is_own
from testbed.radios.model import native
from testbed.radios.model.compiler_notes import NOTES, Notes, Subject
from testbed.radios.model.pipeline import LoopCompiler, OurCompiler, UsersCompiler, refusing
from testbed.radios.model.records import Fields

_LIBRARIES = ("numpy", "numba", "scipy")
#: Only compiled code calls a callee, so it needs no wrappers, which are slow to compile.
_CALLEE_OPTIONS = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
#: A root counts no references, so its caller keeps every array alive.
_ROOT_OPTIONS = {"nogil": True, "_nrt": False, "no_cfunc_wrapper": True}
#: The files that shape machine code without being part of a call tree.
_TOOLS = ("compiler", "compiler_notes", "guards", "native", "pipeline", "views")
_TOOLS_DIGEST = hashlib.sha256(
    b"".join(Path(__file__).with_name(f"{name}.py").read_bytes() for name in _TOOLS)
).digest()


def is_ours(value: Any) -> bool:
    return (value.__module__ or "").partition(".")[0] in OUR_PACKAGES


def _is_library(module: str | None) -> bool:
    top = (module or "").partition(".")[0]
    return top in _LIBRARIES or (top in sys.stdlib_module_names and not is_own(top))


def _source_of(value: Any) -> FunctionType | None:
    """The Python function to compile in place of a value, if it is not one that Numba knows."""
    if isinstance(value, property | staticmethod):
        value = value.fget if isinstance(value, property) else value.__func__
    value = native.wrapping_uniform if value is uniform else getattr(value, "py_func", value)
    return value if isinstance(value, FunctionType) and not _is_library(value.__module__) else None


def _fingerprint(value: Any, names: list[str], depth: int = 2) -> str:
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple):
        items = [
            CallTree(source).digest if (source := _source_of(item)) else _fingerprint(item, names, depth)
            for item in value
        ]
        return f"{type(value).__name__}{getattr(value, '_fields', '')}{items}"
    if isinstance(value, frozenset):
        return repr(sorted(map(repr, value)))
    if isinstance(value, ModuleType | type):
        if _is_library(value.__name__ if isinstance(value, ModuleType) else value.__module__) or not depth:
            return value.__name__
        used = [name for name in (*names, "_fields", "_field_defaults") if hasattr(value, name)]
        return repr([(name, _fingerprint(getattr(value, name), names, depth - 1)) for name in used])
    if (inner := _source_of(getattr(value, "__wrapped__", None))) and not is_ours(inner):  # `numba.vectorize`
        return CallTree(inner).digest
    if isinstance(value, CodeType) or (callable(value) and not isinstance(value, numba.types.Type)):
        return f"{getattr(value, '__module__', '')}.{getattr(value, '__name__', 'code')}"
    return repr(value)


class CallTree:
    """A function and everything that it refers to. `bindings` replace some globals of its module.

    The methods of `owner` count as called wherever their names are mentioned. `fields` are those of
    its records, and decide what is refused.
    """

    def __init__(
        self,
        root: Any,
        bindings: Mapping[str, Any] | None = None,
        owner: type | None = None,
        fields: Fields | None = None,
    ) -> None:
        self._root, self._owner = root, owner
        self._hidden = fields.hiding if fields else ()
        self._references: dict[FunctionType, dict[str, Any]] = {}
        self._hash = hashlib.sha256(_TOOLS_DIGEST)
        self._hash.update(f"{bool(owner and is_ours(owner))}{fields}".encode())
        self._visit(root, bindings or {})
        self.digest = self._hash.hexdigest()[:24]

    @cached_property
    def names(self) -> set[str]:
        """Every global and attribute name that the code mentions."""
        return {name for function in self._references for name in names_in(function)}

    def _visit(self, function: FunctionType, bindings: Mapping[str, Any]) -> None:
        names = names_in(function)
        references = outer_values(function) | {name: bindings[name] for name in names if name in bindings}
        home = references.pop("__class__", None)  # the class that it stands in, if it mentions `super`
        references |= dict(self._members(references, names, home))
        self._references[function] = references
        for code in codes(function.__code__):
            self._hash.update(code.co_code + code.co_exceptiontable)
            self._hash.update(_fingerprint((code.co_consts, code.co_names, code.co_varnames), []).encode())
            if not is_ours(function):  # its guards name their lines
                self._hash.update(f"{Path(code.co_filename).name}{list(code.co_lines())}".encode())
        self._hash.update(_fingerprint(function.__defaults__, names).encode())
        for name, value in references.items():
            callee = _source_of(value)
            if callee is None:
                self._hash.update(f"{name}={_fingerprint(value, names)}".encode())
                continue
            if callee not in self._references:
                self._visit(callee, bindings if callee.__globals__ is self._root.__globals__ else {})
            self._hash.update(f"{name}={type(value)}{list(self._references).index(callee)}".encode())

    def _members(
        self, outer: dict[str, Any], names: list[str], home: type | None
    ) -> Iterator[tuple[str, Any]]:
        """What a function may reach through a dot, as `Notes.members` names it."""
        owners = self._owner.__mro__ if self._owner else ()
        yield from _methods("self", owners, [name for name in names if name not in self._hidden])
        if home is not None and home in owners:
            yield "super", home.__name__
            yield from _methods("super", owners[owners.index(home) + 1 :], names)
        for label, value in outer.items():
            if any(value is owner for owner in owners):
                yield from (
                    (f"{label}.{name}", getattr(value, name)) for name in names if hasattr(value, name)
                )
            yield from _module_functions(label, value, names)

    def kernel(self, subject: Subject, allocating: Container[Any]) -> Any:
        """The root, compiled as a kernel. Only `allocating` functions and their callees may make arrays."""
        ours = is_ours(subject.cls)
        options = {"boundscheck": not ours, "pipeline_class": OurCompiler if ours else UsersCompiler}
        kernel = cached_jit(self._copy(options, subject, allocating, {}), self.digest, **_ROOT_OPTIONS)
        kernel.compile((numba.int64,) * 4)
        return kernel

    def loop(self, constants: Mapping[str, float], *arguments: Any) -> Any:
        """The root, compiled as a loop for such `arguments`."""
        self.digest = hashlib.sha256(f"{self.digest}{constants}".encode()).hexdigest()[:24]
        options = {"pipeline_class": LoopCompiler}
        with refusing("the slot loop"):
            loop = cached_jit(
                self._copy(options, None, (), constants), self.digest, **options, **_ROOT_OPTIONS
            )
            loop.compile(tuple(map(numba.typeof, arguments)))
        return loop

    def _copy(
        self, options: dict[str, Any], subject: Subject | None, allocating: Container[Any], constants: Any
    ) -> FunctionType:
        """The root under its fingerprinted name, with every callee ready for Numba."""
        copies, compiled = {}, {}
        for position, function in enumerate(self._references):
            cells = tuple(CellType(None) for _ in function.__code__.co_freevars)
            copy = FunctionType(function.__code__, {"__name__": __name__}, None, function.__defaults__, cells)
            copy.__qualname__ = f"{function.__name__.strip('<>')}_{position}_{self.digest}"
            copies[function] = copy
            allocates = {"_nrt": True} if function in allocating else {}
            compiled[function] = numba.njit(**options, **allocates, **_CALLEE_OPTIONS)(copy)
        for function, copy in copies.items():
            cells_by_name = dict(zip(copy.__code__.co_freevars, copy.__closure__ or (), strict=True))
            notes = copy.__globals__[NOTES] = Notes(subject, not is_ours(function), {}, constants)
            for name, value in self._references[function].items():
                value = compiled[callee] if (callee := _source_of(value)) else value
                if "." in name or name == "super":
                    notes.members[name] = value
                elif name in cells_by_name:
                    cells_by_name[name].cell_contents = value
                else:
                    copy.__globals__[name] = value
        return copies[self._root]


def _methods(label: str, classes: tuple[type, ...], names: list[str]) -> Iterator[tuple[str, Any]]:
    for name in names:
        member = next((vars(cls)[name] for cls in classes if name in vars(cls)), None)
        if _source_of(member):
            yield f"{label}.{name}", member


def _module_functions(label: str, module: Any, names: list[str]) -> Iterator[tuple[str, Any]]:
    if not inspect.ismodule(module) or _is_library(module.__name__):
        return
    for name in names:
        member = getattr(module, name) if name in vars(module).get("__all__", ()) else vars(module).get(name)
        if _source_of(member) or inspect.ismodule(member):
            yield f"{label}.{name}", member
            yield from _module_functions(
                f"{label}.{name}", member, [other for other in names if other != name]
            )
