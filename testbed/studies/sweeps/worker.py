"""A sweep's worker process: a task on each line of standard input, a result on each line of its output."""

import os
import queue
import signal
import sys
import threading
import time
import warnings
from typing import TextIO

from nodes.console import escape_controls, tolerate_closed_streams
from testbed.studies.sweeps.point import run_point

GRACE_SECONDS = 10.0


def _listen(source: TextIO, tasks: "queue.SimpleQueue[str]") -> None:
    """Input ends when the sweep does, however it died. The running point may then close its radios."""
    for line in source:
        tasks.put(line)
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
    time.sleep(GRACE_SECONDS)
    os._exit(1)


def main() -> None:
    # The pipes move aside, out of reach of an agent that prints or reads.
    source, results = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    tolerate_closed_streams()
    warnings.formatwarning = lambda message, *_, **__: escape_controls(f"warning: {message}\n")
    tasks: queue.SimpleQueue[str] = queue.SimpleQueue()
    try:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        threading.Thread(target=_listen, args=(source, tasks), daemon=True).start()
        while True:
            print(run_point(tasks.get()), file=results, flush=True)
    except (KeyboardInterrupt, BrokenPipeError):
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        sys.stdout.flush()
        os._exit(0)  # unloading Numba in good order takes a third of a second


if __name__ == "__main__":
    main()
