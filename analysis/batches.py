"""The queueing framework behind MTOA-L and MTOA-G: saturated ALOHA with capture states and batches.

The channel is a collision channel. Equations are numbered as in Zhao and Dai,
"Throughput-Optimal Random Access: A Queueing-Theoretical Analysis for Learning-Based Access Design".
"""

import math
from dataclasses import dataclass
from functools import cached_property

from analysis.numerics import bisect


@dataclass(frozen=True)
class Strategy:
    """`nodes` (n) that send for certain in `capture_states` (n_C) stages, then with `backoff` by stage.

    A winner sends `batch` (M) packets. With one entry in `backoff`, throughput and attempts are exact: they
    follow from the cycle of contention, a win, and the winner's reign until n_C failures in a row.

    >>> round(Strategy(100, (1 / 2101,), capture_states=2).throughput, 5)
    0.91515
    """

    nodes: int
    backoff: tuple[float, ...]
    capture_states: float = 0  #: infinite if a winner never gives up
    batch: int = 1

    @cached_property
    def q(self) -> float:
        """The mean probability of sending outside the capture states: the fixed point of (15) and (16)."""
        if len(self.backoff) == 1:
            return self.backoff[0]

        def too_low(log_q: float) -> bool:
            passes = self._outsider_passes(math.exp(log_q))
            wait = 1 / self.backoff[-1]
            for chance in reversed(self.backoff[:-1]):
                wait = passes / chance + (1 - passes) * wait
            return -math.log(wait) > log_q

        return math.exp(bisect(too_low, math.log(min(self.backoff)), math.log(max(self.backoff))))

    def _clear(self, q: float) -> float:
        """p_C: the chance that all the others keep quiet."""
        return (1 - q) ** (self.nodes - 1)

    def _dethroned(self, q: float) -> float:
        """f: the chance that a fresh batch fails in every capture state."""
        return (1 - self._clear(q)) ** self.capture_states

    def _outsider_passes(self, q: float) -> float:
        """The chance of success outside the capture states, in a slot that is not reserved: (15)."""
        lost = self._dethroned(q)
        return self._clear(q) * lost / (lost + (self.nodes - 1) * q * (1 - lost)) if lost > 0 else 0.0

    def _per_slot(self, amount: float) -> float:
        """`amount` is per cycle, times f p_C: a scale at which nothing overflows."""
        if self.q == 0:
            return 0.0
        lost = self._dethroned(self.q)
        return amount / (lost / (self.nodes * self.q) + 1 - lost + (self.batch - 1) * self._clear(self.q))

    @property
    def throughput(self) -> float:
        """Equation 17."""
        return self._per_slot(self.batch * self._clear(self.q))

    @property
    def attempts(self) -> float:
        intruders = (1 - self._dethroned(self.q)) * (self.nodes - 1) * self.q
        return self._per_slot(1 + intruders + (self.batch - 1) * self._clear(self.q))

    @property
    def reign(self) -> float:
        """The mean number of packets that a node delivers before all must contend again."""
        lost = self._dethroned(self.q)
        return self.batch / lost if lost > 0 else math.inf

    def service_time(self) -> tuple[float, float]:
        """The mean and the variance of the slots from one batch of a node to its next: (21) to (23)."""
        clear, lost, passes = self._clear(self.q), self._dethroned(self.q), self._outsider_passes(self.q)
        if self.nodes == 1 and self.capture_states > 0:
            return self.batch, 0.0
        if passes * self.backoff[-1] < 1e-150:
            return math.inf, math.inf
        free = 1 / (1 + (self.nodes - 1) * (self.batch - 1) * passes * self.q / lost)  # beta, (14)

        # The first two moments of the slots up to the winning one, from the last stage back to the first
        mean = 1 / (passes * free * self.backoff[-1])
        square = 2 * mean * mean - mean
        for chance in reversed(self.backoff[:-1]):
            stay = 1 / (free * chance)
            square = 2 * stay * stay - stay + (1 - passes) * (2 * stay * mean + square)
            mean = stay + (1 - passes) * mean
        if self.capture_states > 0:  # a geometric time, cut off after n_C slots and followed by the above
            direct, states = 1 / clear, self.capture_states
            square = (1 - lost) * (2 * direct - 1) * direct + lost * (square + 2 * states * (mean - direct))
            mean = (1 - lost) * direct + lost * mean
        return mean + self.batch - 1, max(square - mean * mean, 0.0)

    def jain(self, window: float) -> float | None:
        """Jain's index over `window` (T) slots, for n >> 1 and T >> M: (20). None if nothing gets through."""
        if self.throughput == 0:
            return None
        mean, variance = self.service_time()
        if not math.isfinite(variance):
            return 1 / self.nodes
        return max(1 / (1 + variance / (mean * window)), 1 / self.nodes)


def capture_states(learning_rate: float, threshold: float, value: float = 1.0) -> float:
    """n_C of MTOA-L, (9): the failures in a row that take a Q `value` (Q_0) down to the threshold.

    After a success the value lies between `learning_rate` and 1.

    >>> capture_states(0.9, 0.05), capture_states(0.9, 0.9), capture_states(0.9, 0.0)
    (2, 0, inf)
    """
    if threshold >= learning_rate:
        return 0
    if learning_rate == 1:
        return 1
    if threshold == 0:
        return math.inf
    return max(math.ceil(math.log(threshold / value) / math.log1p(-learning_rate) - 1e-12), 1)
