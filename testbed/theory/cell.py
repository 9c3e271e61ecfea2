"""A model's input, the `Cell`, and its output, the `Solution`."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from analysis.backlog import Performance
from analysis.hooks import trait
from analysis.link import Link
from nodes.mac.agent import GroupSpec, Network
from nodes.mac.registry import BUILT_IN, agent_class
from nodes.references import resolve
from testbed.scenario.model import Scenario
from testbed.theory.prediction import Kind, NoTheory, Prediction


@dataclass(frozen=True)
class Cell:
    """The `groups` that are active on one channel in the measured slots `start` .. `stop` - 1."""

    groups: tuple[GroupSpec, ...]
    network: Network
    link: Link
    start: int
    stop: int
    window: int  #: the slots over which fairness is measured
    explain: bool  #: whether notes and details are wanted; a search has no use for them

    @property
    def size(self) -> int:
        return sum(group.count for group in self.groups)

    @property
    def staggered(self) -> bool:
        """Whether some nodes joined later than others."""
        return len({group.join for group in self.groups}) > 1

    @property
    def unchanged_slots(self) -> int:
        """How long before `start` the last node joined or left."""
        changes = (slot for group in self.network.groups for slot in (group.join, group.leave or 0))
        return self.start - max(slot for slot in changes if slot <= self.start)

    @cached_property
    def agents(self) -> list[Any]:
        """One for each group, for its parameters with their defaults filled in."""
        return [agent_class(group.mac)(**group.parameters) for group in self.groups]

    def in_model_terms(self, index: int) -> Any:
        """A group's protocol, as its theory describes it."""
        theory = theory_of(self.groups[index])
        assert isinstance(theory, ChannelTheory)
        return theory.describe(self.agents[index], self)

    def parameters(self, index: int) -> dict[str, Any]:
        agent = self.agents[index]
        return {each.name: getattr(agent, each.name) for each in dataclasses.fields(agent) if each.init}

    def only_agent(self) -> Any:
        """The agent that stands for all, in a model of identical nodes."""
        for index, group in enumerate(self.groups):
            if self.parameters(index) != self.parameters(0):
                raise NoTheory(
                    f"the model of {group.mac} needs all nodes on a channel to be identical, "
                    f"but {self.groups[0].name} and {group.name} have different parameters"
                )
        return self.agents[0]


@dataclass
class Solution:
    """Rates are in packets per slot, for one node of each group of the cell."""

    method: str
    kind: Kind
    throughput: list[float]
    attempts: list[float]
    tolerance: float = 0.0  #: on the cell's total throughput
    queues: Performance | None = None  #: summed over the nodes with arrivals
    jain: float | None = None  #: over the cell's window, where the model knows it
    #: By group, the throughput of each node, where they differ. `throughput` then has their means.
    node_throughputs: list[list[float]] | None = None
    age: list[float] | None = None  #: the mean age of information in slots, for one node of each group
    monopoly: bool = False  #: one random node captures the channel: the rates are only averages
    #: Values that the model would get wrong, each with a sentence on why. The prediction has them as null.
    #: A key is `nodes` (their shares, and so the long-run Jain index) or a predicted metric, like `delay`.
    withheld: dict[str, str] = field(default_factory=dict)
    #: Values that are given, but that `kind` and `tolerance` do not hold for. The model's own `jain` always
    #: is one, and so is everything but throughput in an approximation.
    rough: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class ChannelTheory:
    """The theory of a protocol that keeps to one channel. It is asked about one `Cell` at a time."""

    solve: Callable[[Cell], Solution]
    #: From an agent to the terms of a `solve` that serves several protocols; see `Cell.in_model_terms`.
    describe: Callable[[Any, Cell], Any] = lambda agent, cell: agent
    mixes: bool = False  #: it may share a channel with other protocols that have the same `solve`
    queues: bool = False  #: it covers nodes with Bernoulli arrivals
    single_queue: bool = False  #: it is asked about a node with any `arrival` that has its channel to itself
    lost_feedback: bool = False  #: it covers `feedback.loss`, even without `ignores_feedback`
    #: The protocol sends as it does whatever it hears, and its theory covers lost and late feedback, fading
    #: and unequal path gains.
    ignores_feedback: bool = False


@dataclass(frozen=True)
class NetworkTheory:
    """The theory of a protocol that chooses among the channels. It predicts the whole scenario."""

    predict: Callable[[Scenario], Prediction]


def theory_of(group: GroupSpec) -> ChannelTheory | NetworkTheory | None:
    if group.mac in BUILT_IN:
        reference = BUILT_IN[group.mac].theory
    else:  # a user's learner is compared with the optimum beside its neighbours
        reference = "testbed.theory.coexistence:OPTIMUM" if trait(agent_class(group.mac), "learns") else None
    return resolve(reference) if reference else None
