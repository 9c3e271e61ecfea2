from types import SimpleNamespace

from scipy import stats

from nodes.mac.streams import below, derive_seed, uniform


def test_the_generator_is_splitmix64():
    stream = SimpleNamespace(rng_state=0)
    first_outputs = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
    assert [uniform(stream) for _ in range(3)] == [(word >> 11) / 2**53 for word in first_outputs]


def test_below_is_uniform():
    stream = SimpleNamespace(rng_state=derive_seed(1))
    draws = [below(stream, 7) for _ in range(20_000)]
    assert set(draws) == set(range(7))
    assert stats.chisquare([draws.count(value) for value in range(7)]).pvalue > 1e-3


def test_labels_do_not_run_together():
    assert len({derive_seed(1, 11, "a"), derive_seed(11, 1, "a"), derive_seed(1, 1, "1a")}) == 3
