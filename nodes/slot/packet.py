"""A packet, and the sequence number that identifies it on the air."""

from typing import Any

import msgspec

from nodes.mac.agent import Network

SEQUENCE_BITS = 16


class Packet(msgspec.Struct, array_like=True, gc=False):
    """A packet in one of its transmissions. The node and the sequence number travel in its header."""

    node: int = 0
    channel: int = 0
    level: int = 0
    birth: int = 0  #: the slot in which it arrived at the node
    slot: int = 0  #: of this transmission
    #: Modulo the number of ARQ processes it is the packet's process. It rises with each packet of a process.
    sequence: int = 0
    number: int = 0  #: the record's `packets`: above 0, and rising with the slot of the first transmission


def arq_processes(network: Network) -> int:
    """The ARQ processes of a station: enough to send in every slot while it waits for its ACKs."""
    return network.feedback_delay + 1


def first_sent(number: Any, processes: int) -> Any:
    """The slot of a packet's first transmission, from its `number` or an array of them."""
    return number // processes - 1


def process_of(sequence: int, processes: int) -> int:
    return sequence % processes if processes > 1 else 0  # a division is slow


def header_sequence(sequence: int, processes: int) -> int:
    """A sequence number in the bits of the header. It wraps in such a way that it keeps its process.

    >>> header_sequence(65_534, 3), header_sequence(65_535, 3)
    (65534, 0)
    """
    return sequence % ((1 << SEQUENCE_BITS) // processes * processes)
