"""Ground truth: when each burst really began, read from the samples that the DAC played."""

from typing import NamedTuple

import numpy as np

from testbed.emulator.hardware import Samples

_HEAD_SAMPLES = 1024
_GAP_SAMPLES = 64


class Arrival(NamedTuple):
    sender: str
    receiver: str
    sample: float  #: of the burst's leading edge, counted as the receiver's host counts
    peak: float  #: of the burst's head, in ADC steps


def leading_edge(burst: Samples) -> int:
    """The first sample that reaches half of the peak of the burst's head."""
    size = np.abs(burst[:_HEAD_SAMPLES])
    return int(np.argmax(size >= size.max() / 2))


class EdgeFinder:
    """Finds the bursts in one transmitter's blocks. A burst may span blocks; zeros separate bursts."""

    def __init__(self) -> None:
        self._last_active = -np.inf
        self._head: Samples | None = None
        self._head_time = 0.0

    def feed(self, block: Samples, time: float, rate_hz: float) -> list[tuple[float, float]]:
        """Return the time and the peak of each leading edge that this block completes."""
        active = np.flatnonzero(block)
        heads = [] if self._head is None else [(self._head_time, np.concatenate([self._head, block]))]
        if len(active):
            before = (self._last_active - time) * rate_hz
            starts = active[np.diff(active, prepend=before) > _GAP_SAMPLES]
            heads += [(time + start / rate_hz, block[start:]) for start in starts]
            self._last_active = time + active[-1] / rate_hz
        self._head = None
        if heads and len(heads[-1][1]) < _HEAD_SAMPLES:
            self._head_time, self._head = heads.pop()
        return [
            (start + leading_edge(head) / rate_hz, float(np.abs(head[:_HEAD_SAMPLES]).max()))
            for start, head in heads
        ]

    @property
    def busy(self) -> bool:
        return self._head is not None
