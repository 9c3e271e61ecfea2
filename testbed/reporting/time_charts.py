"""Figures with slots along the bottom: throughput, backlog, regret and agents' traces."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from testbed.reporting import drawing
from testbed.reporting.content import Chart, Item, counted, file_stem, number
from testbed.reporting.drawing import THEORY, TOTAL, label
from testbed.reporting.view import RunView
from testbed.theory.learning import regret_curve

_MOST_MARKS = 40


def steps(axes: Any, edges: Any, values: Any, **style: Any) -> None:
    axes.stairs(values, edges, baseline=None, **style)


def mark_events(axes: Any, view: RunView) -> None:
    """Shade the warm-up and the gaps, and mark joins and leaves."""
    if view.warmup:
        axes.axvspan(0, min(view.warmup, view.slots), color=drawing.FAINT, lw=0, label="warm-up", zorder=0)
    if len(view.changes) <= _MOST_MARKS:
        for slot in view.changes:
            axes.axvline(slot, color="0.45", lw=0.9, ls=":", label="join or leave")
    if gaps := [
        (gap["first_slot"], gap["last_slot"] + 1 - gap["first_slot"]) for gap in view.summary["gaps"]
    ]:
        style = {"color": drawing.BAD, "alpha": 0.18, "label": "nodes missing", "zorder": 0}
        axes.broken_barh(gaps, (0, 1), transform=axes.get_xaxis_transform(), **style)
    drawing.slot_axis(axes, view.slots)


def _averaged(view: RunView, edges: Any) -> str:
    replicas = int(view.timeline.slots.any(axis=1).sum())
    width = round(float(np.median(np.diff(edges))))
    return f"Each step averages about {counted(width, 'slot')}" + (
        f" of {replicas:,} replicas." if replicas > 1 else "."
    )


def draw_theory(axes: Any, view: RunView, **style: Any) -> str:
    """Draw the total in theory, and return the caption's words for it."""
    style = THEORY | {"label": view.theory_word} | style
    name = "the optimum" if view.theory_word == "optimum" else "theory"
    if phases := view.theory.get("phases"):
        slots = [slot for phase in phases for slot in (phase["start"], phase["stop"], np.nan)]
        axes.plot(slots, np.repeat([phase["throughput"] for phase in phases], 3), **style)
        return f"Dashed: {name} for each phase's set of nodes."
    if (total := view.theory.get("throughput")) is None:
        return ""
    if style["label"] and not view.steady:
        style["label"] += ", averaged"
    axes.plot([view.warmup, view.slots], [total, total], **style)
    return f"Dashed: {name}{'' if view.steady else ', averaged over the phases between joins and leaves'}."


def throughput(view: RunView) -> Chart:
    figure, axes = drawing.wide(3.5)
    delivered = view.timeline.delivered
    edges, total = view.over_time(delivered.sum(axis=2))
    steps(axes, edges, total, color=TOTAL, lw=1.8, label="all nodes", zorder=3)
    for series in view.series if len(view.series) > 1 else ():
        rates = view.over_time(delivered[:, :, series.nodes].sum(axis=2))[1]
        steps(axes, edges, rates, color=series.colour, lw=1.2, label=label(series.name), clip_on=False)
        if view.steady and (expected := view.expected(series.nodes)) is not None:
            axes.plot(
                [view.warmup, view.slots],
                [expected] * 2,
                **THEORY | {"color": series.colour, "linewidth": 0.9},
            )
    theory = draw_theory(axes, view)
    drawing.from_zero(axes)
    if view.digest and view.digest.voids.any():
        slots = view.digest.edges[:-1][view.digest.voids > 0]
        style = {"color": drawing.BAD, "label": "void slots", "transform": axes.get_xaxis_transform()}
        axes.plot(slots, np.full(len(slots), 0.98), "|", **style)
    mark_events(axes, view)
    axes.set_ylabel(f"throughput ({view.unit})")
    drawing.legend(figure)
    return Chart("throughput", "Throughput over time", f"{_averaged(view, edges)} {theory}", figure)


def backlog(view: RunView) -> Chart:
    figure, axes = drawing.half()
    edges, queued = view.over_time(view.timeline.backlog)
    steps(axes, edges, queued, color=TOTAL, lw=1.4, label="measured")
    if (expected := view.theory.get("backlog")) is not None:
        axes.plot([view.warmup, view.slots], [expected] * 2, label="theory", **THEORY)
    drawing.from_zero(axes)
    mark_events(axes, view)
    drawing.slot_axis(axes, view.slots, ticks=4)
    axes.set_ylabel("packets in all queues")
    drawing.legend(figure)
    drops = view.summary["drops"]
    dropped = f" Full buffers dropped {number(drops)} packets per slot." if drops else ""
    return Chart("backlog", "Backlog", _averaged(view, edges) + dropped, figure)


def regret(view: RunView, learning: dict[str, Any]) -> Iterator[Item]:
    """The packets lost against the optimum so far, if that is known, and the learners' own notes."""
    if periods := [period for period in learning["periods"] if period.get("regret") is not None]:
        figure, axes = drawing.wide(2.8)
        earlier = 0.0
        for period in periods:
            optimum = np.array([node["optimum"] for node in period["nodes"]])
            curve = regret_curve(
                view.run.timeline, period["start"], period["stop"], optimum, learning["fairness"]
            )
            axes.plot(curve.slots, earlier + curve.lost, color=TOTAL, lw=1.6, label="regret", zorder=3)
            earlier += period["regret"]
        axes.axhline(0, label="optimum", **THEORY)
        mark_events(axes, view)
        axes.set_ylabel("cumulative regret (packets)")
        drawing.legend(figure)
        mean = ", in the mean of the replicas" if view.summary["replicas"] > 1 else ""
        caption = (
            f"Packets lost against the optimum{mean}. The line is level once the optimum is reached;"
            " beside random neighbours it also fluctuates."
        )
        if learning["fairness"]:
            caption += " With fairness, the loss is the optimum's packets times the share of it not reached."
        yield Chart("regret", "Regret", caption, figure)
    yield from learning.get("notes", ())


def traces(view: RunView) -> Iterator[Item]:
    """A figure for each traced field."""
    if not view.digest:
        return
    kept = view.digest.traces
    index = {name: node for node, name in enumerate(view.names)}
    owners = [name.rpartition(".") for name in kept.names]
    for field in dict.fromkeys(owner[2] for owner in owners):
        figure, axes = drawing.wide(2.8)
        drawn = {row: index[owner[0]] for row, owner in enumerate(owners) if owner[2] == field}
        banded = len(drawn) <= 2 and len(kept.edges) <= view.slots
        for row, node in drawn.items():
            series = view.series[view.series_of[node]]
            name = view.names[node] if len(drawn) == 1 else series.name
            style: dict[str, Any] = {"lw": 1.3} if len(drawn) <= 4 else {"lw": 0.8, "alpha": 0.7}
            steps(axes, kept.edges, kept.means[row], color=series.colour, label=label(name), **style)
            if banded:
                low, high = (np.append(bound[row], bound[row][-1]) for bound in (kept.lows, kept.highs))
                band = {"step": "post", "color": series.colour, "alpha": 0.15, "lw": 0, "rasterized": True}
                axes.fill_between(kept.edges, low, high, **band)
        mark_events(axes, view)
        axes.set_ylabel(label(field))
        drawing.legend(figure)
        caption = (
            f"A line for each node while it is active{view.in_first_replica}."
            f" Each step averages about {counted(round(view.slots / (len(kept.edges) - 1)), 'slot')}"
            f"{', and the band spans their least and greatest value' if banded else ''}."
        )
        yield Chart(file_stem(f"trace-{field}"), f"Trace of {field}", caption, figure)
    if kept.left_out:
        yield f"{counted(kept.left_out, 'more trace')} can be read from the run's record."
