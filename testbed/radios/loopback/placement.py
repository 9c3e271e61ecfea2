"""Where the loopback radio's stations and access point run: in this process, or in their own."""

from collections import defaultdict, deque
from typing import Any, Protocol

from nodes.radios.loopback import LoopbackAccessPoint, LoopbackStations
from nodes.runtime.host import StationHost
from nodes.runtime.policy import Policy
from nodes.threads import core_count
from nodes.wire.bundle import bundle
from nodes.wire.messages import Acted, Heard, Listen, Message, Step
from testbed.engine.coordinator.assignments import Assignments
from testbed.engine.coordinator.hub import Hub, Lost
from testbed.engine.coordinator.server import Peer
from testbed.scenario.model import Scenario


def _default_processes() -> int:
    """Each station process costs a round trip a slot, so a second one pays only on a core of its own.

    The coordinator and the access point take a core each.
    """
    return 2 if core_count() >= 4 else 1


class Nodes(Protocol):
    """Takes requests in batches, and gives the answers one slot at a time, in the same order."""

    @property
    def hosts(self) -> StationHost | Hub: ...

    @property
    def station_processes(self) -> int: ...

    def ask_stations(self, steps: list[Step]) -> None: ...

    def next_reports(self) -> tuple[list[Acted], list[int]]:
        """What the stations did in the oldest slot, and the nodes whose process was missing."""

    def ask_access_point(self, slots: list[Listen]) -> None: ...

    def next_heard(self) -> Heard | None:
        """None if the access point was lost."""

    def close(self) -> None: ...


class InThisProcess:
    """The services that node processes run, called directly. None of them can be lost."""

    station_processes = 0

    def __init__(self, scenario: Scenario, settings: dict[str, Any], noise_only: Listen) -> None:
        assignments, everyone = Assignments(scenario), list(range(len(scenario.names)))
        self.hosts = StationHost(scenario.network, everyone, scenario.replicas)
        self._stations = LoopbackStations(assignments.setup(everyone, settings), Policy(), self.hosts)
        self._access_point = LoopbackAccessPoint(assignments.setup([], settings), Policy(), self.hosts)
        self._access_point.handle(noise_only)
        self._steps: deque[Step] = deque()
        self._slots: deque[Listen] = deque()

    def ask_stations(self, steps: list[Step]) -> None:
        self._steps += steps

    def next_reports(self) -> tuple[list[Acted], list[int]]:
        return [self._stations.act(self._steps.popleft())], []

    def ask_access_point(self, slots: list[Listen]) -> None:
        self._slots += slots

    def next_heard(self) -> Heard | None:
        return self._access_point.hear(self._slots.popleft())

    def close(self) -> None:
        pass


class OverZeroMQ:
    """A batch is one frame to each process, and so are its answers."""

    def __init__(self, scenario: Scenario, settings: dict[str, Any], noise_only: Listen) -> None:
        self._noise_only, self._timeout_s = noise_only, scenario.coordinator.step_timeout
        self._calibrated_ap: Peer | None = None  #: the access point that has measured its noise floor
        #: For each slot that awaits an answer, who was asked. For stations, also the nodes that were missing.
        self._asked_stations: deque[tuple[list[Peer], list[int]]] = deque()
        self._asked_access_point: deque[Peer] = deque()
        #: Answers that have come and are not yet taken. A `Lost` event is never removed.
        self._answers: defaultdict[Peer, deque[Message | Lost]] = defaultdict(deque)
        processes = scenario.coordinator.processes or _default_processes()
        self.hosts = Hub(scenario, lambda *_: settings, processes)

    @property
    def station_processes(self) -> int:
        return len(self.hosts.stations)

    def ask_stations(self, steps: list[Step]) -> None:
        hub = self.hosts
        for peer in hub.stations:
            hub.send(peer, bundle(steps))
        self._asked_stations += [(hub.stations, hub.missing)] * len(steps)

    def next_reports(self) -> tuple[list[Acted], list[int]]:
        peers, missing = self._asked_stations.popleft()
        reports = []
        for peer, answer in zip(peers, self._next_answers(peers), strict=True):
            if isinstance(answer, Acted):
                reports.append(answer)
            else:
                missing = sorted(missing + peer.nodes)
        return reports, missing

    def ask_access_point(self, slots: list[Listen]) -> None:
        hub = self.hosts
        peer = hub.ap or hub.wait_for_ap()
        if peer is not self._calibrated_ap:
            hub.send(peer, self._noise_only)
            self._calibrated_ap = peer
        hub.send(peer, bundle(slots))
        self._asked_access_point += [peer] * len(slots)

    def next_heard(self) -> Heard | None:
        (answer,) = self._next_answers([self._asked_access_point.popleft()])
        return answer if isinstance(answer, Heard) else None

    def _next_answers(self, peers: list[Peer]) -> list[Message | Lost]:
        """One from each peer, or its `Lost` event. Other peers' answers are kept for later."""
        hub, answers = self.hosts, self._answers
        deadline = hub.clock_s + self._timeout_s
        for peer in peers:
            while not answers[peer]:
                if event := hub.receive(1.0):
                    sender, message = event
                    if isinstance(message, (Heard if sender.role == "ap" else Acted, Lost)):
                        answers[sender].append(message)
                if hub.clock_s > deadline and not answers[peer]:
                    hub.lose(peer, f"gave no answer in {self._timeout_s:g} s (coordinator.step_timeout)")
        queues = [answers[peer] for peer in peers]
        return [queue[0] if isinstance(queue[0], Lost) else queue.popleft() for queue in queues]

    def close(self) -> None:
        self.hosts.close()
