"""From the rows of a record back to what the stations sent and what the access point broadcast."""

from typing import Any

from msgspec.structs import replace

from nodes.mac.agent import SUCCESS, Network
from nodes.slot.broadcast import STORED, Broadcast, blank_broadcast
from nodes.slot.packet import Packet, arq_processes
from nodes.slot.station import is_acknowledged
from nodes.wire.hosting import ABSENT, Played
from testbed.results.run import MAC_COLUMNS

_OPTIONAL = ("packets", "repeats", "late_senders", "late_ago", "decoded", "decoded_channels")
#: Those that `RecordReader` reads, where a record has them.
COLUMNS = sorted({"missing", "void", *MAC_COLUMNS, *STORED, *_OPTIONAL})


class RecordReader:
    """Rebuilds each slot's packets and broadcast. Give it the rows in order, without the void ones."""

    def __init__(self, network: Network) -> None:
        self._network, self._processes = network, arq_processes(network)
        self._latest: dict[tuple[int, int, int], Packet] = {}  #: by replica, node and ARQ process

    def read(self, row: dict[str, Any]) -> Played:
        sends, broadcast = self._sends(row), self._broadcast(row)
        for packet in sends:
            if not self._network.tracks_packets and is_acknowledged(packet, broadcast):
                self._latest[row["replica"], packet.node, 0] = replace(packet, number=0)
        return Played(
            row["replica"], row["slot"], dict.fromkeys(row["missing"] or (), ABSENT), sends, broadcast
        )

    def _sends(self, row: dict[str, Any]) -> list[Packet]:
        """A sequence number rises when the `number` of its process changes.

        A record with instant and certain feedback has no numbers. There `read` marks the change at each ACK.
        """
        slot, sends = row["slot"], []
        numbers = row.get("packets") or [1] * len(row["senders"])
        columns = (row[name] for name in ("senders", "channels", "levels", "delays"))
        for node, channel, level, delay, number in zip(*columns, numbers, strict=True):
            key = row["replica"], node, (sequence := number % self._processes)
            if before := self._latest.get(key):
                sequence = before.sequence + self._processes * (number != before.number)
            self._latest[key] = Packet(node, channel, level, slot - delay + 1, slot, sequence, number)
            sends.append(self._latest[key])
        return sends

    def _broadcast(self, row: dict[str, Any]) -> Broadcast:
        stored = {name: row[name] for name in STORED if name in row}
        broadcast = blank_broadcast(self._network)._replace(**stored)
        for node, channel in () if self._network.copy_frame else _decoded(row).items():
            if 0 <= node < self._network.size:
                broadcast.decoded[node] = channel
        for node, ago in zip(row.get("late_senders", ()), row.get("late_ago", ()), strict=True):
            broadcast.late[node] = ago
        return broadcast


def _decoded(row: dict[str, Any]) -> dict[int, int]:
    """By node: the channel on which it was decoded."""
    if "decoded_channels" in row:
        return dict(zip(row["decoded"], row["decoded_channels"], strict=True))
    repeats = row.get("repeats") or [False] * len(row["senders"])
    sends = zip(row["senders"], row["channels"], row["delivered"], repeats, strict=True)
    decoded = {node: channel for node, channel, delivered, repeat in sends if delivered or repeat}
    # Releases up to 0.2.0 kept no channel for a false decode. Take a successful one that is free.
    outcomes, taken = row["outcomes"], set(decoded.values())
    likely = min(range(len(outcomes)), key=lambda channel: (outcomes[channel] != SUCCESS, channel in taken))
    return dict.fromkeys(row.get("decoded") or (), likely) | decoded
