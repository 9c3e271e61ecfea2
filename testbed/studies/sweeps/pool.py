"""Running points in worker processes on this host.

The standard library's pools would not do: they lose every pending point when one worker crashes, outlive a
parent that is killed, and need the calling script to guard its `__main__`.
"""

import json
import math
import os
import queue
import selectors
import subprocess
import sys
from collections.abc import Generator, Iterable
from contextlib import suppress
from time import monotonic
from typing import Any

from nodes.threads import one_thread_environment
from testbed.studies.sweeps.point import failed_result
from testbed.studies.sweeps.worker import GRACE_SECONDS

Task = dict[str, Any]
Results = Generator[dict[str, Any], None, None]

_POLL_SECONDS = 0.5


class _Worker:
    def __init__(self) -> None:
        self._point, self._unread = -1, b""
        self._timeout_s = self._deadline = math.inf
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", "testbed.studies.sweeps.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=one_thread_environment(insist=True),  # there is a worker on every core
            start_new_session=True,  # Ctrl-C is for the sweep, which then stops its workers
        )
        os.set_blocking(self.fileno(), False)

    def fileno(self) -> int:
        return int(self._process.stdout.fileno())

    def give(self, task: Task) -> None:
        self._point, self._deadline = task["point"], math.inf  # until its imports are done
        with suppress(BrokenPipeError):  # `take` reports the death
            self._process.stdin.write(json.dumps(task).encode() + b"\n")
            self._process.stdin.flush()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def take(self) -> dict[str, Any] | None:
        """The point's result, or None while it runs. A worker that has died or stalled is ended."""
        now = monotonic()
        values = self._read()
        if values is None:
            code = self.wait()
            how = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
            return failed_result(self._point, f"the worker process {how}")
        for value in values:
            if isinstance(value, dict):
                return value
            if not isinstance(value, list):
                self._timeout_s, self._deadline = value, monotonic() + value
        return self._stop_stalled() if now > self._deadline else None

    def _read(self) -> list[Any] | None:
        """The whole lines that have come, or None at the end of the output."""
        try:
            if not (data := os.read(self.fileno(), 1 << 20)):
                return None
        except BlockingIOError:
            return []
        *lines, self._unread = (self._unread + data).split(b"\n")
        return [json.loads(line) for line in lines]

    def _stop_stalled(self) -> dict[str, Any]:
        self._end()
        notes = [note for value in self._read() or () if isinstance(value, list) for note in value]
        self.wait()
        problem = f"no progress for {self._timeout_s:g} s"
        advice = "if it is only slow, raise --stall-timeout"
        return failed_result(self._point, "; ".join([problem, *notes, advice]))

    def close_input(self) -> None:
        with suppress(BrokenPipeError):
            self._process.stdin.close()

    def _end(self) -> None:
        self.close_input()
        try:
            self._process.wait(GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()

    def wait(self) -> int:
        self._end()
        self._process.stdout.close()
        return int(self._process.wait())


def _await_output(workers: Iterable[_Worker]) -> None:
    with selectors.DefaultSelector() as selector:
        for worker in workers:
            selector.register(worker, selectors.EVENT_READ)
        selector.select(_POLL_SECONDS)


def run_locally(tasks: Iterable[Task], jobs: int) -> Results:
    """Each task's result as it comes, from at most `jobs` processes. A crash or hang costs one point."""
    pending = iter(tasks)
    workers: list[_Worker] = []
    busy: list[_Worker] = []

    def give_next(worker: _Worker | None) -> None:
        if task := next(pending, None):
            if worker is None or not worker.alive:
                workers.append(worker := _Worker())
            worker.give(task)
            busy.append(worker)
        elif worker:
            worker.close_input()

    try:
        for _ in range(jobs):
            give_next(None)
        while busy:
            _await_output(busy)
            for worker in list(busy):
                if result := worker.take():
                    busy.remove(worker)
                    give_next(worker)
                    yield result
    finally:
        for worker in workers:
            worker.close_input()
        for worker in workers:
            worker.wait()


_idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()


def run_in_child(task_text: str) -> str:
    """For a thread of a Dask worker, which could not be stopped if it hung. The child is used again."""
    try:
        worker = _idle.get_nowait()
    except queue.Empty:
        worker = _Worker()
    worker.give(json.loads(task_text))
    while not (result := worker.take()):
        _await_output([worker])
    if worker.alive:
        _idle.put(worker)
    return json.dumps(result)
