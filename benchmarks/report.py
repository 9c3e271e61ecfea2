"""The report of 10^7 slots with a full record: time, size and memory, beside only reading the record."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

from _common import TESTBED

SCENARIO = """
radio: model
warmup: 1000
nodes:
  - {name: tdma, mac: tdma, frame: 10, assigned: [0, 1, 2]}
  - {name: aloha, mac: q-aloha, q: 0.05, count: 8}
  - {name: eb, mac: eb-aloha, window: 8, max_stage: 3, arrival: 0.03, buffer: 5, trace: [stage]}
"""


def cost(*arguments: str | Path) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak megabytes of the installed command."""
    started = time.perf_counter()
    process = subprocess.Popen([TESTBED, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"testbed {arguments[0]} failed")
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def reading_seconds(folder: Path) -> float:
    from testbed import load_run

    started = time.process_time()
    for _ in load_run(folder).record_parts():
        pass
    return time.process_time() - started


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        scenario = Path(scratch, "mixed.yaml")
        scenario.write_text(SCENARIO)
        for slots in (10**6, 10**7):
            folder = Path(scratch, str(slots))
            cost("run", scenario, f"--slots={slots}", "--out", folder)
            wall, cpu, megabytes = cost("report", folder)
            size = (folder / "report.html").stat().st_size / 1e6
            print(
                f"{slots:,} slots: {wall:.1f} s ({cpu:.1f} CPU), page {size:.2f} MB, peak {megabytes:.0f} MB"
            )
        print("targets for 10,000,000 slots: 30 s, page 5 MB")
        print(
            f"CPU time over that of only reading the record with PyArrow: {cpu / reading_seconds(folder):.1f}"
        )


if __name__ == "__main__":
    main()
