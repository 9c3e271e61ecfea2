"""How close a learning group came to the optimum, how soon, and with what regret."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.hooks import trait
from nodes.mac.registry import agent_class
from testbed.results.run import Run
from testbed.results.timeline import Timeline
from testbed.scenario.model import Scenario
from testbed.theory.predict import predict
from testbed.theory.prediction import NoTheory

WINDOW_SLOTS = 1000
TARGET_SHARE = 0.95
#: A learner's file with this suffix holds lines of text for the summary.
NOTES_SUFFIX = ".notes.txt"

Array = NDArray[np.float64]


class RegretCurve(NamedTuple):
    slots: NDArray[np.int64]
    lost: Array  #: packets, from the first of `slots` to each


def learning_summary(scenario: Scenario, run: Run) -> dict[str, Any] | None:
    """The summary's `learning` entry; None if no learner was active.

    Nodes that join or leave cut the run into periods, each with its own optimum. The top level repeats
    the last period in which the learner took part, except that its `regret` is the sum over the periods.
    """
    learner = next((spec for spec in scenario.groups if trait(agent_class(spec.mac), "learns")), None)
    if learner is None:
        return None
    fairness = learner.parameters.get("fairness", 0.0)
    periods = [
        assess_period(run.timeline, scenario.names, start, stop, optimum, fairness)
        for start, stop, optimum in _optima(scenario)
        if learner.active(start)
    ]
    measured = [period for period in periods if period is not None]
    if not measured:
        return None
    regrets = [period["regret"] for period in measured if period["regret"] is not None]
    regret = sum(regrets) if regrets else None
    return {
        **measured[-1],
        "regret": regret,
        "fairness": fairness,
        "target_share": TARGET_SHARE,
        "window_slots": WINDOW_SLOTS,
        "periods": measured,
        "text": _describe(measured[-1], fairness, scenario.slots, regret),
        "notes": _notes(run),
    }


def assess_period(
    timeline: Timeline, names: list[str], start: int, stop: int, optimum: Array | None, fairness: float
) -> dict[str, Any] | None:
    """Measure the timeline's bins within slots `start` to `stop`, replicas pooled. None if there are none."""
    bins = _bins_within(timeline, start, stop)
    if not len(bins):
        return None
    edges = timeline.edges[bins[0] : bins[-1] + 2]
    slots = np.append(0, timeline.slots[:, bins].sum(axis=0).cumsum())
    delivered = np.vstack([np.zeros(len(names)), timeline.delivered[:, bins].sum(axis=0).cumsum(axis=0)])

    def throughputs(since: Any, ends: Any) -> Array:
        """By node, over the fewest bins that reach from each slot in `since` to each edge in `ends`."""
        firsts = np.searchsorted(edges, since, "right") - 1
        return (delivered[ends] - delivered[firsts]) / (slots[ends] - slots[firsts])[..., None]

    final = throughputs(edges[-1] - (edges[-1] - edges[0]) / 3, -1)
    share = slots_to_target = regret = None
    if optimum is not None and optimum.any():
        share = float(share_of_optimum(final, optimum, fairness))
        ends = np.flatnonzero(edges >= edges[0] + WINDOW_SLOTS)
        shares = share_of_optimum(throughputs(edges[ends] - WINDOW_SLOTS, ends), optimum, fairness)
        reached = ends[shares > TARGET_SHARE]
        # A window can pass by chance, or before the learner degrades. It counts only if the end does too.
        slots_to_target = int(edges[reached[0]] - start) if len(reached) and share > TARGET_SHARE else None
        regret = float(regret_curve(timeline, start, stop, optimum, fairness).lost[-1])
    best = [None] * len(names) if optimum is None else optimum.tolist()
    return {
        "start": start,
        "stop": stop,
        "throughput": float(final.sum()),
        "optimum": None if optimum is None else float(optimum.sum()),
        "share_of_optimum": share,
        "slots_to_target": slots_to_target,
        "regret": regret,
        "nodes": [
            {"name": name, "throughput": throughput, "optimum": value}
            for name, throughput, value in zip(names, final.tolist(), best, strict=True)
        ],
    }


def regret_curve(timeline: Timeline, start: int, stop: int, optimum: Array, fairness: float) -> RegretCurve:
    """The cumulative regret in packets since `start`, averaged over the replicas that ran.

    It is the optimum's packets so far, times 1 - `share_of_optimum` so far.
    """
    bins = _bins_within(timeline, start, stop)
    replicas = (timeline.slots[:, bins] > 0).sum(axis=0)
    slots = (timeline.slots[:, bins].sum(axis=0) / replicas).cumsum()
    delivered = (timeline.delivered[:, bins].sum(axis=0) / replicas[:, None]).cumsum(axis=0)
    lost = slots * optimum.sum() * (1 - share_of_optimum(delivered / slots[:, None], optimum, fairness))
    return RegretCurve(timeline.edges[[bins[0], *bins + 1]], np.append(0.0, lost))


def share_of_optimum(throughputs: Array, optimum: Array, fairness: float) -> Array:
    """The fraction of every node's optimal throughput that would have the same utility as `throughputs`.

    Nodes are along the last axis. At fairness 0 it is the ratio of the sums.

    >>> float(share_of_optimum(np.array([0.1, 0.1]), np.array([0.4, 0.1]), fairness=1).round(6))
    0.5
    """
    if fairness == 0:
        return throughputs.sum(axis=-1) / optimum.sum()
    served = optimum > 0
    with np.errstate(divide="ignore"):
        logs, best_logs = np.log(throughputs[..., served]), np.log(optimum[served])
    if fairness == 1:
        return np.exp((logs - best_logs).mean(axis=-1))
    order = 1 - fairness
    return np.exp((np.logaddexp.reduce(order * logs, -1) - np.logaddexp.reduce(order * best_logs)) / order)


def _bins_within(timeline: Timeline, start: int, stop: int) -> NDArray[np.intp]:
    inside = (timeline.edges[:-1] >= start) & (timeline.edges[1:] <= stop)
    return np.flatnonzero(inside & timeline.slots.any(axis=0))


def _optima(scenario: Scenario) -> list[tuple[int, int, Array | None]]:
    """Each period's start, stop and optimal throughputs by node."""
    try:
        prediction = predict(scenario)
    except NoTheory:
        changes = {slot for spec in scenario.groups for slot in (spec.join, spec.leave or 0)}
        starts = sorted(slot for slot in changes | {0} if slot < scenario.slots)
        return [(*span, None) for span in zip(starts, [*starts[1:], scenario.slots], strict=True)]
    whole_run = {"start": 0, "stop": scenario.slots, "nodes": prediction["nodes"]}
    return [
        (period["start"], period["stop"], np.array([node["throughput"] for node in period["nodes"]]))
        for period in prediction["details"].get("periods", [whole_run])
    ]


def _notes(run: Run) -> list[str]:
    return [
        f"{name.removesuffix(NOTES_SUFFIX)}: {line}"
        for name, content in run.artifacts.items()
        if name.endswith(NOTES_SUFFIX)
        for line in content.decode(errors="replace").splitlines()
    ]


def _describe(period: dict[str, Any], fairness: float, slots: int, regret: float | None) -> str:
    start, stop = period["start"], period["stop"]
    span = "the last third" + ("" if (start, stop) == (0, slots) else f" of slots {start:,} to {stop:,}")
    if period["share_of_optimum"] is None:
        return f"throughput {period['throughput']:.4f} over {span}; there is no optimum to compare it with"
    result = f"{period['share_of_optimum']:.1%} of the {'fair ' if fairness else ''}optimum over {span}"
    target = f"{TARGET_SHARE:.0%} in a {WINDOW_SLOTS:,}-slot window"
    if period["slots_to_target"] is not None:
        progress = f"passed {target} after {period['slots_to_target']:,} slots"
    elif period["share_of_optimum"] <= TARGET_SHARE:
        progress = f"has not reached {TARGET_SHARE:.0%}"
    elif stop - start < WINDOW_SLOTS:
        progress = f"too short for a {WINDOW_SLOTS:,}-slot window"
    else:
        progress = f"never passed {target}"
    return f"{result}; {progress}; regret {round(regret or 0):,} packets in all"
