"""Finding a burst whose symbols are all known, under interference from other packets."""

import math

import numpy as np

from nodes.phy.demodulator import Burst, Demodulator, Samples
from nodes.phy.framing import PREAMBLE_SYMBOLS
from nodes.phy.layout import Layout


class KnownBurstSearch:
    """Correlates a slot with the burst's own bits, at every start and carrier offset that the modem allows.

    The preamble and the header are left out, since the other packets of the slot share them.
    """

    def __init__(self, layout: Layout, demodulator: Demodulator) -> None:
        self._layout, self._demodulator = layout, demodulator
        # Twice the slot's length keeps a burst between two carrier bins within a quarter turn.
        self._size = 1 << (2 * layout.slot_samples - 1).bit_length()
        reach = math.ceil(layout.modem.max_cfo * self._size)
        self._bins = np.arange(-reach, reach + 1)
        self._shifted = (np.arange(self._size) + self._bins[:, None]) % self._size
        self._own_bits = np.concatenate((np.zeros(2 * PREAMBLE_SYMBOLS, bool), ~layout.framing.in_header))

    def place(self, samples: Samples, burst: Burst, channel: int) -> None:
        """Set the burst's start, carrier and gain to those of the correlation peak, then refine them."""
        centre = self._layout.centres[channel]
        own = (burst.sent.view(np.float32) * self._own_bits).view(np.complex64)
        template = np.zeros(self._size, np.complex64)
        self._demodulator.add(template, Burst(burst.node, 0, b"", burst.code, own, 0.0, centre, 1 + 0j, own))
        spectra = np.fft.fft(samples, self._size)[self._shifted] * np.fft.fft(template).conj()
        match = np.abs(np.fft.ifft(spectra)[:, : 2 * self._layout.guard_samples + 1])
        row, start = np.unravel_index(match.argmax(), match.shape)
        burst.start, burst.frequency = float(start), centre + int(self._bins[row]) / self._size
        self._demodulator.fit(samples, burst)
