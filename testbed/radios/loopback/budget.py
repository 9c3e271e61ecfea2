"""The link budget: path gains, their equalisation, and the AP's gain."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nodes.errors import InputError
from nodes.phy.layout import ROUNDING_NOISE, Layout
from nodes.phy.settings import Modem
from testbed.radios.air.by_node import by_node
from testbed.radios.air.paths import path_gains_db

#: The least rms noise, in ADC counts on I or Q, that dithers the ADC enough for white quantisation noise.
MIN_NOISE_COUNTS = 0.5
#: Headroom above the strongest packet for collisions and fading, as far as the ADC's range allows.
HEADROOM_DB = 24.0
MAX_SLOT_SAMPLES = 500_000


@dataclass(frozen=True)
class Levels:
    """The loopback radio's settings that bear on the budget, under the same names."""

    snr_db: float
    gains_db: dict[str, float]
    gain_spread_db: float
    equalise: bool
    adc_bits: int
    noise_counts: float | None
    interferer_inr_db: float | None


@dataclass(frozen=True)
class Budget:
    noise_counts: float  #: rms on I or Q, before rounding
    amplitudes: NDArray[np.float64]  #: by node: ADC counts for each unit that its station sends
    transmit_gains_db: list[float]


def plan_budget(
    radio: Levels, modem: Modem, names: Sequence[str], levels: int, channels: int, seed: int | None
) -> Budget:
    """Fit the levels into the ADC's range, or raise InputError. Without a seed, assume worst-case gains."""
    layout = Layout(modem, channels)
    if layout.slot_samples > MAX_SLOT_SAMPLES:
        raise InputError(
            f"a slot would have {layout.slot_samples} samples, over the limit of {MAX_SLOT_SAMPLES}. "
            "Lower modem.payload_bytes, modem.spreading, modem.samples_per_symbol or the number of channels"
        )
    gains_db = np.array(by_node(radio.gains_db, names))
    excess_db = 0.0 if radio.equalise else float(gains_db.max(initial=-200)) + radio.gain_spread_db
    if seed is not None:
        gains_db = path_gains_db(radio.gains_db, radio.gain_spread_db, names, seed)

    # Amplitudes over the rms of the complex noise. Every channel may carry a packet at the top level.
    lowest = math.sqrt(10 ** (radio.snr_db / 10) / layout.symbol_energy)
    span_db = (levels - 1) * modem.level_step_db
    peak = lowest * 10 ** ((span_db + excess_db) / 20) * layout.peak_to_rms * channels + 3
    full_scale = 2 ** (radio.adc_bits - 1) - 1
    least = radio.noise_counts or MIN_NOISE_COUNTS
    over_db = 20 * math.log10(peak * _total_rms(least) / full_scale)
    # With one level and a gain that the user chose, clipping is taken to be intended.
    if over_db > 0 and (levels > 1 or (radio.noise_counts is None and channels > 1)):
        raise InputError(
            f"{levels} power level(s) {modem.level_step_db:g} dB apart, from an SNR of {radio.snr_db:g} dB, "
            f"on {channels} channel(s) exceed the dynamic range of the {radio.adc_bits}-bit converter by "
            f"{over_db:.1f} dB. Lower modem.level_step_db, radio.snr_db or the number of levels, or raise "
            "radio.adc_bits"
        )
    if over_db > 0 and radio.noise_counts is None:
        lowest /= 10 ** (over_db / 20)
        if seed is None:
            warnings.warn(
                f"the {radio.adc_bits}-bit converter limits the SNR to {radio.snr_db - over_db:.1f} dB",
                stacklevel=1,
            )
    if radio.interferer_inr_db is not None:
        peak += 10 ** (radio.interferer_inr_db / 20)
    noise_with_headroom = full_scale / peak / 10 ** (HEADROOM_DB / 20) / math.sqrt(2)
    noise_counts = radio.noise_counts or max(noise_with_headroom, MIN_NOISE_COUNTS)
    return Budget(
        noise_counts,
        lowest * _total_rms(noise_counts) * 10 ** (gains_db / 20),
        (0.0 - gains_db).tolist() if radio.equalise else [0.0] * len(names),
    )


def _total_rms(noise_counts: float) -> float:
    """The rms of the complex noise with quantisation noise, which `snr_db` includes."""
    return math.sqrt(2 * noise_counts**2 + ROUNDING_NOISE)
