"""A sweep's figure: one measure against the first varied path, with a line for each setting of the others."""

import textwrap
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from nodes.errors import InputError
from nodes.validation import choices_hint
from testbed.results.agent_metrics import PREFIX
from testbed.results.metrics import group_keys, metrics, names_in
from testbed.results.plotting import COLOURS, literal, new_figure
from testbed.studies.sweeps.folder import Sweep
from testbed.studies.sweeps.grid import Grid
from testbed.studies.sweeps.table import mean_over_seeds, theory_column

MAX_LINES = 12

Rows = list[dict[str, Any]]


def measures(sweep: Sweep) -> list[str]:
    """The columns that can be plotted and hold a value."""
    table = sweep.table
    endings = tuple(f".{key}" for key in group_keys())
    others = [name for name in table.column_names if name.endswith(endings) or name.startswith(PREFIX)]
    others = [name for name in others if name not in sweep.vary]
    return [name for name in (*metrics(), *others) if table[name].null_count < table.num_rows]


def sweep_figure(sweep: Sweep, measure: str = "throughput") -> Figure:
    """Markers are means over the seeds, with 95% intervals. Lines are theory."""
    if measure not in metrics() and measure not in measures(sweep):
        raise InputError(f"cannot plot {measure}; {choices_hint(measure, measures(sweep))}")
    across, *others = _distinguishing_paths(sweep) or ["seed"]
    theory = theory_column(measure)
    wanted = {across, *others, measure, theory, "theory_kind"}
    rows = sweep.table.select([name for name in sweep.table.column_names if name in wanted]).to_pylist()
    lines: dict[str, dict[Any, Rows]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        lines[", ".join(f"{path} = {_short(row[path])}" for path in others)][row[across]].append(row)

    figure, axes = new_figure(size=(7.6, 4.2))
    places = _place_values(axes, list(dict.fromkeys(row[across] for row in rows)))
    labels = list(lines)
    if len(labels) > MAX_LINES:
        labels = [labels[round(position)] for position in np.linspace(0, len(labels) - 1, MAX_LINES)]
    colours = (
        COLOURS if len(labels) <= len(COLOURS) else colormaps["viridis"](np.linspace(0, 0.9, len(labels)))
    )
    keys = []
    for label, colour in zip(labels, colours, strict=False):
        _draw_line(axes, {places[value]: own for value, own in lines[label].items()}, measure, theory, colour)
        if label:
            keys.append(Line2D([], [], color=colour, linewidth=5, label=literal(label)))
    seeds = f"mean of {len(sweep.seeds)} seeds, 95% interval" if len(sweep.seeds) > 1 else "measured"
    grey = "#555555" if others else COLOURS[0]
    keys.append(
        Line2D([], [], color=grey, marker="o", linestyle="", label="measured" if across == "seed" else seeds)
    )
    if kinds := {row["theory_kind"] for row in rows if row.get(theory) is not None}:
        keys.append(Line2D([], [], color=grey, label="optimum" if kinds == {"bound"} else "theory"))
    figure.legend(
        handles=keys, loc="outside lower center", ncols=2 if len(others) > 1 else 3, frameon=False, fontsize=8
    )
    shown = f" ({len(labels)} of {len(lines)} lines)" if len(labels) < len(lines) else ""
    axes.set(
        title=literal(sweep.name) + shown,
        xlabel=literal(across),
        ylabel=literal(names_in("axis").get(measure, measure)),
    )
    return figure


def _distinguishing_paths(sweep: Sweep) -> list[str]:
    """The paths that distinguish the settings. Of those that move in step, the first is often enough."""
    paths = []
    for axis in Grid(sweep.vary, sweep.seeds, sweep.together).axes:
        leader = sweep.vary[axis[0]]
        if len(leader) > 1:
            paths += axis[:1] if len(set(map(repr, leader))) == len(leader) else axis
    return paths


def _short(value: Any) -> str:
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return text if len(text) <= 32 else text[:31] + "\u2026"


def _place_values(axes: Any, values: list[Any]) -> dict[Any, float]:
    """Set up the x axis, and say where on it each value goes."""
    if not all(type(value) in (int, float) for value in values):
        labels = [literal(textwrap.fill(_short(value), 16)) for value in values]
        axes.set_xticks(range(len(values)), labels, rotation=45 if len(values) > 6 else 0)
        axes.margins(x=0.15)
        return {value: position for position, value in enumerate(values)}
    steps = np.diff(sorted(values))
    if (
        len(values) > 2
        and min(values) > 0
        and steps.max() > 10 * steps.min()
        and max(values) > 20 * min(values)
    ):
        axes.set_xscale("log")
    elif all(type(value) is int for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return {value: value for value in values}


def _draw_line(axes: Any, rows: dict[float, Rows], measure: str, theory: str, colour: Any) -> None:
    places = sorted(rows)
    means, widths = np.array([mean_over_seeds(rows[place], measure) for place in places], float).T
    predicted = np.array([mean_over_seeds(rows[place], theory)[0] for place in places], float)
    known = np.isfinite(predicted)
    if known.any():
        # A value with no neighbour makes no line, so it gets a dash.
        alone = known & ~np.r_[False, known[:-1]] & ~np.r_[known[1:], False]
        axes.plot(places, predicted, color=colour, linewidth=1.3, marker="_", markersize=16, markevery=alone)
    style = "o" if known.any() else "o:"
    axes.errorbar(places, means, widths, fmt=style, color=colour, markersize=4, capsize=2, linewidth=1)
