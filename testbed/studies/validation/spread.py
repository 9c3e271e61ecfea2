"""The standard deviation of one run's averages, by independent replications and batch means.

Replicas are independent however correlated the slots are, but a few give few degrees of freedom. Then each
is also cut into batches. Subtracting each batch's mean over the replicas removes the deterministic trend
(TDMA frames, joins, learning). The batches are used only if their lag-1 autocorrelation is low, so a protocol
that mixes very slowly is left with whole replicas.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

ENOUGH_DOF = 24
MAX_CORRELATION = 0.15


@dataclass(frozen=True)
class Spread:
    deviation: Floats  #: by quantity: the standard deviation of one replica's average
    dof: NDArray[np.int64]  #: by quantity: the degrees of freedom behind it


def batches_wanted(replicas: int) -> int:
    """A power of two. At least 4, so that a drift can be seen."""
    return max(4, 2 ** int(np.ceil(np.log2(ENOUGH_DOF / (replicas - 1)))))


def replica_spread(batches: Floats) -> Spread:
    """`batches` holds averages by replica (two or more), batch (all about equally long) and quantity."""
    replicas, count, _ = batches.shape
    residuals = batches - batches.mean(axis=0)
    variance = residuals.mean(axis=1).var(axis=0, ddof=1)
    dof = np.full(len(variance), replicas - 1)
    # Too few batches could not show their correlation, and enough replicas need none.
    if replicas - 1 < ENOUGH_DOF and (replicas - 1) * count >= ENOUGH_DOF:
        squares = (residuals**2).mean(axis=(0, 1))
        autocovariance = (residuals[:, 1:] * residuals[:, :-1]).mean(axis=(0, 1))
        correlation = np.divide(autocovariance, squares, out=np.zeros_like(squares), where=squares > 0)
        independent = correlation < MAX_CORRELATION
        by_batches = squares * replicas / (replicas - 1) / count * (1 + 2 * correlation.clip(min=0))
        variance = np.where(independent, np.maximum(by_batches, variance), variance)
        dof = np.where(independent, (replicas - 1) * count, dof)
    return Spread(np.sqrt(variance), dof)
