"""Zhao and Dai's Figures 4, 5b and 6b, and their footnote 3: throughput against fairness."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise, product
from typing import TYPE_CHECKING

import numpy as np

from analysis.batches import Strategy
from analysis.numerics import Floats
from testbed.reproduce.bench import Bench
from testbed.reproduce.comparison import Claim, Figure, Item, PaperTable
from testbed.reproduce.mtoa_trials import (
    FLOOR,
    NODES,
    SHORT_RUNS,
    WINDOW,
    BanditTrial,
    bandits,
    equation_17,
    run_slots,
    trial,
)
from testbed.theory.optimize import optimize

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Canvas

STATES = range(5)
FLOORS = (0.5, 0.9, FLOOR)  #: the Jain indices at which curves are compared
#: Figure 5b's learning rates and thresholds. At rate 1 every threshold below 1 plays alike.
LEARNERS = (*product((0.8, 0.9), (0.005, 0.05, 0.1)), (1, 0.05))
QS = np.geomspace(1e-10, 1e-2, 801)  #: the range of Figure 4a
WIDE = (10.0, 4.2)

Curves = Mapping[int, Floats]  #: by capture states: rows of Jain's index and throughput


def tradeoff_figures(bench: Bench) -> Iterator[Item]:
    single = {states: _curve(states, QS, [1], WINDOW) for states in STATES}
    batched = {states: _best_batches(states, WINDOW) for states in STATES}
    yield _without_batches(single)
    title = "Figure 4b: with batches, at the best q and M (n = 100)"
    yield Figure(
        "batches",
        title,
        lambda canvas: _draw_batched(canvas.subplots(), batched),
        claims=[_none_is_best(batched)],
    )
    yield from _learning_rates(bench, single)
    yield from _reset_windows(bench, batched)
    yield _exploration(bench)


def _curve(states: int, qs: Floats, batches: Sequence[int], window: int) -> Floats:
    family = [Strategy(NODES, (float(q),), states, batch) for q in qs for batch in batches]
    return np.array([(each.jain(window), each.throughput) for each in family])


def _best_batches(states: int, window: int) -> Floats:
    """The Pareto frontier over q and M. The paper's q goes down to 10^-10, far below any that gets on it."""
    batches = np.unique(np.geomspace(1, 1e6, 241).astype(int)).tolist()
    points = _curve(states, np.geomspace(1e-4, 1e-1, 31), batches, window)
    points = points[np.argsort(-points[:, 0])]
    return points[points[:, 1] >= np.maximum.accumulate(points[:, 1])]


def _most(curve: Floats, floor: float) -> float:
    """The most throughput with at least this fairness."""
    return float(curve[curve[:, 0] >= floor, 1].max())


def _at_the_floor(curves: Curves, digits: int) -> str:
    listed = ", ".join(f"{_most(curve, FLOOR):.{digits}f} with {states}" for states, curve in curves.items())
    return f"at a Jain index of {FLOOR} the most throughput is {listed}"


def _two_are_best(statement: str, curves: Curves) -> Claim:
    best = {max(curves, key=lambda states: _most(curves[states], floor)) for floor in FLOORS}
    return Claim(statement, best == {2}, _at_the_floor(curves, 3))


def _none_is_best(curves: Curves) -> Claim:
    pairs = list(pairwise(curves.values()))
    holds = all(_most(fewer, floor) > _most(more, floor) for fewer, more in pairs for floor in FLOORS)
    return Claim(
        "With batches, each capture state makes the trade-off worse", holds, _at_the_floor(curves, 4)
    )


def _draw(axes: "Axes", curves: Curves, window: str = "10^7") -> None:
    for states, curve in curves.items():
        axes.plot(*curve.T, color=f"C{states}", label=f"capture states: {states}")
    axes.set(xlabel=f"Jain's index over {window} slots", ylabel="throughput")
    axes.legend(fontsize="small", loc="lower left", bbox_to_anchor=(0.08, 0.06))


def _draw_batched(axes: "Axes", curves: Curves) -> None:
    _draw(axes, curves)
    axes.set(xlim=(0.9, 1), ylim=(0.98, 1.0005))


def _dots(axes: "Axes", trials: Sequence[BanditTrial], marker: str, states: int, label: str) -> None:
    pairs = [(each.jain.measured, each.throughput.measured) for each in trials if each.jain]
    dots = np.array([(jain.mean, rate.mean) for jain, rate in pairs if jain and rate]).reshape(-1, 2)
    axes.plot(*dots.T, marker, color=f"C{states}", markerfacecolor="none", label=label)


def _on_the_curves(statement: str, table: PaperTable) -> Claim:
    off = sum(bool(row.problems) for row in table.rows)
    return Claim(statement, off == 0, f"{len(table.rows) - off} of {len(table.rows)} measured values match")


def _without_batches(curves: Curves) -> Figure:
    limits = [curve[:, 1].max() for curve in curves.values()]
    theorem_1 = [(1 - 1 / NODES) ** (NODES - 1), 1 / (2 - 1 / NODES), 1, 1, 1]
    claims = [
        _two_are_best("Without batches, two capture states give the best trade-off", curves),
        Claim(
            "Throughput reaches about 1/e with no capture state, 1/2 with one, and 1 with more",
            np.allclose(limits, theorem_1, atol=1e-4),
            ", ".join(f"{limit:.4f}" for limit in limits),
        ),
    ]
    title = "Figure 4a: without batches (n = 100)"
    return Figure("capture-states", title, lambda canvas: _draw(canvas.subplots(), curves), claims=claims)


def _learning_rates(bench: Bench, curves: Curves) -> Iterator[Item]:
    slots, series = run_slots(bench), {}
    for rate, threshold in LEARNERS:
        # The paper's footnote 6, less a rounding margin for a ratio that is an integer
        states = 1 if rate == 1 else math.ceil(math.log(threshold, 1 - rate) - 1e-9)
        name = f"rate {rate}, threshold {threshold}"
        # More capture states make capture periods longer, so L must be lower for a run to hold many.
        most = bench.pick((8000, 1200, 400, 250), (1000, 400, 200, 150))[states - 1]
        trials = [
            trial(
                bench,
                f"{name}, L = {count}",
                "mtoa-l",
                {"learning_rate": rate, "threshold": threshold, "null_actions": count},
                equation_17(count, states),
            )
            for count in np.geomspace(most, 100, bench.pick(4, 1)).round().astype(int).tolist()
        ]
        series[name] = states, trials
    title = "Figure 5b: mtoa-l, by learning rate and threshold (n = 100)"
    rows = [row for _, trials in series.values() for each in trials for row in each.rows]
    yield (table := PaperTable(title, rows, SHORT_RUNS))
    capturing = {states: curve for states, curve in curves.items() if states}

    def draw(canvas: "Canvas") -> None:
        long_run, short_run = canvas.subplots(1, 2)
        _draw(long_run, capturing)
        for marker, (name, (states, trials)) in zip("osD^v<>", series.items(), strict=True):
            _dots(short_run, trials, marker, states, name)
        for states in capturing:
            short_run.plot(*_curve(states, QS, [1], slots).T, color=f"C{states}", linewidth=1)
        _draw(short_run, {}, f"{slots:,}")
        short_run.set(ylim=(0, 1.03))

    claims = [
        _on_the_curves("Each learning rate and threshold falls on the curve of its capture states", table),
        _two_are_best("The best trade-off comes from those that give two capture states", capturing),
    ]
    yield Figure("trade", title, draw, WIDE, claims)


def _reset_windows(bench: Bench, curves: Curves) -> Iterator[Item]:
    slots = run_slots(bench)
    trials = [
        trial(bench, f"M = {window}", "mtoa-g", {"reset_window": window}, equation_17(NODES - 1, 0, window))
        for window in bench.pick([10, 20, 50, 100, 200, 400], [5, 20, 50])
    ]
    title = "Figure 6b: mtoa-g at L = 99, beside the curves with capture states (n = 100)"
    yield (table := PaperTable(title, [row for each in trials for row in each.rows], SHORT_RUNS))

    def draw(canvas: "Canvas") -> None:
        long_run, short_run = canvas.subplots(1, 2)
        _draw_batched(long_run, curves)
        _dots(short_run, trials, "o", 0, "mtoa-g, measured")
        _draw(short_run, {states: _best_batches(states, slots) for states in STATES}, f"{slots:,}")
        short_run.set(xlim=(0.5, 1), ylim=(bench.pick(0.8, 0.6), 1.005))

    claims = [
        _on_the_curves("mtoa-g falls on the curve with no capture states", table),
        _none_is_best(curves),
    ]
    yield Figure("batch-trade", title, draw, WIDE, claims)


def _exploration(bench: Bench) -> Figure:
    """The paper gives no settings for the epsilon-greedy bandit, so these span its range."""
    slots, floor = bench.pick(100_000, 20_000), 0.9
    settings = bench.pick(
        list(product((0.9, 1), (0.001, 0.01, 0.1, 0.99), (300, 3000))),
        [(0.9, 0.01, 300), (0.9, 0.99, 300), (1, 0.01, 300), (1, 0.1, 300)],
    )
    runs = []
    for rate, exploration, count in settings:
        parameters = {
            "learning_rate": rate,
            "threshold": 0,
            "exploration": exploration,
            "null_actions": count,
        }
        runs.append(bench.measure(bandits(bench, "mtoa-l", slots, **parameters), slots, replicas=8))
    dots = np.array([(each["jain"].mean, each["throughput"].mean) for each in runs])
    baseline = max(
        (each["throughput"] for each in runs if each["jain"].mean >= floor), key=lambda rate: rate.mean
    )
    scenario = bandits(bench, "mtoa-l", slots)
    best = optimize(scenario, "bandit.null_actions", min_jain=floor)["best"]
    ours = bench.measure(scenario.with_values(best), slots, replicas=8)["throughput"]

    def draw(canvas: "Canvas") -> None:
        axes = canvas.subplots()
        for rate, marker in (0.9, "o"), (1, "s"):
            chosen = dots[[setting[0] == rate for setting in settings]]
            axes.plot(
                *chosen.T,
                marker,
                color="k",
                fillstyle="none",
                label=f"epsilon-greedy at rate {rate}, measured",
            )
        _draw(axes, {states: _curve(states, QS, [1], slots) for states in range(3)}, f"{slots:,}")

    claim = Claim(
        "At the same fairness, a threshold gives more throughput than exploration",
        ours.exceeds(baseline),
        f"for a Jain index of {floor}, {ours.mean:.3f} against {baseline.mean:.3f}, "
        f"the best of {len(runs)} settings",
    )
    return Figure(
        "exploration",
        "Footnote 3: the epsilon-greedy bandit, beside the curves of mtoa-l (n = 100)",
        draw,
        claims=[claim],
    )
