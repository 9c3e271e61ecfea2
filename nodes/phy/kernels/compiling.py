"""The decorators that compile the kernels, and the types of their arrays."""

import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba.extending
import numpy as np
from numpy.typing import NDArray

from nodes.compile_cache import use_disk_cache

Complexes = NDArray[np.complex64]
Floats = NDArray[np.float32]
Rails = NDArray[np.float32]
Function = TypeVar("Function", bound=Callable[..., Any])

#: Added to a divisor that may be zero.
TINY = 1e-30

_SOURCES = sorted(Path(__file__).parent.glob("[a-z]*.py"))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).digest()
#: LLVM may fuse multiplications with additions, and reorder sums, which it must do to vectorise one.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}
#: An inlined sum keeps its order. Reordered, it becomes one chain in which each addition waits for the last.
_INLINE_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "forceinline": True}

try:
    from nodes.phy.kernels.pipeline import jit_kernel, jit_step
except (ImportError, AttributeError, TypeError) as error:
    logging.getLogger("testbed.modem").warning(
        f"warning: the receiver compiles and runs more slowly, because Numba {numba.__version__} lacks an"
        f" internal interface that it uses ({error})"
    )
    jit_kernel, jit_step = numba.njit, numba.extending.register_jitable
    _DIGEST += b"standard pipeline"


def kernel(function: Function) -> Function:
    """A function that Python calls. It is compiled on first use, and cached on disk.

    The cache's key is a hash of this package's source and of the function's own file, so an edit of a step
    or a constant in another file of the package gives fresh code.
    """
    digest = _name_by_source(function)
    return cast(Function, use_disk_cache(jit_kernel(**_OPTIONS)(function), function, digest))


def step(function: Function) -> Function:
    """A function that only compiled code calls. No array that it writes may overlap another argument."""
    _name_by_source(function)
    return cast(Function, jit_step(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """A step that is always inlined. LLVM cannot vectorise a loop that still contains a call."""
    _name_by_source(function)
    return cast(Function, jit_step(**_INLINE_OPTIONS)(function))


def _name_by_source(function: Callable[..., Any]) -> str:
    digest = hashlib.sha256(_DIGEST + Path(function.__code__.co_filename).read_bytes()).hexdigest()[:16]
    function.__qualname__ += f"_{digest}"
    return digest
