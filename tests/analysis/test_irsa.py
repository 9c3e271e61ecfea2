import itertools
import math

import numpy as np
import pytest

from analysis import irsa

LIVA = {2: 0.5, 3: 0.28, 8: 0.22}


@pytest.mark.parametrize(
    ("degrees", "expected", "digits"),
    [(LIVA, 0.9386, 4), ({2: 1}, 0.5, 4), ({3: 1}, 0.818, 3), ({1: 1}, 0, 4)],
)
def test_thresholds(degrees, expected, digits):
    assert round(irsa.threshold(degrees), digits) == expected


@pytest.mark.parametrize("load", [0.3, 0.93, 0.95, 1.5])
@pytest.mark.parametrize("degrees", [LIVA, {1: 1}, {1: 0.2, 3: 0.8}], ids=str)
def test_the_loss_of_infinite_frames_is_where_the_iteration_ends(degrees, load):
    blocked = 1.0
    for _ in range(5000):
        blocked = 1 - math.exp(-load * sum(d * p * blocked ** (d - 1) for d, p in degrees.items()))
    expected = sum(p * blocked**d for d, p in degrees.items())
    assert irsa.asymptotic_loss(degrees, load) == pytest.approx(expected, abs=5e-4)


def outside_stopping_sets(patterns):
    """By the definition: a packet is lost if it is in a set that has no slot with just one copy."""
    nodes = range(len(patterns))
    lost = set()
    for members in (each for size in nodes for each in itertools.combinations(nodes, size + 1)):
        slots = [slot for node in members for slot in patterns[node]]
        if all(slots.count(slot) > 1 for slot in slots):
            lost.update(members)
    return [node for node in nodes if node not in lost]


def test_small_frames_against_counting_every_case():
    choices = [list(itertools.combinations(range(4), degree)) for degree in (2, 2, 3, 1)]
    cases = list(itertools.product(*choices))
    recovered = np.zeros(4)
    for patterns in cases:
        copies = np.array([(node, slot) for node, own in enumerate(patterns) for slot in own])
        expected = outside_stopping_sets(patterns)
        assert irsa.resolvable(*copies.T).tolist() == expected
        recovered[expected] += 1 / len(cases)
    sampled = irsa.sample_frames([{2: 1}, {3: 1}, {1: 1}], [2, 1, 1], 4)
    assert sampled.recovered == pytest.approx(recovered[1:], abs=4 * 0.5 / math.sqrt(sampled.frames))
    assert sampled.recovered @ [2, 1, 1] / 4 == pytest.approx(recovered.sum() / 4, abs=4 * sampled.error)
