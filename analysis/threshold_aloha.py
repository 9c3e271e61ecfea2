"""Saturated threshold ALOHA, on a link that passes only lone packets.

A node is inactive for `threshold` - 1 slots after a success, so the state is the pattern of successes over
that many past slots. In the long run all patterns with the same number k of successes are equally likely, and
the balance equations give the weight of each k from that of k - 1.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from analysis.age import renewal_age
from analysis.numerics import Floats


class Means(NamedTuple):
    throughput: float  #: of all nodes
    contenders: float  #: nodes whose age has reached the threshold
    age: float  #: rough: assumes one fixed success probability in every slot of contention


class InactiveNodes:
    """The distribution of k, the number of inactive nodes, for 0 < `q` < 1."""

    def __init__(self, nodes: int, threshold: int, q: float, lone_success: float = 1.0) -> None:
        self._nodes, self._inactive_slots = nodes, threshold - 1
        inactive = np.arange(min(self._inactive_slots, nodes) + 1)
        self._contenders = nodes - inactive
        self._success: Floats = lone_success * self._contenders * q * (1 - q) ** (self._contenders - 1.0)
        # The probabilities that k steps up from each value but the last, and down from each but the first.
        senders = self._contenders[:-1]
        self._log_up = np.log(lone_success * senders * q * (1 - inactive[:-1] / self._inactive_slots))
        self._log_up += (senders - 1) * np.log1p(-q)
        log_down = np.log((1 - self._success[1:]) * inactive[1:] / self._inactive_slots)
        slope = self._log_up - log_down
        self._log_weights = np.concatenate([[0.0], np.cumsum(slope)])
        valleys = np.flatnonzero((np.append(-1.0, slope)[:-1] < 0) & (slope >= 0))
        #: With two peaks, the k between them. Below it the channel is congested. 0 with one peak.
        self.valley = int(valleys[-1]) if len(valleys) and (slope[: valleys[-1]] < 0).any() else 0

    def means(self, least_inactive: int = 0) -> Means:
        """Conditioned on at least so many nodes being inactive."""
        probabilities = softmax(self._log_weights[least_inactive:])
        throughput = float(probabilities @ self._success[least_inactive:])
        contenders = float(probabilities @ self._contenders[least_inactive:])
        if throughput < 1e-100:
            return Means(throughput, contenders, np.inf)
        wait = contenders / throughput  # by Little's law
        return Means(throughput, contenders, renewal_age(self._inactive_slots + wait, wait * (wait - 1)))

    def congested_share(self) -> float:
        return float(softmax(self._log_weights)[: self.valley].sum())

    def slots_to_congestion(self) -> float:
        """The mean first-passage time to the congested peak, with k approximated by a birth-death chain."""
        weights, valley = self._log_weights, self.valley
        crossed = slice(int(weights[:valley].argmax()), valley + int(weights[valley:].argmax()))
        above = np.logaddexp.accumulate(weights[::-1])[::-1][1:]
        return float(np.exp(min(logsumexp((above - weights[:-1] - self._log_up)[crossed]), 700.0)))
