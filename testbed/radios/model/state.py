"""One replica between slots, as the arrays that the compiled loop and its kernels share."""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias, get_type_hints

import numpy as np
from numpy.typing import NDArray

from nodes.mac.agent import GroupSpec, Network
from nodes.runtime.station import lay_out
from nodes.slot.access_point import LastDelivery
from nodes.slot.broadcast import NOT_LATE, Broadcast, blank_broadcast
from nodes.slot.packet import Packet, arq_processes
from nodes.slot.station import ArqProcess, Station, Store
from nodes.traffic.queue import Burst
from testbed.radios.model.views import View
from testbed.results.columns import empty_columns

Records: TypeAlias = NDArray[np.void]
Ints: TypeAlias = NDArray[np.int64]

#: The phases of a slot in which the loop calls a kernel. The link's counts as a call of group 0.
ARRIVE, ACT, JUDGE, OBSERVE = PHASES = range(4)
SEND = 4  #: the phase that checks the actions
NEVER = 2**62  #: a slot that no run reaches


def _int_record(*names: str) -> np.dtype[np.void]:
    return np.dtype([(name, np.int64) for name in names], align=True)


def _record_type(cls: type) -> np.dtype[np.void]:
    """The record for a class whose fields are ints, floats and bools."""
    kinds = get_type_hints(cls).items()
    fields = [(name, np.uint64 if name == "rng_state" else kind) for name, kind in kinds if name[0] != "_"]
    return np.dtype(fields, align=True)


STATION, BURST, PROCESS, PACKET = map(_record_type, (Station, Burst, ArqProcess, Packet))
LAST_DELIVERY = _record_type(LastDelivery)

BOARD = _int_record(
    "max_late", "tracks_packets",  # as in `Network`
    "slot",  # the next to be recorded
    "phase", "culprit",  # the latest call and its group; or SEND and a node
    "packets", "queued", "drops",  # counts of this slot
    "now", "due",  # the rows of `broadcasts` for this slot, and for the one whose feedback is due
)  # fmt: skip

GROUP = _int_record(
    "first", "count", "join", "leave",  # as in `GroupSpec`
    "sent_from", "sent_to",  # the range of the latest slot's packets that are the group's
)  # fmt: skip

CALL = _int_record(
    "kernel", "records",  # addresses; 0 if the group has nothing to do in this phase
    "comparison", "compare_from",  # the address of a function to call in place of the kernel, from this slot
)  # fmt: skip


class State(NamedTuple):
    """The arrays that go by packet have room for one from every node."""

    board: Records  #: (1,)
    groups: Records
    calls: Records  #: (groups, phases)
    stations: Records
    store: Any  #: a `Store` of arrays
    filter: Records  #: (nodes, ARQ processes): the access point's duplicate filter
    #: A `Broadcast` of arrays. Their rows are a ring of those that are not yet due, and then the blank one.
    broadcasts: Any
    nodes: Ints  #: 0, 1, ...
    results: Ints  #: by node: what `arrivals` has just returned, or a sender's `act`
    senders: Ints  #: by packet. This and the next five are the fields of the link's `Packets`
    channels: Ints
    levels: Ints
    loads: Ints
    chances: NDArray[np.float64]
    late: Ints
    decoded: NDArray[np.bool_]  #: by packet
    traced: Ints  #: (traced values, 2): an address inside an agent, and its index in `loop.TRACE_KINDS`


def new_state(network: Network, stations: Sequence[Station], groups: int, traced: int) -> State:
    """Before slot 0. `groups`, `calls` and `traced` are left to be filled in."""
    nodes, processes = len(stations), arq_processes(network)
    all_processes, entries = lay_out(stations)
    as_row = operator.attrgetter(*STATION.names or ())
    last = LastDelivery()
    rows = [np.array(field or np.zeros(0, np.int64)) for field in blank_broadcast(network)]
    return State(
        board=np.array([(network.max_late, network.tracks_packets, *[0] * 8)], BOARD),
        groups=np.zeros(groups, GROUP),
        calls=np.full((groups, len(PHASES)), np.array((0, 0, 0, NEVER), CALL)),
        stations=np.array([as_row(station) for station in stations], STATION),
        store=Store(np.zeros(1 + nodes, BURST), np.zeros(all_processes, PROCESS), np.zeros(entries, PACKET)),  # type: ignore[arg-type]
        filter=np.full((nodes, processes), np.array((last.sequence, last.slot), LAST_DELIVERY)),
        broadcasts=Broadcast._make(np.repeat(row[None], network.feedback_delay + 2, 0) for row in rows),
        nodes=np.arange(nodes, dtype=np.int64),
        results=np.zeros(nodes, np.int64),
        senders=np.zeros(nodes, np.int64),
        channels=np.zeros(nodes, np.int64),
        levels=np.zeros(nodes, np.int64),
        loads=np.zeros(len(network.capacities), np.int64),
        chances=np.zeros(nodes),
        late=np.full(nodes if network.max_late else 0, NOT_LATE, np.int64),
        decoded=np.zeros(nodes, np.bool_),
        traced=np.zeros((traced, 2), np.int64),
    )


_ANY = Network((GroupSpec("", "", {}),))
#: The types of every `State` and of all `Columns` in compiled code.
STATE, COLUMNS = View.of(new_state(_ANY, [Station()], 1, 0)), View.of(empty_columns(_ANY, 1, 1))


def with_larger_pool(state: State, more: int) -> State:
    """With room for so many more bursts in its queues."""
    pool = np.append(state.store.pool, np.zeros(more, BURST)).astype(BURST)
    return state._replace(store=state.store._replace(pool=pool))


def concerned(state: State, group: Any, everyone: bool) -> tuple[Ints, int, int]:
    """The nodes of a group whose packets the latest slot can affect, as an array and a range of it.

    With instant and certain feedback and no deadlines, those are only its senders.
    """
    if everyone or state.board[0].tracks_packets:
        return state.nodes, group.first, group.first + group.count
    return state.senders, group.sent_from, group.sent_to
