"""A node's end of the connection: one DEALER socket for one run."""

import contextlib
import os
import time
from collections import deque

import zmq

from nodes.wire.codec import VersionError, WireError, decode
from nodes.wire.conversation import Conversation
from nodes.wire.messages import Message, Stop
from nodes.wire.port import DONTWAIT, Port
from nodes.wire.security import NodeKeys, split_address


class Client(Port):
    def __init__(self, address: str, keys: NodeKeys | None = None) -> None:
        host, port = split_address(address)
        super().__init__(zmq.DEALER)
        self.socket.routing_id = b"n" + os.urandom(15)
        self.socket.immediate = 1
        # After a partition, start a fresh connection rather than wait out TCP's doubling retransmit timer.
        self.socket.tcp_maxrt = 2000
        self.socket.connect_timeout = 1000
        if keys:
            self.socket.curve_publickey = keys.public.encode()
            self.socket.curve_secretkey = keys.secret.encode()
            self.socket.curve_serverkey = keys.coordinator.encode()
        self.socket.connect(f"tcp://{host}:{port}")
        self._conversation = Conversation(time.monotonic())
        self._inbox: deque[Message] = deque()
        #: How long the coordinator had been silent at the last heartbeat.
        self.silence_s = 0.0
        self.start()

    def connected(self, wait_s: float) -> bool:
        with self.lock:
            return bool(self.socket.poll(round(wait_s * 1000), zmq.POLLOUT))

    def send(self, message: Message) -> None:
        with self.lock:
            self._transmit(self._conversation.wrap(message, time.monotonic()))

    def receive(self, wait_s: float) -> Message | None:
        """The next message, or None after at most `wait_s`; possibly sooner."""
        if not self._inbox:
            self.pump(wait_s)
        return self._inbox.popleft() if self._inbox else None

    def flush(self, wait_s: float) -> None:
        """Wait until the coordinator has all that was sent."""
        deadline = time.monotonic() + wait_s
        while not self._conversation.settled and time.monotonic() < deadline:
            if isinstance(self.receive(0.02), Stop):
                return

    def on_frames(self, frames: list[bytes], now: float) -> None:
        try:
            if message := self._conversation.accept(decode(frames[0]), now):
                self._inbox.append(message)
        except VersionError as error:
            self._inbox.append(Stop(str(error)))
        except WireError:
            pass

    def on_tick(self, now: float) -> None:
        self.silence_s = now - self._conversation.last_heard
        for frame in self._conversation.tick(now):
            self._transmit(frame)

    def _transmit(self, frame: bytes) -> None:
        with contextlib.suppress(zmq.Again):  # not connected just now; the conversation sends it again
            self.socket.send(frame, DONTWAIT)
