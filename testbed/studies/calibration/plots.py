"""A calibration as one figure. Bars are 95% intervals."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from testbed.results.plotting import COLOURS, literal, new_figure, save_figure
from testbed.scenario.calibration import Calibration, Share


def save_plot(calibration: Calibration, stem: Path) -> Path:
    panels = [_errors, *([_capture] if calibration.capture else []), _equal]
    panels += [_levels] if calibration.levels else []
    rows, columns = (2, 2) if len(panels) == 4 else (1, len(panels))
    figure, _ = new_figure(rows, columns, (4.6 * columns, 3.4 * rows + 0.3))
    for panel, axis in zip(panels, figure.axes, strict=True):
        panel(axis, calibration)
    figure.suptitle(literal(f"{calibration.scenario} on the {calibration.radio.get('kind')} radio"))
    return save_figure(figure, stem)[0]


def _curve(axis: Any, x: Sequence[float], shares: Sequence[Share], **style: Any) -> None:
    y, ends = np.array([share.chance for share in shares]), np.array([share.interval for share in shares])
    axis.errorbar(x, y, np.abs(ends.T - y), marker="o", markersize=3.5, capsize=2, linewidth=1.2, **style)
    axis.set_ylim(-0.04, 1.04)


def _errors(axis: Any, calibration: Calibration) -> None:
    lost = {p.snr_db: Share(passed=p.sent - p.passed, sent=p.sent, slots=p.slots) for p in calibration.snr}
    seen = {snr_db: share for snr_db, share in lost.items() if share.passed}
    if seen:
        _curve(axis, list(seen), list(seen.values()), label="measured")
    if clean := {snr_db: share.interval[1] for snr_db, share in lost.items() if not share.passed}:
        axis.plot(list(clean), list(clean.values()), "v", color=COLOURS[-1], label="no errors: upper bound")
    axis.set(yscale="log", ylim=(0.1 / calibration.snr[0].sent, 1.5))
    axis.set(title="A lone packet", xlabel="Es/N0 (dB)", ylabel="packet error rate")
    axis.legend()


def _capture(axis: Any, calibration: Calibration) -> None:
    _curve(axis, [point.ratio_db for point in calibration.capture], calibration.capture)
    axis.set(title="Capture", xlabel="power ratio of two packets (dB)", ylabel="capture probability")


def _equal(axis: Any, calibration: Calibration) -> None:
    counts = [point.packets for point in calibration.equal]
    _curve(axis, counts, calibration.equal, label="a given one")
    _curve(axis, counts, [point.all_passed for point in calibration.equal], label="all", linestyle=":")
    virtual = calibration.virtual
    _curve(axis, range(1, len(virtual) + 1), virtual, label="virtual", linestyle="--")
    axis.set(title="Equal powers", xlabel="packets in the slot", ylabel="success probability")
    axis.xaxis.set_major_locator(MaxNLocator(integer=True))
    axis.legend(fontsize="small")


def _levels(axis: Any, calibration: Calibration) -> None:
    top = max(point.level for point in calibration.levels)
    for level in np.unique(np.linspace(0, top, len(COLOURS)).round().astype(int)):
        points = [point for point in calibration.levels if point.level == level]
        _curve(axis, [point.others + 1 for point in points], points, label=f"level {level}")
    axis.set_title(f"Among random levels, {calibration.level_step_db:g} dB apart")
    axis.set(xlabel="packets in the slot", ylabel="success probability")
    axis.xaxis.set_major_locator(MaxNLocator(integer=True))
    axis.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
