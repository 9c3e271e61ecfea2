"""The compiled slot loop. It holds no rule of its own: it takes all stations through `nodes.slot`."""

from collections.abc import Callable
from functools import cache

import numpy as np

from nodes.mac.agent import NOT_DECODED
from nodes.slot.access_point import receive, receive_late
from nodes.slot.broadcast import NOT_LATE, broadcast_in, clear, write_broadcast
from nodes.slot.station import hear, is_of, is_possible, open_slot, send, sent_in, transmission, wrapped
from nodes.traffic.queue import has_room as pool_has_room
from testbed.radios.model.compiler import CallTree
from testbed.radios.model.native import call, call_kernel, value_at
from testbed.radios.model.state import ACT, ARRIVE, COLUMNS, JUDGE, OBSERVE, SEND, STATE, State, concerned
from testbed.radios.model.views import view_at
from testbed.results.columns import Columns, add_late_ack, add_transmission, has_room, open_row

TRACE_KINDS = "fib"  #: NumPy's letters for float, integer and bool


def run_slots(address: int, out_address: int, slots: int) -> None:
    """Run so many slots, or until the columns or the pool are full. The addresses are those of their tables.

    After an exception, the board says which phase of which group raised it.
    """
    state, out = view_at(address, STATE), view_at(out_address, COLUMNS)
    board, delay = state.board[0], len(state.broadcasts.outcomes) - 2
    for row in range(slots):
        if not (has_room(out, row) and pool_has_room(state.store.pool, len(state.stations))):
            return
        slot = board.slot
        board.now, board.due = board.due, wrapped(board.due + 1, delay + 1)
        _clear(state)
        _arrive(state, address, out, row, slot)
        _act(state, address, slot)
        _trace(state, out, row)
        _call(state, address, JUDGE, 0, slot)
        _receive(state, out, row, slot)
        board.slot += 1
        _observe(state, address, slot - delay)


def _clear(state: State) -> None:
    """Undo what the last slot's packets left in `loads`, and the ACKs in this slot's row of the ring."""
    board = state.board[0]
    broadcast = broadcast_in(state.broadcasts, board.now)
    for k in range(board.packets):
        state.loads[state.channels[k]] = 0
        broadcast.decoded[state.senders[k]] = NOT_DECODED
    clear(broadcast, board.tracks_packets != 0)  # with a delay, the row is an earlier slot's


def _call(state: State, address: int, phase: int, g: int, slot: int) -> None:
    entry, board = state.calls[g, phase], state.board[0]
    board.phase, board.culprit = phase, g
    if slot < entry.compare_from:
        call_kernel(entry.kernel, (phase, g, address, slot))
    elif not call(entry.comparison, (phase, g, address, slot)):
        raise RuntimeError("a comparison failed")


def _arrive(state: State, address: int, out: Columns, row: int, slot: int) -> None:
    board = state.board[0]
    board.queued = board.drops = expired = 0
    for g in range(len(state.groups)):
        group = state.groups[g]
        if not group.join <= slot < group.leave:
            continue
        nodes, start, stop = concerned(state, group, slot == group.join)
        for k in range(start, stop):
            expired += open_slot(state.stations[nodes[k]], state.store, slot)
        if state.calls[g, ARRIVE].kernel:
            _call(state, address, ARRIVE, g, slot)
    open_row(out, row, board.queued, board.drops, expired)


def _act(state: State, address: int, slot: int) -> None:
    board = state.board[0]
    board.packets = 0
    for g in range(len(state.groups)):
        group = state.groups[g]
        if not group.join <= slot < group.leave:
            continue
        group.sent_from = board.packets
        _call(state, address, ACT, g, slot)
        group.sent_to = board.packets
    for k in range(board.packets):
        node = state.senders[k]
        station, action = state.stations[node], state.results[node]
        if not is_possible(station, action, len(state.loads)):
            board.phase, board.culprit = SEND, node
            raise ValueError("an impossible action")
        packet = send(station, state.store, slot, action)
        state.channels[k], state.levels[k] = packet.channel, packet.level
        state.loads[packet.channel] += 1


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


def _observe(state: State, address: int, slot: int) -> None:
    """Deliver the feedback of `slot` to the groups that were active in it."""
    broadcast = broadcast_in(state.broadcasts, state.board[0].due)
    for g in range(len(state.groups)):
        group = state.groups[g]
        if group.join <= slot < group.leave:
            nodes, start, stop = concerned(state, group, False)
            for k in range(start, stop):
                hear(state.stations[nodes[k]], state.store, slot, broadcast)
            if state.calls[g, OBSERVE].kernel:
                _call(state, address, OBSERVE, g, slot)


def constants_for(tracks_packets: bool) -> dict[str, float]:
    """The fields of records that never change, and 0 for arrays that are empty. A loop drops unused steps."""
    if tracks_packets:
        return {"tracks_packets": 1}
    one_process = {"processes": 1, "entries": 1, "newest_entry": 0, "now": 0, "due": 0}
    return one_process | {"tracks_packets": 0, "deadline": 0, "loss": 0.0} | {"late": 0, "expired": 0}


@cache
def slot_loop(tracks_packets: bool) -> Callable[[int, int, int], None]:
    return CallTree(run_slots).loop(constants_for(tracks_packets), 0, 0, 0)  # type: ignore[no-any-return]
