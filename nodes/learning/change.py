"""Change detection on the channels' occupancy."""

from collections import deque
from collections.abc import Sequence

import numpy as np

BLOCK_SLOTS = 100
RECENT_BLOCKS = 3
FEWEST_BLOCKS, MOST_BLOCKS = 10, 50
STANDARD_ERRORS = 5.0
SMALLEST_VARIANCE = 0.02**2


class ChangeDetector:
    """A two-sample test of each channel's occupancy by others: the last few blocks against those before.

    The variance of those earlier blocks sets the scale, so neighbours that were always bursty raise no alarm.
    """

    def __init__(self) -> None:
        self._slots: list[Sequence[bool]] = []
        self._blocks: deque[np.ndarray] = deque(maxlen=MOST_BLOCKS)

    def changed(self, busy: Sequence[bool]) -> bool:
        """Take a slot, by channel. True once for each change, within a few blocks of it."""
        self._slots.append(busy)
        if len(self._slots) < BLOCK_SLOTS:
            return False
        self._blocks.append(np.mean(self._slots, axis=0))
        self._slots.clear()
        if len(self._blocks) < FEWEST_BLOCKS:
            return False
        earlier, recent = np.split(np.array(self._blocks), [-RECENT_BLOCKS])
        rate = earlier.mean(axis=0)
        binomial = np.maximum(rate * (1 - rate) / BLOCK_SLOTS, SMALLEST_VARIANCE)
        variance = np.maximum(earlier.var(axis=0, ddof=1), binomial) * (1 / len(earlier) + 1 / len(recent))
        if (np.abs(recent.mean(axis=0) - rate) <= STANDARD_ERRORS * np.sqrt(variance)).all():
            return False
        self._blocks.clear()
        return True
