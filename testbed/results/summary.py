"""From a run's tallies to its summary."""

from typing import Any

from analysis.metrics import half_widths
from testbed.results import agent_metrics
from testbed.results.counts import Totals
from testbed.results.metrics import Scope, metrics
from testbed.results.stationarity import stationarity_alerts
from testbed.results.tally import Tally
from testbed.scenario.notes import notes_on

FORMAT_VERSION = 1


def summarise(tally: Tally, complete: bool, error: str | None = None) -> dict[str, Any]:
    scenario, totals = tally.scenario, Totals(tally.scenario, tally.timeline)
    listened = scenario.radio.traits.has_samples and (tally.done.any() or tally.voids)
    nodes = _entries(tally, totals, "node", name=scenario.names)
    own_by_node = agent_metrics.by_node(tally.agent_metrics, len(nodes))
    return {
        "format_version": FORMAT_VERSION,
        "scenario": scenario.name,
        "radio": scenario.radio.kind,
        "complete": complete,
        "error": error,
        "seed": scenario.seed,
        "replicas": scenario.replicas,
        "slots": int(tally.done.max()),
        "slots_by_replica": None if complete else tally.done.tolist(),
        "warmup": scenario.warmup,
        "measured_slots": int(totals.slots.sum()),
        "void_slots": tally.voids.total(),
        "void_reasons": dict(tally.voids.most_common(20)),
        "missing_slots": tally.missing_slots,
        "gaps": [dict(gap) for gap in tally.gaps],
        **_entries(tally, totals, "network")[0],
        **_agents_own(tally),
        "nodes": [node | {"metrics": own} for node, own in zip(nodes, own_by_node, strict=True)],
        "channels": _entries(tally, totals, "channel", name=[channel.name for channel in scenario.channels]),
        "receiver": _entries(tally, totals, "receiver")[0] if listened else None,
        "alerts": list(stationarity_alerts(scenario, tally.timeline)),
        "notes": notes_on(scenario),
        "theory": None,
        "no_theory": None,
        "learning": None,
    }


def receiver_summary(tally: Tally) -> dict[str, Any]:
    """The summary's `receiver` so far."""
    return _entries(tally, Totals(tally.scenario, tally.timeline), "receiver")[0]


def _agents_own(tally: Tally) -> dict[str, Any]:
    found = agent_metrics.over_the_network(tally.agent_metrics, tally.scenario.replicas)
    return {
        "metrics": {name: estimate.values[0] for name, estimate in found.items()},
        "metrics_ci": {name: _intervals(*estimate)[0] for name, estimate in found.items()},
    }


def _entries(tally: Tally, totals: Totals, scope: Scope, **columns: list[Any]) -> list[dict[str, Any]]:
    """The metrics of a scope, after the given columns: an entry for each node or channel, or else one."""
    for key, metric in metrics(scope).items():
        count = tally.counts[metric.count] if metric.count else None
        values, by_replica = metric.estimates[scope](totals, count)
        columns[key] = values if metric.applies(tally.scenario) else [None] * len(values)
        if by_replica is not None:
            columns[f"{key}_ci"] = _intervals(columns[key], by_replica)
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _intervals(means: list[float | None], by_replica: Any) -> list[list[float] | None]:
    """95% Student's t confidence intervals for a row of means, from their values by replica."""
    if len(by_replica) < 2:
        return [None] * len(means)
    widths = half_widths(by_replica).tolist()
    return [None if m is None else [m - width, m + width] for m, width in zip(means, widths, strict=True)]
