"""The coordinator's socket: a ROUTER with one conversation for each node process."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import zmq

from nodes.errors import InputError
from nodes.wire.bundle import unbundle
from nodes.wire.codec import Envelope, VersionError, WireError, decode, encode, one_line
from nodes.wire.conversation import Conversation
from nodes.wire.messages import Hello, Leave, Message, Stop
from nodes.wire.port import DONTWAIT, SNDMORE, Port
from nodes.wire.security import CoordinatorKeys, NodeKeys, load_coordinator_keys, split_address
from testbed.engine.coordinator.launcher import LocalProcess

log = logging.getLogger("testbed.coordinator")

MAX_PEERS = 1024
_MAX_WARNINGS = 100
_LEAVE_TIMEOUT_S = 2.0


@dataclass(eq=False)
class Peer:
    """One connection of a node process. A process that joins again is a new peer."""

    identity: bytes
    conversation: Conversation
    role: str = ""
    nodes: list[int] = field(default_factory=list)
    label: str = "a node"
    details: dict[str, Any] = field(default_factory=dict)  #: from its Ready message
    process: LocalProcess | None = None  #: None for an external process
    answers: deque[Message] = field(default_factory=deque)  #: to `Hub.ask`, not yet taken
    compiling: bool = False


class _AllowList:
    """The credentials provider that pyzmq's authenticator asks about each client key."""

    def __init__(self, keys: frozenset[str], warn: Callable[[str], None]) -> None:
        self._keys, self._warn = keys, warn

    def callback(self, domain: str, key: bytes) -> bool:
        allowed = key.decode("ascii") in self._keys
        if not allowed:
            self._warn(f"refused a node whose key is not in allowed/: {key.decode('ascii')}")
        return allowed


class Server(Port):
    def __init__(self, listen: str, keys_folder: str | None) -> None:
        host, port = split_address(listen)
        keys = load_coordinator_keys(Path(keys_folder)) if keys_folder else None
        super().__init__(zmq.ROUTER)
        self.socket.router_handover = 1
        self._peers: dict[bytes, Peer] = {}
        self._inbox: deque[tuple[Peer, Message]] = deque()
        self._stop_frames: dict[bytes, bytes] = {}
        self._leaving: set[bytes] = set()
        self._warned: set[str] = set()
        self._authenticator: Any = None
        #: Keys for the nodes that this coordinator starts. They last for one run.
        self.local_keys = self._require_curve(keys) if keys else None
        try:
            self.socket.bind(f"tcp://{host}:{port}")
        except zmq.ZMQError as error:
            self.close()
            fix = "choose another port" if error.errno == zmq.EADDRINUSE else "give an address of this host"
            raise InputError(
                f"cannot listen on {listen}: {zmq.strerror(error.errno or 0)}; {fix} in coordinator.listen"
            ) from error
        self.address = self.socket.getsockopt_string(zmq.LAST_ENDPOINT).replace("0.0.0.0", "127.0.0.1")
        self.start()

    def _require_curve(self, keys: CoordinatorKeys) -> NodeKeys:
        from zmq.auth.thread import ThreadAuthenticator

        public, secret = (key.decode() for key in zmq.curve_keypair())
        self._authenticator = ThreadAuthenticator(self.context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback("*", _AllowList(keys.allowed | {public}, self.warn_once))
        self.socket.curve_publickey = keys.public.encode()
        self.socket.curve_secretkey = keys.secret.encode()
        self.socket.curve_server = True
        return NodeKeys(public, secret, keys.public)

    def send(self, peer: Peer, message: Message) -> None:
        with self.lock:
            self._transmit(peer.identity, peer.conversation.wrap(message, self.clock_s))

    def receive(self, wait_s: float) -> tuple[Peer, Message] | None:
        """The next message, or None after at most `wait_s`; possibly sooner."""
        if not self._inbox:
            self.pump(wait_s)
        return self._inbox.popleft() if self._inbox else None

    def dismiss(self, peer: Peer, reason: str = "", retry: bool = False) -> None:
        with self.lock:
            self._peers.pop(peer.identity, None)
            self._stop_frames[peer.identity] = stop = encode(0, 0, Stop(one_line(reason), retry))
            if len(self._stop_frames) > MAX_PEERS:
                del self._stop_frames[next(iter(self._stop_frames))]
            self._transmit(peer.identity, stop)

    def dismiss_and_wait(self, peers: Iterable[Peer], reason: str) -> None:
        """Dismiss peers, and wait briefly for each to leave: a disconnect drops unread messages."""
        peers = list(peers)
        self._leaving = {peer.identity for peer in peers}
        for peer in peers:
            self.dismiss(peer, reason)
        deadline = time.monotonic() + _LEAVE_TIMEOUT_S
        while self._leaving and time.monotonic() < deadline:
            self.pump(_LEAVE_TIMEOUT_S)

    def warn_once(self, text: str) -> None:
        """Log each distinct warning once, since a refused node keeps retrying."""
        if text not in self._warned and len(self._warned) < _MAX_WARNINGS:
            self._warned.add(text)
            log.warning("%s", text)

    def read_message(self, flags: int) -> None:
        socket = self.socket
        identity = socket.recv(flags)
        part = socket.recv(DONTWAIT, copy=False)
        frame = b"" if part.more else part.bytes  # a valid message has one part after the identity
        while part.more:
            part = socket.recv(copy=False)
        try:
            envelope = decode(frame)
        except VersionError as error:
            self.warn_once(f"refused a node: {error}")
            return self._transmit(identity, encode(0, 0, Stop(str(error))))
        except WireError:
            return
        peer = self._peers.get(identity) or self._accept_peer(identity, envelope)
        if peer and (message := peer.conversation.accept(envelope, self.clock_s)) is not None:
            self._inbox += [(peer, each) for each in unbundle(message)]

    def _accept_peer(self, identity: bytes, envelope: Envelope) -> Peer | None:
        """A new peer if the envelope is a Hello. A dismissed or unknown sender gets a Stop instead."""
        if isinstance(envelope[2], Leave) and identity in self._leaving:
            self._leaving.remove(identity)
        elif identity in self._stop_frames:
            self._transmit(identity, self._stop_frames[identity])
        elif envelope[0] == 1 and isinstance(envelope[2], Hello) and len(self._peers) < MAX_PEERS:
            self._peers[identity] = Peer(identity, Conversation(self.clock_s))
        else:
            reason = "it does not know this connection, or has too many"
            self._transmit(identity, encode(0, 0, Stop(reason, retry=True)))
        return self._peers.get(identity)

    def on_heartbeat(self) -> None:
        for peer in self._peers.values():
            for frame in peer.conversation.tick(self.clock_s):
                self._transmit(peer.identity, frame)

    def _transmit(self, identity: bytes, frame: bytes) -> None:
        # A ROUTER drops what it cannot deliver, and the conversation retransmits it.
        self.send_frame(identity, SNDMORE)
        self.send_frame(frame)

    def close(self) -> None:
        if self._authenticator is not None:
            self._authenticator.stop()
        super().close()
