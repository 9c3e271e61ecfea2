"""One look for every figure. Figures are made without pyplot, so no window or global state is involved."""

import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from testbed.results.files import replacing

#: The palette of Okabe and Ito ("Color Universal Design"), which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#8C7A00", "#555555")
FORMATS = ("png", "svg", "pdf")


class NotebookFigure(Figure):
    """Jupyter shows a plain `Figure` only once pyplot has been set up."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (7.0, 3.6), **grid: Any
) -> tuple[Figure, Any]:
    """A figure and its axes, as from `subplots`."""
    figure = NotebookFigure(figsize=size, dpi=130, layout="constrained")
    axes = figure.subplots(rows, columns, **grid)
    for axis in figure.axes:
        axis.set_prop_cycle(color=COLOURS)
        axis.grid(alpha=0.25)
        axis.set_axisbelow(True)
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def literal(text: str) -> str:
    """A user's text as a label: no maths between dollar signs, and not hidden from the legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def save_figure(figure: Figure, stem: Path, formats: Iterable[str] = ("png",)) -> list[Path]:
    paths = [stem.with_name(f"{stem.name}.{suffix}") for suffix in formats]
    for path in paths:
        with replacing(path) as temporary:
            figure.savefig(temporary, format=path.suffix[1:])
    return paths
