"""Cancellation across the slots of a frame: the receiver of IRSA and CRDSA."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nodes.phy.copies import unpack_pointers
from nodes.phy.demodulator import Burst, Demodulator, Samples
from nodes.phy.framing import SEQUENCES
from nodes.phy.known_burst import KnownBurstSearch
from nodes.phy.receiver import Packet, Receiver


class Resolved(NamedTuple):
    """A node's packet of one frame, and the slot that gave it first."""

    packet: Packet
    slot: int


class _KeptSlot(NamedTuple):
    samples: Samples
    packets: list[Packet]  #: those that needed no cancellation
    sequence: int | None  #: of every copy in it, if that is not the packet's own


class FrameReceiver:
    """Keeps each replica's frame, and resolves it after its last slot.

    A decoded packet's payload points to its copies. They are subtracted from their slots, those slots are
    searched again, and so on until nothing new is found. Frames begin at the multiples of `frame_slots`.
    """

    def __init__(self, receiver: Receiver, frame_slots: int) -> None:
        self._receiver, self._layout, self._frame_slots = receiver, receiver.layout, frame_slots
        self._demodulator = Demodulator(self._layout, thorough=True)
        self._search = KnownBurstSearch(self._layout, self._demodulator)
        self._frames: dict[int, tuple[int, dict[int, _KeptSlot]]] = {}  #: by replica: first slot, and slots

    def warm_up(self) -> None:
        """Load or compile every kernel now, so that the first frame is as quick as the rest."""
        burst = self._copy(0, 0, 0, bytes(self._layout.modem.payload_bytes))
        self._cancel(np.ones(self._layout.slot_samples, np.complex64), burst, 0)

    def add(
        self,
        replica: int,
        slot: int,
        samples: ArrayLike,
        packets: list[Packet],
        numbered_by_slot: bool = False,
    ) -> list[Resolved]:
        """Keep a slot and the packets that the receiver found in it. A frame's last slot returns the frame's.

        A slot that is given again, after it was void, replaces the first. A frame may lack slots.
        `numbered_by_slot` is for recordings of release 0.2.0, whose headers hold the number of the slot.
        """
        first = slot - slot % self._frame_slots
        if replica not in self._frames or self._frames[replica][0] != first:
            self._frames[replica] = first, {}
        frame = self._frames[replica][1]
        frame[slot] = _KeptSlot(
            np.array(samples, np.complex64), packets, slot % SEQUENCES if numbered_by_slot else None
        )
        return self._resolve(frame, first) if slot == first + self._frame_slots - 1 else []

    def _resolve(self, frame: dict[int, _KeptSlot], first: int) -> list[Resolved]:
        by_node: dict[int, Resolved] = {}
        known: dict[int, list[Packet]] = defaultdict(list)  # by slot: the decoded packets with a copy there
        found = [Resolved(packet, slot) for slot, kept in frame.items() for packet in kept.packets]
        while found:
            changed = set()
            for each in found:
                if each.packet.node not in by_node:
                    by_node[each.packet.node] = each
                    for place in unpack_pointers(each.packet.payload, self._frame_slots):
                        known[first + place].append(each.packet)
                        changed.add(first + place)
            found = [
                Resolved(packet, slot)
                for slot in sorted(changed & frame.keys())
                for packet in self._receiver.scan(self._without(known[slot], frame[slot]))
            ]
        return list(by_node.values())

    def _without(self, packets: list[Packet], kept: _KeptSlot) -> Samples:
        """What is left of a slot when the copies of these packets are subtracted."""
        residue, copies = kept.samples.copy(), []
        for packet in packets:
            sequence = packet.sequence if kept.sequence is None else kept.sequence
            copies.append((self._copy(packet.node, sequence, packet.channel, packet.payload), packet.channel))
        for burst, channel in copies:
            self._cancel(residue, burst, channel)
        # The first were fitted under all the others, and may even have been looked for in the wrong place.
        for burst, channel in copies if len(copies) > 1 else ():
            self._demodulator.add(residue, burst)
            self._cancel(residue, burst, channel)
        return residue

    def _cancel(self, residue: Samples, burst: Burst, channel: int) -> None:
        self._search.place(residue, burst, channel)
        self._demodulator.add(residue, burst, -1)

    def _copy(self, node: int, sequence: int, channel: int, payload: bytes) -> Burst:
        """A packet as it was sent. Its timing, carrier offset and gain are not yet estimated."""
        framing, code = self._layout.framing, self._layout.code_of(node)
        sent = framing.symbols(framing.pack(node, sequence, channel, payload))
        return Burst(node, sequence, payload, code, sent, 0.0, 0.0, 0j, sent)
