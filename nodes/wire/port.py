"""A ZeroMQ socket whose heartbeats go on while its owner is busy."""

import threading
import time

import zmq

from nodes.wire.codec import MAX_FRAME_BYTES
from nodes.wire.conversation import HEARTBEAT_S

# Plain integers: pyzmq's flag enums cost microseconds in a loop that has few to spare.
DONTWAIT, SNDMORE, RCVMORE = int(zmq.DONTWAIT), int(zmq.SNDMORE), int(zmq.RCVMORE)
_LONGEST_WAIT_MS = 50
_LARGEST_BATCH = 10_000


class Port:
    """Subclasses say what to do with a message and on a heartbeat. They hold `lock` to touch the socket."""

    def __init__(self, socket_type: int) -> None:
        self.context = zmq.Context()
        self.socket = self.context.socket(socket_type)
        self.socket.maxmsgsize = MAX_FRAME_BYTES
        self.socket.linger = 200
        self.lock = threading.RLock()
        self._wait_ms = -1
        self._next_tick = 0.0
        self._closed = threading.Event()
        self._keeper = threading.Thread(target=self._keep, name="heartbeats", daemon=True)

    def start(self) -> None:
        self._keeper.start()

    def on_frames(self, frames: list[bytes], now: float) -> None:
        raise NotImplementedError

    def on_tick(self, now: float) -> None:
        raise NotImplementedError

    def pump(self, wait_s: float) -> None:
        """Take at most one message, waiting a short while for it, and beat if a heartbeat is due."""
        with self.lock:
            wait_ms = min(max(round(wait_s * 1000), 0), _LONGEST_WAIT_MS)
            if wait_ms != self._wait_ms:
                self.socket.rcvtimeo = self._wait_ms = wait_ms
            self._take(0)
            if time.monotonic() >= self._next_tick:
                # Read the backlog first, lest our own delay be taken for the other side's silence.
                for _ in range(_LARGEST_BATCH):
                    if not self._take(DONTWAIT):
                        break
                now = time.monotonic()
                self._next_tick = now + HEARTBEAT_S
                self.on_tick(now)

    def _take(self, flags: int) -> bool:
        try:
            frames = [self.socket.recv(flags)]
        except zmq.Again:
            return False
        while self.socket.get(RCVMORE):
            frames.append(self.socket.recv())
        self.on_frames(frames, time.monotonic())
        return True

    def _keep(self) -> None:
        while not self._closed.wait(HEARTBEAT_S / 2):
            if time.monotonic() >= self._next_tick and self.lock.acquire(blocking=False):
                try:
                    self.pump(0)
                finally:
                    self.lock.release()

    def close(self) -> None:
        self._closed.set()
        if self._keeper.is_alive():
            self._keeper.join()
        self.socket.close()
        self.context.term()
