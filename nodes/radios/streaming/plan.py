"""The time and frequency plan of packets and soundings. Every node derives the same plan.

Frequencies are in cycles per device sample. The LO leakage of idle stations reaches the access point within
`max_cfo` of DC, so the signal sits at a low IF above that. The modem is oversampled until it fits there.
A slot holds a data window and then a sounding window, in which at most one station sends.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from nodes.errors import InputError
from nodes.phy.framing import FIRST_RESERVED_NODE
from nodes.phy.layout import Layout
from nodes.phy.settings import Modem
from nodes.radios.streaming.device import Samples

DEFAULT_SLOT_SECONDS = 0.01
LONGEST_SLOT_SECONDS = 0.25
TX_BUFFERS, RX_BUFFERS = 6, 24
#: Slots between the access point's latest sample and the first slot that the stations can still fill.
SPARE_SLOTS = 3
SOUNDING_NODE = FIRST_RESERVED_NODE
_BAND_EDGE = 0.46
_CLEARANCE = 0.015
_NARROWEST_ROOM = 0.05
_PAD_SAMPLES = 16  # of the modem, either side of the data window, for the decimator's edges
_SOUNDING_GUARD_SAMPLES = 64
_LEAST_GUARD_SAMPLES = 8


def replicas_to_fill(tx_buffers: int) -> int:
    """How many replicas keep every slot busy."""
    return tx_buffers + SPARE_SLOTS + 2


def sounding_payload(ticket: int) -> bytes:
    return (ticket % 2**32).to_bytes(4)


@lru_cache(maxsize=8)
def _phasors(frequency: float, count: int) -> Samples:
    return np.exp(2j * np.pi * frequency * np.arange(count)).astype(np.complex64)


def shifted(samples: Samples, frequency: float) -> Samples:
    return samples * _phasors(frequency, len(samples))


class Plan:
    """
    >>> plan = Plan(Modem(), 1, frequency_hz=2.4e9, sample_rate_hz=1e6, tolerance_ppm=25)
    >>> plan.oversampling, plan.slot_samples, round(plan.max_cfo, 3)
    (2, 10000, 0.12)
    """

    def __init__(
        self,
        modem: Modem,
        channels: int,
        frequency_hz: float,
        sample_rate_hz: float,
        tolerance_ppm: float,
        slot_seconds: float | None = None,
        oscillator_setting: str = "frequency correction",
    ) -> None:
        self.layout = layout = Layout(modem, channels)
        self.frequency_hz = frequency_hz
        self.sample_rate_hz = sample_rate_hz
        self.max_cfo = 2e-6 * tolerance_ppm * frequency_hz / sample_rate_hz
        room = _BAND_EDGE - _CLEARANCE - 2 * self.max_cfo
        if room < _NARROWEST_ROOM:
            raise InputError(
                f"oscillators {tolerance_ppm:g} ppm off can be {self.max_cfo * sample_rate_hz / 1e3:.0f} kHz "
                "apart at this frequency, too far for the sample rate; raise sample_rate, or set each "
                f"device's {oscillator_setting} and lower tolerance_ppm"
            )
        width = layout.centres[-1] - layout.centres[0] + layout.bandwidth
        self.oversampling = max(2, math.ceil(width / room))
        self._modem_centre = (layout.centres[0] + layout.centres[-1]) / 2

        plain = Layout(Modem())
        pairs = math.ceil(plain.bandwidth * plain.samples_per_chip / room / 2)
        self.sounding_modem = Modem(payload_bytes=4, coding="conv-1/2", samples_per_symbol=2 * max(4, pairs))
        self.sounding_layout = sounding = Layout(self.sounding_modem)

        centre = self.max_cfo + _CLEARANCE + max(width / self.oversampling, sounding.bandwidth) / 2
        self.lo_hz = round(frequency_hz - centre * sample_rate_hz)
        self.data_shift = centre - self._modem_centre / self.oversampling
        self.sounding_shift = centre - sounding.centres[0]
        #: The largest RMS amplitude that cannot clip the DAC, as a fraction of its full scale.
        self.max_amplitude = 0.98 / max(layout.peak_to_rms, sounding.peak_to_rms)

        self.burst_samples = layout.burst_samples * self.oversampling
        self.data_start = (_PAD_SAMPLES + layout.guard_samples) * self.oversampling
        self.data_window = self.burst_samples + 2 * self.data_start
        self.sounding_start = self.data_window + _SOUNDING_GUARD_SAMPLES
        self.busy_samples = self.sounding_start + sounding.burst_samples + _SOUNDING_GUARD_SAMPLES
        self.slot_samples = self._slot_samples(slot_seconds)
        if layout.guard_samples * self.oversampling < _LEAST_GUARD_SAMPLES:
            least = math.ceil(_LEAST_GUARD_SAMPLES / self.oversampling)
            raise InputError(
                f"devices need a guard interval for timing errors; set modem.guard_samples to {least} or more"
            )

    def _slot_samples(self, seconds: float | None) -> int:
        needed = math.ceil(1e3 * self.busy_samples / self.sample_rate_hz) / 1e3
        if needed > LONGEST_SLOT_SECONDS:
            raise InputError(
                f"a packet needs a slot of {needed:g} s, and the longest is {LONGEST_SLOT_SECONDS:g} s; "
                "raise sample_rate, or use a smaller payload, less spreading or fewer channels"
            )
        seconds = max(DEFAULT_SLOT_SECONDS, needed) if seconds is None else seconds
        samples = 2 * math.ceil(round(seconds * self.sample_rate_hz, 6) / 2)  # a device may move pairs
        if samples < self.busy_samples:
            raise InputError(f"a packet does not fit the slot; set slot to {needed * 1e3:g} ms or more")
        return samples

    def from_modem(self, burst: Samples) -> Samples:
        """Interpolate a modem's burst to the device's rate, and shift it to the IF."""
        spectrum = np.zeros(len(burst) * self.oversampling, np.complex64)
        bins = self._bins(len(burst))
        spectrum[bins] = np.fft.fft(burst)[bins % len(burst)] * self.oversampling
        return shifted(np.fft.ifft(spectrum).astype(np.complex64), self.data_shift)

    def to_modem(self, window: Samples) -> Samples:
        """The inverse of `from_modem`: shift and decimate a data window to one slot of the modem."""
        count = len(window) // self.oversampling
        bins = self._bins(count)
        spectrum = np.zeros(count, np.complex64)
        spectrum[bins % count] = np.fft.fft(shifted(window, -self.data_shift))[bins] / self.oversampling
        return np.fft.ifft(spectrum).astype(np.complex64)[_PAD_SAMPLES:-_PAD_SAMPLES]

    def sounding_rms(self, window: Samples) -> float:
        """The window's energy in the sounding's band, as the RMS amplitude of a sounding of equal energy."""
        layout = self.sounding_layout
        offsets = np.fft.fftfreq(len(window)) - self.sounding_shift - layout.centres[0]
        spectrum = np.fft.fft(window - window.mean())[np.abs(offsets) <= layout.bandwidth / 2]
        return math.sqrt(float(np.sum(np.abs(spectrum) ** 2)) / len(window) / layout.burst_samples)

    def _bins(self, count: int) -> NDArray[np.int64]:
        return np.arange(count) + round((self._modem_centre - 0.5) * count)
