import numpy as np
import pytest

from analysis.coexistence.setting import AlohaNeighbour, BackoffNeighbour, TdmaNeighbour
from nodes.inference.channel import ChannelBelief, Observation
from nodes.inference.checks import CusumDetector, FitCheck
from nodes.inference.description import describe
from nodes.inference.families import BackoffFamily, SlotEvidence
from nodes.inference.posterior import ABSENT

QUIET, SENT = SlotEvidence(1, 0), SlotEvidence(0, 1)


def listen(belief, senders, first=0):
    """`senders` has a list of nodes for each slot."""
    for slot, nodes in enumerate(senders, first):
        belief.predict(slot)
        belief.update(Observation(slot, False, len(nodes) > 1, tuple(nodes) if len(nodes) == 1 else ()))
    return belief


def test_the_odds_of_two_backoff_models_are_those_of_the_waits_that_were_seen():
    def odds(family):
        return family.support(BackoffNeighbour(3, 1)) / family.support(BackoffNeighbour(5, 0))

    def show(wait, delivered):
        for evidence in [QUIET] * wait + [SlotEvidence(0, 1, delivered)]:
            family.predict(0)
            family.update(evidence)

    family = BackoffFamily()
    show(0, True)
    before = odds(family)
    for wait, delivered in [(2, False), (4, False), (0, True), (1, True)]:
        show(wait, delivered)
    assert odds(family) / before == pytest.approx((1 / 3 * 1 / 6 * 1 / 6 * 1 / 3) / (1 / 5) ** 4, rel=1e-4)
    show(3, True)
    assert odds(family) == 0


@pytest.mark.parametrize("frame", [2, 7, 33, 64])
def test_finds_a_frame_of_any_length_from_any_slot(frame):
    assigned = tuple(sorted({0, frame // 3, frame // 4}))
    belief = listen(ChannelBelief(), ([5] * (slot % frame in assigned) for slot in range(77, 600)), first=77)
    assert belief.known[5].best() == TdmaNeighbour(frame, assigned)
    assert belief.unobserved.best() == ABSENT and belief.changes == 0


def test_tells_apart_nodes_that_collide():
    sends = np.random.default_rng(1).random((4000, 2)) < [0.2, 0.6]
    belief = listen(ChannelBelief(), (np.flatnonzero(row).tolist() for row in sends))
    for node, q in enumerate([0.2, 0.6]):
        found = belief.known[node].best()
        assert isinstance(found, AlohaNeighbour) and found.q == pytest.approx(q, abs=0.03)


def test_a_wrong_outcome_now_and_then_is_no_change():
    senders = [[0] * (slot % 10 < 3) for slot in range(3000)]
    for slot, wrong in zip(range(300, 3000, 151), [[], [0, 1]] * 9, strict=True):
        senders[slot] = wrong
    belief = listen(ChannelBelief(), senders)
    assert belief.known[0].best() == TdmaNeighbour(10, (0, 1, 2))
    assert belief.changes == 0 and belief.fit.fits


def test_a_node_that_was_heard_once_is_forgotten():
    belief = listen(ChannelBelief(), [[0]] + [[]] * 2500)
    assert describe(belief) == "nobody else is there" and belief.changes == 1


def test_cusum_finds_the_change_point():
    cusum = CusumDetector()
    sends = [slot % 2 == 0 and slot < 100 for slot in range(130)]
    changes = [cusum.change(slot, 0.5, SENT if sent else QUIET) for slot, sent in enumerate(sends)]
    assert changes[:118] == [None] * 118 and changes[118] == 99  # 2^20 is the first power past the threshold


@pytest.mark.parametrize("q", [0.01, 0.1, 0.5])
@pytest.mark.parametrize("echo", [False, True])
def test_the_fit_check_passes_white_errors_and_catches_correlated_ones(q, echo):
    sends = np.random.default_rng(2).random(4096) < q
    check, verdicts = FitCheck(), []
    for sent in np.resize(sends[:97] | (np.arange(97) % 50 == 0), 4096) if echo else sends:
        check.add(sent - q, alarmed=False)
        verdicts.append(check.fits)
    assert not verdicts[-1] if echo else all(verdicts)
