"""The modulator: framing, spreading, pulse shaping and the shift to a channel's centre frequency.

It uses only NumPy, so that a station process need not load Numba or SciPy.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from nodes.phy.layout import Layout
from nodes.phy.pulse import SPAN_CHIPS
from nodes.phy.settings import Modem


class Transmitter:
    """Makes bursts of `layout.burst_samples` samples with unit mean power."""

    def __init__(self, modem: Modem, channels: int = 1) -> None:
        self.layout = layout = Layout(modem, channels)
        self._code_chips = cache(layout.code_chips)
        # A polyphase filter, (SPAN_CHIPS, samples a chip): row d is the pulse d chips after it begins.
        self._polyphase = layout.taps.reshape(SPAN_CHIPS, -1).astype(np.complex64)
        # Row r lists the chips whose pulses overlap chip period r. Index `chips` stands for a zero.
        windows = np.arange(layout.chips + SPAN_CHIPS)[:, None] - np.arange(SPAN_CHIPS)
        self._windows = np.where((windows >= 0) & (windows < layout.chips), windows, layout.chips)
        cycles = np.outer(layout.centres, np.arange(layout.burst_samples))
        self._carriers = np.exp(2j * np.pi * cycles).astype(np.complex64)

    def burst(
        self, node: int, sequence: int, channel: int = 0, payload: bytes | None = None
    ) -> NDArray[np.complex64]:
        """One packet. `sequence` wraps at 16 bits; the default payload follows from node and sequence."""
        layout = self.layout
        if not 0 <= channel < layout.channels:
            raise ValueError(f"there is no channel {channel}")
        symbols = layout.framing.symbols(layout.framing.pack(node, sequence, channel, payload))
        if layout.codes > 1:
            symbols = symbols.repeat(layout.modem.spreading) * self._code_chips(layout.code_of(node))
        chips = np.zeros(layout.chips + 1, np.complex64)
        chips[:-1] = symbols
        burst: NDArray[np.complex64] = chips.take(self._windows).dot(self._polyphase).ravel()
        burst *= self._carriers[channel]
        return burst
