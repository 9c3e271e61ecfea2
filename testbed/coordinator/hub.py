"""Who plays which part in a run: the handshake, losses and rejoining."""

import logging
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from nodes.errors import InputError, RunError
from nodes.mac.registry import BUILT_IN
from nodes.runtime.node import Node
from nodes.runtime.policy import Policy
from nodes.wire.messages import Artifact, Collect, Collected, Failure, Hello, Message, Ready, Setup
from testbed.coordinator.launcher import LocalProcess, stop_processes
from testbed.coordinator.server import Peer, Server
from testbed.interrupts import uninterrupted
from testbed.scenario.model import Scenario
from testbed.scenario.schema import AP_NAME

log = logging.getLogger("testbed.coordinator")

_CHECK_INTERVAL_S = 0.1
_RESTART_INTERVAL_S = 1.0


@dataclass(frozen=True)
class Lost:
    """News that a peer is gone. Only a run with `on_fault: continue` gets it; any other stops."""

    reason: str


Event = tuple[Peer, Message | Lost]
#: The `radio` block for a node process, given its role and its nodes.
RadioSettings = Callable[[str, list[int]], dict[str, Any]]


class Hub:
    """Starts the local nodes, and returns when every part is taken and ready."""

    def __init__(
        self, scenario: Scenario, radio_settings: RadioSettings, processes: int | None = None
    ) -> None:
        """`processes` is how many host the local stations; by default each station has its own."""
        self.stations: list[Peer] = []  #: those that are ready
        self.ap: Peer | None = None
        self.missing: list[int] = list(range(len(scenario.names)))  #: nodes that no ready peer hosts
        self._scenario, self._settings = scenario, scenario.coordinator
        self._radio_settings = radio_settings
        self._admitted: dict[Peer, float] = {}
        self._events: deque[Event] = deque()
        self._processes: list[LocalProcess] = []
        self._running = False
        self._next_check = 0.0
        self._server = Server(self._settings.listen, self._settings.keys)
        try:
            self._launch(processes)
            if self._settings.external:
                log.info("waiting at %s for %s", self._settings.listen, ", ".join(self._settings.external))
            self._wait_until(lambda: self.ap is not None and not self.missing, "did not join")
        except BaseException as error:
            self.close(str(error) or "the run was interrupted")
            raise
        self._events.clear()
        self._running = True

    def send(self, peer: Peer, message: Message) -> None:
        if peer in self._admitted:
            self._server.send(peer, message)

    def receive(self, wait_s: float) -> Event | None:
        """A ready peer's next message, a `Lost`, or the `Ready` of a peer that joined during the run.

        None after at most `wait_s`, possibly sooner. Raises when a node fails or a loss stops the run.
        """
        if not self._events:
            self._work(wait_s)
        return self._events.popleft() if self._events else None

    def lose(self, peer: Peer, reason: str) -> None:
        """Give a peer up, and apply the scenario's policy."""
        if self._admitted.pop(peer, None) is None:
            return
        self._server.dismiss(peer, reason, retry=True)
        was_ready = peer is self.ap or peer in self.stations
        self.ap = None if peer is self.ap else self.ap
        self._set_stations([station for station in self.stations if station is not peer])
        self._apply_policy(f"{peer.label} {reason}")
        if was_ready:
            self._events.append((peer, Lost(reason)))
        for process in self._processes:
            if process.nodes == peer.nodes:
                stop_processes([process])  # `_check` starts another

    def wait_for_ap(self) -> Peer:
        self._wait_until(lambda: self.ap is not None, "did not come back")
        assert self.ap is not None
        return self.ap

    def gather(self, peers: list[Peer], kind: type[Message]) -> dict[Peer, Any]:
        """One message of a kind from each peer that is not lost first. Other messages are dropped."""
        answers: dict[Peer, Any] = {}
        waiting = {peer for peer in peers if peer in self._admitted}
        deadline = time.monotonic() + self._settings.step_timeout
        while waiting:
            if event := self.receive(1.0):
                peer, message = event
                if peer in waiting and isinstance(message, kind | Lost):
                    waiting.remove(peer)
                    if not isinstance(message, Lost):
                        answers[peer] = message
            elif time.monotonic() > deadline:
                for peer in waiting:
                    self.lose(
                        peer,
                        f"gave no answer in {self._settings.step_timeout:g} s (coordinator.step_timeout)",
                    )
        return answers

    def artifacts(self) -> dict[str, bytes]:
        files: dict[str, bytes] = {}
        for peer in list(self.stations):
            self.send(peer, Collect())
            while isinstance(answer := self.gather([peer], Message).get(peer), Message):
                if isinstance(answer, Collected):
                    break
                if isinstance(answer, Artifact):
                    files[answer.name] = answer.content
        return files

    def close(self, reason: str = "") -> None:
        with uninterrupted():
            for peer in self._admitted:
                self._server.dismiss(peer, reason)
            self._admitted.clear()
            stop_processes(self._processes)
            self._processes.clear()
            self._server.close()

    def _launch(self, processes: int | None) -> None:
        scenario = self._scenario
        external = {index for name in self._settings.external for index in scenario.indices(name)}
        local = [index for index in range(len(scenario.names)) if index not in external]
        count = min(processes or len(local), len(local))
        policy = Policy(tuple({spec.mac for spec in scenario.groups} - set(BUILT_IN)), launched=True)
        address, keys = self._server.address, self._server.local_keys
        with uninterrupted():
            if AP_NAME not in self._settings.external:
                self._processes.append(LocalProcess(Node(address, "ap", [], policy, keys), []))
            for nodes in (local[offset::count] for offset in range(count)):
                names = [scenario.names[index] for index in nodes]
                self._processes.append(LocalProcess(Node(address, "stations", names, policy, keys), nodes))

    def _wait_until(self, done: Callable[[], bool], failure: str) -> None:
        deadline = time.monotonic() + self._settings.join_timeout
        while not done():
            self._work(1.0)
            if time.monotonic() > deadline:
                absent = self._label([] if self.ap is None else self.missing)
                raise RunError(
                    f"{absent} {failure} within {self._settings.join_timeout:g} s (coordinator.join_timeout)"
                )

    def _work(self, wait_s: float) -> None:
        received = self._server.receive(wait_s)
        if received:
            self._dispatch(*received)
        if time.monotonic() >= self._next_check:
            # A node that fails says why and then exits. Hear it out before noticing the exit.
            endings = {process: process.ending() for process in self._processes}
            while any(endings.values()) and (received := self._server.receive(0)):
                self._dispatch(*received)
            self._check(endings)
            self._next_check = time.monotonic() + _CHECK_INTERVAL_S

    def _dispatch(self, peer: Peer, message: Message) -> None:
        if peer not in self._admitted:
            if isinstance(message, Hello):
                self._admit(peer, message)
        elif isinstance(message, Failure):
            if not self._running or self._settings.on_fault == "stop":
                named = message.reason.startswith(("the agent of ", "node "))
                reason = message.reason if named else f"{peer.label}: {message.reason}"
                raise InputError(reason) if message.bad_input and not self._running else RunError(reason)
            self.lose(peer, f"failed: {message.reason}")
        elif peer is self.ap or peer in self.stations:
            self._events.append((peer, message))
        elif isinstance(message, Ready):
            peer.details = message.details
            if peer.role == "ap":
                self.ap = peer
            else:
                self._set_stations([*self.stations, peer])
            self._events.append((peer, message))
            if self._running:
                log.warning("%s joined again", peer.label)

    def _admit(self, peer: Peer, hello: Hello) -> None:
        scenario = self._scenario
        names = hello.names if hello.role == "stations" else []
        unknown = [name for name in names if not scenario.indices(name)]
        if unknown or (hello.role == "stations" and not names):
            return self._server.dismiss(peer, f"the scenario has no node named {''.join(unknown[:1])!r}")
        nodes = {index for name in names for index in scenario.indices(name)}
        peer.role, peer.nodes = hello.role, sorted(nodes)
        peer.label = self._label(peer.nodes)
        for other in self._admitted:
            if other.role == peer.role and (peer.role == "ap" or nodes.intersection(other.nodes)):
                return self._server.dismiss(peer, f"another process is {other.label}", retry=True)
        self._admitted[peer] = time.monotonic()
        setup = Setup(
            role=hello.role,
            nodes=peer.nodes,
            network=scenario.network,
            replicas=scenario.replicas,
            levels=scenario.levels,
            virtual=scenario.needs_virtual_packet,
            radio=self._radio_settings(peer.role, peer.nodes),
            modem=scenario.receiving_modem.model_dump(mode="json"),
            timeout_s=self._settings.timeout,
        )
        self._server.send(peer, setup)

    def _check(self, endings: dict[LocalProcess, str | None]) -> None:
        now = time.monotonic()
        for peer, since in list(self._admitted.items()):
            if peer.silence_s > self._settings.timeout:
                self.lose(peer, f"has been silent for {self._settings.timeout:g} s")
            elif (
                now - since > self._settings.join_timeout
                and peer is not self.ap
                and peer not in self.stations
            ):
                self.lose(
                    peer, f"was not ready within {self._settings.join_timeout:g} s (coordinator.join_timeout)"
                )
        for position, process in enumerate(self._processes):
            if ending := endings.get(process):
                for peer in [peer for peer in self._admitted if peer.nodes == process.nodes]:
                    self.lose(peer, ending)
                if not self._running:
                    self._apply_policy(f"{self._label(process.nodes)} {ending}")
                if now - process.started > _RESTART_INTERVAL_S:
                    with uninterrupted():
                        stop_processes([process])
                        self._processes[position] = LocalProcess(process.node, process.nodes)

    def _apply_policy(self, loss: str) -> None:
        if self._settings.on_fault == "stop":
            raise RunError(loss)
        log.warning("%s; the run goes on", loss)

    def _set_stations(self, stations: list[Peer]) -> None:
        self.stations = stations
        hosted = {node for peer in stations for node in peer.nodes}
        self.missing = [node for node in range(len(self._scenario.names)) if node not in hosted]

    def _label(self, nodes: list[int]) -> str:
        if not nodes:
            return "the access point"
        names = [self._scenario.names[node] for node in nodes[:3]]
        more = f" and {len(nodes) - 3} more" if len(nodes) > 3 else ""
        return f"station {names[0]}" if len(nodes) == 1 else f"the host of {', '.join(names)}{more}"
