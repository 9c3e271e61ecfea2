"""A first-in, first-out queue of packets, whose memory follows the packets that wait.

Packets that arrived in one slot are one `Burst`. A queue holds its oldest burst itself. The later ones are a
linked list in a pool, which queues share. Entry 0 of a pool is no burst: its `after` starts the list of
entries that were given back, and its `count` is the number that were ever taken.
"""

from collections.abc import Sequence
from dataclasses import dataclass

END = 0


@dataclass(slots=True)
class Burst:
    arrived: int = 0  #: the slot
    count: int = 0  #: its packets that are still in the queue
    after: int = END  #: the next burst's entry in the pool


@dataclass(slots=True)
class Queue(Burst):
    last: int = END  #: the newest burst's entry, if `after` is not END


def has_room(pool: Sequence[Burst], queues: int) -> bool:
    """Whether so many queues can each take another burst."""
    return pool[0].count + queues < len(pool)


def push(queue: Queue, pool: Sequence[Burst], slot: int, packets: int) -> None:
    if not queue.count:
        queue.arrived, queue.count = slot, packets
        return
    entry = pool[0].after
    if entry == END:
        entry = pool[0].count = pool[0].count + 1
    else:
        pool[0].after = pool[entry].after
    pool[entry].arrived, pool[entry].count, pool[entry].after = slot, packets, END
    if queue.after == END:
        queue.after = entry
    else:
        pool[queue.last].after = entry
    queue.last = entry


def pop(queue: Queue, pool: Sequence[Burst]) -> None:
    queue.count -= 1
    entry = queue.after
    if not queue.count and entry != END:
        burst = pool[entry]
        queue.arrived, queue.count, queue.after = burst.arrived, burst.count, burst.after
        burst.after, pool[0].after = pool[0].after, entry
