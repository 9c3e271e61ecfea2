"""Fairness and confidence intervals."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def jain_index(shares: ArrayLike) -> float | None:
    """Jain's fairness index: 1 when all shares are equal, 1/n when one has all. None when all are zero.

    >>> jain_index([1, 1, 0, 0])
    0.5
    """
    shares = np.asarray(shares, float)
    squares = float(shares @ shares)
    return float(shares.sum() ** 2 / (len(shares) * squares)) if squares else None


def student_quantile(confidence: float, freedom: int) -> float:
    """The t for which P(|T| < t) = `confidence`.

    Bisects the finite series for integer degrees of freedom, which spares every run the import of SciPy.

    >>> round(student_quantile(0.95, 11), 3)
    2.201
    """
    odd = freedom % 2
    steps = np.arange(1 + odd, freedom - 1, 2)
    weights = np.cumprod(np.concatenate([[1.0], steps / (steps + 1)]))[: freedom // 2]
    powers = 2 * np.arange(len(weights)) + odd
    low, high = 0.0, math.pi / 2
    for _ in range(50):
        angle = (low + high) / 2
        series = math.sin(angle) * float(weights @ math.cos(angle) ** powers)
        inside = 2 / math.pi * (angle + series) if odd else series
        low, high = (angle, high) if inside < confidence else (low, angle)
    return math.sqrt(freedom) * math.tan(low)


def half_widths(samples: ArrayLike, confidence: float = 0.95) -> NDArray[np.float64]:
    """Half the confidence interval of the mean of two or more independent samples, along the first axis."""
    samples = np.asarray(samples, float)
    count = len(samples)
    return np.asarray(
        student_quantile(confidence, count - 1) * samples.std(axis=0, ddof=1) / math.sqrt(count)
    )


class WindowedJain:
    """The mean of Jain's index over consecutive windows of slots. Windows with no delivery are left out."""

    def __init__(self, nodes: int, window: int) -> None:
        self._nodes, self._window = nodes, window
        self._open_keys = np.zeros(0, np.int64)  # window * nodes + node, for the unfinished window
        self._open_amounts: NDArray[Any] = np.zeros(0)
        self._sum, self._count = 0.0, 0

    def add(self, slots: NDArray[np.int64], nodes: ArrayLike, amounts: ArrayLike, until: int) -> None:
        """Take deliveries; all those of the slots before `until` are now known."""
        keys = np.concatenate([self._open_keys, slots // self._window * self._nodes + np.asarray(nodes)])
        keys, position = np.unique(keys, return_inverse=True)
        shares = np.bincount(position, np.concatenate([self._open_amounts, np.asarray(amounts, float)]))
        closed = keys // self._nodes < until // self._window
        self._open_keys, self._open_amounts = keys[~closed], shares[~closed]
        window = np.unique(keys[closed] // self._nodes, return_inverse=True)[1]
        totals, squares = np.bincount(window, shares[closed]), np.bincount(window, shares[closed] ** 2)
        self._sum += float((totals**2 / (self._nodes * squares)).sum())
        self._count += len(totals)

    def mean(self) -> float | None:
        return self._sum / self._count if self._count else None
