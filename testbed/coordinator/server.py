"""The coordinator's socket: a ROUTER with one conversation for each node process."""

import contextlib
import time
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import zmq

from nodes.errors import InputError
from nodes.wire.codec import VersionError, WireError, decode, encode
from nodes.wire.conversation import Conversation
from nodes.wire.messages import Hello, Message, Stop
from nodes.wire.port import DONTWAIT, SNDMORE, Port
from nodes.wire.security import CoordinatorKeys, NodeKeys, load_coordinator_keys, split_address

MAX_PEERS = 1024


@dataclass(eq=False)
class Peer:
    """One connection of a node process. A process that joins again is a new peer."""

    identity: bytes
    conversation: Conversation
    role: str = ""
    nodes: list[int] = field(default_factory=list)
    label: str = "a node"
    details: dict[str, Any] = field(default_factory=dict)  #: from its Ready message
    silence_s: float = 0.0


class _AllowList:
    """The credentials provider that pyzmq's authenticator asks about each client key."""

    def __init__(self, keys: frozenset[str]) -> None:
        self._keys = keys

    def callback(self, domain: str, key: bytes) -> bool:
        return key.decode("ascii") in self._keys


class Server(Port):
    def __init__(self, listen: str, keys_folder: str | None) -> None:
        host, port = split_address(listen)
        keys = load_coordinator_keys(Path(keys_folder)) if keys_folder else None
        super().__init__(zmq.ROUTER)
        self.socket.router_handover = 1
        self._peers: dict[bytes, Peer] = {}
        self._inbox: deque[tuple[Peer, Message]] = deque()
        self._authenticator: Any = None
        #: Keys for the nodes that this coordinator starts. They last for one run.
        self.local_keys = self._require_curve(keys) if keys else None
        try:
            self.socket.bind(f"tcp://{host}:{port}")
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"cannot listen on {listen}: {zmq.strerror(error.errno or 0)}; change coordinator.listen"
            ) from error
        self.address = self.socket.getsockopt_string(zmq.LAST_ENDPOINT).replace("0.0.0.0", "127.0.0.1")
        self.start()

    def _require_curve(self, keys: CoordinatorKeys) -> NodeKeys:
        from zmq.auth.thread import ThreadAuthenticator

        public, secret = (key.decode() for key in zmq.curve_keypair())
        self._authenticator = ThreadAuthenticator(self.context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback("*", _AllowList(keys.allowed | {public}))
        self.socket.curve_publickey = keys.public.encode()
        self.socket.curve_secretkey = keys.secret.encode()
        self.socket.curve_server = True
        return NodeKeys(public, secret, keys.public)

    def send(self, peer: Peer, message: Message) -> None:
        with self.lock:
            self._transmit(peer.identity, peer.conversation.wrap(message, time.monotonic()))

    def receive(self, wait_s: float) -> tuple[Peer, Message] | None:
        """The next message, or None after at most `wait_s`; possibly sooner."""
        if not self._inbox:
            self.pump(wait_s)
        return self._inbox.popleft() if self._inbox else None

    def dismiss(self, peer: Peer, reason: str = "", retry: bool = False) -> None:
        with self.lock:
            self._peers.pop(peer.identity, None)
            self._transmit(peer.identity, encode(0, 0, Stop(reason, retry)))

    def on_frames(self, frames: list[bytes], now: float) -> None:
        if len(frames) != 2:
            return
        identity, frame = frames
        try:
            envelope = decode(frame)
        except VersionError as error:
            return self._transmit(identity, encode(0, 0, Stop(str(error))))
        except WireError:
            return
        peer = self._peers.get(identity)
        if peer is None:
            if not isinstance(envelope[2], Hello) or envelope[0] != 1 or len(self._peers) >= MAX_PEERS:
                return self._transmit(identity, encode(0, 0, Stop("it is not part of the run", retry=True)))
            peer = self._peers[identity] = Peer(identity, Conversation(now))
        if (message := peer.conversation.accept(envelope, now)) is not None:
            self._inbox.append((peer, message))

    def on_tick(self, now: float) -> None:
        for peer in self._peers.values():
            peer.silence_s = now - peer.conversation.last_heard
            for frame in peer.conversation.tick(now):
                self._transmit(peer.identity, frame)

    def _transmit(self, identity: bytes, frame: bytes) -> None:
        with contextlib.suppress(zmq.Again):  # the conversation sends it again
            self.socket.send(identity, SNDMORE | DONTWAIT)
            self.socket.send(frame, DONTWAIT)

    def close(self) -> None:
        if self._authenticator is not None:
            self._authenticator.stop()
        super().close()
