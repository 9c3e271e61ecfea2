"""How the channel was shared: by node, by outcome and by power level; delay and fairness."""

from typing import Any

import numpy as np

from nodes.outcomes import OUTCOME_NAMES
from testbed.reporting import drawing
from testbed.reporting.content import Chart
from testbed.reporting.digest import FAIRNESS_REPLICAS, Digest
from testbed.reporting.drawing import BAD, FAINT, GOOD, THEORY, THEORY_MARK, TOTAL, label
from testbed.reporting.view import RunView

_NAMED_BARS = 16
_MOST_VECTOR_DOTS = 1000

DELAY_MEANING = (
    "Delay runs from a packet's arrival to its delivery, both slots included; a saturated node's next packet"
    " arrives as soon as the last has left. Packets that were never delivered are not counted."
)
FAIRNESS_MEANING = (
    "Jain's index of the nodes' deliveries, averaged over the consecutive windows that have any; 1 is equal"
    " shares. A curve that rises late means short-term unfairness."
)


def shares(view: RunView) -> Chart:
    nodes = np.arange(len(view.names))
    values = np.array([node["throughput"] for node in view.summary["nodes"]], float)
    expected = np.array([node["throughput"] for node in view.theory.get("nodes") or ()], float)
    known = np.isfinite(expected).any()
    figure, axes = drawing.half()
    if len(nodes) <= _NAMED_BARS:
        intervals = [view.measured(slice(node, node + 1))[1] for node in range(len(nodes))]
        colours = [view.series[series].colour for series in view.series_of]
        axes.barh(nodes, values, 0.6, color=colours, xerr=drawing.error_bars(intervals), ecolor="0.15")
        if known:
            axes.plot(expected, nodes, label=view.theory_word, **THEORY_MARK)
        drawing.named_rows(axes, view.names, 18)
        axes.set(xlim=(0, None), xlabel=view.unit)
        axes.locator_params(axis="x", nbins=5)
        caption = "Bars are measured" + (", with 95% intervals." if any(intervals) else ".")
    else:
        style = {"markersize": 4 if len(nodes) <= 200 else 2, "rasterized": len(nodes) > _MOST_VECTOR_DOTS}
        for series in view.series:
            own = series.nodes
            axes.plot(nodes[own], values[own], "o", color=series.colour, label=label(series.name), **style)
        if known:
            axes.plot(nodes, expected, drawstyle="steps-mid", label=view.theory_word, **THEORY)
        drawing.from_zero(axes)
        drawing.whole_numbers(axes.xaxis, 5)
        axes.set(xlabel="node number", ylabel=view.unit)
        caption = "A dot is a node, in the order of the scenario."
    drawing.legend(figure)
    return Chart("shares", "Throughput by node", caption, figure)


def outcomes(view: RunView) -> Chart:
    channels = view.summary["channels"]
    figure, axes = drawing.half()
    colours = dict(zip(OUTCOME_NAMES, (FAINT, GOOD, BAD), strict=True))
    if len(channels) == 1:
        bars = axes.bar(list(colours), [channels[0][name] for name in colours], 0.6, color=colours.values())
        axes.bar_label(bars, fmt="{:.1%}", padding=2)
        axes.grid(False, axis="x")
        axes.set_ylabel("fraction of slots")
        drawing.from_zero(axes)
    else:
        left = np.zeros(len(channels))
        for name in ("success", "collision", "idle"):
            widths = [channel[name] for channel in channels]
            axes.barh(range(len(channels)), widths, 0.6, left, color=colours[name], label=name)
            left = left + widths
        drawing.named_rows(axes, view.channels, 18)
        axes.set(xlim=(0, 1), xlabel="fraction of slots", ylabel="channel")
        drawing.legend(figure)
    caption = "As the access point announced them. A success is a slot in which it decoded a packet or more."
    return Chart("outcomes", "Outcomes of the slots", caption, figure)


def levels(view: RunView, digest: Digest) -> Chart:
    used = np.arange(np.flatnonzero(digest.levels.any(axis=1))[-1] + 1)
    lost, delivered = digest.levels[used].T / view.summary["measured_slots"]
    figure, axes = drawing.half()
    axes.bar(used, delivered, 0.6, color=GOOD, label="delivered")
    axes.bar(used, lost, 0.6, delivered, color=BAD, label="lost")
    axes.set(xlabel="power level", ylabel="transmissions per slot")
    axes.grid(False, axis="x")
    drawing.whole_numbers(axes.xaxis, 8)
    drawing.legend(figure)
    step_db = view.scenario["modem"]["level_step_db"]
    late = " Only packets that were decoded in their own slot count as delivered." if digest.has_late else ""
    return Chart("levels", "Power levels", f"Level 0 is the weakest; a step is {step_db:g} dB.{late}", figure)


def draw_delays(axes: Any, digest: Digest, series: slice, colour: str, name: str) -> None:
    delays, shares = digest.delays.survival(series)
    axes.step([*delays, delays[-1]], [*shares, 0], color=colour, label=name)


def delay_axes(axes: Any) -> None:
    """Finish a plot of `draw_delays` curves."""
    axes.set(xlabel="delay (slots)", ylabel="CCDF, P(delay ≥ x)")
    axes.set_xlim(0.93, max(1.1 * axes.dataLim.x1, 2))
    axes.set_ylim(min(axes.dataLim.minposy, 0.1) / 1.5, 1.3)
    drawing.logarithmic(axes, "x")
    drawing.logarithmic(axes, "y")


def delay(view: RunView, digest: Digest) -> Chart:
    figure, axes = drawing.half()
    for position, series in enumerate(view.series):
        if digest.delays.counts[position].any():
            draw_delays(axes, digest, slice(position, position + 1), series.colour, label(series.name, 18))
    delay_axes(axes)
    drawing.legend(figure)
    return Chart("delay", "Delay", DELAY_MEANING, figure)


def fairness_curve(view: RunView) -> dict[float, float]:
    """The mean of Jain's index by the length of the window: from the record, then from the timeline."""
    curve: dict[float, float] = {}
    for window, replicas in view.digest.fairness.items() if view.digest else ():
        if means := [mean for replica in replicas if (mean := replica.mean()) is not None]:
            curve[window] = float(np.mean(means))
    delivered = view.timeline.delivered[:FAIRNESS_REPLICAS, view.first_bin :]
    count, bins, nodes = delivered.shape
    slots = view.slots - view.warmup
    for size in sorted({max(bins // 4**power, 1) for power in range(6)} if bins else ()):
        sums = delivered[:, : bins // size * size].reshape(count, -1, size, nodes).sum(axis=2)
        sums = sums[sums.any(axis=2)]
        if len(sums):
            curve[size * slots / bins] = float(np.mean(sums.sum(axis=1) ** 2 / (sums**2).sum(axis=1)) / nodes)
    return dict(sorted(curve.items()))


def fairness_axes(axes: Any) -> None:
    axes.set(xlabel="window (slots)", ylabel="Jain's index", ylim=(0, 1.04))
    drawing.logarithmic(axes, "x")


def fairness(view: RunView, curve: dict[float, float]) -> Chart:
    figure, axes = drawing.half()
    axes.plot(list(curve), list(curve.values()), "o-", color=TOTAL, markersize=4, label="measured")
    if (expected := view.theory.get("jain")) is not None:
        window = view.scenario["fairness_window"] or view.slots - view.warmup
        name = "at the optimum" if view.theory_word == "optimum" else "theory"
        axes.plot(window, expected, label=name, **THEORY_MARK)
    axes.axhline(1 / len(view.names), color="0.45", ls=":", lw=1, label="minimum, 1/n")
    fairness_axes(axes)
    drawing.legend(figure)
    caption = FAIRNESS_MEANING + ("" if view.steady else " Nodes that are away count as receiving nothing.")
    return Chart("fairness", "Fairness, short term to long term", caption, figure)
