"""The quantities that are compared, and their values in theory and in runs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.link import CUSTOM, Link
from nodes.mac.agent import GroupSpec
from nodes.mac.registry import BUILT_IN
from nodes.traffic.sources import MODELS, Trace
from testbed.results.timeline import Timeline
from testbed.scenario.model import Scenario
from testbed.studies.validation.spread import Floats
from testbed.theory.prediction import is_rough

TOTAL, FAIR_TOTAL = "throughput", "weighted throughput"


@dataclass(frozen=True)
class Quantity:
    name: str  #: a path as in `expect`
    key: str  #: throughput, attempts or backlog
    nodes: slice
    theory: float | None
    weights: Floats | None = None
    peers: str | None = None  #: the group, if its nodes are statistically identical
    non_ergodic: bool = False  #: theory says that the nodes' shares stay random, even in the long run


def list_quantities(scenario: Scenario, theory: dict[str, Any] | None) -> list[Quantity]:
    """The total throughput first. A bound is on the network's total, so it gives the nodes no value."""
    everyone, known = slice(0, len(scenario.names)), theory or {}
    shares = [node["throughput"] for node in known.get("nodes", ())] or [None] * everyone.stop
    if known.get("kind") == "bound":
        totals, shares = _bounded_totals(scenario, known, everyone), [None] * everyone.stop
    else:
        totals = [Quantity(TOTAL, "throughput", everyone, known.get("throughput"))]
    parts, foreseen = [], known.get("kind") in ("exact", "approximate")

    def part(name: str, nodes: slice, peers: str | None = None) -> Quantity:
        unknown = None in shares[nodes]
        share = None if unknown or is_rough(known, "nodes") else sum(shares[nodes])
        non_ergodic = foreseen and unknown
        return Quantity(
            f"{name}.throughput", "throughput", nodes, share, peers=peers, non_ergodic=non_ergodic
        )

    for group in scenario.groups:
        members = slice(group.first, group.first + group.count)
        if 1 < group.count < everyone.stop:
            parts.append(part(group.name, members))
        peers = group.name if _are_alike(group, scenario.link) else None
        parts += [part(scenario.names[at], slice(at, at + 1), peers) for at in scenario.indices(group.name)]
    promised = {key: known[key] for key in known.get("stands_behind", ()) if known["kind"] == "exact"}
    queued = any(group.arrival is not None for group in scenario.groups)
    others = [Quantity(key, key, everyone, promised.get(key)) for key in ["attempts", *["backlog"] * queued]]
    return [*totals, *parts, *others]


def _are_alike(group: GroupSpec, link: Link) -> bool:
    """Whether the nodes of a group are statistically identical."""
    gains = link.sinr.gains[group.first : group.first + group.count] if link.sinr else ()
    same_traffic = group.traffic is None or MODELS.get(group.traffic.model) not in (None, Trace)
    return group.mac in BUILT_IN and same_traffic and link.kind != CUSTOM and len(set(gains)) <= 1


def _bounded_totals(scenario: Scenario, theory: dict[str, Any], everyone: slice) -> list[Quantity]:
    """An alpha-fair optimum bounds not the plain total, but the total weighted by its marginal utilities."""
    alpha = max(group.parameters.get("fairness", 0.0) for group in scenario.groups)
    if not alpha:
        return [Quantity(TOTAL, "throughput", everyone, theory["throughput"])]
    totals = [Quantity(TOTAL, "throughput", everyone, None)]
    best = np.array([node["throughput"] for node in theory["nodes"]])
    if not any(group.join or group.leave for group in scenario.groups) and best.min() > 0:
        weights = (best.min() / best) ** alpha
        weights *= best.sum() / (weights @ best)
        totals.append(Quantity(FAIR_TOTAL, "throughput", everyone, float(best.sum()), weights))
    return totals


def measured_bins(timeline: Timeline, warmup: int) -> int:
    return int((timeline.edges[:-1] >= warmup).sum())


def batch_means(timeline: Timeline, warmup: int, quantities: list[Quantity], count: int) -> Floats:
    """Averages by replica, batch and quantity. Their plain mean over the batches is the replica's average."""
    bins = measured_bins(timeline, warmup)
    starts = np.arange(count) * bins // count
    length = timeline.slots[:, -bins:].sum(axis=1)[:, None, None] / count
    series = {
        "throughput": timeline.delivered,
        "attempts": timeline.attempts,
        "backlog": timeline.backlog[..., None],
    }
    sums = {
        key: np.add.reduceat(values[:, -bins:], starts, axis=1) / length for key, values in series.items()
    }
    columns = [
        sums[each.key][..., each.nodes].sum(axis=2) if each.weights is None else sums[each.key] @ each.weights
        for each in quantities
    ]
    return np.stack(columns, axis=2)
