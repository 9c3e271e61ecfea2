"""What a node's operator allows its Pluto to do, whatever the coordinator asks."""

from dataclasses import dataclass

from nodes.errors import RunError


@dataclass(frozen=True)
class Limits:
    uri: str | None = None  #: the device to use, in place of the one that the scenario names
    bands: tuple[tuple[float, float], ...] = ()  #: lowest and highest frequency in Hz; none means any
    max_tx_gain_db: float | None = None

    def check(self, lo_hz: float, sample_rate_hz: float, tx_gain_db: float) -> None:
        """Samples can put power anywhere within half the sample rate of the LO, so all of that must fit."""
        low, high = lo_hz - sample_rate_hz / 2, lo_hz + sample_rate_hz / 2
        if self.bands and not any(bottom <= low and high <= top for bottom, top in self.bands):
            allowed = ", ".join(f"{bottom / 1e6:g} to {top / 1e6:g} MHz" for bottom, top in self.bands)
            raise RunError(
                f"{low / 1e6:.3f} to {high / 1e6:.3f} MHz is outside what this node may use ({allowed}); "
                "change the radio's frequency"
            )
        if self.max_tx_gain_db is not None and not tx_gain_db <= self.max_tx_gain_db:
            raise RunError(
                f"a transmit gain of {tx_gain_db:g} dB is above this node's limit; "
                f"set tx_gain_db to {self.max_tx_gain_db:g} or less"
            )
