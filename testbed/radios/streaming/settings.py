"""What the `radio:` blocks of all streaming radios have in common."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

from pydantic import Field, model_validator

from nodes.errors import InputError
from nodes.phy.settings import Modem
from nodes.radios.streaming.plan import LONGEST_SLOT_SECONDS, RX_BUFFERS, SPARE_SLOTS, TX_BUFFERS, Plan
from nodes.runtime.radios import Family, family_of
from testbed.radios.streaming.power import PowerPlan
from testbed.radios.streaming.profiles import load_profile
from testbed.scenario.radio import Capture, RadioSettings
from testbed.scenario.units import Hertz, Seconds, parse_hertz

#: The access point's name among the devices.
ACCESS_POINT = "ap"

Frequency = Annotated[Hertz, Field(description="The centre of the signal. The LO lies a little below it.")]
TxCeiling = Annotated[float, Field(le=0, description="The most that a station may use.")]


class StreamingSettings(RadioSettings):
    """A subclass says which family each node's device is of, and may narrow the ranges."""

    plumbing: ClassVar[frozenset[str]] = frozenset({
        "uri", "profile", "frequency", "sample_rate", "slot", "sounding_interval", "tx_buffers", "rx_buffers",
        "tolerance_ppm",
    })  # fmt: skip

    frequency: Annotated[Frequency, Field(gt=0)]
    sample_rate: Annotated[Hertz, Field(gt=0)] = 1e6
    slot: Annotated[Seconds, Field(gt=0, le=LONGEST_SLOT_SECONDS)] | None = Field(
        default=None, description="Of a slot and of a buffer. By default 10 ms, or what a packet needs."
    )
    snr_db: float = Field(default=20.0, ge=-30, le=100, description="Es/N0 of the lowest power level.")
    tx_gain_db: TxCeiling = -30.0
    rx_gain_db: float = 40.0
    tolerance_ppm: float = Field(default=25.0, ge=0.1, le=200, description="Of each device's oscillator.")
    sounding_interval: Annotated[Seconds, Field(gt=0, le=5)] = 0.25
    tx_buffers: int = Field(default=TX_BUFFERS, ge=2, le=64)
    rx_buffers: int = Field(default=RX_BUFFERS, ge=2, le=64)

    @property
    def receiver_snr_db(self) -> float:
        return self.snr_db

    def family(self, name: str) -> Family:
        """Of the device that carries the node with this name, or the access point."""
        raise NotImplementedError

    def plan(self, modem: Modem, channels: int) -> Plan:
        setting = self.family(ACCESS_POINT).oscillator_setting
        return Plan(modem, channels, self.frequency, self.sample_rate, self.tolerance_ppm, self.slot, setting)

    def least_lead(self, names: Sequence[str], slot_samples: int) -> int:
        """The minimum scheduling lead: slots from the AP's latest sample to one all stations can fill."""
        queued = max(self.family(name).buffers(self.tx_buffers, slot_samples) for name in names)
        return queued + math.ceil(self.family(ACCESS_POINT).transfer_samples / slot_samples) + SPARE_SLOTS

    def capture(self, modem: Modem, channels: int) -> Capture:
        return Capture(self.sample_rate / self.plan(modem, channels).oversampling, self.frequency)

    def check(self, modem: Modem, names: Sequence[str], levels: int, channels: int) -> None:
        if ACCESS_POINT in names:
            raise InputError(
                f"on {self.traits.title} {ACCESS_POINT!r} names the access point; rename that node"
            )
        for name in [ACCESS_POINT, *names]:
            family, gain_db = self.family(name), None if name == ACCESS_POINT else self.tx_gain_db
            try:
                family.check(self.frequency, self.sample_rate, gain_db)
            except InputError as error:
                raise InputError(f"the device of {name}: {error}") from None
        plan = self.plan(modem, channels)
        queued_samples = plan.slot_samples * max(self.tx_buffers, self.rx_buffers)
        for family in map(self.family, [ACCESS_POINT, *names]):
            if queued_samples > family.max_queued_samples:
                raise InputError(
                    f"the buffers do not fit a {family.name}'s memory; use a shorter slot or fewer buffers"
                )
        power = PowerPlan(plan, self.family(ACCESS_POINT), self.snr_db, levels)
        for name in names:
            power.check_levels(self.family(name))


class FleetSettings(StreamingSettings):
    """A streaming radio whose scenario names each node's device."""

    kind: str
    uri: dict[str, str] = Field(description="The device of each node, and of `ap`, the access point.")
    profile: str | None = Field(default=None, description="An RF profile: defaults, and a band to keep to.")

    @model_validator(mode="before")
    @classmethod
    def _apply_profile(cls, block: Any) -> Any:
        if isinstance(block, dict) and isinstance(block.get("profile"), str):
            return load_profile(block["profile"]).radio | block
        return block

    def family(self, name: str) -> Family:
        return family_of(self.uri[name])

    def reception_keys(self) -> list[str]:
        """A profile's values count as defaults."""
        defaults = load_profile(self.profile).radio if self.profile else {}
        return [key for key in super().reception_keys() if getattr(self, key) != defaults.get(key)]

    def check(self, modem: Modem, names: Sequence[str], levels: int, channels: int) -> None:
        wanted = [ACCESS_POINT, *names]
        if unknown := [name for name in self.uri if name not in wanted]:
            raise InputError(f"radio.uri names {unknown[0]!r}, which is no node; use {', '.join(wanted)}")
        if missing := [name for name in wanted if name not in self.uri]:
            raise InputError(f"radio.uri lacks {', '.join(missing)}; each needs a device of its own")
        super().check(modem, names, levels, channels)
        if self.profile is not None:
            low, high = load_profile(self.profile).band_hz
            lo_hz = self.plan(modem, channels).lo_hz
            if not low + self.sample_rate / 2 <= lo_hz <= high - self.sample_rate / 2:
                raise InputError(
                    f"the signal does not fit the {low / 1e6:g} to {high / 1e6:g} MHz of profile "
                    f"{self.profile}; change the frequency or the profile"
                )


def parse_band(text: str) -> tuple[float, float]:
    """A band from `LOW:HIGH`, or from the name of an RF profile.

    >>> parse_band("902MHz:928MHz") == parse_band("ism-915") == (902e6, 928e6)
    True
    """
    if ":" not in text:
        return load_profile(text).band_hz
    try:
        low, high = map(parse_hertz, text.split(":"))
    except ValueError:
        low = high = 0.0
    if not 0 < low < high:
        raise InputError(f"cannot read the band {text!r}; write LOW:HIGH, like 902MHz:928MHz")
    return low, high
