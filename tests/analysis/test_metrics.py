import numpy as np
import pytest
from scipy import stats

from analysis.metrics import WindowedJain, half_widths, jain_index, student_quantile


@pytest.mark.parametrize("freedom", [1, 2, 3, 4, 11, 30, 999])
@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.999])
def test_student_quantile_agrees_with_scipy(confidence, freedom):
    assert student_quantile(confidence, freedom) == pytest.approx(stats.t.ppf((1 + confidence) / 2, freedom))


def test_intervals_cover_the_true_mean_as_often_as_they_claim():
    samples = np.random.default_rng(1).normal(size=(5, 20_000))
    covered = np.abs(samples.mean(axis=0)) < half_widths(samples)
    assert covered.mean() == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / 20_000))


def test_jain_index_of_nothing_is_none():
    assert jain_index([0, 0]) is None


@pytest.mark.parametrize("piece", [1, 7, 50, 1000])
def test_windowed_jain_does_not_depend_on_how_slots_arrive(piece):
    rng = np.random.default_rng(2)
    winners, amounts = rng.integers(0, 4, 230), rng.choice([1.0, 2.0], 230)
    windows = [slice(start, start + 50) for start in range(0, 200, 50)]
    expected = np.mean([jain_index(np.bincount(winners[w], amounts[w], 4)) for w in windows])
    fairness = WindowedJain(nodes=4, window=50)
    for start in range(0, 230, piece):
        slots = np.arange(start, min(start + piece, 230))
        fairness.add(slots, winners[slots], amounts[slots], slots[-1] + 1)
    assert fairness.mean() == pytest.approx(expected)
