"""The scenario's `radio.impairments`: RF impairments, multipath, fading and interference."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from nodes.validation import choices_hint, keyword
from testbed.scenario.schema import ScenarioBlock
from testbed.scenario.units import Hertz, Seconds

Preset = Literal["none", "pluto"]


class FloorStep(ScenarioBlock):
    """A step change in the noise floor."""

    at: Seconds = Field(ge=0, description="When, in air time.")
    rise_db: float = Field(ge=-30, le=30, description="By how much; negative for a fall.")


class Spur(ScenarioBlock):
    """A continuous-wave tone."""

    inr_db: float = Field(default=-9.0, ge=-50, le=80, description="Its power over the noise in 1 MHz.")
    frequency: Hertz | None = Field(default=None, gt=0, description="By default inside our signal.")
    at: Seconds = Field(default=0.0, ge=0, description="When it appears, in air time.")


class Neighbour(ScenarioBlock):
    """Another network, such as Wi-Fi: noise-like bursts at random times, with no carrier sensing."""

    inr_db: float = Field(default=30.0, ge=-50, le=80, description="A burst's PSD over the noise PSD.")
    duty: float = Field(default=0.1, gt=0, le=0.99, description="Its duty cycle.")
    burst: Seconds = Field(default=5e-4, ge=1e-5, le=1, description="The length of a burst.")
    frequency: Hertz | None = Field(default=None, gt=0, description="Its centre. By default on our signal.")
    bandwidth: Hertz = Field(default=20e6, ge=1e3, description="Its bandwidth.")


class Impairments(ScenarioBlock):
    """Each effect is off at its default here. A block in a scenario starts from the values of `base`."""

    base: Preset = Field(default="none", description="Gives the values left out. By default the radio's own.")
    evm_db: float | None = Field(
        default=None, ge=-100, le=0, description="A transmitter's EVM: error over signal power."
    )
    phase_noise_deg: float = Field(default=0.0, ge=0, le=30, description="Of each oscillator, rms.")
    phase_noise_width: Hertz = Field(
        default=100e3, ge=1, description="Phase noise is flat to this offset, then falls 20 dB per decade."
    )
    image_db: float | None = Field(
        default=None, ge=-120, le=-10, description="Each mixer's image from I/Q imbalance, in dBc."
    )
    dc_steps: float = Field(default=0.0, ge=0, le=1000, description="The receiver's DC offset, in ADC steps.")
    drift_ppm_per_minute: float = Field(
        default=0.0, ge=0, le=100, description="Each transmitter's initial frequency drift, during warm-up."
    )
    delay_spread: Seconds = Field(default=0.0, ge=0, le=5e-6, description="Of each path's multipath, rms.")
    doppler: Hertz = Field(
        default=0.0, ge=0, le=200, description="Maximum Doppler shift: 0 in a still room, 3 among people."
    )
    steady_db: float = Field(default=10.0, ge=-30, le=60, description="With `doppler`: the Rician K-factor.")
    floor_wander_db: float = Field(default=0.0, ge=0, le=10, description="Slow noise floor variation, rms.")
    floor_wander_period: Seconds = Field(default=60.0, ge=0.01, description="Its typical period.")
    floor_steps: tuple[FloorStep, ...] = Field(default=(), description="Step changes in the noise floor.")
    spurs: tuple[Spur, ...] = Field(default=(), description="Continuous-wave tones.")
    neighbours: tuple[Neighbour, ...] = Field(default=(), description="Other networks' bursts.")


#: docs/air.md gives the source of each value.
PRESETS = {
    "none": Impairments(),
    "pluto": Impairments(
        base="pluto",
        evm_db=-40,
        phase_noise_deg=0.37,
        image_db=-54,
        dc_steps=10,
        drift_ppm_per_minute=1,
        delay_spread=50e-9,
        floor_wander_db=0.5,
    ),
}


def _completed(usual: Preset, given: Any) -> Any:
    """A preset's name in its plain spelling, or a block with every value."""
    if isinstance(given, Impairments):
        return given
    name = keyword(given.get("base", usual) if isinstance(given, Mapping) else given)
    if not isinstance(name, str) or name not in PRESETS:
        raise ValueError(f"there is no preset {name!r:.60}; {choices_hint(str(name), PRESETS)}")
    return {**PRESETS[name].model_dump(), **given, "base": name} if isinstance(given, Mapping) else name


#: The type of `impairments` on a radio whose default is `none`, and on one whose default is `pluto`.
DefaultNone = Annotated[Impairments | Preset, BeforeValidator(partial(_completed, "none"))]
DefaultPluto = Annotated[Impairments | Preset, BeforeValidator(partial(_completed, "pluto"))]


def values_of(setting: Impairments | Preset) -> Impairments:
    return PRESETS[setting] if isinstance(setting, str) else setting
