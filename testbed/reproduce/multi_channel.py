"""Ye, Yu and Fu's supplement on multi-channel opportunistic access.

It prints no numbers. The paper's column holds its formulas as printed, at parameters that reach every row
of every table.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import TYPE_CHECKING, Any

from testbed.reproduce.bench import Bench
from testbed.reproduce.coexistence_trial import CoexistenceTrial
from testbed.reproduce.comparison import Claim, Correction, Erratum, Figure, Gap, Item, PaperTable, Row
from testbed.reproduce.curves import plot_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

EXAMPLE = "model-aware-three-channels"
FRAME = 5

DENOMINATOR = Erratum(
    "equation 50", "The middle term of (50) divides by W+2. It should be W+1, as in Table IV."
)
MISSING_SHARE = Erratum(
    "Table IV",
    "In the last row the node takes the q-ALOHA channel only while TDMA sends, so the first term needs the "
    "factor p that (54) has.",
)
STRAY_TERM = Erratum("equation 59", "The first line of (59) adds a mu where it should multiply by it.")
CONDITION = Erratum(
    "Table VII",
    "The last two conditions divide by W(W+1), and so choose the second policy where the third is better. "
    "They should divide by W+3, as (71) does.",
)
SWAPPED = Erratum(
    "sign of z",
    "The text of Sections B.1 and B.3 sends on the q-ALOHA channel when z < 0. It pays when z >= 0, which "
    "is what Tables V and VI assume.",
)
BEATEN = Erratum(
    "not optimal",
    "The paper chooses between the FW-ALOHA channel and another one by comparing whole policies. The gain "
    "from the FW-ALOHA channel falls with every slot since that node last sent, so it is better to choose "
    "afresh in each slot.",
)
NOT_THE_BEST = Gap("best policy", "Table II is the best of three whole policies, not of all.")


@dataclass(frozen=True)
class Case:
    """Each network that is present has its own channel. The properties are terms of the paper's formulas."""

    busy: int = 0  #: TDMA slots in a frame
    qs: tuple[float, ...] = ()
    w: int = 0
    mu: tuple[float, float, float] = (1, 1, 1)
    senders: int = 1

    @property
    def p(self) -> float:
        return self.busy / FRAME

    @property
    def quiet(self) -> float:
        return prod(1 - q for q in self.qs)

    @property
    def lone(self) -> float:
        return sum(self.quiet * q / (1 - q) for q in self.qs)

    @property
    def pairs(self) -> int:
        return self.w * (self.w + 1)

    @property
    def fw_shared(self) -> float:
        return (self.w**2 - self.w + 2) / self.pairs

    @property
    def fw_alone(self) -> float:
        return 2 / (self.w + 1)

    @property
    def fw_gain(self) -> float:
        return (self.w**2 - 3 * self.w + 2) / self.pairs

    @property
    def aloha_between(self) -> float:
        """The q-ALOHA channel's part of (48)."""
        return (6 * self.quiet + (self.w + 3) * (self.w - 2) * self.lone) / self.pairs

    def __str__(self) -> str:
        parts = [f"p = {self.p}", f"q = {' and '.join(map(str, self.qs))}", f"W = {self.w}"]
        present = [(part, mu) for part, mu, there in zip(parts, self.mu, self._present, strict=True) if there]
        words = [part + (f" (capacity {mu})" if mu != 1 else "") for part, mu in present]
        return ", ".join(words + [f"{self.senders} senders"] * (self.senders > 1))

    @property
    def _present(self) -> list[bool]:
        return [bool(self.busy), bool(self.qs), bool(self.w)]

    def trial(self, bench: Bench, strategy: str) -> CoexistenceTrial:
        """The bundled example, cut down to the networks that are present."""
        example = bench.scenario(EXAMPLE).to_dict()
        tdma, aloha, fw, aware = example["nodes"]
        nodes: list[dict[str, Any]] = [tdma | {"assigned": list(range(self.busy))}] * bool(self.busy)
        nodes += [aloha | {"name": f"aloha{index}", "q": q} for index, q in enumerate(self.qs)]
        nodes += [fw | {"window": self.w}] * bool(self.w)
        nodes.append(aware | {"count": self.senders, "strategy": strategy})
        channels = zip(example["channels"], self.mu, self._present, strict=True)
        kept = [channel | {"capacity": mu} for channel, mu, there in channels if there]
        return CoexistenceTrial(bench, EXAMPLE, {"channels": kept, "nodes": nodes})


Printed = tuple[str, Case, float] | tuple[str, Case, float, Correction]


def reproduce(bench: Bench) -> Iterator[Item]:
    def row(place: str, case: Case, printed: float, correction: Correction | None = None) -> Row:
        return case.trial(bench, "paper").row(f"{place}: {case}", printed, correction)

    yield PaperTable("One sender, playing the paper's policy", [row(*entry) for entry in _one_sender()])
    yield PaperTable(
        "Several senders, playing the paper's policy", [row(*entry) for entry in _several_senders()]
    )
    yield _three_policies(bench)
    yield _optimum(bench)
    yield from _curves(bench)


def _one_sender() -> Iterator[Printed]:
    yield "A.1", Case(2, mu=(2, 1, 1)), 2
    for case in Case(qs=(0.5, 0.4), mu=(1, 2, 1)), Case(qs=(0.1, 0.2), mu=(1, 2, 1)):
        yield "(5)", case, 2 * max(case.quiet, case.lone)
    yield "(15)", (c := Case(w=6, mu=(1, 1, 3))), 3 * c.fw_shared
    yield "Table I, row 1", (c := Case(2, (0.5, 0.4))), 1 + c.lone
    yield "Table I, row 2", (c := Case(2, (0.1, 0.2))), 1 + c.p * c.quiet + (1 - c.p) * c.lone
    yield "Table I, row 3", (c := Case(2, (0.1, 0.2), mu=(1, 3, 1))), c.p + 3 * c.quiet
    yield "(32), case 1", (c := Case(2, w=6)), 1 + c.p * c.fw_gain + c.fw_alone
    yield "(32), case 2", (c := Case(2, w=8, mu=(1, 1, 2))), c.p + 2 * c.fw_shared
    for row, (q, w) in enumerate(((0.6, 6), (0.4, 4), (0.2, 8)), 1):
        yield f"Table II, row {row}", Case(qs=(q,), w=w), _table_2(q, w)
    yield "Table III, row 1", (c := Case(0, (0.5, 0.4), 6, (1, 2, 3))), 2 * c.lone + 3 * c.fw_shared
    yield "Table III, row 2", (c := Case(0, (0.1, 0.2), 6, (1, 2, 3))), 2 * c.aloha_between + 3 * c.fw_shared
    yield "Table III, row 3", (c := Case(0, (0.1, 0.2), 6, (1, 3, 2))), 3 * c.quiet + 2 * c.fw_alone
    c = Case(2, (0.6,), 6)
    rest = c.p * c.fw_gain + c.lone
    yield "(50)", c, rest + (c.w + 3) / (c.w + 2), DENOMINATOR.corrects_to(rest + (c.w + 3) / (c.w + 1))
    yield "Table IV, row 1", c, rest + c.w * (c.w + 3) / c.pairs
    yield "Table IV, row 2", (c := Case(2, (0.4,), 6)), _table_4_row_2(c)
    c = Case(2, (0.1,), 6)
    rest = (1 - c.p) * c.lone + (c.w + 3) / (c.w + 1)
    yield "Table IV, row 3", c, c.quiet + rest, MISSING_SHARE.corrects_to(c.p * c.quiet + rest)


def _several_senders() -> Iterator[Printed]:
    mu = (1, 2, 3)
    for row, qs in enumerate(((0.5, 0.4), (0.1, 0.2)), 1):
        c = Case(2, qs, 6, mu, 3)
        table, text = (2 * c.lone, 2 * c.quiet) if row == 1 else (2 * c.quiet, 2 * c.lone)
        fw = 3 * c.fw_shared
        with_tdma, with_fw = replace(c, w=0, senders=2), replace(c, busy=0, senders=2)
        yield f"Table V, row {row}", with_tdma, 1 + table
        yield "B.1 as worded", with_tdma, 1 + text, SWAPPED.corrects_to(1 + table)
        yield f"Table VI, row {row}", with_fw, table + fw
        yield "B.3 as worded", with_fw, text + fw, SWAPPED.corrects_to(table + fw)
        yield f"Table VIII, row {row}", c, 1 + table + fw
    yield "(58)", (c := Case(2, (), 6, mu, 2)), 1 + 3 * c.fw_shared
    yield "Table VII, row 1", (c := Case(2, (0.6,), 6, senders=2)), c.lone + 1 + c.fw_shared
    yield "Table VII, row 2", (c := Case(2, (0.4,), 6, senders=2)), _policies(c)[0]
    yield "Table VII, row 3", (c := Case(2, (0.1,), 6, senders=2)), _policies(c)[1]
    yield "Table VII, row 4", (c := Case(1, (0.45,), 4, senders=2)), _policies(c)[2]
    yield "Table VII, row 5", (c := Case(1, (0.1,), 4, senders=2)), _policies(c)[1]
    c = Case(1, (0.4,), 4, senders=2)
    yield "Table VII, row 5", c, _policies(c)[1], CONDITION.corrects_to(_policies(c)[2])


def _table_2(q: float, w: int) -> float:
    if q > 0.5:
        return q + (w * w - w + 2) / (w * (w + 1))
    if q > 2 / (w + 3):
        return (w * w - w + 2 + q * w * w + q * w - 12 * q + 6) / (w * (w + 1))
    return 1 - q + 2 / (w + 1)


def _table_4_row_2(c: Case) -> float:
    return (c.w + 3) / (c.w + 1) + c.lone + c.p * (c.fw_gain + 6 * (c.quiet - c.lone) / c.pairs)


def _policies(c: Case) -> tuple[float, float, float]:
    """(59), (60) and the middle case of (62)."""
    full = 2 * (c.w**2 + 1) / c.pairs
    return (
        c.p * c.quiet + (1 - c.p) * c.lone + full,
        (c.w + 3) / (c.w + 1) + c.p * c.fw_gain + c.quiet,
        c.aloha_between + full,
    )


def _three_policies(bench: Bench) -> PaperTable:
    c = Case(2, (0.4,), 6, senders=2)
    trials = [c.trial(bench, f"policy-{number}") for number in (1, 2, 3)]
    rows = [*map(CoexistenceTrial.row, trials, ("first, (59)", "second, (60)", "third, (62)"), _policies(c))]
    first = _policies(c)[0]
    rows.append(trials[0].row("first, by the first line of (59)", first + 1, STRAY_TERM.corrects_to(first)))
    return PaperTable(f"The three access policies: {c}", rows)


def _slot_by_slot(c: Case) -> float:
    """The optimum without the solver: in each slot take the channels that add most, if they add anything."""
    tdma, aloha, fw = c.mu
    total = tdma * c.p + aloha * c.lone + fw * c.fw_alone
    for share, tdma_gain in ((c.p, 0), (1 - c.p, tdma if c.busy else 0)):
        for left in range(1, c.w + 1):
            gains = [tdma_gain, aloha * (c.quiet - c.lone) * bool(c.qs), fw * (1 - 2 / left)]
            best = sorted((gain for gain in gains if gain > 0), reverse=True)[: c.senders]
            total += share * 2 * left / c.pairs * sum(best)
    return total


def _optimum_row(bench: Bench, case: Case, printed: float | None) -> Row:
    return case.trial(bench, "optimal").row(str(case), printed, BEATEN.corrects_to(_slot_by_slot(case)))


def _optimum(bench: Bench) -> PaperTable:
    three = Case(2, (0.4,), 6)
    cases: Sequence[tuple[Case, float | None]] = [
        *((Case(0, (q,), w), _table_2(q, w)) for q, w in ((0.6, 6), (0.4, 4), (0.3, 6), (0.2, 8))),
        (c := Case(2, w=6), 1 + c.p * c.fw_gain + c.fw_alone),
        (c := Case(2, w=8, mu=(1, 1, 2)), c.p + 2 * c.fw_shared),
        (three, _table_4_row_2(three)),
        (replace(three, senders=2), _policies(three)[0]),
        (replace(three, senders=3), 1 + three.quiet + three.fw_shared),
        (Case(2, (0.2,), 6, (1, 2, 3)), None),
        (Case(2, (0.2,), 6, (1, 2, 3), 2), None),
    ]
    return PaperTable(
        "The paper's optimum against the optimum over all policies",
        [_optimum_row(bench, case, printed) for case, printed in cases],
        "The paper leaves three channels of unequal capacity open for one and two senders.",
    )


def _curves(bench: Bench) -> Iterator[Item]:
    probabilities, w = (0.05, 0.1, 0.15, 2 / 11, 0.25, 0.3, 0.4, 0.5, 0.6), 8
    cases = [Case(0, (round(q, 4),), w) for q in probabilities]
    papers = [
        case.trial(bench, "paper").row(f"paper's policy, {case}", _table_2(case.qs[0], w)) for case in cases
    ]
    optima = [replace(_optimum_row(bench, case, None), label=f"optimum, {case}") for case in cases]
    yield PaperTable("Table II over q, and the optimum", papers + optima)

    def draw(canvas: "Canvas") -> None:
        axes = canvas.subplots()
        plot_rows(axes, probabilities, papers, "the paper's policy (Table II)")
        plot_rows(axes, probabilities, optima, "the optimum")
        axes.set(xlabel="q", ylabel="sum throughput")
        axes.legend()

    gains = [(best.theory or 0.0) - (row.theory or 0.0) for best, row in zip(optima, papers, strict=True)]
    claim = Claim(
        "Table II gives the highest sum throughput at every q",
        max(gains) < 1e-9,
        f"the optimum is higher at {sum(gain >= 1e-9 for gain in gains)} of {len(gains)} values of q, "
        f"by up to {max(gains):.4f}",
        [sum(gain >= 1e-9 for gain in gains), max(gains)],
        NOT_THE_BEST,
    )
    title = f"One sender, a q-ALOHA channel and an FW-ALOHA channel (W = {w})"
    yield Figure("table-2", title, draw, claims=[claim])
