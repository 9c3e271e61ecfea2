"""Long-run behaviour of finite Markov chains, accurate even when they are nearly absorbing."""

import numpy as np
from numpy.typing import NDArray

from analysis.errors import Unsolvable
from analysis.numerics import Floats


def stationary(transitions: Floats) -> Floats:
    """The stationary distribution of the chain that starts in state 0.

    The method is the subtraction-free elimination of Grassmann, Taksar and Heyman. It takes quadratic time
    for a chain that steps down only a few states at once.

    >>> stationary(np.array([[0.5, 0.5], [0.25, 0.75]])).round(3).tolist()
    [0.333, 0.667]
    """
    distribution = _eliminate(transitions)
    if distribution is None:
        kept = _closed_class(transitions > 0)
        distribution = np.zeros(len(transitions))
        distribution[kept] = _eliminate(transitions[np.ix_(kept, kept)], irreducible=True)
    return distribution


def _eliminate(transitions: Floats, irreducible: bool = False) -> Floats | None:
    """None if some state cannot step down. In an `irreducible` chain that is only underflow."""
    folded = transitions.copy()
    size = len(folded)
    down = np.ones(size)
    for k in range(size - 1, 0, -1):
        row = folded[k, :k]
        down[k] = row.sum()
        if down[k] > 0:
            first = (row > 0).argmax()
            folded[:k, first:k] += folded[:k, k, None] * (row[first:] / down[k])
        elif not irreducible:
            return None
    distribution = np.zeros(size)
    distribution[0] = 1.0
    for k in range(1, size):
        inflow = distribution[:k] @ folded[:k, k]
        if inflow > down[k]:  # rescale what came before, since the ratio can overflow
            distribution[:k] *= down[k] / inflow
            distribution[k] = 1.0
        elif inflow > 0:
            distribution[k] = inflow / down[k]
    return distribution / distribution.sum()


def _closed_class(edges: NDArray[np.bool_]) -> NDArray[np.bool_]:
    state = 0
    while True:
        ahead, behind = _reach(edges, state), _reach(edges.T, state)
        if not (escapes := np.flatnonzero(ahead & ~behind)).size:
            break
        state = int(escapes[-1])
    if (_reach(edges, 0) & ~behind).any():
        raise Unsolvable("the nodes lock into one of several closed classes of states, at random")
    return ahead


def _reach(edges: NDArray[np.bool_], start: int) -> NDArray[np.bool_]:
    seen = fresh = np.arange(len(edges)) == start
    while fresh.any():
        fresh = edges[fresh].any(axis=0) & ~seen
        seen = seen | fresh
    return seen


def occupancy(transitions: Floats, start: int, stop: int) -> Floats:
    """The expected share of the steps `start` .. `stop` - 1 in each state, from state 0 at step 0."""
    now = np.eye(len(transitions))[0]
    visits = np.zeros(len(transitions))
    # P^n and I + P + ... + P^(n-1), for n = 1, 2, 4, ...
    power, power_sum = transitions, np.eye(len(transitions))
    length = stop - start
    for bit in range(stop.bit_length()):
        if start >> bit & 1:
            now, visits = now @ power, visits @ power
        if length >> bit & 1:
            visits = visits + now @ power_sum
            now = now @ power
        power = np.where(power > 1e-100, power, 0.0)  # denormal numbers make products very slow
        power_sum = power_sum + power @ power_sum
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)
    return visits / visits.sum()
