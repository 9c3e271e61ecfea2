"""The access point's steps after its receiver, as plain Python.

They run in the coordinator, since only it knows that a slot is not void, and since their state must outlast
the receiver's process. Their input is what the receiver decoded, and nothing that a station reported.
"""

from collections import defaultdict
from functools import partial
from typing import Any

from nodes.slot.access_point import LastDelivery, receive, receive_late
from nodes.slot.broadcast import NOT_LATE, Broadcast, blank_broadcast
from nodes.slot.packet import Packet, arq_processes, header_sequence
from nodes.slot.station import is_acknowledged
from nodes.wire.hosting import Played
from nodes.wire.messages import Heard, HeardPacket, LatePacket
from testbed.results.slots import SlotResult
from testbed.scenario.model import Scenario


def _new_filter(processes: int) -> list[LastDelivery]:
    return [LastDelivery() for _ in range(processes)]


class PlainAccessPoint:
    """One replica's ACKs and duplicate filter. Give it the slots in order, without the void ones."""

    def __init__(self, scenario: Scenario) -> None:
        self._network = network = scenario.network
        self._blank: Any = blank_broadcast(network)
        self._has_samples, self._processes = scenario.radio.traits.has_samples, arq_processes(network)
        self._filter: dict[int, list[LastDelivery]] = defaultdict(partial(_new_filter, self._processes))
        #: By node and slot, for the record: the transmissions that a late ACK may be for.
        self._log: dict[int, dict[int, Packet]] = defaultdict(dict)

    def receive(self, slot: int, heard: Heard) -> tuple[Broadcast, list[int], dict[int, bool]]:
        """The broadcast, the nodes of the duplicates, and by node whether its late packet is new."""
        broadcast, duplicates, late = Broadcast._make(map(list, self._blank)), [], {}
        broadcast.outcomes[:], broadcast.virtuals[:] = heard.outcomes, heard.virtuals
        for packet in () if heard.withheld else heard.packets:
            if 0 <= (node := packet.node) < len(broadcast.decoded):
                new = receive(self._filter[node], broadcast, slot, node, packet.sequence, packet.channel)
                if not new:
                    duplicates.append(node)
        for old in heard.late:
            if 0 <= (node := old.node) < len(broadcast.late) and 0 <= old.ago <= self._network.max_late:
                late[node] = receive_late(self._filter[node], broadcast, slot, node, old.sequence, old.ago)
        return broadcast, duplicates, late

    def complete(self, result: SlotResult) -> Broadcast:
        """Fill in what the access point made of a slot, and return its broadcast."""
        assert result.heard is not None
        result.broadcast, result.duplicates, late = self.receive(result.slot, result.heard)
        if self._network.max_late:
            packets = self._late_packets(result.slot, result.sends(), result.broadcast)
            result.late = [(packet, late[packet.node]) for packet in packets]
        return result.broadcast

    def restore(self, played: Played) -> None:
        """Bring the duplicate filter past a recorded slot."""
        slot, broadcast = played.slot, played.broadcast
        heard = Heard(broadcast.outcomes, broadcast.virtuals, [])
        for packet in played.sends:
            if is_acknowledged(packet, broadcast):
                heard.packets.append(HeardPacket(packet.node, packet.channel, self._header(packet)))
        for packet in self._late_packets(slot, played.sends, broadcast):
            heard.late.append(LatePacket(packet.node, self._header(packet), slot - packet.slot))
        self.receive(slot, heard)

    def _header(self, packet: Packet) -> int:
        return header_sequence(packet.sequence, self._processes) if self._has_samples else packet.sequence

    def _late_packets(self, slot: int, sends: list[Packet], broadcast: Broadcast) -> list[Packet]:
        """Log a slot's transmissions, and find those that its broadcast acknowledges late."""
        for packet in sends:
            (log := self._log[packet.node])[slot] = packet
            while (first := next(iter(log))) < slot - self._network.max_late:
                del log[first]
        named = [(self._log[node], slot - ago) for node, ago in enumerate(broadcast.late) if ago != NOT_LATE]
        return [log[earlier] for log, earlier in named if earlier in log]
