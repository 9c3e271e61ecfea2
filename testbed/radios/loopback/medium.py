"""The loopback radio, seen from the coordinator: stations' bursts go through simulated air to the AP."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from nodes.slot.broadcast import Broadcast
from nodes.wire.messages import Listen, Step
from testbed.radios.loopback.air import LoopbackAir
from testbed.radios.loopback.placement import InThisProcess, Nodes, OverZeroMQ
from testbed.radios.loopback.settings import LoopbackRadio
from testbed.results.slots import SlotResult
from testbed.scenario.model import Scenario

#: A batch has at most this many slots, and this many bytes if every station sends in all of them.
BATCH_SLOTS, BATCH_BYTES = 16, 8 * 2**20
#: One batch can be with the stations, one in the air and one with the access point.
BATCHES_IN_FLIGHT = 3
_SAMPLE, _RAIL = np.dtype(np.complex64), np.dtype("<i2")


class LoopbackMedium:
    """Between processes, replicas travel in batches. The AP demodulates one while the next is mixed.

    Slots reach the AP in the order in which they began, so batches change nothing in the record.
    """

    def __init__(self, scenario: Scenario, record_iq: bool = False) -> None:
        assert isinstance(scenario.radio, LoopbackRadio)
        shape = (scenario.radio, scenario.modem, scenario.names, scenario.levels, len(scenario.channels))
        self._airs = [LoopbackAir(*shape, scenario.seed, replica) for replica in range(scenario.replicas)]
        self._record_iq = record_iq
        self._unsent: list[Step] = []
        self._with_stations: deque[list[Step]] = deque()  #: batches
        self._with_access_point: deque[SlotResult] = deque()  #: complete but for what it heard

        air = self._airs[0]
        settings: dict[str, Any] = {
            "kind": scenario.radio.kind,
            "transmit_gains_db": [float(gain) for gain in air.transmit_gains_db],
            "white_noise": scenario.radio.impairments == "none",
        }
        quiet_air = Listen(air.noise().astype("<i2", copy=False).tobytes(), quiet=True)
        self._nodes: Nodes
        if scenario.coordinator.processes == 0:
            self._batch_slots = self.depth = 1
            self._nodes = InThisProcess(scenario, settings, quiet_air)
        else:
            slot_bytes = len(scenario.names) * air.layout.slot_samples * np.dtype(np.complex64).itemsize
            share = scenario.replicas // BATCHES_IN_FLIGHT
            self._batch_slots = max(min(share, BATCH_SLOTS, BATCH_BYTES // slot_bytes), 1)
            self.depth = min(scenario.replicas, BATCHES_IN_FLIGHT * self._batch_slots)
            self._nodes = OverZeroMQ(scenario, settings, quiet_air)
        self.hosts = self._nodes.hosts

    def begin(self, replica: int, slot: int, previous: Broadcast | None, forced: Mapping[int, int]) -> None:
        self._unsent.append(Step(replica, slot, previous, dict(forced)))
        if len(self._unsent) == self._batch_slots:
            self._ask_stations()

    def finish(self) -> SlotResult:
        if not (self._with_stations or self._with_access_point):
            self._ask_stations()  # a batch that is not full, since no more slots have begun
        # The AP gets its next batch before we wait for this one, so that it is never idle.
        while self._with_stations and len(self._with_access_point) <= self._batch_slots:
            self._nodes.ask_access_point([self._mix(step) for step in self._with_stations.popleft()])
        if len(self._airs) == 1:  # with no other replica to work on, use the wait for the AP
            self._airs[0].prepare()
        result = self._with_access_point.popleft()
        result.heard = self._nodes.next_heard()
        if result.heard is None:
            result.void = "the access point was lost"
        return result

    def _ask_stations(self) -> None:
        steps, self._unsent = self._unsent, []
        self._nodes.ask_stations(steps)
        self._with_stations.append(steps)

    def _mix(self, step: Step) -> Listen:
        reports, missing = self._nodes.next_reports()
        bursts = []
        for report in reports:
            for send, burst in zip(report.sends, report.bursts, strict=True):
                bursts.append((send.node, np.frombuffer(burst, _SAMPLE)))
        if len(reports) > 1:  # each has its own in order
            bursts.sort(key=lambda burst: burst[0])
        samples = self._airs[step.replica].mix(bursts).astype(_RAIL, copy=False).tobytes()
        kept = samples if self._record_iq else None
        self._with_access_point.append(
            SlotResult(step.replica, step.slot, reports, None, missing=missing, samples=kept)
        )
        return Listen(samples, replica=step.replica, slot=step.slot)

    def artifacts(self) -> dict[str, bytes]:
        return self.hosts.artifacts()

    def details(self) -> dict[str, Any]:
        return {"station_processes": self._nodes.station_processes}

    def close(self) -> None:
        self._nodes.close()
