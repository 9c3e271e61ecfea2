"""Zhao and Dai's Figures 1, 2, 5a and 6a: throughput and fairness against the null actions L."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from analysis.numerics import Floats
from testbed.reproduce.bench import Bench
from testbed.reproduce.comparison import Claim, Figure, Item, PaperTable
from testbed.reproduce.curves import plot_rows
from testbed.reproduce.mtoa_trials import (
    NODES,
    SHORT_RUNS,
    WINDOW,
    BanditTrial,
    bandits,
    equation_17,
    run_slots,
    trial,
)
from testbed.theory.predict import predict_totals

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

COUNTS = (30, 40, 50, 70, 90, 99, 110, 150, 200, 300, 500, 1000, 3000, 10**4, 3 * 10**4, 10**5, 10**6)
BEST = COUNTS.index(NODES - 1)
NEAR_BEST = slice(COUNTS.index(50), COUNTS.index(1000) + 1)


@dataclass(frozen=True)
class NullActionCurve:
    """Theory over the paper's window at each of COUNTS, and runs at some of them."""

    name: str
    throughput: Floats
    jain: Floats
    trials: dict[int, BanditTrial]


def null_action_figures(bench: Bench) -> Iterator[Item]:
    yield from _local_rewards(bench)
    yield from _global_rewards(bench)


def _series(
    bench: Bench,
    name: str,
    mac: str,
    parameters: Mapping[str, Any],
    printed: Callable[[int], float | None] = lambda count: None,
    jain: float | None = None,
) -> NullActionCurve:
    scenario = bandits(bench, mac, WINDOW, **parameters)
    curve = [predict_totals(scenario.with_values({"bandit.null_actions": count})) for count in COUNTS]
    trials = {
        count: trial(
            bench, f"{name}, L = {count}", mac, {**parameters, "null_actions": count}, printed(count), jain
        )
        for count in bench.pick([30, 99, 300, 1000, 10**4], [50, 99, 1000])
    }
    rates, indices = np.array([(point["throughput"], point["jain"]) for point in curve]).T
    return NullActionCurve(name, rates, indices, trials)


def _table(title: str, family: Sequence[NullActionCurve]) -> PaperTable:
    rows = [row for series in family for each in series.trials.values() for row in each.rows]
    return PaperTable(title, rows, SHORT_RUNS)


def _figure(bench: Bench, name: str, title: str, family: Sequence[NullActionCurve], *claims: Claim) -> Figure:
    def draw(canvas: "Canvas") -> None:
        rates, long_run, short_run = panels = canvas.subplots(1, 3)
        for index, series in enumerate(family):
            rates.plot(COUNTS, series.throughput, label=series.name, color=f"C{index}")
            dots = {count: each.throughput.measured for count, each in series.trials.items()}
            rates.plot(list(dots), [dot and dot.mean for dot in dots.values()], "o", ms=3, color=f"C{index}")
            long_run.plot(COUNTS, series.jain)
            rows = {count: each.jain for count, each in series.trials.items() if each.jain}
            plot_rows(short_run, list(rows), list(rows.values()))
        quantities = (
            "throughput",
            "Jain's index over 10^7 slots",
            f"Jain's index over {run_slots(bench):,} slots",
        )
        for axes, quantity in zip(panels, quantities, strict=True):
            axes.set(xlabel="null actions L", ylabel=quantity, xscale="log", ylim=(-0.03, 1.03))
        canvas.legend(loc="outside right center", fontsize="small")

    return Figure(name, title, draw, (12.0, 3.8), claims)


def _rises(values: Any) -> bool:
    return bool((np.diff(values, axis=0) > -1e-12).all() and (values[-1] > values[0]).any())


def _monopoly(statement: str, family: Sequence[NullActionCurve], counts: slice) -> Claim:
    least = min(series.throughput[counts].min() for series in family)
    runs = [each.jain.measured for series in family for each in series.trials.values() if each.jain]
    fairest = max(run.mean for run in runs if run)
    holds = least > 0.999 and math.isclose(fairest, 1 / NODES)
    return Claim(
        statement, holds, f"throughput {least:.4f} or more; no run's Jain index is above {fairest:.4f}"
    )


def _best_at_n_minus_1(family: Sequence[NullActionCurve]) -> Claim:
    peaks = {COUNTS[int(np.argmax(each))] for series in family for each in (series.throughput, series.jain)}
    evidence = f"of {len(COUNTS)} values of L, the curves peak at {', '.join(map(str, sorted(peaks)))}"
    return Claim("Throughput and fairness both peak at L = n - 1", peaks == {NODES - 1}, evidence)


def _local_rewards(bench: Bench) -> Iterator[Item]:
    def series(rate: float, threshold: float, **paper: Any) -> NullActionCurve:
        parameters = {"learning_rate": rate, "threshold": threshold}
        return _series(bench, f"rate {rate}, threshold {threshold}", "mtoa-l", parameters, **paper)

    no_reset = [series(rate, 0, jain=1 / NODES) for rate in bench.pick((0.5, 0.9), (0.9,))]
    # Each has a higher learning rate or threshold than the one before.
    thresholded = [series(0.8, 0.005), series(0.9, 0.005), series(0.9, 0.05), series(0.9, 0.1)]
    no_capture = series(0.9, 1, printed=equation_17)
    yield _table(
        "Figures 1 and 5a: mtoa-l against its null actions (n = 100)", [*no_reset, *thresholded, no_capture]
    )

    statement = "With threshold 0, throughput nears 1 at a large L, and Jain's index is 1/n"
    title = "Figure 1a: mtoa-l without a threshold"
    yield _figure(bench, "no-threshold", title, no_reset, _monopoly(statement, no_reset, slice(-1, None)))

    at = COUNTS.index(3000)
    trades_off = all(_rises(each.throughput) and _rises(-each.jain[BEST:]) for each in thresholded)
    yield _figure(
        bench,
        "thresholds",
        "Figure 1b: mtoa-l with a threshold",
        [*thresholded, no_capture],
        Claim(
            "With a threshold between 0 and 1, a larger L gives more throughput and less fairness",
            trades_off,
            f"from L = 99 to 10^6, {thresholded[2].name} goes from {thresholded[2].throughput[BEST]:.3f} to "
            f"{thresholded[2].throughput[-1]:.3f}, and its Jain index falls to {thresholded[2].jain[-1]:.3f}",
        ),
        Claim(
            "A higher threshold or learning rate is fairer",
            _rises(np.array([each.jain for each in (*no_reset, *thresholded)])),
            "Jain's index at L = 3000, in the legend's order: "
            + ", ".join(f"{each.jain[at]:.3f}" for each in thresholded),
        ),
        Claim(
            "At threshold 1 the throughput can fall sharply",
            no_capture.throughput[at] < min(each.throughput[at] for each in thresholded) / 2,
            f"{no_capture.throughput[at]:.3f} at L = 3000, "
            f"against {thresholded[-1].throughput[at]:.3f} at threshold 0.1",
        ),
    )

    rate, jain = no_capture.throughput[BEST], no_capture.jain[BEST]
    peak = Claim(
        "There the throughput is about 1/e, and Jain's index is close to 1",
        math.isclose(rate, 1 / math.e, rel_tol=1 / NODES) and jain > 0.99,
        f"{rate:.4f} and {jain:.5f}",
    )
    title = "Figure 5a: mtoa-l without capture states"
    yield _figure(bench, "null-actions", title, [no_capture], _best_at_n_minus_1([no_capture]), peak)


def _global_rewards(bench: Bench) -> Iterator[Item]:
    def never(rate: float) -> NullActionCurve:
        parameters = {"learning_rate": rate, "reset_window": "never"}
        return _series(bench, f"rate {rate}, no reset", "mtoa-g", parameters, lambda count: 1.0, 1 / NODES)

    def resets(window: int) -> NullActionCurve:
        parameters = {"reset_window": window}
        return _series(
            bench, f"M = {window}", "mtoa-g", parameters, lambda count: equation_17(count, 0, window)
        )

    no_reset = [never(rate) for rate in bench.pick((0.5, 0.9), (0.9,))]
    windows = [resets(window) for window in (10, 100, 1000, 10_000)]
    yield _table("Figures 2 and 6a: mtoa-g against its null actions (n = 100)", [*no_reset, *windows])

    statement = "Without a reset, throughput is 1 and fairness is poor, whatever L and the learning rate"
    title = "Figure 2a: mtoa-g with a window that never resets"
    yield _figure(bench, "no-reset", title, no_reset, _monopoly(statement, no_reset, slice(None)))

    rates, indices = np.array([(each.throughput, each.jain) for each in windows]).swapaxes(0, 1)
    rate_ranges, jain_range = np.ptp(rates[:, NEAR_BEST], axis=1), np.ptp(indices[:, NEAR_BEST], axis=1).max()
    yield _figure(
        bench,
        "reset-windows",
        "Figures 2b and 6a: mtoa-g with a reset window",
        windows,
        Claim(
            "A smaller window is fairer, and gives less throughput",
            _rises(rates) and _rises(-indices[:, NEAR_BEST]),
            f"at L = 99, from M = 10 to 10,000, throughput goes from {rates[0, BEST]:.3f} "
            f"to {rates[-1, BEST]:.4f} and Jain's index "
            f"from {indices[0, BEST]:.4f} to {indices[-1, BEST]:.3f}",
        ),
        Claim(
            "L hardly moves fairness, but it moves throughput, most at a small window",
            _rises(-rate_ranges) and jain_range < rate_ranges[0] / 100,
            f"from L = 50 to 1000 Jain's index moves by {jain_range:.1g} at most, and throughput by "
            f"{rate_ranges[0]:.2f} at M = 10",
        ),
        _best_at_n_minus_1(windows),
    )
