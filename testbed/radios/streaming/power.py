"""Fitting a scenario's power levels into the converters' dynamic range, above the noise."""

import math

from nodes.errors import InputError, RunError
from nodes.radios.streaming.plan import Plan
from nodes.runtime.radios import Family

#: The lowest noise floor that a receiver can have, RMS in ADC steps.
QUIETEST_NOISE = 1.0
#: A sounding is as strong as the highest level, and has at least this Es/N0.
SOUNDING_SNR_DB = 25.0
#: Digital headroom above the highest level, so that power control can follow a fading path.
FADE_MARGIN_DB = 3.0
#: The lowest level needs this many DAC steps RMS, or quantisation distorts it.
LEAST_DAC_STEPS = 4.0


def decibels(amplitude_ratio: float) -> float:
    return 20 * math.log10(amplitude_ratio)


class PowerPlan:
    """The RMS amplitudes, in ADC steps, at which packets are to arrive over `noise` RMS steps of noise."""

    def __init__(
        self, plan: Plan, receiver: Family, snr_db: float, levels: int, noise: float = QUIETEST_NOISE
    ) -> None:
        self._plan = plan
        self._receiver = receiver
        self._levels = levels
        self._span_db = (levels - 1) * plan.layout.modem.level_step_db
        self.lowest = noise * math.sqrt(10 ** (snr_db / 10) / (plan.layout.symbol_energy * plan.oversampling))
        self.highest = self.lowest * 10 ** (min(self._span_db, 400) / 20)
        least_sounding = noise * math.sqrt(10 ** (SOUNDING_SNR_DB / 10) / plan.sounding_layout.symbol_energy)
        self.sounding = max(self.highest, least_sounding)

    @property
    def excess_db(self) -> float:
        """By how much two packets of the highest level, sent at once, could exceed the ADC's full scale."""
        return decibels(2 * self.highest / self._plan.max_amplitude / self._receiver.adc_full_scale)

    def check_levels(self, sender: Family) -> None:
        """Refuse what no gain setting can fit."""
        dac_steps = self._plan.max_amplitude * sender.dac_full_scale
        dac_range_db = decibels(dac_steps / LEAST_DAC_STEPS) - FADE_MARGIN_DB
        excess_db = max(self.excess_db, decibels(self.sounding / self.lowest) - dac_range_db)
        narrowest = self._receiver if excess_db == self.excess_db else sender
        if excess_db > 0:
            raise InputError(
                f"{self._levels} power level(s) spanning {self._span_db:g} dB above snr_db exceed a "
                f"{narrowest.name}'s dynamic range by {excess_db:.1f} dB; "
                "lower modem.level_step_db, the levels or snr_db"
            )

    def check_receiver(self) -> None:
        """Refuse what does not fit above the noise that was measured."""
        if self.excess_db > 0:
            raise RunError(
                f"above the noise at the access point, the highest power level would clip by "
                f"{self.excess_db:.1f} dB; lower rx_gain_db, snr_db or modem.level_step_db, or find a "
                "quieter frequency"
            )

    def tx_gain_db(self, sender: Family, gain_db: float, path_gain: float, ceiling_db: float) -> float:
        """The hardware gain for a station whose `path_gain` was measured at `gain_db`.

        The lowest sufficient gain uses most of the DAC's range, and keeps the LO leakage low.
        """
        needed_db = gain_db + decibels(self.sounding / path_gain / self._plan.max_amplitude)
        if needed_db > ceiling_db:
            fix = f"raise tx_gain_db to {math.ceil(needed_db)}, " if needed_db <= 0 else ""
            raise RunError(
                f"arrives {needed_db - ceiling_db:.1f} dB too weak for its highest power level; "
                f"{fix}shorten the path, or lower snr_db or modem.level_step_db"
            )
        step_db = sender.tx_gain_step_db
        wanted_db = step_db * math.ceil((needed_db + FADE_MARGIN_DB) / step_db)
        return max(min(wanted_db, ceiling_db), sender.lowest_tx_gain_db)
