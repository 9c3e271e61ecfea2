"""The power paper's curves: solving them, measuring along them, drawing them, and reading claims off them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from math import inf, nan
from typing import TYPE_CHECKING, Any, NamedTuple

from testbed.reproduce.bench import Bench, Measurement
from testbed.reproduce.comparison import Claim, Figure, Item, PaperTable, Row
from testbed.reproduce.curves import plot_measured
from testbed.scenario.model import Scenario
from testbed.theory.optimize import optimize

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

SAME, RANDOM, HIGH, LOW = SCHEMES = ("same", "random", "retry-high", "retry-low")
THROUGHPUT, DELAY, RETRY = "throughput", "backlogged_delay", "q_retry"
Q_RETRY = "aloha.q_retry"
Q_STEP = 0.001  #: how finely the paper is taken to have searched for q_retry
WIDE = (10.0, 3.8)
AXES: dict[str, dict[str, Any]] = {
    THROUGHPUT: {"ylabel": "throughput"},
    DELAY: {"ylabel": "backlogged delay (slots)", "yscale": "log"},
    RETRY: {"ylabel": "q_retry", "ylim": (-0.03, 1.03)},
}


def network(bench: Bench, scheme: str, count: int, arrival: float, **more: Any) -> Scenario:
    values = {"scheme": scheme, "count": count, "arrival": arrival, **more}
    if scheme == SAME:  # plain ALOHA has one power, whatever the other schemes of its table have
        values.pop("levels", None)
    return bench.scenario("power-aloha", {f"aloha.{key}": value for key, value in values.items()})


def measure(bench: Bench, scenario: Scenario, q_retry: float) -> Measurement:
    """A low `q_retry` makes the chain mix slowly, which needs a longer run."""
    slots = max(bench.pick(100_000, 8_000), round(150 / q_retry))
    return bench.measure(scenario.with_values({Q_RETRY: q_retry}), slots, warmup=slots // 8)


def loads(bench: Bench) -> list[float]:
    return bench.pick([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9], [0.1, 0.4, 0.7, 0.9])


@dataclass
class Curve:
    """One scheme at its best `q_retry` for each value of `axis`. A collapse has an infinite delay."""

    label: str
    scheme: str
    axis: str = "arrival"
    points: dict[float, dict[str, float]] = field(default_factory=dict)
    rows: dict[tuple[float, str], Row] = field(default_factory=dict)  #: where it was also measured

    def between(self, low: float, high: float) -> list[float]:
        return [x for x in self.points if low <= x <= high]


def solve(
    bench: Bench,
    scheme: str,
    xs: Sequence[float],
    goal: Mapping[str, Any],
    detail: str = "",
    axis: str = "arrival",
    **fixed: Any,
) -> Curve:
    """The paper solves its chains and simulates nothing. A full reproduction measures a few points."""
    curve = Curve(f"{scheme}, {detail}" if detail else scheme, scheme, axis)
    for x in xs:
        values: dict[str, Any] = {"count": 4, **fixed, axis: x}
        scenario = network(bench, scheme, **values)
        best = optimize(scenario, f"{Q_RETRY}={Q_STEP}:1", **goal)
        q_retry = best["best"][Q_RETRY]
        curve.points[x] = {THROUGHPUT: best[THROUGHPUT], DELAY: best[DELAY] or inf, RETRY: q_retry}
        if x in xs[1::4] and not bench.quick:
            measurement = measure(bench, scenario, q_retry)
            for key in THROUGHPUT, DELAY:
                if best[key] is not None:
                    label = f"{curve.label}, {axis} {x}: {key.replace('_', ' ')}"
                    curve.rows[x, key] = Row(label, theory=best[key], measured=measurement[key])
    return curve


def present(
    name: str,
    title: str,
    layers: Sequence[Sequence[Curve]],
    claims: Sequence[Claim],
    keys: Sequence[str] = (THROUGHPUT, DELAY, RETRY),
) -> Iterator[Item]:
    """A table of what was measured, and a figure with a colour a scheme and a line style a layer."""
    curves = [curve for layer in layers for curve in layer]
    if measured := [row for curve in curves for (_, key), row in curve.rows.items() if key in keys]:
        yield PaperTable(title, measured)

    def draw(canvas: "Canvas") -> None:
        for axes, key in zip(canvas.subplots(1, len(keys), squeeze=False)[0], keys, strict=True):
            for layer, dashes in zip(layers, ("-", "--", ":"), strict=False):
                for curve in layer:
                    colour = f"C{SCHEMES.index(curve.scheme)}"
                    ys = [point[key] if point[key] < inf else nan for point in curve.points.values()]
                    axes.plot(list(curve.points), ys, dashes, color=colour, linewidth=1.4, label=curve.label)
                    if rows := {x: row for (x, of), row in curve.rows.items() if of == key}:
                        plot_measured(axes, list(rows), list(rows.values()), colour)
            axes.set(xlabel=curves[0].axis, **AXES[key])
        canvas.legend(*canvas.axes[0].get_legend_handles_labels(), loc="outside right center")

    yield Figure(name, title, draw, (4.0 + 2.6 * len(keys), 4.0), claims)


class Evidence(NamedTuple):
    holds: bool
    evidence: str
    values: Sequence[float] = ()  #: the numbers that decide


def best_of(
    key: str, ours: Sequence[Curve], others: Sequence[Curve], low: float = 0, high: float = inf
) -> Evidence:
    """Whether each of `ours` has more throughput, or less delay, than `others`, from `low` to `high`."""
    sign = -1 if key == DELAY else 1
    pairs = [(curve, other) for curve in ours for other in others if other is not curve]
    lead, curve, other, x = min(
        (
            (sign * (curve.points[x][key] - other.points[x][key]), curve, other, x)
            for curve, other in pairs
            for x in curve.between(low, high)
        ),
        key=lambda case: case[0],
    )
    ours_at, other_at = curve.points[x][key], other.points[x][key]
    evidence = f"{ours_at:.4g} ({curve.label}) and {other_at:.4g} ({other.label}) at {curve.axis} {x}"
    return Evidence(lead > 0, evidence, [ours_at, other_at])


def trend(key: str, curve: Curve, sign: int, low: float = 0, high: float = inf) -> Evidence:
    """Whether a value rises (`sign` 1) or falls (-1) at every step from `low` to `high`."""
    xs = curve.between(low, high)
    ys = [curve.points[x][key] for x in xs]
    holds = len(ys) > 1 and all(sign * (after - before) > 0 for before, after in pairwise(ys))
    values = ", ".join(f"{y:.3g}" for y in ys)
    return Evidence(holds, f"{values} ({curve.label}) from {curve.axis} {xs[0]} to {xs[-1]}", ys)


def within(
    key: str, curves: Sequence[Curve], least: float, most: float, low: float = 0, high: float = inf
) -> Evidence:
    """Whether a value stays from `least` to `most`, from `low` to `high`."""
    ys = [curve.points[x][key] for curve in curves for x in curve.between(low, high)]
    evidence = f"{AXES[key]['ylabel']} {min(ys):.3g} to {max(ys):.3g}"
    return Evidence(least <= min(ys) and max(ys) <= most, evidence, [min(ys), max(ys)])


def every(*findings: Evidence) -> Evidence:
    """The evidence is that of the parts that fail, or of all if none does."""
    failed = [finding for finding in findings if not finding.holds]
    shown = failed or findings
    values = [value for finding in shown for value in finding.values]
    return Evidence(not failed, "; ".join(finding.evidence for finding in shown), values)
