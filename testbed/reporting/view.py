"""A run as its figures see it. Everything comes from the run folder, so no agent's code is loaded."""

import json
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.metrics import half_widths
from nodes.errors import InputError
from nodes.mac.registry import BUILT_IN, agent_class
from testbed.reporting.check import check_run
from testbed.reporting.content import Interval
from testbed.reporting.digest import Digest, read_digest
from testbed.results.plotting import COLOURS
from testbed.results.run import Run
from testbed.results.timeline import Timeline

_FEW_NODES = 4
_BATCHES = 20
_LEAST_BATCH_SLOTS = 20
_MOST_POINTS, _FEWEST_POINTS, _SLOTS_A_POINT = 125, 20, 200


@dataclass(frozen=True)
class Series:
    """Neighbouring nodes that are drawn as one."""

    name: str
    nodes: slice
    colour: str


def merged_bins(bins: int, size: int) -> NDArray[np.intp]:
    """The first bins of stretches of `size`. A short last one, which would be noisy, joins its neighbour.

    >>> merged_bins(10, 3).tolist()
    [0, 3, 6]
    """
    return np.arange(0, max(bins - size // 2, 1), size)


class RunView:
    def __init__(self, run: Run) -> None:
        check_run(run)
        self.run, self.summary, self.scenario, self.names = run, run.summary, run.scenario, run.names
        self.theory: dict[str, Any] = run.summary.get("theory") or {}
        self.theory_word = "optimum" if self.theory.get("kind") == "bound" else "theory"
        self.slots: int = run.summary["slots"]
        self.warmup: int = run.summary["warmup"]
        self.groups: list[dict[str, Any]] = run.scenario["nodes"]
        self.channels: list[str] = [channel["name"] for channel in run.scenario["channels"]]
        weighted = any(channel["capacity"] != 1 for channel in run.scenario["channels"])
        self.unit = "weighted packets per slot" if weighted else "packets per slot"

    @property
    def in_first_replica(self) -> str:
        """For the caption of a figure that shows no other."""
        return ", in the first replica" if self.summary["replicas"] > 1 else ""

    @cached_property
    def group_nodes(self) -> list[slice]:
        stops = accumulate(group["count"] for group in self.groups)
        return [slice(stop - group["count"], stop) for group, stop in zip(self.groups, stops, strict=True)]

    @cached_property
    def series(self) -> list[Series]:
        """A few nodes singly, or else the groups; no more than there are colours."""
        if len(self.names) <= _FEW_NODES:
            parts = [(name, slice(node, node + 1)) for node, name in enumerate(self.names)]
        else:
            parts = [
                (group["name"] + (f" ({group['count']:,})" if group["count"] > 1 else ""), nodes)
                for group, nodes in zip(self.groups, self.group_nodes, strict=True)
            ]
        if len(parts) > len(COLOURS):
            first = parts[len(COLOURS) - 1][1].start
            parts[len(COLOURS) - 1 :] = [
                (f"{len(self.names) - first:,} others", slice(first, len(self.names)))
            ]
        return [Series(*part, colour) for part, colour in zip(parts, COLOURS, strict=False)]

    @cached_property
    def series_of(self) -> NDArray[np.intp]:
        """By node."""
        return np.repeat(np.arange(len(self.series)), [s.nodes.stop - s.nodes.start for s in self.series])

    @cached_property
    def changes(self) -> list[int]:
        """The slots at which nodes joined or left."""
        slots = {slot for group in self.groups for slot in (group["join"], group["leave"])}
        return sorted(slot for slot in slots if slot and slot < self.slots)

    @property
    def steady(self) -> bool:
        """Whether the same nodes took part in all the measured slots."""
        return not any(slot > self.warmup for slot in self.changes)

    @cached_property
    def validation(self) -> dict[str, Any] | None:
        """The verdict, if `validate` made this run."""
        file = self.run.path / "validation.json" if self.run.path else None
        if file is None or not file.is_file():
            return None
        try:
            found = json.loads(file.read_bytes())
            return {key: found[key] for key in ("verdict", "causes", "remarks")}
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{file} is damaged: {error}") from error

    @cached_property
    def digest(self) -> Digest | None:
        return read_digest(self.run, self.series_of)

    @cached_property
    def timeline(self) -> Timeline:
        """Only the bins that the run reached."""
        if self.digest and self.digest.timeline:
            return self.digest.timeline
        whole = self.run.timeline
        bins = int(np.searchsorted(whole.edges, self.slots))
        counts: tuple[Any, ...] = (whole.slots, whole.delivered, whole.attempts, whole.backlog)
        return Timeline(np.minimum(whole.edges[: bins + 1], self.slots), *(part[:, :bins] for part in counts))

    @property
    def first_bin(self) -> int:
        """The first after the warm-up."""
        return int(np.searchsorted(self.timeline.edges, self.warmup))

    def over_time(self, counts: NDArray[Any]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Edges and rates a slot from counts by replica and bin, in steps wide enough to read."""
        slots = self.timeline.slots.sum(axis=0)
        points = np.clip(slots.sum() // _SLOTS_A_POINT, _FEWEST_POINTS, _MOST_POINTS)
        size = -(-len(slots) // int(points))
        changes = self.changes if len(self.changes) < points / 4 else []
        cuts = np.unique([0, *np.searchsorted(self.timeline.edges, changes), len(slots)])
        firsts = np.concatenate([start + merged_bins(stop - start, size) for start, stop in pairwise(cuts)])
        rates = np.add.reduceat(counts.sum(axis=0), firsts) / np.maximum(np.add.reduceat(slots, firsts), 1)
        return self.timeline.edges[[*firsts, -1]], rates

    def expected(self, nodes: slice) -> float | None:
        """The throughput of these nodes in theory."""
        values = [node["throughput"] for node in (self.theory.get("nodes") or [])[nodes]]
        return None if not values or None in values else float(sum(values))

    def measured(self, nodes: slice = slice(None)) -> tuple[float | None, Interval]:
        """The throughput of these nodes, with its 95% interval where the run allows one."""
        if not self.summary["measured_slots"]:
            return None, None
        mean = float(sum(node["throughput"] for node in self.summary["nodes"][nodes]))
        if self._samples is None:
            return mean, None
        width = float(half_widths(self._samples[:, nodes].sum(axis=1)))
        return mean, (mean - width, mean + width)

    @property
    def interval_method(self) -> str:
        if self._samples is None:
            return "For a confidence interval, run with replicas of 2 or more."
        if self._ran.sum() > 1:
            return f"± is a 95% confidence interval, from {len(self._samples):,} replicas."
        return (
            f"± is a 95% confidence interval, from the means of {_BATCHES} consecutive batches of slots;"
            " it is too narrow if the correlation time is longer than a batch."
        )

    @property
    def _ran(self) -> NDArray[np.bool_]:
        """By replica: whether it got past the warm-up."""
        return np.asarray(self.timeline.slots[:, self.first_bin :].any(axis=1))

    @cached_property
    def _samples(self) -> NDArray[np.float64] | None:
        """Throughputs by node that are close to independent: of replicas, or of batches of a steady run."""
        slots = self.timeline.slots[self._ran, self.first_bin :]
        delivered = self.timeline.delivered[self._ran, self.first_bin :]
        if len(slots) > 1:
            slots, delivered = slots.sum(axis=1), delivered.sum(axis=1)
        elif (
            self.steady
            and not any(
                group["mac"] in BUILT_IN and agent_class(group["mac"]).learns for group in self.groups
            )
            and slots.size >= _BATCHES
            and slots.sum() >= _BATCHES * _LEAST_BATCH_SLOTS
        ):
            firsts = np.arange(_BATCHES) * slots.size // _BATCHES
            slots, delivered = np.add.reduceat(slots[0], firsts), np.add.reduceat(delivered[0], firsts)
        else:
            return None
        ran = slots > 0
        return delivered[ran] / slots[ran, None] if ran.sum() > 1 else None
