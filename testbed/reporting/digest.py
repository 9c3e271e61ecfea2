"""One pass over the per-slot record, in memory that does not grow with the number of slots."""

from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.metrics import WindowedJain
from nodes.outcomes import SUCCESS
from testbed.reporting.tallies import AirTally, PacketTally, Traces
from testbed.results.block import LATE_COLUMNS
from testbed.results.delays import Delays
from testbed.results.packets import entries, rows_of
from testbed.results.run import Run
from testbed.results.timeline import Timeline, add_late_deliveries, add_to_timeline, empty_timeline

RASTER_SLOTS = 60
FAIRNESS_REPLICAS = 16
_MAX_LEVELS = 64
_BINS, _AIR_BINS = 300, 50
_CHUNK = 100_000  #: slots or transmissions at a time
_SEND_COLUMNS = ["senders", "channels", "levels", "delivered", "delays"]


@dataclass(frozen=True)
class Sends:
    """Transmissions, in columns."""

    replica: NDArray[Any]
    slot: NDArray[Any]
    node: NDArray[Any]
    channel: NDArray[Any]
    level: NDArray[Any]
    delivered: NDArray[Any]
    delay: NDArray[Any]

    def where(self, chosen: NDArray[Any]) -> "Sends":
        positions = np.flatnonzero(chosen)
        return Sends(*(column[positions] for column in vars(self).values()))

    @staticmethod
    def joined(parts: "list[Sends]") -> "Sends":
        return Sends(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


class Window:
    """Every detail of a few slots of the first replica."""

    def __init__(self, start: int, stop: int, channels: int) -> None:
        self.start, self.stop = start, stop
        self.outcomes = np.full((channels, stop - start), np.nan)
        self._parts: list[Sends] = []
        self._late: set[tuple[int, int]] = set()  #: the slot and node of each that was delivered late

    def add(self, replica: NDArray[Any], slot: NDArray[Any], outcomes: NDArray[Any], sends: Sends) -> None:
        inside = (replica == 0) & (slot >= self.start) & (slot < self.stop)
        if inside.any() or not self._parts:
            self.outcomes[:, slot[inside] - self.start] = outcomes[inside].T
            own = (sends.replica == 0) & (sends.slot >= self.start) & (sends.slot < self.stop)
            self._parts.append(sends.where(own))

    def add_late(self, late: Sends, sent_in: NDArray[Any]) -> None:
        own = (late.replica == 0) & (sent_in >= self.start) & (sent_in < self.stop)
        self._late.update(zip(sent_in[own].tolist(), late.node[own].tolist(), strict=True))

    @property
    def sends(self) -> Sends:
        sends = Sends.joined(self._parts)
        late = [each in self._late for each in zip(sends.slot.tolist(), sends.node.tolist(), strict=True)]
        return replace(sends, delivered=sends.delivered | np.array(late, np.bool_))


class Digest:
    """Delays, levels and fairness leave out the warm-up, as the summary does."""

    def __init__(self, run: Run, series_of: NDArray[np.intp]) -> None:
        slots, nodes = run.summary["slots"], len(series_of)
        self._warmup, self._slots, self._series_of = run.summary["warmup"], slots, series_of
        self._capacities = np.array([channel["capacity"] for channel in run.scenario["channels"]])
        self.rows = 0
        self.edges = np.unique(np.linspace(0, slots, _BINS + 1).round().astype(np.int64))
        self.voids = np.zeros(len(self.edges) - 1, np.int64)
        first_replica = int(run.timeline.slots[0].sum())
        self.windows = [Window(*span, len(self._capacities)) for span in _raster_spans(first_replica)]
        self.delays = Delays(int(series_of[-1]) + 1)
        self.levels = np.zeros((_MAX_LEVELS, 2), np.int64)  #: lost and delivered
        self.traces = Traces(run.provenance["traces"], self.edges)
        self._active = _active_slots(run)
        self.has_late = any(LATE_COLUMNS[0] in part.column_names for part in islice(run.record_parts(), 1))
        self.packets = PacketTally(nodes) if run.radio.has_samples else None
        heard = run.summary["receiver"] or {}
        #: Only for a run with interference or a rising noise floor.
        self.air = None
        if heard.get("foreign") or heard.get("floor_rise_db"):
            self.air = AirTally(np.unique(np.linspace(0, slots, _AIR_BINS + 1).round().astype(np.int64)))
        #: For a run that stopped so early that its own timeline has only a few bins.
        self.timeline = _finer_timeline(run)
        bin_slots = np.diff((self.timeline or run.timeline).edges)[-1]
        replicas = range(min(run.summary["replicas"], FAIRNESS_REPLICAS))
        #: By window, for those shorter than a bin of the timeline; then by replica.
        self.fairness = {
            window: [WindowedJain(nodes, window) for _ in replicas]
            for window in (4**power for power in range(1, 20))
            if nodes > 1 and 2 * window <= bin_slots
        }

    @property
    def columns(self) -> list[str]:
        radio = ["decoded", *PacketTally.QUANTITIES] if self.packets else []
        radio += AirTally.COLUMNS if self.air else ()
        sends = [*_SEND_COLUMNS, *(LATE_COLUMNS if self.has_late else ())]
        return ["replica", "slot", "void", "outcomes", "backlog", *sends, *self.traces.names, *radio]

    def add(self, table: Any) -> None:
        self.rows += len(table)
        if table["void"].null_count < len(table):
            self.voids += np.histogram(table.filter(table["void"].is_valid())["slot"], self.edges)[0]
            table = table.filter(table["void"].is_null())
        replica, slot = table["replica"].to_numpy(), table["slot"].to_numpy()
        if len(slot) and slot.max() >= self._slots:  # a run that is going on has more than its summary
            return self.add(table.filter(slot < self._slots))
        if not len(slot):
            return None
        rows = rows_of(table["senders"])
        sends = Sends(replica[rows], slot[rows], *(entries(table[name]) for name in _SEND_COLUMNS))
        outcomes = entries(table["outcomes"]).reshape(len(slot), -1)
        for window in self.windows:
            window.add(replica, slot, outcomes, sends)
        for position, name in enumerate(self.traces.names):
            join, leave = self._active[name.rpartition(".")[0]]
            own = (replica == 0) & (slot >= join) & (slot < leave)
            self.traces.add(position, slot[own], table[name].to_numpy()[own])
        if self.packets:
            values = np.column_stack([entries(table[name]) for name in PacketTally.QUANTITIES])
            self.packets.add(slot[rows_of(table["decoded"])], entries(table["decoded"]), values)
        if self.air and AirTally.COLUMNS[0] in table.column_names:  # a resumed run may begin without them
            rows_by_channel = rows_of(table[AirTally.COLUMNS[0]])
            undecoded = outcomes[np.unique(rows_by_channel)].ravel() != SUCCESS
            self.air.add(
                slot[rows_by_channel], undecoded, *(entries(table[name]) for name in AirTally.COLUMNS)
            )
        if self.timeline:
            add_to_timeline(
                self.timeline,
                replica=replica,
                slot=slot,
                valid=np.ones(len(slot), np.bool_),
                backlog=table["backlog"].to_numpy(),
                rows=rows,
                senders=sends.node,
                delivered=sends.delivered,
                channels=sends.channel,
                capacities=self._capacities,
            )
        sends = sends.where(sends.slot >= self._warmup)
        outcomes = np.bincount(sends.level.astype(np.intp) * 2 + sends.delivered, minlength=self.levels.size)
        self.levels += outcomes.reshape(-1, 2)
        won = sends.where(sends.delivered)
        if self.has_late:
            late = self._add_late(table, replica, slot)
            won = Sends.joined([won, late.where(late.slot >= self._warmup)])
        return self._add_deliveries(replica, slot, won)

    def _add_late(self, table: Any, replica: NDArray[Any], slot: NDArray[Any]) -> Sends:
        """Returns the late deliveries, each in the slot in which it was announced, and with no level."""
        node, channel, ago, delay, new = (entries(table[name]) for name in LATE_COLUMNS)
        rows = rows_of(table[LATE_COLUMNS[0]])
        late = Sends(replica[rows], slot[rows], node, channel, np.zeros_like(channel), new, delay).where(new)
        for window in self.windows:
            window.add_late(late, late.slot - ago[new])
        if self.timeline:
            add_late_deliveries(
                self.timeline, late.replica, late.slot, late.node, self._capacities[late.channel]
            )
        return late

    def _add_deliveries(self, replica: NDArray[Any], slot: NDArray[Any], won: Sends) -> None:
        self.delays.add(self._series_of[won.node], won.delay)
        for index in np.unique(replica[replica < FAIRNESS_REPLICAS]) if self.fairness else ():
            own = won.where(won.replica == index)
            until = int(slot[replica == index].max()) + 1 - self._warmup
            for by_replica in self.fairness.values():
                by_replica[index].add(own.slot - self._warmup, own.node, self._capacities[own.channel], until)


def read_digest(run: Run, series_of: NDArray[np.intp]) -> Digest | None:
    """None if the run kept no record, or its folder was deleted to save space."""
    if not (run.has_record and run.summary["slots"]) or (run.path and not (run.path / "record").is_dir()):
        return None
    digest = Digest(run, series_of)
    for part in run.record_parts(digest.columns):
        sends = sum(len(chunk.values) for chunk in part["senders"].chunks)
        rows = max(_CHUNK * len(part) // max(sends, len(part), 1), 1)
        for first in range(0, len(part), rows):
            digest.add(part.slice(first, rows))
    return digest if digest.rows else None


def _active_slots(run: Run) -> dict[str, tuple[int, int]]:
    """By node. A node that is away still has values to trace, but they mean nothing."""
    groups = (group for group in run.scenario["nodes"] for _ in range(group["count"]))
    spans = ((group["join"], group["leave"] or run.scenario["slots"]) for group in groups)
    return dict(zip(run.names, spans, strict=True))


def _raster_spans(slots: int) -> list[tuple[int, int]]:
    if slots <= 2 * RASTER_SLOTS:
        return [(0, max(slots, 1))]
    return [(0, RASTER_SLOTS), (slots - RASTER_SLOTS, slots)]


def _finer_timeline(run: Run) -> Timeline | None:
    slots, (replicas, bins, nodes) = run.summary["slots"], run.timeline.delivered.shape
    if 2 * slots > run.timeline.edges[-1]:
        return None
    edges = np.linspace(0, slots, bins + 1).round().astype(np.int64)
    return empty_timeline(np.union1d(edges, [min(run.summary["warmup"], slots)]), replicas, nodes)
