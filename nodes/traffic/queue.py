"""A first-in, first-out queue of packets, each known by the slot in which it arrived.

Those slots lie in a ring buffer inside `births`, which queues share.
"""

from collections.abc import MutableSequence
from dataclasses import dataclass


@dataclass(slots=True)
class Queue:
    buffer: int = 1  #: the packets that it can hold
    ring: int = 0  #: where its `buffer` entries start in `births`
    head: int = 0  #: the oldest packet's place in the ring
    length: int = 0


def push(queue: Queue, births: MutableSequence[int], slot: int) -> None:
    """Add a packet. There must be room."""
    births[queue.ring + wrapped(queue.head + queue.length, queue.buffer)] = slot
    queue.length += 1


def oldest(queue: Queue, births: MutableSequence[int]) -> int:
    return int(births[queue.ring + queue.head])


def pop(queue: Queue) -> None:
    queue.head = wrapped(queue.head + 1, queue.buffer)
    queue.length -= 1


def wrapped(place: int, size: int) -> int:
    """`place % size` for a place below twice the size, without the time that a division takes."""
    return place if place < size else place - size
