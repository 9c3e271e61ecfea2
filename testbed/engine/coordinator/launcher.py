"""Node processes on the coordinator's own host."""

import contextlib
import dataclasses
import math
import os
import secrets
import signal
import subprocess
import sys
import time
from urllib.parse import quote

import msgspec

from nodes.errors import RunError
from nodes.runtime.launched import LaunchConfig
from nodes.runtime.node import Node
from nodes.threads import one_thread_environment
from nodes.user_code.parcel import wrap
from testbed.engine.interrupts import uninterrupted

_GRACE_S = 3.0
_RESTART_INTERVAL_S = 1.0


class LocalProcess:
    """A child process that hosts stations or the access point. It exits when this process does."""

    def __init__(self, node: Node, nodes: list[int]) -> None:
        self.node, self.nodes = dataclasses.replace(node, token=secrets.token_hex(16)), nodes
        self.started = time.monotonic()
        self._kill_at = math.inf
        config = LaunchConfig(self.node, wrap(node.policy.agents))
        label = map(quote, node.names[:1])  # only for the process list; ASCII suits any locale
        try:
            self._process = subprocess.Popen(
                # -P keeps the working folder, and any nodes.py of the user's in it, off the path's front.
                [sys.executable, "-P", "-m", "nodes.runtime.launched", node.role, *label],
                stdin=subprocess.PIPE,
                stdout=2,  # an agent's prints must not mix with the coordinator's JSON
                env=one_thread_environment(),
                # Ctrl-C goes to the coordinator alone, which stops its nodes in order. If it dies, the
                # kernel resumes a suspended member of the orphaned group, though not of a new session.
                process_group=0,
            )
        except OSError as error:
            raise RunError(f"cannot start a node process: {error.strerror}") from error
        assert self._process.stdin is not None
        self._stdin = self._process.stdin
        with contextlib.suppress(BrokenPipeError):  # it died at once, which `exit_reason` will tell
            self._stdin.write(msgspec.json.encode(config) + b"\n")
            self._stdin.flush()

    @property
    def stopping(self) -> bool:
        return self._kill_at < math.inf

    def exit_reason(self) -> str | None:
        """How the process ended, or None while it runs."""
        code = self._process.poll()
        if code is None:
            return None
        if code < 0:
            return f"was killed by signal {-code} ({signal.strsignal(-code)})"
        return f"exited with code {code}"

    def stop(self) -> None:
        """Ask the process to clean up and end. Does not wait."""
        self._kill_at = min(self._kill_at, time.monotonic() + _GRACE_S)
        with contextlib.suppress(BrokenPipeError):
            self._stdin.close()
        if os.name == "posix":
            self._process.send_signal(signal.SIGCONT)  # a suspended node must still stop transmitting

    def reap(self, wait: bool) -> bool:
        """Whether a stopping process has exited. It is killed once its grace period is over."""
        if wait:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(max(self._kill_at - time.monotonic(), 0))
        if wait or time.monotonic() > self._kill_at:
            self._process.kill()
            self._process.wait()
        return self._process.poll() is not None


class Launcher:
    """Starts the child processes, restarts those that were stopped, and reaps all on `close`."""

    def __init__(self) -> None:
        self._processes: list[LocalProcess] = []

    @property
    def running(self) -> list[LocalProcess]:
        return [process for process in self._processes if not process.stopping]

    def start(self, node: Node, nodes: list[int]) -> None:
        with uninterrupted():
            self._processes.append(LocalProcess(node, nodes))

    def restart_stopped(self) -> None:
        for old in [process for process in self._processes if process.stopping]:
            if old.reap(wait=False) and time.monotonic() - old.started > _RESTART_INTERVAL_S:
                self._processes.remove(old)
                self.start(old.node, old.nodes)

    def close(self) -> None:
        for process in self._processes:
            process.stop()
        while self._processes:
            self._processes.pop().reap(wait=True)
