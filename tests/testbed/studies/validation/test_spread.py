import numpy as np
import pytest

from analysis.metrics import student_quantile
from testbed.studies.validation.spread import batches_wanted, replica_spread

TRIALS = 2000


@pytest.mark.parametrize("replicas", [3, 8, 40])
@pytest.mark.parametrize("memory", [0.0, 0.3, 0.7, 0.99])
def test_intervals_cover_the_truth_however_long_the_memory(replicas, memory):
    noise = np.random.default_rng(1).normal(size=(replicas, batches_wanted(replicas), TRIALS))
    for batch in range(1, noise.shape[1]):
        noise[:, batch] = memory * noise[:, batch - 1] + np.sqrt(1 - memory**2) * noise[:, batch]
    spread = replica_spread(noise)
    quantiles = {dof: student_quantile(0.95, dof) for dof in set(spread.dof.tolist())}
    widths = np.array([quantiles[dof] for dof in spread.dof]) * spread.deviation / replicas**0.5
    missed = np.mean(np.abs(noise.mean(axis=(0, 1))) > widths)
    assert missed < 0.05 + 4 * np.sqrt(0.05 * 0.95 / TRIALS)


def test_what_the_clock_dictates_is_no_spread():
    noise = np.random.default_rng(2).normal(size=(3, 16, TRIALS))
    spread = replica_spread(noise + 100 * np.arange(16)[:, None])
    assert spread.deviation == pytest.approx(replica_spread(noise).deviation)
    assert np.median(spread.deviation) == pytest.approx(1 / 4, rel=0.25)
    assert np.median(spread.dof) == 32
