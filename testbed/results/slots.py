"""The results of single slots, as a radio that is stepped gives them, and the block that they make."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np

from nodes.slot.broadcast import Broadcast
from nodes.slot.packet import Packet
from nodes.slot.station import is_acknowledged
from nodes.wire.messages import Acted, Heard
from testbed.results.block import Block, Lists
from testbed.results.columns import Columns, add_late_ack, add_transmission, empty_columns, open_row, to_block
from testbed.scenario.model import Scenario

#: The record's columns of the decoded packets: the field of `HeardPacket`, and its type.
_BY_DECODED_PACKET = {
    "decoded": ("node", np.int32),
    "decoded_channels": ("channel", np.int8),
    "sequences": ("sequence", np.int32),
    "snr_db": ("snr_db", np.float32),
    "cfo": ("cfo", np.float32),
    "start": ("start", np.float32),
}


@dataclass(slots=True)
class SlotResult:
    """One slot of one replica: what the stations did, and what the access point received."""

    replica: int
    slot: int
    reports: list[Acted]  #: one from each station process
    heard: Heard | None  #: may be None in a void slot
    void: str | None = None  #: why the slot does not count; it is then sent again
    missing: list[int] = field(default_factory=list)  #: nodes whose process was away
    samples: bytes | None = None  #: interleaved little-endian int16 I and Q, when recording
    doubtful: bool = False  #: the slot counts, though the medium could not confirm that its radios kept time
    doubted_earlier: int = 0  #: earlier slots, not marked as doubtful, that this slot's slip puts in doubt
    # Filled in once the slot counts.
    broadcast: Broadcast | None = None
    duplicates: Sequence[int] = ()  #: the nodes whose decoded packet the access point had already
    late: Sequence[tuple[Packet, bool]] = ()  #: those that it acknowledged late, and whether each was new

    def sends(self) -> list[Packet]:
        """In the order of their nodes."""
        if len(self.reports) == 1:
            return self.reports[0].sends
        return sorted((packet for report in self.reports for packet in report.sends), key=attrgetter("node"))

    def decoded(self, packet: Packet) -> bool:
        return self.broadcast is not None and is_acknowledged(packet, self.broadcast)

    def deliveries(self) -> list[Packet]:
        """The packets that this slot delivered, on time or late."""
        on_time = [each for each in self.sends() if self.decoded(each) and each.node not in self.duplicates]
        return on_time + [packet for packet, new in self.late if new]


def block_from_results(results: Sequence[SlotResult], scenario: Scenario) -> Block:
    sends = [result.sends() for result in results]
    room = sum(map(len, sends)) + sum(len(result.late) for result in results)
    out = empty_columns(scenario.network, len(results), room)
    # Python reads and writes single entries twice as fast through a memoryview.
    fast = Columns._make(each.data if getattr(each, "ndim", 0) == 1 else each for each in list[Any](out))
    traced = np.cumsum([0] + [len(spec.trace) for spec in scenario.groups for _ in range(spec.count)])
    for row, result in enumerate(results):
        queued = drops = expired = 0
        for report in result.reports:
            queued, drops, expired = queued + report.queued, drops + report.drops, expired + report.expired
            for node, values in report.traces:
                out.traces[row, traced[node] : traced[node + 1]] = values
        open_row(fast, row, queued, drops, expired)
        for packet in sends[row]:
            decoded = result.decoded(packet)
            add_transmission(fast, row, packet, decoded, decoded and packet.node not in result.duplicates)
        for packet, new in result.late:
            add_late_ack(out, row, result.slot, packet, new)
    replicas = np.array([result.replica for result in results], np.int32)
    block = to_block(out, replicas, np.array([result.slot for result in results], np.int64))
    counted = {row: result.broadcast for row, result in enumerate(results) if result.broadcast}
    for name, rows in block.broadcasts.items() if counted else ():
        rows[list(counted)] = list(map(attrgetter(name), counted.values()))
    block.void = {row: result.void for row, result in enumerate(results) if result.void is not None}
    block.missing = {row: result.missing for row, result in enumerate(results) if result.missing}
    if scenario.radio.traits.has_samples:
        block.measured = _measurements(results)
    return block


def _measurements(results: Sequence[SlotResult]) -> dict[str, Lists]:
    heard = [result.heard or Heard([], [], []) for result in results]
    offsets = Lists.offsets_of([row.packets for row in heard])
    packets = list(chain.from_iterable(row.packets for row in heard))
    doubts = [result.doubtful + result.doubted_earlier for result in results]
    return {
        **{
            column: Lists(offsets, np.fromiter(map(attrgetter(name), packets), kind))
            for column, (name, kind) in _BY_DECODED_PACKET.items()
        },
        "energy_db": Lists.of([row.energies_db for row in heard]),
        "foreign_db": Lists.of([row.foreign_db for row in heard]),
        "floor_db": Lists.of([row.floors_db for row in heard]),
        "masked": Lists.of([row.masked for row in heard]),
        "doubts": Lists(np.arange(len(results) + 1, dtype=np.int32), np.array(doubts, np.float32)),
    }
