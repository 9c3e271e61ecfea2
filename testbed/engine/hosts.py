"""The control channel to the stations: for replays, the last feedback and the agents' files."""

import contextlib
import logging
import time
import warnings
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING

from nodes.errors import RunError
from nodes.runtime.host import AgentMetrics, StationHost
from nodes.slot.broadcast import Broadcast
from nodes.wire.codec import one_line
from nodes.wire.hosting import AskMetrics, Conclude, OwnMetrics, PlayAgain, Played, Replayed
from testbed.engine.history import SlotLog
from testbed.scenario.model import Scenario

if TYPE_CHECKING:
    from testbed.engine.coordinator.hub import Hub
    from testbed.engine.coordinator.server import Peer

log = logging.getLogger("testbed.coordinator")

#: A station attends to its radio between batches, so each should take about this long.
_BATCH_SECONDS = 0.05
_BATCH_NODE_SLOTS = 200_000


class ControlChannel:
    """To the stations of this process. They are never lost, so there is nothing to remember."""

    remembers = False  #: whether it has any use for `remember`

    def __init__(self, host: StationHost) -> None:
        self._host = host

    @property
    def behind(self) -> bool:
        """Whether a station has rejoined, and waits for `catch_up`."""
        return False

    def remember(self, played: Played) -> None:
        """Note a slot that counted."""

    def catch_up(self) -> None:
        """Replay the noted slots to the stations that wait, and let them in. No slot may be in flight."""

    def replay(self, slots: Iterable[Played]) -> str | None:
        """Play slots to all stations, with nothing on the air. Returns where they deviate from the record."""
        return self._host.replay(slots)

    def conclude(self, slot: int, broadcasts: list[Broadcast]) -> None:
        """Deliver each replica's last feedback, which is about `slot`."""
        self._host.conclude(slot, broadcasts)

    def artifacts(self, wait_s: float | None = None) -> dict[str, bytes]:
        """The agents' files as they are now; with `wait_s`, those that come in that time."""
        return self._host.artifacts()

    def metrics(self) -> AgentMetrics:
        return self._host.metrics()

    def close(self) -> None:
        pass


def control_channel(hosts: "StationHost | Hub", scenario: Scenario) -> ControlChannel:
    return ControlChannel(hosts) if isinstance(hosts, StationHost) else _OverZeroMQ(hosts, scenario)


class _OverZeroMQ(ControlChannel):
    def __init__(self, hub: "Hub", scenario: Scenario) -> None:
        self._hub, self._replicas = hub, range(scenario.replicas)
        self._history = SlotLog() if scenario.coordinator.on_fault == "continue" else None
        self.remembers = self._history is not None
        self._largest_batch = max(_BATCH_NODE_SLOTS // len(scenario.names), 1)

    @property
    def behind(self) -> bool:
        return bool(self._hub.newcomers)

    def remember(self, played: Played) -> None:
        if self._history:
            self._history.append(played)

    def catch_up(self) -> None:
        for peer in list(self._hub.newcomers):
            assert self._history is not None
            with contextlib.closing(self._history.read()) as slots:
                if problem := self._replay_to([peer], slots):
                    log.warning("%s cannot catch up, and starts afresh: %s", peer.label, problem)
            self._hub.welcome(peer)

    def replay(self, slots: Iterable[Played]) -> str | None:
        if self._hub.missing:
            raise RunError("a station was lost before the replay")
        return self._replay_to(self._hub.stations, iter(slots))

    def _replay_to(self, peers: list["Peer"], slots: Iterator[Played]) -> str | None:
        """A peer that is lost on the way is left out. It catches up when it is back."""
        size = 1
        while batch := list(islice(slots, size)):
            started = time.monotonic()
            for *_, answer in self._hub.ask(peers, PlayAgain(batch)).values():
                if isinstance(answer, Replayed) and answer.problem:
                    return one_line(answer.problem)
            quick = time.monotonic() - started < _BATCH_SECONDS
            size = min(2 * size, self._largest_batch) if quick else max(size // 2, 1)
        return None

    def conclude(self, slot: int, broadcasts: list[Broadcast]) -> None:
        for peer in self._hub.stations:
            self._hub.send(peer, Conclude(slot, broadcasts))

    def artifacts(self, wait_s: float | None = None) -> dict[str, bytes]:
        return self._hub.artifacts(wait_s)

    def metrics(self) -> AgentMetrics:
        found: AgentMetrics = {}
        for peer, (*_, answer) in self._hub.ask(self._hub.stations, AskMetrics()).items():
            own = set(peer.nodes)
            for replica, node, numbers in answer.rows if isinstance(answer, OwnMetrics) else ():
                if node in own and replica in self._replicas:
                    found[replica, node] = numbers
            for text in answer.warnings if isinstance(answer, OwnMetrics) else ():
                warnings.warn(one_line(text), stacklevel=1)
        return found

    def close(self) -> None:
        if self._history:
            self._history.close()
