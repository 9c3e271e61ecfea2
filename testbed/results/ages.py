"""The age of information: how old the access point's newest packet from each node is."""

import numpy as np
from numpy.typing import NDArray

from testbed.results.counts import Slots, Totals
from testbed.scenario.model import Scenario

Ints = NDArray[np.int64]


class Ages:
    """Each node's age at the end of each measured slot in which it is active, summed.

    The age is 1 in the slot in which the newest delivered packet was made, and grows by 1 a slot. So it is
    enough to add up at the deliveries. The arrays go by station: a node in a replica.
    """

    def __init__(self, scenario: Scenario) -> None:
        groups = [group for group in scenario.groups for _ in range(group.count)] * scenario.replicas
        self._warmup, self._shape = scenario.warmup, (scenario.replicas, len(scenario.names))
        self._queued = np.array([group.arrival is not None for group in groups])
        self._join = np.array([group.join for group in groups])
        self._leave = np.array([scenario.slots if group.leave is None else group.leave for group in groups])
        #: The slot in which the newest delivered packet was made. A node joins with an age of 1.
        self._made = self._join - 1
        self._since = np.maximum(self._join, self._warmup)  #: the first slot that is not in the sum
        self._sums = np.zeros(len(groups))

    def add(self, slots: Slots) -> None:
        block = slots.block  # a saturated node's duplicate is fresh too
        packets = slots.deliveries if block.arq is None else block.deliveries(slots.rows, duplicates=True)
        if not len(packets.rows):
            return
        station = slots.stations(packets, self._shape[1])
        made = packets.sent  # a saturated node's packet is fresh when it is sent
        if self._queued.any():
            made = np.where(self._queued.take(station), packets.made, made)
        station = station.astype(np.min_scalar_type(len(self._sums)))  # small integers sort in linear time
        order = np.argsort(station, kind="stable")
        station, fresh, made = station.take(order), made is packets.sent, made.take(order)
        if block.arq is None:
            now = made if fresh else packets.sent.take(order)
        else:  # packets may come late: after a newer one, or after their node has left
            now = np.minimum(block.slot[packets.rows[order]], self._leave[station])
            made = _newest_so_far(np.maximum(made, self._made[station]), station)
        self._add_sorted(station, np.maximum(now, self._warmup) if self._warmup else now, made)

    def _add_sorted(self, station: Ints, now: Ints, made: Ints) -> None:
        """Deliveries by station, and then by the slot `now` in which each came.

        Up to its last, a station has the ages that it would have without them, less what each one saves: as
        much as its packet is newer than the one before, in every slot from `now` on.
        """
        last = np.append(np.flatnonzero(station[1:] != station[:-1]), len(station) - 1)
        first, own = np.append(0, last[:-1] + 1), station[last]
        newer = np.empty_like(made)
        np.subtract(made[1:], made[:-1], out=newer[1:])
        newer[first] = made[first] - self._made[own]
        newer *= now  # these products may overflow, but they do so alike on both sides of the difference
        saved = (made[last] - self._made[own]) * now[last] - np.add.reduceat(newer, first)
        self._sums[own] += _stretch(self._made[own], self._since[own], now[last]) - saved
        self._made[own], self._since[own] = made[last], now[last]

    def totals(self, run: Totals) -> tuple[NDArray[np.float64], Ints]:
        """Replica by node: the sum of the ages so far, and the slots that it is over."""
        end = np.minimum(np.repeat(self._warmup + run.slots, self._shape[1]), self._leave)
        sums = self._sums + _stretch(self._made, self._since, np.maximum(end, self._since))
        slots = np.maximum(end - np.maximum(self._join, self._warmup), 0)
        return sums.reshape(self._shape), slots.reshape(self._shape)


def _stretch(made: Ints, start: Ints, stop: Ints) -> NDArray[np.float64]:
    """The sum of the ages in the slots `start` to `stop` - 1, of a packet that was made in slot `made`."""
    return (stop - start) * ((start + stop + 1) / 2 - made)


def _newest_so_far(made: Ints, station: Ints) -> Ints:
    """A running maximum that starts afresh with each station. The stations ascend."""
    lift = station.astype(np.int64) * (int(made.max()) + 2)
    return np.maximum.accumulate(made + lift) - lift
