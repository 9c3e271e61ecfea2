import csv
from importlib.resources import files
from math import inf

import pytest

from testbed.reproduce import power_aloha, power_aloha_game
from testbed.reproduce.bench import Bench
from testbed.reproduce.comparison import Row
from testbed.reproduce.power_aloha_appendix import FAULTY_SCHEMES, tagged_node
from testbed.reproduce.power_aloha_curves import DELAY, THROUGHPUT, Curve, best_of, solve, trend, within

pytestmark = pytest.mark.filterwarnings("error::testbed.scenario.notes.ScenarioNote")

BENCH = Bench(quick=True)
LINES = list(csv.DictReader((files("testbed.reproduce") / "power_aloha_tables.csv").read_text().splitlines()))


def line(*start):
    return next(each for each in LINES if tuple(each.values())[: len(start)] == start)


@pytest.mark.parametrize(
    ("start", "printed", "made_up"),
    [
        (("I", "same", "1"), "agrees", "differs"),
        (("I", "random", "7"), "not reproduced", "not reproduced"),
        (("III", "retry-high", "7"), "erratum", "differs"),
    ],
)
def test_a_made_up_delay_is_no_erratum(start, printed, made_up):
    rows = (next(power_aloha._rows(BENCH, line(*start) | change)) for change in ({}, {"delay": "9999"}))
    assert [row.verdict for row in rows] == [printed, made_up]


def test_the_papers_faulty_chain_gives_every_cell_of_table_3_for_schemes_2_and_3():
    lines = [each for each in LINES if each["table"] == "III" and each["scheme"] in FAULTY_SCHEMES]
    assert len(lines) == 16
    for each in lines:
        for column, key in ("delay", DELAY), ("throughput", THROUGHPUT):
            printed, correction = float(each[column]), power_aloha._corrected_share(each, column, key)
            assert Row("corrected", printed, correction.value, correction=correction).verdict == "erratum"
            assert Row("as wrong as the paper", printed, printed, correction=correction).verdict == "differs"


@pytest.mark.parametrize(
    ("scheme", "delay", "share"), [("retry-high", 3.80, 0.192), ("retry-low", 7.54, 0.181)]
)
def test_the_corrected_chain_gives_the_values_of_an_independent_implementation(scheme, delay, share):
    corrected = tagged_node(scheme, 4, 5, 0.4, corrected=True)
    assert corrected[DELAY] == pytest.approx(delay, abs=0.01)
    assert corrected[THROUGHPUT] == pytest.approx(share, abs=0.001)


def test_scheme_2_falls_to_the_value_found_by_hand_and_rises_only_in_the_papers_chain():
    """At arrival 1, three or four nodes retry in each slot, and one is captured with 0.72 or 0.64."""
    saturated = solve(BENCH, "retry-high", [1.0], {"game": True}).points[1.0]
    assert saturated[THROUGHPUT] == pytest.approx(0.64 / (0.64 + 1 - 0.72))
    game = power_aloha_game._equilibria(BENCH, "throughput", 4, 5)
    rises = game.claim("it rises", lambda curves: trend(THROUGHPUT, curves[2], 1))
    assert (rises.verdict, rises.gap) == ("not reproduced", power_aloha_game.GAME_CHAIN)
    assert game.claim("it falls", lambda curves: trend(THROUGHPUT, curves[2], -1)).verdict == "differs"


def test_claims_are_read_at_every_point_of_their_range():
    a, b = (
        Curve(name, name, points={x: {THROUGHPUT: y, DELAY: y} for x, y in enumerate(ys)})
        for name, ys in (("a", [1, 3, 4]), ("b", [2, 2, 1]))
    )
    assert best_of(THROUGHPUT, [a], [a, b]) == (False, "1 (a) and 2 (b) at arrival 0")
    assert best_of(THROUGHPUT, [a], [a, b], low=1).holds
    assert best_of(DELAY, [b], [a], low=1).holds
    assert [trend(THROUGHPUT, b, -1, low).holds for low in (0, 1, 2)] == [False, True, False]
    assert [within(THROUGHPUT, [a], 2, inf, low).holds for low in (0, 1)] == [False, True]
