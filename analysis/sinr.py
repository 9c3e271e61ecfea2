"""The probability that a packet's SINR reaches a threshold.

Powers are in units of the noise. A fade multiplies a packet's power by a Rician factor of mean 1, whose
line-of-sight part is K times its scattered part. K = 0 is Rayleigh fading.

A faded power, over its scattered part, exceeds t with the probability that a Poisson count of mean t is at
most a Poisson count of mean K (Marcum's Q function). Here t is a sum over the noise and the interferers, so
the first count is a sum of independent counts, and a convolution gives its distribution. With K = 0 only its
first term matters, and that is the known product exp(-z / r) * prod(1 - q + q / (1 + z r_j / r)).
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from analysis.errors import Unsolvable
from analysis.numerics import Floats, binomial, poisson

MAX_RICIAN_K_DB = 30.0
MAX_SUMS = 20_000
NEGLIGIBLE = 1e-12
#: The distribution of a sum of faded powers is found by convolution, on a grid of this many bins.
POWER_BINS = 256


class Interferers(NamedTuple):
    """Interferers that each send with `probability`, independently, and arrive with the mean `power`."""

    power: float
    nodes: int = 1
    probability: float = 1.0


def meets_threshold(own: float, total: Any, threshold: float) -> Any:
    """Whether the SINR at power `own` reaches `threshold`. `total` sums all packets, this one too."""
    return own * (1.0 + threshold) >= threshold * (1.0 + total)


@dataclass(frozen=True)
class Sinr:
    """A receiver with a threshold, and the paths to it. All are ratios of powers, not decibels.

    >>> sinr = Sinr(threshold=10**0.4, snr=10**2.5, gains=(1.0,) * 10, rician_k=0.0)
    >>> round(10 * 0.15 * sinr.success_probability(sinr.snr, [Interferers(sinr.snr, 9, 0.15)]), 4)
    0.5359
    """

    threshold: float
    snr: float  #: of a packet at the lowest level, over a path of gain 1
    gains: tuple[float, ...]  #: by node
    rician_k: float | None = None  #: None without fading
    coherence_slots: int = 1
    energy_threshold: float = 0.0  #: packets whose powers sum to no more than this are not detected

    @property
    def fades(self) -> bool:
        return self.rician_k is not None

    @cached_property
    def near_far(self) -> bool:
        return any(gain != 1 for gain in self.gains)

    @property
    def cost(self) -> float:
        """Roughly the work of `success_probability` per interferer, relative to Rayleigh fading."""
        return 1 + len(_line_of_sight_count(self.rician_k or 0.0)) ** 2 / 500

    def success_probability(self, own: float, interferers: Iterable[Interferers]) -> float:
        """The success probability of a packet with the mean power `own`."""
        if self.rician_k is None:
            return self._unfaded_probability(own, interferers)
        count = self._noise_count(own, self.rician_k)
        for power, nodes, probability in interferers:
            one = probability * _interferer_count(self.threshold * power / own, self.rician_k)
            one[0] += 1 - probability
            count = _add_copies(count, one, nodes)
        return min(float(count @ _at_least(self.rician_k)), 1.0)

    def equal_power_table(self, most: int) -> tuple[float, ...]:
        """Entry j: the success probability with j interferers, all at `snr`. It ends once negligible."""
        table = []
        for others in range(most + 1):
            table.append(self.success_probability(self.snr, [Interferers(self.snr, others)]))
            if table[-1] < NEGLIGIBLE:
                return tuple(table[:-1] or [0.0])
        return tuple(table)

    def virtual_table(self, most: int) -> tuple[float, ...]:
        """The same for a virtual packet, which the receiver makes itself, and so does not fade."""
        room = 1 / self.threshold - 1 / self.snr  # for the sum of the others' fades
        if self.rician_k is None or room <= 0:
            return self.equal_power_table(most) if self.rician_k is None else (0.0,)
        from scipy.special import chndtr

        others, k = np.arange(1, most + 1), self.rician_k
        table = chndtr(2 * (k + 1) * room, 2 * others, 2 * k * others)
        return (1.0, *table[table >= NEGLIGIBLE].tolist())

    def idle_bounds(self, powers: Sequence[float]) -> tuple[float, float]:
        """Bounds on the probability that packets with these mean powers are neither detected nor decoded.

        They are equal for one packet, and wherever the energy threshold is the lower of the two thresholds.
        """
        least = self._sum_below(powers, min(self.energy_threshold, self.threshold))
        if len(powers) == 1 or self.energy_threshold <= self.threshold:
            return least, least
        return least, self._sum_below(powers, self.energy_threshold)

    def _sum_below(self, powers: Sequence[float], limit: float) -> float:
        """The probability that the faded powers sum to at most `limit`."""
        if (k := self.rician_k) is None:
            return float(sum(powers) <= limit)
        from scipy.special import chndtr

        # Each power is rounded to the nearest point of the grid, and the last bin ends at the limit.
        edges = limit * np.arange(1, 2 * POWER_BINS, 2) / (2 * POWER_BINS - 1)
        total = np.ones(1)
        for power in powers:
            bins = np.diff(chndtr(2 * (k + 1) * edges / power, 2, 2 * k), prepend=0.0)
            total = np.convolve(total, bins)[:POWER_BINS]
            if total.sum() < NEGLIGIBLE:
                break
        return float(total.sum())

    def _noise_count(self, own: float, k: float) -> Floats:
        return poisson((k + 1) * self.threshold / own, len(_at_least(k)))

    def _unfaded_probability(self, own: float, interferers: Iterable[Interferers]) -> float:
        """Without fading: enumerate the interference powers at which the SINR reaches the threshold."""
        sums = {own: 1.0} if meets_threshold(own, own, self.threshold) else {}
        for power, nodes, q in interferers:
            senders = [(nodes, 1.0)] if q == 1 else list(enumerate(binomial(nodes, q, nodes + 1)))
            before, sums = sums, defaultdict(float)
            for total, weight in before.items():
                for sending, share in senders:
                    if not meets_threshold(own, total + sending * power, self.threshold):
                        break
                    sums[total + sending * power] += weight * share
            if len(sums) > MAX_SUMS:
                raise Unsolvable("there are too many different interference powers to enumerate")
        return min(math.fsum(sums.values()), 1.0)


@lru_cache(maxsize=8)
def _line_of_sight_count(k: float) -> Floats:
    """A Poisson count of mean K, without its negligible tail."""
    return poisson(k, int(k + 8 * math.sqrt(k)) + 12) if k else np.ones(1)


def _at_least(k: float) -> Floats:
    return _line_of_sight_count(k)[::-1].cumsum()[::-1]


@lru_cache(maxsize=4096)
def _interferer_count(scale: float, k: float) -> Floats:
    """A Poisson count whose mean is `scale` times a faded power: a mixture of negative binomials."""
    if not k:
        return np.array([1 / (1 + scale)])
    from scipy.special import gammaln

    line_of_sight = _line_of_sight_count(k)
    n, m = np.ogrid[: len(line_of_sight), : len(line_of_sight)]
    log_ways = gammaln(n + m + 1) - gammaln(n + 1) - gammaln(m + 1)
    return line_of_sight @ np.exp(log_ways + m * math.log(scale) - (n + m + 1) * math.log1p(scale))


def _add_copies(count: Floats, other: Floats, copies: int) -> Floats:
    """The distribution of `count` plus independent copies of `other`, truncated to its length."""
    while copies:
        if copies % 2:
            count = np.convolve(count, other)[: len(count)]
        if copies := copies // 2:
            other = np.convolve(other, other)[: len(count)]
    return count
