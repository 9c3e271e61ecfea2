"""Altman, Barman, Benslimane and El Azouzi, "Slotted Aloha with priorities and random power": the tables.

power_aloha_tables.csv holds Tables I and III as printed.
"""

import csv
from collections.abc import Iterator
from decimal import Decimal
from importlib.resources import files

from testbed.reproduce.bench import Bench
from testbed.reproduce.comparison import Correction, Erratum, Gap, Item, Measured, PaperTable, Row
from testbed.reproduce.power_aloha_appendix import FAULTY_SCHEMES, tagged_node
from testbed.reproduce.power_aloha_curves import Q_RETRY, Q_STEP, SCHEMES, measure, network
from testbed.reproduce.power_aloha_figures import team_figures
from testbed.reproduce.power_aloha_game import game_figures
from testbed.reproduce.power_aloha_slips import (
    best_q_retry,
    first_term_only,
    no_captures_among_new,
    team_chain,
)
from testbed.theory.optimize import optimize
from testbed.theory.predict import predict

FIRST_TERM = Erratum(
    "first term only",
    "The backlogged delay (7) subtracts from the throughput the new packets that leave at once. For scheme "
    "2, and for scheme 1 with one level, Table I subtracts only the first term of that sum, pi_0 Q_a(1, 0), "
    "so its delays are too short. With that slip the paper's chain gives them within 0.08%.",
)
NEW_CAPTURES = Erratum(
    "captures among new packets",
    "For scheme 1, Table I's q_retry minimises a delay (7) that does not subtract the captures among two or "
    "more new packets in a slot with no retry. With that slip the paper's chain gives its throughputs within "
    "0.0005.",
)
GAME_SHARES = Erratum(
    "game shares",
    "Under schemes 2 and 3, the paper's chain of the game (Appendix VII and equation 10) credits a node that "
    "retries beside j others with every capture among the j + 1, where its share is one in j + 1. So the "
    "nodes of Table III together deliver more than one packet a slot. That chain as printed gives their "
    "values, and without the fault it gives the corrections. The two cells of scheme 2 for N = 5 and "
    "m = 5 are also swapped.",
)
SWAPPED = {("retry-high", 5, 5, 0.4): 0.9, ("retry-high", 5, 5, 0.9): 0.4}  #: the arrival that a cell is for
RANDOM_DELAYS = Gap(
    "scheme 1's delays",
    "With 5 and 7 levels, Table I's delays for scheme 1 are shorter than ours. Our simulation and the "
    "paper's own equations give ours, but we know of no slip that gives the printed values.",
)
LEAST_Q = Erratum(
    "least q_retry",
    "The text allows q_retry down to 0.0001, but Table I's highest throughputs at arrival 0.9 are those of "
    "q_retry 0.001. They are reproduced with that bound.",
    ("Table I: same, arrival 0.9, most throughput",),
)
EQUILIBRIA = Erratum(
    "Table II's equilibria",
    "For plain ALOHA at q_retry 0.5 the table repeats the equilibria of 0.1. For scheme 2 the paper's "
    "departure rate lets a retry pass only if no new packet is sent, although retries are the stronger; "
    "that accounts for entries such as 1.449 and 10.46. Those cells are left out of the comparison.",
    ("Table II: the equilibria of same at q_retry 0.5", "Table II: the equilibria of retry-high"),
)

#: Table II by q_retry and in the order of SCHEMES: the mean backlog, then the equilibria
TABLE_2 = {
    0.1: ["56.8 1.51 25.47 56.88", "0.71 0.67", "1.04", "1.09 1.00"],
    0.5: ["60.0", "0.28 0.136 28.85 56.83", "0.28", "0.287"],
    0.9: ["60.0 0.16 1.72 60.0", "59.98 0.07 12.43 59.98", "59.98", "57.58 0.11 26.70 56.99"],
}
THIRD_DIGIT = Erratum(
    "Table II's last digit",
    "For scheme 3 at q_retry 0.5, the printed backlog 0.287 is 0.285. The equilibrium printed below it, "
    "0.208, is as far from our 0.205 and is left out.",
)


def reproduce(bench: Bench) -> Iterator[Item]:
    text = (files(__package__) / "power_aloha_tables.csv").read_text(encoding="utf-8")
    lines = [line for line in csv.DictReader(text.splitlines()) if line["levels"] != "7" or not bench.quick]
    team, game = (
        [row for line in lines if line["table"] == t for row in _rows(bench, line)] for t in ("I", "III")
    )
    yield PaperTable(
        "Table I: the team optimum",
        team,
        f"Beside its rounding, a value may be off by what half a step of {Q_STEP} in q_retry changes.",
    )
    yield LEAST_Q
    yield _table_2(bench)
    yield EQUILIBRIA
    yield PaperTable(
        "Table III: one node at the Nash equilibrium",
        game,
        "The rows for plain ALOHA and for one level are left out: nearly all show a collapse, whose size "
        "depends only on how near to 1 the paper's q_retry came.",
    )
    yield from team_figures(bench)
    yield from game_figures(bench)


def _last_digit(printed: str) -> float:
    """A whole unit of it, because the paper truncates some numbers and rounds others."""
    return 10.0 ** int(Decimal(printed).as_tuple().exponent)


def _rows(bench: Bench, line: dict[str, str]) -> Iterator[Row]:
    nodes, game = int(line["nodes"]), line["table"] == "III"
    scenario = network(bench, line["scheme"], nodes, float(line["arrival"]), levels=int(line["levels"]))
    best = optimize(scenario, f"{Q_RETRY}={Q_STEP}:1", line["goal"], game=game)
    q_retry = best["best"][Q_RETRY]
    nearby = predict(scenario, {Q_RETRY: q_retry - Q_STEP / 2}) if Q_STEP < q_retry < 1 else best
    measurement = measure(bench, scenario, q_retry)
    aim = "" if game else ", most throughput" if line["goal"] == "throughput" else ", least delay"
    label = f"{line['scheme']}, N = {line['levels']}, m = {nodes}, arrival {line['arrival']}{aim}"
    for column, key in ("delay", "backlogged_delay"), ("throughput", "throughput"):
        scale = 1 / nodes if game and key == "throughput" else 1
        total = measurement[key]
        measured = Measured(total.mean * scale, total.standard_error * scale, total.samples)
        yield Row(
            f"{label}: {column}",
            paper=float(line[column]),
            theory=best[key] * scale,
            measured=measured,
            paper_tolerance=_last_digit(line[column]) + abs(nearby[key] - best[key]) * scale,
            correction=_corrected_share(line, column, key) if game else _corrected_slip(line, column, key),
            gap=RANDOM_DELAYS
            if (line["table"], line["scheme"], column) == ("I", "random", "delay")
            else None,
        )


def _corrected_slip(line: dict[str, str], column: str, key: str) -> Correction | None:
    """An erratum covers a cell only if its slip gives the printed value."""
    if line["scheme"] not in ("random", "retry-high"):
        return None
    setting = line["scheme"], int(line["nodes"]), int(line["levels"]), float(line["arrival"])
    printed, q_retry = float(line[column]), best_q_retry(*setting)
    if column == "delay":
        erratum, tolerance = FIRST_TERM, 8e-4 * printed
        slipped = team_chain(*setting, q_retry, first_term_only)
    else:
        erratum, tolerance = NEW_CAPTURES, 5e-4
        slipped = team_chain(*setting, best_q_retry(*setting, no_captures_among_new))
    if abs(slipped[key] - printed) > tolerance:
        return None
    return erratum.corrects_to(team_chain(*setting, q_retry)[key], 1e-4, binding=True)


def _corrected_share(line: dict[str, str], column: str, key: str) -> Correction | None:
    """The erratum covers a cell only if the paper's faulty chain gives the printed value."""
    if line["scheme"] not in FAULTY_SCHEMES:
        return None
    setting, arrival = (line["scheme"], int(line["nodes"]), int(line["levels"])), float(line["arrival"])
    faulty = tagged_node(*setting, SWAPPED.get((*setting, arrival), arrival), corrected=False)[key]
    if abs(faulty - float(line[column])) > _last_digit(line[column]):
        return None
    return GAME_SHARES.corrects_to(tagged_node(*setting, arrival, corrected=True)[key], binding=True)


def _table_2(bench: Bench) -> PaperTable:
    rows = []
    corrections = {"0.287": THIRD_DIGIT.corrects_to(0.285, 0.001)}
    for q_retry, cells in TABLE_2.items():
        for scheme, cell in zip(SCHEMES, cells, strict=True):
            scenario = network(bench, scheme, 60, 0.005, q_retry=q_retry)
            found = predict(scenario)
            backlog, *printed = cell.split()
            label = f"{scheme}, q_retry {q_retry}"
            measured = None if found["details"]["bistable"] else measure(bench, scenario, q_retry)["backlog"]
            rows.append(
                Row(
                    f"{label}: mean backlog",
                    float(backlog),
                    found["backlog"],
                    measured,
                    _last_digit(backlog),
                    correction=corrections.get(backlog),
                )
            )
            if printed:
                for text, ours in zip(printed, found["details"]["equilibria"], strict=True):
                    name = f"{label}: {'stable' if ours['stable'] else 'unstable'} equilibrium"
                    rows.append(Row(name, float(text), ours["backlog"], paper_tolerance=_last_digit(text)))
    note = "Bistable systems are not measured: a finite run need not reach their long-run backlog."
    return PaperTable("Table II: the backlog of 60 nodes at arrival 0.005", rows, note)
