"""Node processes on the coordinator's own host."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterable

import msgspec

from nodes.runtime.launched import Orders
from nodes.runtime.node import Node

_GRACE_S = 3.0
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class LocalProcess:
    """A child that hosts one node process's part. It ends by itself when this process does."""

    def __init__(self, node: Node, nodes: list[int]) -> None:
        self.node, self.nodes = node, nodes
        self.started = time.monotonic()
        self._process = subprocess.Popen(
            # -P keeps the working folder, and any nodes.py of the user's in it, off the front of the path.
            [sys.executable, "-P", "-m", "nodes.runtime.launched", node.role, *node.names[:1]],
            stdin=subprocess.PIPE,
            stdout=2,  # an agent's prints must not mix with the coordinator's JSON
            env=_ONE_THREAD | dict(os.environ),
            start_new_session=True,  # Ctrl-C goes to the coordinator, which stops its nodes in order
        )
        assert self._process.stdin is not None
        self._lifeline = self._process.stdin
        orders = Orders(node, [os.path.abspath(entry) for entry in sys.path])
        with contextlib.suppress(BrokenPipeError):  # it died at once, which `ending` will tell
            self._lifeline.write(msgspec.json.encode(orders) + b"\n")
            self._lifeline.flush()

    @property
    def pid(self) -> int:
        return self._process.pid

    def ending(self) -> str | None:
        """How the process ended, or None while it runs."""
        code = self._process.poll()
        if code is None:
            return None
        return (
            f"was killed by signal {-code} ({signal.strsignal(-code)})"
            if code < 0
            else f"exited with code {code}"
        )

    def ask_to_stop(self) -> None:
        with contextlib.suppress(BrokenPipeError):
            self._lifeline.close()
        if os.name == "posix":
            self._process.send_signal(signal.SIGCONT)  # a frozen node must still silence its radio

    def reap(self, deadline: float) -> None:
        try:
            self._process.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


def stop_processes(processes: Iterable[LocalProcess]) -> None:
    """Let the processes clean up, and kill those that do not."""
    processes = list(processes)
    for process in processes:
        process.ask_to_stop()
    deadline = time.monotonic() + _GRACE_S
    for process in processes:
        process.reap(deadline)
