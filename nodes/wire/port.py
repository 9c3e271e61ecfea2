"""A ZeroMQ socket with heartbeats. A background thread sends them while the owning thread is busy."""

import contextlib
import threading
import time

import zmq

from nodes.wire.codec import MAX_FRAME_BYTES
from nodes.wire.conversation import HEARTBEAT_S

# Plain integers, because pyzmq's flag enums cost microseconds on each call.
DONTWAIT, SNDMORE = int(zmq.DONTWAIT), int(zmq.SNDMORE)
_MAX_WAIT_MS = 50
_MAX_BACKLOG_MESSAGES = 10_000
_MAX_TICK_S = 0.5


class Port:
    """Subclasses implement `read_message` and `on_heartbeat`, and must hold `lock` to use the socket."""

    def __init__(self, socket_type: int) -> None:
        self.context = zmq.Context()
        self.socket = self.context.socket(socket_type)
        self.socket.maxmsgsize = MAX_FRAME_BYTES
        self.socket.linger = 200
        #: The socket's `send` without the Python layer that pyzmq puts around it.
        self.send_frame = super(zmq.Socket, self.socket).send
        self.lock = threading.RLock()
        #: Seconds for which this process has been running, as of the last heartbeat. Time-outs use this
        #: clock, so that time spent suspended does not count as the peer's silence.
        self.clock_s = 0.0
        self._wait_s = -1.0
        self._next_tick = time.monotonic() + HEARTBEAT_S
        self._closed = threading.Event()
        self._heartbeat_thread = threading.Thread(target=self._heartbeat_loop, name="heartbeats", daemon=True)

    def start(self) -> None:
        self._heartbeat_thread.start()

    def read_message(self, flags: int) -> None:
        """Read and handle one message. Raises zmq.Again if there is none."""
        raise NotImplementedError

    def on_heartbeat(self) -> None:
        raise NotImplementedError

    def pump(self, wait_s: float) -> None:
        """Wait briefly for one message and handle it. Then send a heartbeat if one is due."""
        with self.lock:
            if wait_s != self._wait_s:
                self.socket.rcvtimeo = round(min(max(wait_s * 1000, 0), _MAX_WAIT_MS))
                self._wait_s = wait_s
            try:  # noqa: SIM105  (contextlib.suppress costs a microsecond)
                self.read_message(0)
            except zmq.Again:
                pass
            if time.monotonic() >= self._next_tick:
                self._tick()

    def _tick(self) -> None:
        # Read the backlog first, so that our own delay does not count as the peer's silence.
        with contextlib.suppress(zmq.Again):
            for _ in range(_MAX_BACKLOG_MESSAGES):
                self.read_message(DONTWAIT)
        now = time.monotonic()
        self.clock_s += min(now - self._next_tick + HEARTBEAT_S, _MAX_TICK_S)
        self._next_tick = now + HEARTBEAT_S
        self.on_heartbeat()

    def _heartbeat_loop(self) -> None:
        while not self._closed.wait(HEARTBEAT_S / 2):
            if time.monotonic() >= self._next_tick and self.lock.acquire(blocking=False):
                try:
                    self._tick()
                finally:
                    self.lock.release()

    def close(self) -> None:
        self._closed.set()
        if self._heartbeat_thread.is_alive():
            self._heartbeat_thread.join()
        self.context.destroy()
