"""The scenario's `radio:` block for the loopback radio."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from pydantic import Field

from nodes.errors import InputError
from nodes.phy.settings import Modem
from testbed.radios.air.impairments import DefaultNone
from testbed.radios.air.paths import PathSettings
from testbed.radios.loopback.budget import Levels, plan_budget
from testbed.scenario.schema import ScenarioBlock


class Interferer(ScenarioBlock):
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


class LoopbackRadio(PathSettings):
    """Simulated air. Values by node take a node's name, or a group's for all its nodes."""

    kind: Literal["loopback"] = "loopback"
    delays_samples: dict[str, float] = Field(default={}, description="Fixed delay by node.")
    delay_spread_samples: float = Field(
        default=2.0, ge=0, le=20_000, description="Each burst is delayed by a draw within ± this."
    )
    cfos: dict[str, float] = Field(default={}, description="Fixed carrier offset by node, cycles a sample.")
    cfo_spread: float = Field(
        default=0.0005, ge=0, le=0.25, description="Each burst's carrier moves by a draw within ± this."
    )
    adc_bits: int = Field(default=12, ge=4, le=16, description="The AP's converter, which also clips.")
    noise_counts: float | None = Field(
        default=None,
        ge=0.5,
        le=10_000,
        description="The AP's gain, as rms noise on I or Q in ADC counts. By default set to fit the levels.",
    )
    interferer: Interferer | None = Field(default=None, description="An outside signal.")
    impairments: DefaultNone = Field(
        default="none", description="Real radios and real air: none, pluto, or a block of values."
    )

    @property
    def receiver_snr_db(self) -> float:
        return self.snr_db

    @property
    def levels(self) -> Levels:
        inr_db = self.interferer.inr_db if self.interferer else None
        gains = (self.gains_db, self.gain_spread_db, self.equalise)
        return Levels(self.snr_db, *gains, self.adc_bits, self.noise_counts, inr_db)

    def check(self, modem: Modem, names: Sequence[str], levels: int, channels: int) -> None:
        from testbed.radios.air.interferer import open_interferer

        super().check(modem, names, levels, channels)
        self.check_by_node("delays_samples", 20_000, names)
        self.check_by_node("cfos", 0.5, names)
        if self.delay_spread_samples > modem.guard_samples:
            raise InputError(
                f"radio.delay_spread_samples: {self.delay_spread_samples:g} is more than the guard of "
                f"{modem.guard_samples} samples. Lower it, or raise modem.guard_samples"
            )
        if self.interferer is not None:
            open_interferer(self.interferer.file)
        plan_budget(self.levels, modem, names, levels, channels, seed=None)
