"""A batch of networks like one compiled replica, each with its own seed and slot, for a vector environment.

Every array of the replica is repeated along a new first axis. So an episode starts with a copy of memory and
a few seeds, and only classes whose `setup` may depend on the seed are set up again.
"""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.errors import RunError
from nodes.mac.agent import SILENT, Agent, Context, Network, Turn
from nodes.mac.parameters import check_parameters, create_agent
from nodes.mac.streams import derive_seed
from nodes.slot.broadcast import NOT_LATE
from nodes.traffic.sources import create_source
from testbed.radios.model.batch_loop import Controls, StepResults, compiled, open_early, step
from testbed.radios.model.compiler import is_ours
from testbed.radios.model.records import pack
from testbed.radios.model.replica import Group, Replica, compare_first_slots
from testbed.radios.model.state import (
    ACT,
    ARRIVE,
    JUDGE,
    NEVER,
    OBSERVE,
    Ints,
    Records,
    State,
    with_larger_pool,
)
from testbed.radios.model.views import arrays_in, table_of
from testbed.scenario.model import Scenario

Labels = list[tuple[str, str]]


@dataclass
class ExternalAgent(Agent):
    """The agent of the played node."""

    compiled: ClassVar[bool] = True

    action: int = SILENT

    def act(self, turn: Turn) -> int:
        return self.action


class _Seeded(NamedTuple):
    """The agents or the sources of a group, the link, or the stations' streams for feedback losses."""

    records: Records  #: (networks, instances)
    create: Callable[[Network], Sequence[Any]]  #: one network's instances
    #: By instance: what follows the seed and the replica in `derive_seed`. None if that is not all it takes.
    labels: Labels | None


class Batch:
    """Raises NotCompilable if the scenario does not compile. A network needs a `reset` before it runs."""

    def __init__(
        self, scenario: Scenario, node: int, count: int, slots: int, with_queues: bool = False
    ) -> None:
        self._network = network = scenario.network
        self._replica = replica = Replica(scenario, 0, {node: ExternalAgent()})
        if replica.has_users_code:
            compare_first_slots(scenario, {node: ExternalAgent()})
        self._out = replica.room(1)
        self._count = count
        played = replica.state.groups["first"].tolist().index(node)
        capacities = np.array(scenario.capacities, float)
        self._controls = Controls(
            node,
            played,
            network.feedback_delay,
            slots - 1,
            np.zeros(1, np.int64),
            capacities,
            network.copy_frame > 0,
        )
        self._arrays: list[tuple[NDArray[Any], NDArray[Any]]] = []  #: as bytes: the replica's, and by network
        self._seeded: list[_Seeded] = []
        calls = np.repeat(replica.state.calls[None], count, 0)  # no reset changes them
        calls["records"][:, 0, JUDGE] = _addresses(self._repeat_link(scenario))
        for g, group in enumerate(replica.groups):
            calls["records"][:, g, [ACT, OBSERVE]] = _addresses(self._repeat_agents(group))[:, None]
            if group.sources:
                calls["records"][:, g, ARRIVE] = _addresses(
                    self._repeat_sources(group, group.sources.records)
                )
        leave = replica.groups[played].stations[0].spec.leave
        self._opening = (
            self._controls,
            int(calls["kernel"][0, played, ARRIVE]),
            NEVER if leave is None else leave,
        )
        if with_queues:
            calls["kernel"][:, played, ARRIVE] = 0
        most_bursts = sum(spec.count * min(spec.buffer - 1, slots) for spec in scenario.groups)
        untraced = with_larger_pool(replica.state, most_bursts)._replace(traced=replica.state.traced[:0])
        self._states: State = _each_array(self._repeat, untraced)._replace(calls=calls)
        self.slots = self._states.board["slot"][:, 0]  #: by network: its next, up to `slots`
        self._tables = np.repeat(table_of(untraced)[None], count, 0)
        self._tables[:, :, 0] = np.transpose([_addresses(each) for each in arrays_in(self._states)])
        self._out_table, self._addresses = table_of(self._out), _addresses(self._tables)
        tracks, addresses, controls = network.tracks_packets, self._addresses, self._controls
        self._loop = compiled(step, tracks, addresses, 0, controls, self._no_results())
        #: By network, if `with_queues`: the played node's `Turn.queue` and `Turn.age` in its next slot.
        self.queues = np.zeros((count, 2), np.int64)
        self._open = None
        if with_queues:
            self._open = compiled(
                open_early, tracks, addresses, np.arange(count), *self._opening, self.queues
            )
        if network.feedback_loss:
            labels = [(name, "feedback") for name in scenario.names]
            self._seeded.append(_Seeded(self._states.stations, lambda _: (), labels))

    def _repeat(self, array: NDArray[Any]) -> NDArray[Any]:
        repeated = np.zeros((self._count, *array.shape), array.dtype)
        self._arrays.append(
            (array.ravel().view(np.uint8), repeated.reshape(len(repeated), -1).view(np.uint8))
        )
        return repeated

    def _add_seeded(
        self, records: Records, create: Callable[[Network], Sequence[Any]], labels: Labels | None
    ) -> Records:
        """A seed is all that instances take if their `setup` is one of ours, and has drawn no number."""
        seed_suffices = labels is not None and all(
            (not hasattr(each, "setup") or is_ours(each.setup))
            and each.rng_state == derive_seed(self._network.seed, 0, *label)
            for each, label in zip(create(self._network), labels, strict=True)
        )
        self._seeded.append(_Seeded(records, create, labels if seed_suffices else None))
        return records

    def _repeat_link(self, scenario: Scenario) -> Records:
        records, create = self._repeat(self._replica.link.records), self._replica.create_link
        labels = None if scenario.link_follows_seed else [("", "link")]
        return self._add_seeded(records, lambda network: [create(network.seed)], labels)

    def _repeat_agents(self, group: Group) -> Records:
        records: Records = self._repeat(group.agents.records)
        cls, spec = type(group.stations[0].agent), group.stations[0].spec
        if cls is ExternalAgent:
            self._actions = records["action"][:, 0]
            return records
        parameters = check_parameters(cls, spec.parameters)
        return self._add_seeded(
            records,
            lambda network: [create_agent(cls, parameters, each) for each in _contexts(group, network)],
            [(spec.name if cls.gateway else station.name, "agent") for station in group.stations],
        )

    def _repeat_sources(self, group: Group, records: Records) -> Records:
        return self._add_seeded(
            self._repeat(records),
            lambda network: [create_source(each) for each in _contexts(group, network)],
            [(station.name, "traffic") for station in group.stations],
        )

    def reset(self, chosen: Ints, seeds: Sequence[int]) -> None:
        """Put networks before slot 0, as replica 0 of the scenario with each of these seeds."""
        for initial, repeated in self._arrays:
            repeated[chosen] = initial
        for records, create, labels in self._seeded:
            if labels is not None:
                states = [derive_seed(seed, 0, *label) for seed in seeds for label in labels]
                records["rng_state"][chosen] = np.array(states, np.uint64).reshape(len(seeds), -1)
                continue
            made = [each for seed in seeds for each in create(dataclasses.replace(self._network, seed=seed))]
            fresh, _ = pack(made, records.dtype.names or ())
            if fresh.dtype != records.dtype:
                raise RunError(
                    f"the types or shapes of the fields of {type(made[0]).__name__} depend on the seed;"
                    " make them the same, or use vectorization_mode='sync'"
                )
            records[chosen] = fresh.reshape(len(seeds), -1)
        if self._open:
            self._run(self._open, chosen, *self._opening, self.queues)

    def _no_results(self) -> StepResults:
        count, channels, nodes = self._count, len(self._network.capacities), self._network.size
        return StepResults(
            sent=np.zeros(count, np.bool_),
            outcomes=np.zeros((count, channels), np.int64),
            delivered=np.zeros((count, nodes)),
            heard=np.zeros(count, np.bool_),
            events=np.zeros((count, channels), np.uint8),
            late=np.full(count, NOT_LATE, np.int64),
        )

    def step(self, actions: Ints) -> StepResults:
        """Run a slot of each network that has one left. `actions` are those of an agent, by network."""
        self._actions[:] = actions
        results, running = self._no_results(), self.slots <= self._controls.last_slot
        self._run(self._loop, self._out_table.ctypes.data, self._controls, results)
        if self._open:
            self._run(self._open, np.flatnonzero(running), *self._opening, self.queues)
        return results

    def _run(self, loop: Callable[..., None], *arguments: Any) -> None:
        try:
            loop(self._addresses, *arguments)
        except Exception as error:
            (n,) = self._controls.current
            raise self._replica.failure(self._states.board[n, 0], self._states.results[n], error) from error


def _contexts(group: Group, network: Network) -> list[Context]:
    return [Context(network, each.spec, each.index - each.spec.first) for each in group.stations]


def _addresses(repeated: NDArray[Any]) -> Ints:
    """Where each network's part starts."""
    return repeated.ctypes.data + np.arange(len(repeated)) * repeated[0].nbytes


def _each_array(function: Callable[[Any], Any], arrays: Any) -> Any:
    """Apply a function to each array of a named tuple, and of those inside it."""
    if isinstance(arrays, np.ndarray):
        return function(arrays)
    return arrays._make(_each_array(function, each) for each in arrays)
