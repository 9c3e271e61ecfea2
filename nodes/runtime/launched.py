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
from nodes.runtime.node import LONGEST_SILENCE_S, Node

GRACE_S = 5.0


class Orders(msgspec.Struct):
    node: Node
    import_path: list[str]


class Terminated(BaseException):
    """Raised by SIGTERM. Unlike SystemExit, it is never taken for a failure of an agent."""


def unwind_on_sigterm() -> None:
    """Make the first SIGTERM run all clean-up, and keep a second one from cutting that short."""

    def terminate(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise Terminated

    signal.signal(signal.SIGTERM, terminate)


def _watch_lifeline() -> None:
    while os.read(0, 1024):
        pass
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(GRACE_S)
    os._exit(1)


def main() -> int:
    line = sys.stdin.buffer.readline()
    if not line.endswith(b"\n"):
        return 1
    orders = msgspec.json.decode(line, type=Orders)
    sys.path.extend(entry for entry in orders.import_path if entry not in sys.path)
    try:
        unwind_on_sigterm()
        threading.Thread(target=_watch_lifeline, daemon=True).start()
        try:
            orders.node.serve_once(LONGEST_SILENCE_S)
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
    except (InputError, RunError, Terminated):
        return 1  # the coordinator knows why, or is gone
    return 0


if __name__ == "__main__":
    sys.exit(main())
