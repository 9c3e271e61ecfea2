import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis.batches import Strategy, capture_states


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(2, 200), st.floats(0.01, 2), st.integers(0, 4), st.integers(1, 500))
def test_the_stage_by_stage_moments_give_the_closed_forms(n, load, nc, m):
    q = min(load / n, 0.9)
    pc = (1 - q) ** (n - 1)
    f = (1 - pc) ** nc
    pn = pc / (1 + (n - 1) * q * (1 - f) / f)
    y = (1 + (n - 1) * (m - 1) * pn * q / f) / (pn * q)
    first = m + (1 - pc) / pc + f * (y - 1 / pc)
    second = m * (m - 1) + 2 * (1 - pc) * ((m - 1) / pc + 1 / pc**2)
    second += 2 * f * (y - 1 / pc) * (y + 1 / pc + m + nc - 2)

    strategy = Strategy(n, (q,), nc, m)
    assert strategy.throughput == pytest.approx(m / (m + (1 - pc - f) / pc + f / (n * pc * q)))
    assert strategy.service_time() == pytest.approx((first, second + first - first**2))


def test_a_constant_sequence_is_its_one_probability():
    single, repeated = Strategy(20, (0.03,), 1, 5), Strategy(20, (0.03,) * 4, 1, 5)
    assert repeated.service_time() == pytest.approx(single.service_time())


def test_service_time_and_throughput_agree_for_a_falling_sequence():
    strategy = Strategy(30, (0.1, 0.05, 0.01), 1, 3)
    assert 30 * 3 / strategy.service_time()[0] == pytest.approx(strategy.throughput)


@pytest.mark.parametrize(("states", "limit"), [(1, 7 / (8 - 1 / 100)), (2, 1), (3, 1)])
def test_theorem_1_gives_the_throughput_as_q_vanishes(states, limit):
    assert Strategy(100, (1e-9,), states, 7).throughput == pytest.approx(limit, abs=1e-6)


@pytest.mark.parametrize(
    ("rate", "threshold", "expected"),
    [(0.9, 1, 0), (1, 0, 1), (0.9, 0.1, 1), (0.9, 0.05, 2), (0.9, 0.005, 3), (0.5, 0.25, 2), (0.8, 0.005, 4)],
)
def test_capture_states_follow_from_the_learning_parameters(rate, threshold, expected):
    assert capture_states(rate, threshold) == expected
