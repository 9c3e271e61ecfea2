"""The interface of every scenario's `radio:` block, whatever its kind."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from nodes.phy.settings import Modem
from nodes.references import resolve
from nodes.runtime.radios import RADIOS, Radio
from testbed.scenario.schema import ScenarioBlock, changed_keys


class Capture(NamedTuple):
    """What a recording says of the samples that the receiver was given."""

    sample_rate_hz: float = 1e6  #: nominal, for a radio that has no clock
    frequency_hz: float | None = None


class Propagation(NamedTuple):
    """The power at which each node's packets arrive, for the SINR link."""

    snr_db: float
    gains_db: Sequence[float]  #: by node, after any equalisation
    rician_k: float | None = None  #: the K-factor; 0 in Rayleigh fading, None without fading
    coherence_slots: int = 1
    keys: tuple[str, ...] = ("snr_db",)  #: the radio's keys that this stands for


class RadioSettings(ScenarioBlock):
    """Base of each radio's settings. A subclass declares `kind`, its key in the registry."""

    if TYPE_CHECKING:
        kind: str

    #: The keys that cannot change which packets are decoded. Theory leaves nothing out by ignoring them.
    plumbing: ClassVar[frozenset[str]] = frozenset()

    @property
    def traits(self) -> Radio:
        return RADIOS[self.kind]

    @property
    def receiver_snr_db(self) -> float | None:
        """The Es/N0 at which the receiver gets a lone packet of the lowest level; None without a receiver."""
        return None

    def propagation(self, names: Sequence[str], seed: int) -> Propagation:
        """By default, stations compensate for their path gains."""
        assert self.receiver_snr_db is not None
        return Propagation(self.receiver_snr_db, [0.0] * len(names))

    def without_effect(self) -> dict[str, str]:
        """The keys that have no effect given the block's other values, each with the cause."""
        return {}

    def reception_keys(self) -> list[str]:
        """The keys that differ from their defaults and can change which packets are decoded."""
        ignored = {"kind", *self.plumbing, *self.without_effect()}
        return [key for key in changed_keys(self) if key not in ignored]

    def capture(self, modem: Modem, channels: int) -> Capture:
        return Capture()

    def check(self, modem: Modem, names: Sequence[str], levels: int, channels: int) -> None:
        """Raise InputError if this radio cannot carry the scenario. No device is touched."""


def settings_class(kind: str) -> type[RadioSettings]:
    found: type[RadioSettings] = resolve(RADIOS[kind].settings)
    return found
