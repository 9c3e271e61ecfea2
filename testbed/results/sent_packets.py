"""The part of `backlog` and `expired` that a station cannot know: its packets that were already sent.

Without instant and certain feedback, a station may hold or discard a packet that the access point has. So it
reports only its unsent packets, and the others are counted here from their transmissions and deliveries.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.slot.packet import arq_processes, first_sent
from nodes.traffic.sources import is_saturated
from testbed.results.counts import Slots
from testbed.scenario.model import Scenario

Ints = NDArray[np.int64]


class SentPackets:
    """A sent packet waits until its end: it expires, its node leaves, or the run is over.

    A delivery counts as minus one packet with the same end. A time is a slot and its replica in one number.
    """

    def __init__(self, scenario: Scenario) -> None:
        network, slots = scenario.network, scenario.slots
        groups = [spec for spec in network.groups for _ in range(spec.count)]
        self._processes, self._stride = arq_processes(network), slots + 1
        self._queued = np.array([not is_saturated(spec) for spec in groups])
        self._leave = np.array([min(slots if spec.leave is None else spec.leave, slots) for spec in groups])
        #: Slots from its arrival until no transmission of a packet can be announced any more.
        self._lifetime = np.array([min(g.deadline or slots, slots) + network.max_late for g in groups])
        self._needed = self._queued.any() or any(spec.deadline for spec in network.groups)
        #: The packets that still wait, by their end and their node.
        self._ends, self._nodes, self._counts = np.zeros((3, 0), np.int64)

    def add(self, slots: Slots) -> None:
        """Take the next block, and complete its columns if they hold only the unsent packets."""
        block = slots.block
        if block.arq is None or not (self._needed and slots.valid.any()):
            return
        time = block.replica.astype(np.int64) * self._stride + block.slot
        rows = np.flatnonzero(slots.valid)
        rows = rows[np.argsort(time[rows], kind="stable")]
        carried = self._ends - self._ends % self._stride, self._ends, self._nodes, self._counts
        starts, ends, nodes, counts = map(np.concatenate, zip(carried, *self._new(slots, time), strict=True))
        first, last = np.searchsorted(time[rows], starts), np.searchsorted(time[rows], ends)
        ended = time[rows].take(last, mode="clip") == ends
        if block.only_unsent:
            waiting, size = counts * self._queued[nodes], len(rows) + 1
            changes = np.bincount(first, waiting, size) - np.bincount(last, waiting, size)
            expired = counts * (ended & (ends % self._stride < self._leave[nodes]))
            block.backlog[rows] += changes.cumsum()[:-1].astype(np.int32)
            block.arq.expired[rows] += np.bincount(last, expired, size)[:-1].astype(np.int32)
            block.only_unsent = False
        self._carry(ends[~ended], nodes[~ended], counts[~ended])

    def _new(self, slots: Slots, time: Ints) -> Any:
        """The starts, ends, nodes and counts of a block's first transmissions, and of its deliveries."""
        block, delivered = slots.block, slots.deliveries
        assert block.arq is not None
        slot = block.slot[slots.rows]
        new = np.flatnonzero(
            (first_sent(block.arq.packets, self._processes) == slot) & slots.valid[slots.rows]
        )
        # In the slot of its first transmission, the station still reports a packet.
        sent = slots.rows[new], 1, block.senders[new], slot[new] - block.delays[new] + 1, 1
        for rows, wait, nodes, arrived, count in (
            sent,
            (delivered.rows, 0, delivered.senders, delivered.made, -1),
        ):
            starts = time[rows] + wait
            ends = (
                time[rows]
                - block.slot[rows]
                + np.minimum(arrived + self._lifetime[nodes], self._leave[nodes])
            )
            own = starts <= ends  # else it was delivered after its node had left
            yield starts[own], ends[own], nodes[own], np.full(np.count_nonzero(own), count)

    def _carry(self, ends: Ints, nodes: Ints, counts: Ints) -> None:
        """Keep those that no delivery cancels."""
        keys, position = np.unique(ends * len(self._leave) + nodes, return_inverse=True)
        sums = np.bincount(position, counts, len(keys)).astype(np.int64)
        self._ends, self._nodes = np.divmod(keys[sums != 0], len(self._leave))
        self._counts = sums[sums != 0]
