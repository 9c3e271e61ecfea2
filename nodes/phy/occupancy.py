"""Classifying a channel in which nothing was decoded: idle, a collision of our packets, or interference."""

import math
from typing import NamedTuple

import numpy as np

from nodes.phy import pulse
from nodes.phy.energy import SEGMENT_CHIPS, Floor, Powers, Radiometer, Samples, censored_mean, segment_means
from nodes.phy.framing import PREAMBLE_SYMBOLS
from nodes.phy.layout import Layout

#: Adjacent-channel leakage, as a fraction of the strongest channel's energy: from the pulse alone, and at
#: most with phase noise and the mixers' images too.
PULSE_LEAKAGE, RADIO_LEAKAGE = 1e-6, 3e-5
#: The upper limit of the collision threshold over the floor, so that strong packets still pass it in a fade.
HIGHEST_THRESHOLD = 10.0
#: A collision's power is checked in parts of this many symbols.
PART_SYMBOLS = 16
#: The guard bands beside a channel are this far from its centre and this wide, in chip rates.
GUARD_BAND_OFFSET, GUARD_BAND_WIDTH = 1.0, 0.25
#: A guard band holds interference if its power density exceeds GUARD_BAND_THRESHOLD times the floor plus
#: GUARD_BAND_LEAKAGE times the channel's density.
GUARD_BAND_THRESHOLD, GUARD_BAND_LEAKAGE = 6.0, 0.02
#: Over a slot, wideband interference alone gives the channel under this many times a guard band's density.
WIDEBAND_CONTRAST = 2.5
#: In END_CHIPS chips at each end of a slot, our packets have less than END_POWER_RATIO of their power.
END_CHIPS, END_POWER_RATIO = 6, 1 / 3
#: Interference that fills this many slots in a row is tracked as part of the noise floor.
PERSISTENT_SLOTS = 8


class Occupancy(NamedTuple):
    busy: bool = False  #: with our own packets
    inr: float = 0.0  #: the interference's mean power over the floor, as a ratio; 0 if there was none
    masked: bool = False  #: interference filled the slot, and could have hidden our packets


class CollisionDetector:
    """Tracks each channel's noise floor, and classifies slots against it.

    With `white_noise` or `modem.busy_threshold_db` it is an energy detector: any energy above the threshold
    is a collision, and the floor stays as measured. Otherwise a collision must show our preamble, or else
    have the power, the bandwidth and the timing of our bursts. The second test is needed because overlapping
    packets have the same preamble, and can cancel it.
    """

    def __init__(self, layout: Layout, expected_snr_db: float, white_noise: bool) -> None:
        self._layout, self._white_noise = layout, white_noise
        self.meter = Radiometer(layout)
        given_db = layout.modem.busy_threshold_db
        self._energy_only = white_noise or given_db is not None
        self._idle_threshold = self.meter.margin if given_db is None else 10 ** (given_db / 10)
        # Half-way in decibels from the floor to a lone packet of the lowest level.
        expected = 1 + 10 ** (expected_snr_db / 10) / layout.modem.spreading
        self._collision_threshold = min(math.sqrt(expected), HIGHEST_THRESHOLD)
        self._set_floors([0.0] * layout.channels)
        self.measured = False
        self._filled_in_a_row = [0] * layout.channels

        size = PART_SYMBOLS * layout.samples_per_chip
        self._window = (np.hanning(size) / np.linalg.norm(np.hanning(size))).astype(np.float32)
        offsets = (np.fft.fftfreq(size) - np.array(layout.centres)[:, None] + 0.5) % 1 - 0.5
        offsets *= layout.samples_per_chip
        bands = np.stack(
            [
                abs(offsets) < 0.4,
                *(abs(offsets - side * GUARD_BAND_OFFSET) < GUARD_BAND_WIDTH / 2 + 1e-9 for side in (-1, 1)),
            ],
            axis=2,
        )
        #: (channels, bins, 3): averages a spectrum over the channel's middle, and over each guard band.
        self._bands = (bands / bands.sum(axis=1, keepdims=True)).astype(np.float32)

    def measure_noise(self, samples: Samples) -> None:
        meter = self.meter
        self._set_floors(meter.white_floors(samples) if self._white_noise else meter.censored_floors(samples))
        self.measured = True

    def _set_floors(self, powers: list[float]) -> None:
        self.floors = [Floor(power, self.meter.margin ** (1 / 3)) for power in powers]

    def decoded(self, channel: int) -> Occupancy:
        """In place of `classify`, for a slot that gave a packet."""
        self._filled_in_a_row[channel] = 0
        return Occupancy(busy=True)

    def classify(self, slot: Samples, channel: int, energies: list[float], preamble: bool) -> Occupancy:
        """`energies` is by channel, and `preamble` says whether the search detected our preamble."""
        floor, energy, strongest = self.floors[channel], energies[channel], max(energies)
        leaked = RADIO_LEAKAGE * strongest
        filled_before, self._filled_in_a_row[channel] = self._filled_in_a_row[channel], 0
        # A floor that has risen may fall again before an idle slot shows it.
        if energy <= self._idle_threshold * min(floor.first, floor.now) + PULSE_LEAKAGE * strongest:
            self._track(floor, energy, leaked)
            return Occupancy()
        if preamble and self._white_noise:
            return Occupancy(busy=True)

        layout = self._layout
        powers = self.meter.powers(slot, channel, layout.guard_samples, layout.chips)
        threshold = max(self._collision_threshold * floor.first, self.meter.margin * floor.now) + leaked
        parts = segment_means(
            powers[PREAMBLE_SYMBOLS * layout.modem.spreading :], PART_SYMBOLS * layout.modem.spreading
        )
        least_power = float(parts.min())
        filled = least_power > threshold
        ours, interference = preamble, 0.0
        if preamble or filled:
            matches, interference = self._match_burst(slot, channel, floor.now + leaked, least_power)
            ours = preamble or matches
        if not ours:
            level = censored_mean(segment_means(powers, SEGMENT_CHIPS))
            # A small rise that is uniform over the slot counts as a rise of the noise floor.
            stands_out = energy > min(threshold, self.meter.margin * (level + leaked))
            interference = (
                energy - floor.now if stands_out and energy > self.meter.margin * floor.now + leaked else 0.0
            )
            # On a busy channel, jammed slots may be the only ones that are called idle.
            self._filled_in_a_row[channel] = filled_before + 1 if filled else 0
            if not filled or filled_before >= PERSISTENT_SLOTS:
                self._track(floor, level, leaked)
        return Occupancy(
            ours or self._energy_only,
            interference / floor.now,
            masked=filled and not ours and not self._energy_only,
        )

    def _track(self, floor: Floor, power: float, leaked: float) -> None:
        if self.measured and not self._energy_only and leaked < floor.now / 10:
            floor.update(power)

    def _match_burst(
        self, slot: Samples, channel: int, floor: float, least_power: float
    ) -> tuple[bool, float]:
        """Whether energy that lasts a whole burst is our packets, and the power of wideband interference.

        With no interference in the guard bands, it is our packets if the power at the slot's ends is under
        END_POWER_RATIO of `least_power`, both less the floor. With interference, one of two tests must pass.
        Either the channel keeps half of `least_power` in two or more frames of the spectrogram whose guard
        band is clear, or its mean density is over WIDEBAND_CONTRAST times the guard band's.
        """
        inside, guard = self._densities(slot, channel)
        interfered = guard > GUARD_BAND_THRESHOLD * floor + GUARD_BAND_LEAKAGE * inside
        if not interfered.any():
            return self._end_power(slot, channel) - floor < END_POWER_RATIO * (least_power - floor), 0.0
        narrowband = ~interfered & (inside > least_power / 2) & (inside > guard / GUARD_BAND_LEAKAGE / 4)
        ours = bool(narrowband.sum() > 1) or inside.mean() > WIDEBAND_CONTRAST * guard.mean()
        return ours, float((guard * interfered).mean())

    def _densities(self, slot: Samples, channel: int) -> tuple[Powers, Powers]:
        """A spectrogram of the slot: the power density in the channel, and in its weaker guard band."""
        hop = len(self._window) // 2
        halves = slot[: len(slot) // hop * hop].reshape(-1, hop)
        frames = np.concatenate((halves[:-1], halves[1:]), axis=1) * self._window
        bands = np.abs(np.fft.fft(frames)) ** 2 @ self._bands[channel]
        # The other guard band may hold adjacent-channel leakage or LO leakage.
        guard = bands[:, 1 + int(bands[:, 1:].sum(axis=0).argmin())]
        return bands[:, 0], guard

    def _end_power(self, slot: Samples, channel: int) -> float:
        """The greater of the powers at the two ends of the slot."""
        chip = self._layout.samples_per_chip
        first = -pulse.SPAN_CHIPS // 2 * chip
        starts = (first, first + self._layout.slot_samples - END_CHIPS * chip)
        return max(self.meter.mean_power(slot, channel, start, END_CHIPS) for start in starts)
