"""Between samples and chips: mixing, the matched filter, and remodulating a burst.

The filters are polyphase. `mix_down` splits the samples into as many rows as there are samples from one
output to the next. Each row is filtered at the output rate by its own branch of the taps.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.phy.kernels.compiling import Complexes, Floats, Rails, inline, kernel, step
from nodes.phy.kernels.rails import (
    VECTOR_LENGTH,
    clear,
    load,
    padded,
    phasor,
    power,
    rails,
    rotate,
    scaled,
    store,
    times,
)

#: The rows of a pulse table, and of the taps.
PULSE, DERIVATIVE = 0, 1
#: The taps that `_add_branch` applies. The pulse must be this many chips long.
BRANCH_TAPS = 12


class Pulse(NamedTuple):
    """The chip pulse, and a buffer for its taps at one delay."""

    table: NDArray[np.float64]  #: (2, entries), from `pulse.table`
    taps: Floats  #: (2, BRANCH_TAPS * samples a chip); `delay_pulse` fills it


@inline
def clip(value: float, lowest: float, highest: float) -> float:
    """NaN gives `lowest`."""
    return highest if value > highest else value if value > lowest else lowest


@kernel
def clean(samples: Complexes, largest: float) -> None:
    """In place: zero each I or Q that is NaN or not smaller than `largest`, and subtract the mean."""
    summed = 0j  # in double precision, because the virtual packet is seeded from the bits of the result
    for n in range(len(samples)):
        i, q = samples[n].real, samples[n].imag
        samples[n] = value = complex(i if abs(i) < largest else 0.0, q if abs(q) < largest else 0.0)
        summed += value
    mean = complex(summed.real / len(samples), summed.imag / len(samples))
    for n in range(len(samples)):
        samples[n] -= mean


@step
def mix_down(samples: Complexes, first: int, frequency: float, baseband: Rails, carrier: Rails) -> None:
    """Fill `baseband` with the samples from `first` on, shifted from `frequency` to 0 Hz.

    Value k of row r is sample first + k * rows + r. The mixer's phase is 0 at `first`. `carrier` is a work
    buffer.
    """
    rows, _, count = baseband.shape
    for row in range(rows):
        offset = first + row
        begin, end = -(offset // rows), -((offset - len(samples)) // rows)  # the k whose samples exist
        if begin > 0 or end < count:
            clear(baseband, row, count)
        for k in range(begin if begin > 0 else 0, end if end < count else count):
            store(baseband, row, k, samples[np.uint64(offset + k * rows)])
    radians = -2 * math.pi * frequency
    rotate(baseband, count, 1 + 0j, radians * rows, radians, carrier)


@step
def decimate(baseband: Rails, first: int, taps: Floats, count: int, output: Rails, row: int) -> None:
    """Correlate `taps` with `baseband` from its sample `first`, into `count` values of a row of `output`.

    There is one output for each column of `baseband`. The taps are a multiple of rows * BRANCH_TAPS.
    """
    rows, count = len(baseband), count + -count % VECTOR_LENGTH  # `padded`, as `output` is
    clear(output, row, count)
    for section in range(0, len(taps), rows * BRANCH_TAPS):
        for tap in range(section, section + rows):
            column, source = divmod(first + tap, rows)
            _add_branch(baseband, source, column, taps[tap::rows], count, output, row)


@step
def _add_branch(
    signals: Rails, source: int, column: int, taps: Floats, count: int, output: Rails, row: int
) -> None:
    """Add sum taps[n] * signals[source, column + k + n] to output[row, k], for k < `count`."""
    for k in range(count):
        summed = load(output, row, k)
        summed = _add_four_taps(summed, signals, source, column + k, taps, 0)
        summed = _add_four_taps(summed, signals, source, column + k, taps, 4)
        summed = _add_four_taps(summed, signals, source, column + k, taps, 8)
        store(output, row, k, summed)


@inline
def _add_four_taps(summed: complex, signals: Rails, row: int, k: int, taps: Floats, n: int) -> complex:
    """Unrolled, because LLVM vectorises only the innermost loop, which must be the one over the outputs."""
    summed += scaled(load(signals, row, k + n), taps[n])
    summed += scaled(load(signals, row, k + n + 1), taps[n + 1])
    summed += scaled(load(signals, row, k + n + 2), taps[n + 2])
    return summed + scaled(load(signals, row, k + n + 3), taps[n + 3])


class MatchedFilter:
    """A mixer and a decimating filter with these taps. It keeps its buffers from one call to the next."""

    def __init__(self, taps: Floats) -> None:
        self._taps, self._buffers = taps, lru_cache(maxsize=4)(self._make_buffers)

    def output(
        self, samples: Complexes, frequency: float, first: int, stride: int, count: int
    ) -> tuple[Rails, float]:
        """The output around `frequency`, every `stride` samples from `first`, and its energy.

        It is the first `count` values of one row. The next call may overwrite it.
        """
        taps, baseband, output = self._buffers(stride, count)
        return output, _matched(samples, taps, frequency, first, count, baseband, output)

    def _make_buffers(self, stride: int, count: int) -> tuple[Floats, Rails, Rails]:
        taps = np.pad(self._taps, (0, -len(self._taps) % (stride * BRANCH_TAPS)))
        columns = padded(count) + len(taps) // stride
        return taps, rails(stride, columns), rails(1, columns)


@kernel
def _matched(
    samples: Complexes, taps: Floats, frequency: float, first: int, count: int, baseband: Rails, output: Rails
) -> float:
    mix_down(samples, first, frequency, baseband, output)
    decimate(baseband, 0, taps, count, output, 0)
    energy = 0.0
    for k in range(count):
        energy += power(load(output, 0, k))
    return energy


@step
def delay_pulse(pulse: Pulse, delay: float) -> float:
    """Set `pulse.taps` by linear interpolation in the table, and return the energy of the DERIVATIVE.

    The pulse begins `delay` (0 to 1) samples after a whole sample, and its first tap belongs to the next.
    """
    table, taps = pulse
    rows, length = taps.shape
    entries_per_sample, energy = (table.shape[1] - 2) / length, 0.0
    for row in range(rows):
        energy = 0.0
        for n in range(length):
            place = (n + 1 - delay) * entries_per_sample
            index = math.floor(place)
            before = table[row, index]
            tap = before + (place - index) * (table[row, index + 1] - before)
            taps[row, n] = tap
            energy += tap * tap
    return energy


class Modulator:
    """Pulse shaping and mixing, for bursts of `chips` chips. It keeps its buffers."""

    def __init__(self, pulse: Pulse, chips: int) -> None:
        columns = padded(chips + BRANCH_TAPS)
        shaped = rails(pulse.taps.shape[1] // BRANCH_TAPS, columns)
        self._pulse, self._buffers = pulse, (rails(1, columns + BRANCH_TAPS), shaped, rails(1, columns))

    def add(
        self, samples: Complexes, chips: Complexes, start: float, frequency: float, gain: complex
    ) -> None:
        """In place: add the burst of these spread `chips`. `gain` is a unit-energy chip's, at `start`."""
        _add_burst(samples, self._pulse, chips, start, frequency, gain, self._buffers)


@kernel
def _add_burst(
    samples: Complexes,
    pulse: Pulse,
    chips: Complexes,
    start: float,
    frequency: float,
    gain: complex,
    buffers: tuple[Rails, Rails, Rails],
) -> None:
    zero_padded, shaped, carrier = buffers
    rows, count = len(shaped), shaped.shape[2]
    first, radians = math.floor(start) + 1, 2 * math.pi * frequency
    delay_pulse(pulse, clip(start + 1 - first, 0.0, 1.0))
    for k in range(len(chips)):
        store(zero_padded, 0, BRANCH_TAPS - 1 + k, chips[k])
    for row in range(rows):  # a convolution, so each branch's taps are reversed
        clear(shaped, row, count)
        _add_branch(zero_padded, 0, 0, pulse.taps[PULSE, row - rows :: -rows], count, shaped, row)
    rotate(shaped, count, times(gain, phasor(radians * (first - start))), radians * rows, radians, carrier)
    for row in range(rows):
        for k in range(count):
            n = first + k * rows + row
            if 0 <= n < len(samples):
                samples[n] += load(shaped, row, k)
