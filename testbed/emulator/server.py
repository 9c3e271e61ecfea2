"""The sockets of a bench of emulated devices, and the pace of its air against the wall clock."""

import contextlib
import selectors
import socket
import threading
import time
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self

from nodes.errors import InputError
from nodes.radios.soapy.library import EMULATED
from testbed.emulator.air import Air
from testbed.emulator.connection import DeviceConnection
from testbed.emulator.device import MAX_BLOCK_SAMPLES, EmulatedPluto
from testbed.emulator.hardware import BYTES_PER_SAMPLE, Emission, EmulatedDevice
from testbed.emulator.iiod import IiodConnection
from testbed.emulator.settings import Bench, Fault, kinds_of
from testbed.emulator.soapy.behaviours import BEHAVIOURS
from testbed.emulator.soapy.connection import SoapyConnection
from testbed.emulator.soapy.device import EmulatedSoapy
from testbed.emulator.truth import Arrival

HOST = "127.0.0.1"
_LONGEST_SLEEP_SECONDS = 0.05
#: The most air time that one turn of the loop may cover. If the emulator itself is descheduled, air time
#: falls behind the wall clock, and the clients see no underflow or overflow.
_LONGEST_STEP_SECONDS = 0.01
_MAX_UNREAD_BYTES = 2 * MAX_BLOCK_SAMPLES * BYTES_PER_SAMPLE
_MAX_CONNECTIONS = 512


class Emulator:
    """Emulated devices on 127.0.0.1, one for each name, served from a thread inside a `with` block.

    Ports count up from `port`; 0 takes free ones. `bench` sets the oscillators, path losses and faults.
    Each is a Pluto, unless `like` gives a SoapySDR driver such as "uhd", for all or by name.
    """

    def __init__(
        self,
        names: Sequence[str],
        bench: Bench | None = None,
        seed: int = 1,
        port: int = 0,
        like: str | Mapping[str, str] = "pluto",
    ) -> None:
        drivers = {name: kind for name, kind in kinds_of(names, like).items() if kind in BEHAVIOURS}
        factories = {name: partial(EmulatedSoapy, driver=driver) for name, driver in drivers.items()}
        self._air = Air(names, bench or Bench(), seed, factories)
        self._selector = selectors.DefaultSelector()
        self._sessions: dict[socket.socket, DeviceConnection[Any]] = {}
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="emulator", daemon=True)
        self._held_since = (0.0, 0.0)  # in air time and in wall time
        self.uris: dict[str, str] = {}  #: by name
        for index, device in enumerate(self._air.devices.values()):
            try:
                listener = socket.create_server((HOST, port and port + index))
            except (OSError, OverflowError) as error:
                self._release()
                raise InputError(f"cannot listen on port {port + index}: {error}; choose another") from None
            listener.setblocking(False)
            self._selector.register(listener, selectors.EVENT_READ, device)
            taken, driver = listener.getsockname()[1], drivers.get(device.name)
            self.uris[device.name] = (
                f"driver={EMULATED},like={driver},port={taken}" if driver else f"ip:{HOST}:{taken}"
            )

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()

    @property
    def air_seconds(self) -> float:
        """The time on the emulated air."""
        return self._air.now

    @property
    def ppm(self) -> dict[str, float]:
        """Each device's oscillator error."""
        return {name: device.ppm for name, device in self._air.devices.items()}

    def inject(self, fault: Fault) -> None:
        """Add a fault."""
        with self._lock:
            self._air.inject(fault)

    def arrivals(self) -> list[Arrival]:
        """The latest bursts, as they reached each device that was receiving."""
        with self._lock:
            return list(self._air.arrivals)

    def emissions(self) -> dict[str, list[str]]:
        """What each device that is not silent has switched on: "LO", "DDS" or "buffer"."""
        with self._lock:
            return {name: on for name, device in self._air.devices.items() if (on := device.emissions())}

    def emitted(self) -> dict[str, list[Emission]]:
        """Each calibration tone and each start of an LO since the devices booted, with its frequency.

        A device that sent nothing is left out. One that has just booted leaks its LO; see `emissions`.
        """
        with self._lock:
            return {name: list(d.emitted) for name, d in self._air.devices.items() if d.emitted}

    def _serve(self) -> None:
        air, last = self._air, time.monotonic()
        try:
            while not self._stop.is_set():
                ready = self._selector.select(self._sleep_seconds())
                wall = time.monotonic()
                with self._lock:
                    for key, events in ready:
                        assert isinstance(key.fileobj, socket.socket)
                        if isinstance(key.data, EmulatedDevice):
                            self._accept(key.fileobj, key.data)
                        elif events & selectors.EVENT_READ:
                            self._receive(key.fileobj, key.data)
                    air.advance(air.now + min((wall - last) * air.bench.speed, self._longest_step()))
                    self._lose_patience(wall)
                    for connection, session in list(self._sessions.items()):
                        self._attend(connection, session)
                last = wall
        finally:
            self._release()

    def _longest_step(self) -> float:
        return max(_LONGEST_STEP_SECONDS, min(self._air.next_event() - self._air.now, 1.0))

    def _sleep_seconds(self) -> float:
        air = self._air
        if air.still_held():
            return _LONGEST_SLEEP_SECONDS
        times = [session.wake_at for session in self._sessions.values() if session.wake_at is not None]
        times = [max(due, air.now + 1e-3) if due <= air.now else due for due in times]
        due = min([air.next_event(), *times])
        return min(max(due - air.now, 0.0) / air.bench.speed, _LONGEST_SLEEP_SECONDS)

    def _lose_patience(self, wall: float) -> None:
        stream = self._air.held_by
        if stream is None or self._air.now != self._held_since[0]:
            self._held_since = (self._air.now, wall)
        elif wall - self._held_since[1] > self._air.bench.patience:
            stream.abandoned = True

    def _accept(self, listener: socket.socket, device: EmulatedDevice) -> None:
        with contextlib.suppress(OSError):
            connection, _ = listener.accept()
            if len(self._sessions) >= _MAX_CONNECTIONS:
                connection.close()
                return
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            protocol: Any = IiodConnection if isinstance(device, EmulatedPluto) else SoapyConnection
            self._sessions[connection] = session = protocol(self._air, device)
            self._selector.register(connection, selectors.EVENT_READ, session)

    @staticmethod
    def _receive(connection: socket.socket, session: DeviceConnection[Any]) -> None:
        try:
            data = connection.recv(1 << 17)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        session.received += data
        if not data or len(session.received) > _MAX_UNREAD_BYTES:
            session.end()

    def _attend(self, connection: socket.socket, session: DeviceConnection[Any]) -> None:
        if self._air.now < session.device.unplugged_until:
            session.end()
        session.resume()
        if session.to_send:
            try:
                del session.to_send[: connection.send(session.to_send)]
            except BlockingIOError:
                pass
            except OSError:
                session.end()
            events = selectors.EVENT_READ | (selectors.EVENT_WRITE if session.to_send else 0)
            self._selector.modify(connection, events, session)
        if session.ended:
            self._selector.unregister(connection)
            connection.close()
            del self._sessions[connection]

    def _release(self) -> None:
        for key in list(self._selector.get_map().values()):
            assert isinstance(key.fileobj, socket.socket)
            key.fileobj.close()
        self._selector.close()
