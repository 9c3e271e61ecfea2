"""Ctrl-C: keeping it out of the steps that must not be left half done, and saying what it interrupted."""

import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from nodes.user_code.modules import is_own

#: Besides Ctrl-C, what asks a run to end: `kill`, and a terminal that closes.
ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and the ending signals back until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    numbers = [n for n in (signal.SIGINT, *ENDING_SIGNALS) if signal.getsignal(n) is not None]
    handlers = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def name_interrupted_code(interrupt: KeyboardInterrupt) -> None:
    """If the interrupt came in a method of a user's class, add a note with its line and its node."""
    node = ""
    for frame, line in traceback.walk_tb(interrupt.__traceback__):
        code, variables = frame.f_code, frame.f_locals
        if not is_own(frame.f_globals.get("__name__")):
            node = f" of {variables['station'].name}" if hasattr(variables.get("station"), "name") else node
        elif hasattr(variables.get("self"), "compiled"):  # an agent, a traffic model or a link
            method = f"{type(variables['self']).__name__}.{code.co_name}"
            interrupt.add_note(f"{method}{node} had not returned ({code.co_filename}, line {line})")
            return
