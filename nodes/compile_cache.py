"""A disk cache for Numba that affects only speed: no failure of it stops a run.

Numba's own raises if it has no folder or finds a damaged file, and two processes that add to one index can
pair a signature with the other's code. Here an entry is one file. Its name covers all that affects the
machine code, it begins with a checksum, and it is written atomically. After any error the code is compiled.

It uses Numba's internals. If one is missing, every process compiles afresh and logs one warning.
"""

import contextlib
import hashlib
import logging
import pickle
import secrets
import sys
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite
import numba
import numpy as np

from nodes.cache_folders import compile_folders

log = logging.getLogger("testbed.cache")

_CHECKSUM_BYTES = 32
_warned = False


def cached_jit(function: Callable[..., Any], digest: str, **options: Any) -> Any:
    """`numba.njit`. `digest` must change with the function, its options and all that it calls or reads."""
    return use_disk_cache(numba.njit(**options)(function), function, digest)


def use_disk_cache(compiled: Any, function: Callable[..., Any], digest: str) -> Any:
    """Give `compiled`, which is Numba's dispatcher for `function`, a `DiskCache`, and return it."""
    if compiled is not function:  # as it is with NUMBA_DISABLE_JIT
        with _numba_internals():
            del compiled._cache  # raises if Numba keeps its cache under another name
            compiled._cache = DiskCache(function, digest)
    return compiled


@contextlib.contextmanager
def _numba_internals() -> Iterator[None]:
    """Skip the rest of the block if an internal of Numba is missing, and warn the first time."""
    global _warned
    try:
        yield
    except (ImportError, AttributeError) as error:
        if not _warned:
            log.warning(
                f"warning: compiled code is not cached, so every run compiles again, because Numba"
                f" {numba.__version__} lacks an internal interface that the cache uses ({error})"
            )
        _warned = True


class DiskCache:
    """Takes the place of the `_cache` of one of Numba's functions."""

    cache_path = None  #: read by a dispatcher's `stats`

    def __init__(self, function: Callable[..., Any], digest: str) -> None:
        self._function, self._digest = function, digest

    def _file_name(self, signature: Any, codegen: Any) -> str:
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = codegen.magic_tuple(), numba.config.BOUNDSCHECK, str(numba.config.OPT)
        key = repr((self._function.__qualname__, self._digest, str(signature), versions, settings))
        return f"{self._function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.bin"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with _numba_internals():
            from numba.core.compiler import CompileResult

            context.refresh()
            rebuild, name = CompileResult._rebuild, self._file_name(signature, context.codegen())
            for folder in compile_folders():
                try:
                    stored = (folder / name).read_bytes()
                    checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                    if checksum == _checksum(name, payload):
                        return rebuild(context, *pickle.loads(payload))
                except Exception as error:
                    log.debug("no compiled code from %s: %s", folder / name, error)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with _numba_internals():
            from numba.core.serialize import dumps

            if result.library.has_dynamic_globals:  # addresses that are valid only in this process
                return
            reduce, name = result._reduce, self._file_name(signature, result.codegen)
            for folder in compile_folders():
                unfinished = folder / f"{name}.{secrets.token_hex(8)}"
                try:
                    payload = dumps(reduce())
                    folder.mkdir(parents=True, exist_ok=True)
                    unfinished.write_bytes(_checksum(name, payload) + payload)
                    unfinished.replace(folder / name)
                    return
                except Exception as error:
                    log.debug("cannot keep compiled code in %s: %s", folder, error)
                    with contextlib.suppress(OSError):
                        unfinished.unlink()


def _checksum(name: str, payload: bytes) -> bytes:
    return hashlib.sha256(name.encode() + payload).digest()
