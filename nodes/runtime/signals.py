"""Signal handling that ends a node process even if the interrupted code swallows the exception.

Numba turns an exception from a signal handler into a SystemError, and finalisers and callbacks drop it.
So the handler also sets a flag, which the node's loops check with `raise_if_signalled`.
"""

import signal
import sys
from typing import Any

_stopping = False


def end_on_signals() -> None:
    """From now on the first signal raises KeyboardInterrupt. Later ones cannot interrupt the clean-up."""
    sys.unraisablehook = _report_unless_interrupt
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _handle)


def ignore_signals() -> None:
    """For a process that is ending anyway."""
    global _stopping
    _stopping = True


def raise_if_signalled() -> None:
    if _stopping:
        raise KeyboardInterrupt


def _handle(*_: object) -> None:
    if not _stopping:
        ignore_signals()
        raise KeyboardInterrupt


def _report_unless_interrupt(dropped: Any) -> None:
    """Print no traceback for a swallowed KeyboardInterrupt, since `raise_if_signalled` raises it again."""
    if dropped.exc_type is not KeyboardInterrupt:
        sys.__unraisablehook__(dropped)
