import csv
from importlib.resources import files
from math import inf

import pytest

from testbed.reproduce import power_aloha, power_aloha_curves, power_aloha_game
from testbed.reproduce.bench import Bench
from testbed.reproduce.comparison import Figure, PaperTable, Row
from testbed.reproduce.known_gaps import load_pins, with_pins
from testbed.reproduce.power_aloha_appendix import FAULTY_SCHEMES, tagged_node
from testbed.reproduce.power_aloha_curves import (
    DELAY,
    Q_RETRY,
    THROUGHPUT,
    Curve,
    best_of,
    solve,
    trend,
    within,
)
from testbed.reproduce.power_aloha_slips import (
    best_q_retry,
    first_term_only,
    no_captures_among_new,
    team_chain,
)
from testbed.theory.optimize import optimize
from testbed.theory.predict import predict

pytestmark = pytest.mark.filterwarnings("error::testbed.scenario.notes.ScenarioNote")

BENCH = Bench(quick=True)
LINES = list(csv.DictReader((files("testbed.reproduce") / "power_aloha_tables.csv").read_text().splitlines()))


def line(*start):
    return next(each for each in LINES if tuple(each.values())[: len(start)] == start)


@pytest.mark.parametrize(
    ("start", "printed", "made_up"),
    [
        (("I", "same", "1"), "agrees", "differs"),
        (("I", "random", "5"), "not reproduced", "differs"),
        (("I", "retry-high", "5"), "erratum", "differs"),
        (("III", "retry-high", "7"), "erratum", "differs"),
    ],
)
def test_a_made_up_delay_is_no_erratum(start, printed, made_up):
    for change, verdict in ({}, printed), ({"delay": "9999"}, made_up):
        table = PaperTable(f"Table {start[0]}", [next(power_aloha._rows(BENCH, line(*start) | change))])
        (table,) = with_pins([table], load_pins("power-aloha", quick=True))
        assert table.rows[0].verdict == verdict


def cells_of_table_1(column, *schemes_and_levels):
    """Each cell's setting and printed value."""
    return [
        (
            (each["scheme"], int(each["nodes"]), int(each["levels"]), float(each["arrival"])),
            float(each[column]),
        )
        for each in LINES
        if each["table"] == "I" and f"{each['scheme']} {each['levels']}" in schemes_and_levels
    ]


def test_the_first_term_alone_gives_sixteen_printed_delays():
    cells = cells_of_table_1("delay", "random 1", "retry-high 1", "retry-high 5", "retry-high 7")
    assert len(cells) == 16
    for setting, printed in cells:
        slipped = team_chain(*setting, best_q_retry(*setting), first_term_only)
        assert slipped[DELAY] == pytest.approx(printed, rel=8e-4)


def test_a_search_without_captures_among_new_packets_gives_eight_printed_throughputs():
    cells = cells_of_table_1("throughput", "random 5", "random 7")
    assert len(cells) == 8
    for setting, printed in cells:
        slipped = team_chain(*setting, best_q_retry(*setting, no_captures_among_new))
        assert slipped[THROUGHPUT] == pytest.approx(printed, abs=5e-4)


@pytest.mark.parametrize(
    ("setting", "delay", "throughput"),
    [
        (("random", 4, 1, 0.4), 11.7851, 0.3972),
        (("random", 4, 5, 0.4), 5.0463, 0.7495),
        (("random", 10, 5, 0.9), 18.4369, 0.6716),
        (("retry-high", 4, 5, 0.4), 3.7126, 0.7916),
        (("retry-high", 10, 5, 0.9), 13.4168, 0.7945),
    ],
)
def test_without_a_slip_the_team_chain_gives_the_values_of_an_independent_implementation(
    setting, delay, throughput
):
    found = team_chain(*setting, best_q_retry(*setting))
    assert (found[DELAY], found[THROUGHPUT]) == pytest.approx((delay, throughput), abs=1e-4)


def test_a_theory_that_makes_the_papers_slip_differs():
    correction = power_aloha._corrected_slip(line("I", "retry-high", "5"), "delay", DELAY)
    assert Row("corrected", 3.6385, 3.7126, correction=correction).verdict == "erratum"
    assert Row("as wrong as the paper", 3.6385, 3.6385, correction=correction).verdict == "differs"


def test_each_mode_has_the_pins_of_the_cells_that_it_solves():
    for quick, levels in (True, ["random 5"]), (False, ["random 5", "random 7"]):
        pins = load_pins("power-aloha", quick)
        printed = [pin.values[0] for cell, pin in pins.items() if cell.startswith("Table I:")]
        assert printed == [value for _, value in cells_of_table_1("delay", *levels)]
        rises = pins["Figure 11: With 4 nodes, scheme 2's throughput rises with load"]
        assert len(rises.values) == len(power_aloha_curves.loads(Bench(quick)))


@pytest.mark.slow
def test_a_wrong_equilibrium_of_the_delay_game_fails_though_it_closes_a_gap(monkeypatch):
    def wrong(scenario, vary, objective, game):
        best = optimize(scenario, vary, objective, game=game)
        if objective == "backlogged-delay" and scenario.groups[0].parameters["scheme"] in FAULTY_SCHEMES:
            values = {Q_RETRY: best["best"][Q_RETRY] / 10}
            return predict(scenario, values) | {"best": values}
        return best

    monkeypatch.setattr(power_aloha_curves, "optimize", wrong)
    items = with_pins(power_aloha_game.game_figures(BENCH), load_pins("power-aloha", quick=True))
    failed = [item for item in items if isinstance(item, Figure) and item.verdict == "differs"]
    assert [figure.title[:9] for figure in failed] == ["Figure 13", "Figure 14", "Figure 15"]
    assert any(
        "now agrees" in problem for each in failed for claim in each.claims for problem in claim.problems
    )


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
    assert (rises.holds, rises.gap) == (False, power_aloha_game.GAME_CHAIN)
    assert game.claim("it falls", lambda curves: trend(THROUGHPUT, curves[2], -1)).gap is None


def test_claims_are_read_at_every_point_of_their_range():
    a, b = (
        Curve(name, name, points={x: {THROUGHPUT: y, DELAY: y} for x, y in enumerate(ys)})
        for name, ys in (("a", [1, 3, 4]), ("b", [2, 2, 1]))
    )
    assert best_of(THROUGHPUT, [a], [a, b]) == (False, "1 (a) and 2 (b) at arrival 0", [1, 2])
    assert best_of(THROUGHPUT, [a], [a, b], low=1).holds
    assert best_of(DELAY, [b], [a], low=1).holds
    assert [trend(THROUGHPUT, b, -1, low).holds for low in (0, 1, 2)] == [False, True, False]
    assert [within(THROUGHPUT, [a], 2, inf, low).holds for low in (0, 1)] == [False, True]
    assert [within(THROUGHPUT, [a], 0, most).holds for most in (3, 4)] == [False, True]
