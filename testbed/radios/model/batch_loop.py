"""One slot of each network of a batch, in each of which one node is played from outside."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.mac.agent import NOT_DECODED
from nodes.outcomes import COLLISION, UNHEARD
from nodes.slot.broadcast import broadcast_in
from testbed.radios.model.compiler import CallTree
from testbed.radios.model.loop import constants_for, run_slots
from testbed.radios.model.state import COLUMNS, STATE, Ints, State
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


class StepResults(NamedTuple):
    """Each has a row for each network. The loop expects zeros."""

    # What happened in the slot.
    sent: NDArray[np.bool_]  #: whether the played node sent
    outcomes: Ints  #: by channel
    delivered: NDArray[np.float64]  #: by node: packets, weighted by their channel's capacity
    # What the played node knows of the slot whose feedback was due.
    heard: NDArray[np.bool_]
    events: NDArray[np.uint8]  #: by channel


def _step(tables: Ints, out_address: int, controls: Controls, results: StepResults) -> None:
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
    for node in range(len(broadcast.decoded)):
        if broadcast.decoded[node] != NOT_DECODED:
            results.events[n, broadcast.decoded[node]] |= (
                PLAYED_DECODED if node == controls.node else OTHER_DECODED
            )


def batch_loop(tracks_packets: bool, *arguments: Any) -> Callable[..., None]:
    """`_step`, compiled for arguments like these."""
    if tracks_packets not in _compiled:
        _compiled[tracks_packets] = CallTree(_step).loop(constants_for(tracks_packets), *arguments)
    return _compiled[tracks_packets]


_compiled: dict[bool, Callable[..., None]] = {}
