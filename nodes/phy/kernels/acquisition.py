"""Finding a preamble: correlation over a grid of codes, lags and carrier offsets.

At one lag, let z[k] be the despread symbols times the conjugate of the preamble, for k = 0 .. N - 1. If a
burst starts there, z is a tone at its carrier offset. The maximum-likelihood estimate of a tone's frequency
is the peak of the periodogram (Rife and Boorstyn, "Single-Tone Parameter Estimation from Discrete-Time
Observations"):

    power(f) = |sum z[k] exp(-2 pi j f t[k])|^2        score = power / (N sum |z[k]|^2)

The score lies between 0 and 1 whatever the signal's level, so its threshold needs no noise floor.

Time t counts from the preamble's middle, so the symbols pair up at +t and -t. The cosine then needs only
each pair's sum and the sine only its difference, and the same products serve both +f and -f. This is
called folding below. A lag is half a chip.
"""

from typing import NamedTuple

import numpy as np

from nodes.phy.kernels.compiling import TINY, Complexes, Floats, Rails, inline, kernel, step
from nodes.phy.kernels.rails import load, power, scaled, store, times

#: The rows of a search's `grid` for one code: by lag, the best power, its score and its carrier offset.
POWER, SCORE, CFO = range(3)
#: N / 2, which is the number of terms in `_weighted_sum`.
PAIRS = 16
#: The lags that are searched at a time. Their folded symbols fit the processor's first-level cache.
BLOCK_LAGS = 64


class Band(NamedTuple):
    """The carrier bins `middle` ± `offsets`, which share one pass of the matched filter."""

    middle: float  #: from the channel's centre
    offsets: Floats  #: (tones,), none negative
    tones: Floats  #: (tones, N): cos(2 pi offset t) at the symbols after the preamble's middle, then the sine
    folded: Rails  #: (N, 2, BLOCK_LAGS): a buffer for the pairs' sums, then their differences
    energies: Floats  #: (BLOCK_LAGS,): a buffer for 2 sum |z[k]|^2
    maxima: Rails  #: (tones + 1, 2, BLOCK_LAGS): a buffer for `_strongest_bin`, whose row 0 stays zero


@kernel
def correlate(filtered: Rails, preambles: Complexes, band: Band, grid: Floats) -> None:
    """Search one band, and write to `grid` wherever it gives more power than is there already.

    `grid` is (3 * codes, lags), with a multiple of BLOCK_LAGS lags. `filtered` has one row of
    lags + 2 * chips values, two a chip. `preambles` is (codes, chips), spread.
    """
    middle, offsets, tones, folded, energies, maxima = band
    for code in range(len(preambles)):
        for first in range(0, grid.shape[1], BLOCK_LAGS):
            _fold(filtered, first, preambles[code], folded, energies)
            _strongest_bin(folded, tones, offsets, maxima)
            for lag in range(BLOCK_LAGS):
                best, row, column = load(maxima, len(offsets), lag), 3 * code, np.uint64(first + lag)
                if best.real > grid[row + POWER, column]:
                    grid[row + POWER, column] = best.real
                    grid[row + SCORE, column] = best.real / (np.float32(PAIRS) * energies[lag])
                    grid[row + CFO, column] = np.float32(middle) + best.imag


@step
def _fold(filtered: Rails, first: int, preamble: Complexes, folded: Rails, energies: Floats) -> None:
    """Fill `folded` and `energies` for the block of lags from `first`, by pair outward from the middle."""
    spreading = len(preamble) // (2 * PAIRS)
    for lag in range(BLOCK_LAGS):
        energies[lag] = TINY
    for pair in range(PAIRS):
        for chip in range(spreading):
            after, before = (PAIRS + pair) * spreading + chip, (PAIRS - 1 - pair) * spreading + chip
            keep, last = np.float32(chip > 0), np.float32(chip == spreading - 1)  # factors, not branches
            for lag in range(BLOCK_LAGS):
                later = times(load(filtered, 0, first + lag + 2 * after), preamble[after].conjugate())
                earlier = times(load(filtered, 0, first + lag + 2 * before), preamble[before].conjugate())
                summed = scaled(load(folded, pair, lag), keep) + later + earlier
                difference = scaled(load(folded, PAIRS + pair, lag), keep) + later - earlier
                store(folded, pair, lag, summed)
                store(folded, PAIRS + pair, lag, difference)
                energies[lag] += last * (power(summed) + power(difference))


@step
def _strongest_bin(folded: Rails, tones: Floats, offsets: Floats, maxima: Rails) -> None:
    """By lag: the periodogram's highest power at plus or minus `offsets`, and that offset.

    Row n of `maxima` gets the power as I and the offset as Q, over the first n tones. Updating one row in
    place would compile to masked stores, which are slow on some processors.
    """
    if folded.shape[1] != 2 or folded.shape[2] != BLOCK_LAGS:
        return  # never taken; it tells LLVM that the rows' offsets are constants
    for tone in range(len(offsets)):
        weights, offset = tones[tone], offsets[tone]
        for lag in range(BLOCK_LAGS):
            cosines, sines = (
                _weighted_sum(folded, 0, lag, weights),
                _weighted_sum(folded, PAIRS, lag, weights),
            )
            j_sines = complex(-sines.imag, sines.real)
            above, below = power(cosines - j_sines), power(cosines + j_sines)
            stronger = complex(above, offset) if above > below else complex(below, -offset)
            best = load(maxima, tone, lag)
            store(maxima, tone + 1, lag, stronger if stronger.real > best.real else best)


@inline
def _weighted_sum(folded: Rails, row: int, lag: int, weights: Floats) -> complex:
    """Over PAIRS rows from `row`. Unrolled, so that the loop over the lags is the innermost."""
    return (
        _four_rows(folded, row, lag, weights)
        + _four_rows(folded, row + 4, lag, weights)
        + _four_rows(folded, row + 8, lag, weights)
        + _four_rows(folded, row + 12, lag, weights)
    )


@inline
def _four_rows(folded: Rails, row: int, lag: int, weights: Floats) -> complex:
    return (
        scaled(load(folded, row, lag), weights[row])
        + scaled(load(folded, row + 1, lag), weights[row + 1])
        + scaled(load(folded, row + 2, lag), weights[row + 2])
        + scaled(load(folded, row + 3, lag), weights[row + 3])
    )
