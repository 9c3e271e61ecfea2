"""Entry point of a node that the coordinator starts.

Its configuration is one line of JSON on standard input, which keeps keys out of the process list. The pipe
then stays open, and the node exits when it closes, as it does however the coordinator ends.
"""

import os
import signal
import sys
import threading
import time

import msgspec

from nodes.console import tolerate_closed_streams
from nodes.errors import InputError, RunError
from nodes.runtime.node import Node
from nodes.runtime.signals import end_on_signals, ignore_signals
from nodes.user_code.parcel import Parcel, unwrap

GRACE_S = 5.0
#: The wait between the end of standard input and SIGTERM, in which a Stop message can end the node.
_STOP_S = 0.2


class LaunchConfig(msgspec.Struct):
    node: Node
    user_code: Parcel


def _exit_when_stdin_closes() -> None:
    while os.read(0, 1024):
        pass
    time.sleep(_STOP_S)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(GRACE_S)
    os._exit(1)


def main() -> int:
    tolerate_closed_streams()
    # In a background process group, a node must not be stopped by SIGTTOU or killed by SIGHUP.
    for name in ("SIGHUP", "SIGTTOU", "SIGINT"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # needed to exit, even if the coordinator ignores it
    line = sys.stdin.buffer.readline()
    if not line.endswith(b"\n"):
        return 1
    config = msgspec.json.decode(line, type=LaunchConfig)
    unwrap(config.user_code)
    try:
        end_on_signals()
        threading.Thread(target=_exit_when_stdin_closes, daemon=True).start()
        try:
            config.node.serve_once()
        finally:
            ignore_signals()
    except (InputError, RunError, KeyboardInterrupt):
        return 1  # the coordinator knows why, or is gone
    return 0


if __name__ == "__main__":
    sys.exit(main())
