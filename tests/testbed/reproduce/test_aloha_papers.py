"""What the reproductions of the bandit and link-layer papers find."""

import importlib

import pytest
from matplotlib.figure import Figure as Canvas

from testbed.reproduce import link_layer, mtoa_tradeoffs
from testbed.reproduce.bench import Bench
from testbed.reproduce.comparison import Erratum, Figure, PaperTable
from testbed.reproduce.link_layer_trials import COLLISION, utility_row
from testbed.theory.predict import predict

#: Each paper's figures with results, its errata, and why claims of it are not reproduced
EXPECTED = {
    "mtoa": (["1a", "1b", "2a", "2b", "4a", "4b", "5a", "5b", "6a", "6b", "7"], set(), set()),
    "link_layer": (["1", "2", "3", "4", "5"], {"silent for good"}, {"jitter", "unequal shares"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPECTED)
def test_every_figure_is_drawn_and_every_difference_is_a_known_one(name):
    numbers, errata, gaps = EXPECTED[name]
    items = list(importlib.import_module(f"testbed.reproduce.{name}").reproduce(Bench(quick=True)))
    figures = [item for item in items if isinstance(item, Figure)]
    rows = [row for item in items if isinstance(item, PaperTable) for row in item.rows]
    assert [row.label for row in rows if row.problems] == []
    assert {item.name for item in items if isinstance(item, Erratum)} == errata
    failed = [claim for figure in figures for claim in figure.claims if not claim.holds]
    assert {claim.gap.name if claim.gap else claim.statement for claim in failed} == gaps
    assert set(numbers) <= {word for figure in figures for word in figure.title.split(":")[0].split()}
    for figure in figures:
        figure.draw(canvas := Canvas())
        assert all(axes.lines for axes in canvas.axes)


@pytest.mark.slow
def test_a_long_average_takes_thirty_users_to_their_equilibrium_and_past_the_baseline():
    values = COLLISION | {"user.count": 30, "user.averaging": 30_000}
    measured = utility_row(Bench(), "", "adaptive-aloha", values, slots=650_000, warmup=150_000).measured
    p = 1 / 31.01
    assert measured.mean == pytest.approx(30 * p * (1 - p) ** 29, abs=4 * measured.standard_error)
    baseline = predict("idle-aloha", {"user.count": 30})["throughput"]
    assert measured.mean > baseline + 4 * measured.standard_error


def test_the_claim_to_beat_the_baseline_fails_when_the_two_change_places():
    better, worse = 0.38 + 0 * link_layer.USERS, 0.37 + 0 * link_layer.USERS
    for ours, theirs, verdict in (better, worse, "agrees"), (worse, better, "differs"):
        assert link_layer._beats_baseline({"adaptive-aloha": ours, "idle-aloha": theirs}).verdict == verdict


def test_the_claims_on_capture_states_fail_for_each_other_s_curves():
    single = {states: mtoa_tradeoffs._curve(states, mtoa_tradeoffs.QS, [1], 10**7) for states in range(3)}
    batched = {states: mtoa_tradeoffs._best_batches(states, 10**7) for states in range(3)}
    assert [mtoa_tradeoffs._two_are_best("", curves).holds for curves in (single, batched)] == [True, False]
    assert [mtoa_tradeoffs._none_is_best(curves).holds for curves in (single, batched)] == [False, True]
