"""The receiver's inner loops.

Numba's cache notices changes to this file alone, so nothing here uses a name from another of our modules.
Frequencies are in cycles a sample and times in samples. Samples outside the given array count as zero.
"""

import cmath
import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

Complexes = NDArray[np.complex64]
Floats = NDArray[np.float32]
Table = NDArray[np.float64]

kernel = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")

TINY = 1e-30
#: How far the preamble's estimate of the carrier may be out, in cycles a symbol.
FINE_RANGE = 0.008
#: Symbols summed before the fine carrier search.
FINE_GROUP = 8
#: How far the timing may move from where the search put it, in chips.
SLACK_CHIPS = 2
#: Lags correlated at once, to stay in the first-level cache.
TILE = 128


@njit(cache=True, nogil=True)  # no fastmath, which assumes that there is no NaN
def clean(samples: Complexes, largest: float) -> None:
    """In place: zero each I or Q that is not smaller than `largest`, and take away the mean."""
    total = 0j
    for n in range(len(samples)):
        real, imag = samples[n].real, samples[n].imag
        samples[n] = complex(real if abs(real) < largest else 0.0, imag if abs(imag) < largest else 0.0)
        total += samples[n]
    mean = total / max(len(samples), 1)
    for n in range(len(samples)):
        samples[n] -= mean


@kernel
def _mix_down(samples: Complexes, first: int, count: int, frequency: float) -> Floats:
    """Rows I and Q of `count` samples moved to 0 Hz, with phase 0 at sample `first`."""
    baseband = np.zeros((2, count), np.float32)
    begin, end = max(0, -first), min(count, len(samples) - first)
    turn = cmath.exp(-2j * math.pi * frequency)
    phasor = cmath.exp(-2j * math.pi * frequency * begin)
    for n in range(begin, end):
        value = samples[first + n] * phasor
        baseband[0, n], baseband[1, n] = value.real, value.imag
        phasor *= turn
    return baseband


@kernel
def _delayed_pulse(table: Table, span: int, chip: int, delay: float) -> Floats:
    """The table's rows sampled `delay` (0 to 1) samples late."""
    taps = np.zeros((2, span * chip), np.float32)
    steps = (table.shape[1] - 2) / (span * chip)
    for n in range(span * chip):
        place = (n + 1 - delay) * steps
        index = int(place)
        for row in range(2):
            taps[row, n] = table[row, index] + (place - index) * (table[row, index + 1] - table[row, index])
    return taps


@kernel
def _filter(baseband: Floats, taps: Floats, first: int, step: int, count: int) -> Floats:
    """Rows I and Q of the filter's output, for windows that begin at `first`, `first + step`, ..."""
    output = np.empty((2, count), np.float32)
    for k in range(count):
        begin = np.uint64(first + k * step)  # unsigned, so that no wrap-around test stops vectorisation
        real = imag = np.float32(0)
        for n in range(np.uint64(len(taps))):
            real += taps[n] * baseband[0, begin + n]
            imag += taps[n] * baseband[1, begin + n]
        output[0, k], output[1, k] = real, imag
    return output


@kernel
def matched(samples: Complexes, taps: Floats, frequency: float, first: int, step: int, count: int) -> Floats:
    """Rows I and Q of the matched filter's output around `frequency`."""
    baseband = _mix_down(samples, first, count * step + len(taps), frequency)
    return _filter(baseband, taps, np.int64(0), step, count)


@kernel
def _fold_preamble(
    filtered: Floats, chips: Complexes, first: int, count: int, folded: Floats, energy: Floats
) -> None:
    """Strip the preamble off `count` lags, and fold its symbols about their middle.

    `folded[:, k, lag]` is I and Q of the sum, then of the difference, of the k-th symbols after and before.
    """
    half, lags = folded.shape[1], np.uint64(count)
    spreading = len(chips) // (2 * half)
    for lag in range(lags):
        energy[lag] = TINY
    for k in range(half):
        for side in range(2):
            symbol = half + k if side == 0 else half - 1 - k
            real, imag = folded[2 * side, k], folded[2 * side + 1, k]
            for lag in range(lags):
                real[lag] = imag[lag] = 0
            for chip in range(symbol * spreading, (symbol + 1) * spreading):
                a, b, begin = chips[chip].real, chips[chip].imag, np.uint64(first + 2 * chip)
                for lag in range(lags):
                    x, y = filtered[0, begin + lag], filtered[1, begin + lag]
                    real[lag] += a * x + b * y
                    imag[lag] += a * y - b * x
        for rail in range(2):
            after, before = folded[rail, k], folded[rail + 2, k]
            for lag in range(lags):
                x, y = after[lag], before[lag]
                energy[lag] += x * x + y * y
                after[lag], before[lag] = x + y, x - y


@kernel
def correlate(
    filtered: Floats,
    preambles: Complexes,
    tones: Complexes,
    middle: float,
    offsets: Floats,
    power: Floats,
    score: Floats,
    cfos: Floats,
) -> None:
    """Correlate with each code's preamble at each half chip, and at the carriers `middle` ± `offsets`.

    `filtered` has two samples a chip. `tones[j, k]` is the rotation by offset j at the k-th symbol after
    the preamble's middle; by symmetry one pass over half the symbols serves both signs. Where a
    correlation beats `power[code, lag]` it replaces it; `score` is its share of the despread energy.
    """
    half = tones.shape[1]
    folded, sums = np.empty((4, half, TILE), np.float32), np.empty((4, TILE), np.float32)
    energy, best, where = np.empty(TILE, np.float32), np.empty(TILE, np.float32), np.empty(TILE, np.float32)
    for code in range(len(preambles)):
        for tile in range(0, power.shape[1], TILE):
            count = min(TILE, power.shape[1] - tile)
            lags = np.uint64(count)
            _fold_preamble(filtered, preambles[code], tile, count, folded, energy)
            for lag in range(lags):
                best[lag] = where[lag] = 0
            for tone in range(len(tones)):
                for row in range(4):
                    total = sums[row]
                    for lag in range(lags):
                        total[lag] = 0
                    for k in range(0, half, 2):
                        one, two = tones[tone, k], tones[tone, k + 1]
                        a, b = (one.real, two.real) if row < 2 else (one.imag, two.imag)
                        x, y = folded[row, k], folded[row, k + 1]
                        for lag in range(lags):
                            total[lag] += a * x[lag] + b * y[lag]
                offset = offsets[tone]
                for lag in range(lags):
                    above = (sums[0, lag] + sums[3, lag]) ** 2 + (sums[1, lag] - sums[2, lag]) ** 2
                    below = (sums[0, lag] - sums[3, lag]) ** 2 + (sums[1, lag] + sums[2, lag]) ** 2
                    found, signed = max(above, below), offset if above > below else -offset
                    where[lag] = signed if found > best[lag] else where[lag]
                    best[lag] = max(found, best[lag])
            for lag in range(count):
                if best[lag] > power[code, tile + lag]:
                    power[code, tile + lag] = best[lag]
                    score[code, tile + lag] = best[lag] / (2 * half * energy[lag])
                    cfos[code, tile + lag] = middle + where[lag]


@kernel
def peaks(power: Floats, score: Floats, threshold: float) -> list[tuple[float, int, int]]:
    """Power, code and lag of each local maximum whose score passes."""
    found = []
    codes, lags = power.shape
    for code in range(codes):
        for lag in range(lags):
            here = power[code, lag]
            rising = lag == 0 or here > power[code, lag - 1]
            if score[code, lag] > threshold and rising and here >= power[code, min(lag + 1, lags - 1)]:
                found.append((float(here), code, lag))
    return found


@kernel
def _despread(filtered: Floats, code: Complexes, spreading: int, gain: complex, turn: float) -> Complexes:
    """Symbols, with the gain and the rotation by `turn` radians a symbol taken out."""
    symbols = np.empty(filtered.shape[1] // spreading, np.complex64)
    phasor, step = gain.conjugate() / (abs(gain) ** 2 + TINY), cmath.exp(-1j * turn)
    for k in range(len(symbols)):
        total = np.complex64(0)
        for chip in range(k * spreading, (k + 1) * spreading):
            total += complex(filtered[0, chip], filtered[1, chip]) * code[chip].conjugate()
        symbols[k] = total * phasor
        phasor *= step
    return symbols


@kernel
def _rotate(symbols: Complexes, phase: float, turn: float) -> None:
    phasor, step = cmath.exp(-1j * phase), cmath.exp(-1j * turn)
    for k in range(len(symbols)):
        symbols[k] *= phasor
        phasor *= step


@kernel
def _fit(symbols: Complexes, slopes: Complexes, known: Complexes) -> tuple[complex, float, float]:
    """One least-squares step: gain at the first symbol, radians a symbol, and slope of the correlation.

    Past the end of `known`, decisions stand in for the symbols sent.
    """
    count = len(symbols)
    middle = (count - 1) / 2
    total = moment = slope = 0j
    for k in range(count):
        if k < len(known):
            sent = complex(known[k].real, -known[k].imag)
        else:
            sent = complex(
                math.copysign(0.5**0.5, symbols[k].real), -math.copysign(0.5**0.5, symbols[k].imag)
            )
        total += symbols[k] * sent
        moment += (k - middle) * symbols[k] * sent
        slope += slopes[k] * sent
    inverse = total.conjugate() / (abs(total) ** 2 + TINY)
    turn = (moment * inverse).imag * 12 / (count * count - 1)
    return total / count * cmath.exp(-1j * turn * middle), turn, (slope * inverse).real


@kernel
def _fourth_power_carrier(symbols: Complexes, preamble: Complexes) -> tuple[float, float]:
    """Phase at the first symbol and radians a symbol, from the line in the whole burst's fourth power.

    Overlapping packets share the preamble and bias it, so it only settles the quarter turn.
    """
    groups = np.zeros(len(symbols) // FINE_GROUP, np.complex128)
    for k in range(len(groups) * FINE_GROUP):
        square = complex(symbols[k]) * complex(symbols[k])
        groups[k // FINE_GROUP] -= square * square / (symbols[k].real ** 2 + symbols[k].imag ** 2 + TINY)
    step = 2 * math.pi / (16 * len(symbols))
    reach = int(2 * math.pi * FINE_RANGE / step) + 1
    phasors, lines = np.empty(2 * reach + 1, np.complex128), np.zeros(2 * reach + 1, np.complex128)
    for index in range(len(lines)):
        phasors[index] = cmath.exp(-4j * (index - reach) * step * FINE_GROUP)
    for group in range(len(groups) - 1, -1, -1):
        value = groups[group]
        for index in range(len(lines)):
            lines[index] = lines[index] * phasors[index] + value
    best, line, turn = -1.0, 0j, 0.0
    for index in range(len(lines)):
        strength = lines[index].real ** 2 + lines[index].imag ** 2
        if strength > best:
            best, line, turn = strength, lines[index], (index - reach) * step
    phase = math.atan2(line.imag, line.real) / 4 - turn * (FINE_GROUP - 1) / 2
    total = 0j
    for k in range(len(preamble)):
        total += symbols[k] * preamble[k].conjugate()
    lead = math.atan2(total.imag, total.real) - turn * (len(preamble) - 1) / 2 - phase
    return phase + math.floor(lead / (math.pi / 2) + 0.5) * math.pi / 2, turn


@kernel
def synchronise(
    samples: Complexes,
    table: Table,
    span: int,
    chip: int,
    code: Complexes,
    spreading: int,
    known: Complexes,
    start: float,
    frequency: float,
    rounds: int,
    skip: int,
) -> tuple[Complexes, float, float, complex]:
    """Refine a burst's start and carrier, given its first symbols or all of them.

    The first `skip` symbols serve only to get started.
    Returns the equalised symbols, the start, the frequency and the gain of a despread symbol at the start.
    """
    slack = SLACK_CHIPS * chip
    first = math.floor(start) - slack
    baseband = _mix_down(samples, first, (len(code) + span) * chip + 2 * slack + 2, frequency)
    time, gain, turn = start - first, 1 + 0j, 0.0
    blind = len(known) * spreading < len(code)
    symbols = known
    for index in range(rounds):
        chips = len(known) * spreading if index == 0 else len(code)
        whole = int(time)
        taps = _delayed_pulse(table, span, chip, time - whole)
        symbols = _despread(_filter(baseband, taps[0], whole + 1, chip, chips), code, spreading, gain, turn)
        slopes = _despread(_filter(baseband, taps[1], whole + 1, chip, chips), code, spreading, gain, turn)
        if blind and index == 1:
            phase, extra = _fourth_power_carrier(symbols, known)
            _rotate(symbols, phase, extra)
            _rotate(slopes, phase, extra)
            gain, turn = gain * cmath.exp(1j * phase), turn + extra
        unused = 0 if blind and index == 0 else skip
        factor, extra, slope = _fit(symbols[unused:], slopes[unused:], known[unused:])
        factor *= cmath.exp(-1j * extra * unused)
        gain, turn = gain * factor, turn + extra
        curvature = TINY
        for tap in taps[1]:
            curvature += tap * tap
        time = min(max(time - min(max(slope / curvature, -chip / 2), chip / 2), 0.0), 2.0 * slack)
        if index == rounds - 1:
            _rotate(symbols, math.atan2(factor.imag, factor.real), extra)
    extra = turn / (spreading * chip)
    first_symbol = (span + spreading - 1) / 2 * chip
    gain *= cmath.exp(1j * (2 * math.pi * frequency * time - extra * first_symbol))
    return symbols, first + time, frequency + extra / (2 * math.pi), gain


@kernel
def add_burst(
    samples: Complexes,
    table: Table,
    span: int,
    chip: int,
    chips: Complexes,
    start: float,
    frequency: float,
    gain: complex,
) -> None:
    """Add a burst in place. `gain` is that of a unit-energy chip, at `start`."""
    whole = math.floor(start)
    taps = _delayed_pulse(table, span, chip, start - whole)[0]
    baseband = np.zeros((2, (len(chips) + span) * chip), np.float32)
    for k in range(len(chips)):
        begin, real, imag = np.uint64(k * chip), chips[k].real, chips[k].imag
        for n in range(np.uint64(len(taps))):
            baseband[0, begin + n] += real * taps[n]
            baseband[1, begin + n] += imag * taps[n]
    first = whole + 1
    skipped = max(0, -first)
    turn = cmath.exp(2j * math.pi * frequency)
    phasor = gain * cmath.exp(2j * math.pi * frequency * (first + skipped - start))
    for n in range(skipped, min(baseband.shape[1], len(samples) - first)):
        samples[first + n] += complex(baseband[0, n], baseband[1, n]) * phasor
        phasor *= turn
