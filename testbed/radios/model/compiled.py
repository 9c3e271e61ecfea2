"""The model radio at full speed: compiled replicas, on all cores, hand out blocks of slots."""

import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nodes.errors import RunError
from nodes.mac.agent import Agent
from nodes.runtime.host import AgentMetrics, collect_artifacts, collect_metrics
from nodes.runtime.station import HostedStation
from nodes.threads import thread_count
from testbed.radios.model.ahead import WorkAhead
from testbed.radios.model.columns import compact_copy
from testbed.radios.model.records import unpack
from testbed.radios.model.refusal import NotCompilable
from testbed.radios.model.replica import Group, Replica, compare_first_slots
from testbed.radios.model.state import Records
from testbed.results.block import Block
from testbed.scenario.model import Scenario

_MAX_BLOCK_SLOTS = 1 << 16
_MAX_BLOCK_NODE_SLOTS = 1 << 23
_BLOCK_SECONDS = 0.2  #: slow agents get shorter blocks, so that progress shows and Ctrl-C is heard
_MAX_TURNS = 64  #: replicas that take turns, and so the most cores that are then of use
_MAX_TURN_NODES = 100_000  #: in those replicas together, since they are all in memory
_BYTES_AHEAD_A_THREAD = 8 << 20
_BYTES_AHEAD_OF_RECORD = 128 << 20


class _Piece(NamedTuple):
    """A block, and its replica as it was then. A thread may have taken the replica further since."""

    block: Block
    #: The groups whose agents have files or metrics, each with a copy of its agents' records.
    agents: list[tuple[Group, Records]]

    def size(self) -> int:
        arrays = [
            *vars(self.block).values(),
            *self.block.broadcasts.values(),
            *(self.block.arq or ()),
            *(a for _, a in self.agents),
        ]
        return sum(array.nbytes for array in arrays if isinstance(array, np.ndarray))


class CompiledModel:
    """Raises NotCompilable before slot 0 if it cannot run the scenario.

    The blocks and their order do not depend on the number of threads. A per-slot record holds one replica
    after another, so threads can work ahead only as far as memory allows. Without one, replicas take turns.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.details: dict[str, Any] = {"compiled": True}
        self._finished_files: dict[str, bytes] = {}
        self._finished_metrics: AgentMetrics = {}
        self._latest: dict[int, list[tuple[Group, Records]]] = {}  #: by replica that has begun and not ended
        self._done = [0] * scenario.replicas  #: the slots that have been handed out
        self._replicas = {0: Replica(scenario, 0)}
        self._replicas[0].compare_from(
            compare_first_slots(scenario) if self._replicas[0].has_users_code else 0
        )
        self._replicas[0].run(0)  # compiles the loop here, where Ctrl-C can stop it
        # Once glibc has freed an allocation this large, it keeps the memory of one block for the next.
        # Otherwise the system takes it back each time, and every block pays for page faults.
        np.empty(16 << 20, np.uint8)

    @property
    def artifacts(self) -> dict[str, bytes]:
        """The agents' files, as of the last block."""
        files = dict(self._finished_files)
        for number, agents in self._latest.items():
            files |= collect_artifacts(_unpacked(agents), number)
        return files

    def metrics(self) -> AgentMetrics:
        return dict(sorted(self._finished_metrics.items()))

    def blocks(self, until: Sequence[int] | None = None) -> Generator[Block, None, None]:
        scenario = self._scenario
        stops = [scenario.slots] * scenario.replicas if until is None else until
        starts = [partial(self._start, r, stop) for r, stop in enumerate(stops) if self._done[r] < stop]
        threads = min(thread_count(), len(starts))
        turns, room = 1, threads * _BYTES_AHEAD_A_THREAD
        if scenario.record == "slots":
            room += _BYTES_AHEAD_OF_RECORD
        else:
            turns = min(max(_MAX_TURN_NODES // len(scenario.names), 1), _MAX_TURNS)
        with closing(WorkAhead(turns, threads, room, _Piece.size).items(starts)) as pieces:
            for block, agents in pieces:
                number = int(block.replica[0])
                self._latest[number] = agents
                self._done[number] += len(block)
                yield block
                if self._done[number] == scenario.slots:
                    self._finish(number)

    def _start(self, number: int, stop: int) -> Iterator[_Piece]:
        if number not in self._replicas:
            try:
                self._replicas[number] = Replica(self._scenario, number)
            except NotCompilable as error:
                raise RunError(f"replica {number} does not compile as replica 0 did: {error}") from error
        return _pieces(self._replicas[number], stop, len(self._scenario.names))

    def _finish(self, number: int) -> None:
        stations = _unpacked(self._latest[number])
        self._finished_files |= collect_artifacts(stations, number)
        self._finished_metrics |= collect_metrics(stations, number)
        del self._latest[number], self._replicas[number]


def _pieces(replica: Replica, stop: int, nodes: int) -> Iterator[_Piece]:
    reporting = [group for group in replica.groups if _reports(type(group.stations[0].agent))]
    size, longest = max(2**20 // nodes, 1), min(max(_MAX_BLOCK_NODE_SLOTS // nodes, 1), _MAX_BLOCK_SLOTS)
    while replica.slot < stop:
        started = time.thread_time()
        block, failure = replica.run(min(size, longest, stop - replica.slot))
        size = max(int(len(block) * _BLOCK_SECONDS / max(time.thread_time() - started, 1e-6)), 16)
        if len(block):
            yield _Piece(block, [(group, compact_copy(group.agents.records)) for group in reporting])
        if failure:
            raise failure


def _reports(cls: type[Agent]) -> bool:
    return cls.artifacts is not Agent.artifacts or cls.metrics is not Agent.metrics


def _unpacked(agents: list[tuple[Group, Records]]) -> list[HostedStation]:
    """The groups' stations, with the fields of their agents brought up to date."""
    for group, records in agents:
        for values, station in zip(records.tolist(), group.stations, strict=True):
            unpack(records.dtype.names or (), values, station.agent)
    return [station for group, _ in agents for station in group.stations]
