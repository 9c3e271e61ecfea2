"""The metrics that agents report through `Agent.metrics`."""

import math
from collections import defaultdict
from collections.abc import Mapping
from statistics import fmean
from typing import Any

from testbed.results.counts import Estimate, ratio

#: `expect` and sweeps call such a value `metrics.NAME`.
PREFIX = "metrics."

#: By replica and node index
Reports = Mapping[tuple[int, int], Mapping[str, float]]


def over_the_network(reports: Reports, replicas: int) -> dict[str, Estimate]:
    """Each name's mean over the nodes that gave it a finite value."""
    found = {}
    for name, values in _by_name(reports).items():
        sums, counts = [0.0] * replicas, [0] * replicas
        for (replica, _), value in values.items():
            sums[replica] += value
            counts[replica] += 1
        found[name] = ratio(sums, counts)
    return found


def by_node(reports: Reports, nodes: int) -> list[dict[str, Any]]:
    """For each node, each name's mean over the replicas."""
    own: list[dict[str, list[float]]] = [defaultdict(list) for _ in range(nodes)]
    for name, values in _by_name(reports).items():
        for (_, node), value in values.items():
            own[node][name].append(value)
    return [{name: fmean(values) for name, values in each.items()} for each in own]


def _by_name(reports: Reports) -> dict[str, dict[tuple[int, int], float]]:
    """In the order of the stations, so that no sum depends on which process answered first."""
    found: dict[str, dict[tuple[int, int], float]] = {}
    for station in sorted(reports):
        for name, value in reports[station].items():
            values = found.setdefault(name, {})
            if math.isfinite(value):
                values[station] = value
    return found
