"""Samples to packets and slot outcomes. The receiver uses no side information about who sent."""

import cmath
import math
import random
import zlib
from bisect import bisect_left, bisect_right, insort
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from nodes.errors import InputError
from nodes.outcomes import COLLISION, IDLE, SUCCESS
from nodes.phy import pulse
from nodes.phy.demodulator import Burst, Demodulator, Samples
from nodes.phy.framing import PREAMBLE_SYMBOLS, SEQUENCES, VIRTUAL_NODE
from nodes.phy.kernels.filters import clean
from nodes.phy.layout import Layout
from nodes.phy.occupancy import CollisionDetector
from nodes.phy.search import Candidate, Search
from nodes.phy.settings import Modem

DEFAULT_VIRTUAL_SNR_DB = 30.0
DEFAULT_MIN_SINR_DB = {"conv-3/4": 4.0}
#: After this many candidates of one code have failed at one place, the others there are skipped.
MAX_FAILURES = 2
#: Passes that fit every cancelled burst again, after each round of SIC.
REFITS = 2
#: How early or late the virtual packet may start.
VIRTUAL_JITTER_SAMPLES = 2
#: Samples of a stream that are searched at once.
SCAN_BLOCK = 1 << 15
#: Larger values can only be corrupt data, and would overflow single precision once squared.
LARGEST_SAMPLE = 1e10


@dataclass(slots=True)
class Packet:
    """A packet that passed its CRC."""

    node: int
    sequence: int
    channel: int
    payload: bytes
    snr_db: float  #: Es/N0 over the measured noise floor; `sinr_db` if none was measured
    cfo: float  #: cycles a sample from the channel's centre
    start: float  #: where the burst's first sample lies
    sinr_db: float  #: from the error vector magnitude, so it includes interference
    amplitude: float  #: rms, in the samples' units
    symbols: Samples = field(compare=False, repr=False)  #: equalised, preamble first


@dataclass(slots=True)
class Reception:
    """One slot. All lists but `packets` are by channel."""

    outcomes: list[int]
    virtuals: list[bool]
    energies_db: list[float]  #: over the floor
    packets: list[Packet]
    #: Where nothing was decoded, interference plus noise over the noise floor; else 0.
    foreign_db: list[float] = field(default_factory=list)
    #: Whether it was classified as idle under interference that could have hidden our packets.
    masked: list[bool] = field(default_factory=list)
    floors_db: list[float] = field(default_factory=list)  #: the tracked floor over the measured one


def _cleaned(samples: ArrayLike) -> Samples:
    """A copy with no DC, and with zeros in place of NaN and of values from LARGEST_SAMPLE up."""
    copy = np.array(samples, np.complex64).ravel()
    clean(copy, LARGEST_SAMPLE)
    return copy


class Receiver:
    """A burst receiver that decodes in order of preamble power, wherever the bursts start.

    Which packets are decoded does not depend on the noise floor. The floor only tells idle from collision,
    and scales `snr_db` and the virtual packet. Give it the slots in order, since it tracks the floor.

    `white_noise` says that the radios are ideal and the noise is steady. Any energy above that noise is then
    a collision, and cancellation need not look for distortion.
    """

    def __init__(self, modem: Modem, channels: int = 1, white_noise: bool = False) -> None:
        self.modem = modem
        self.layout = layout = Layout(modem, channels)
        self._demodulator = Demodulator(layout, thorough=modem.sic and not white_noise)
        self._searches = {modem.max_cfo: Search(layout, self._demodulator.codes, modem.max_cfo)}
        self._white_noise = white_noise
        self._snr_db = DEFAULT_VIRTUAL_SNR_DB if modem.virtual_snr_db is None else modem.virtual_snr_db
        self._detector = CollisionDetector(layout, self._snr_db, white_noise)
        default_db = DEFAULT_MIN_SINR_DB.get(modem.coding, -math.inf)
        self._min_sinr = 10 ** ((default_db if modem.min_sinr_db is None else modem.min_sinr_db) / 10)

    @property
    def noise_floors(self) -> list[float]:
        """N0 by channel, as the power per sample of white noise with the density measured there."""
        return [floor.now for floor in self._detector.floors]

    def measure_noise(self, samples: ArrayLike) -> None:
        """Take the noise floor from idle slots, in rows or end to end. Thirty give it to 0.1 dB."""
        self._detector.measure_noise(_cleaned(samples))

    def warm_up(self, virtual: bool = True) -> None:
        """Load or compile the kernels now, so that the first slot is as quick as the rest.

        Without `virtual` or SIC no burst is ever remodulated, so that kernel is left out.
        """
        silence = _cleaned(np.zeros(self.layout.slot_samples))
        if virtual or self.modem.sic:
            self._virtual_passes(silence, 0)
        else:
            self._in_slot(silence, 0)
        self._demodulator.read(silence, 0, Candidate(code=0, start=0.0, cfo=0.0, score=0.0))

    def receive(self, samples: ArrayLike, virtual: bool = False) -> Reception:
        """Decode and classify one slot. With `virtual`, also test whether one more packet would pass."""
        layout = self.layout
        slot = _cleaned(samples)
        if len(slot) < layout.slot_samples:
            raise InputError(f"a slot has {layout.slot_samples} samples, but only {len(slot)} were given")
        detector = self._detector
        energies = detector.meter.energies(slot, layout.guard_samples)
        heard = Reception([], [], [], [])
        for channel, floor in enumerate(detector.floors):
            found, preamble = self._in_slot(slot, channel)
            for burst in found:
                heard.packets.append(self._packet(burst, channel))
            heard.energies_db.append(_decibels(energies[channel] / floor.now))
            heard.floors_db.append(_decibels(floor.now / floor.first))
            occupancy = (
                detector.decoded(channel) if found else detector.classify(slot, channel, energies, preamble)
            )
            outcome = SUCCESS if found else COLLISION if occupancy.busy else IDLE
            heard.outcomes.append(outcome)
            heard.virtuals.append(self._virtual_passes(slot, channel) if virtual else outcome == IDLE)
            heard.foreign_db.append(_decibels(1 + occupancy.inr))
            heard.masked.append(occupancy.masked)
        return heard

    def scan(self, samples: ArrayLike, max_cfo: float | None = None) -> list[Packet]:
        """The packets anywhere in a stream, in order of their start."""
        max_cfo = self.modem.max_cfo if max_cfo is None else max_cfo
        if not 0 <= max_cfo <= 0.5:
            raise InputError(f"the carrier search range must be 0 to 0.5 cycles a sample, not {max_cfo}")
        if max_cfo not in self._searches:
            self._searches[max_cfo] = Search(self.layout, self._demodulator.codes, max_cfo)
        stream, burst = _cleaned(samples), self.layout.burst_samples
        tail = pulse.SPAN_CHIPS * self.layout.samples_per_chip // 2
        block, last = max(SCAN_BLOCK, 8 * burst), len(stream) - burst + tail
        search, packets = self._searches[max_cfo], []
        for channel in range(self.layout.channels):
            residue = stream.copy() if self.modem.sic else stream
            bursts: list[Burst] = []
            for first in range(-tail, last + 1, block):
                # Cancelling a packet can uncover one that began in the block before.
                begin = max(first - burst, -tail) if self.modem.sic else first
                earlier = [each for each in bursts if each.start > begin - burst]
                end = min(first + block, last)
                bursts += self._extract(residue, channel, search, begin, end, earlier)[0]
            packets += [self._packet(each, channel) for each in bursts]
        return sorted(packets, key=lambda packet: (packet.start, packet.channel))

    def _in_slot(self, slot: Samples, channel: int) -> tuple[list[Burst], bool]:
        residue = slot.copy() if self.modem.sic else slot
        search = self._searches[self.modem.max_cfo]
        return self._extract(residue, channel, search, 0, 2 * self.modem.guard_samples, [])

    def _extract(
        self, samples: Samples, channel: int, search: Search, first: int, last: int, earlier: list[Burst]
    ) -> tuple[list[Burst], bool]:
        """New bursts that start from `first` to `last`, and whether a preamble was detected.

        With SIC the bursts are subtracted from `samples`.
        """
        layout, bursts, preamble = self.layout, list(earlier), False
        # Candidates with a decoded burst's code that start within `exclusion` samples of it are skipped.
        # Without spreading that is nearly a burst's length, since a weaker packet that overlaps it cannot
        # be decoded until it is cancelled. With spreading it is one chip: the same correlation peak.
        exclusion = layout.samples_per_chip * (1 if layout.codes > 1 else layout.chips - PREAMBLE_SYMBOLS)
        while True:
            before = len(bursts)
            taken = [] if self.modem.sic else sorted([(burst.code, burst.start) for burst in earlier])
            failed: list[tuple[int, float]] = []
            for candidate in search.candidates(samples, layout.centres[channel], first, last):
                preamble = preamble or candidate.score > search.preamble_threshold
                if _near(taken, candidate, exclusion) or _near(failed, candidate, exclusion) >= MAX_FAILURES:
                    continue
                burst = self._demodulator.read(samples, channel, candidate)
                if burst is None or not self._acceptable(burst, bursts):
                    insort(failed, (candidate.code, candidate.start))
                    continue
                insort(taken, (burst.code, burst.start))
                bursts.append(burst)
                if self.modem.sic:
                    self._demodulator.add(samples, burst, -1)
            if not self.modem.sic or len(bursts) == before:
                return bursts[len(earlier) :], preamble
            for _ in range(REFITS if len(bursts) > 1 else int(not self._white_noise)):
                self._demodulator.cancel_again(samples, bursts)

    def _acceptable(self, burst: Burst, others: list[Burst]) -> bool:
        """Whether it clears the capture threshold, and is not a duplicate of one of `others`."""
        if burst.sinr < self._min_sinr:
            return False
        reach = self.layout.burst_samples / 2
        same = [other for other in others if other.node == burst.node and other.sequence == burst.sequence]
        return not any(abs(burst.start - other.start) < reach for other in same)

    def _packet(self, burst: Burst, channel: int) -> Packet:
        energy = max(abs(burst.gain) ** 2 / self.modem.spreading, 1e-30)
        sinr_db = 10 * math.log10(burst.sinr)
        return Packet(
            burst.node,
            burst.sequence,
            channel,
            burst.payload,
            snr_db=10 * math.log10(energy / self._detector.floors[channel].now)
            if self._detector.measured
            else sinr_db,
            cfo=burst.frequency - self.layout.centres[channel],
            start=burst.start,
            sinr_db=sinr_db,
            amplitude=math.sqrt(energy / self.layout.symbol_energy),
            symbols=burst.received,
        )

    def _virtual_passes(self, slot: Samples, channel: int) -> bool:
        """Add a synthetic packet, with contents, phase and timing seeded from the samples, and receive it."""
        layout, modem = self.layout, self.modem
        draw = random.Random(zlib.crc32(slot.data, channel)).random
        sequence = int(draw() * SEQUENCES)
        sent = layout.framing.symbols(layout.framing.pack(VIRTUAL_NODE, sequence, channel))
        start = modem.guard_samples + (2 * draw() - 1) * min(modem.guard_samples, VIRTUAL_JITTER_SAMPLES)
        frequency = layout.centres[channel] + (2 * draw() - 1) * modem.max_cfo / 4
        # Stations keep their power when the floor moves, and so does this packet.
        size = math.sqrt(10 ** (self._snr_db / 10) * self._detector.floors[channel].first * modem.spreading)
        gain, code = cmath.rect(size, 2 * math.pi * draw()), layout.code_of(VIRTUAL_NODE)
        mixed = slot.copy()
        self._demodulator.add(
            mixed, Burst(VIRTUAL_NODE, sequence, b"", code, sent, start, frequency, gain, sent)
        )
        return any(burst.node == VIRTUAL_NODE for burst in self._in_slot(mixed, channel)[0])


def _decibels(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-10))


def _near(places: list[tuple[int, float]], candidate: Candidate, reach: float) -> int:
    """How many of the sorted `places`, each a code and a start, have its code and lie within `reach`."""
    code, start = candidate.code, candidate.start
    return bisect_left(places, (code, start + reach)) - bisect_right(places, (code, start - reach))
