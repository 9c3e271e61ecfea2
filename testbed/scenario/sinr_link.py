"""`link: {sinr_db: Z}`: the SINR threshold model, for the model radio and for theory."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.link import Link, LinkRule, Packets
from analysis.sinr import Interferers, meets_threshold
from nodes.mac.agent import MAX_LEVELS, padded
from nodes.mac.streams import uniform

#: Levels are capped at this, so that sums and products of powers stay finite.
_HIGHEST_LEVEL_DB = 1000.0


@dataclass
class SinrRule(LinkRule):
    """A packet is decoded if its SINR on its channel reaches `threshold`. Fading is block fading."""

    compiled = True

    threshold: float
    energy_threshold: float
    snrs: NDArray[np.float64]  #: by node: its mean power at the lowest level, in units of the noise
    level_powers: NDArray[np.float64]
    fades: bool
    rician_k: float
    coherence_slots: int
    fade: NDArray[np.float64]  #: by node: its fading power gain
    fade_ends: NDArray[np.int64]  #: by node: the first slot in which that no longer holds
    total: list[float]  #: by channel: the sum of the powers in this slot

    def judge(self, packets: Packets) -> None:
        for channel in range(len(packets.loads)):
            self.total[channel] = 0.0
        for k in range(len(packets.senders)):
            node = packets.senders[k]
            if self.fades and packets.slot >= self.fade_ends[node]:
                self.fade[node] = self.draw_fade()
                self.fade_ends[node] = (packets.slot // self.coherence_slots + 1) * self.coherence_slots
            self.total[packets.channels[k]] += self.power(node, packets.levels[k])
        for k in range(len(packets.senders)):
            own = self.power(packets.senders[k], packets.levels[k])
            packets.chances[k] = (
                1.0 if meets_threshold(own, self.total[packets.channels[k]], self.threshold) else 0.0
            )

    def detects_energy(self, packets: Packets, channel: int) -> bool:
        return self.total[channel] > self.energy_threshold

    def power(self, node: int, level: int) -> float:
        return self.snrs[node] * self.level_powers[level] * self.fade[node]

    def draw_fade(self) -> float:
        """A Rician power gain with mean 1: a line-of-sight component plus a Rayleigh one of random phase."""
        power = scattered = -math.log(1.0 - uniform(self))
        if self.rician_k > 0.0:
            beat = 2.0 * math.sqrt(self.rician_k * scattered) * math.cos(2.0 * math.pi * uniform(self))
            power = (self.rician_k + scattered + beat) / (self.rician_k + 1.0)
        return power


@dataclass(frozen=True, eq=False)
class SinrLink(Link):
    def new_rule(self, channels: int) -> LinkRule:
        sinr = self.sinr
        assert sinr is not None
        snrs = padded(sinr.snr * np.array(sinr.gains))
        return SinrRule(
            sinr.threshold,
            sinr.energy_threshold,
            snrs,
            np.array([self._level_power(level) for level in range(MAX_LEVELS)]),
            sinr.fades,
            sinr.rician_k or 0.0,
            sinr.coherence_slots,
            fade=np.ones(len(snrs)),
            fade_ends=np.zeros(len(snrs), np.int64),
            total=[0.0] * channels,
        )

    def pass_chances(self, levels: Sequence[int], senders: Sequence[int] = ()) -> list[float]:
        sinr = self.sinr
        assert sinr is not None
        powers = self._mean_powers(levels, senders)
        counts = Counter(powers)
        probabilities = {
            own: sinr.success_probability(
                own, [Interferers(power, count - (power == own)) for power, count in counts.items()]
            )
            for own in counts
        }
        return [probabilities[power] for power in powers]

    def idle_bounds(self, levels: Sequence[int], senders: Sequence[int] = ()) -> tuple[float, float]:
        assert self.sinr is not None
        return self.sinr.idle_bounds(self._mean_powers(levels, senders))

    def _mean_powers(self, levels: Sequence[int], senders: Sequence[int]) -> list[float]:
        sinr = self.sinr
        assert sinr is not None
        gains = [sinr.gains[node] for node in senders] or [1.0] * len(levels)
        return [sinr.snr * gain * self._level_power(level) for gain, level in zip(gains, levels, strict=True)]

    def _level_power(self, level: int) -> float:
        return 10.0 ** (min(level * self.level_step_db, _HIGHEST_LEVEL_DB) / 10.0)
