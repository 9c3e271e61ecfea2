import pytest

from analysis.coexistence import model
from analysis.coexistence.plan import approximated, plan_for
from analysis.coexistence.setting import AlohaNeighbour, BackoffNeighbour, Setting, TdmaNeighbour
from analysis.coexistence.solver import solve
from analysis.coexistence.steering import steering_for
from analysis.errors import Unsolvable


@pytest.mark.parametrize("fairness", [0, 1, 3])
def test_solved_apart_it_finds_the_optimum_of_the_joint_model(monkeypatch, fairness):
    neighbours = (
        BackoffNeighbour(2, 2),
        BackoffNeighbour(5, 0, 1),
        TdmaNeighbour(3, (0,), 1),
        AlohaNeighbour(0.3, 2),
    )
    setting = Setting(neighbours, (1, 2, 3), senders=3, fairness=fairness)
    whole = solve(setting)
    monkeypatch.setattr(model, "MAX_STATES", 20)
    apart = plan_for(setting)
    assert len(apart.parts) == 3
    assert apart.throughputs.sum() == pytest.approx(whole.total, abs=1e-5)
    if fairness:  # sum-throughput optima can tie
        assert apart.throughputs == pytest.approx(whole.throughputs, abs=1e-5)


def test_channels_that_compete_for_a_sender_stay_together_and_only_the_largest_is_approximated():
    windows = (40, 50, 30)
    setting = Setting(tuple(BackoffNeighbour(w, 0, c) for c, w in enumerate(windows)), (1,) * 3)
    assert list(approximated(setting).nodes) == [2]
    (part,) = plan_for(setting).parts
    assert part.optimum.model.size == 40 * 30
    assert part.optimum.attempts[0] <= 1 + 1e-9


def test_what_no_fallback_makes_small_enough_is_refused():
    with pytest.raises(Unsolvable, match="TDMA frames"):
        plan_for(Setting((TdmaNeighbour(999_983, (0,)), TdmaNeighbour(999_979, (0,)), BackoffNeighbour(4))))


@pytest.mark.parametrize(
    ("node", "fairness", "steered"),
    [((16, 4), 1, True), ((16, 4), 0, False), ((4, 2), 1, False), ((1000, 0), 1, False)],
)
def test_only_fair_shares_that_converge_slowly_are_steered(node, fairness, steered):
    optimum = solve(Setting((BackoffNeighbour(*node),), fairness=fairness))
    assert (steering_for(optimum) is not None) == steered
