import math

import pytest

from analysis.search import Interval, maximise, maximise_all


def test_the_higher_of_two_peaks_is_found():
    def peaks(x):
        return math.exp(-(((x - 0.7) / 0.1) ** 2)) + 2 * math.exp(-(math.log(x / 0.003) ** 2))

    assert maximise(peaks, Interval(1e-4, 1), start=0.7) == pytest.approx(0.003, rel=1e-4)


@pytest.mark.parametrize("limit", [1, 2, 77, 123_456_789, 10**12])
def test_the_last_whole_number_within_a_constraint_is_found_exactly(limit):
    assert maximise(lambda x: (min(limit - x, 0), x), Interval(1, 10**12, integer=True)) == limit


def test_the_start_is_kept_unless_it_is_beaten():
    assert maximise(lambda x: 0, Interval(0, 1), start=0.123) == 0.123
    assert maximise(lambda x: 0, ["a", "b"], start="b") == "b"


def test_several_parameters_slide_along_a_constraint():
    def score(point):
        x, y, word = point
        return min(1 - x - 2 * y, 0), x * y + (word == "good")

    best = maximise_all(score, [Interval(0, 1), Interval(0, 1), ["bad", "good"]], (0.9, 0.9, None))
    assert best == (pytest.approx(0.5, abs=1e-3), pytest.approx(0.25, abs=1e-3), "good")
