"""Running totals over a run's blocks, in memory that does not grow with the number of slots."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.hooks import trait
from nodes.mac.registry import agent_class
from testbed.results.block import Block
from testbed.results.counts import Slots
from testbed.results.metrics import METRICS
from testbed.results.sent_packets import SentPackets
from testbed.results.timeline import add_late_deliveries, add_to_timeline, empty_timeline
from testbed.scenario.model import Scenario

_MAX_BINS = 1000
_MAX_CELLS = 1_000_000
_MAX_GAPS = 1000
_MAX_CHANGES = 64


def _edges(scenario: Scenario) -> NDArray[np.int64]:
    bins = min(max(_MAX_CELLS // (len(scenario.names) * scenario.replicas), 2), _MAX_BINS)
    early = min(max(round(bins * scenario.warmup / scenario.slots), 1), bins // 2) if scenario.warmup else 0
    edges = [
        np.linspace(0, scenario.warmup, early + 1),
        np.linspace(scenario.warmup, scenario.slots, bins - early + 1),
    ]
    if frame := scenario.copy_frame:  # packets are delivered at a frame's end, so a bin holds whole frames
        whole = (np.concatenate(edges) / frame).round() * frame
        edges = [np.minimum(whole, scenario.slots), np.array([scenario.warmup, scenario.slots])]
    changes = {slot for group in scenario.groups for slot in (group.join, group.leave or 0)}
    if len(changes) <= _MAX_CHANGES and any(
        trait(agent_class(group.mac), "learns") for group in scenario.groups
    ):
        # A learner's regret is counted from each join and leave.
        edges.append(np.minimum(list(changes), scenario.slots))
    return np.unique(np.concatenate(edges).round().astype(np.int64))


class Tally:
    """The timeline, each metric's count, and the slots that were void or lacked a node."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.timeline = empty_timeline(_edges(scenario), scenario.replicas, len(scenario.names))
        #: By a metric's `count`. Those of metrics that do not apply to the scenario stay empty.
        self.counts = {metric.count: metric.count(scenario) for metric in METRICS if metric.count}
        self._in_use = {metric.count for metric in METRICS if metric.count and metric.applies(scenario)}
        #: What `Agent.metrics` returned, by replica and node index. Empty until the run has ended well.
        self.agent_metrics: dict[tuple[int, int], dict[str, float]] = {}
        self.voids: Counter[str] = Counter()
        self.gaps: list[dict[str, Any]] = []
        self.missing_slots = 0
        self._capacities = np.array(scenario.capacities)
        self._sent = SentPackets(scenario)
        self._open_gap: dict[str, Any] | None = None

    @property
    def done(self) -> NDArray[np.int64]:
        """Slots that counted so far, by replica."""
        return np.asarray(self.timeline.slots.sum(axis=1))

    def add(self, block: Block) -> None:
        """A block that is `only_unsent` is completed in place, so store it only afterwards."""
        self.voids.update(block.void.values())
        slots = Slots(block, self.scenario.warmup)
        self._sent.add(slots)
        add_to_timeline(
            self.timeline,
            replica=block.replica,
            slot=block.slot,
            valid=slots.valid,
            backlog=block.backlog,
            rows=slots.rows,
            senders=block.senders,
            delivered=block.delivered,
            channels=block.channels,
            capacities=self._capacities,
        )
        if (late := block.late_deliveries()) is not None:
            when = block.replica[late.rows], block.slot[late.rows]
            add_late_deliveries(self.timeline, *when, late.senders, self._capacities[late.channels])
        self._add_gaps(block, slots.valid)
        for count in self._in_use:
            self.counts[count].add(slots)

    def _add_gaps(self, block: Block, valid: NDArray[np.bool_]) -> None:
        if not block.missing:
            self._open_gap = None
            return
        for row in np.flatnonzero(valid).tolist():
            names = [self.scenario.names[node] for node in block.missing.get(row, ())]
            slot = int(block.slot[row])
            if not names:
                self._open_gap = None
                continue
            if self._open_gap is None or self._open_gap["nodes"] != names:
                self._open_gap = {"nodes": names, "first_slot": slot, "last_slot": slot, "slots": 0}
                if len(self.gaps) < _MAX_GAPS:
                    self.gaps.append(self._open_gap)
            self._open_gap["last_slot"] = max(slot, self._open_gap["last_slot"])
            self._open_gap["slots"] += 1
            self.missing_slots += 1
