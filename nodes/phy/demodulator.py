"""Demodulating one burst from a coarse position, estimating its parameters, and cancelling it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nodes.phy import pulse
from nodes.phy.distortion import fit_distortion
from nodes.phy.framing import PREAMBLE, PREAMBLE_SYMBOLS
from nodes.phy.kernels.filters import Modulator, Pulse
from nodes.phy.kernels.synchronisation import despreaders, synchronise
from nodes.phy.layout import Layout
from nodes.phy.search import Candidate
from nodes.phy.viterbi import decode_frame

Samples = NDArray[np.complex64]

#: The tangent of the preamble's phase error beyond which the carrier phase may be wrong by 90 degrees.
AMBIGUOUS_PHASE_TAN = 0.3
#: A preamble with less than this share of the data's amplitude gives no reliable phase reference.
WEAK_PREAMBLE = 0.6
#: Above this SINR (20 dB) a weaker packet hardly biases the fit, so the preamble is used too. SIC still
#: leaves it out, because it needs a more exact fit to decode that packet.
HIGH_SINR = 100.0


@dataclass(slots=True)
class Burst:
    """A burst whose symbols are known, and the estimates of its timing, carrier and gain."""

    node: int
    sequence: int
    payload: bytes
    code: int
    sent: Samples  #: (symbols,), preamble first
    start: float  #: in samples
    frequency: float  #: cycles a sample, from 0 Hz
    gain: complex  #: of a despread symbol, at `start`
    received: Samples  #: (symbols,), equalised
    known_sinr: float | None = None  #: `sinr`, kept until `received` changes
    distortion: tuple[slice, Samples] | None = None  #: the span and samples of the cancelled distortion

    @property
    def sinr(self) -> float:
        """One over the mean squared error of the symbols after the preamble, as a ratio."""
        if self.known_sinr is None:
            error = (self.received - self.sent)[PREAMBLE_SYMBOLS:]
            rails = error.view(np.float32)
            self.known_sinr = len(error) / max(float(rails.dot(rails)), 1e-10)
        return self.known_sinr


class Demodulator:
    """Demodulates, fits and remodulates the bursts of one layout. `codes` is (codes, chips).

    `thorough` adds what SIC needs on real radios. It estimates and cancels each burst's linear distortion,
    and takes the gain only from bits that overlapping bursts do not share, since shared bits bias it.
    """

    def __init__(self, layout: Layout, thorough: bool) -> None:
        self._layout, self._thorough = layout, thorough
        self._spreading = layout.modem.spreading
        # Without spreading, overlapping packets have the same preamble, which would bias a fit to it.
        self._shared_symbols = PREAMBLE_SYMBOLS if layout.codes == 1 else 0
        self.codes = np.stack([layout.code_chips(code) for code in range(layout.codes)])
        chip = layout.samples_per_chip
        self._pulse = Pulse(pulse.table(chip), np.empty((2, pulse.SPAN_CHIPS * chip), np.float32))
        self._despreaders = despreaders(self.codes, self._spreading, self._pulse)
        self._modulator = Modulator(self._pulse, layout.chips)

    def read(self, samples: Samples, channel: int, candidate: Candidate) -> Burst | None:
        """The burst at a candidate's position, or None if its CRC fails."""
        framing, guess = self._layout.framing, self._layout.centres[channel] + candidate.cfo
        despreader, symbols = self._despreaders[candidate.code], np.empty(self._layout.symbols, np.complex64)
        start, carrier, gain = synchronise(
            samples, self._pulse, despreader, PREAMBLE, self._shared_symbols, candidate.start, guess, symbols
        )
        for data in _data_to_try(symbols, self._thorough):
            frame = decode_frame(framing, data)
            if fields := framing.unpack(frame, channel):
                burst = Burst(*fields, candidate.code, framing.symbols(frame), start, carrier, gain, symbols)
                self.fit(samples, burst)
                return burst
        return None

    def fit(self, samples: Samples, burst: Burst) -> None:
        """Refine the burst's estimates, data-aided with all its symbols."""
        alone = not self._layout.modem.sic and burst.sinr > HIGH_SINR
        skip = 0 if alone else self._shared_symbols
        despreader, burst.received = (
            self._despreaders[burst.code],
            np.empty(self._layout.symbols, np.complex64),
        )
        burst.start, burst.frequency, burst.gain = synchronise(
            samples, self._pulse, despreader, burst.sent, skip, burst.start, burst.frequency, burst.received
        )
        burst.known_sinr = None
        if self._thorough:  # take the gain from the bits that no other packet shares
            sent, received = burst.sent[PREAMBLE_SYMBOLS:], burst.received[PREAMBLE_SYMBOLS:]
            own = (sent.view(np.float32) * ~self._layout.framing.in_header).view(np.complex64)
            burst.gain *= complex(np.vdot(own, received) / np.vdot(own, sent))

    def add(self, samples: Samples, burst: Burst, sign: int = 1) -> None:
        """In place: add the burst, remodulated with its estimates. A `sign` of -1 cancels it."""
        spread = self._spreading > 1
        chips = burst.sent.repeat(self._spreading) * self.codes[burst.code] if spread else burst.sent
        gain = sign * burst.gain / self._spreading
        self._modulator.add(samples, chips, burst.start, burst.frequency, gain)

    def cancel_again(self, residue: Samples, bursts: list[Burst]) -> None:
        """Estimate and cancel each burst again, with the other bursts and its own distortion removed."""
        for burst in bursts:
            self.add(residue, burst)
            self.fit(residue, burst)
            if self._thorough:
                self._cancel_with_distortion(residue, burst)
            else:
                self.add(residue, burst, -1)

    def _cancel_with_distortion(self, residue: Samples, burst: Burst) -> None:
        if burst.distortion is not None:
            span, cancelled = burst.distortion
            residue[span] += cancelled
        first = math.floor(burst.start) + 1
        span = slice(max(first, 0), first + self._layout.burst_samples)
        before = residue[span].copy()
        self.add(residue, burst, -1)
        cancelled = fit_distortion(residue[span], before - residue[span], burst.frequency, self._layout)
        residue[span] -= cancelled
        burst.distortion = span, cancelled


def _data_to_try(symbols: Samples, thorough: bool) -> tuple[Samples, ...]:
    """The symbols after the preamble, once for each carrier phase that is worth decoding.

    The preambles of overlapping packets can shift the preamble's phase by over 45 degrees. The synchroniser
    then resolves QPSK's phase ambiguity wrongly, so a large phase error adds a rotation by 90 degrees. If the
    preambles nearly cancel, any of the four phases may be right, and `thorough` tries them all.
    """
    lead, data = complex(np.vdot(PREAMBLE, symbols[:PREAMBLE_SYMBOLS])), symbols[PREAMBLE_SYMBOLS:]
    if thorough and abs(lead) < WEAK_PREAMBLE * PREAMBLE_SYMBOLS:
        return data, data * 1j, data * -1j, -data
    ambiguous = abs(lead.imag) > AMBIGUOUS_PHASE_TAN * lead.real
    return (data, data * (-1j if lead.imag > 0 else 1j)) if ambiguous else (data,)
