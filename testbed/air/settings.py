"""The scenario's `radio:` block for the loopback radio."""

import difflib
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from nodes.errors import InputError
from nodes.phy.settings import Modem


class _Block(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Interferer(_Block):
    """A SigMF recording played in a loop, one of its samples for each of ours."""

    file: Path = Field(description="The recording's .sigmf-meta file.")
    inr_db: float = Field(
        default=20.0, ge=-50, le=100, description="Its mean power over the noise power, in the whole band."
    )
    frequency: float | None = Field(
        default=None,
        ge=-0.5,
        le=0.5,
        description="Where its centre lands, in cycles a sample. By default on the first channel.",
    )


class LoopbackRadio(_Block):
    """Simulated air. Values by node take a node's name, or a group's for all its nodes."""

    kind: Literal["loopback"] = "loopback"
    snr_db: float = Field(
        default=30.0, ge=-50, le=100, description="Es/N0 at the AP of a lone packet at the lowest level."
    )
    gains_db: dict[str, float] = Field(default={}, description="Path gain by node; 0 for the rest.")
    gain_spread_db: float = Field(
        default=0.0, ge=0, le=60, description="Each node's path gain moves by a fixed draw within ± this."
    )
    equalise: bool = Field(default=True, description="Stations make up for their path gain.")
    delays_samples: dict[str, float] = Field(default={}, description="Fixed delay by node.")
    delay_spread_samples: float = Field(
        default=2.0, ge=0, le=20_000, description="Each burst is delayed by a draw within ± this."
    )
    cfos: dict[str, float] = Field(default={}, description="Fixed carrier offset by node, cycles a sample.")
    cfo_spread: float = Field(
        default=0.0005, ge=0, le=0.25, description="Each burst's carrier moves by a draw within ± this."
    )
    fading: Literal["none", "rayleigh", "rician"] = Field(
        default="none", description="Block fading, independent between nodes."
    )
    rician_k_db: float = Field(default=6.0, ge=-30, le=60, description="Direct over scattered power.")
    coherence_slots: int = Field(default=1, ge=1, le=10**12, description="Slots for which a fade holds.")
    adc_bits: int = Field(default=12, ge=4, le=16, description="The AP's converter, which also clips.")
    noise_counts: float | None = Field(
        default=None,
        ge=0.5,
        le=10_000,
        description="The AP's gain, as rms noise on I or Q in ADC counts. By default set to fit the levels.",
    )
    interferer: Interferer | None = Field(default=None, description="An outside signal.")

    def check(self, modem: Modem, names: list[str], levels: int, channels: int) -> None:
        """Raise InputError if this radio cannot carry the scenario."""
        from testbed.air.budget import plan_budget
        from testbed.air.interferer import open_interferer

        known = set(names) | {group_of(name) for name in names}
        for key, limit in (("gains_db", 200), ("delays_samples", 20_000), ("cfos", 0.5)):
            for name, value in getattr(self, key).items():
                if name not in known:
                    close = difflib.get_close_matches(name, known, 1, 0) or ["a node's name"]
                    raise InputError(f"radio.{key}: no node is called '{name}'. Did you mean '{close[0]}'?")
                if abs(value) > limit:
                    raise InputError(f"radio.{key}.{name}: {value:g} must be within ±{limit}")
        if self.delay_spread_samples > modem.guard_samples:
            raise InputError(
                f"radio.delay_spread_samples: {self.delay_spread_samples:g} is more than the guard of "
                f"{modem.guard_samples} samples. Lower it, or raise modem.guard_samples"
            )
        if self.interferer is not None:
            open_interferer(self.interferer.file)
        plan_budget(self, modem, names, levels, channels, seed=None)


def group_of(name: str) -> str:
    """`aloha` for `aloha-3`."""
    group, _, member = name.rpartition("-")
    return group if group and member.isdigit() else name


def by_node(values: dict[str, float], names: list[str]) -> list[float]:
    return [values.get(name, values.get(group_of(name), 0.0)) for name in names]
