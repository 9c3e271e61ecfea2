"""Part 2 of Yu, Wang and Liew's "Model-Aware Nodes in Heterogeneous Networks": proportional fairness."""

from collections.abc import Iterator
from math import prod
from typing import TYPE_CHECKING

import numpy as np

from analysis.coexistence.setting import BackoffNeighbour
from analysis.coexistence.single_channel import backoff_throughputs, fair_sends
from testbed.reproduce.bench import Bench
from testbed.reproduce.coexistence_trial import EB, FW, MIX, CoexistenceTrial
from testbed.reproduce.comparison import Claim, Erratum, Figure, Gap, Item, PaperTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

LAST_STAGE = Erratum(
    "p(2,0)",
    "For b2 = 4W the paper gives p(2,0) = 1/(4W+1). The states of the last stage then sum to one half; the "
    "value is 2/(4W+1).",
)
DETERMINISTIC = Erratum(
    "deterministic only",
    "The paper's proportionally fair policies beside FW- and EB-ALOHA are the best of those that always act "
    "the same in a state. Randomising in some state gives a higher product of throughputs. `strategy: "
    "paper` plays the paper's policy, and the default plays the optimum.",
)
NOT_THE_FAIREST = Gap("fairest policy", "The paper searches the deterministic policies only.")


def proportional_fairness(bench: Bench) -> Iterator[Item]:
    yield _fair_beside_aloha(bench)
    yield from _fair_beside_backoff(bench)


def _fair_beside_aloha(bench: Bench) -> PaperTable:
    rows = []
    for busy, senders, n, q in (
        (0, 1, 1, 0.2),
        (0, 1, 3, 0.3),
        (3, 1, 1, 0.2),
        (3, 1, 2, 0.5),
        (3, 3, 2, 0.1),
    ):
        values = {"tdma.assigned": list(range(busy)), "aloha.q": q, "aloha.count": n, "aware.count": senders}
        trial = CoexistenceTrial(bench, MIX, values | {"aware.fairness": 1})
        share, nodes = busy / 10, n + senders
        label = f"TDMA {busy} of 10, {senders} model-aware, {n} q-ALOHA, q = {q}"
        if busy:
            rows.append(trial.row(f"{label}: TDMA", share * (1 - q) ** n, group="tdma"))
        rows += [
            trial.row(
                f"{label}: q-ALOHA", (1 - share) * n**2 * q * (1 - q) ** (n - 1) / nodes, group="aloha"
            ),
            trial.row(f"{label}: model-aware", (1 - share) * senders / nodes * (1 - q) ** n, group="aware"),
        ]
    return PaperTable("Proportional fairness beside q-ALOHA (35), and with TDMA (Tables 4 and 5)", rows)


def _fair_beside_backoff(bench: Bench) -> Iterator[Item]:
    rows = []
    fronts, claims = {}, []
    for node in (
        BackoffNeighbour(2),
        BackoffNeighbour(4),
        BackoffNeighbour(7),
        BackoffNeighbour(2, 2),
        BackoffNeighbour(4, 2),
    ):
        example, group = (EB, "eb") if node.max_stage else (FW, "fw")
        name = f"{group.upper()}-ALOHA"
        points = _deterministic_points(node)
        printed, mixed = backoff_throughputs(node, fair_sends(node)), _fairest_mixture(points)
        chosen, products = {}, {}
        for strategy in ("paper", "optimal"):
            values = {f"{group}.window": node.window, "aware.fairness": 1, "aware.strategy": strategy}
            trial = CoexistenceTrial(bench, example, values)
            for entry, (who, member) in enumerate((("model-aware", "aware"), (name, group))):
                correction = DETERMINISTIC.corrects_to(mixed[entry]) if strategy == "optimal" else None
                label = f"{name}, W = {node.window}, strategy {strategy}: {who}"
                rows.append(trial.row(label, float(printed[entry]), correction, member))
            chosen[strategy] = [row.measured.mean for row in rows[-2:] if row.measured]
            products[strategy] = prod(row.theory or 0.0 for row in rows[-2:])
        if node.window == 4:
            fronts[name] = points, chosen
            claims.append(
                Claim(
                    f"Beside {name}, the paper's policy gives the highest product of throughputs",
                    products["paper"] >= products["optimal"] - 1e-9,
                    f"at W = 4 it gives {products['paper']:.5f}, and the optimum {products['optimal']:.5f}",
                    [products["paper"], products["optimal"]],
                    NOT_THE_FAIREST,
                )
            )
    w = 4
    jamming = CoexistenceTrial(bench, EB, {"eb.window": w, "aware.strategy": "eb-xxY"})
    printed_value = (4 * w - 1) / (2 * (4 * w + 1))
    label = "EB-ALOHA, W = 4, b2 = 4W in (49): model-aware"
    rows.append(jamming.row(label, printed_value, LAST_STAGE.corrects_to(2 * printed_value), "aware"))
    yield PaperTable("Proportional fairness beside FW-ALOHA (41) and EB-ALOHA (49)", rows)

    def draw(canvas: "Canvas") -> None:
        for axes, (name, (points, chosen)) in zip(canvas.subplots(1, 2), fronts.items(), strict=True):
            axes.plot(*points.T, ".", color="#999999", markersize=4, label="deterministic policies")
            for strategy, (own, theirs) in chosen.items():
                line = axes.plot(own, theirs, "o", label=f"strategy {strategy}, measured")[0]
                xs = np.linspace(0.25, 0.9)
                axes.plot(xs, own * theirs / xs, linewidth=0.8, color=line.get_color())
            axes.set(xlabel="model-aware throughput", ylabel=f"{name} throughput", title=f"{name}, W = 4")
        canvas.axes[0].legend()

    yield Figure("fairness", "Randomising is fairer (curves of equal products)", draw, (9.0, 4.0), claims)


def _deterministic_points(node: BackoffNeighbour) -> np.ndarray:
    """Both throughputs of each policy in the paper's search, by its closed form."""
    own, theirs = backoff_throughputs(node, np.ix_(*(np.arange(window + 1) for window in node.windows)))
    return np.unique(np.column_stack([own.ravel(), theirs.ravel()]), axis=0)


def _fairest_mixture(points: np.ndarray) -> list[float]:
    """The highest product on any segment between two points. Along a segment it is a quadratic."""
    starts, steps = points[:, None], points[None] - points[:, None]
    slope, bend = (starts * steps[..., ::-1]).sum(-1), steps.prod(-1)
    along = np.clip(np.divide(-slope, 2 * bend, out=np.zeros_like(slope), where=bend < 0), 0, 1)
    peaks = (starts + along[..., None] * steps).reshape(-1, 2)
    return peaks[peaks.prod(1).argmax()].tolist()
