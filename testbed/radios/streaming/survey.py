"""A swept spectrum survey of a band, to find a quiet frequency. The transmitter stays off."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.errors import InputError, RunError
from nodes.radios.streaming.claim import Claimant
from nodes.radios.streaming.device import Device, Samples, open_device
from nodes.radios.streaming.plan import RX_BUFFERS, TX_BUFFERS
from nodes.runtime.radios import family_of

#: The energy detector's threshold over the noise floor. Noise alone practically never exceeds it.
BUSY_DB = 10.0
#: Bandwidth on each side of a run's frequency at 1 MS/s: half the rate, and up to a quarter for its LO.
HALF_WIDTH_HZ = 750e3
WIDEST_BAND_HZ = 250e6
_RATE_HZ = 4e6
_FRAME_SAMPLES, _CELL_BINS = 256, 16
_BLOCK_FRAMES = 200
#: The cells that count at each step, from the LO upwards. They avoid DC and the filters' edges.
_CELLS = range(1, 7)
#: The floor is this quantile over the cells of their median power, so most of a band may be occupied.
_FLOOR_QUANTILE = 0.1
#: Each step keeps this many frames, evenly spaced, since the floor is known only in the end.
_KEPT_FRAMES = 8000

Values = NDArray[np.float64]


@dataclass(frozen=True)
class Survey:
    """The arrays have one value for each cell of the band. Powers are in dB over the floor."""

    uri: str
    band_hz: tuple[float, float]
    frequencies_hz: Values
    mean_db: Values
    peak_db: Values
    duty: Values  #: the duty cycle: the fraction of the time that the cell was busy
    floor_dbfs: float  #: in one cell, relative to a tone at the ADC's full scale
    clipped: bool  #: strong signals may then cause spurious responses

    def around(self, frequency_hz: float) -> tuple[float, float]:
        """The highest duty cycle and the mean power in dB of the cells that a run here would use."""
        near = np.abs(self.frequencies_hz - frequency_hz) <= HALF_WIDTH_HZ
        return float(self.duty[near].max()), 10 * math.log10(np.mean(10 ** (self.mean_db[near] / 10)))

    @property
    def quietest_hz(self) -> float:
        """Of the frequencies that tie for quietest, the one farthest from louder ones and the band edges."""
        low, high = self.band_hz
        candidates_hz = np.arange(low + HALF_WIDTH_HZ, high - HALF_WIDTH_HZ + 1, 250e3)
        duty, power_db = np.array([self.around(centre_hz) for centre_hz in candidates_hz]).T
        quiet = duty <= duty.min() + 0.001
        quiet &= power_db <= power_db[quiet].min() + 0.5
        others = np.concatenate([candidates_hz[~quiet], self.band_hz])
        distance_hz = np.abs(candidates_hz[quiet, None] - others).min(axis=1)
        return float(candidates_hz[quiet][distance_hz.argmax()])

    def to_dict(self) -> dict[str, Any]:
        fields = {name: np.asarray(value).tolist() for name, value in vars(self).items()}
        return {"quietest_hz": self.quietest_hz} | fields


def survey_band(uri: str, band_hz: tuple[float, float], gain_db: float, dwell_seconds: float) -> Survey:
    family, (low, high) = family_of(uri), band_hz
    if not 2 * HALF_WIDTH_HZ <= high - low <= WIDEST_BAND_HZ:
        raise InputError(
            f"a survey covers {2 * HALF_WIDTH_HZ / 1e6:g} to {WIDEST_BAND_HZ / 1e6:g} MHz, not "
            f"{(high - low) / 1e6:g}; choose a band with --band LOW:HIGH"
        )
    rate_hz = min(_RATE_HZ, family.sample_rate_hz[1])
    cell_hz = rate_hz * _CELL_BINS / _FRAME_SAMPLES
    frequencies_hz = np.arange(low + cell_hz / 2, high, cell_hz)
    blocks = math.ceil(dwell_seconds * rate_hz / (_FRAME_SAMPLES * _BLOCK_FRAMES))
    steps, largest = [], 0.0
    with open_device(uri, Claimant("a survey")) as (device, _):
        for first_hz in frequencies_hz[:: len(_CELLS)]:
            device.tune_receiver(first_hz - (_CELLS[0] + 0.5) * cell_hz, rate_hz, gain_db)
            powers, peak = _listen(device, blocks)
            steps.append(powers[:: math.ceil(len(powers) / _KEPT_FRAMES)])
            largest = max(largest, peak)
    powers = np.hstack(steps)[:, : len(frequencies_hz)]
    floor = float(np.quantile(np.median(powers, axis=0), _FLOOR_QUANTILE))
    if not floor > 0:
        raise RunError(f"the {family.name} at {uri} gave no noise to measure; raise --rx-gain")
    powers = np.maximum(powers / floor, 1e-6)
    return Survey(
        uri,
        band_hz,
        frequencies_hz,
        mean_db=10 * np.log10(powers.mean(axis=0, dtype=np.float64)),
        peak_db=10 * np.log10(powers.max(axis=0).astype(np.float64)),
        duty=np.mean(powers > 10 ** (BUSY_DB / 10), axis=0),
        floor_dbfs=10 * math.log10(floor / family.adc_full_scale**2),
        clipped=largest >= family.adc_full_scale - 1,
    )


def _listen(device: Device, blocks: int) -> tuple[NDArray[np.float32], float]:
    """Powers by frame and cell, and the largest sample. Gaps between blocks do no harm."""
    device.prepare_streams(_FRAME_SAMPLES * _BLOCK_FRAMES, TX_BUFFERS, RX_BUFFERS)
    device.pull()  # discard the receiver's settling transient
    powers, largest = [], 0.0
    for _ in range(blocks):
        block, _lost = device.pull()
        powers.append(_cell_powers(block))
        largest = max(largest, float(np.abs(block.view(np.float32)).max()))
    device.stop_streams()
    return np.concatenate(powers), largest


def _cell_powers(block: Samples) -> NDArray[np.float32]:
    window = np.hanning(_FRAME_SAMPLES).astype(np.float32)
    spectra = np.abs(np.fft.fft(block.reshape(-1, _FRAME_SAMPLES) * window)) ** 2
    cells = spectra.reshape(len(spectra), -1, _CELL_BINS).sum(axis=2)[:, _CELLS]
    return np.asarray(cells / (_FRAME_SAMPLES * np.sum(window**2)), np.float32)
