"""A ZeroMQ socket whose heartbeats go on while its owner is busy."""

import contextlib
import threading
import time

import zmq

from nodes.wire.codec import MAX_FRAME_BYTES
from nodes.wire.conversation import HEARTBEAT_S

# Plain integers: pyzmq's flag enums cost microseconds in a loop that has few to spare.
DONTWAIT, SNDMORE = int(zmq.DONTWAIT), int(zmq.SNDMORE)
_LONGEST_WAIT_MS = 50
_LARGEST_BATCH = 10_000
_LONGEST_TICK_S = 0.5


class Port:
    """Subclasses say what to do with a message and on a heartbeat. They hold `lock` to touch the socket."""

    def __init__(self, socket_type: int) -> None:
        self.context = zmq.Context()
        self.socket = self.context.socket(socket_type)
        self.socket.maxmsgsize = MAX_FRAME_BYTES
        self.socket.linger = 200
        #: The socket's `send` without the Python layer that pyzmq puts around it.
        self.send_frame = super(zmq.Socket, self.socket).send
        self.lock = threading.RLock()
        #: Seconds for which this side has been awake, as of the last heartbeat. Time-outs use this clock,
        #: so that a process that was suspended does not blame the other side when it wakes.
        self.clock_s = 0.0
        self._wait_s = -1.0
        self._next_tick = time.monotonic() + HEARTBEAT_S
        self._closed = threading.Event()
        self._keeper = threading.Thread(target=self._keep, name="heartbeats", daemon=True)

    def start(self) -> None:
        self._keeper.start()

    def take(self, flags: int) -> None:
        """Read and handle one message. Raises zmq.Again if there is none."""
        raise NotImplementedError

    def on_tick(self) -> None:
        raise NotImplementedError

    def pump(self, wait_s: float) -> None:
        """Take at most one message, waiting a short while for it, and beat if a heartbeat is due."""
        with self.lock:
            if wait_s != self._wait_s:
                self.socket.rcvtimeo = round(min(max(wait_s * 1000, 0), _LONGEST_WAIT_MS))
                self._wait_s = wait_s
            try:  # noqa: SIM105  (contextlib.suppress costs a microsecond)
                self.take(0)
            except zmq.Again:
                pass
            if time.monotonic() >= self._next_tick:
                self._tick()

    def _tick(self) -> None:
        # Read the backlog first, lest our own delay be taken for the other side's silence.
        with contextlib.suppress(zmq.Again):
            for _ in range(_LARGEST_BATCH):
                self.take(DONTWAIT)
        now = time.monotonic()
        self.clock_s += min(now - self._next_tick + HEARTBEAT_S, _LONGEST_TICK_S)
        self._next_tick = now + HEARTBEAT_S
        self.on_tick()

    def _keep(self) -> None:
        while not self._closed.wait(HEARTBEAT_S / 2):
            if time.monotonic() >= self._next_tick and self.lock.acquire(blocking=False):
                try:
                    self._tick()
                finally:
                    self.lock.release()

    def close(self) -> None:
        self._closed.set()
        if self._keeper.is_alive():
            self._keeper.join()
        self.context.destroy()
