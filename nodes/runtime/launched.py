"""Entry point of a node that the coordinator starts.

Its orders come as one line of JSON on standard input, which keeps keys out of the process list. The pipe
then stays open as a lifeline: when it closes, for whatever reason, the node ends.
"""

import os
import signal
import sys
import threading
import time

import msgspec

from nodes.errors import InputError, RunError
from nodes.runtime.node import Node

GRACE_S = 5.0
#: Time for the Stop that is sent as the lifeline closes, which ends the node more gently than a signal.
_STOP_S = 0.2


class Orders(msgspec.Struct):
    node: Node
    import_path: list[str]


class Terminated(BaseException):
    """Raised by SIGTERM. Unlike SystemExit, it is never taken for a failure of an agent."""


def _terminate(*_: object) -> None:
    """Make the first SIGTERM run all clean-up, and keep a second one from cutting that short."""
    signal.signal(signal.SIGTERM, _ignore)
    raise Terminated


def _ignore(*_: object) -> None:
    """Unlike SIG_IGN, this can take over from a handler whose signal is already on its way."""


def _watch_lifeline() -> None:
    while os.read(0, 1024):
        pass
    time.sleep(_STOP_S)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(GRACE_S)
    os._exit(1)


def main() -> int:
    # Away from the terminal's foreground, a node must neither stop for printing nor die of a hang-up.
    for name in ("SIGHUP", "SIGTTOU", "SIGINT"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    line = sys.stdin.buffer.readline()
    if not line.endswith(b"\n"):
        return 1
    orders = msgspec.json.decode(line, type=Orders)
    sys.path.extend(entry for entry in orders.import_path if entry not in sys.path)
    try:
        signal.signal(signal.SIGTERM, _terminate)
        threading.Thread(target=_watch_lifeline, daemon=True).start()
        try:
            orders.node.serve_once()
        finally:
            signal.signal(signal.SIGTERM, _ignore)
    except (InputError, RunError, Terminated):
        return 1  # the coordinator knows why, or is gone
    return 0


if __name__ == "__main__":
    sys.exit(main())
