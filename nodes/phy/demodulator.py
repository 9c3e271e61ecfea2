"""One burst at a time: reading it from a rough position, fitting it, and adding or subtracting it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nodes.phy import kernels, pulse
from nodes.phy.framing import PREAMBLE, PREAMBLE_SYMBOLS
from nodes.phy.layout import Layout
from nodes.phy.search import Candidate
from nodes.phy.viterbi import decode_frame

Samples = NDArray[np.complex64]

#: Rounds of estimation: the first on the known symbols alone, the rest on the whole burst.
BLIND_ROUNDS, AIDED_ROUNDS = 3, 2
#: The tangent of the preamble's phase beyond which the quarter turn is in doubt.
DOUBTFUL_TILT = 0.3
#: Above this SINR nothing underneath matters, unless it is to be uncovered.
ALONE_SINR = 100.0


@dataclass(slots=True)
class Burst:
    """A burst whose symbols are known, and the best estimate of how it arrived."""

    node: int
    sequence: int
    payload: bytes
    code: int
    sent: Samples
    start: float
    frequency: float  #: cycles a sample, from 0 Hz
    gain: complex  #: of a despread symbol, at `start`
    received: Samples  #: equalised

    @property
    def sinr(self) -> float:
        error = self.received[PREAMBLE_SYMBOLS:] - self.sent[PREAMBLE_SYMBOLS:]
        return len(error) / max(float(np.vdot(error, error).real), 1e-10)


class Demodulator:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._spreading = layout.modem.spreading
        self._pulse = (pulse.table(layout.samples_per_chip), pulse.SPAN_CHIPS, layout.samples_per_chip)
        # A packet underneath has the same preamble. Fitted there, it would bias every estimate.
        self._shared_symbols = PREAMBLE_SYMBOLS if layout.codes == 1 else 0
        self.codes = np.stack([layout.code_chips(code) for code in range(layout.codes)])

    def read(self, samples: Samples, channel: int, candidate: Candidate) -> Burst | None:
        """The burst at a candidate's place, if its CRC holds."""
        framing, frequency = self._layout.framing, self._layout.centres[channel] + candidate.cfo
        code = self.codes[candidate.code]
        guess = (candidate.start, frequency, BLIND_ROUNDS, self._shared_symbols)
        symbols, start, frequency, gain = kernels.synchronise(
            samples, *self._pulse, code, self._spreading, PREAMBLE, *guess
        )
        # Other packets' preambles can turn ours by over 45 degrees, so the next quarter turn gets a try too.
        lead = complex(np.vdot(PREAMBLE, symbols[:PREAMBLE_SYMBOLS]))
        turns = (1, -1j if lead.imag > 0 else 1j) if abs(lead.imag) > DOUBTFUL_TILT * lead.real else (1,)
        for turn in turns:
            frame = decode_frame(framing, symbols[PREAMBLE_SYMBOLS:] * turn)
            if fields := framing.unpack(frame, channel):
                burst = Burst(
                    *fields, candidate.code, framing.symbols(frame), start, frequency, gain, symbols
                )
                self.fit(samples, burst)
                return burst
        return None

    def fit(self, samples: Samples, burst: Burst) -> None:
        """Improve the burst's estimates with all its symbols."""
        code = self.codes[burst.code]
        alone = not self._layout.modem.sic and burst.sinr > ALONE_SINR
        burst.received, burst.start, burst.frequency, burst.gain = kernels.synchronise(
            samples,
            *self._pulse,
            code,
            self._spreading,
            burst.sent,
            burst.start,
            burst.frequency,
            AIDED_ROUNDS,
            0 if alone else self._shared_symbols,
        )

    def add(self, samples: Samples, burst: Burst, sign: int = 1) -> None:
        chips = burst.sent.repeat(self._spreading) * self.codes[burst.code]
        gain = sign * burst.gain / self._spreading
        kernels.add_burst(samples, *self._pulse, chips, burst.start, burst.frequency, gain)

    def cancel_again(self, residue: Samples, bursts: list[Burst]) -> None:
        """Fit and subtract each burst anew, now that the others no longer bias its estimates."""
        for burst in bursts:
            self.add(residue, burst)
            self.fit(residue, burst)
            self.add(residue, burst, -1)
