"""The user's own modules: which ones a file imports, and importing them as they are on disk now.

Python imports a module once, and trusts its bytecode if the source's size and mtime (in whole seconds) match.
Either would hide an edit of 0.1 to 0.5.
"""

import ast
import contextlib
import hashlib
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

OUR_PACKAGES = ("testbed", "nodes", "analysis", "firmware_configs")

#: The folders that `search_in` put on `sys.path`.
added_folders: list[str] = []


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def search_in(folders: Sequence[str]) -> None:
    """Put these last on the import path, so they shadow nothing, but before earlier scenarios' folders."""
    others = [entry for entry in sys.path if entry not in added_folders]
    added_folders[:] = [entry for entry in dict.fromkeys([*folders, *added_folders]) if entry not in others]
    sys.path[:] = others + added_folders


def search_beside(files: Iterable[Path]) -> None:
    """Make these modules importable by the names that their packages give them."""
    roots = (next((up for up in file.parents if not (up / "__init__.py").exists()), None) for file in files)
    search_in([str(root) for root in roots if root and not _is_installed(os.path.join(root, "_"))])


@cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return tuple(os.path.realpath(folder) + os.sep for folder in folders)


@cache
def _is_installed(file: str) -> bool:
    real = os.path.realpath(file)
    return real.startswith(_library_folders()) or not {"site-packages", "dist-packages"}.isdisjoint(
        Path(real).parts
    )


def is_own(name: str | None) -> bool:
    """Whether the imported module of this name is the user's: neither Python's, nor ours, nor installed."""
    if name is None or name == "__main__":
        return True
    if name.partition(".")[0] in OUR_PACKAGES:
        return False
    if file := getattr(sys.modules.get(name), "__file__", None):
        return not _is_installed(file)
    return name.partition(".")[0] not in sys.stdlib_module_names


def _find(name: str) -> ModuleSpec | None:
    """Where an import would find a module now. Runs none of its code, nor its package's."""
    package, _, last = name.rpartition(".")
    if package:
        parent = _find(package)
        folders = parent and parent.submodule_search_locations
        return PathFinder.find_spec(last, list(folders)) if folders else None
    finders = (finder for finder in sys.meta_path if finder is not _FINDER and hasattr(finder, "find_spec"))
    return next(filter(None, (finder.find_spec(name, None) for finder in finders)), None)


@lru_cache(maxsize=1024)
def _imports(source: bytes, package: str) -> tuple[str, ...]:
    """All that a source may import, in functions too. In `from a import b`, `a.b` may be a module."""
    names = []
    with contextlib.suppress(SyntaxError, ValueError):  # importing it will tell
        for node in ast.walk(ast.parse(source)):
            match node:
                case ast.Import():
                    names += [alias.name for alias in node.names]
                case ast.ImportFrom():
                    with contextlib.suppress(ImportError):
                        base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                        names += [f"{base}.{alias.name}" for alias in node.names]
                case ast.Call(
                    func=ast.Name("import_module" | "__import__") | ast.Attribute(attr="import_module"),
                    args=[ast.Constant(str(name)), *_],
                ):
                    names.append(name)
    return tuple(names)


def imports_of(file: Path) -> tuple[str, ...]:
    return _imports(file.read_bytes(), "")


def _with_packages(name: str) -> Iterator[str]:
    parts = name.split(".")
    return (".".join(parts[:length]) for length in range(1, len(parts) + 1) if all(parts))


def import_closure(names: Iterable[str], home: str = "") -> dict[str, Path]:
    """The user's modules among `names` and all that they import, at any depth.

    The package `home` counts as the user's even if it is installed.
    """
    importlib.invalidate_caches()
    found: dict[str, Path] = {}
    pending, seen = list(names), set()
    while pending:
        for name in _with_packages(pending.pop()):
            top = name.partition(".")[0]
            if name in seen or top in (*OUR_PACKAGES, "__main__"):
                continue
            seen.add(name)
            spec = _find(name)
            if not (spec and spec.origin and os.path.isfile(spec.origin)):
                continue
            if top != home and _is_installed(spec.origin):
                break
            found[name] = file = Path(spec.origin).resolve()
            if file.suffix == ".py":
                is_package = spec.submodule_search_locations is not None
                pending += _imports(file.read_bytes(), name if is_package else name.rpartition(".")[0])
                if is_package:  # `from package import *` loads those in its `__all__`
                    pending += [f"{name}.{entry}" for entry in _exported(file.read_bytes())]
    _FINDER.watch(found)
    return dict(sorted(found.items()))


def _exported(source: bytes) -> Iterator[str]:
    with contextlib.suppress(SyntaxError, ValueError, TypeError):
        for node in ast.parse(source).body:
            match node:
                case ast.Assign(targets=[ast.Name("__all__")]):
                    yield from map(str, ast.literal_eval(node.value))


def is_outdated(name: str, file: Path) -> bool:
    """Whether the module in memory came from another file, or from this one before an edit."""
    module = sys.modules.get(name)
    if module is None or file.suffix != ".py":
        return False
    if Path(getattr(module, "__file__", None) or "").resolve() != file:
        return True
    now = sha256(file.read_bytes())
    if "__source_sha256__" not in vars(module):  # the user imported it, and Python wrote its bytecode then
        with contextlib.suppress(OSError):
            if file.stat().st_mtime_ns > os.stat(getattr(module, "__cached__", None) or "").st_mtime_ns:
                return True
    return bool(vars(module).setdefault("__source_sha256__", now) != now)


def forget(names: Iterable[str]) -> None:
    """Make the next import of these modules read their files."""
    for name in names:
        package, _, last = name.rpartition(".")
        if sys.modules.pop(name, None) and package in sys.modules:
            vars(sys.modules[package]).pop(last, None)


class SourceLoader(SourceFileLoader):
    """Never reads bytecode, and marks the module with the hash of the source that it ran."""

    def exec_module(self, module: ModuleType) -> None:
        source = self.get_data(self.path)
        code: CodeType = compile(source, self.path, "exec", dont_inherit=True)
        exec(code, vars(module))
        vars(module)["__source_sha256__"] = sha256(source)


class _Finder:
    """Gives the modules that `import_closure` found a `SourceLoader`, whenever they come to be imported."""

    def __init__(self) -> None:
        self._files: dict[str, Path] = {}

    def watch(self, files: dict[str, Path]) -> None:
        self._files |= files
        if files and self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in self._files else None
        if not (spec and spec.origin and type(spec.loader) is SourceFileLoader):
            return None
        spec.loader = SourceLoader(name, spec.origin)
        return spec if Path(spec.origin).resolve() == self._files[name] else None


_FINDER = _Finder()
