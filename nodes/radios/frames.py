"""Packets on a radio with samples: their headers, and the pointers by which copies are cancelled."""

from typing import TYPE_CHECKING

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from nodes.mac.agent import Network
from nodes.phy.copies import pack_pointers, unpack_pointers
from nodes.phy.settings import Modem
from nodes.phy.transmitter import Transmitter
from nodes.slot.packet import Packet, arq_processes, header_sequence
from nodes.wire.messages import Acted, Heard, LatePacket, Setup

if TYPE_CHECKING:
    from nodes.phy.frame_receiver import Resolved
    from nodes.phy.receiver import Packet as DecodedPacket
    from nodes.phy.receiver import Receiver


class PacketModulator:
    """Makes the bursts of the packets that stations report."""

    def __init__(self, modem: Modem, network: Network) -> None:
        self._transmitter = Transmitter(modem, len(network.capacities))
        self._payload_shape = network.copy_frame, modem.payload_bytes
        self._processes = arq_processes(network)

    def burst(self, report: Acted, packet: Packet) -> NDArray[np.complex64]:
        """Its payload is the pointers if its node sends copies, and else the modem's default."""
        copies = report.copies.get(packet.node)
        payload = None if copies is None else pack_pointers(copies, *self._payload_shape)
        sequence = header_sequence(packet.sequence, self._processes)
        return self._transmitter.burst(packet.node, sequence, packet.channel, payload)


class FrameAnnouncer:
    """Holds back what the access point decodes, and announces it at the frame's end. Idle without copies."""

    def __init__(self, receiver: "Receiver", setup: Setup) -> None:
        from nodes.phy.frame_receiver import FrameReceiver  # loads Numba, which stations do without

        self._frame_slots = frame_slots = setup.network.copy_frame
        self._frames = FrameReceiver(receiver, frame_slots) if frame_slots else None
        if self._frames:
            self._frames.warm_up()

    def amend(
        self, heard: Heard, replica: int, slot: int, samples: ArrayLike, packets: "list[DecodedPacket]"
    ) -> Heard:
        """`heard` and `packets` are what the receiver found in the slot's `samples` alone."""
        if self._frames is None:
            return heard
        resolved = self._frames.add(replica, slot, samples, packets)
        late = [LatePacket(r.packet.node, r.packet.sequence, slot - self._first_copy(r)) for r in resolved]
        return msgspec.structs.replace(heard, withheld=True, late=late)

    def _first_copy(self, found: "Resolved") -> int:
        """Its slot. It stands for the packet, so that no result depends on the order of cancellation."""
        place = found.slot % self._frame_slots
        return found.slot - place + min([place, *unpack_pointers(found.packet.payload, self._frame_slots)])
