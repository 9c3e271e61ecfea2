"""The access point's steps. It knows of a packet only what it decoded: the header, the channel and the slot.

It acknowledges every packet that it decodes, and delivers those that are no duplicates.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from nodes.slot.broadcast import Broadcast
from nodes.slot.packet import process_of


@dataclass(slots=True)
class LastDelivery:
    """The duplicate filter has one of these for each ARQ process of each node."""

    sequence: int = -1
    slot: int = -1  #: in which it was sent


def receive(
    last: Sequence[LastDelivery], out: Broadcast, slot: int, node: int, sequence: int, channel: int
) -> bool:
    """Acknowledge a packet of this slot. Returns whether it is new. `last` is by process of its node."""
    out.decoded[node] = channel
    return _is_new(last, sequence, slot)


def receive_late(
    last: Sequence[LastDelivery], out: Broadcast, slot: int, node: int, sequence: int, ago: int
) -> bool:
    """As `receive`, for a packet that was sent `ago` slots before."""
    out.late[node] = ago
    return _is_new(last, sequence, slot - ago)


def _is_new(last: Sequence[LastDelivery], sequence: int, slot: int) -> bool:
    """A process sends one packet at a time, so only its latest delivery can be repeated.

    A packet that is decoded after a later one of its process had expired at its node, and is discarded too.
    """
    entry = last[process_of(sequence, len(last))]
    if sequence == entry.sequence or slot < entry.slot:
        return False
    entry.sequence, entry.slot = sequence, slot
    return True
