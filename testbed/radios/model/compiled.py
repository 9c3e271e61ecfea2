"""The model radio at full speed: compiled replicas, on all cores, hand out blocks of slots."""

import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from analysis.hooks import overrides
from nodes.errors import RunError
from nodes.mac.agent import Agent
from nodes.runtime.host import AgentMetrics, collect_artifacts, collect_metrics
from nodes.runtime.station import HostedStation
from nodes.threads import thread_count
from testbed.radios.model.ahead import work_ahead
from testbed.radios.model.columns import compact_copy
from testbed.radios.model.comparison import FIRST_SLOTS
from testbed.radios.model.records import unpack
from testbed.radios.model.refusal import NotCompilable
from testbed.radios.model.replica import Group, Replica, compare_first_slots
from testbed.radios.model.stalls import naming_stalls
from testbed.radios.model.state import Records
from testbed.results.block import Block
from testbed.scenario.model import Scenario

_MAX_BLOCK_SLOTS = 1 << 16
_MAX_BLOCK_NODE_SLOTS = 1 << 23
_BLOCK_SECONDS = 0.2  #: slow agents get shorter blocks, so that progress shows and Ctrl-C is heard
_MAX_TURNS = 64  #: replicas that take turns, and so the most cores that are then of use
_MAX_TURN_NODES = 100_000  #: in those replicas together, since they are all in memory
_BLOCKS_AHEAD_A_THREAD = 2
_BLOCKS_AHEAD_OF_RECORD = 24  #: each has about 5 MB at most


class _Piece(NamedTuple):
    """A block, and its replica as it was then. A thread may have taken the replica further since."""

    block: Block
    #: The groups whose agents have files or metrics, each with a copy of its agents' records.
    agents: list[tuple[Group, Records]]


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
        if self._replicas[0].has_users_code:
            with naming_stalls(scenario):
                self._replicas[0].compare_from(compare_first_slots(scenario))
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
        left = [number for number, stop in enumerate(stops) if self._done[number] < stop]
        threads, turns = thread_count(), min(max(_MAX_TURN_NODES // len(scenario.names), 1), _MAX_TURNS)
        ahead = threads * _BLOCKS_AHEAD_A_THREAD
        if scenario.record == "slots":
            turns, ahead = 1, ahead + _BLOCKS_AHEAD_OF_RECORD
        replicas = (self._start(number, stops[number]) for number in left)
        pieces = work_ahead(replicas, turns, threads, ahead if threads > 1 else 0)
        with naming_stalls(scenario), closing(pieces):
            for block, agents in pieces:
                number = int(block.replica[0])
                self._latest[number] = agents
                self._done[number] += len(block)
                yield block
                if self._done[number] == scenario.slots:
                    self._finish(number)

    def _start(self, number: int, stop: int) -> Iterator[_Piece]:
        try:
            if number not in self._replicas:
                self._replicas[number] = Replica(self._scenario, number)
        except NotCompilable as error:
            return _raising(RunError(f"replica {number} cannot be compiled as replica 0 was: {error}"))
        except Exception as error:
            return _raising(error)
        return _pieces(self._replicas[number], stop, len(self._scenario.names))

    def _finish(self, number: int) -> None:
        stations = _unpacked(self._latest[number])
        self._finished_files |= collect_artifacts(stations, number)
        self._finished_metrics |= collect_metrics(stations, number)
        del self._latest[number], self._replicas[number]


def _pieces(replica: Replica, stop: int, nodes: int) -> Iterator[_Piece]:
    reporting = [group for group in replica.groups if _reports(type(group.stations[0].agent))]
    size, longest = max(2**20 // nodes, 1), min(max(_MAX_BLOCK_NODE_SLOTS // nodes, 1), _MAX_BLOCK_SLOTS)
    if replica.has_users_code:  # which may be far slower than ours
        size = min(size, FIRST_SLOTS)
    while replica.slot < stop:
        started = time.thread_time()
        block, failure = replica.run(min(size, longest, stop - replica.slot))
        size = max(int(len(block) * _BLOCK_SECONDS / max(time.thread_time() - started, 1e-6)), 16)
        if len(block):
            yield _Piece(block, [(group, compact_copy(group.agents.records)) for group in reporting])
        if failure:
            raise failure


def _raising(error: Exception) -> Iterator[_Piece]:
    """The error comes in its replica's turn, however early that was set up."""
    yield from ()
    raise error


def _reports(cls: type[Agent]) -> bool:
    return cls.artifacts is not Agent.artifacts or overrides(cls, "metrics")


def _unpacked(agents: list[tuple[Group, Records]]) -> list[HostedStation]:
    """The groups' stations, with the fields of their agents brought up to date."""
    for group, records in agents:
        for values, station in zip(records.tolist(), group.stations, strict=True):
            unpack(records.dtype.names or (), values, station.agent)
    return [station for group, _ in agents for station in group.stations]
