"""The parts of a station that are Python objects: its agent and its traffic source, beside its state."""

import operator
from collections.abc import Sequence

from msgspec.structs import replace

from analysis.hooks import trait
from nodes.mac.agent import SILENT, Agent, Context
from nodes.mac.streams import derive_seed
from nodes.slot import station as steps
from nodes.slot.packet import Packet, arq_processes
from nodes.slot.station import ArqProcess, Station, Store
from nodes.traffic.queue import Burst, has_room
from nodes.traffic.sources import create_source


def describe_bad_action(action: object, channels: int, levels: int) -> str:
    return (
        f"act returned {action!r}; return SILENT, or transmit(level, channel) with a channel below"
        f" {channels} and a level below {levels} (see power_levels)"
    )


def new_station(agent: Agent, context: Context, saturated: bool) -> Station:
    """A station before slot 0. `lay_out` gives it its ranges of a `Store`."""
    network, spec = context.network, context.spec
    processes = arq_processes(network)
    # A late ACK names one of the slots up to `max_late` before, and copies fill only a few of those.
    late = agent.most_copies() if trait(type(agent), "sends_copies") else network.max_late
    labels = network.seed, context.replica, spec.node_name(context.member), "feedback"
    return Station(
        buffer=processes if saturated else spec.buffer,
        node=context.index,
        channel=spec.channel or 0,
        levels=agent.power_levels(),
        deadline=spec.deadline or 0,
        loss=network.feedback_loss,
        rng_state=derive_seed(*labels) if network.feedback_loss else 0,
        processes=processes,
        entries=processes + late,
        saturated=saturated,
        tracks_packets=network.tracks_packets,
    )


def lay_out(stations: Sequence[Station]) -> tuple[int, int]:
    """Give each station its ranges of a `Store`. Returns the numbers of processes and of log entries."""
    processes = entries = 0
    for station in stations:
        station.first_process, station.first_entry = processes, entries
        processes += station.processes
        entries += station.entries
        station.process = processes - 1
    return processes, entries


def plain_store(stations: Sequence[Station]) -> Store:
    processes, entries = lay_out(stations)
    return Store([Burst()], [ArqProcess() for _ in range(processes)], [Packet() for _ in range(entries)])


class HostedStation:
    """One station of one replica."""

    def __init__(self, agent: Agent, context: Context) -> None:
        self.agent = agent
        self.source = create_source(context)
        self.spec = context.spec
        self.index = context.index
        self.name = context.spec.node_name(context.member)
        self.state = new_station(agent, context, trait(type(self.source), "saturated"))
        self.observes = type(agent).observe is not Agent.observe
        #: Whether it has any use for the feedback of a slot in which it did not send.
        self.listens = self.observes and agent.observes_when_silent
        self._channels = len(context.network.capacities)

    def arrive(self, store: Store, slot: int) -> int:
        """Take this slot's traffic. Returns how many packets were dropped."""
        if (packets := self.source.arrivals(slot)) == 0:
            return 0
        if not has_room(store.pool, 1):
            store.pool.append(Burst())  # type: ignore[attr-defined]
        return steps.admit(self.state, store, slot, steps.check_arrivals(operator.index(packets)))

    def act(self, store: Store, slot: int, forced: int | None = None) -> Packet | None:
        state = self.state
        action = self.agent.act(steps.turn_of(state, slot))
        if forced is not None:
            action = forced
        if action == SILENT or not state.waiting:
            return None
        if not (hasattr(action, "__index__") and steps.is_possible(state, int(action), self._channels)):
            raise ValueError(describe_bad_action(action, self._channels, state.levels))
        return replace(steps.send(state, store, slot, int(action)))  # a copy
