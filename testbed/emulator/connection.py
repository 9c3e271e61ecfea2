"""The server's side of one connection to an emulated device, in any protocol. No sockets here."""

from collections.abc import Callable, Generator
from typing import Generic, TypeVar

from testbed.emulator.air import Air
from testbed.emulator.hardware import EmulatedDevice

Served = TypeVar("Served", bound=EmulatedDevice)
#: A command in progress. It yields whenever it needs more input, or more time to pass.
Steps = Generator[None, None, None]


class Hangup(Exception):
    """The client closed the session, or its input can no longer be parsed as commands."""


class DeviceConnection(Generic[Served]):
    """Append to `received`, call `resume`, and send what is in `to_send`."""

    def __init__(self, air: Air, device: Served) -> None:
        self.device = device
        self.received = bytearray()
        self.to_send = bytearray()
        self.ended = False
        #: The air time at which a transfer in progress is due.
        self.wake_at: float | None = None
        self._air = air
        self._steps = self._serve()

    def resume(self) -> None:
        if not self.ended and self._air.now >= self.device.stalled_until:
            try:
                next(self._steps)
            except Hangup:
                self.end()

    def end(self) -> None:
        self.ended = True
        self._close()

    def _serve(self) -> Steps:
        raise NotImplementedError

    def _close(self) -> None:
        raise NotImplementedError

    def _transfer(self, size: int) -> Steps:
        self.wake_at = due = self._air.now + self._air.transfer_seconds(size)
        yield from self._until(lambda: self._air.now >= due or self._air.held_by is not None)
        self.wake_at = None

    def _payload(self, size: int) -> Generator[None, None, bytes]:
        yield from self._until(lambda: len(self.received) >= size)
        return self._take(size)

    @staticmethod
    def _until(condition: Callable[[], bool]) -> Steps:
        while not condition():
            yield

    def _take(self, size: int) -> bytes:
        taken = bytes(self.received[:size])
        del self.received[:size]
        return taken
