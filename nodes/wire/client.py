"""A node's end of the connection: one DEALER socket for one run."""

import os
from collections import deque

import zmq
from zmq.utils.monitor import recv_monitor_message

from nodes.errors import InputError
from nodes.wire.bundle import Bundled, bundle, unbundle
from nodes.wire.codec import VersionError, WireError, decode
from nodes.wire.conversation import Conversation
from nodes.wire.messages import Message, Stop
from nodes.wire.port import DONTWAIT, Port
from nodes.wire.security import NodeKeys, split_address

_HANDSHAKE_EVENTS = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class HandshakeError(InputError):
    """The address accepted the TCP connection, but the ZeroMQ handshake failed."""


class Client(Port):
    def __init__(self, address: str, keys: NodeKeys | None = None) -> None:
        host, port = split_address(address)
        super().__init__(zmq.DEALER)
        self._address, self._keys = address, keys
        self.socket.routing_id = b"n" + os.urandom(15)
        self.socket.immediate = 1
        # After a partition, start a fresh connection rather than wait out TCP's doubling retransmit timer.
        self.socket.tcp_maxrt = 2000
        self.socket.connect_timeout = 1000
        if keys:
            self.socket.curve_publickey = keys.public.encode()
            self.socket.curve_secretkey = keys.secret.encode()
            self.socket.curve_serverkey = keys.coordinator.encode()
        self._handshakes = self.socket.get_monitor_socket(_HANDSHAKE_EVENTS)
        self.socket.connect(f"tcp://{host}:{port}")
        self._conversation = Conversation(self.clock_s)
        self._inbox: deque[tuple[Message, bool]] = deque()
        self._in_bundle = False  #: whether more of its bundle follows the message that was received last
        self._buffered: list[Bundled] = []  #: replies that wait for the rest of their bundle
        #: How long the coordinator had been silent at the last heartbeat.
        self.silence_s = 0.0

    def wait_for_handshake(self, wait_s: float) -> bool:
        """Call this first, until it returns True. Raises HandshakeError if the handshake fails."""
        if not self._handshakes.poll(round(wait_s * 1000)):
            return False
        event = recv_monitor_message(self._handshakes)["event"]
        if event != zmq.EVENT_HANDSHAKE_SUCCEEDED:
            raise HandshakeError(self._diagnose(event))
        self.socket.disable_monitor()
        self.socket.poll(1000, zmq.POLLOUT)
        self.start()
        return True

    def _diagnose(self, event: int) -> str:
        if self._keys is None:
            return (
                f"the coordinator at {self._address} wants keys, or that is no coordinator;"
                " give --keys with this host's folder from `testbed keys`"
            )
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            return (
                f"the coordinator at {self._address} does not allow this node's key; copy node.key from this"
                " host's key folder into allowed/ in the coordinator's, and start the run again"
            )
        return (
            f"the coordinator at {self._address} has other keys than this node's coordinator.key, or none;"
            " take both folders from the same `testbed keys`, and set coordinator.keys in the scenario"
        )

    def send(self, message: Message) -> None:
        """Replies to a bundle are buffered, and sent as one when all are ready or a heartbeat is due."""
        with self.lock:
            if isinstance(message, Bundled):
                self._buffered.append(message)
                if not self._in_bundle:
                    self._send_buffered()
            else:
                self._send_buffered()
                self._transmit(self._conversation.wrap(message, self.clock_s))

    def _send_buffered(self) -> None:
        if self._buffered:
            replies, self._buffered = self._buffered, []
            self._transmit(self._conversation.wrap(bundle(replies), self.clock_s))

    def receive(self, wait_s: float) -> Message | None:
        """The next message, or None after at most `wait_s`; possibly sooner."""
        if not self._inbox:
            self.pump(wait_s)
        if not self._inbox:
            return None
        message, self._in_bundle = self._inbox.popleft()
        return message

    def flush(self, wait_s: float) -> None:
        """Wait until the coordinator has acknowledged every message."""
        deadline = self.clock_s + wait_s
        while not self._conversation.all_acknowledged and self.clock_s < deadline:
            if isinstance(self.receive(0.02), Stop):
                return

    def read_message(self, flags: int) -> None:
        try:
            message = self._conversation.accept(decode(self.socket.recv(flags)), self.clock_s)
        except VersionError as error:
            message = Stop(str(error))
        except WireError:
            return
        if message is not None:
            *first, last = unbundle(message)
            self._inbox += [(each, True) for each in first]
            self._inbox.append((last, False))

    def on_heartbeat(self) -> None:
        self.silence_s = self.clock_s - self._conversation.last_heard
        self._send_buffered()
        for frame in self._conversation.tick(self.clock_s):
            self._transmit(frame)

    def close(self) -> None:
        with self.lock:
            if not self.socket.closed:
                self.socket.disable_monitor()  # ZeroMQ's own thread would block on an event that nobody reads
        super().close()

    def _transmit(self, frame: bytes) -> None:
        try:  # noqa: SIM105
            self.send_frame(frame, DONTWAIT)
        except zmq.Again:
            pass  # not connected just now; the conversation retransmits it
