"""Zhao and Dai, "Throughput-Optimal Random Access": MTOA-L, MTOA-G, and throughput against fairness."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from testbed.reproduce.bench import Bench
from testbed.reproduce.comparison import Claim, Figure, Item, Measured, PaperTable, Row
from testbed.reproduce.mtoa_null_actions import null_action_figures
from testbed.reproduce.mtoa_tradeoffs import tradeoff_figures
from testbed.reproduce.mtoa_trials import FLOOR, NODES, WINDOW, bandits, start_up
from testbed.theory.optimize import optimize

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

HEADLINES = {("mtoa-l", 100): 0.915, ("mtoa-l", 1000): 0.747, ("mtoa-g", 100): 0.998, ("mtoa-g", 1000): 0.983}


def reproduce(bench: Bench) -> Iterator[Item]:
    yield from null_action_figures(bench)
    yield from tradeoff_figures(bench)
    yield from _headlines(bench)


def _headlines(bench: Bench) -> Iterator[Item]:
    rows, marks, rates = [], [], {}
    for (mac, nodes), printed in HEADLINES.items():
        scenario = bandits(bench, mac, WINDOW, count=nodes, null_actions=nodes - 1)
        best = optimize(
            scenario, "bandit.null_actions" if mac == "mtoa-l" else "bandit.reset_window", min_jain=FLOOR
        )
        scenario = scenario.with_values(best["best"])
        ((path, value),) = best["best"].items()
        label = f"{mac}, n = {nodes}, {path.removeprefix('bandit.')} {value}"
        slots = bench.pick(WINDOW * NODES, WINDOW * NODES // 16) // (16 * nodes)
        rates[mac, nodes] = measured = bench.measure(scenario, slots)["throughput"]
        null_actions = scenario.groups[0].parameters["null_actions"]
        rows.append(
            Row(
                f"{label}: throughput",
                printed,
                best["throughput"],
                measured,
                5e-4,
                start_up(nodes, null_actions, slots),
            )
        )
        marks.append(
            (f"{mac}, n = {nodes}", best["details"]["frontier"], best["jain"], printed, measured.mean)
        )
        if nodes == NODES and not bench.quick:
            jain = bench.measure(scenario, WINDOW, replicas=1)["jain"].mean
            # 1 - Jain is a variance, here estimated from one sample of each node.
            spread = Measured(jain, (1 - best["jain"]) * math.sqrt(2 / (nodes - 1)), nodes)
            rows.append(Row(f"{label}: Jain", FLOOR, best["jain"], spread, paper_tolerance=5e-4))
    yield PaperTable(f"The most throughput with Jain's index at least {FLOOR} over 10^7 slots", rows)

    def draw(canvas: "Canvas") -> None:
        axes = canvas.subplots()
        for label, frontier, jain, printed, mean in marks:
            (line,) = axes.plot(
                [p["jain"] for p in frontier], [p["throughput"] for p in frontier], label=label
            )
            axes.plot(jain, printed, "o", markersize=7, markerfacecolor="none", color=line.get_color())
            axes.plot(jain, mean, "o", markersize=3, color=line.get_color())
        axes.set(xlabel="Jain's index over 10^7 slots", ylabel="throughput", xlim=(0.95, 1), ylim=(0.6, 1.01))
        axes.legend(title="rings: the paper; dots: measured", title_fontsize="small")

    small, large = (rates["mtoa-g", nodes].mean - rates["mtoa-l", nodes].mean for nodes in (100, 1000))
    claim = Claim(
        "Global rewards give the better trade-off, and by more in a larger network",
        all(rates["mtoa-g", nodes].exceeds(rates["mtoa-l", nodes]) for nodes in (100, 1000))
        and large > small,
        f"measured, mtoa-g is ahead by {small:.3f} with 100 nodes and by {large:.3f} with 1000",
    )
    yield Figure(
        "best-trade", "Figure 7: the best trade of throughput against fairness", draw, claims=[claim]
    )
