"""Figures that hold several runs. Each takes the runs by their labels, and keeps a run's colour."""

from collections.abc import Iterator

import numpy as np

from testbed.reporting import drawing, share_charts, time_charts
from testbed.reporting.content import Chart
from testbed.reporting.drawing import THEORY_MARK, colour, label
from testbed.reporting.view import RunView

Runs = dict[str, RunView]

LONGEST_LABEL = 32
_MOST_CLUSTERS = 8
_MOST_NUMBERED_BARS = 16


def unit(runs: Runs) -> str:
    return max((view.unit for view in runs.values()), key=len)


def shared_theory(runs: Runs) -> RunView | None:
    """A run whose theory is that of them all."""
    first = next(iter(runs.values()))
    keys = ("throughput", "kind", "phases")
    same = all(view.theory.get(key) == first.theory.get(key) for view in runs.values() for key in keys)
    return first if same and first.theory.get("throughput") is not None else None


def totals(runs: Runs) -> Chart:
    figure, axes = drawing.wide(1.0 + 0.36 * len(runs))
    means, intervals = zip(*(view.measured() for view in runs.values()), strict=True)
    rows = range(len(runs))
    axes.barh(
        rows, means, 0.6, color=list(map(colour, rows)), xerr=drawing.error_bars(intervals), ecolor="0.15"
    )
    for row, view in enumerate(runs.values()):
        if (expected := view.theory.get("throughput")) is not None:
            style = {"markerfacecolor": "black"} if view.theory_word == "optimum" else {}
            axes.plot(expected, row, label=view.theory_word, **THEORY_MARK | style)
    drawing.named_rows(axes, list(runs), LONGEST_LABEL)
    axes.set(xlim=(0, None), xlabel=f"throughput ({unit(runs)})")
    drawing.legend(figure)
    return Chart("totals", "Total throughput", "Bars are measured, with 95% intervals where known.", figure)


def shares(runs: Runs) -> Iterator[Chart]:
    """Bars clustered by node or group, with the theory as a bar of its own where the runs share one."""
    parts = [{series.name: series.nodes for series in view.series} for view in runs.values()]
    names = list(dict.fromkeys(name for own in parts for name in own))
    if not 1 < len(names) <= _MOST_CLUSTERS:
        return
    nodes = [[*(own.get(name) for name in names), slice(None)] for own in parts]
    expected = [
        [view.expected(part) if part else None for part in own]
        for view, own in zip(runs.values(), nodes, strict=True)
    ]
    shared = shared_theory(runs) if all(own == expected[0] for own in expected) else None
    first = 1 if shared else 0
    width = 0.8 / (first + len(runs))
    places = np.arange(len(names) + 1) - 0.4 + width * (np.arange(first + len(runs))[:, None] + 0.5)
    figure, axes = drawing.wide(3.4)
    drawn = []
    if shared:
        style = {"facecolor": "white", "edgecolor": "0.25", "hatch": "////", "label": shared.theory_word}
        drawn.append(axes.bar(places[0], np.array(expected[0], float), 0.9 * width, linewidth=0.8, **style))
    for row, (name, view) in enumerate(runs.items()):
        means, intervals = zip(
            *(view.measured(part) if part else (None, None) for part in nodes[row]), strict=True
        )
        style = {"color": colour(row), "label": label(name, LONGEST_LABEL), "ecolor": "0.15"}
        xs, errors = places[first + row], drawing.error_bars(intervals)
        drawn.append(axes.bar(xs, np.array(means, float), 0.9 * width, yerr=errors, **style))
        if not shared and any(value is not None for value in expected[row]):
            axes.plot(xs, np.array(expected[row], float), label=view.theory_word, **THEORY_MARK)
    if places.size <= _MOST_NUMBERED_BARS and shared:
        for bars in drawn:
            axes.bar_label(bars, fmt="{:.3f}", padding=2, fontsize=8.5)
    longest = 96 // (len(names) + 1)
    axes.set_xticks(range(len(names) + 1), [*(label(name, longest) for name in names), "all nodes"])
    axes.grid(False, axis="x")
    axes.set_ylabel(f"throughput ({unit(runs)})")
    drawing.from_zero(axes)
    drawing.legend(figure)
    caption = "Nodes and groups are matched by their names. Whiskers are 95% intervals."
    yield Chart("shares", "Throughput by node", caption, figure, shrinks=False)


def over_time(runs: Runs) -> Chart:
    figure, axes = drawing.wide(3.4)
    shared = shared_theory(runs)
    for row, (name, view) in enumerate(runs.items()):
        curve = view.over_time(view.timeline.delivered.sum(axis=2))
        time_charts.steps(axes, *curve, color=colour(row), lw=1.4, label=label(name, LONGEST_LABEL))
        if not shared:
            time_charts.draw_theory(axes, view, color=colour(row), label=None, linewidth=1.0)
    longest = max(runs.values(), key=lambda view: view.slots)
    caption = "All nodes together, averaged over replicas, warm-up included. "
    if shared:
        caption += time_charts.draw_theory(axes, longest)
    elif any(view.theory for view in runs.values()):
        caption += "Dashed: each run's theory or optimum."
    drawing.slot_axis(axes, longest.slots)
    if longest.slots > 20 * min(view.slots for view in runs.values()):
        axes.set_xlim(min(view.slots for view in runs.values()) / 50, longest.slots)
        drawing.logarithmic(axes, "x")
    drawing.from_zero(axes)
    axes.set_ylabel(f"throughput ({unit(runs)})")
    drawing.legend(figure)
    return Chart("throughput", "Throughput over time", caption, figure)


def delay(runs: Runs) -> Iterator[Chart]:
    figure, axes = drawing.half()
    for row, (name, view) in enumerate(runs.items()):
        if view.digest and view.digest.delays.counts.any():
            share_charts.draw_delays(axes, view.digest, slice(None), colour(row), label(name, LONGEST_LABEL))
    if axes.lines:
        share_charts.delay_axes(axes)
        drawing.legend(figure)
        yield Chart("delay", "Delay", share_charts.DELAY_MEANING, figure)


def fairness(runs: Runs) -> Iterator[Chart]:
    figure, axes = drawing.half()
    for row, (name, view) in enumerate(runs.items()):
        if len(view.names) > 1 and (curve := share_charts.fairness_curve(view)):
            style = {"color": colour(row), "markersize": 4, "label": label(name, LONGEST_LABEL)}
            axes.plot(list(curve), list(curve.values()), "o-", **style)
    if axes.lines:
        share_charts.fairness_axes(axes)
        drawing.legend(figure)
        yield Chart("fairness", "Fairness, short term to long term", share_charts.FAIRNESS_MEANING, figure)
