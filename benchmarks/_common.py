"""What the benchmarks of whole runs share."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

TESTBED = str(Path(sys.executable).with_name("testbed"))


def command_seconds(*arguments: str, repeats: int = 5) -> float:
    """The median wall time of the installed command, after one run that warms the caches."""
    times = []
    for _ in range(repeats + 1):
        with tempfile.TemporaryDirectory() as folder:
            started = time.perf_counter()
            subprocess.run([TESTBED, *arguments], cwd=folder, check=True, capture_output=True)
            times.append(time.perf_counter() - started)
    return sorted(times[1:])[repeats // 2]


def memory_trace(*arguments: str) -> list[float]:
    """Resident megabytes of the command and its children, five times a second while it runs."""
    trace = []
    with tempfile.TemporaryDirectory() as folder:
        process = psutil.Popen(
            [TESTBED, *arguments], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        while process.poll() is None:
            try:
                trace.append(sum(p.memory_info().rss for p in [process, *process.children(True)]) / 1e6)
            except psutil.Error:
                continue
            time.sleep(0.2)
    if process.returncode:
        raise SystemExit(f"testbed {' '.join(arguments)} exited with {process.returncode}")
    return trace
