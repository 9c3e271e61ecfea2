"""Writing slots into the columns of a block. The compiled loop runs the same functions."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.mac.agent import Network
from nodes.slot.broadcast import STORED, Broadcast, blank_broadcast
from nodes.slot.packet import Packet
from nodes.traffic.sources import is_saturated
from testbed.results.block import ArqColumns, Block


class Columns(NamedTuple):
    """Room for a `Block`, which explains them. Those of `arq` are empty if the block has none."""

    broadcasts: Any
    backlog: NDArray[np.int32]
    drops: NDArray[np.int32]
    traces: NDArray[np.float64]
    offsets: NDArray[np.int32]
    senders: NDArray[np.int32]
    channels: NDArray[np.int8]
    levels: NDArray[np.int8]
    delivered: NDArray[np.bool_]
    delays: NDArray[np.int64]
    arq: ArqColumns
    queues: NDArray[np.bool_]  #: by node: whether its packets count in the backlog


def empty_columns(network: Network, rows: int, packets: int) -> Columns:
    """Room for so many rows, and for so many `packets` that are sent and that are acknowledged late."""
    broadcasts: dict[str, Any] = {
        name: np.zeros((rows, len(field) if name in STORED else 0), STORED.get(name, np.int8))
        for name, field in blank_broadcast(network)._asdict().items()
    }
    arq_rows, arq_packets = (rows, packets) if network.tracks_packets else (0, 0)
    groups = network.groups
    return Columns(
        broadcasts=Broadcast._make(broadcasts.values()),
        backlog=np.empty(rows, np.int32),
        drops=np.empty(rows, np.int32),
        traces=np.full((rows, sum(spec.count * len(spec.trace) for spec in groups)), np.nan),
        offsets=np.zeros(rows + 1, np.int32),
        senders=np.empty(packets, np.int32),
        channels=np.empty(packets, np.int8),
        levels=np.empty(packets, np.int8),
        delivered=np.empty(packets, np.bool_),
        delays=np.empty(packets, np.int64),
        arq=ArqColumns(
            expired=np.empty(arq_rows, np.int32),
            packets=np.empty(arq_packets, np.int64),
            repeats=np.empty(arq_packets, np.bool_),
            late_offsets=np.zeros(arq_rows + 1, np.int32),
            late_senders=np.empty(arq_packets, np.int32),
            late_channels=np.empty(arq_packets, np.int8),
            late_ago=np.empty(arq_packets, np.int32),
            late_delays=np.empty(arq_packets, np.int64),
            late_delivered=np.empty(arq_packets, np.bool_),
        ),
        queues=np.repeat([not is_saturated(spec) for spec in groups], [spec.count for spec in groups]),
    )


def has_room(out: Columns, row: int) -> bool:
    """Whether this row could take a packet from every node, on time and late."""
    used = max(out.offsets[row], out.arq.late_offsets[row]) if len(out.arq.expired) else out.offsets[row]
    return bool(used + len(out.queues) <= len(out.senders))


def open_row(out: Columns, row: int, queued: int, drops: int, expired: int) -> None:
    """`queued` and `expired` are what the stations report, after the slot's arrivals."""
    out.backlog[row], out.drops[row], out.offsets[row + 1] = queued, drops, out.offsets[row]
    if len(out.arq.expired):
        out.arq.expired[row], out.arq.late_offsets[row + 1] = expired, out.arq.late_offsets[row]


def add_transmission(out: Columns, row: int, packet: Packet, decoded: bool, new: bool) -> None:
    at = out.offsets[row + 1]
    out.offsets[row + 1] = at + 1
    out.senders[at], out.channels[at], out.levels[at] = packet.node, packet.channel, packet.level
    out.delivered[at], out.delays[at] = new, packet.slot - packet.birth + 1
    if len(out.arq.expired):
        out.arq.packets[at], out.arq.repeats[at] = packet.number, decoded and not new
    elif out.queues[packet.node] and new and out.backlog[row]:
        out.backlog[row] -= 1


def add_late_ack(out: Columns, row: int, slot: int, packet: Packet, new: bool) -> None:
    arq = out.arq
    at = arq.late_offsets[row + 1]
    arq.late_offsets[row + 1] = at + 1
    arq.late_senders[at], arq.late_channels[at], arq.late_delivered[at] = packet.node, packet.channel, new
    arq.late_ago[at], arq.late_delays[at] = slot - packet.slot, slot - packet.birth + 1


def to_block(out: Columns, replica: NDArray[np.int32], slot: NDArray[np.int64]) -> Block:
    """The rows that are written, whose replicas and slots these are."""
    rows, arq = len(slot), None
    packets = out.offsets[rows]
    if len(out.arq.expired):
        lengths = rows, packets, packets, rows + 1, *[out.arq.late_offsets[rows]] * 5
        arq = ArqColumns._make(column[:n] for column, n in zip(list[Any](out.arq), lengths, strict=True))
    by_transmission = ("senders", "channels", "levels", "delivered", "delays")
    return Block(
        replica=replica,
        slot=slot,
        broadcasts={name: getattr(out.broadcasts, name)[:rows] for name in STORED},
        offsets=out.offsets[: rows + 1],
        arq=arq,
        only_unsent=arq is not None,
        **{name: getattr(out, name)[:rows] for name in ("backlog", "drops", "traces")},
        **{name: getattr(out, name)[:packets] for name in by_transmission},
    )
