"""Traffic sources: how many packets reach a node in each slot.

A source is a dataclass, one instance a node. Its constructor fields are the keys of `arrival`. Its `arrivals`
runs as plain Python and under Numba, within the limits that `nodes.mac.agent` sets for a compiled agent.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Literal

import numpy as np
from annotated_types import Ge, Le
from numpy.typing import NDArray

from analysis.hooks import Extensible, trait
from nodes.errors import InputError
from nodes.mac.agent import Context, Count, GroupSpec, InputFile, Probability, padded, state
from nodes.mac.parameters import check_parameters, construct, describe_refusal
from nodes.mac.streams import below, derive_seed, uniform
from nodes.user_code.loader import load_subclass

MAX_PACKETS_A_SLOT = 100_000
MeanSlots = Annotated[float, Ge(1), Le(1e12)]
_NEVER = 2**62  #: a slot that no run reaches


@dataclass
class Traffic(Extensible):
    """Base class of every traffic model. Draw random numbers with `uniform(self)` and `below(self, n)`."""

    _reserved = frozenset({"compiled", "rng_state", "setup", "arrivals", "mean_rate"})

    #: The node always has a packet. Its queue refills itself, and `arrivals` is never called.
    saturated: ClassVar[bool] = False
    #: Opt in to the model radio's compiled loop.
    compiled: ClassVar[bool] = False

    #: The node's random stream for traffic, which is not its agent's.
    rng_state: int = field(default=0, init=False, repr=False)

    def setup(self, context: Context) -> None:
        """Called once before slot 0, always as plain Python."""

    def arrivals(self, slot: int) -> int:
        """The number of new packets. Called before `act`, in every slot in which the node is active."""
        raise NotImplementedError(f"{type(self).__name__} needs an arrivals method")

    def mean_rate(self) -> float:
        """Packets per slot, which agents see as `spec.arrival`; NaN if unknown. Asked before `setup`."""
        return math.nan


@dataclass
class Saturated(Traffic):
    """A new packet arrives in the slot after the last one was delivered."""

    saturated = compiled = True


@dataclass
class Bernoulli(Traffic):
    """One packet arrives with the same probability in every slot."""

    compiled = True

    probability: float

    def arrivals(self, slot: int) -> int:
        return 1 if uniform(self) < self.probability else 0


@dataclass
class Poisson(Traffic):
    """A Poisson number of packets in every slot, with the mean `poisson`."""

    compiled = True

    poisson: Annotated[float, Ge(0), Le(100)]

    probability_of_none: float = state(1.0)

    def setup(self, context: Context) -> None:
        self.probability_of_none = math.exp(-self.poisson)

    def arrivals(self, slot: int) -> int:
        draw, packets, probability = uniform(self), 0, self.probability_of_none
        while draw >= probability > 0.0:
            draw -= probability
            packets += 1
            probability *= self.poisson / packets
        return packets

    def mean_rate(self) -> float:
        return self.poisson


@dataclass
class Periodic(Traffic):
    """One packet every `period` slots, from slot `offset`. With `random`, each node draws its own."""

    compiled = True

    period: Count
    offset: Annotated[int, Ge(0)] | Literal["random"] = 0

    phase: int = state(0)

    def __post_init__(self) -> None:
        if self.offset != "random" and self.offset >= self.period:
            raise ValueError(f"offset must be below the period, {self.period}")

    def setup(self, context: Context) -> None:
        self.phase = below(self, self.period) if self.offset == "random" else self.offset

    def arrivals(self, slot: int) -> int:
        return 1 if slot % self.period == self.phase else 0

    def mean_rate(self) -> float:
        return 1 / self.period


@dataclass
class Bursty(Traffic):
    """On-off traffic: geometric bursts and gaps with these means.

    In each slot of a burst, a packet arrives with probability `rate`.
    """

    compiled = True

    burst: MeanSlots
    gap: MeanSlots
    rate: Probability = 1.0

    in_burst: bool = state(False)

    def setup(self, context: Context) -> None:
        self.in_burst = uniform(self) < self.burst / (self.burst + self.gap)

    def arrivals(self, slot: int) -> int:
        if uniform(self) * (self.burst if self.in_burst else self.gap) < 1.0:
            self.in_burst = not self.in_burst
        return 1 if self.in_burst and uniform(self) < self.rate else 0

    def mean_rate(self) -> float:
        return self.rate * self.burst / (self.burst + self.gap)


@dataclass
class Trace(Traffic):
    """The arrivals in a CSV `file`, which the scenario's loader has read and packed with `pack_trace`."""

    compiled = True

    file: InputFile

    slots: NDArray[np.int64] = state(np.zeros(0, np.int64))  #: rising, and ending with _NEVER
    packets: NDArray[np.int64] = state(np.zeros(0, np.int64))
    row: int = state(0)

    def setup(self, context: Context) -> None:
        assert context.spec.traffic is not None
        table = np.frombuffer(context.spec.traffic.files["file"], "<i8").reshape(context.spec.count, 2, -1)
        self.slots, self.packets = (padded(column, np.int64) for column in table[context.member])

    def arrivals(self, slot: int) -> int:
        while self.slots[self.row] < slot:
            self.row += 1
        return int(self.packets[self.row]) if self.slots[self.row] == slot else 0


def pack_trace(by_member: Sequence[Mapping[int, int]]) -> bytes:
    """From each node's packets by slot to a table [node, slots or packets, row]."""
    table = np.full((len(by_member), 2, max(map(len, by_member)) + 1), _NEVER, "<i8")
    for columns, packets in zip(table, by_member, strict=True):
        columns[:, : len(packets)] = np.array(sorted(packets.items()), np.int64).reshape(-1, 2).T
    return table.tobytes()


#: By the key of `arrival` that chooses it, which is also its first parameter.
MODELS: dict[str, type[Traffic]] = {"poisson": Poisson, "period": Periodic, "burst": Bursty, "file": Trace}


def traffic_class(model: str) -> type[Traffic]:
    return MODELS.get(model) or load_subclass(model, Traffic)


def is_saturated(spec: GroupSpec) -> bool:
    return trait(traffic_class(spec.traffic.model), "saturated") if spec.traffic else spec.arrival is None


def create_source(context: Context) -> Traffic:
    """A node's source, set up, with a random stream of its own."""
    spec, name = context.spec, context.spec.node_name(context.member)
    if spec.traffic is None:
        source: Traffic = Saturated() if spec.arrival is None else Bernoulli(spec.arrival)
    else:
        cls, place = traffic_class(spec.traffic.model), (name, "arrival")
        source = construct(cls, check_parameters(cls, spec.traffic.parameters, place), place)
    source.rng_state = derive_seed(context.network.seed, context.replica, name, "traffic")
    try:
        source.setup(context)
    except Exception as error:
        raise InputError(f"the traffic of {name} failed in setup: {describe_refusal(error)}") from error
    return source
