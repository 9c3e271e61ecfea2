"""What the receiver measured: interference, the noise floor, and each node's received SNR."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from testbed.results.counts import Slots
from testbed.scenario.model import Scenario

#: Interference is reported if it is in more than this fraction of the slots without a decoded packet.
RARE_INTERFERENCE = 0.001
#: So is a noise floor that rose by this much, and an SNR gap this wide between nodes at one power level.
NOTABLE_DB = 2.0


class ReceivedLevels:
    """By node, the Es/N0 of its decoded packets, as if each had been sent at the lowest level."""

    def __init__(self, scenario: Scenario) -> None:
        self._step_db = scenario.modem.level_step_db
        self._packets, self._sums_db = np.zeros((2, len(scenario.names)))

    def add(self, slots: Slots) -> None:
        block, (sent, heard) = slots.block, slots.decoded_sends
        snrs_db = block.measured["snr_db"].values
        np.add.at(self._sums_db, block.senders[sent], snrs_db[heard] - block.levels[sent] * self._step_db)
        np.add.at(self._packets, block.senders[sent], 1)

    def extreme(self, choose: Any) -> float | None:
        """`min` or `max` of the nodes' means."""
        heard = self._packets > 0
        return round(float(choose(self._sums_db[heard] / self._packets[heard])), 2) if heard.any() else None


class NoiseRise:
    """The mean noise rise in the slots with interference, and the highest rise of the noise floor."""

    def __init__(self, scenario: Scenario) -> None:
        self.floor_rise_db = 0.0
        self._slots, self._power = 0, 0.0

    def add(self, slots: Slots) -> None:
        found_db = slots.by_channel("foreign_db")[slots.foreign]
        self._slots += len(found_db)
        self._power += float(np.sum(10 ** (found_db / 10)))
        self.floor_rise_db = round(float(slots.by_channel("floor_db").max(initial=self.floor_rise_db)), 2)

    @property
    def foreign_db(self) -> float | None:
        return round(10 * float(np.log10(self._power / self._slots)), 2) if self._slots else None


def air_sentences(receiver: Mapping[str, Any]) -> Iterator[str]:
    """Alerts on interference, the noise floor and unequal SNRs, with no capital and no full stop."""
    if "foreign" not in receiver:  # stored by an older version
        return
    if (foreign := receiver["foreign"]) > RARE_INTERFERENCE * receiver["undecoded"]:
        harms = [
            words.format(receiver[key])
            for key, words in (
                ("foreign_lone_missed", "cost {:,} lone packets"),
                ("foreign_false_collisions", "turned {:,} idle slots into collisions"),
                ("foreign_false_idles", "made {:,} busy slots seem idle"),
            )
            if receiver[key]
        ]
        yield (
            f"interference, {receiver['foreign_db']:.0f} dB over the noise, was detected in "
            f"{foreign:,} of the {receiver['undecoded']:,} slots without a decoded packet"
            + (f"; it {' and '.join(harms)}. Try another frequency" if harms else "")
        )
    if receiver["floor_rise_db"] > NOTABLE_DB:
        yield f"the noise floor rose by up to {receiver['floor_rise_db']:.1f} dB after it was measured"
    weakest, strongest = receiver["weakest_snr_db"], receiver["strongest_snr_db"]
    if receiver["forbidden_captures"] and strongest - weakest > NOTABLE_DB:
        yield f"nodes arrived at {weakest:.1f} to {strongest:.1f} dB of SNR for the same power level"
