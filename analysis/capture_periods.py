"""MTOA-L where a winner's number of capture states depends on its Q value.

A capture period runs from a win in contention until the winner's value is reset. No other node can succeed
meanwhile, so the value is a Markov chain of its own, and capture periods are independent. Values from which
the same outcomes lead to a reset are lumped into one state. Where those are too many, rounding the value down
and up gives two chains whose capture periods bound the true one.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.batches import Strategy, capture_states
from analysis.numerics import bisect

MAX_EXACT_STATES = 60
#: The probability that any slot ends a capture period. It keeps the equations nonsingular where a capture
#: period is longer than any run.
TERMINATION_PROBABILITY = 1e-13
RESET = -1

Rounding = Literal["down", "nearest", "up"]


class ValueChain(NamedTuple):
    first: int  #: the state after a win in contention
    after_success: NDArray[np.intp]  #: by state
    after_failure: NDArray[np.intp]  #: by state, or RESET


@dataclass(frozen=True, kw_only=True)
class ValueStrategy(Strategy):
    """What MTOA-L plays. `capture_states` is the largest number that any Q value gives.

    Equation 17 holds as it is once f stands for one over the mean packets of a capture period.
    """

    learning_rate: float
    threshold: float
    rounding: Rounding = "nearest"

    @property
    def bounds(self) -> tuple["ValueStrategy", "ValueStrategy"]:
        """The true throughput lies between theirs. They give the same as this where the chain is exact."""
        return replace(self, rounding="down"), replace(self, rounding="up")

    @cached_property
    def _packets(self) -> tuple[float, float]:
        """The mean and the mean square of the packets in a capture period, the first win included."""
        first, after_success, after_failure = _chain(self.learning_rate, self.threshold, self.rounding)
        silent, states = self._others_silent(self.q), np.arange(len(after_success))
        transitions = np.zeros((len(states), len(states)))
        transitions[states, after_success] = silent
        transitions[states, after_failure] += (1 - silent) * (after_failure != RESET)
        visits = np.linalg.inv(np.eye(len(states)) - (1 - TERMINATION_PROBABILITY) * transitions)
        more = silent * visits.sum(axis=1)
        more_squared = silent * visits[first] @ (1 + 2 * more[after_success])
        return float(1 + more[first]), float(1 + 2 * more[first] + more_squared)

    def _release_probability(self, q: float) -> float:
        return 1 / self._packets[0]

    @property
    def capture_period_packets(self) -> float:
        return self._packets[0] if self._packets[0] < 0.01 / TERMINATION_PROBABILITY else math.inf

    def service_time(self) -> tuple[float, float]:
        """Service times depend on each other here. The variance is the one for which (20) holds.

        Each capture period goes to a uniformly random node, which gives the variance of the nodes' shares.
        """
        if self.throughput < 1e-150:
            return math.inf, math.inf
        packets, squared = self._packets
        mean = self.nodes / self.throughput
        return mean, mean * (self.nodes - 1) * squared / (packets * self.throughput)


def learned_strategy(nodes: int, q: float, learning_rate: float, threshold: float) -> Strategy:
    """The strategy of MTOA-L nodes that send with probability `q` while their arms tie.

    >>> round(learned_strategy(100, 1 / 2100, 0.6, 0.39).throughput, 2)
    0.82
    """
    most = capture_states(learning_rate, threshold)
    if nodes == 1 or most in (0, math.inf) or learning_rate == 1:
        return Strategy(nodes, (q,), most)
    if learning_rate >= 0.5:  # below that, the lowest value is always reset sooner than the highest
        fewest, most = (_failures(value, learning_rate, threshold) for value in (learning_rate, 1.0))
        if fewest == most:
            return Strategy(nodes, (q,), most)
    return ValueStrategy(nodes, (q,), most, learning_rate=learning_rate, threshold=threshold)


def _failures(value: float, learning_rate: float, threshold: float) -> int:
    """Equation 9 in the agent's own arithmetic, which decides when a value lands on the threshold."""
    count = 0
    while value > threshold:
        value, count = value * (1 - learning_rate), count + 1
    return count


@lru_cache(maxsize=64)
def _chain(learning_rate: float, threshold: float, rounding: Rounding) -> ValueChain:
    """State k holds the values above edge k, up to and including edge k + 1."""
    edges = np.array(_edges(learning_rate, threshold))
    lowest, highest = np.nextafter(edges[:-1], 1), edges[1:]
    values = {"down": lowest, "nearest": (lowest + highest) / 2, "up": highest}[rounding]
    return ValueChain(
        int(np.searchsorted(edges, learning_rate)) - 1,
        np.searchsorted(edges, values + learning_rate * (1 - values)) - 1,
        np.searchsorted(edges, values * (1 - learning_rate)) - 1,
    )


@lru_cache(maxsize=64)
def _edges(learning_rate: float, threshold: float) -> list[float]:
    """The threshold, its preimages under the Q updates, and 1. If they are too many, a grid is added."""
    steps = (lambda value: value * (1 - learning_rate), lambda value: value + learning_rate * (1 - value))
    edges = [threshold]
    for edge in edges:
        for step in steps:
            if step(threshold) <= edge < step(1.0):
                before = bisect(lambda value: step(value) <= edge, threshold, 1.0, steps=100)  # noqa: B023
                if before not in edges:
                    edges.append(before)
        if len(edges) > MAX_EXACT_STATES:
            points = int(np.clip(12 / learning_rate, 50, 200))  # small steps need a fine grid
            edges += [*np.geomspace(threshold, 1, points), *np.linspace(threshold, 1, points)]
            break
    return sorted({*edges, 1.0})
