"""The messages that a node process answers itself, whatever its radio."""

import msgspec

from nodes.slot.broadcast import Broadcast
from nodes.slot.packet import Packet
from nodes.wire.messages import Message

#: In `Step.forced`: the node's process was away, so the slot passes without its agent and its traffic.
ABSENT = -1


class Played(msgspec.Struct, array_like=True, gc=False):
    """A slot that counted, with all that is needed to replay it."""

    replica: int
    slot: int
    forced: dict[int, int]
    sends: list[Packet]  #: what the stations did, to check a replay against
    broadcast: Broadcast


class PlayAgain(Message):
    """Coordinator to stations: replay these slots, with nothing on the air."""

    slots: list[Played]


class Replayed(Message):
    problem: str | None  #: where the replay left the record. The stations have then started afresh


class Conclude(Message):
    """Coordinator to stations: take the feedback for the last slot, which no Step follows."""

    slot: int  #: that they are about
    broadcasts: list[Broadcast]  #: by replica


class Uncollected(Message):
    """Stations to coordinator, in place of their files: an agent raised when it was asked for them."""

    reason: str


class AskMetrics(Message):
    """Coordinator to stations: send your agents' own numbers."""


class OwnMetrics(Message):
    rows: list[tuple[int, int, dict[str, float]]]  #: (replica, node, `Agent.metrics`)
    warnings: tuple[str, ...] = ()  #: that were raised while the agents were asked


class Compiling(Message):
    """Node to coordinator, before Ready: a compilation has begun or ended."""

    busy: bool
