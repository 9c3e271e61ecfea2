"""One slot of each network of a batch, in each of which one node is played from outside."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.mac.agent import NOT_DECODED
from nodes.outcomes import COLLISION, SUCCESS, UNHEARD
from nodes.slot.broadcast import broadcast_in
from nodes.slot.station import open_slot, turn_of
from testbed.radios.model.compiler import CallTree
from testbed.radios.model.loop import constants_for, run_slots
from testbed.radios.model.native import call_kernel
from testbed.radios.model.state import ARRIVE, COLUMNS, STATE, Ints, State
from testbed.radios.model.views import view_at
from testbed.results.columns import Columns

#: The bits of an entry of `StepResults.events`.
PLAYED_SENT, PLAYED_DECODED, OTHER_DECODED, COLLIDED, MISSED = 1, 2, 4, 8, 16


class Controls(NamedTuple):
    node: int  #: the index of the played node
    group: int  #: its group, which has no other node
    delay: int  #: of the feedback
    last_slot: int  #: a network that is past it stays as it is
    current: Ints  #: (1,): the network that is running, or that has raised
    capacities: NDArray[np.float64]  #: by channel
    copies: bool  #: whether the nodes send copies


class StepResults(NamedTuple):
    """Each has a row for each network. The loop expects zeros, and NOT_LATE in `late`."""

    # What happened in the slot.
    sent: NDArray[np.bool_]  #: whether the played node sent
    outcomes: Ints  #: by channel
    delivered: NDArray[np.float64]  #: by node: packets, weighted by their channel's capacity
    # What the played node knows of the slot whose feedback was due.
    heard: NDArray[np.bool_]
    events: NDArray[np.uint8]  #: by channel
    late: Ints  #: its entry of the broadcast's `late`


def step(tables: Ints, out_address: int, controls: Controls, results: StepResults) -> None:
    """`tables` has the address of each network's. The columns at `out_address` serve each in turn."""
    for n in range(len(tables)):
        state = view_at(tables[n], STATE)
        slot, controls.current[0] = state.board[0].slot, n
        if slot <= controls.last_slot:
            run_slots(tables[n], out_address, 1)
            _report_slot(view_at(out_address, COLUMNS), controls, results, n)
            if slot >= controls.delay:
                _report_feedback(state, controls, results, n, slot - controls.delay)


def _report_slot(out: Columns, controls: Controls, results: StepResults, n: int) -> None:
    for channel in range(len(controls.capacities)):
        results.outcomes[n, channel] = out.broadcasts.outcomes[0, channel]
    for k in range(out.offsets[1]):
        results.delivered[n, out.senders[k]] = controls.capacities[out.channels[k]] * out.delivered[k]
        results.sent[n] |= out.senders[k] == controls.node
    arq = out.arq
    for k in range(arq.late_offsets[1] if len(arq.expired) else 0):
        results.delivered[n, arq.late_senders[k]] += (
            controls.capacities[arq.late_channels[k]] * arq.late_delivered[k]
        )


def _report_feedback(state: State, controls: Controls, results: StepResults, n: int, slot: int) -> None:
    """A node that is not active sends nothing, and misses nothing."""
    station, group = state.stations[controls.node], state.groups[controls.group]
    active = group.join <= slot < group.leave
    results.heard[n] = station.heard or not active
    broadcast = broadcast_in(state.broadcasts, state.board[0].due if results.heard[n] else controls.delay + 1)
    for channel in range(len(controls.capacities)):
        sent, outcome = active and station.sent_on == channel, broadcast.outcomes[channel]
        results.events[n, channel] = (
            PLAYED_SENT * sent + COLLIDED * (outcome == COLLISION) + MISSED * (outcome == UNHEARD)
        )
        if outcome == SUCCESS:  # it may name no node; see `PlayedNode`
            results.events[n, channel] |= PLAYED_DECODED * controls.copies if sent else OTHER_DECODED
    if len(broadcast.late):
        results.late[n] = broadcast.late[controls.node]
    for node in range(len(broadcast.decoded)):
        if broadcast.decoded[node] != NOT_DECODED:
            results.events[n, broadcast.decoded[node]] |= (
                PLAYED_DECODED if node == controls.node else OTHER_DECODED
            )


def open_early(tables: Ints, chosen: Ints, controls: Controls, arrive: int, leave: int, queues: Ints) -> None:
    """Open the played node's next slot in some networks, and report its queue and age then.

    `arrive` is the kernel of its traffic, if it has any, which `run_slots` must not call too. Unlike its
    group's, `leave` may lie past the episode's end, so that the last observation is like any other.
    """
    for n in chosen:
        state, controls.current[0] = view_at(tables[n], STATE), n
        board, group, station = state.board[0], state.groups[controls.group], state.stations[controls.node]
        queues[n, 0] = queues[n, 1] = 0
        if group.join <= board.slot < leave:
            open_slot(station, state.store, board.slot)
            if arrive:
                board.phase, board.culprit = ARRIVE, controls.group
                call_kernel(arrive, (ARRIVE, controls.group, tables[n], board.slot))
            turn = turn_of(station, board.slot)
            queues[n, 0], queues[n, 1] = turn.queue, turn.age


def compiled(function: Callable[..., None], tracks_packets: bool, *arguments: Any) -> Callable[..., None]:
    """`step` or `open_early`, compiled for arguments like these."""
    if (key := (function, tracks_packets)) not in _compiled:
        _compiled[key] = CallTree(function).loop(constants_for(tracks_packets), *arguments)
    return _compiled[key]


_compiled: dict[tuple[Callable[..., None], bool], Callable[..., None]] = {}
