"""Running points in worker processes on this host.

The standard library's pools would not do: they lose every pending point when one worker crashes, outlive a
parent that is killed, and need the calling script to guard its `__main__`.
"""

import json
import selectors
import subprocess
import sys
from collections.abc import Generator, Iterable
from contextlib import suppress
from typing import Any

from nodes.threads import one_thread_environment
from testbed.studies.sweeps.point import failed_result
from testbed.studies.sweeps.worker import GRACE_SECONDS

Task = dict[str, Any]
Results = Generator[dict[str, Any], None, None]


class _Worker:
    def __init__(self) -> None:
        self.point = -1
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", "testbed.studies.sweeps.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=one_thread_environment(insist=True),  # there is a worker on every core
            start_new_session=True,  # Ctrl-C is for the sweep, which then stops its workers
        )

    def fileno(self) -> int:
        return int(self._process.stdout.fileno())

    def give(self, task: Task) -> None:
        self.point = task["point"]
        with suppress(BrokenPipeError):  # `take` reports the death
            self._process.stdin.write(json.dumps(task).encode() + b"\n")
            self._process.stdin.flush()

    def take(self) -> dict[str, Any] | None:
        """The result, or None if the process has died."""
        line = self._process.stdout.readline()
        return json.loads(line) if line.endswith(b"\n") else None

    def close_input(self) -> None:
        with suppress(BrokenPipeError):
            self._process.stdin.close()

    def wait(self) -> int:
        self.close_input()
        try:
            self._process.wait(GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
        self._process.stdout.close()
        return int(self._process.wait())


def run_locally(tasks: Iterable[Task], jobs: int) -> Results:
    """Each task's result as it comes, from at most `jobs` processes. A crash costs only its own point."""
    pending, workers = iter(tasks), []
    selector = selectors.DefaultSelector()

    def start_worker() -> None:
        if task := next(pending, None):
            workers.append(worker := _Worker())
            selector.register(worker, selectors.EVENT_READ, worker)
            worker.give(task)

    try:
        for _ in range(jobs):
            start_worker()
        while selector.get_map():
            for key, _ in selector.select():
                worker = key.data
                if (result := worker.take()) is None:
                    selector.unregister(worker)
                    code = worker.wait()
                    how = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
                    result = failed_result(worker.point, f"the worker process {how}")
                    start_worker()
                elif task := next(pending, None):
                    worker.give(task)
                else:
                    selector.unregister(worker)
                    worker.close_input()
                yield result
    finally:
        selector.close()
        for worker in workers:
            worker.close_input()
        for worker in workers:
            worker.wait()
