"""The model radio in plain Python, for agents that do not compile and for stepping slot by slot."""

import operator
from collections.abc import Iterator, Mapping
from itertools import compress
from typing import Any

from analysis.link import Packets
from nodes.runtime.host import StationHost, agent_failure
from nodes.slot.broadcast import NOT_LATE, Broadcast
from nodes.slot.packet import Packet
from nodes.slot.station import is_of, sent_in
from nodes.wire.messages import Heard, HeardPacket, LatePacket, Step
from testbed.radios.model.air import (
    check_late,
    create_link_rule,
    draw_outcomes,
    energy_detector,
    undecoded_outcomes,
)
from testbed.results.slots import SlotResult
from testbed.scenario.model import Scenario


class InterpretedMedium:
    depth = 1

    def __init__(self, scenario: Scenario, record_iq: bool = False) -> None:
        self.hosts = StationHost(scenario.network, range(len(scenario.names)), scenario.replicas)
        self._links = [create_link_rule(scenario.link, scenario.seed, r) for r in range(scenario.replicas)]
        self._detector = energy_detector(scenario.link)
        self._nodes, self._channels = len(scenario.names), len(scenario.channels)
        self._max_late = scenario.network.max_late
        self._step = Step(0, 0)

    def begin(self, replica: int, slot: int, previous: Broadcast | None, forced: Mapping[int, int]) -> None:
        self._step = Step(replica, slot, previous, dict(forced))

    def finish(self) -> SlotResult:
        report = self.hosts.step(self._step)
        heard = self._hear(report.replica, report.slot, report.sends)
        return SlotResult(report.replica, report.slot, [report], heard)

    def _hear(self, replica: int, slot: int, sends: list[Packet]) -> Heard:
        senders, channels, levels, loads = [], [], [], [0] * self._channels
        for packet in sends:
            senders.append(packet.node)
            channels.append(packet.channel)
            levels.append(packet.level)
            loads[packet.channel] += 1
        late = [NOT_LATE] * self._nodes if self._max_late else []
        link, decoded = self._links[replica], [False] * len(sends)
        packets = Packets(slot, senders, channels, levels, loads, [0.0] * len(sends), late)
        try:
            link.judge(packets)
            heard = Heard(undecoded_outcomes(link, self._detector, packets), [False] * len(loads), [])
            if late:
                check_late(packets, self._max_late)
                heard.late = list(self._late_packets(replica, slot, late))
        except (Exception, SystemExit) as error:
            raise agent_failure("the scenario", f"in slot {slot}", error, "link") from error
        draw_outcomes(link, packets, heard.outcomes, heard.virtuals, decoded)
        heard.packets = [HeardPacket(p.node, p.channel, p.sequence) for p in compress(sends, decoded)]
        return heard

    def _late_packets(self, replica: int, slot: int, late: list[int]) -> Iterator[LatePacket]:
        """The headers of the transmissions that the link names, where there were such."""
        hosted = self.hosts.replicas[replica]
        for node, ago in enumerate(late):
            if ago != NOT_LATE:
                packet = sent_in(hosted.stations[node].state, hosted.store, slot - ago)
                if is_of(packet, slot - ago):
                    yield LatePacket(node, packet.sequence, operator.index(ago))

    def artifacts(self) -> dict[str, bytes]:
        return self.hosts.artifacts()

    def details(self) -> dict[str, Any]:
        return {"compiled": False}

    def close(self) -> None:
        pass
