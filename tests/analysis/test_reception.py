import itertools
import math

import numpy as np
import pytest

from analysis import reception as module
from analysis.backlog import BacklogChain, TaggedChain
from analysis.link import MEASURED, Link
from analysis.reception import equal_power_table, reception
from nodes.mac.power_aloha import PowerAloha


def measured_link(threshold_db):
    ratios_db = np.arange(-12.0, 25.0, 1.5)
    probabilities = 1 / (1 + np.exp(threshold_db - ratios_db)) * np.array([1, 0.97, 0.9, 0.85])[:, None]
    probabilities[0] = 0.95
    by_level = np.array([0.9 * probabilities, probabilities])
    return Link(MEASURED, level_step_db=5.0, first_ratio_db=-12.0, ratio_step_db=1.5, chances=by_level)


LINKS = {
    "capture": Link.capture(),
    "table": Link.table([0.9, 0.6, 0.3]),
    "measured": measured_link(4.0),
    "measured, several at once": measured_link(-4.0),
}
SCHEMES = ["same", "random", "retry-high", "retry-low"]


def levels_of(scheme):
    return PowerAloha(scheme=scheme, levels=3, level_weights=[3, 2, 1], q_retry=1).level_chances()


def by_brute_force(link, new_levels, retry_levels, i, j):
    tallies = np.zeros((3, 5))
    kinds = [new_levels] * i + [retry_levels] * j
    for levels in itertools.product(*map(np.flatnonzero, kinds)):
        drawn = math.prod(kind[level] for kind, level in zip(kinds, levels, strict=True))
        success = link.pass_chances(levels)
        for outcomes in itertools.product([0, 1], repeat=i + j):
            probability = drawn * math.prod(
                p if decoded else 1 - p for p, decoded in zip(success, outcomes, strict=True)
            )
            tallies[:, sum(outcomes)] += probability * np.array([1, sum(outcomes[:i]), sum(outcomes[i:])])
    return tallies


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("link", LINKS)
def test_reception_is_the_link_summed_over_all_levels_and_outcomes(link, scheme):
    found = reception(LINKS[link], *levels_of(scheme), nodes=4)
    for i in range(5):
        for j in range(5 - i):
            tallies = np.array([found.probability[i, j], found.new[i, j], found.retried[i, j]])
            padded = np.pad(tallies, ((0, 0), (0, 5 - tallies.shape[1])))
            assert padded == pytest.approx(by_brute_force(LINKS[link], *levels_of(scheme), i, j), abs=1e-12)


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_the_equal_power_table_follows_the_link(link):
    assert equal_power_table(link, 9).tolist() == [link.pass_chances([0] * n)[0] for n in range(1, 10)]


@pytest.mark.parametrize("scheme", SCHEMES[1:])
@pytest.mark.parametrize("link", ["measured", "measured, several at once"])
def test_mean_values_for_slots_with_many_packets_stay_near_the_full_enumeration(link, scheme, monkeypatch):
    exact = reception(LINKS[link], *levels_of(scheme), nodes=12)
    monkeypatch.setattr(module, "MAX_ENUMERATED", 2)
    rough = reception(LINKS[link], *levels_of(scheme), nodes=12)
    assert (exact.exact_up_to, rough.exact_up_to) == (12, 2)
    throughputs = [BacklogChain(each, 0.3, 0.4).performance().throughput for each in (exact, rough)]
    assert throughputs[1] == pytest.approx(throughputs[0], abs=0.01)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("link", LINKS)
def test_a_tagged_node_that_conforms_gets_an_equal_share(link, scheme):
    shared = reception(LINKS[link], *levels_of(scheme), nodes=5)
    team = BacklogChain(shared, 0.3, 0.4).performance()
    tagged, others = TaggedChain(shared, 0.3, 0.4).performance(0.3, 0.4)
    for key, value in vars(team).items():
        assert (vars(tagged)[key], vars(others)[key]) == pytest.approx((value / 5, 4 * value / 5))
