"""Link models: a packet's success probability, given the power levels of all packets in its slot.

A `Link` is what a scenario says, and what the theory reads. Its `LinkRule` applies it to each slot.
"""

import math
from collections.abc import Mapping, MutableSequence, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.hooks import Extensible
from analysis.sinr import Sinr

CAPTURE, TABLE, MEASURED, SINR, CUSTOM = range(5)


class Packets(NamedTuple):
    """The packets of one slot, on all channels, in the order of their nodes."""

    slot: int
    senders: Sequence[int]  #: by packet: the index of its node
    channels: Sequence[int]  #: by packet
    levels: Sequence[int]  #: by packet
    loads: Sequence[int]  #: by channel: how many packets it carries
    chances: MutableSequence[float]  #: by packet: for the link to fill in
    #: By node: set it to n to deliver what the node sent n slots ago. Empty unless the link has a `max_late`.
    late: MutableSequence[int] = ()  # type: ignore[assignment]


class Site(NamedTuple):
    """What a link's `setup` is told about the scenario."""

    names: Sequence[str] = ()  #: of the nodes, by index
    channels: int = 1
    levels: int = 1  #: the most power levels that any node uses
    files: Mapping[str, bytes] = {}  #: contents of the link's InputFile parameters


@dataclass
class LinkRule(Extensible):
    """Base class of the links. There is one instance a replica, so a link may keep state in its fields.

    `judge` runs as plain Python and under Numba, within the limits that hold for a compiled agent.
    """

    _reserved = frozenset(
        {"compiled", "withholds", "virtual_success", "rng_state", "setup", "max_late", "judge"}
    )

    #: Opt in to the model radio's compiled loop.
    compiled: ClassVar[bool] = False
    #: A packet that passes makes the slot a success, but is announced only through `packets.late`.
    withholds: ClassVar[bool] = False

    #: Entry j: a virtual packet's success probability with j real interferers.
    virtual_success: Sequence[float] = field(default=(1.0,), init=False, repr=False)
    #: The link's random stream, which `uniform` and `below` draw from.
    rng_state: int = field(default=0, init=False, repr=False)

    def setup(self, site: Site) -> None:
        """Called once before slot 0, always as plain Python."""

    def max_late(self) -> int:
        """The most slots after its transmission at which it delivers a packet. Asked before `setup`."""
        return 0

    def judge(self, packets: Packets) -> None:
        """Set each packet's probability of being decoded. Called in every slot, an idle one too."""
        raise NotImplementedError(f"{type(self).__name__} needs a judge method")

    def detects_energy(self, packets: Packets, channel: int) -> bool:
        """After `judge`: whether the channel's outcome is a collision, and not idle, if no packet passes."""
        return packets.loads[channel] > 0


@dataclass
class CaptureRule(LinkRule):
    """A packet passes if it alone has the highest level on its channel."""

    compiled = True

    top: list[int]  #: by channel: the highest level in this slot
    at_top: list[int]  #: by channel: how many packets have it

    def judge(self, packets: Packets) -> None:
        for k in range(len(packets.levels)):
            channel, level = packets.channels[k], packets.levels[k]
            if level > self.top[channel]:
                self.top[channel], self.at_top[channel] = level, 1
            elif level == self.top[channel]:
                self.at_top[channel] += 1
        for k in range(len(packets.levels)):
            channel = packets.channels[k]
            alone_at_top = self.at_top[channel] == 1 and packets.levels[k] == self.top[channel]
            packets.chances[k] = 1.0 if alone_at_top else 0.0
        for k in range(len(packets.levels)):
            self.top[packets.channels[k]] = self.at_top[packets.channels[k]] = 0


@dataclass
class TableRule(LinkRule):
    """The success probability with j interferers is `success[j]`, whatever the levels; 0 past the end."""

    compiled = True

    success: Sequence[float]

    def judge(self, packets: Packets) -> None:
        for k in range(len(packets.levels)):
            packets.chances[k] = table_entry(self.success, packets.loads[packets.channels[k]] - 1)


@dataclass
class MeasuredRule(LinkRule):
    """A packet passes with probability `chances[level, j, k]`.

    j counts the interferers, and k is the bin of its signal-to-interference ratio. Bin k is centred on
    `first_ratio_db + k * ratio_step_db`. A level, j or k off the table takes the nearest entry; a lone
    packet takes `chances[level, 0, 0]`.
    """

    compiled = True

    chances: NDArray[np.float64]
    level_step_db: float
    first_ratio_db: float
    ratio_step_db: float
    power: list[float]  #: by channel: the sum in this slot, in units of level 0

    def judge(self, packets: Packets) -> None:
        for channel in range(len(packets.loads)):
            self.power[channel] = 0.0
        for k in range(len(packets.levels)):
            self.power[packets.channels[k]] += level_power(packets.levels[k], self.level_step_db)
        for k in range(len(packets.levels)):
            channel = packets.channels[k]
            packets.chances[k] = measured_probability(
                self.chances,
                self.level_step_db,
                self.first_ratio_db,
                self.ratio_step_db,
                packets.levels[k],
                packets.loads[channel] - 1,
                self.power[channel],
            )


@dataclass(frozen=True, eq=False)
class Link:
    """A link model. `CaptureRule`, `TableRule` and `MeasuredRule` define its fields; subclasses have others.

    Unless it fades, packets pass independently of each other, given their levels.

    For every model `success` is the table for packets of the lowest level, and `virtual_success[j]` a virtual
    packet's success probability with j real interferers.

    >>> Link.capture().pass_chances([0, 2, 1])
    [0.0, 1.0, 0.0]
    """

    kind: int
    success: tuple[float, ...] = (1.0,)
    virtual_success: tuple[float, ...] = (1.0,)
    level_step_db: float = 0.0
    first_ratio_db: float = 0.0
    ratio_step_db: float = 1.0
    chances: NDArray[np.float64] = field(default_factory=lambda: np.zeros((1, 1, 1)))
    #: The scenario's settings that it stands for, as paths like `radio.fading` or whole blocks like `modem`.
    covers: tuple[str, ...] = ()
    site: Site = field(default_factory=Site)
    max_late: int = 0  #: that of its rule
    sinr: Sinr | None = None  #: of an SINR link
    measured_modem: tuple[tuple[str, object], ...] = ()  #: of a measured link: the modem's settings then

    @classmethod
    def capture(cls) -> "Link":
        return cls(CAPTURE)

    @classmethod
    def table(cls, success: Sequence[float], virtual_success: Sequence[float] | None = None) -> "Link":
        virtual = success if virtual_success is None else virtual_success
        return cls(TABLE, tuple(success), tuple(virtual), covers=("modem",))

    @classmethod
    def collision(cls) -> "Link":
        return cls(TABLE)

    @property
    def near_far(self) -> bool:
        """Whether a packet's success probability depends on which nodes send."""
        return self.sinr is not None and self.sinr.near_far

    @property
    def fades(self) -> bool:
        return self.sinr is not None and self.sinr.fades

    @property
    def hides_collisions(self) -> bool:
        """Whether packets of equal, constant power can all fail and leave the slot idle."""
        if self.sinr is None:
            return False
        most_undetected = min(int(self.sinr.energy_threshold / self.sinr.snr), len(self.sinr.gains))
        return most_undetected > 0 and table_entry(self.success, most_undetected - 1) < 1

    def accounts_for(self, path: str) -> bool:
        return path in self.covers or path.partition(".")[0] in self.covers

    def rule(self, channels: int = 1, seed: int = 0) -> LinkRule:
        """One replica's rule, set up, for slots of up to so many channels."""
        rule = self.new_rule(channels)
        rule.virtual_success, rule.rng_state = self.virtual_success, seed
        rule.setup(self.site)
        return rule

    def new_rule(self, channels: int) -> LinkRule:
        if self.kind == CAPTURE:
            return CaptureRule([0] * channels, [0] * channels)
        if self.kind == TABLE:
            return TableRule(self.success)
        grid = (self.level_step_db, self.first_ratio_db, self.ratio_step_db)
        return MeasuredRule(self.chances, *grid, [0.0] * channels)

    def pass_chances(self, levels: Sequence[int], senders: Sequence[int] = ()) -> list[float]:
        """The success probability of each packet of one slot and channel; NaN if that is unknown.

        `senders` matter only where `near_far` is true.
        """
        count = len(levels)
        packets = Packets(0, range(count), [0] * count, levels, [count], [0.0] * count)
        self.rule().judge(packets)
        return [float(probability) for probability in packets.chances]

    def idle_bounds(self, levels: Sequence[int], senders: Sequence[int] = ()) -> tuple[float, float]:
        """The least and the greatest probability that these packets, one or more, leave their slot idle."""
        return 0.0, 0.0


def table_entry(table: Sequence[float], index: int) -> float:
    return table[index] if 0 <= index < len(table) else 0.0


def level_power(level: int, level_step_db: float) -> float:
    return 10.0 ** (level * level_step_db / 10.0)


def measured_probability(
    table: NDArray[np.float64],
    level_step_db: float,
    first_ratio_db: float,
    ratio_step_db: float,
    level: int,
    others: int,
    total_power: float,
) -> float:
    """The look-up of `MeasuredRule`, for one packet."""
    levels, counts, bins = table.shape
    ratio_bin = 0
    if others > 0:
        own = level_power(level, level_step_db)
        ratio_db = 10.0 * math.log10(own / max(total_power - own, 1.0))
        ratio_bin = min(max(math.floor((ratio_db - first_ratio_db) / ratio_step_db + 0.5), 0), bins - 1)
    return table[min(level, levels - 1), min(others, counts - 1), ratio_bin]
