"""The stations of one process, in every replica. Knows nothing of radios or sockets."""

import traceback
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote

from msgspec.structs import replace

from analysis.hooks import ask
from nodes.errors import InputError, RunError
from nodes.mac.agent import UNPACKING_FIX, Agent, Context, Feedback, Network, Turn
from nodes.mac.parameters import check_parameters, construct, create_agent
from nodes.mac.registry import agent_class
from nodes.runtime.station import HostedStation, plain_store
from nodes.slot.broadcast import Broadcast, blank_broadcast
from nodes.slot.packet import Packet
from nodes.slot.station import Store, backlog_of, feedback_of, has_news, hear, open_slot, refill
from nodes.wire.hosting import ABSENT, Played
from nodes.wire.messages import Acted, Step

Resolver = Callable[[str], type[Agent]]
#: What `Agent.metrics` returned, by replica and node index.
AgentMetrics = dict[tuple[int, int], dict[str, float]]


class AgentError(RunError):
    """An agent raised."""


def agent_failure(name: str, when: str, error: BaseException, part: str = "agent") -> AgentError:
    """One line on an exception inside an agent, with the line that raised it."""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if Path(f.filename).parent != _HERE]
    where = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    fix = f"; {UNPACKING_FIX}" if _unpacked_too_few(error) else ""
    return AgentError(f"the {part} of {name} failed {when}: {type(error).__name__}: {error}{where}{fix}")


def _unpacked_too_few(error: BaseException) -> bool:
    """Whether unpacking failed in a function that holds a `Turn` or a `Feedback`."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    values = [value for frame in frames[-1:] for value in frame.f_locals.values()]
    return "too many values to unpack" in str(error) and any(isinstance(v, Turn | Feedback) for v in values)


_HERE = Path(__file__).parent


def check_feedback(network: Network) -> None:
    """Raise InputError if a protocol refuses the network's feedback."""
    loss, delay = network.feedback_loss, network.feedback_delay
    for spec in network.groups if loss or delay else ():
        cls, place = agent_class(spec.mac), (spec.name,)
        agent = construct(cls, check_parameters(cls, spec.parameters, place), place)
        if reason := ask(agent, "refuses_feedback", loss, delay):
            raise InputError(
                f"{spec.name} cannot run with feedback.loss {loss:g} and delay {delay}: {reason}"
            )


def create_stations(
    network: Network, nodes: Iterable[int], replica: int, resolve: Resolver = agent_class
) -> list[HostedStation]:
    """The given nodes of one replica, in index order, ready for slot 0."""
    wanted, stations = set(nodes), []
    for spec in network.groups:
        members = [member for member in range(spec.count) if spec.first + member in wanted]
        if not members:
            continue
        cls = resolve(spec.mac)
        parameters = check_parameters(cls, spec.parameters, (spec.name,))
        for member in members:
            context = Context(network, spec, member, replica)
            try:
                stations.append(HostedStation(create_agent(cls, parameters, context), context))
            except InputError:
                raise
            except (Exception, SystemExit) as error:
                raise agent_failure(spec.node_name(member), "in setup", error) from error
    return stations


def deviation(played: Played, sends: list[Packet], names: Sequence[str] | Mapping[int, str]) -> str | None:
    """How the packets of a replayed slot differ from those of the first time, if they do."""
    now, before = (
        {p.node: (played.slot - p.birth + 1, p.channel, p.level) for p in each}
        for each in (sends, played.sends)
    )
    if now == before:
        return None
    node = min(node for node in now.keys() | before.keys() if now.get(node) != before.get(node))
    did, had = (
        "sent a packet of age {} on channel {} at level {}".format(*sent) if sent else "kept silent"
        for sent in (now.get(node), before.get(node))
    )
    return f"in slot {played.slot} of replica {played.replica}, {names[node]} {did} where it had {had}"


@dataclass
class _Replica:
    stations: list[HostedStation]
    store: Store
    active: list[HostedStation] = field(default_factory=list)
    active_in: int | None = None  #: the slot for which `active` holds, unless a group joins or leaves then
    #: The slots that have had no feedback yet, oldest first: the report, and who was active.
    unanswered: deque[tuple[Acted, list[HostedStation]]] = field(default_factory=deque)
    replayed: dict[int, Broadcast] = field(default_factory=dict)  #: by slot: from a replay, and not yet due


class StationHost:
    """Takes its stations through the steps of `nodes.slot.station`, as plain Python."""

    def __init__(
        self, network: Network, nodes: Iterable[int], replicas: int = 1, resolve: Resolver = agent_class
    ) -> None:
        nodes = list(nodes)
        self._delay, self._everyone_hears = network.feedback_delay, network.tracks_packets
        self._create = lambda: [_new_replica(network, nodes, r, resolve) for r in range(replicas)]
        self.replicas = self._create()
        self._changes = {slot for spec in network.groups for slot in (spec.join, spec.leave)}
        self._traced = any(spec.trace for spec in network.groups)
        self._sends_copies = network.copy_frame > 0
        self._missed = read_only(blank_broadcast(network))

    def step(self, step: Step) -> Acted:
        """Deliver the feedback that is due, then act.

        The same slot asked for again (after it was void) gets the same report, and agents are not called.
        """
        replica = self.replicas[step.replica]
        if replica.unanswered and step.slot <= replica.unanswered[-1][0].slot:
            return self._sent_before(replica, step.slot)
        self._observe(replica, step.slot - 1 - self._delay, step.previous)
        if step.slot != replica.active_in or step.slot in self._changes:
            replica.active = [station for station in replica.stations if station.spec.active(step.slot)]
        replica.active_in, present = step.slot + 1, replica.active
        if ABSENT in step.forced.values():
            for station in present:
                refill(station.state, replica.store, step.slot)
            present = [station for station in present if step.forced.get(station.index) != ABSENT]
        report = self._act(replica, present, step)
        replica.unanswered.append((report, present))
        return report

    def conclude(self, slot: int, broadcasts: list[Broadcast]) -> None:
        """Deliver the feedback that is due after each replica's last slot."""
        for replica, broadcast in zip(self.replicas, broadcasts, strict=True):
            self._observe(replica, slot, broadcast)

    def replay(self, slots: Iterable[Played]) -> str | None:
        """Play slots again. If the stations do not act as they did, says where, and starts them afresh."""
        names = {station.index: station.name for station in self.replicas[0].stations}
        for played in slots:
            try:
                replica = self.replicas[played.replica]
                report = self.step(Step(played.replica, played.slot, None, played.forced))
                replica.replayed[played.slot] = played.broadcast
                self._observe(replica, played.slot - self._delay, None)
                own = [packet for packet in played.sends if packet.node in names]
                problem = deviation(replace(played, sends=own), report.sends, names)
            except AgentError as error:
                problem = str(error)
            if problem:
                self.replicas = self._create()
                return problem
        return None

    def _sent_before(self, replica: _Replica, slot: int) -> Acted:
        for report, _ in replica.unanswered:
            if report.slot == slot:
                return report
        raise RunError(f"slot {slot} was asked for out of turn")

    def _observe(self, replica: _Replica, due: int, broadcast: Broadcast | None) -> None:
        """Deliver the feedback of the slots up to `due`, which `broadcast` is about."""
        while replica.unanswered and (slot := replica.unanswered[0][0].slot) <= due:
            found = replica.replayed.pop(slot, broadcast if slot == due else None)
            if found is None:
                raise RunError(f"the run went on without the feedback for slot {slot}")
            _, stations = replica.unanswered.popleft()
            if not self._everyone_hears:
                stations = [each for each in stations if each.listens or each.state.in_flight]
            if stations:
                self._deliver(stations, replica.store, slot, read_only(found))

    def _deliver(self, stations: list[HostedStation], store: Store, slot: int, broadcast: Broadcast) -> None:
        try:
            for station in stations:
                hear(state := station.state, store, slot, broadcast)
                if station.listens or (station.observes and has_news(state)):
                    station.agent.observe(
                        feedback_of(state, slot, broadcast if state.heard else self._missed)
                    )
        except (Exception, SystemExit) as error:
            raise agent_failure(station.name, f"after slot {slot}", error) from error

    def _act(self, replica: _Replica, stations: list[HostedStation], step: Step) -> Acted:
        report, part = Acted(step.replica, step.slot, []), "agent"
        try:
            for station in stations:
                report.expired += open_slot(station.state, replica.store, step.slot)
                if not station.state.saturated:
                    part = "traffic"
                    report.drops += station.arrive(replica.store, step.slot)
                    report.queued += backlog_of(station.state)
                    part = "agent"
                if packet := station.act(replica.store, step.slot, step.forced.get(station.index)):
                    report.sends.append(packet)
                    if self._sends_copies:
                        report.copies[station.index] = [int(slot) for slot in station.agent.copies()]
            for station in replica.stations if self._traced else ():
                if station.spec.trace:
                    values = [float(getattr(station.agent, name)) for name in station.spec.trace]
                    report.traces.append((station.index, values))
        except (Exception, SystemExit) as error:
            raise agent_failure(station.name, f"in slot {step.slot}", error, part) from error
        return report

    def artifacts(self) -> dict[str, bytes]:
        files = {}
        for number, replica in enumerate(self.replicas):
            files.update(collect_artifacts(replica.stations, number))
        return files

    def metrics(self) -> AgentMetrics:
        found: AgentMetrics = {}
        for number, replica in enumerate(self.replicas):
            found |= collect_metrics(replica.stations, number)
        return found


def _new_replica(network: Network, nodes: list[int], number: int, resolve: Resolver) -> _Replica:
    stations = create_stations(network, nodes, number, resolve)
    return _Replica(stations, plain_store([station.state for station in stations]))


def read_only(broadcast: Any) -> Broadcast:
    """With tuples as its fields, so that no agent can change what the next one sees."""
    return Broadcast._make(map(tuple, broadcast))


def collect_metrics(stations: list[HostedStation], replica: int) -> AgentMetrics:
    found: AgentMetrics = {}
    for station in stations:
        if own := ask(station.agent, "metrics"):
            found[replica, station.index] = {name: float(value) for name, value in own.items()}
    return found


def collect_artifacts(stations: list[HostedStation], replica: int) -> dict[str, bytes]:
    """The agents' files, named `NODE.SUFFIX`, or `NODE.rREPLICA.SUFFIX` after replica 0."""
    files = {}
    for station in stations:
        stem = station.name + (f".r{replica}" if replica else "")
        try:
            for suffix, content in station.agent.artifacts().items():
                files[quote(f"{stem}.{suffix}", safe="")] = bytes(memoryview(content))
        except Exception as error:
            raise agent_failure(station.name, "in artifacts", error) from error
    return files
