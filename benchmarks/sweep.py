"""A sweep on two cores against the same sweep on one, from the command's start to its plot."""

import subprocess
import tempfile
import time
from pathlib import Path

from _common import TESTBED

GRID = ["slotted-aloha", "--radio", "model", "--vary", "aloha.q=0.01:0.4:0.01", "--seeds", "5"]
SLOTS = 1_000_000


def sweep(jobs: int, slots: int) -> tuple[float, bytes]:
    """Its wall time and its table."""
    with tempfile.TemporaryDirectory() as folder:
        command = [TESTBED, "sweep", *GRID, "--slots", str(slots), "--jobs", str(jobs), "--out", folder]
        started = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - started, Path(folder, "table.csv").read_bytes()


def main() -> None:
    sweep(1, 1)  # warms the caches
    overhead, _ = sweep(2, 1)
    (one, table), (two, other_table) = sweep(1, SLOTS), sweep(2, SLOTS)
    if table != other_table:
        raise SystemExit("the two sweeps gave different tables")
    print(f"200 points of 1 slot, which is all overhead: {overhead:.1f} s")
    print(
        f"200 points of {SLOTS:,} slots: {one:.1f} s on one core, {two:.1f} s on two: {one / two:.2f} times"
    )


if __name__ == "__main__":
    main()
