"""From a burst's coarse start and carrier estimates to its equalised symbols."""

import math
from typing import NamedTuple

import numpy as np

from nodes.phy.kernels.compiling import TINY, Complexes, Floats, Rails, kernel, step
from nodes.phy.kernels.estimators import (
    FINE_GROUP,
    SYMBOLS,
    angle,
    fit_errors,
    fourth_power_carrier,
    inverse,
)
from nodes.phy.kernels.filters import BRANCH_TAPS, Pulse, clip, decimate, delay_pulse, mix_down
from nodes.phy.kernels.rails import ZERO, load, padded, phasor, rails, rotate, store, times

#: Rounds of estimation when only the preamble is known (blind), and when every symbol is (aided).
BLIND_ROUNDS, AIDED_ROUNDS = 3, 2
#: How far the timing estimate may move from the search's.
SLACK_CHIPS = 2


class Despreader(NamedTuple):
    """One spreading code, and the buffers for demodulating a burst that uses it."""

    code: Complexes  #: (symbols, spreading): the conjugate of each symbol's chips
    baseband: Rails  #: a row for each sample of a chip
    despread: Rails  #: SYMBOLS and SLOPES
    sent: Rails  #: the known symbols
    work: Rails  #: for the oscillator and the fine carrier search
    groups: Complexes  #: for `fourth_power_carrier`


def despreaders(codes: Complexes, spreading: int, pulse: Pulse) -> list[Despreader]:
    """One for each row of `codes`, which is (codes, chips)."""
    chips = codes.shape[1]
    count, columns = chips // spreading, padded(chips) + BRANCH_TAPS + 2 * SLACK_CHIPS + 2
    baseband = rails(pulse.taps.shape[1] // BRANCH_TAPS, columns)
    groups = np.empty(count // FINE_GROUP, np.complex64)
    buffers = baseband, rails(2, chips), rails(1, count), rails(2, columns), groups
    return [Despreader(code.conj().reshape(count, spreading), *buffers) for code in codes]


@kernel
def synchronise(
    samples: Complexes,
    pulse: Pulse,
    despreader: Despreader,
    known: Complexes,
    skip: int,
    start: float,
    frequency: float,
    symbols: Complexes,
) -> tuple[float, float, complex]:
    """Refine a burst's `start` and `frequency`, given the symbols `known`: its preamble, or all of them.

    Each round demodulates with the present estimates, measures the errors that are left, and corrects
    them. When blind, round 0 has only the preamble, and round 1 first takes the carrier from the whole
    burst's fourth power. A fit over the whole burst leaves out its first `skip` symbols.

    Fills `symbols` with the equalised symbols. Returns the start, the frequency, and the gain of a despread
    symbol at the start.
    """
    code, baseband, despread, sent, work, groups = despreader
    chip_samples, blind = len(baseband), len(known) < len(symbols)
    slack = SLACK_CHIPS * chip_samples
    first = math.floor(start) - slack
    mix_down(samples, first, frequency, baseband, work)
    for k in range(len(known)):
        store(sent, 0, k, known[k])

    delay, gain, phase_step = clip(start - first, 0.0, 2.0 * slack), 1 + 0j, 0.0  # within `baseband`
    gain_error, step_error = 1 + 0j, 0.0
    for index in range(BLIND_ROUNDS if blind else AIDED_ROUNDS):
        count, whole = len(known) if index == 0 else len(symbols), math.floor(delay)
        curvature = delay_pulse(pulse, delay - whole)
        _despread(baseband, pulse.taps, whole + 1, code, count, despread)
        rotate(despread, count, inverse(gain), -phase_step, 0.0, work)
        if blind and index == 1:
            phase_error, step_error = fourth_power_carrier(despread, count, known, groups, work)
            rotate(despread, count, phasor(-phase_error), -step_error, 0.0, work)
            gain, phase_step = times(gain, phasor(phase_error)), phase_step + step_error

        unused = 0 if blind and index == 0 else skip
        gain_error, step_error, timing_error = fit_errors(despread, sent, len(known), unused, count)
        gain, phase_step = times(gain, gain_error), phase_step + step_error
        # Newton's step. The curvature of the correlation's peak is the energy of the pulse's derivative.
        lateness = clip(timing_error / (curvature + TINY), -chip_samples / 2, chip_samples / 2)
        delay = clip(delay - lateness, 0.0, 2.0 * slack)

    rotate(despread, len(symbols), phasor(-angle(gain_error)), -step_error, 0.0, work)
    for k in range(len(symbols)):
        symbols[k] = load(despread, SYMBOLS, k)
    # So far the gain's phase holds at the middle of symbol 0, after the mixer. Refer it to the start.
    spreading = code.shape[1]
    radians_per_sample = phase_step / (spreading * chip_samples)
    first_symbol = (BRANCH_TAPS + spreading - 1) * chip_samples / 2
    gain = times(gain, phasor(2 * math.pi * frequency * delay - radians_per_sample * first_symbol))
    return first + delay, frequency + radians_per_sample / (2 * math.pi), gain


@step
def _despread(
    baseband: Rails, taps: Floats, first: int, code: Complexes, count: int, despread: Rails
) -> None:
    """Filter the chips of `count` symbols from sample `first` of `baseband`, and despread them in place."""
    spreading = code.shape[1]
    for row in range(len(taps)):
        decimate(baseband, first, taps[row], count * spreading, despread, row)
        if spreading > 1:
            for k in range(count):
                symbol = ZERO
                for chip in range(spreading):
                    symbol += times(load(despread, row, k * spreading + chip), code[k, chip])
                store(despread, row, k, symbol)
