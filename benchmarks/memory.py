"""Memory of loopback runs: 100 stations, and a long run against its own beginning.

`memory.py 1000000` makes the long run a million slots.
"""

import statistics
import sys

from _common import memory_trace


def main() -> None:
    crowd = memory_trace(
        "run", "slotted-aloha", "--set=aloha.count=100", "--set=aloha.q=0.01", "--slots=3000"
    )
    print(f"100 stations: {max(crowd):.0f} MB at the peak, all processes together (target 2,000)")

    slots = int(sys.argv[1]) if sys.argv[1:] else 100_000
    trace = memory_trace("run", "tdma-aloha", f"--slots={slots}")
    tenth = len(trace) // 10
    tenths = [statistics.median(trace[k * tenth : (k + 1) * tenth]) for k in range(10)]
    print(f"{slots:,} slots, MB in each tenth of the run:", " ".join(f"{mb:.0f}" for mb in tenths))
    print(f"last tenth over second: {tenths[-1] / tenths[1]:.2f}")


if __name__ == "__main__":
    main()
