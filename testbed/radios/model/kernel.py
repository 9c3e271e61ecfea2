"""One compiled kernel for each class of agent, traffic source and link.

A kernel takes the phase, the group, the address of a `State`'s table and the slot, and calls the class's
method for each instance. The slot loop calls kernels through their addresses. So a class is compiled once,
whatever it is mixed with, and a new mix compiles nothing.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from analysis.link import LinkRule, Packets
from nodes.mac.agent import COLLISION, IDLE, SILENT, Agent
from nodes.slot.broadcast import broadcast_in
from nodes.slot.station import admit, backlog_of, check_arrivals, feedback_of, has_news, turn_of
from nodes.traffic.sources import Traffic
from nodes.user_code.contents import names_in
from testbed.radios.model.air import check_late, draw_outcomes
from testbed.radios.model.columns import in_columns, suit_columns
from testbed.radios.model.compiler import CallTree, is_ours
from testbed.radios.model.compiler_notes import Subject
from testbed.radios.model.native import VECTOR_CELLS, nonzero_bits, record_at
from testbed.radios.model.records import Fields, pack, require
from testbed.radios.model.state import ACT, STATE, STATION, Records, concerned
from testbed.radios.model.views import view_at

Serve = Callable[[int, int, int, int], None]
SPARE = np.dtype([("action", np.int64)], align=True)  #: a cell of the spare column
STATION_BYTES = STATION.itemsize

# Bound anew for each class: its records, its traits and its methods.
RECORD: Any = None
RECORD_BYTES = STRIDE = 0  #: a record's size, and the bytes from one to the next
let_act: Any = None
OBSERVES_WHEN_SILENT = LOSSY = True
act: Any = None
observe: Any = None
arrivals: Any = None
judge: Any = None
detects_energy: Any = None


class Kernel(NamedTuple):
    """A class's compiled code, and the instances that it serves. Keep it while the loop runs."""

    function: Any
    records: Records  #: (instances,)
    instances: Sequence[Any]  #: as they were when the records were made
    detector: Any = None  #: of a link: its `detects_energy`

    @property
    def address(self) -> int:
        (result,) = self.function.overloads.values()
        return int(result.library.get_pointer_to_function(result.fndesc.mangled_name))


def _serve_agents(phase: int, g: int, address: int, slot: int) -> None:
    state = view_at(address, STATE)
    group, agents = state.groups[g], state.calls[g, phase].records
    if phase == ACT:
        let_act(state, group.first, group.count, agents, slot)
        return
    broadcast, blank = broadcast_in(state.broadcasts, state.board[0].due), broadcast_in(state.broadcasts, -1)
    nodes, start, stop = concerned(state, group, OBSERVES_WHEN_SILENT)
    first = group.first
    for k in range(stop - start):
        member = k if OBSERVES_WHEN_SILENT else nodes[start + k] - first
        station = _station(state, first + member)
        if OBSERVES_WHEN_SILENT or has_news(station):
            feedback = feedback_of(station, slot, blank if LOSSY and not station.heard else broadcast)
            observe(record_at(agents, member * STRIDE, RECORD), feedback)


def _act_in_turn(state: Any, first: int, count: int, agents: int, slot: int) -> None:
    for member in range(count):
        action = act(
            record_at(agents, member * STRIDE, RECORD), turn_of(_station(state, first + member), slot)
        )
        if action != SILENT:
            _add_sender(state, first + member, action)


def _act_together(state: Any, first: int, count: int, agents: int, slot: int) -> None:
    """For records in columns. The first loop does nothing but act, so that LLVM can vectorise it."""
    for member in range(count):
        action = act(
            record_at(agents, member * STRIDE, RECORD), turn_of(_station(state, first + member), slot)
        )
        record_at(agents, RECORD_BYTES + member * STRIDE, SPARE).action = action
    for start in range(0, count, VECTOR_CELLS):
        bits = nonzero_bits(agents + RECORD_BYTES + start * STRIDE)  # SILENT is 0
        while bits:
            member = start + trailing_zeros(bits)
            bits &= bits - 1
            _add_sender(
                state, first + member, record_at(agents, RECORD_BYTES + member * STRIDE, SPARE).action
            )


def _station(state: Any, node: int) -> Any:
    return record_at(state.stations.ctypes.data, node * STATION_BYTES, STATION)


def _add_sender(state: Any, node: int, action: int) -> None:
    if _station(state, node).waiting:
        board = state.board[0]
        state.senders[board.packets], state.results[node] = node, action
        board.packets += 1


def _serve_sources(phase: int, g: int, address: int, slot: int) -> None:
    state = view_at(address, STATE)
    group, sources, queued = state.groups[g], state.calls[g, phase].records, 0
    first = group.first
    for member in range(group.count):
        station = _station(state, first + member)
        state.results[first + member] = packets = arrivals(record_at(sources, member * STRIDE, RECORD), slot)
        if packets != 0:
            state.board[0].drops += admit(station, state.store, slot, check_arrivals(packets))
        queued += backlog_of(station)
    state.board[0].queued += queued


def _serve_link(phase: int, g: int, address: int, slot: int) -> None:
    state = view_at(address, STATE)
    link, board = record_at(state.calls[g, phase].records, 0, RECORD), state.board[0]
    packets, broadcast = packets_of(state, board.packets, slot), broadcast_in(state.broadcasts, board.now)
    judge(link, packets)
    for channel in range(len(broadcast.outcomes)):
        broadcast.outcomes[channel] = COLLISION if detects_energy(link, packets, channel) else IDLE
    check_late(packets, board.max_late)
    draw_outcomes(link, packets, broadcast.outcomes, broadcast.virtuals, state.decoded)


def packets_of(state: Any, count: int, slot: int) -> Packets:
    senders, channels, levels = state.senders[:count], state.channels[:count], state.levels[:count]
    return Packets(slot, senders, channels, levels, state.loads, state.chances[:count], state.late)


def agent_kernel(agents: Sequence[Agent], traced: Sequence[str], lossy: bool, columns: bool) -> Kernel:
    """`lossy`: whether broadcasts may be missed. `columns` allows that layout for the records."""
    cls = type(agents[0])
    records, fields = _pack(agents, traced, cls.act, cls.observe)
    # Columns pay if `act` draws a random number, and not if it counts down.
    if columns := columns and suit_columns(records) and _draws_in_act(cls):
        records = in_columns(records)
    traits = {
        "OBSERVES_WHEN_SILENT": bool(cls.observes_when_silent),
        "LOSSY": lossy,
        "RECORD_BYTES": records.itemsize,
        "let_act": _act_together if columns else _act_in_turn,
    }
    return _kernel(_serve_agents, agents, records, fields, act=cls.act, observe=cls.observe, **traits)


def _draws_in_act(cls: type) -> bool:
    """A subclass may leave that to its parent's method."""
    return any("uniform" in names_in(vars(owner)["act"]) for owner in cls.__mro__ if "act" in vars(owner))


def source_kernel(sources: Sequence[Traffic]) -> Kernel:
    method = type(sources[0]).arrivals
    return _kernel(_serve_sources, sources, *_pack(sources, (), method), arrivals=method)


def link_kernel(link: LinkRule, detector: Any) -> Kernel:
    method = type(link).judge
    records, fields = _pack([link], (), method, getattr(detector, "__func__", detector), draw_outcomes)
    kernel = _kernel(_serve_link, [link], records, fields, judge=method, detects_energy=detector)
    return kernel._replace(detector=detector)


def _pack(instances: Sequence[object], traced: Sequence[str], *methods: Any) -> tuple[Records, Fields]:
    """Records with the fields that are traced, or that the methods mention."""
    cls = type(instances[0])
    records, fields = pack(instances, set(traced).union(*(_reader(cls)(each, cls).names for each in methods)))
    require(records, fields, traced)
    return records, fields


def _kernel(
    serve: Serve, instances: Sequence[Any], records: Records, fields: Fields, **bindings: Any
) -> Kernel:
    cls = type(instances[0])
    tree = _reader(cls)(serve, cls, fields, RECORD=records.dtype, STRIDE=records.strides[0], **bindings)
    if tree.digest not in _compiled:
        # Our own sources and links allocate no arrays. Without reference counting they compile faster.
        allocating = (
            [v for k, v in bindings.items() if k != "let_act"]
            if serve is _serve_agents or not is_ours(cls)
            else []
        )
        _compiled[tree.digest] = tree.kernel(Subject(cls, records.dtype, fields), allocating)
    return Kernel(_compiled[tree.digest], records, instances)


def _reader(cls: type) -> Callable[..., CallTree]:
    """A user's class is read anew each time, since a notebook may have changed a global that it uses."""
    return _read_once if is_ours(cls) else _read


def _read(function: Any, cls: type, fields: Fields | None = None, **bindings: Any) -> CallTree:
    return CallTree(function, bindings, cls, fields)


_read_once = cache(_read)
_compiled: dict[str, Any] = {}  #: by digest
