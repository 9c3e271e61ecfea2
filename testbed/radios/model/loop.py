"""The compiled slot loop. It holds no rule of its own: it takes all stations through `nodes.slot`."""

from collections.abc import Callable
from functools import cache

import numpy as np

from nodes.mac.agent import NOT_DECODED
from nodes.slot.access_point import receive, receive_late
from nodes.slot.broadcast import NOT_LATE, broadcast_in, clear_acks, write_broadcast
from nodes.slot.station import hear, is_of, is_possible, open_slot, send, sent_in, transmission
from nodes.traffic.queue import wrapped
from testbed.radios.model.compiler import CallTree
from testbed.radios.model.native import call, value_at
from testbed.radios.model.state import (
    ACT,
    ARRIVE,
    COLUMNS,
    JUDGE,
    OBSERVE,
    STATE,
    State,
    concerned,
    constants_for,
)
from testbed.radios.model.views import view_at
from testbed.results.columns import Columns, add_late_ack, add_transmission, has_room, open_row

#: A status is one of these, or the phase in which a kernel raised.
DONE, BAD_ACTION = -1, -2
TRACE_KINDS = "fib"  #: NumPy's letters for float, integer and bool


def run_slots(address: int, out_address: int, first_slot: int, slots: int) -> tuple[int, int, int]:
    """Run until `slots` are done or the columns are full. Returns the slots done, a status and its culprit.

    The addresses are those of the tables of a `State` and of `Columns`.
    The culprit is a group, or for BAD_ACTION a node.
    """
    state, out = view_at(address, STATE), view_at(out_address, COLUMNS)
    board, blank = state.board[0], len(state.broadcasts.outcomes) - 1
    for row in range(slots):
        if not has_room(out, row):
            return row, DONE, 0
        slot = first_slot + row
        board.now, board.due = board.due, wrapped(board.due + 1, blank)
        _clear(state)
        status, culprit = _arrive(state, address, out, row, slot)
        if status == DONE:
            status, culprit = _act(state, address, slot)
        if status != DONE:
            return row, status, culprit
        _trace(state, out, row)
        if not _call(state, address, JUDGE, 0, slot):
            return row, JUDGE, 0
        _receive(state, out, row, slot)
        status, culprit = _observe(state, address, slot - (blank - 1))
        if status != DONE:
            return row + 1, status, culprit
    return slots, DONE, 0


def _clear(state: State) -> None:
    """Undo what the last slot's packets left in `loads`, and the ACKs in this slot's row of the ring."""
    board = state.board[0]
    broadcast = broadcast_in(state.broadcasts, board.now)
    for k in range(board.packets):
        state.loads[state.channels[k]] = 0
        broadcast.decoded[state.senders[k]] = NOT_DECODED
    if board.tracks_packets:  # the row may be an earlier slot's, or have late ACKs
        clear_acks(broadcast)


def _call(state: State, address: int, phase: int, g: int, slot: int) -> bool:
    """False if the kernel raised."""
    entry = state.calls[g, phase]
    function = entry.comparison if slot >= entry.compare_from else entry.kernel
    return bool(call(function, (phase, g, address, slot)))


def _arrive(state: State, address: int, out: Columns, row: int, slot: int) -> tuple[int, int]:
    board = state.board[0]
    board.queued = board.drops = expired = 0
    for g in range(len(state.groups)):
        group = state.groups[g]
        if not group.join <= slot < group.leave:
            continue
        nodes, start, stop = concerned(state, group, slot == group.join)
        for k in range(start, stop):
            expired += open_slot(state.stations[nodes[k]], state.store, slot)
        if state.calls[g, ARRIVE].kernel and not _call(state, address, ARRIVE, g, slot):
            return ARRIVE, g
    open_row(out, row, board.queued, board.drops, expired)
    return DONE, 0


def _act(state: State, address: int, slot: int) -> tuple[int, int]:
    board = state.board[0]
    board.packets = 0
    for g in range(len(state.groups)):
        group = state.groups[g]
        if not group.join <= slot < group.leave:
            continue
        group.sent_from = board.packets
        if not _call(state, address, ACT, g, slot):
            return ACT, g
        group.sent_to = board.packets
    for k in range(board.packets):
        node = state.senders[k]
        station, action = state.stations[node], state.results[node]
        if not is_possible(station, action, len(state.loads)):
            return BAD_ACTION, node
        packet = send(station, state.store, slot, action)
        state.channels[k], state.levels[k] = packet.channel, packet.level
        state.loads[packet.channel] += 1
    return DONE, 0


def _trace(state: State, out: Columns, row: int) -> None:
    for column in range(len(state.traced)):
        address, kind = state.traced[column, 0], state.traced[column, 1]
        if kind == 0:
            out.traces[row, column] = value_at(address, np.float64)
        elif kind == 1:
            out.traces[row, column] = value_at(address, np.int64)
        else:
            out.traces[row, column] = value_at(address, np.uint8)


def _receive(state: State, out: Columns, row: int, slot: int) -> None:
    """Hand the access point the packets that the link let pass, and record the slot."""
    broadcast = broadcast_in(state.broadcasts, state.board[0].now)
    for k in range(state.board[0].packets):
        node, decoded = state.senders[k], state.decoded[k]
        packet = transmission(state.stations[node], state.store, 0)
        new = decoded and receive(state.filter[node], broadcast, slot, node, packet.sequence, packet.channel)
        add_transmission(out, row, packet, decoded, new)
    for node in range(len(state.late)):
        ago, state.late[node] = state.late[node], NOT_LATE
        if ago != NOT_LATE:
            packet = sent_in(state.stations[node], state.store, slot - ago)
            if is_of(packet, slot - ago):
                new = receive_late(state.filter[node], broadcast, slot, node, packet.sequence, ago)
                add_late_ack(out, row, slot, packet, new)
    write_broadcast(broadcast, out.broadcasts, row)


def _observe(state: State, address: int, slot: int) -> tuple[int, int]:
    """Deliver the feedback of `slot` to the groups that were active in it."""
    broadcast = broadcast_in(state.broadcasts, state.board[0].due)
    for g in range(len(state.groups)):
        group = state.groups[g]
        if group.join <= slot < group.leave:
            nodes, start, stop = concerned(state, group, False)
            for k in range(start, stop):
                hear(state.stations[nodes[k]], state.store, slot, broadcast)
            if state.calls[g, OBSERVE].kernel and not _call(state, address, OBSERVE, g, slot):
                return OBSERVE, g
    return DONE, 0


@cache
def slot_loop(tracks_packets: bool) -> Callable[[int, int, int, int], tuple[int, int, int]]:
    return CallTree(run_slots).loop(constants_for(tracks_packets), 0, 0, 0, 0)  # type: ignore[no-any-return]
