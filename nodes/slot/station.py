"""A station's steps, in their order: `open_slot`, `admit`, `turn_of`, `send`, `hear` and `feedback_of`.

A packet waits in the queue until it is first sent. It then stays in one of the station's stop-and-wait ARQ
processes until it is acknowledged or expires. It is in flight from each transmission until that slot's
feedback is due. Without an ACK it then waits for retransmission, ahead of the queue.

Instant and certain feedback is the case of one process and no loss.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from nodes.mac.agent import Feedback, Turn, channel_of, level_of
from nodes.mac.streams import uniform
from nodes.slot.broadcast import NOT_LATE, Broadcast
from nodes.slot.packet import Packet, process_of
from nodes.traffic.queue import Burst, Queue, pop, push

MAX_ARRIVALS = 100_000  #: at one node in one slot
FREE, IN_FLIGHT, WAITING = range(3)
NOT_SENT = -1


@dataclass(slots=True)
class ArqProcess:
    """A stop-and-wait ARQ process and its packet. When it is free, it keeps its last packet's fields."""

    status: int = FREE
    sequence: int = 0
    retries: int = 0
    number: int = 0
    birth: int = 0


@dataclass(slots=True)
class Station(Queue):
    """A station apart from its agent and its traffic source."""

    node: int = 0
    channel: int = 0  #: its own
    levels: int = 1  #: how many its agent may use
    buffer: int = 1  #: the packets that it can hold, in its queue and its ARQ processes together
    deadline: int = 0  #: 0 for none
    loss: float = 0.0  #: the probability that it misses a broadcast
    rng_state: int = 0  #: of the stream that decides which it misses

    first_process: int = 0  #: in `Store.processes`
    processes: int = 1
    in_flight: int = 0
    waiting: int = 0  #: packets in the queue, and those that wait for retransmission
    unsent: int = 0  #: packets in the queue; kept only with `tracks_packets`
    # The packet that it would send next, if any waits.
    process: int = 0  #: in `Store.processes`: a free one, unless the packet is a retransmission
    birth: int = 0
    retries: int = 0

    first_entry: int = 0  #: in `Store.log`
    entries: int = 1
    newest_entry: int = 0  #: from its `first_entry`
    unanswered: int = 0  #: the newest entries, whose feedback is not yet due

    saturated: bool = False
    tracks_packets: bool = False  #: as in `Network`
    # What it knows of the slot whose feedback was due last.
    heard: bool = True
    ack: bool = False
    sent_on: int = NOT_SENT  #: the channel


class Store(NamedTuple):
    """The queues, ARQ processes and transmission logs of all stations, in shared arrays."""

    pool: Sequence[Burst]  #: of all queues
    processes: Sequence[ArqProcess]
    log: Sequence[Packet]  #: rings of the latest transmissions, by which an ACK finds its packet


def open_slot(station: Station, store: Store, slot: int) -> int:
    """Discard the packets that are past their deadline, and `refill`. Returns how many were unsent."""
    station.sent_on, station.ack = NOT_SENT, False
    expired = 0
    while station.deadline and station.waiting and slot - station.birth >= station.deadline:
        if store.processes[station.process].status == FREE:
            _dequeue(station, store)
            expired += 1
        store.processes[station.process].status = FREE
        station.waiting -= 1
        _choose_next(station, store)
    if not station.waiting:
        refill(station, store, slot)
    return expired


def refill(station: Station, store: Store, slot: int) -> None:
    """A saturated station makes a packet whenever none waits."""
    if station.saturated and not station.waiting:
        admit(station, store, slot, 1)


def check_arrivals(packets: int) -> int:
    if not 0 <= packets <= MAX_ARRIVALS:
        raise ValueError("arrivals must return a whole number from 0 to 100,000")
    return packets


def admit(station: Station, store: Store, slot: int, packets: int) -> int:
    """Take in new packets. Returns how many found the buffer full, and were dropped."""
    admitted = min(packets, station.buffer - station.waiting - station.in_flight)
    if admitted:
        if not station.waiting:
            station.birth = slot
        push(station, store.pool, slot, admitted)
        station.waiting += admitted
        if station.tracks_packets:
            station.unsent += admitted
    return packets - admitted


def backlog_of(station: Station) -> int:
    """Its backlog before it sends. With `tracks_packets`, only the packets that it has never sent."""
    return station.unsent if station.tracks_packets else station.waiting


def turn_of(station: Station, slot: int) -> Turn:
    waiting = station.waiting
    return Turn(slot, waiting > 0, station.retries, slot - station.birth + 1 if waiting else 0, waiting)


def is_possible(station: Station, action: int, channels: int) -> bool:
    """Whether the channel and the level of an action exist."""
    return 0 <= channel_of(action, station.channel) < channels and level_of(action) < station.levels


def send(station: Station, store: Store, slot: int, action: int) -> Packet:
    """Put the next packet in flight. Returns its entry in the log, which a later transmission overwrites."""
    process = store.processes[station.process]
    if process.status == FREE:
        _dequeue(station, store)
        index = station.process - station.first_process
        process.sequence = process.sequence + station.processes if process.number else index
        process.number = (slot + 1) * station.processes + index
        process.birth, process.retries = station.birth, 0
    process.status = IN_FLIGHT
    station.waiting -= 1
    station.in_flight += 1
    if station.processes > 1:  # else its feedback comes before its next turn
        _choose_next(station, store)

    station.newest_entry = wrapped(station.newest_entry + 1, station.entries)
    station.unanswered += 1
    packet = transmission(station, store, 0)
    packet.channel, packet.level = channel_of(action, station.channel), level_of(action)
    packet.node, packet.birth, packet.slot = station.node, process.birth, slot
    packet.sequence, packet.number = process.sequence, process.number
    return packet


def transmission(station: Station, store: Store, later: int) -> Packet:
    """One of the station's logged transmissions: the newest if `later` is 0, the one before if it is 1."""
    place = wrapped(station.newest_entry + station.entries - later, station.entries)
    return store.log[station.first_entry + place]


def sent_in(station: Station, store: Store, slot: int) -> Packet:
    """The entry of its log for a slot. `is_of` tells whether it really sent then."""
    later = 0
    while later < station.entries - 1 and transmission(station, store, later).slot > slot:
        later += 1
    return transmission(station, store, later)


def is_of(packet: Packet, slot: int) -> bool:
    return packet.slot == slot and packet.number > 0


def hears(station: Station) -> bool:
    """Whether it gets a broadcast. With a `loss`, ask once for every slot in which it is active."""
    return station.loss == 0.0 or uniform(station) >= station.loss


def hear(station: Station, store: Store, slot: int, broadcast: Broadcast) -> None:
    """Take the broadcast of `slot`, or miss it. A packet of that slot is released, or waits again."""
    station.heard, station.sent_on, station.ack = hears(station), NOT_SENT, False
    if station.heard and len(broadcast.late) and broadcast.late[station.node] != NOT_LATE:
        earlier = slot - broadcast.late[station.node]
        packet = sent_in(station, store, earlier)
        station.ack = is_of(packet, earlier) and _settle(station, store, packet, FREE)
    if station.unanswered:
        packet = transmission(station, store, station.unanswered - 1)
        if packet.slot == slot:
            station.unanswered -= 1
            station.sent_on = packet.channel
            acknowledged = station.heard and is_acknowledged(packet, broadcast)
            station.ack |= acknowledged
            _settle(station, store, packet, FREE if acknowledged else WAITING)


def is_acknowledged(packet: Packet, broadcast: Broadcast) -> bool:
    """Whether the access point decoded its node in its slot, on the channel where it was sent."""
    return broadcast.decoded[packet.node] == packet.channel


def has_news(station: Station) -> bool:
    """Whether the latest feedback concerned a packet of its own."""
    return station.sent_on != NOT_SENT or station.ack


def feedback_of(station: Station, slot: int, broadcast: Broadcast) -> Feedback:
    """What the agent observes of a slot. `broadcast` is the blank one if the station missed it."""
    outcomes, virtuals, own = broadcast.outcomes, broadcast.virtuals, station.channel
    sent, decoded = station.sent_on != NOT_SENT, broadcast.decoded
    return Feedback(
        slot, sent, station.ack, outcomes[own], virtuals[own], outcomes, virtuals, decoded, station.heard
    )


def wrapped(place: int, size: int) -> int:
    """`place % size` for a place below twice the size, without the time that a division takes."""
    return place if place < size else place - size


def _dequeue(station: Station, store: Store) -> None:
    pop(station, store.pool)
    if station.tracks_packets:
        station.unsent -= 1


def _settle(station: Station, store: Store, packet: Packet, status: int) -> bool:
    """Make a packet's process FREE or WAITING. False if the packet has left it already."""
    process = store.processes[station.first_process + process_of(packet.sequence, station.processes)]
    if process.status == FREE or process.sequence != packet.sequence:
        return False
    station.in_flight -= process.status == IN_FLIGHT
    station.waiting += int(status == WAITING) - int(process.status == WAITING)
    process.status = status
    process.retries += 1
    _choose_next(station, store)
    return True


def _choose_next(station: Station, store: Store) -> None:
    """The oldest packet that waits for retransmission, or else the head of the queue and a free process."""
    free = again = -1
    for index in range(station.first_process, station.first_process + station.processes):
        process = store.processes[index]
        if process.status == FREE:
            free = index
        elif process.status == WAITING and (again < 0 or process.number < store.processes[again].number):
            again = index
    if again >= 0:
        process = store.processes[again]
        station.process, station.birth, station.retries = again, process.birth, process.retries
    else:
        station.process, station.birth, station.retries = free, station.arrived, 0
