"""Nodes on the loopback radio: stations hand bursts to the simulated air, and the AP gets its samples."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from nodes.phy.settings import Modem
from nodes.radios.frames import FrameAnnouncer, PacketModulator
from nodes.runtime.host import StationHost
from nodes.runtime.policy import Policy
from nodes.wire.messages import Acted, Heard, HeardPacket, Listen, Message, Setup, Step

if TYPE_CHECKING:
    from nodes.phy.receiver import Reception

_RAIL = np.dtype("<i2")


def heard_from(reception: "Reception") -> Heard:
    packets = [
        HeardPacket(
            int(p.node), int(p.channel), int(p.sequence), float(p.snr_db), float(p.cfo), float(p.start)
        )
        for p in reception.packets
    ]
    return Heard(
        reception.outcomes,
        reception.virtuals,
        packets,
        reception.energies_db,
        reception.foreign_db,
        reception.masked,
        reception.floors_db,
    )


class _Passive:
    """A service with no device, which only ever answers."""

    poll_interval_s = 1.0

    def details(self) -> dict[str, Any]:
        return {}

    def poll(self) -> Iterable[Message]:
        return ()

    def close(self) -> None:
        pass


class LoopbackStations(_Passive):
    def __init__(self, setup: Setup, policy: Policy, host: StationHost) -> None:
        modem = Modem.model_validate(setup.modem)
        self._host = host
        self._modulator = PacketModulator(modem, setup.network)
        self._level_step_db = modem.level_step_db
        self._gains_db: list[float] = setup.radio["transmit_gains_db"]

    def handle(self, message: Message) -> Iterable[Message]:
        return (self.act(message),) if isinstance(message, Step) else ()

    def act(self, step: Step) -> Acted:
        """The stations' report on a slot, with their bursts."""
        report = self._host.step(step)
        if not report.sends:
            return report
        bursts = []
        for send in report.sends:
            burst = self._modulator.burst(report, send)
            gain_db = send.level * self._level_step_db + self._gains_db[send.node]
            if gain_db:
                burst *= np.float32(10 ** (gain_db / 20))
            bursts.append(burst.tobytes())
        return msgspec.structs.replace(report, bursts=bursts)


class LoopbackAccessPoint(_Passive):
    def __init__(self, setup: Setup, policy: Policy, host: StationHost) -> None:
        from nodes.phy.receiver import Receiver  # loads Numba, which stations do without

        modem, channels = Modem.model_validate(setup.modem), len(setup.network.capacities)
        self._receiver = Receiver(modem, channels, white_noise=setup.radio.get("white_noise", True))
        self._receiver.warm_up(setup.virtual)
        self._virtual = setup.virtual
        self._frames = FrameAnnouncer(self._receiver, setup)

    def handle(self, message: Message) -> Iterable[Message]:
        if not isinstance(message, Listen):
            return ()
        if message.quiet:
            self._receiver.measure_noise(_samples_of(message))
            return ()
        return (self.hear(message),)

    def hear(self, message: Listen) -> Heard:
        samples = _samples_of(message)
        reception = self._receiver.receive(samples, self._virtual)
        heard = heard_from(reception)
        return self._frames.amend(heard, message.replica, message.slot, samples, reception.packets)


def _samples_of(message: Listen) -> NDArray[np.complex64]:
    return np.frombuffer(message.samples, _RAIL).astype(np.float32).view(np.complex64)
