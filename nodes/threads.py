"""Thread counts for BLAS and for compiled code.

BLAS runs on one thread. More would slow down our small matrices, and make results depend on the host.
"""

import os
import threading
from functools import cache
from typing import Any

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_COMPILED_THREADS = "NUMBA_NUM_THREADS"


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """For compiled code: NUMBA_NUM_THREADS, or else every core.

    A caller that is not the main thread, as in a Dask worker, has shared out the cores itself, and gets one.
    """
    if threading.current_thread() is not threading.main_thread():
        return 1
    wanted = os.environ.get(_COMPILED_THREADS, "")
    return max(int(wanted), 1) if wanted.isdecimal() else core_count()


def one_thread_environment(insist: bool = False) -> dict[str, str]:
    """The environment for a process that has yet to load NumPy.

    The user's values take precedence unless `insist`, which also limits compiled code to one thread.
    """
    if insist:
        return dict(os.environ) | _ONE_THREAD | {_COMPILED_THREADS: "1"}
    return _ONE_THREAD | dict(os.environ)


def one_blas_thread() -> Any:
    """A context manager, for a process that has loaded NumPy already and may be the user's own."""
    return _blas().limit(limits=1)


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
