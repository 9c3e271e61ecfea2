"""One replica as the arrays of the compiled loop."""

import dataclasses
import itertools
import re
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from analysis.link import Link, LinkRule
from nodes.errors import RunError
from nodes.mac.agent import Agent, padded
from nodes.runtime.host import AgentError, agent_failure, create_stations
from nodes.runtime.station import HostedStation, describe_bad_action
from nodes.traffic.queue import has_room
from testbed.radios.model.ahead import in_background
from testbed.radios.model.air import create_link_rule, energy_detector
from testbed.radios.model.comparison import FIRST_SLOTS, Comparison, Difference
from testbed.radios.model.compiler import is_ours
from testbed.radios.model.kernel import Kernel, agent_kernel, link_kernel, source_kernel
from testbed.radios.model.loop import TRACE_KINDS, slot_loop
from testbed.radios.model.pipeline import refusing
from testbed.radios.model.refusal import NotCompilable
from testbed.radios.model.state import ACT, ARRIVE, JUDGE, OBSERVE, SEND, Ints, new_state, with_larger_pool
from testbed.radios.model.views import table_of
from testbed.results.block import Block
from testbed.results.columns import Columns, empty_columns, to_block
from testbed.scenario.model import Scenario


class Group(NamedTuple):
    """Stations of one entry of the scenario, whose agents are of one class. The loop has only addresses."""

    stations: list[HostedStation]
    agents: Kernel
    sources: Kernel | None  #: None if they are saturated


class Replica:
    """Raises NotCompilable if it cannot be compiled. `stand_ins` replace agents, by the index of the node."""

    def __init__(self, scenario: Scenario, number: int, stand_ins: Mapping[int, Agent] | None = None) -> None:
        self._scenario, self.number = scenario, number
        self._network = network = scenario.network
        self._columns = not stand_ins  # a `Batch` repeats the records, which takes them side by side
        self._stations = create_stations(network, range(len(scenario.names)), number)
        for node, agent in (stand_ins or {}).items():
            station = self._stations[node]
            station.agent, station.spec = agent, dataclasses.replace(station.spec, trace=())
        self._padded_link = _with_padded_tables(scenario.link)
        link = self.create_link(scenario.seed)
        with refusing("the link"):
            self.link = link_kernel(link, energy_detector(scenario.link))
        alike = itertools.groupby(self._stations, lambda station: (station.spec.name, type(station.agent)))
        self.groups = [self._compile_group(list(stations)) for _, stations in alike]
        self.kernels = self._kernels()  #: by group and phase
        self._loop = slot_loop(network.tracks_packets)
        self._comparisons: list[Comparison] = []
        traced = self._find_traced()
        self.state = new_state(
            network, [each.state for each in self._stations], len(self.groups), len(traced)
        )
        self.state.traced[:], self._table = traced, table_of(self.state)
        for g, (stations, _, _) in enumerate(self.groups):
            spec = stations[0].spec
            leave = scenario.slots if spec.leave is None else spec.leave
            self.state.groups[g] = stations[0].index, len(stations), spec.join, leave, 0, 0
        for place, kernel in self.kernels.items():
            self.state.calls["kernel"][place] = kernel.address
            self.state.calls["records"][place] = kernel.records.ctypes.data

    def create_link(self, seed: int) -> LinkRule:
        """The link that the scenario would have with this seed."""
        link, scenario = self._padded_link, self._scenario
        if seed != scenario.seed and scenario.link_follows_seed:
            link = _with_padded_tables(scenario.with_values({"seed": seed}).link)
        return create_link_rule(link, seed, self.number)

    def _compile_group(self, stations: list[HostedStation]) -> Group:
        spec, sources = stations[0].spec, None
        with refusing(f"the agent of {spec.name}"):
            instances, lossy = [each.agent for each in stations], self._network.feedback_loss > 0
            agents = agent_kernel(instances, spec.trace, lossy, self._columns)
        if not stations[0].state.saturated:
            with refusing(f"the traffic of {spec.name}"):
                sources = source_kernel([each.source for each in stations])
        return Group(stations, agents, sources)

    def _kernels(self) -> dict[tuple[int, int], Kernel]:
        kernels = {(0, JUDGE): self.link}
        for g, (stations, agents, sources) in enumerate(self.groups):
            kernels[g, ACT] = agents
            if type(stations[0].agent).observe is not Agent.observe:
                kernels[g, OBSERVE] = agents
            if sources:
                kernels[g, ARRIVE] = sources
        return kernels

    def _find_traced(self) -> Ints:
        fields = [
            agents.records[name][member : member + 1]
            for stations, agents, _ in self.groups
            for member, station in enumerate(stations)
            for name in station.spec.trace
        ]
        traced = [(field.ctypes.data, TRACE_KINDS.index(field.dtype.kind)) for field in fields]
        return np.array(traced, np.int64).reshape(-1, 2)

    @property
    def slot(self) -> int:
        """The next to run."""
        return int(self.state.board[0]["slot"])

    @property
    def has_users_code(self) -> bool:
        return not all(is_ours(type(kernel.instances[0])) for kernel in self.kernels.values())

    def compare_from(self, slot: int) -> None:
        """Compare users' classes with their plain forms, in some of the slots from this one on."""
        self._comparisons = [
            Comparison(self.state, kernel, g, phase, slot)
            for (g, phase), kernel in self.kernels.items()
            if not is_ours(type(kernel.instances[0]))
        ]

    def run(self, slots: int) -> tuple[Block, RunError | None]:
        """The next slots, or as many as a block has room for; and the failure that ended them, if one did."""
        first, out, failure = self.slot, self.room(slots), None
        if not has_room(pool := self.state.store.pool.view(np.recarray), len(self._stations)):
            self.state = with_larger_pool(self.state, len(pool) + 1024)
            self._table = table_of(self.state)
        table = table_of(out)
        try:
            self._loop(self._table.ctypes.data, table.ctypes.data, slots)
        except Exception as error:
            raised = next((each.raised for each in self._comparisons if each.raised), error)
            failure = self.failure(self.state.board[0], self.state.results, raised)
        return to_block(
            out, np.full(self.slot - first, self.number, np.int32), np.arange(first, self.slot)
        ), failure

    def room(self, slots: int) -> Columns:
        """What the loop writes so many slots to."""
        return empty_columns(self._network, slots, 4 * max(slots, 1024) + 4 * len(self._stations))

    def when(self, slot: int, phase: int) -> str:
        """For messages. An agent observes an earlier slot than the one that the loop has reached."""
        delay = self._network.feedback_delay
        return f"after slot {slot - 1 - delay}" if phase == OBSERVE else f"in slot {slot}"

    def failure(self, board: Any, actions: Ints, error: BaseException) -> RunError:
        """For an exception from the loop."""
        slot, phase, culprit = (int(board[name]) for name in ("slot", "phase", "culprit"))
        if phase == SEND:
            station = self._stations[culprit]
            problem = describe_bad_action(
                int(actions[culprit]), len(self._scenario.channels), station.state.levels
            )
            return agent_failure(station.name, f"in slot {slot}", ValueError(problem))
        name = self.groups[culprit].stations[0].spec.name
        part = {JUDGE: "the link", ARRIVE: f"the traffic of {name}"}.get(phase, f"the agent of {name}")
        when = self.when(slot, phase)
        if isinstance(error, Difference):
            return Difference(f"{part} differs from plain Python when compiled, {when}: {error}")
        text = f"{part} failed {when}: {type(error).__name__}: {error}"
        if not re.search(r", line \d+", str(error)):
            text += "; --set radio.compiled=false shows the line"
        return AgentError(text) if phase in (ACT, OBSERVE) else RunError(text)


def compare_first_slots(scenario: Scenario, stand_ins: Mapping[int, Agent] | None = None) -> int:
    """Raise NotCompilable if a user's class differs from its plain form at the start of a run.

    Returns the slots that were compared. Any other failure is left for the run itself to report.
    """
    replica, slots, failure = Replica(scenario, 0, stand_ins), min(scenario.slots, FIRST_SLOTS), None
    replica.compare_from(0)
    while replica.slot < slots and not failure:
        _, failure = in_background(partial(replica.run, slots - replica.slot)).result()
    if isinstance(failure, Difference):
        raise NotCompilable(str(failure))
    return replica.slot


def _with_padded_tables(link: Link) -> Link:
    return dataclasses.replace(
        link, success=tuple(padded(link.success)), virtual_success=tuple(padded(link.virtual_success))
    )
