"""Yu, Wang and Liew, "Model-Aware Nodes in Heterogeneous Networks".

The paper's column holds its formulas as printed, and Table 2's numbers (model_aware_table_2.csv).
"""

import csv
from collections import defaultdict
from collections.abc import Iterator
from importlib.resources import files
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from testbed.reproduce.bench import Bench
from testbed.reproduce.coexistence_trial import EB, FW, MIX, CoexistenceTrial
from testbed.reproduce.comparison import Claim, Erratum, Figure, Item, PaperTable, Row
from testbed.reproduce.curves import plot_rows
from testbed.reproduce.model_aware_fair import proportional_fairness

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

BUSY, FREE = 0.3, 0.7  #: the example's TDMA node has 3 slots of 10

ONE_ALOHA_NODE = Erratum(
    "ALOHA count",
    "Where the model-aware node stays silent, Table 3's sum counts one q-ALOHA node's throughput. All of "
    "them deliver that much, so the term must be multiplied by their number.",
)
SWITCH = Erratum(
    "switching point",
    "The table for several model-aware nodes falls silent at q = 1/N, with those nodes counted in N. They "
    "never collide with each other and count as one: beside n q-ALOHA nodes the switch is at 1/(n+1).",
)
HEADING = Erratum(
    "heading",
    "The last strategy of Table 2 is headed YN. Its numbers are those of YYN.",
    cells=("Table 2: the last heading",),
)


def reproduce(bench: Bench) -> Iterator[Item]:
    yield from _q_aloha(bench)
    yield from _fw_aloha(bench)
    yield from _eb_aloha(bench)
    yield _jamming_strategies(bench)
    yield _stage_chains(bench)
    yield _tdma_and_aloha(bench)
    yield from proportional_fairness(bench)


def _q_aloha(bench: Bench) -> Iterator[Item]:
    probabilities = (0.05, 0.15, 0.25, 1 / 3, 0.5, 0.65, 0.8)
    series: defaultdict[int, list[Row]] = defaultdict(list)
    followed = []
    for n, q in product((1, 2, 3), probabilities):
        trial = CoexistenceTrial(bench, MIX, {"tdma.assigned": [], "aloha.q": q, "aloha.count": n})
        printed = n * q * (1 - q) ** (n - 1) if q >= 1 / (n + 1) else (1 - q) ** n
        series[n].append(trial.row(f"{n} q-ALOHA, q = {q:.3g}", printed))
        if q != 1 / (n + 1):  # where sending and silence tie
            followed.append((trial.measurement.group("aware").mean > 0) == (q < 1 / (n + 1)))
    tdma = [
        CoexistenceTrial(bench, MIX, {"aloha.q": 0, "aware.fairness": a}).row(f"TDMA, fairness {a}", 1)
        for a in (0, 1)
    ]
    yield PaperTable("Sum throughput beside TDMA, and beside q-ALOHA (5)", sum(series.values(), tdma))

    def draw(canvas: "Canvas") -> None:
        axes = canvas.subplots()
        for n, rows in series.items():
            plot_rows(axes, probabilities, rows, f"{n} q-ALOHA node{'s' * (n > 1)}")
        axes.set(xlabel="q", ylabel="sum throughput", ylim=(0, 1))
        axes.legend(loc="lower left")

    claim = Claim(
        "Among N nodes in all, the best response is to send if q is below 1/N, and to stay silent above",
        all(followed),
        f"the node that plays our optimum does so in {sum(followed)} of {len(followed)} runs",
    )
    yield Figure("q-aloha", "The optimum beside q-ALOHA", draw, claims=[claim])


def _fw_aloha(bench: Bench) -> Iterator[Item]:
    rows = []
    for w in (2, 4, 7):
        printed = {"fw-1": ((w - 1) / (w + 1), 2 / (w * (w + 1))), "fw-2": ((w - 2) / w, 4 / (w * (w + 1)))}
        values = {"fw.window": w, "aware.fairness": 0}
        rows.append(
            CoexistenceTrial(bench, FW, values).row(f"W = {w}, optimum", (w * w - w + 2) / (w * (w + 1)))
        )
        for strategy, (aware, fw) in printed.items():
            trial = CoexistenceTrial(bench, FW, values | {"aware.strategy": strategy})
            rows.append(trial.row(f"W = {w}, {strategy}, model-aware", aware, group="aware"))
            rows.append(trial.row(f"W = {w}, {strategy}, FW-ALOHA", fw, group="fw"))
    yield PaperTable("The two strategies beside FW-ALOHA (6) to (13)", rows)


def _eb_aloha(bench: Bench) -> Iterator[Item]:
    rows = []
    series: defaultdict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    best: defaultdict[int, float] = defaultdict(float)
    text = (files(__package__) / "model_aware_table_2.csv").read_text(encoding="utf-8")
    for line in csv.DictReader(text.splitlines()):
        strategy, w = line["strategy"], int(line["window"])
        trial = CoexistenceTrial(bench, EB, {"eb.window": w, "aware.strategy": f"eb-{strategy}"})
        for column, name in (("aware", "model-aware"), ("eb", "EB-ALOHA"), ("total", "sum")):
            group = None if column == "total" else column
            rows.append(trial.row(f"{strategy}, W = {w}, {name}", float(line[column]), group=group))
            series[name][strategy].append(rows[-1])
        best[w] = max(best[w], float(line["total"]))
    yield PaperTable("Table 2: five strategies beside EB-ALOHA", rows)
    yield HEADING
    yield PaperTable(
        "The best of Table 2 against the optimum over all policies",
        [CoexistenceTrial(bench, EB, {"eb.window": w}).row(f"W = {w}", total) for w, total in best.items()],
    )

    def draw(canvas: "Canvas") -> None:
        for axes, (name, strategies) in zip(canvas.subplots(1, 3), series.items(), strict=True):
            for strategy, curve in strategies.items():
                plot_rows(axes, list(best), curve, strategy)
            axes.set(xlabel="window W", title=name)
        canvas.axes[0].set_ylabel("throughput")
        canvas.axes[1].legend()

    claim = _best_strategies(list(best), series["sum"])
    yield Figure("eb-aloha", "Table 2: five strategies beside EB-ALOHA", draw, (10.0, 4.0), [claim])


def _best_strategies(windows: list[int], sums: dict[str, list[Row]]) -> Claim:
    """By theory, since the strategies lie closer together than a run can tell."""
    found = {}
    for place, w in enumerate(windows):
        totals = {strategy: rows[place].theory or 0.0 for strategy, rows in sums.items()}
        found[w] = {strategy for strategy, total in totals.items() if total > max(totals.values()) - 1e-9}
    return Claim(
        "NNN is best at W = 2, it ties with NYN and xxY at W = 3, and xxY is best from W = 4",
        found == {w: {"xxY"} for w in windows} | {2: {"NNN"}, 3: {"NNN", "NYN", "xxY"}},
        "by our theory, " + "; ".join(f"W = {w}: {', '.join(sorted(best))}" for w, best in found.items()),
    )


def _jamming_strategies(bench: Bench) -> PaperTable:
    w = 2
    rows = [
        CoexistenceTrial(bench, EB, {"eb.window": w, "aware.strategy": f"eb-{letters}"}).row(
            f"{letters}, W = {w}, sum", (4 * w - 1) / (4 * w + 1)
        )
        for letters in ("NNY", "YNY", "NYY", "YYY")
    ]
    return PaperTable("Table 1: the four strategies that end in Y are alike, (14) and (15)", rows)


def _stage_chains(bench: Bench) -> PaperTable:
    """The neighbour's throughput from each chain's printed stationary distribution, at a W past Table 2's."""
    w = 10
    windows = np.array([w, 2 * w, 4 * w])
    printed = {
        "NNN": np.array([w, w - 1, 2 * (w - 1) * (2 * w - 1)]) / (2 * w - 1) ** 2,
        "YNN": np.array([1, 1, 4 * w - 2]) / (4 * w),
        "NYN": np.array([w, w - 1, 4 * w * w - 4 * w]) / (4 * w * w - 2 * w - 1),
        "YYN": np.array([1, 1, 4 * w]) / (4 * w + 2),
    }
    rows = []
    for figure, (letters, probabilities) in enumerate(printed.items(), 2):
        successes = np.array([letter == "N" for letter in letters]) / windows
        value = float(probabilities @ successes / (probabilities @ (windows + 1) / 2))
        trial = CoexistenceTrial(bench, EB, {"eb.window": w, "aware.strategy": f"eb-{letters}"})
        rows.append(trial.row(f"Figure {figure}, {letters}, W = {w}, EB-ALOHA", value, group="eb"))
    return PaperTable("The chains of backoff stages in Figures 2 to 5, (16) to (32)", rows)


def _tdma_and_aloha(bench: Bench) -> PaperTable:
    rows = []
    for senders, n, q in (
        (1, 1, 0.2),
        (1, 1, 0.7),
        (1, 2, 0.2),
        (1, 2, 0.5),
        (3, 2, 0.1),
        (3, 1, 0.4),
        (3, 2, 0.5),
    ):
        trial = CoexistenceTrial(bench, MIX, {"aloha.q": q, "aloha.count": n, "aware.count": senders})
        quiet, each = (1 - q) ** n, q * (1 - q) ** (n - 1)
        silent = q >= 1 / (n + senders)
        label = f"{senders} model-aware, {n} q-ALOHA, q = {q}"
        rows += [
            trial.row(f"{label}: TDMA", BUSY * quiet, group="tdma"),
            trial.row(
                f"{label}: q-ALOHA", FREE * n * each if silent else 0, SWITCH.corrects_to(0), group="aloha"
            ),
            trial.row(
                f"{label}: model-aware",
                0 if silent else FREE * quiet,
                SWITCH.corrects_to(FREE * quiet),
                group="aware",
            ),
            trial.row(
                f"{label}: sum",
                BUSY * quiet + FREE * each if silent else quiet,
                ONE_ALOHA_NODE.corrects_to(BUSY * quiet + FREE * n * each)
                if q >= 1 / (n + 1)
                else SWITCH.corrects_to(quiet),
            ),
        ]
    return PaperTable("Table 3 and its sequel: beside TDMA (3 slots of 10) and q-ALOHA", rows)
