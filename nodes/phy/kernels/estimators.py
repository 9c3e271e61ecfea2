"""Carrier, gain and timing errors, estimated from a burst's despread QPSK symbols.

`despread` has two rows: the SYMBOLS from the matched filter, and the SLOPES from its derivative.
"""

import math

import numpy as np

from nodes.phy.kernels.compiling import TINY, Complexes, Rails, inline, step
from nodes.phy.kernels.rails import (
    VECTOR_LENGTH,
    ZERO,
    clear,
    load,
    oscillate,
    phasor,
    power,
    scaled,
    store,
    times,
)

SYMBOLS, SLOPES = 0, 1
#: The largest error of the preamble's carrier estimate, in cycles a symbol.
FINE_RANGE = 0.008
#: Symbols summed into one value before the fine carrier search, to make it cheaper.
FINE_GROUP = 8
#: |I| and |Q| of a unit-power QPSK symbol.
QPSK_RAIL = np.float32(0.5**0.5)


@inline
def angle(value: complex) -> float:
    return math.atan2(value.imag, value.real)


@inline
def inverse(value: complex) -> complex:
    """1 / value, or 0 for 0."""
    return scaled(value.conjugate(), 1 / (power(value) + TINY))


@step
def fourth_power_carrier(
    despread: Rails, count: int, preamble: Complexes, groups: Complexes, work: Rails
) -> tuple[float, float]:
    """The phase at the first symbol and the phase step, without knowing the data.

    Four times a QPSK symbol's phase does not depend on the data, so it leaves a tone at four times the
    carrier offset (Viterbi and Viterbi, "Nonlinear Estimation of PSK-Modulated Carrier Phase with
    Application to Burst Digital Transmission"). That gives the phase up to a quarter turn. The preamble
    is used only to choose the quarter turn, because overlapping packets share it and would bias the phase.

    `groups` is a buffer of one value for each FINE_GROUP symbols, and `work` one of two rows.
    """
    for group in range(count // FINE_GROUP):
        fourth = ZERO  # the sum of -z^4 / |z|^2; the minus since a QPSK point's z^4 is -1
        for k in range(group * FINE_GROUP, (group + 1) * FINE_GROUP):
            symbol = load(despread, SYMBOLS, k)
            square, scale = times(symbol, symbol), np.float32(1) / (power(symbol) + np.float32(TINY))
            fourth -= times(square, scaled(square, scale))
        groups[group] = fourth
    resolution = 2 * math.pi / (16 * count)  # a quarter of the fourth power's Fourier bin
    tone, phase_step = _strongest_tone(groups, count // FINE_GROUP, resolution, work)
    phase = angle(tone) / 4 - phase_step * (FINE_GROUP - 1) / 2
    correlation = 0j
    for k in range(len(preamble)):
        correlation += times(load(despread, SYMBOLS, k), preamble[k].conjugate())
    lead = angle(correlation) - phase_step * (len(preamble) - 1) / 2 - phase
    quarter_turns = math.floor(lead / (math.pi / 2) + 0.5)
    return phase + quarter_turns * math.pi / 2, phase_step


@step
def _strongest_tone(groups: Complexes, count: int, resolution: float, work: Rails) -> tuple[complex, float]:
    """The periodogram's peak among phase steps `resolution` apart: its complex value, and its phase step."""
    reach, radians = math.floor(2 * math.pi * FINE_RANGE / resolution) + 1, -4 * resolution * FINE_GROUP
    tones = 2 * reach + 1
    length = tones + -tones % VECTOR_LENGTH
    oscillate(work, length, -reach * radians, radians)
    clear(work, 1, length)
    for group in range(count):  # the Fourier sums in row 1, by Horner's rule
        value = groups[count - 1 - group]
        for index in range(length):
            store(work, 1, index, times(load(work, 1, index), load(work, 0, index)) + value)
    best, tone, phase_step = -1.0, 0j, 0.0
    for index in range(tones):
        value = load(work, 1, index)
        if power(value) > best:
            best, tone, phase_step = power(value), value, (index - reach) * resolution
    return tone, phase_step


@step
def fit_errors(
    despread: Rails, sent: Rails, known: int, first: int, end: int
) -> tuple[complex, float, float]:
    """What is left to correct: the gain at symbol 0, the phase step, and the timing error signal.

    The fit is over the symbols from `first` to before `end`. Each is compared with the symbol sent: the first
    `known` are in `sent` (data-aided), and for the rest it is the nearest QPSK point (decision-directed).

    - The gain is the least-squares one: the mean of received over sent.
    - The phase step is the slope of a straight line through the phase errors (Tretter, "Estimating the
      Frequency of a Noisy Sinusoid by Linear Regression"). They are small, so Im z stands in for arg z.
    - The timing error signal is that of the maximum-likelihood detector, the derivative's correlation
      with the symbols sent (Mengali and D'Andrea, "Synchronization Techniques for Digital Receivers").
      It is positive when the assumed start is too late.
    """
    count, middle = end - first, (first + end - 1) / 2
    gains = moments = slopes = ZERO
    for k in range(first, end):  # k is cast to 32 bits, for which processors have vector instructions
        symbol, reference = load(despread, SYMBOLS, k), load(sent, 0, k)
        nearest = complex(math.copysign(QPSK_RAIL, symbol.real), math.copysign(QPSK_RAIL, symbol.imag))
        conjugate = (reference if np.int32(k) < np.int32(known) else nearest).conjugate()
        ratio, time = times(symbol, conjugate), np.float32(np.int32(k)) - np.float32(middle)
        gains += ratio
        moments += scaled(ratio, time)
        slopes += times(load(despread, SLOPES, k), conjugate)
    gain = scaled(gains, 1 / count)
    scale = scaled(inverse(gain), 1 / count)
    phase_step = times(moments, scale).imag * 12 / (count * count - 1)  # over the variance of k
    return times(gain, phasor(-phase_step * middle)), phase_step, times(slopes, scale).real
