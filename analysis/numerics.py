"""Small numerical tools. They stand in for SciPy's, whose import takes longer than most predictions."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


def binomial(trials: ArrayLike, probability: ArrayLike, terms: int) -> Floats:
    """The probabilities of 0 .. `terms` - 1 successes, along a new last axis; the other arguments broadcast.

    >>> binomial(2, 0.5, 4).round(2).tolist()
    [0.25, 0.5, 0.25, 0.0]
    """
    n = np.asarray(trials, float)[..., None]
    p = np.asarray(probability, float)[..., None]
    k = np.arange(terms)
    with np.errstate(divide="ignore", invalid="ignore"):
        ways = np.cumsum(np.where(k > 0, np.log(np.maximum(n - k + 1, 0)), 0), -1) - _log_factorials(terms)
        hits = np.where(k > 0, k * np.log(p), 0)
        misses = np.where(n > k, (n - k) * np.log1p(-p), 0)
    return np.exp(ways + hits + misses)


def poisson(mean: ArrayLike, terms: int) -> Floats:
    """The probabilities of 0 .. `terms` - 1 events, along a new last axis. `mean` is positive."""
    x = np.asarray(mean, float)[..., None]
    return np.exp(np.arange(terms) * np.log(x) - x - _log_factorials(terms))


@cache
def _log_factorials(terms: int) -> Floats:
    return np.array([math.lgamma(k + 1) for k in range(terms)])


def bisect(holds: Callable[[float], bool], good: float, bad: float, steps: int = 60) -> float:
    """The point nearest to `bad` at which `holds`, which is true at `good` and changes once on the way."""
    for _ in range(steps):
        middle = (good + bad) / 2
        if holds(middle):
            good = middle
        else:
            bad = middle
    return good
