"""What metrics are made of: the slots that they see, the counts that they keep, and their estimates."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.metrics import WindowedJain
from testbed.results.block import Block, Deliveries
from testbed.results.delays import Delays
from testbed.results.timeline import Timeline
from testbed.scenario.model import Scenario


class Slots:
    """A block, with the selections that several counts need."""

    def __init__(self, block: Block, warmup: int) -> None:
        self.block = block
        self.valid = np.ones(len(block), np.bool_)  #: by row: not void
        self.valid[list(block.void)] = False
        self.measured = self.valid & (block.slot >= warmup)  #: by row: valid, and past the warm-up
        self.rows = block.rows()  #: by transmission

    @cached_property
    def deliveries(self) -> Deliveries:
        """Every packet that was delivered, once, in the row where it was announced. The warm-up's too."""
        return self.block.deliveries(self.rows)

    @cached_property
    def counted(self) -> Deliveries:
        """The `deliveries` of the measured slots."""
        if self.measured.all():
            return self.deliveries
        keep = self.measured[self.deliveries.rows]
        return Deliveries._make(column[keep] for column in self.deliveries)

    def stations(self, packets: Deliveries, nodes: int) -> NDArray[np.int64]:
        """Each packet's position in a flat array of replica by node."""
        replica = self.block.replica
        if len(replica) and replica.min() == replica.max():
            return np.add(packets.senders, int(replica[0]) * nodes, dtype=np.int64)
        return replica[packets.rows].astype(np.int64) * nodes + packets.senders

    @cached_property
    def sent(self) -> NDArray[np.int64]:
        """Measured slot by channel: the packets that were really sent."""
        sent = np.zeros(self.block.outcomes.shape, np.int64)
        np.add.at(sent, (self.rows, self.block.channels), 1)
        return sent[self.measured]

    @cached_property
    def heard(self) -> NDArray[np.int8]:
        """Measured slot by channel: the outcome that the access point announced."""
        return self.block.outcomes[self.measured]

    @cached_property
    def decoded(self) -> tuple[NDArray[np.intp], NDArray[np.int32]]:
        """The row and the node of every packet that the receiver decoded."""
        nodes = self.block.measured["decoded"]
        return np.repeat(np.arange(len(self.block)), nodes.lengths), nodes.values

    @cached_property
    def decoded_sends(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The transmissions of measured slots whose node was decoded, and their places in `decoded`."""
        (rows, nodes), wanted = self.decoded, np.flatnonzero(self.measured[self.rows])
        sent, heard = (self.rows[wanted] << 32) + self.block.senders[wanted], (rows << 32) + nodes
        _, of_sent, of_heard = np.intersect1d(sent, heard, return_indices=True)
        return wanted[of_sent], of_heard

    def by_channel(self, name: str) -> NDArray[np.float64]:
        """Measured slot by channel: one of the receiver's figures, or 0 where the record lacks it."""
        figures = np.zeros(self.block.outcomes.shape)
        if (lists := self.block.measured.get(name)) is not None:
            figures[lists.lengths > 0] = lists.values.reshape(-1, self.heard.shape[1])
        return figures[self.measured]

    @cached_property
    def foreign(self) -> NDArray[np.bool_]:
        """Measured slot by channel: whether the receiver found interference."""
        return self.by_channel("foreign_db") > 0


class Count(Protocol):
    """State that lasts for a run, in memory that does not grow with the number of slots."""

    def add(self, slots: Slots) -> None:
        """Take the next block. Replicas may be mixed in it, but each one's slots come in order."""


class Sum:
    """The sum over all blocks of a number or an array."""

    def __init__(self, term: Callable[[Slots], Any], scenario: Scenario) -> None:
        self._term = term
        self.total: Any = 0

    def add(self, slots: Slots) -> None:
        self.total = self.total + self._term(slots)


def summed(term: Callable[[Slots], Any]) -> Callable[[Scenario], Sum]:
    """The `count` of a metric that only adds up what `term` finds in each block."""
    return partial(Sum, term)


class DeliveredPackets:
    """Replica by node: the packets delivered, whatever their channel's capacity."""

    def __init__(self, scenario: Scenario) -> None:
        self.packets = np.zeros((scenario.replicas, len(scenario.names)), np.int64)

    def add(self, slots: Slots) -> None:
        np.add.at(self.packets.reshape(-1), slots.stations(slots.counted, self.packets.shape[1]), 1)


class ExpiredPackets:
    """By replica: the packets that passed their deadline."""

    def __init__(self, scenario: Scenario) -> None:
        self.packets = np.zeros(scenario.replicas)

    def add(self, slots: Slots) -> None:
        if arq := slots.block.arq:
            self.packets += np.bincount(slots.block.replica, arq.expired * slots.measured, len(self.packets))


class QueueDelays:
    """Replica by node, for nodes with a queue: packets delivered, those that waited, and their delays."""

    def __init__(self, scenario: Scenario) -> None:
        self._queued = np.array([g.arrival is not None for g in scenario.groups for _ in range(g.count)])
        self.packets, self.waited, self.delay = np.zeros((3, scenario.replicas, len(self._queued)))
        self.histograms = Delays(scenario.replicas)

    def add(self, slots: Slots) -> None:
        packets, nodes = slots.counted, len(self._queued)
        queued = self._queued[packets.senders]
        station = slots.stations(packets, nodes)[queued]
        delays = (slots.block.slot[packets.rows] - packets.made + 1)[queued]
        np.add.at(self.packets.reshape(-1), station, 1.0)
        np.add.at(self.waited.reshape(-1), station, (delays > 1).astype(float))
        np.add.at(self.delay.reshape(-1), station, delays.astype(float))
        self.histograms.add(station // nodes, delays)


class FairnessWindows:
    """Jain's index in each window of each replica, if the scenario has a `fairness_window`."""

    def __init__(self, scenario: Scenario) -> None:
        self._warmup, self._capacities = scenario.warmup, np.array(scenario.capacities)
        nodes, window = len(scenario.names), scenario.fairness_window
        self.by_replica = [WindowedJain(nodes, window) for _ in range(scenario.replicas)] if window else []

    def add(self, slots: Slots) -> None:
        if not self.by_replica:
            return
        block, packets = slots.block, slots.counted
        slot = block.slot - self._warmup
        for replica in np.unique(block.replica[slots.measured]):
            own = block.replica[packets.rows] == replica
            until = int(slot[slots.measured & (block.replica == replica)].max()) + 1
            amounts = self._capacities[packets.channels[own]]
            self.by_replica[replica].add(slot[packets.rows[own]], packets.senders[own], amounts, until)


class Totals:
    """The timeline's sums after the warm-up, by replica; `delivered` and `attempts` also by node."""

    def __init__(self, scenario: Scenario, timeline: Timeline) -> None:
        self.scenario = scenario
        first = int(np.searchsorted(timeline.edges, scenario.warmup))
        self.slots, self.delivered, self.attempts, self.backlog = (
            counts[:, first:].sum(axis=1)
            for counts in (timeline.slots, timeline.delivered, timeline.attempts, timeline.backlog)
        )


class Estimate(NamedTuple):
    """A metric's values: one for the network or the receiver, or one for each node or channel."""

    values: list[Any]  #: None where there is none
    by_replica: NDArray[np.float64] | None = None  #: replica by value, for the interval; None for no interval


def ratio(tops: ArrayLike, bottoms: ArrayLike) -> Estimate:
    """A ratio of sums over the replicas, with an interval from each replica's own ratio.

    `bottoms` goes by replica. So does `tops`, which may have a column for each node or channel.
    """
    bottoms = np.asarray(bottoms, float)
    tops, seen = np.asarray(tops, float).reshape(len(bottoms), -1), bottoms > 0
    return Estimate(pooled(tops.sum(axis=0), bottoms.sum()).values, tops[seen] / bottoms[seen, None])


def pooled(tops: ArrayLike, bottoms: ArrayLike) -> Estimate:
    """Ratios of counts that are already summed over the replicas, and so have no interval."""
    pairs = np.broadcast(tops, bottoms)
    return Estimate([float(top / bottom) if bottom else None for top, bottom in pairs])
