import numpy as np
import pytest

from analysis.errors import Unsolvable
from analysis.stationary import occupancy, stationary


def random_chain(size):
    transitions = np.random.default_rng(1).random((size, size))
    return transitions / transitions.sum(axis=1, keepdims=True)


def test_the_distribution_is_left_unchanged_by_a_step():
    transitions = random_chain(30)
    shares = stationary(transitions)
    assert shares.sum() == pytest.approx(1)
    assert shares @ transitions == pytest.approx(shares)


def test_shares_that_span_more_than_the_range_of_a_float():
    up, down = 0.5, 1e-100
    transitions = np.diag([up] * 7, 1) + np.diag([down] * 7, -1)
    transitions += np.diag(1 - transitions.sum(axis=1))
    assert stationary(transitions)[-3:] == pytest.approx([4e-200, 2e-100, 1], rel=1e-12, abs=0)


def test_transient_and_unreachable_states_get_nothing():
    transitions = np.array([[0, 0.5, 0.5, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1.0]])
    assert stationary(transitions) == pytest.approx([0, 0.5, 0.5, 0])


def test_two_ways_to_end_are_refused():
    with pytest.raises(Unsolvable):
        stationary(np.array([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]]))


@pytest.mark.parametrize(("start", "stop"), [(0, 1), (0, 8), (3, 10), (21, 64)])
def test_occupancy_is_the_mean_over_the_steps(start, stop):
    transitions = 0.9 * np.eye(5) + 0.1 * random_chain(5)
    expected = np.mean([np.linalg.matrix_power(transitions, step)[0] for step in range(start, stop)], axis=0)
    assert occupancy(transitions, start, stop) == pytest.approx(expected)
