"""The model radio's channel and receiver: which packets of a slot are decoded. Both loops run this."""

from collections.abc import MutableSequence
from contextlib import suppress
from typing import Any

from analysis.hooks import call_hook, overrides
from analysis.link import Link, LinkRule, Packets, table_entry
from nodes.mac.agent import COLLISION, IDLE, MAX_CHANNELS, SUCCESS
from nodes.mac.streams import Stream, derive_seed, uniform
from nodes.slot.broadcast import NOT_LATE


def create_link_rule(link: Link, seed: int, replica: int) -> LinkRule:
    """One replica's link, with a random stream of its own."""
    return link.rule(MAX_CHANNELS, derive_seed(seed, replica, "", "link"))


def energy_detector(link: Link) -> Any:
    """The link's `detects_energy`. A spare instance is asked about an idle slot, to see if it is the hook."""
    if not overrides(type(link.new_rule(1)), "detects_energy"):
        return LinkRule.detects_energy
    spare, late = link.rule(link.site.channels), [NOT_LATE] * len(link.site.names) if link.max_late else []
    packets = Packets(0, [], [], [], [0] * link.site.channels, [], late)
    with suppress(Exception):  # the run itself reports a failure
        spare.judge(packets)
    return call_hook(spare, "detects_energy", packets, 0)[0]


def undecoded_outcomes(link: LinkRule, detector: Any, packets: Packets) -> list[int]:
    """By channel, the outcome if no packet passes. The link's kernel has this step in its compiled form."""
    detects_energy = detector.__get__(link, type(link))
    return [COLLISION if detects_energy(packets, channel) else IDLE for channel in range(len(packets.loads))]


def happens(stream: Stream, probability: float) -> bool:
    """A certain or impossible event draws no number."""
    return probability >= 1.0 or (probability > 0.0 and uniform(stream) < probability)


def check_late(packets: Packets, max_late: int) -> None:
    for node in range(len(packets.late)):
        if not NOT_LATE <= packets.late[node] <= max_late:
            raise ValueError("an entry of packets.late is out of range; set it from 0 to max_late()")


def draw_outcomes(
    link: LinkRule,
    packets: Packets,
    outcomes: MutableSequence[int],
    virtuals: MutableSequence[bool],
    decoded: MutableSequence[bool],
) -> None:
    """After `judge`, draw whether each packet passes, and then each channel's virtual packet.

    Marks the successes in `outcomes`, and fills in `virtuals` by channel and `decoded` by packet.
    """
    for k in range(len(packets.senders)):
        passes = happens(link, packets.chances[k])
        decoded[k] = passes and not link.withholds
        if passes:
            outcomes[packets.channels[k]] = SUCCESS
    for channel in range(len(outcomes)):
        virtuals[channel] = happens(link, table_entry(link.virtual_success, packets.loads[channel]))
