"""Interference: spurs, and the bursts of other networks."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from testbed.radios.air.impairments import Impairments, Neighbour

Samples = NDArray[np.complex64]

#: A spur's INR is relative to the noise power in this bandwidth.
SPUR_REFERENCE_HZ = 1e6
#: A neighbour's burst times are drawn one page at a time. A page lasts this many burst lengths.
PAGE_BURSTS = 1000


def phasors(cycles: NDArray[np.float64]) -> Samples:
    """exp(2 pi j cycles), which is much cheaper in single precision after wrapping the phase."""
    radians = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
    result = np.empty(len(radians), np.complex64)
    result.real, result.imag = np.cos(radians), np.sin(radians)
    return result


def white_noise(random: np.random.Generator, count: int) -> Samples:
    """Complex Gaussian noise with unit power."""
    return (random.standard_normal(2 * count, np.float32) * np.float32(math.sqrt(0.5))).view(np.complex64)


@lru_cache(maxsize=64)
def _burst_starts(neighbour: Neighbour, seed: tuple[int, ...], page: int) -> NDArray[np.float64]:
    """Poisson start times, in burst lengths, at the rate that gives the duty cycle `duty`."""
    random = np.random.default_rng([*seed, page + 1])
    count = random.poisson(-math.log1p(-neighbour.duty) * PAGE_BURSTS)
    return (page + random.random(count)) * PAGE_BURSTS


class Interference:
    """The sum of all interference at one receiver, relative to noise of unit power."""

    def __init__(self, values: Impairments, seed: Sequence[int], centre: float) -> None:
        self._values, self._seed, self._centre = values, tuple(seed), centre
        self._random = np.random.default_rng(seed)

    def take(self, count: int, time: float, rate_hz: float, tuned_hz: float) -> Samples | None:
        """None if there are no spurs and no neighbours."""
        if not self._values.spurs and not self._values.neighbours:
            return None

        def offset_hz(frequency: float | None) -> float:
            return self._centre * rate_hz if frequency is None else frequency - tuned_hz

        total, times = np.zeros(count, np.complex64), time + np.arange(count) / rate_hz
        for spur in self._values.spurs:
            if abs(offset_hz(spur.frequency)) < rate_hz / 2:
                size = math.sqrt(10 ** (spur.inr_db / 10) * SPUR_REFERENCE_HZ / rate_hz)
                total += phasors(offset_hz(spur.frequency) * times) * (times >= spur.at) * np.float32(size)
        for index, neighbour in enumerate(self._values.neighbours):
            sending = self._sending(index, neighbour, times)
            if sending.any():
                noise = self._band_noise(count, offset_hz(neighbour.frequency), neighbour.bandwidth, rate_hz)
                total += noise * sending * np.float32(10 ** (neighbour.inr_db / 20))
        return total

    def _sending(self, index: int, neighbour: Neighbour, times: NDArray[np.float64]) -> NDArray[np.bool_]:
        places, sending = times / neighbour.burst, np.zeros(len(times), bool)
        for page in range(max(int((places[0] - 1) // PAGE_BURSTS), -1), int(places[-1] // PAGE_BURSTS) + 1):
            starts = _burst_starts(neighbour, (*self._seed, index), page)
            for start in starts[(starts > places[0] - 1) & (starts <= places[-1])]:
                sending[slice(*np.searchsorted(places, [start, start + 1]))] = True
        return sending

    def _band_noise(self, count: int, offset_hz: float, width_hz: float, rate_hz: float) -> Samples:
        """Band-limited noise, with the power spectral density of unit white noise in the band."""
        if abs(offset_hz) + rate_hz / 2 <= width_hz / 2:
            return white_noise(self._random, count)
        size = fft.next_fast_len(count)
        inside = np.abs(fft.fftfreq(size, 1 / rate_hz) - offset_hz) <= width_hz / 2
        return np.asarray(fft.ifft(white_noise(self._random, size) * inside, norm="ortho")[:count])
