"""Overlapping packets whose outcome the link model rules out."""

from collections import Counter, defaultdict
from functools import lru_cache

import numpy as np

from testbed.results.counts import Slots
from testbed.scenario.model import Scenario

#: Its level, its sender (0 where the link takes no account of that), and whether it was decoded.
Packet = tuple[int, int, bool]


class OverlapMismatches:
    """Packets decoded although their success probability is 0, and packets lost although it is 1."""

    def __init__(self, scenario: Scenario) -> None:
        self._probabilities = lru_cache(4096)(scenario.link.pass_chances)
        self._near_far = scenario.link.near_far
        self.decoded = self.lost = 0

    def add(self, slots: Slots) -> None:
        block = slots.block
        passed = np.zeros(len(block.senders), np.bool_)
        passed[slots.decoded_sends[0]] = True
        cells = slots.rows * block.outcomes.shape[1] + block.channels  # a cell is one channel of one slot
        chosen = np.flatnonzero(slots.measured[slots.rows] & (np.bincount(cells)[cells] > 1))
        senders = block.senders if self._near_far else np.zeros_like(block.senders)
        columns = (each[chosen].tolist() for each in (cells, block.levels, senders, passed))
        by_cell: dict[int, tuple[Packet, ...]] = defaultdict(tuple)
        for cell, level, sender, outcome in zip(*columns, strict=True):
            by_cell[cell] += ((level, sender, outcome),)
        for packets, count in Counter(by_cell.values()).items():
            self._add_overlaps(packets, count)

    def _add_overlaps(self, packets: tuple[Packet, ...], count: int) -> None:
        levels, senders, outcomes = zip(*packets, strict=True)
        for probability, passed in zip(
            self._probabilities(levels, senders if self._near_far else ()), outcomes, strict=True
        ):
            self.decoded += count * (passed and probability == 0)
            self.lost += count * (not passed and probability == 1)
