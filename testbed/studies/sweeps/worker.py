"""A sweep's worker process. Each line of standard input is a task, and each line of its output is JSON:

| Value | Meaning |
|---|---|
| a number | a heartbeat: the seconds within which the next line is due |
| an object | the task's result |
| a list | the last line of a worker that was stopped: notes on the code that was running |
"""

import contextlib
import json
import os
import queue
import signal
import sys
import threading
import time
import warnings
from functools import partial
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
    send = partial(print, file=results, flush=True)
    try:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        threading.Thread(target=_listen, args=(source, tasks), daemon=True).start()
        while True:
            send(run_point(tasks.get(), lambda seconds: send(json.dumps(seconds))))
    except (KeyboardInterrupt, BrokenPipeError) as error:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        with contextlib.suppress(BrokenPipeError):
            send(json.dumps(getattr(error, "__notes__", [])))
        sys.stdout.flush()
        os._exit(0)  # unloading Numba in good order takes a third of a second


if __name__ == "__main__":
    main()
