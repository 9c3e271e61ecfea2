"""The interface between a protocol and everything else.

A protocol is a dataclass. Its constructor fields are its scenario parameters, its `state(...)` fields
are its memory. `act` and `observe` of a class with `compiled = True` also run under Numba, with `self`
as a NumPy record, so they may use only: `self.field` (bool, int, float or a NumPy array whose shape is
fixed by the end of `setup`), their argument, constants, and methods and functions that do likewise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from annotated_types import Ge, Le
from numpy.typing import NDArray

from analysis.hooks import Extensible
from nodes.outcomes import COLLISION as COLLISION
from nodes.outcomes import IDLE as IDLE
from nodes.outcomes import SUCCESS as SUCCESS
from nodes.outcomes import UNHEARD as UNHEARD

T = TypeVar("T")

SILENT = 0
OWN_CHANNEL = -1
NOT_DECODED = -1
MAX_CHANNELS = 16
MAX_LEVELS = 64

Probability = Annotated[float, Ge(0), Le(1)]
Count = Annotated[int, Ge(1), Le(10**12)]
FILE_MARK = "input-file"
#: A parameter that names a file. The coordinator reads it; the agent finds it in `Context.spec.files`.
InputFile = Annotated[str, FILE_MARK]


def transmit(level: int = 0, channel: int = OWN_CHANNEL) -> int:
    """The action "send a packet". Level 0 is the weakest; channels count from 0 in scenario order.

    >>> action = transmit(level=2, channel=1)
    >>> level_of(action), channel_of(action, 0), channel_of(transmit(), 3)
    (2, 1, 3)
    """
    if not (0 <= level < MAX_LEVELS and OWN_CHANNEL <= channel < MAX_CHANNELS):
        raise ValueError("transmit() got a level or a channel that does not exist")
    return (channel + 2) * MAX_LEVELS + level


def level_of(action: int) -> int:
    return action % MAX_LEVELS


def channel_of(action: int, own_channel: int) -> int:
    channel = action // MAX_LEVELS - 2
    return own_channel if channel == OWN_CHANNEL else channel


class Turn(NamedTuple):
    """What a node knows before a slot."""

    slot: int  #: counted from 0 in each replica
    has_packet: bool  #: always true when saturated; without a packet, `transmit()` sends nothing
    retries: int  #: failed transmissions of the packet at the head of the queue
    age: int = 0  #: slots since that packet arrived, this one included; 0 without a packet
    queue: int = 0  #: the packets that wait to be sent, that one included


class Feedback(NamedTuple):
    """The access point's broadcast after a slot, and this node's part in it. Read it, do not keep it."""

    slot: int  #: the slot that it is about: the one that just ended, unless feedback is delayed
    sent: bool  #: whether this node sent in that slot
    ack: bool  #: whether a packet of this node was acknowledged
    outcome: int  #: IDLE, SUCCESS or COLLISION on the node's own channel; UNHEARD if not `heard`
    virtual: bool  #: whether a virtual packet would have passed there
    outcomes: Sequence[int]  #: by channel
    virtuals: Sequence[bool]  #: by channel
    decoded: Sequence[int]  #: by node index: the channel its packet was decoded on, or NOT_DECODED
    heard: bool = True  #: false if the node missed the broadcast, and so knows only `slot` and `sent`


UNPACKING_FIX = (
    "Turn and Feedback have more fields than in release 0.1.0, so read them by name, as in turn.slot, or"
    " unpack turn[:3] and feedback[:8]"
)


@dataclass(frozen=True)
class TrafficSpec:
    """An `arrival` that is a traffic model, and not a probability."""

    model: str  #: `poisson`, `period`, `burst`, `file`, or a user's class
    parameters: dict[str, Any]
    files: dict[str, bytes] = field(default_factory=dict)  #: contents of InputFile parameters


@dataclass(frozen=True)
class GroupSpec:
    """One entry of a scenario's `nodes`: `count` nodes with the indices `first`, `first + 1`, ..."""

    name: str
    mac: str
    parameters: dict[str, Any]
    first: int = 0
    count: int = 1
    channel: int | None = None  #: an index. None if not given: channel 0, or all if the protocol chooses
    arrival: float | None = None  #: mean packets per slot (NaN from a user's class); None when saturated
    buffer: int = 1
    join: int = 0
    leave: int | None = None
    trace: tuple[str, ...] = ()
    files: dict[str, bytes] = field(default_factory=dict)  #: contents of InputFile parameters
    traffic: TrafficSpec | None = None  #: None when saturated, or when `arrival` is a probability
    deadline: int | None = None  #: a packet may be sent only in so many slots from its arrival

    def node_name(self, member: int) -> str:
        """The name of one node of the group."""
        return self.name if self.count == 1 else f"{self.name}-{member}"

    def active(self, slot: int) -> bool:
        """Whether the group has joined and not left."""
        return self.join <= slot and (self.leave is None or slot < self.leave)


@dataclass(frozen=True)
class Network:
    """The published facts of a scenario. Only model-aware protocols have a reason to read `groups`."""

    groups: tuple[GroupSpec, ...]
    capacities: tuple[float, ...] = (1.0,)
    success: tuple[float, ...] = (1.0,)  #: entry j: success probability with j equal interferers
    virtual_success: tuple[float, ...] = (1.0,)  #: the same for a virtual packet beside j real ones
    seed: int = 1
    feedback_loss: float = 0.0  #: the probability that a node misses a slot's broadcast
    feedback_delay: int = 0  #: the feedback of slot t arrives before the `act` of slot t + 1 + this
    max_late: int = 0  #: the most slots after its transmission at which a packet may be announced
    copy_frame: int = 0  #: the frame's slots, if the nodes send copies; else 0

    @property
    def tracks_packets(self) -> bool:
        """False if feedback is instant and certain, and no packet is delivered late or expires."""
        imperfect = self.feedback_loss or self.feedback_delay or self.max_late
        return bool(imperfect or any(spec.deadline for spec in self.groups))

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.groups[-1].first + self.groups[-1].count


@dataclass(frozen=True)
class Context:
    """What `setup` is told about a node and its scenario."""

    network: Network
    spec: GroupSpec  #: the node's entry in the scenario
    member: int = 0  #: its place in that group, from 0
    replica: int = 0

    @property
    def index(self) -> int:
        """The node's position among all nodes."""
        return self.spec.first + self.member


def state(initial: T) -> T:
    """Declare a field that is the agent's memory, not a scenario parameter."""
    if isinstance(initial, np.ndarray | list | dict):
        return field(default_factory=initial.copy, init=False, repr=False)  # type: ignore[return-value]
    return field(default=initial, init=False)


def padded(values: Any, dtype: Any = np.float64) -> NDArray[Any]:
    """A 1-D table, zero-filled to one of a few lengths so that parameter changes reuse compiled code."""
    values = np.asarray(values, dtype).ravel()
    length = 64
    while length < len(values):
        length *= 8
    return np.pad(values, (0, length - len(values)))


@dataclass
class Agent(Extensible):
    """Base class of every protocol. Raise ValueError in `__post_init__` or `setup` to refuse parameters."""

    _reserved = frozenset(
        {"compiled", "gateway", "observes_when_silent", "rng_state", "setup", "act", "observe"}
        | {"power_levels", "needs_virtual_packet", "artifacts"}
    )

    #: Opt in to the model radio's compiled loop.
    compiled: ClassVar[bool] = False
    #: The nodes of a group share one random stream. From the same broadcasts they reach the same joint
    #: decision with no signalling, and each carries out its own part of it.
    gateway: ClassVar[bool] = False
    #: False skips `observe` after the slots in which the node did not send, which saves time with many nodes.
    observes_when_silent: ClassVar[bool] = True
    #: It tries to reach the best throughput that its neighbours allow. `testbed.rl` plays it by default.
    seeks_optimum: ClassVar[bool] = False
    #: It improves as the run goes, so the summary tells how close it came to the optimum, and how soon.
    learns: ClassVar[bool] = False
    #: It sends copies of one packet in each frame of `frame_slots`. The access point cancels them, and
    #: acknowledges at the frame's end.
    sends_copies: ClassVar[bool] = False
    #: Roughly how many times slower than a compiled agent it is as plain Python. `validate` plans with it.
    plain_slowdown: ClassVar[int] = 200

    #: The node's random stream, which `uniform` and `below` draw from.
    rng_state: int = field(default=0, init=False, repr=False)

    def setup(self, context: Context) -> None:
        """Called once before slot 0, always as plain Python."""

    def act(self, turn: Turn) -> int:
        """Return SILENT or `transmit(...)`. Called before every slot in which the node is active."""
        raise NotImplementedError(f"{type(self).__name__} needs an act method")

    def observe(self, feedback: Feedback) -> None:
        """Called once for every slot in which the node is active, when that slot's feedback is due."""

    def power_levels(self) -> int:
        """How many power levels `act` may use. Asked before `setup`."""
        return 1

    def needs_virtual_packet(self) -> bool:
        """Whether a waveform AP must test a virtual packet; otherwise `virtual` there means idle."""
        return False

    def virtual_packet_table(self) -> Sequence[float] | None:
        """Its own `virtual_success`, in place of the link's. Entry j: with j real packets."""
        return None

    def frame_slots(self) -> int:
        """The length of the frame that it keeps to; 0 if it has none. Asked before `setup`."""
        return 0

    def copies(self) -> Sequence[int]:
        """With `sends_copies`: the slots of this frame, from 0, that hold its packet. Asked after `act`."""
        return ()

    def most_copies(self) -> int:
        """With `sends_copies`: the most that it sends in one frame. Asked before `setup`."""
        return self.frame_slots()

    def without_effect(self) -> dict[str, str]:
        """The parameters that have no effect given its others, each with the cause. They get a note."""
        return {}

    def refuses_feedback(self, loss: float, delay: int) -> str | None:
        """Why it cannot run with this `feedback.loss` and `feedback.delay`, or None. Asked before `setup`."""
        return None

    def metrics(self) -> dict[str, float]:
        """Numbers of its own, by name, for `metrics` in the summary. Asked once, at the end of a run."""
        return {}

    def artifacts(self) -> dict[str, bytes]:
        """Files to keep in the run folder, by suffix: `{"weights.npz": ...}`.

        Asked for at the end, and now and then as the run goes, so it must change nothing.
        """
        return {}
