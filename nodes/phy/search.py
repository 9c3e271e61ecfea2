"""Finding preambles in time, frequency and code. `kernels.acquisition` gives the method."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.phy import pulse
from nodes.phy.framing import PREAMBLE, PREAMBLE_SYMBOLS
from nodes.phy.kernels.acquisition import BLOCK_LAGS, CFO, POWER, SCORE, Band, correlate
from nodes.phy.kernels.filters import MatchedFilter
from nodes.phy.kernels.rails import rails
from nodes.phy.layout import Layout

#: The detection threshold on the score. The false-alarm probability is 1 in 60,000 for each cell, which is
#: one code, lag and carrier bin.
THRESHOLD = 0.3
#: The spacing of carrier bins, in cycles a symbol. A burst half-way between two loses 0.9 dB.
BIN_WIDTH = 0.5 / PREAMBLE_SYMBOLS
#: Bins that share one pass of the matched filter.
BAND_BINS = 21
#: The probability that noise or interference reaches `Search.preamble_threshold` anywhere in a slot.
FALSE_ALARM_PROBABILITY = 1e-4


class Candidate(NamedTuple):
    """A correlation peak: the coarse estimates of a possible burst."""

    code: int
    start: float  #: in samples
    cfo: float  #: cycles a sample from the channel's centre
    score: float  #: the squared normalised correlation with the preamble, 0 to 1


class Search:
    """A coherent search over every half chip and every carrier bin within `max_cfo`."""

    def __init__(self, layout: Layout, codes: NDArray[np.complex64], max_cfo: float) -> None:
        spreading = layout.modem.spreading
        self._step = layout.samples_per_chip // 2
        self._filter = MatchedFilter(pulse.taps(layout.samples_per_chip).astype(np.float32))
        self._preambles = codes[:, : PREAMBLE_SYMBOLS * spreading] * PREAMBLE.repeat(spreading)
        symbol_samples = layout.samples_per_chip * spreading
        count = max(1, math.ceil(2 * max_cfo * symbol_samples / BIN_WIDTH))
        cfos = (np.arange(count) - (count - 1) / 2) * BIN_WIDTH / symbol_samples
        times = (np.arange(PREAMBLE_SYMBOLS // 2) + 0.5) * symbol_samples
        # In one cell, the score of Gaussian noise is above s with probability (1 - s) ** (symbols - 1).
        cells = len(codes) * count * (2 * layout.guard_samples // self._step + 1)
        #: A candidate in a slot above this score counts as a detected preamble, whether or not it decodes.
        self.preamble_threshold = 1 - (FALSE_ALARM_PROBABILITY / cells) ** (1 / (PREAMBLE_SYMBOLS - 1))
        self._bands = []
        for band in np.array_split(cfos, math.ceil(count / BAND_BINS)):
            middle = float(band.mean())
            offsets = band[len(band) // 2 :] - middle
            phases = 2 * np.pi * np.outer(offsets, times)
            tones = np.hstack((np.cos(phases), np.sin(phases))).astype(np.float32)
            folded, maxima = rails(PREAMBLE_SYMBOLS, BLOCK_LAGS), rails(len(tones) + 1, BLOCK_LAGS)
            energies = np.empty(BLOCK_LAGS, np.float32)
            self._bands.append(Band(middle, offsets.astype(np.float32), tones, folded, energies, maxima))

    def candidates(
        self, samples: NDArray[np.complex64], centre: float, first: int, last: int
    ) -> list[Candidate]:
        """The correlation peaks from sample `first` to `last` that score above THRESHOLD, strongest first."""
        lags = -((first - last) // self._step) + 1
        codes, chips = self._preambles.shape
        columns = lags + -lags % BLOCK_LAGS
        grid = np.zeros((3 * codes, columns), np.float32)
        for band in self._bands:
            filtered, _ = self._filter.output(
                samples, centre + band.middle, first, self._step, columns + 2 * chips
            )
            correlate(filtered, self._preambles, band, grid)
        powers, scores, cfos, ranked = grid[POWER::3], grid[SCORE::3], grid[CFO::3], []
        for cell in (scores[:, :lags] > THRESHOLD).ravel().nonzero()[0].tolist():
            code, lag = divmod(cell, lags)
            power = powers.item(code, lag)
            rising = lag == 0 or power > powers.item(code, lag - 1)
            if rising and (lag == lags - 1 or power >= powers.item(code, lag + 1)):
                start = float(first + lag * self._step)
                ranked.append((power, Candidate(code, start, cfos.item(code, lag), scores.item(code, lag))))
        return [candidate for _, candidate in sorted(ranked, reverse=True)]
