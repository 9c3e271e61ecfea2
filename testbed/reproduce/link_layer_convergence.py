"""Tang, Heydaryan and Luo's Figures 3 to 5: how the users reach the equilibrium, and follow it."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from testbed.reproduce.bench import Bench
from testbed.reproduce.comparison import Claim, Figure, Gap, Item, Measured, PaperTable, Row
from testbed.reproduce.link_layer_trials import COLLISION, ENERGY_COST, utilities, utility_row
from testbed.theory.predict import estimate, predict

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

STAGE = 3000  #: slots between the changes of Example 5
BIN = 50  #: slots to a point of a curve
CLOSE = 0.1  #: our reading of "close to the equilibrium", as a fraction of p*
CONTROLLERS: dict[str, dict[str, Any]] = {
    "receiver": {},
    "own-ack": {"user.feedback": "own-ack"},
    "own-ack-two-step": {"user.feedback": "own-ack-two-step"},
    "receiver, blocks of 100": {"user.block": 100},
    "receiver, blocks of 100, steps 1/t^0.7": {"user.block": 100, "user.step": 1, "user.step_decay": 0.7},
}

UNEQUAL = Gap(
    "unequal shares",
    "A user that sends more sees less contention, so its own ACKs tell it to send more still. On the "
    "collision channel the users drift apart. The paper tries own ACKs on its fading channel only, and has "
    "no proof.",
)


def convergence_figures(bench: Bench) -> Iterator[Item]:
    yield from _convergence(bench)
    yield _shares(bench)
    yield from _tracking(bench)


def _close(statement: str, when: str, found: Sequence[float], designed: Sequence[float]) -> Claim:
    pairs = list(zip(found, designed, strict=True))
    listed = ", ".join(f"{p:.3f} for {p_star:.3f}" for p, p_star in pairs)
    holds = all(abs(p / p_star - 1) <= CLOSE for p, p_star in pairs)
    return Claim(statement, holds, f"over {when} the mean p is {listed}; we allow {CLOSE:.0%}")


def _convergence(bench: Bench) -> Iterator[Item]:
    details = predict(bench.scenario("adaptive-aloha"))["details"]
    rows, curves, p = [], {}, {}
    for name, values in CONTROLLERS.items():
        rows.append(
            utility_row(
                bench, f"{name}: utility", "adaptive-aloha", values, bench.pick(40_000, 20_000), 10_000
            )
        )
        measurement = bench.measure(bench.scenario("adaptive-aloha", values), STAGE, replicas=64)
        timeline = measurement.run.timeline
        curves[name] = _by_bin(timeline.edges, utilities(measurement, ENERGY_COST))
        p[name] = _by_bin(timeline.edges, timeline.attempts.mean(axis=2))
    yield PaperTable("Examples 3 and 4: each kind of feedback and of measurement (K = 8)", rows)

    def draw(canvas: "Canvas") -> None:
        left, right = canvas.subplots(1, 2)
        for axes, series, best, designed in (
            (left, curves, "best_utility", "utility"),
            (right, p, "best_p", "p"),
        ):
            for name, curve in series.items():
                axes.plot(np.arange(BIN / 2, STAGE, BIN), curve, label=name)
            axes.axhline(details[best], color="k", linestyle="--", linewidth=1, label="best")
            axes.axhline(
                details[designed], color="k", linestyle="-.", linewidth=1, label="designed equilibrium"
            )
        left.set(xlabel="slot", ylabel="utility, mean of 64 runs")
        right.set(xlabel="slot", ylabel="transmission probability")
        right.legend(fontsize="small")

    def convergence_slot(name: str) -> int:
        """The slot from which the mean p stays close."""
        return BIN * int(np.flatnonzero(abs(p[name] / details["p"] - 1) > CLOSE)[-1] + 1)

    early, late = slice(1000 // BIN, 1500 // BIN), slice(2500 // BIN, None)
    averaged, blocks = convergence_slot("receiver"), convergence_slot("receiver, blocks of 100")
    claims = [
        _close(
            "With the receiver's feedback, p is close to the equilibrium in about 1000 slots",
            "slots 1000 to 1500",
            [p["receiver"][early].mean()],
            [details["p"]],
        ),
        _close(
            "With own ACKs it reaches the same equilibrium",
            "slots 2500 to 3000",
            [p["own-ack"][late].mean()],
            [details["p"]],
        ),
        Claim(
            "At the same step, a moving average converges sooner than blocks",
            averaged < blocks,
            f"the mean p stays close from slot {averaged}, and with blocks of 100 not before slot {blocks}",
        ),
    ]
    yield Figure("convergence", "Figures 3 and 4: convergence of eight users", draw, (10.0, 4.2), claims)


def _by_bin(edges: Any, sums: Any) -> Any:
    """The mean per slot over each BIN slots, from `sums` by replica and bin of the timeline."""
    so_far = np.append(0, sums.mean(axis=0).cumsum())
    return np.diff(np.interp(np.arange(0, STAGE + 1, BIN), edges, so_far)) / BIN


def _shares(bench: Bench) -> Figure:
    slots, jain, shares = bench.pick(200_000, 30_000), {}, {}
    for name in ("receiver", "own-ack"):
        scenario = bench.scenario("adaptive-aloha", COLLISION | {"user.count": 15} | CONTROLLERS[name])
        measurement = bench.measure(scenario, slots, replicas=8)
        jain[name] = measurement["jain"]
        shares[name] = np.sort(measurement.run.timeline.delivered.sum(axis=1)).mean(axis=0) / slots

    def draw(canvas: "Canvas") -> None:
        axes = canvas.subplots()
        for name, curve in shares.items():
            axes.plot(np.arange(1, 16), curve, "o-", markersize=3, label=name)
        axes.set(
            xlabel="user, from the least served", ylabel=f"throughput over {slots:,} slots", ylim=(0, None)
        )
        axes.legend()

    claim = Claim(
        "Own ACKs lead to the same equilibrium, at which all users send alike",
        jain["own-ack"].mean > 0.99 * jain["receiver"].mean,
        f"Jain's index is {jain['own-ack'].mean:.3f}, "
        f"and {jain['receiver'].mean:.3f} with the receiver's feedback",
        [jain["own-ack"], jain["receiver"]],
        UNEQUAL,
    )
    return Figure(
        "shares", "Section 4 on the collision channel: the shares of 15 users", draw, claims=[claim]
    )


def _stages(bench: Bench, slots: int, replicas: int) -> tuple[list[dict[str, Any]], Any, Any]:
    """Each stage's theory; the bins' middles; and an active user's mean p, by replica and bin."""
    changes = {"late.join": slots, "guest.join": slots, "guest.leave": 2 * slots}
    measurement = bench.measure(bench.scenario("adaptive-aloha-join-leave", changes), 3 * slots, replicas)
    stages, timeline = estimate(measurement.scenario)["details"]["parts"], measurement.run.timeline
    user_slots = np.cumsum([0] + [stage["users"] * slots for stage in stages])
    active = np.diff(np.interp(timeline.edges, slots * np.arange(4), user_slots))
    return stages, (timeline.edges[:-1] + timeline.edges[1:]) / 2, timeline.attempts.sum(axis=2) / active


def _tracking(bench: Bench) -> Iterator[Item]:
    stages, middles, p = _stages(bench, bench.pick(60_000, 15_000), 16)
    rows = []
    for stage in stages:
        settled = (middles > stage["start"] + 2 * STAGE) & (middles < stage["stop"] - 500)
        measured = Measured.of(p[:, settled].mean(axis=1).tolist())
        rows.append(
            Row(
                f"K = {stage['users']}: mean p",
                3.29 / (stage["users"] + 1.01),
                stage["p"],
                measured,
                1e-4,
                0.003,
            )
        )
    note = "The stages are longer than the paper's, and jitter may move the mean p by 0.003."
    yield PaperTable("Example 5: users join and leave", rows, note)
    stages, middles, p = _stages(bench, STAGE, 64)

    def draw(canvas: "Canvas") -> None:
        axes = canvas.subplots()
        axes.plot(middles, p.mean(axis=0), label="measured, mean of 64 runs")
        for key, style, label in ("best_p", "--", "best"), ("p", "-.", "designed equilibrium"):
            levels = [stage[key] for stage in stages]
            axes.stairs(levels, STAGE * np.arange(4), baseline=None, color="k", linestyle=style, label=label)
        axes.set(xlabel="slot", ylabel="an active user's transmission probability", ylim=(0, None))
        axes.legend()

    ends = [p[:, (middles > stage["stop"] - 500) & (middles < stage["stop"])].mean() for stage in stages]
    claim = _close(
        "The users track the designed equilibrium",
        "each stage's last 500 slots",
        ends,
        [stage["p"] for stage in stages],
    )
    yield Figure("tracking", "Figure 5: 8 users, then 15, then 10", draw, claims=[claim])
