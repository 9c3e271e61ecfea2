import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis import controllers
from analysis.contention import Utility, design, look_up

falling_tables = st.lists(st.integers(1, 20), min_size=1, max_size=8).map(
    lambda steps: tuple(step / 20 for step in sorted(steps, reverse=True))
)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(falling_tables, falling_tables, st.integers(1, 250))
def test_theorem_5_holds_for_any_pair_of_tables(success, virtual, users):
    plan = design(success, virtual, Utility())
    assert plan.b > max(1, plan.load - plan.gamma)
    if users > plan.first_drop:
        found = controllers.receiver_equilibrium(plan, virtual, users)
        assert found == pytest.approx(plan.equilibrium(users), rel=1e-4)


def test_own_acks_cannot_tell_apart_the_user_counts_in_which_nothing_fails():
    table = (1, 1, 1, 1, 0.7, 0.7)
    plan = design(table, table, Utility(0.3))
    found = [controllers.own_ack_equilibrium(plan, table, users) for users in (1, 4, 5, 40)]
    assert found == pytest.approx([plan.equilibrium(users) for users in (4, 4, 5, 40)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (((0.4,), (1.0,), Utility(0.5)), "energy_cost"),
        (((1.0,), (0.005,), Utility(), None, 0.01), "cannot measure"),
        (((1.0,), (0.0,), Utility()), "cannot measure"),
        (((1.0,), (1.0,), Utility(formula="attempts")), "no peak"),
        (((1.0,), (1.0,), Utility(formula="throughput / attempts")), "no peak"),
        (((1.0,), (1.0,), Utility(formula="log(-1)")), "no peak"),
        (((1.0,) * 6, (1.0,), Utility(), 1.5), "b = 1.5"),
    ],
)
def test_designs_outside_the_theorems_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        design(*arguments)


@pytest.mark.parametrize(
    ("table", "formula", "load"),
    [
        ((1, 1, 1, 1, 0.7, 0.7), "throughput - 0.3 * attempts", 3.2895),
        ((1,), "throughput ** 3 / attempts", 2 / 3),  # the peak of x^2 exp(-3x)
        ((1,), "-(attempts - 2.5) ** 2", 2.5),
    ],
)
def test_a_formula_sets_the_best_load(table, formula, load):
    assert design(table, table, Utility(formula=formula)).load == pytest.approx(load, abs=5e-5)


@pytest.mark.parametrize(("epsilon_v", "first_drop"), [(None, 2), (0, 0), (0.005, 1), (0.3, 3)])
def test_epsilon_v_decides_which_drop_is_the_first(epsilon_v, first_drop):
    table = (1, 0.998, 0.99, 0.8)
    assert design(table, table, Utility(), None, epsilon_v).first_drop == first_drop


def test_a_block_of_one_slot_settles_where_p_is_p_max_times_the_idle_probability():
    plan = design((1,), (1,), Utility())
    p, _ = controllers.block_equilibrium(plan, (1,), 15, block=1, step=0.01)
    assert p == pytest.approx((1 - p) ** 15 / 1.01)
    assert controllers.block_equilibrium(plan, (1,), 15, 10**9, 0.01)[0] == pytest.approx(1 / 16.01, rel=1e-3)


def test_look_up_interpolates_clamps_and_takes_the_first_match():
    xs, ys = np.array([1.0, 2, 3, 3]), np.array([0.0, 10, 20, 30])
    assert [look_up(x, xs, ys) for x in (0, 1.5, 3, 4)] == [0, 5, 20, 30]
