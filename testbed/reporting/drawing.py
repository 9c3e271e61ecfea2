"""Sizes, colours and axis conventions that the report's figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from testbed.reporting.content import Interval
from testbed.results.plotting import COLOURS, literal, new_figure

WIDE, NARROW, HALF = 9.0, 5.4, 4.4  #: inches; the page shows 100 pixels for each
TOTAL, FAINT = "#3B4A5A", "#E4E7EB"
GOOD, BAD = COLOURS[0], COLOURS[3]
THEORY: dict[str, Any] = {"color": "black", "linestyle": (0, (4, 2)), "linewidth": 1.2, "zorder": 4}
THEORY_MARK: dict[str, Any] = {
    "marker": "D", "markersize": 5.5, "color": "black", "markerfacecolor": "white", "linestyle": "none",
    "zorder": 5, "clip_on": False,
}  # fmt: skip
_LONGEST_LABEL = 24
_OUR_LEGEND = "legend"


def wide(height: float = 3.2, rows: int = 1, columns: int = 1, **grid: Any) -> tuple[Figure, Any]:
    return new_figure(rows, columns, (WIDE, height), **grid)


def half(height: float = 3.2) -> tuple[Figure, Any]:
    return new_figure(size=(HALF, height))


def colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


def label(text: str, longest: int = _LONGEST_LABEL) -> str:
    """A user's text for a figure, shortened in the middle because names tend to differ at their ends."""
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[-(longest // 2 - 1) :]}"
    return literal(text)


def legend(figure: Figure) -> None:
    """One legend above all axes, in as many columns as fit."""
    entries: dict[tuple[str, object], Any] = {}
    for axes in figure.axes:
        handles, texts = axes.get_legend_handles_labels()
        for handle, text in zip(handles, texts, strict=True):
            entries[text, type(handle)] = handle
    if not entries:
        return
    texts = [text for text, _ in entries]
    widths = sorted((0.55 + 0.078 * len(text) for text in texts), reverse=True)
    columns = max(1, int(np.searchsorted(np.cumsum(widths), figure.get_figwidth())))
    figure.set_figheight(figure.get_figheight() + 0.2 * ((len(entries) - 1) // columns))
    figure.legend(
        entries.values(), texts, loc="outside upper center", ncols=columns, frameon=False, fontsize=9,
        handlelength=1.8, columnspacing=1.3,
    ).set_gid(_OUR_LEGEND)  # fmt: skip


def shrink(figure: Figure) -> bool:
    """Lay a wide figure out for a phone. False if its legend does not fit."""
    figure.set_figwidth(NARROW)
    if figure.legends and figure.legends[0].get_gid() == _OUR_LEGEND:
        figure.legends[0].remove()
        legend(figure)
    for axes in figure.axes:
        if axes.get_xlabel() == "slot" and axes.get_xscale() == "linear":
            whole_numbers(axes.xaxis, 3 if len(figure.axes) > 2 else 4)
    return all(key.get_window_extent().width <= figure.bbox.width for key in figure.legends)


def _plain(value: float, _position: object = None) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:g}"


def whole_numbers(axis: Any, ticks: int = 6) -> None:
    axis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axis.set_major_formatter(FuncFormatter(_plain))


def slot_axis(axes: Any, stop: float, start: float = 0, ticks: int = 6) -> None:
    axes.set(xlim=(start, stop), xlabel="slot")
    whole_numbers(axes.xaxis, ticks)


def logarithmic(axes: Any, which: str) -> None:
    """A log scale labelled with ordinary numbers. Call it after plotting."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=6))
    axis.set_major_formatter(FuncFormatter(_plain))
    axis.set_minor_formatter(NullFormatter())


def named_rows(axes: Any, names: Sequence[str], longest: int = _LONGEST_LABEL) -> None:
    """Label rows 0, 1, ... from the top down."""
    axes.set_yticks(range(len(names)), [label(name, longest) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")


def from_zero(axes: Any) -> None:
    top = axes.dataLim.y1
    axes.set_ylim(0, 1.12 * top if top > 0 else 1)


def error_bars(intervals: Sequence[Interval]) -> list[float]:
    return [(interval[1] - interval[0]) / 2 if interval else np.nan for interval in intervals]
