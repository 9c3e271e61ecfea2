"""Transmissions and deliveries: slot by slot, and over the whole run."""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap

from testbed.reporting import drawing
from testbed.reporting.content import Chart, counted
from testbed.reporting.digest import Digest, Sends
from testbed.reporting.drawing import BAD, FAINT, GOOD
from testbed.reporting.view import RunView, merged_bins

NAMED_ROWS = 30
_MOST_VECTOR_MARKS = 400
_MAP_ROWS, _MAP_COLUMNS = 250, 250
_OUTCOME_COLOURS = ListedColormap([FAINT, GOOD, BAD])


def _rows(view: RunView, parts: list[Sends]) -> tuple[list[str], list[Any]]:
    """The names of the rows, none if they are too many, and each transmission's row."""
    nodes = len(view.names)
    keys = [sends.channel.astype(np.int64) * nodes + sends.node for sends in parts]
    used = np.unique(np.concatenate(keys))
    silent = np.setdiff1d(np.arange(nodes), used % nodes)
    if len(used) + len(silent) > NAMED_ROWS:
        return [], [sends.node for sends in parts]
    shown = np.union1d(used, silent)
    names = [
        view.names[key % nodes]
        + (f" on {view.channels[key // nodes]}" if len(view.channels) > 1 and key in used else "")
        for key in shown.tolist()
    ]
    return names, [np.searchsorted(shown, key) for key in keys]


def slots(view: RunView, digest: Digest) -> Chart:
    windows = digest.windows
    parts = [window.sends for window in windows]
    names, rows = _rows(view, parts)
    levels = 1 + max(int(sends.level.max(initial=0)) for sends in parts)
    heights = [0.2 * len(view.channels), max(0.24 * len(names), 0.4) if names else 2.8]
    figure, grid = drawing.wide(
        sum(heights) + 1.05, 2, len(windows), sharex="col", sharey="row", height_ratios=heights, squeeze=False
    )
    figure.get_layout_engine().set(wspace=0.05)  # type: ignore[union-attr, call-arg]
    for (heard, axes), window, sends, row in zip(grid.T, windows, parts, rows, strict=True):
        heard.pcolormesh(
            np.arange(window.start, window.stop + 1) - 0.5, np.arange(len(view.channels) + 1) - 0.5,
            window.outcomes, cmap=_OUTCOME_COLOURS, vmin=0, vmax=2, edgecolor="white", linewidth=0.6,
            rasterized=window.outcomes.size > _MOST_VECTOR_MARKS,
        )  # fmt: skip
        heard.spines[:].set_visible(False)
        heard.grid(False)
        heard.tick_params(length=0)
        _draw_sends(axes, sends, row, levels if names else None)
        drawing.slot_axis(axes, window.stop - 0.5, window.start - 0.5, ticks=4)
        axes.grid(False, axis="x")
    many = len(view.channels) > 1
    drawing.named_rows(grid[0, 0], [f"AP on {name}" if many else "AP" for name in view.channels])
    if names:
        drawing.named_rows(grid[1, 0], names)
        for axes in grid[1]:
            axes.tick_params(axis="y", length=0)
            axes.grid(True, axis="y")
    else:
        _numbered_rows(grid[1, 0], len(view.names))
    grid[0, 0].fill([], [], color=GOOD, label="delivered")
    grid[0, 0].fill([], [], color=BAD, label="lost, or heard as a collision")
    grid[0, 0].fill([], [], color=FAINT, label="heard as idle")
    drawing.legend(figure)
    length = windows[0].stop
    caption = (
        (f"The first and the last {length} slots" if len(windows) > 1 else "Every slot")
        + f"{view.in_first_replica}. A mark is a transmission,"
        + " and the top strip is what the access point (AP) announced."
        + (" Taller marks are higher power levels." if levels > 1 and names else "")
    )
    return Chart("raster", "Transmissions and deliveries", caption, figure)


def _draw_sends(axes: Any, sends: Sends, row: Any, levels: int | None) -> None:
    """Bars in named rows; dots where `levels` is None."""
    for delivered, colour in ((False, BAD), (True, GOOD)):
        chosen = sends.delivered == delivered
        slot, centre = sends.slot[chosen], row[chosen]
        dense = len(slot) > _MOST_VECTOR_MARKS
        if levels is None:
            axes.plot(slot, centre, "s", color=colour, markersize=3, markeredgewidth=0, rasterized=dense)
            continue
        top = centre + 0.38 - 0.76 * (sends.level[chosen] + 1.0) / levels
        xs = slot[:, None] + [-0.42, 0.42, 0.42, -0.42]
        ys = np.column_stack([top, top, centre + 0.38, centre + 0.38])
        bars = PolyCollection(list(np.dstack([xs, ys])), facecolors=colour, linewidths=0, rasterized=dense)
        axes.add_collection(bars)


def _numbered_rows(axes: Any, nodes: int) -> None:
    axes.set(ylim=(1.02 * nodes - 0.5, -0.02 * nodes - 0.5), ylabel="node number")
    drawing.whole_numbers(axes.yaxis)


def whole_run(view: RunView) -> Chart:
    """From the timeline, so that it needs no record."""
    timeline, nodes = view.timeline, len(view.names)
    bins = timeline.slots.shape[1]
    columns = int(np.clip(timeline.delivered[0].sum() / min(nodes, _MAP_ROWS) / 8, 25, _MAP_COLUMNS))
    firsts = merged_bins(bins, -(-bins // columns))
    tops = np.arange(0, nodes, -(-nodes // _MAP_ROWS))
    counts = np.add.reduceat(np.add.reduceat(timeline.delivered[0], firsts), tops, axis=1)
    sizes = np.outer(np.add.reduceat(timeline.slots[0], firsts), np.diff([*tops, nodes]))
    rates = counts / np.maximum(sizes, 1)
    named = nodes <= NAMED_ROWS
    figure, axes = drawing.wide(max(1.9, 0.8 + 0.2 * nodes) if named else 3.4)
    mesh = axes.pcolormesh(
        timeline.edges[[*firsts, -1]], np.append(tops, nodes) - 0.5, rates.T,
        cmap="Blues", vmin=0, vmax=rates.max() or 1, rasterized=True,
    )  # fmt: skip
    figure.colorbar(mesh, label="throughput", pad=0.015).outline.set_visible(False)  # type: ignore[operator]
    if named:
        drawing.named_rows(axes, view.names)
    else:
        _numbered_rows(axes, nodes)
    axes.grid(False)
    drawing.slot_axis(axes, view.slots)
    caption = (
        f"Each node's {view.unit}{view.in_first_replica}."
        " Speckle is random variation; a long dark streak is a node that kept the channel."
        + (f" A row averages {counted(int(tops[1]), 'node')}." if len(tops) < nodes else "")
    )
    return Chart("activity", "Deliveries over the whole run", caption, figure)
