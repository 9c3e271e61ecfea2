"""A channel's energy, and the noise floor that it is compared with."""

import statistics
from collections import deque

import numpy as np
from numpy.typing import NDArray

from nodes.errors import InputError
from nodes.phy import pulse
from nodes.phy.kernels.filters import MatchedFilter
from nodes.phy.layout import ROUNDING_NOISE, Layout
from nodes.phy.noise import noise_margin

Samples = NDArray[np.complex64]
Powers = NDArray[np.float32]

#: The noise is measured in segments of this many chips, short enough to fit between bursts of interference.
SEGMENT_CHIPS = 16
#: A segment with more than this many times the lower quartile's power is left out of the noise estimate.
#: Noise alone exceeds that with probability 1 in 2,000.
OUTLIER_RATIO = 2.5
#: A tracked floor is the median of this many idle slots.
TRACKED_SLOTS = 32


def segment_means(powers: Powers, length: int) -> Powers:
    """The mean of each `length` values. What is left over at the end is dropped."""
    return np.asarray(powers[: len(powers) // length * length].reshape(-1, length).sum(axis=1) / length)


def censored_mean(powers: Powers) -> float:
    """The noise power: the mean of the segments' powers without outliers. Up to 70% may hold bursts."""
    quartile = np.partition(powers, len(powers) // 4)[len(powers) // 4]
    return float(powers[powers <= OUTLIER_RATIO * quartile].mean())


class Radiometer:
    """The matched filter's output power at the chip rate, where a burst is expected.

    This is the energy detector of Urkowitz, "Energy Detection of Unknown Deterministic Signals". Noise
    alone stays below `margin` times its mean.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._filter = MatchedFilter(pulse.taps(layout.samples_per_chip).astype(np.float32))
        self.margin = noise_margin(layout.chips)

    def energies(self, samples: Samples, first: int) -> list[float]:
        """By channel: the mean power of a burst's chips, if it starts at `first`."""
        layout = self._layout
        return [self.mean_power(samples, channel, first, layout.chips) for channel in range(layout.channels)]

    def mean_power(self, samples: Samples, channel: int, first: int, chips: int) -> float:
        """The mean of `powers`."""
        layout = self._layout
        _, energy = self._filter.output(
            samples, layout.centres[channel], first, layout.samples_per_chip, chips
        )
        return energy / chips

    def powers(self, samples: Samples, channel: int, first: int, chips: int) -> Powers:
        """(chips,): the power of each chip whose pulse begins at `first` or after."""
        layout = self._layout
        rails, _ = self._filter.output(
            samples, layout.centres[channel], first, layout.samples_per_chip, chips
        )
        return np.asarray(rails[0, 0, :chips] ** 2 + rails[0, 1, :chips] ** 2)

    def white_floors(self, noise: Samples) -> list[float]:
        """By channel, from contiguous samples of white noise: the median over burst-long blocks."""
        burst = self._enough(noise)
        blocks = [self.energies(noise, first) for first in range(0, len(noise) - burst + 1, burst)]
        return [float(floor) for floor in np.median(blocks, axis=0)]

    def censored_floors(self, slots: Samples) -> list[float]:
        """By channel, from concatenated slots, with bursts of interference left out.

        Nothing is measured across a slot boundary. A tone outside the channel has a phase jump there, which
        leaks into the channel.
        """
        layout, spare = self._layout, len(slots) - self._enough(slots)
        starts = range(min(layout.guard_samples, spare), spare + 1, layout.slot_samples)
        floors = []
        for channel in range(layout.channels):
            powers = [
                segment_means(self.powers(slots, channel, at, layout.chips), SEGMENT_CHIPS) for at in starts
            ]
            floors.append(censored_mean(np.concatenate(powers)))
        return floors

    def _enough(self, samples: Samples) -> int:
        burst = self._layout.burst_samples
        if len(samples) < burst:
            raise InputError(f"measuring the noise takes at least {burst} samples, not {len(samples)}")
        return burst


class Floor:
    """One channel's noise power: `first` as it was measured, and `now` as tracked over idle slots since.

    `now` follows their running median once the two differ by more than the ratio `tolerance`. That dead band
    keeps estimation noise from moving it.
    """

    def __init__(self, power: float, tolerance: float) -> None:
        self.first = self.now = power or ROUNDING_NOISE
        self._tolerance = tolerance
        self._recent = deque([self.first] * TRACKED_SLOTS, TRACKED_SLOTS)
        self._settling = 0

    def update(self, power: float) -> None:
        """Add the noise power of one more idle slot."""
        self._recent.append(power)
        median = statistics.median(self._recent) or ROUNDING_NOISE
        if not 1 / self._tolerance < median / self.now < self._tolerance:
            self._settling = TRACKED_SLOTS  # until the slots from before the change have left the median
        if self._settling:
            self._settling -= 1
            self.now = median
