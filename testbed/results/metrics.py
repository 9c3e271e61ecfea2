"""Every metric, defined once. The summary, `expect`, sweeps, predictions and reports go through `METRICS`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from analysis.metrics import jain_index
from nodes.outcomes import COLLISION, IDLE, OUTCOME_NAMES, SUCCESS
from testbed.results.ages import Ages
from testbed.results.air import NoiseRise, ReceivedLevels
from testbed.results.counts import (
    Count,
    DeliveredPackets,
    Estimate,
    ExpiredPackets,
    FairnessWindows,
    QueueDelays,
    Slots,
    Sum,
    Totals,
    pooled,
    ratio,
    summed,
)
from testbed.results.frames import FrameAudit
from testbed.results.overlaps import OverlapMismatches
from testbed.scenario.model import Scenario

Scope = Literal["network", "node", "channel", "receiver"]
Estimator = Callable[[Totals, Any], Estimate]
#: A line of printed output, a tile on a run's page, a chart on a sweep's page, and the axis of a plot.
Display = Literal["line", "tile", "chart", "axis"]


@dataclass(frozen=True)
class Metric:
    """A value of the summary: what is counted for it, how it follows from that, and what it is called."""

    key: str
    label: str  #: as in the middle of a sentence
    unit: str
    #: For each scope where it applies, its estimate from the run's totals and from its own count.
    estimates: Mapping[Scope, Estimator]
    #: Makes the accumulator that is given each block. Metrics that name the same one share it.
    count: Callable[[Scenario], Count] | None = None
    #: Without a node that has an `arrival`, one with a `deadline`, or a radio with samples, it is not
    #: counted and has no value.
    needs: Literal["queues", "deadlines", "samples"] | None = None
    adds_up: bool = False  #: whether a group of nodes has the sum of its members' values
    predicted: bool = False  #: whether a prediction has this key too
    #: Its name in a display, where that does not follow from the label. None leaves it out of that display.
    names: Mapping[Display, str | None] = field(default_factory=dict)

    def applies(self, scenario: Scenario) -> bool:
        if self.needs == "queues":
            return any(group.arrival is not None for group in scenario.groups)
        if self.needs == "deadlines":
            return any(group.deadline is not None for group in scenario.groups)
        return self.needs is None or scenario.radio.traits.has_samples

    def name(self, display: Display) -> str | None:
        title = self.label[:1].upper() + self.label[1:]
        axis = f"{self.label} ({self.unit})" if self.unit else self.label
        return self.names.get(display, {"line": self.label, "axis": axis}.get(display, title))


def metrics(scope: Scope = "network") -> dict[str, Metric]:
    """The metrics of a scope by key, in the summary's order."""
    return {metric.key: metric for metric in METRICS if scope in metric.estimates}


def names_in(display: Display) -> dict[str, str]:
    """The network's metrics that a display shows: their names there, by key."""
    return {key: name for key, metric in metrics().items() if (name := metric.name(display))}


def predicted_keys() -> list[str]:
    return [key for key, metric in metrics().items() if metric.predicted]


def group_keys() -> list[str]:
    """The keys that have a value for a group of nodes."""
    return [key for key, metric in metrics("node").items() if metric.adds_up]


def _by_node(total: str) -> dict[Scope, Estimator]:
    """One of the `Totals` by node, as a rate for the network and for each node."""
    return {
        "network": lambda run, _: ratio(getattr(run, total).sum(axis=1), run.slots),
        "node": lambda run, _: ratio(getattr(run, total), run.slots),
    }


def _packets_by_channel(slots: Slots) -> Any:
    return np.bincount(slots.counted.channels, minlength=slots.block.outcomes.shape[1])


def _channel_throughput(run: Totals, packets: Sum) -> Estimate:
    return pooled(packets.total * np.array(run.scenario.capacities), run.slots.sum())


def _jain(run: Totals, windows: FairnessWindows) -> Estimate:
    jains = [own.mean() for own in windows.by_replica] or [jain_index(shares) for shares in run.delivered]
    return ratio([jain or 0.0 for jain in jains], [jain is not None for jain in jains])


def _backlogged_delay(run: Totals, queues: QueueDelays) -> Estimate:
    """A packet that did not wait has a delay of one slot."""
    at_once = queues.packets - queues.waited
    return ratio((queues.delay - at_once).sum(axis=1), queues.waited.sum(axis=1))


def _delay_percentile(percent: int, label: str) -> Metric:
    def estimate(_: Totals, queues: QueueDelays) -> Estimate:
        """Of all replicas' packets together. The interval is from each replica's own percentile."""
        delays, share = queues.histograms, percent / 100
        own = [[delays.quantile(slice(at, at + 1), share)] for at in np.flatnonzero(delays.longest)]
        return Estimate([float(delays.quantile(slice(None), share)) if own else None], np.array(own, float))

    key, tile = f"delay_p{percent}", f"Delay, {percent}th percentile"
    return Metric(key, label, "slots", {"network": estimate}, QueueDelays, "queues", names={"tile": tile})


def _by_station(sums: Callable[[Totals, Any], tuple[Any, Any]]) -> dict[Scope, Estimator]:
    """The ratio of two sums that go by replica and node, for the network and for each node."""
    return {
        "network": lambda run, count: ratio(*(each.sum(axis=1) for each in sums(run, count))),
        "node": lambda run, count: pooled(*(each.sum(axis=0) for each in sums(run, count))),
    }


def _channel_share(outcome: int) -> Metric:
    def term(slots: Slots) -> Any:
        by_channel = slots.block.outcomes.T
        return np.array([np.count_nonzero(slots.measured & (own == outcome)) for own in by_channel])

    def share(run: Totals, seen: Sum) -> Estimate:
        return pooled(seen.total, np.full(len(run.scenario.channels), run.slots.sum()))

    key = OUTCOME_NAMES[outcome]
    return Metric(key, key, "fraction of slots", {"channel": share}, summed(term))


def _receiver_count(key: str, label: str, term: Callable[[Slots], Any]) -> Metric:
    """How often `term` holds, of one channel in one measured slot."""
    count = summed(lambda slots: int(np.sum(term(slots))))
    return Metric(key, label, "", {"receiver": lambda _, seen: Estimate([seen.total])}, count, "samples")


def _receiver_value(
    key: str, label: str, count: Callable[[Scenario], Count], read: Callable[[Any], Any]
) -> Metric:
    unit = "dB" if key.endswith("_db") else ""
    return Metric(key, label, unit, {"receiver": lambda _, seen: Estimate([read(seen)])}, count, "samples")


def _lone_missed(slots: Slots) -> Any:
    return (slots.sent == 1) & (slots.heard != SUCCESS)


def _false_collisions(slots: Slots) -> Any:
    return (slots.sent == 0) & (slots.heard == COLLISION)


def _false_idles(slots: Slots) -> Any:
    return (slots.sent > 0) & (slots.heard == IDLE)


def _doubts(slots: Slots) -> Any:
    """Void slots and the warm-up included, since a slip that voids one slot puts earlier ones in doubt."""
    doubts = slots.block.measured.get("doubts")
    return 0 if doubts is None else doubts.values.sum(dtype=np.int64)


def _false_packets(slots: Slots) -> Any:
    """Packets that were decoded from a node that did not send in their slot."""
    return np.count_nonzero(slots.measured[slots.decoded[0]]) - len(slots.decoded_sends[0])


METRICS = [
    Metric(
        "throughput", "throughput", "packets per slot",
        _by_node("delivered") | {"channel": _channel_throughput}, summed(_packets_by_channel),
        adds_up=True, predicted=True, names={"line": None, "tile": None},
    ),
    Metric(
        "attempts", "attempts", "transmissions per slot", _by_node("attempts"),
        adds_up=True, predicted=True, names={"line": None},
    ),
    Metric(
        "jain", "Jain fairness", "", {"network": _jain}, FairnessWindows,
        predicted=True, names={"tile": None, "chart": "Fairness", "axis": "Jain's fairness index"},
    ),
    Metric(
        "backlog", "backlog", "packets", {"network": lambda run, _: ratio(run.backlog, run.slots)},
        needs="queues", predicted=True, names={"tile": None},
    ),
    Metric(
        "delay", "delay", "slots", _by_station(lambda _, queues: (queues.delay, queues.packets)),
        QueueDelays, needs="queues", predicted=True, names={"tile": "Delay in queues"},
    ),
    Metric(
        "backlogged_delay", "backlogged delay", "slots", {"network": _backlogged_delay},
        QueueDelays, needs="queues", predicted=True,
        names={"tile": None, "chart": None, "axis": "delay of backlogged packets (slots)"},
    ),
    _delay_percentile(50, "median delay"),
    _delay_percentile(99, "99th percentile of delay"),
    Metric(
        "drops", "drops", "packets per slot",
        {"network": lambda run, dropped: pooled(dropped.total, run.slots.sum())},
        summed(lambda slots: int(slots.block.drops[slots.measured].sum())),
        needs="queues", names={"line": None, "tile": None},
    ),
    Metric(
        "expired", "expired", "packets per slot",
        {"network": lambda run, expired: ratio(expired.packets, run.slots)}, ExpiredPackets,
        needs="deadlines", names={"line": "expired packets per slot"},
    ),
    Metric(
        "age", "age of information", "slots", _by_station(lambda run, ages: ages.totals(run)), Ages,
        predicted=True,
    ),
    Metric(
        "transmissions_per_packet", "transmissions per packet", "",
        _by_station(lambda run, delivered: (run.attempts, delivered.packets)), DeliveredPackets,
        names={"tile": "Transmissions per packet"},
    ),
    *map(_channel_share, (IDLE, SUCCESS, COLLISION)),
    _receiver_count("idle", "no sender", lambda s: s.sent == 0),
    _receiver_count("false_collisions", "false collisions", _false_collisions),
    _receiver_count("lone", "one sender", lambda s: s.sent == 1),
    _receiver_count("lone_missed", "lone packets missed", _lone_missed),
    _receiver_count("overlaps", "several senders", lambda s: s.sent > 1),
    _receiver_count("captures", "captures", lambda s: (s.sent > 1) & (s.heard == SUCCESS)),
    _receiver_count("false_idles", "busy slots heard as idle", _false_idles),
    _receiver_count("false_packets", "packets that nobody sent", _false_packets),
    _receiver_value(
        "forbidden_captures", "captures that the link model forbids", OverlapMismatches, lambda o: o.decoded
    ),
    _receiver_value(
        "overlap_losses", "losses that the link model forbids", OverlapMismatches, lambda o: o.lost
    ),
    _receiver_value("frames", "frames of copies", FrameAudit, lambda audit: audit.frames),
    _receiver_value("short_frames", "frames short of ideal", FrameAudit, lambda audit: audit.short_frames),
    _receiver_value("resolvable", "packets of ideal cancellation", FrameAudit, lambda a: a.resolvable),
    _receiver_value("resolvable_missed", "those of them missed", FrameAudit, lambda audit: audit.missed),
    _receiver_value("beyond_ideal", "packets beyond ideal cancellation", FrameAudit, lambda a: a.extra),
    _receiver_count("undecoded", "nothing decoded", lambda s: s.heard != SUCCESS),
    _receiver_count("foreign", "slots with interference", lambda s: s.foreign),
    _receiver_count(
        "foreign_lone_missed", "lone packets missed in interference", lambda s: s.foreign & _lone_missed(s)
    ),
    _receiver_count(
        "foreign_false_collisions", "false collisions in interference",
        lambda s: s.foreign & _false_collisions(s),
    ),
    _receiver_count(
        "foreign_false_idles", "false idles in interference", lambda s: s.foreign & _false_idles(s)
    ),
    _receiver_count("masked", "slots masked by interference", lambda s: s.by_channel("masked")),
    _receiver_count("doubtful", "slots whose timing is in doubt", _doubts),
    _receiver_value("foreign_db", "noise rise from interference", NoiseRise, lambda air: air.foreign_db),
    _receiver_value("floor_rise_db", "highest noise floor rise", NoiseRise, lambda air: air.floor_rise_db),
    _receiver_value("weakest_snr_db", "weakest node's SNR", ReceivedLevels, lambda own: own.extreme(min)),
    _receiver_value("strongest_snr_db", "strongest node's SNR", ReceivedLevels, lambda own: own.extreme(max)),
]  # fmt: skip
