"""Tang, Heydaryan and Luo, "Distributed Multiple Access with A General Link Layer Channel"."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from testbed.reproduce.bench import Bench
from testbed.reproduce.comparison import Claim, Erratum, Figure, Gap, Item, PaperTable, Row
from testbed.reproduce.link_layer_convergence import convergence_figures
from testbed.reproduce.link_layer_trials import COLLISION, ENERGY_COST, utility_row
from testbed.theory.predict import estimate, predict

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Canvas

FADING = {"link": {"success": [1, 1, 1, 1, 0.7, 0.7]}, "user.energy_cost": ENERGY_COST}
USERS = np.arange(1, 31)
MANY_USERS, LONG_AVERAGE = 15, 30_000
JITTER_NOTE = "Theory is the equilibrium, as in the paper. A run also holds the controller's jitter."

SILENCE = Erratum(
    "silent for good",
    "With own-ACK feedback, a node whose probability reaches 0 sends nothing, hears nothing and never "
    "recovers. Ours keep probing with `p_min`.",
    cells=("Section 4, steps 1 and 2", "Examples 4 and 5"),
)
JITTER = Gap(
    "jitter",
    "Figures 1 and 2 compare equilibria, and simulate neither controller. With many users the measure barely "
    "changes with K, so at the averaging of the paper's later examples p jitters, and that costs more than "
    "the design gains. The baseline's update rule is ours.",
)


def reproduce(bench: Bench) -> Iterator[Item]:
    yield _constants(bench)
    yield from _collision(bench)
    yield from _fading(bench)
    yield from convergence_figures(bench)
    yield SILENCE


def _constants(bench: Bench) -> PaperTable:
    collision = predict(bench.scenario("adaptive-aloha", COLLISION))["details"]
    fading = predict(bench.scenario("adaptive-aloha"))["details"]
    rows = [
        Row(f"{name}: {key}", printed, details[key], paper_tolerance=tolerance)
        for name, details, values in (
            (
                "collision",
                collision,
                {"x_star": (1, 1e-6), "J": (0, 0), "gamma": (0, 1e-6), "b": (1.01, 1e-6)},
            ),
            ("fading", fading, {"x_star": (3.29, 5e-3), "J": (3, 0), "gamma": (3, 1e-6), "b": (1.01, 1e-6)}),
        )
        for key, (printed, tolerance) in values.items()
    ]
    share = fading["utility"] / fading["best_utility"]
    rows += [
        Row("collision, K = 8: p*", 1 / (8 + 1.01), collision["p"]),
        Row("fading, K = 8: p*", 0.365, fading["p"], paper_tolerance=5e-4),
        Row("fading, K = 8: share of the best utility", 0.9, share, paper_tolerance=5e-3),
    ]
    return PaperTable("The design constants of Examples 1 to 3", rows)


class ByUsers:
    """The paper's controller and its baseline on one link: equilibria at each of USERS, and runs at some."""

    def __init__(self, bench: Bench, link: dict[str, Any], rule: str) -> None:
        self.counts = bench.pick([1, 2, 3, 4, 5, 6, 8, 10, 12, MANY_USERS, 20, 30], [1, 4, 8, MANY_USERS, 30])
        self.rows: dict[str, list[Row]] = {}
        self.equilibria: dict[str, Any] = {}
        for example, values in ("adaptive-aloha", link), ("idle-aloha", link | {"user.rule": rule}):
            self.rows[example] = [
                utility_row(bench, f"{example}, K = {count}", example, values | {"user.count": count})
                for count in self.counts
            ]
            scenario = bench.scenario(example, values)
            details = [
                estimate(scenario.with_values({"user.count": int(count)}))["details"] for count in USERS
            ]
            self.equilibria[example] = np.array([each["utility"] for each in details])
        self.best = np.array([each["best_utility"] for each in details])

    def table(self, title: str, *more: Row) -> PaperTable:
        return PaperTable(title, [*self.rows["adaptive-aloha"], *more, *self.rows["idle-aloha"]], JITTER_NOTE)

    def run_beats_baseline(self, users: int, long_run: Row | None = None) -> Claim:
        """At the paper's averaging, or else in `long_run`, which has LONG_AVERAGE."""
        run = (long_run or self.rows["adaptive-aloha"][self.counts.index(users)]).measured
        assert run is not None
        baseline = self.equilibria["idle-aloha"][users - 1]
        averaging = LONG_AVERAGE if long_run else 300
        return Claim(
            f"A run of {users} users with averaging {averaging} is above the baseline too",
            run.exceeds(baseline),
            f"{run.mean:.4f} against the baseline's equilibrium, {baseline:.4f}",
            [run, baseline],
            None if long_run else JITTER,
        )

    def draw(self, axes: "Axes", quantity: str) -> None:
        for index, (example, rows) in enumerate(self.rows.items()):
            axes.plot(USERS, self.equilibria[example], color=f"C{index}", label=example)
            _dots(axes, self.counts, rows, color=f"C{index}")
        axes.plot(USERS, self.best, "k--", linewidth=1, label="best, if K were known")
        axes.set(xlabel="users K (lines: equilibria; dots: measured, with 95% intervals)", ylabel=quantity)


def _beats_baseline(equilibria: dict[str, Any]) -> Claim:
    """A lone user has nobody to contend with, so the claim is checked from two users on."""
    lead = equilibria["adaptive-aloha"] - equilibria["idle-aloha"]
    return Claim(
        "The designed equilibrium is above the baseline's",
        bool((lead[1:] > 0).all()),
        f"from 2 to {USERS[-1]} users it leads by {lead[1:].min():.4f} to {lead[1:].max():.4f}; "
        f"for a lone user the lead is {lead[0]:.4f}",
    )


def _dots(axes: "Axes", counts: Sequence[int], rows: Sequence[Row], **style: Any) -> None:
    runs = [row.measured for row in rows if row.measured]
    axes.errorbar(
        counts, [run.mean for run in runs], [run.margin(0.05) for run in runs], fmt="o", ms=3, **style
    )


def _collision(bench: Bench) -> Iterator[Item]:
    found = ByUsers(bench, COLLISION, "hajek")
    user_counts = bench.pick([MANY_USERS, 30], [MANY_USERS])
    long_runs = [
        utility_row(
            bench,
            f"adaptive-aloha, K = {count}, averaging {LONG_AVERAGE}",
            "adaptive-aloha",
            COLLISION | {"user.count": count, "user.averaging": LONG_AVERAGE},
            slots=bench.pick(1_000_000, 400_000),
            warmup=150_000,
        )
        for count in user_counts
    ]
    title = "Figure 1: throughput on the collision channel"
    yield found.table(title, *long_runs)

    def draw(canvas: "Canvas") -> None:
        whole, zoomed = canvas.subplots(1, 2)
        for axes in whole, zoomed:
            found.draw(axes, "throughput")
            _dots(axes, user_counts, long_runs, color="C2", label=f"adaptive-aloha, averaging {LONG_AVERAGE}")
        zoomed.set(xlim=(7, 31), ylim=(0.34, 0.4), xlabel="the same, from 7 users on")
        whole.legend()

    claims = [
        _beats_baseline(found.equilibria),
        found.run_beats_baseline(MANY_USERS),
        found.run_beats_baseline(MANY_USERS, long_runs[0]),
    ]
    yield Figure("collision", title, draw, (11.0, 4.2), claims)


def _fading(bench: Bench) -> Iterator[Item]:
    found = ByUsers(bench, FADING, "asymptotic")
    title = "Figure 2: utility on the fading channel"
    yield found.table(title)

    def draw(canvas: "Canvas") -> None:
        found.draw(axes := canvas.subplots(), "utility")
        axes.legend()

    share = found.equilibria["adaptive-aloha"] / found.best
    worst = int(np.argmin(share))
    close = Claim(
        "It is close to the best, except where K is near the 4 to 6 packets that the channel carries",
        4 <= USERS[worst] <= 6 and bool((share[USERS >= 12] > 0.95).all()),
        f"its share of the best is least at K = {USERS[worst]}, {share[worst]:.0%}, and at least "
        f"{share[USERS >= 12].min():.0%} from K = 12 on",
    )
    yield Figure(
        "fading", title, draw, claims=[_beats_baseline(found.equilibria), found.run_beats_baseline(30), close]
    )
