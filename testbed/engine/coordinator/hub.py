"""Membership of a run: admitting node processes, detecting their failure, and letting them rejoin."""

import logging
import math
import sys
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from nodes.errors import InputError, RunError
from nodes.runtime.host import AgentError
from nodes.runtime.node import Node
from nodes.runtime.policy import Policy
from nodes.wire.codec import WireError, one_line
from nodes.wire.hosting import Compiling, OwnMetrics, Replayed, Uncollected
from nodes.wire.messages import Artifact, Collect, Collected, Failure, Hello, Leave, Message, Ready
from testbed.engine.coordinator.assignments import Assignments
from testbed.engine.coordinator.launcher import Launcher
from testbed.engine.coordinator.server import Peer, Server
from testbed.engine.interrupts import uninterrupted
from testbed.scenario.model import Scenario

log = logging.getLogger("testbed.coordinator")

_CHECK_INTERVAL_S = 0.1


@dataclass(frozen=True)
class Lost:
    """The event that a peer has failed or left. Without `on_fault: continue` the run stops instead."""

    reason: str


Event = tuple[Peer, Message | Lost]
_ControlReply = Artifact | Collected | Uncollected | Replayed | OwnMetrics
#: The `radio` block for a node process, given its role and its nodes.
RadioSettings = Callable[[str, list[int]], dict[str, Any]]


class Hub:
    """The constructor starts the local processes, and blocks until the AP and all stations are ready."""

    def __init__(
        self, scenario: Scenario, radio_settings: RadioSettings, processes: int | None = None
    ) -> None:
        """`processes` is how many host the local stations; by default each station has its own."""
        self.stations: list[Peer] = []  #: those that are ready
        self.newcomers: list[Peer] = []  #: stations that rejoined, and wait for their `welcome`
        self.ap: Peer | None = None
        self.missing: list[int] = list(range(len(scenario.names)))  #: nodes that no ready peer hosts
        self._scenario, self._settings = scenario, scenario.coordinator
        self._radio_settings = radio_settings
        self._assignments, self._launcher = Assignments(scenario), Launcher()
        self._admitted: dict[Peer, float] = {}  #: and since when
        self._ready: set[Peer] = set()
        self._events: deque[Event] = deque()
        self._running = False
        self._next_check = 0.0
        self._compiled_at = -math.inf  #: when a node was last compiling
        self._server = Server(self._settings.listen, self._settings.keys)
        try:
            self._launch(processes)
            if self._settings.external:
                log.info("waiting at %s for %s", self._settings.listen, ", ".join(self._settings.external))
            self._wait_until(lambda: self.ap is not None and not self.missing, "did not join")
        except BaseException:
            self.close()
            raise
        self._events.clear()
        self._running = True

    @property
    def clock_s(self) -> float:
        """A coarse clock for time-outs. It stands still while this process is suspended."""
        return self._server.clock_s

    def send(self, peer: Peer, message: Message) -> None:
        if peer in self._admitted:
            self._server.send(peer, message)

    def receive(self, wait_s: float) -> Event | None:
        """A ready peer's next message, a `Lost`, or the `Ready` of a peer that joined during the run.

        None after at most `wait_s`, possibly sooner. Raises when a node fails or a loss stops the run.
        """
        if not self._events:
            self._poll(wait_s)
        return self._events.popleft() if self._events else None

    def lose(self, peer: Peer, reason: str) -> None:
        """Disconnect a peer, and apply the scenario's `on_fault` policy."""
        if self._admitted.pop(peer, None) is None:
            return
        self._server.dismiss(peer, f"it {reason}", retry=True)
        if peer.process:
            peer.process.stop()
        if peer in self.newcomers:
            self.newcomers.remove(peer)
        if peer in self._ready:
            self._set_ready(peer, False)
            self._events.append((peer, Lost(reason)))
        if self._running or peer.process:
            self._apply_policy(f"{peer.label} {reason}")
        else:
            log.warning("%s %s; waiting for it again", peer.label, reason)

    def welcome(self, peer: Peer) -> None:
        """Add a peer that is ready to the run, unless it has been lost since."""
        if peer in self.newcomers:
            self.newcomers.remove(peer)
        if peer in self._admitted:
            self._set_ready(peer, True)
            self._events.append((peer, Ready(peer.details)))
            if self._running or not peer.process:
                log.info("%s joined%s", peer.label, " again" if self._running else "")

    def wait_for_ap(self) -> Peer:
        self._wait_until(lambda: self.ap is not None, "did not come back")
        assert self.ap is not None
        return self.ap

    def ask(
        self, peers: list[Peer], request: Message, wait_s: float | None = None
    ) -> dict[Peer, list[Message]]:
        """Each peer's reply to a request on the control channel. Messages of slots in flight stay queued.

        A peer that is lost before it replies is left out. So is one that takes longer than `wait_s`, though
        it stays in the run.
        """
        for peer in peers:
            self.send(peer, request)
        timeout_s = self._settings.step_timeout if wait_s is None else wait_s
        deadline = self.clock_s + timeout_s
        answers: dict[Peer, list[Message]] = {}
        while waiting := [peer for peer in peers if peer in self._admitted and peer not in answers]:
            if self.clock_s > deadline and wait_s is not None:
                break
            self._poll(1.0)
            for peer in waiting:
                if peer.answers and not isinstance(peer.answers[-1], Artifact):
                    answers[peer] = [peer.answers.popleft()]
                    while isinstance(answers[peer][-1], Artifact):
                        answers[peer].append(peer.answers.popleft())
                elif self.clock_s > deadline and wait_s is None:
                    self.lose(peer, f"gave no answer in {timeout_s:g} s (coordinator.step_timeout)")
        return answers

    def artifacts(self, wait_s: float | None = None) -> dict[str, bytes]:
        """The agents' files. Those of a peer that is lost during the transfer are left out."""
        pieces: dict[str, list[bytes]] = {}
        for answer in self.ask(self.stations, Collect(), wait_s).values():
            for message in answer:
                if isinstance(message, Artifact):
                    pieces.setdefault(message.name, []).append(message.content)
                elif isinstance(message, Uncollected):
                    if self._settings.on_fault == "stop":
                        raise AgentError(one_line(message.reason))
                    self._server.warn_once(one_line(message.reason))
        return {name: b"".join(parts) for name, parts in pieces.items()}

    def close(self, reason: str = "") -> None:
        """Stop all nodes. They are sent `reason`, or else the exception being handled, if any."""
        if not reason and (error := sys.exception()):
            reason = str(error) or "the run was interrupted"
        with uninterrupted():
            # Child processes exit when their standard input closes, so only external ones are awaited.
            for peer in self._admitted:
                if peer.process:
                    self._server.dismiss(peer, reason)
            self._server.dismiss_and_wait([peer for peer in self._admitted if not peer.process], reason)
            self._admitted.clear()
            self._ready.clear()
            self._launcher.close()
            self._server.close()

    def _launch(self, processes: int | None) -> None:
        scenario, server = self._scenario, self._server
        policy = Policy(tuple(scenario.node_classes), launched=True)
        for nodes in self._assignments.local(processes):
            names = [scenario.names[index] for index in nodes]
            node = Node(server.address, "stations" if nodes else "ap", names, policy, server.local_keys)
            self._launcher.start(node, nodes)

    def _wait_until(self, done: Callable[[], bool], failure: str) -> None:
        timeout_s = self._settings.join_timeout
        deadline = self.clock_s + timeout_s
        while not done():
            if self.clock_s > max(deadline, self._compiled_at + timeout_s):
                absent = [] if self.ap else [self._assignments.label([])]
                absent += [self._assignments.list_names(self.missing)] if self.missing else []
                raise RunError(
                    f"{' and '.join(absent)} {failure} within {timeout_s:g} s (coordinator.join_timeout)"
                )
            self._poll(1.0)

    def _poll(self, wait_s: float) -> None:
        if received := self._server.receive(wait_s):
            self._dispatch(*received)
        if time.monotonic() >= self._next_check:
            self._check_liveness()
            self._next_check = time.monotonic() + _CHECK_INTERVAL_S

    def _dispatch(self, peer: Peer, message: Message) -> None:
        if peer not in self._admitted:
            if isinstance(message, Hello) and not peer.role:
                self._admit(peer, message)
        elif isinstance(message, Failure):
            self._fail(peer, one_line(message.reason), message.bad_input)
        elif isinstance(message, Leave):
            self.lose(peer, one_line(message.reason))
        elif not (peer.process or self._assignments.fits(message, peer.nodes)):
            self.lose(peer, f"sent a message ({type(message).__name__}) that does not fit the scenario")
        elif isinstance(message, _ControlReply):
            peer.answers.append(message)
        elif peer in self._ready:
            self._events.append((peer, message))
        elif isinstance(message, Compiling):
            if self._compiled_at < 0:
                log.info("%s is compiling its receiver, for this and later runs; waiting for it", peer.label)
            peer.compiling, self._compiled_at = message.busy, self.clock_s
        elif isinstance(message, Ready) and peer not in self.newcomers:
            peer.details, peer.compiling = message.details, False
            self.newcomers.append(peer) if self._running and peer.nodes else self.welcome(peer)

    def _fail(self, peer: Peer, reason: str, bad_input: bool) -> None:
        if self._running and self._settings.on_fault == "continue":
            return self.lose(peer, f"failed: {reason}")
        reason = reason if reason.startswith(("the agent of ", "node ")) else f"{peer.label}: {reason}"
        raise InputError(reason) if bad_input and not self._running else RunError(reason)

    def _admit(self, peer: Peer, hello: Hello) -> None:
        peer.role = hello.role
        peer.process = next((p for p in self._launcher.running if p.node.token == hello.token), None)
        if peer.process is None and (refusal := self._assignments.refusal(hello)):
            if not hello.token:
                self._server.warn_once(f"refused a node: {refusal}")
            return self._server.dismiss(peer, refusal)
        peer.nodes = self._assignments.requested_nodes(hello)
        peer.label = self._assignments.label(peer.nodes)
        nodes = set(peer.nodes)
        for other in self._admitted:
            if other.nodes == peer.nodes or not nodes.isdisjoint(other.nodes):
                return self._server.dismiss(peer, f"{other.label} is in the run already", retry=True)
        self._admitted[peer] = self.clock_s
        try:
            self.send(peer, self._assignments.setup(peer.nodes, self._radio_settings(peer.role, peer.nodes)))
        except WireError as error:
            raise InputError(f"the scenario cannot be sent to the nodes: {error}") from error

    def _check_liveness(self) -> None:
        ended = [(process, reason) for process in self._launcher.running if (reason := process.exit_reason())]
        # A failing node sends its reason and then exits, so read pending messages before handling exits.
        while ended and (received := self._server.receive(0)):
            self._dispatch(*received)
        for process, reason in ended:
            if peer := next((peer for peer in self._admitted if peer.process is process), None):
                self.lose(peer, reason)
            elif not process.stopping:
                process.stop()
                self._apply_policy(f"{self._assignments.label(process.nodes)} {reason}")
        now, settings = self.clock_s, self._settings
        if any(peer.compiling for peer in self._admitted):
            self._compiled_at = now
        for peer, since in list(self._admitted.items()):
            starting = peer not in self._ready and peer not in self.newcomers
            if now - peer.conversation.last_heard > settings.timeout:
                self.lose(peer, f"has been silent for {settings.timeout:g} s (coordinator.timeout)")
            elif starting and now - max(since, self._compiled_at) > settings.join_timeout:
                self.lose(peer, f"was not ready in {settings.join_timeout:g} s (coordinator.join_timeout)")
        self._launcher.restart_stopped()

    def _apply_policy(self, loss: str) -> None:
        if self._settings.on_fault == "stop":
            raise RunError(loss)
        log.warning("%s; the run goes on", loss)

    def _set_ready(self, peer: Peer, ready: bool) -> None:
        """Builds new `stations` and `missing` lists, because slots in flight refer to the old ones."""
        (self._ready.add if ready else self._ready.remove)(peer)
        if peer.role == "ap":
            self.ap = peer if ready else None
            return
        self.stations = [other for other in self.stations if other is not peer] + [peer] * ready
        hosted = {node for station in self.stations for node in station.nodes}
        self.missing = [node for node in range(len(self._scenario.names)) if node not in hosted]
