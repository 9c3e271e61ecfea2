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
    """`nodes` (n) that always send in `capture_states` (n_C) stages, then with `backoff` by stage.

    A winner sends `batch` (M) packets. With one entry in `backoff`, throughput and attempts are exact: they
    follow from the renewal cycle of contention, a win, and a capture period until n_C failures in a row.

    >>> round(Strategy(100, (1 / 2101,), capture_states=2).throughput, 5)
    0.91515
    """

    nodes: int
    backoff: tuple[float, ...]
    capture_states: float = 0  #: infinite if a winner never releases the channel
    batch: int = 1

    @cached_property
    def q(self) -> float:
        """The mean probability of sending outside the capture states: the fixed point of (15) and (16)."""
        if len(self.backoff) == 1:
            return self.backoff[0]

        def too_low(log_q: float) -> bool:
            success = self._non_capture_success(math.exp(log_q))
            wait = 1 / self.backoff[-1]
            for probability in reversed(self.backoff[:-1]):
                wait = success / probability + (1 - success) * wait
            return -math.log(wait) > log_q

        return math.exp(bisect(too_low, math.log(min(self.backoff)), math.log(max(self.backoff))))

    def _others_silent(self, q: float) -> float:
        """p_C: the probability that no other node sends."""
        return (1 - q) ** (self.nodes - 1)

    def _release_probability(self, q: float) -> float:
        """f: the probability that a new batch fails in every capture state, which releases the channel."""
        return (1 - self._others_silent(q)) ** self.capture_states

    def _non_capture_success(self, q: float) -> float:
        """The success probability outside the capture states, in a slot that is not reserved: (15)."""
        release = self._release_probability(q)
        silent = self._others_silent(q)
        return silent * release / (release + (self.nodes - 1) * q * (1 - release)) if release > 0 else 0.0

    def _per_slot(self, amount: float) -> float:
        """`amount` is per cycle, times f p_C: a scale at which nothing overflows."""
        if self.q == 0:
            return 0.0
        release = self._release_probability(self.q)
        return amount / (
            release / (self.nodes * self.q) + 1 - release + (self.batch - 1) * self._others_silent(self.q)
        )

    @property
    def throughput(self) -> float:
        """Equation 17."""
        return self._per_slot(self.batch * self._others_silent(self.q))

    @property
    def attempts(self) -> float:
        interferers = (1 - self._release_probability(self.q)) * (self.nodes - 1) * self.q
        return self._per_slot(1 + interferers + (self.batch - 1) * self._others_silent(self.q))

    @property
    def capture_period_packets(self) -> float:
        """The mean length of a capture period: the packets that a node delivers before all contend again."""
        release = self._release_probability(self.q)
        return self.batch / release if release > 0 else math.inf

    def service_time(self) -> tuple[float, float]:
        """The mean and the variance of the slots from one batch of a node to its next: (21) to (23)."""
        silent, release = self._others_silent(self.q), self._release_probability(self.q)
        success = self._non_capture_success(self.q)
        if self.nodes == 1 and self.capture_states > 0:
            return self.batch, 0.0
        if success * self.backoff[-1] < 1e-150:
            return math.inf, math.inf
        free = 1 / (1 + (self.nodes - 1) * (self.batch - 1) * success * self.q / release)  # beta, (14)

        # The first two moments of the slots up to the winning one, from the last stage back to the first
        mean = 1 / (success * free * self.backoff[-1])
        square = 2 * mean * mean - mean
        for probability in reversed(self.backoff[:-1]):
            stay = 1 / (free * probability)
            square = 2 * stay * stay - stay + (1 - success) * (2 * stay * mean + square)
            mean = stay + (1 - success) * mean
        if self.capture_states > 0:  # a geometric time, truncated at n_C slots and followed by the above
            direct, states = 1 / silent, self.capture_states
            square = (1 - release) * (2 * direct - 1) * direct + release * (
                square + 2 * states * (mean - direct)
            )
            mean = (1 - release) * direct + release * mean
        return mean + self.batch - 1, max(square - mean * mean, 0.0)

    def jain(self, window: float) -> float | None:
        """Jain's index over `window` (T) slots, for n >> 1 and T >> M: (20). None at zero throughput."""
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
