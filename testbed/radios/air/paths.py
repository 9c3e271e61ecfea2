"""The keys that set each node's power at the access point. The model and loopback radios share them."""

import difflib
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from nodes.errors import InputError
from nodes.phy.settings import Modem
from testbed.radios.air.by_node import by_node, group_of
from testbed.scenario.radio import Propagation, RadioSettings

MAX_GAIN_DB = 200


class PathSettings(RadioSettings):
    snr_db: float = Field(
        default=30.0, ge=-50, le=100, description="Es/N0 at the AP of a lone packet at the lowest level."
    )
    gains_db: dict[str, float] = Field(default={}, description="Path gain by node; 0 for the rest.")
    gain_spread_db: float = Field(
        default=0.0,
        ge=0,
        le=60,
        description="Each node's path gain gets a fixed random offset within ± this.",
    )
    equalise: bool = Field(default=True, description="Power control: stations invert their path gain.")
    fading: Literal["none", "rayleigh", "rician"] = Field(
        default="none", description="Block fading, independent between nodes."
    )
    rician_k_db: float = Field(default=6.0, ge=-30, le=60, description="Line-of-sight over scattered power.")
    coherence_slots: int = Field(default=1, ge=1, le=10**12, description="Coherence time, in slots.")

    def propagation(self, names: Sequence[str], seed: int) -> Propagation:
        gains_db = path_gains_db(self.gains_db, self.gain_spread_db, names, seed) * (not self.equalise)
        rician_k = {"none": None, "rayleigh": 0.0, "rician": 10 ** (self.rician_k_db / 10)}[self.fading]
        keys = tuple(PathSettings.model_fields)
        return Propagation(self.snr_db, gains_db.tolist(), rician_k, self.coherence_slots, keys)

    def without_effect(self) -> dict[str, str]:
        reasons: dict[str, str] = {}
        if self.equalise:
            why = "stations compensate for their path gain; set radio.equalise: false"
            reasons |= {"gains_db": why, "gain_spread_db": why}
        elif not any(self.gains_db.values()) and not self.gain_spread_db:
            reasons["equalise"] = "all path gains are equal"
        if self.fading != "rician":
            reasons["rician_k_db"] = "radio.fading is not rician"
        if self.fading == "none":
            reasons["coherence_slots"] = "there is no radio.fading"
        return reasons

    def check(self, modem: Modem, names: Sequence[str], levels: int, channels: int) -> None:
        self.check_by_node("gains_db", MAX_GAIN_DB, names)

    def check_by_node(self, key: str, limit: float, names: Sequence[str]) -> None:
        values = getattr(self, key)
        known = {*names, *map(group_of, names)} if values else set()
        for name, value in values.items():
            if name not in known:
                close = difflib.get_close_matches(name, known, 1, 0) or ["a node's name"]
                raise InputError(f"radio.{key}: no node is called '{name}'. Did you mean '{close[0]}'?")
            if abs(value) > limit:
                raise InputError(f"radio.{key}.{name}: {value:g} must be within ±{limit}")


def path_gains_db(
    gains_db: dict[str, float], spread_db: float, names: Sequence[str], seed: int
) -> NDArray[np.float64]:
    """By node. The draw depends on the seed alone, so all replicas and both radios have the same."""
    draws = np.random.default_rng([seed % 2**64, 0]).uniform(-1, 1, len(names)) if spread_db else 0.0
    return np.array(by_node(gains_db, names)) + draws * spread_db
