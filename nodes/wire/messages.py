"""The messages of every radio. Those of the streaming radios alone are in `nodes.wire.streaming`."""

from typing import Any, Literal

import msgspec

from nodes.mac.agent import Network
from nodes.slot.broadcast import Broadcast
from nodes.slot.packet import Packet


class Message(msgspec.Struct, tag=True, array_like=True, gc=False):
    """Base of all messages. On the wire a message is an array that starts with its class name."""


class Hello(Message):
    """Node to coordinator: the role that this process offers to take."""

    role: Literal["stations", "ap"]
    names: list[str]  #: of nodes or groups
    token: str = ""  #: shows that the coordinator started this process itself


class Setup(Message):
    """Coordinator to node: all that it needs before slot 0."""

    role: Literal["stations", "ap"]
    nodes: list[int]
    network: Network
    replicas: int
    levels: int
    virtual: bool  #: whether the AP tests a virtual packet
    radio: dict[str, Any]  #: `kind` picks the service; the rest is the service's own
    modem: dict[str, Any]
    timeout_s: float  #: of silence, after which either side gives the other up


class Ready(Message):
    details: dict[str, Any] = {}


class Stop(Message):
    """Coordinator to node: this run is over for you. No reason means that it ended well."""

    reason: str = ""
    retry: bool = False  #: the reason may pass, so ask again


class Failure(Message):
    """Node to coordinator: why the node cannot go on."""

    reason: str
    bad_input: bool = False


class Leave(Message):
    """Node to coordinator: nothing failed, but the node is going. The reason reads on from its name."""

    reason: str


class Step(Message):
    """Coordinator to stations: take the feedback that is due, and act in this one."""

    replica: int
    slot: int
    previous: Broadcast | None = None
    forced: dict[int, int] = {}


class Acted(Message):
    """Stations to coordinator: what they did in a slot. For the record; the AP never sees it."""

    replica: int
    slot: int
    sends: list[Packet]
    queued: int = 0  #: the sum of `backlog_of` over the nodes with an `arrival`
    drops: int = 0
    traces: list[tuple[int, list[float]]] = []  #: (node, its traced values)
    bursts: list[bytes] = []  #: loopback only: complex64 samples, one burst for each send
    expired: int = 0  #: unsent packets that passed their deadline
    copies: dict[int, list[int]] = {}  #: by sender: `Agent.copies`, for its payload


class Listen(Message):
    """Simulated air to AP: a slot's samples, as interleaved little-endian int16."""

    samples: bytes
    quiet: bool = False  #: nobody sent: measure the noise floor, and do not answer
    replica: int = 0
    slot: int = 0


class HeardPacket(msgspec.Struct, array_like=True, gc=False):
    node: int
    channel: int
    sequence: int = 0
    snr_db: float = 0.0
    cfo: float = 0.0  #: cycles a sample
    start: float = 0.0  #: samples from the start of the slot


class LatePacket(msgspec.Struct, array_like=True, gc=False):
    """A packet that is decoded after its own slot."""

    node: int
    sequence: int
    ago: int  #: slots since it was sent


class Heard(Message):
    """AP to coordinator: what its receiver found in a slot."""

    outcomes: list[int]
    virtuals: list[bool]
    packets: list[HeardPacket]
    energies_db: list[float] = []  #: by channel, over the noise floor
    #: By channel, as in `nodes.phy.receiver.Reception`.
    foreign_db: list[float] = []
    masked: list[bool] = []
    floors_db: list[float] = []
    late: list[LatePacket] = []  #: with no node twice
    withheld: bool = False  #: `packets` are not acknowledged now, so only `late` delivers


class Collect(Message):
    """Coordinator to stations: send your agents' files."""


class Artifact(Message):
    """Stations to coordinator: a file, or the next piece of it."""

    name: str
    content: bytes


class Collected(Message):
    """Stations to coordinator: that was the last file."""
