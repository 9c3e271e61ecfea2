"""The coordinator's side of a streaming radio: it books slots ahead, and voids those with a timing fault."""

import logging
import time
import uuid
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import msgspec

from nodes.radios.streaming.claim import same_device
from nodes.runtime.radios import Family
from nodes.slot.broadcast import Broadcast
from nodes.wire.messages import Step
from nodes.wire.streaming import Receive, Received, Transmit, Transmitted, Tuning, Void
from testbed.engine.coordinator.hub import Hub
from testbed.engine.coordinator.server import Peer
from testbed.radios.streaming.acquisition import Acquisition, Lock, reported
from testbed.radios.streaming.exchange import Exchange
from testbed.radios.streaming.settings import ACCESS_POINT, FleetSettings, StreamingSettings
from testbed.radios.streaming.sync import SchedulingLead
from testbed.results.slots import SlotResult
from testbed.scenario.model import Scenario

log = logging.getLogger("testbed.streaming")

#: After this long without a slot, the stations' clocks are measured afresh.
STALE_SECONDS = 5.0
_TRUSTED_SLOTS_KEPT = 100_000


@dataclass(slots=True)
class _BookedSlot:
    """A slot that has been booked."""

    step: Step
    ap: Peer
    listening: Receive
    orders: dict[Peer, tuple[Lock, Transmit]]
    missing: list[int]
    lead: int


class StreamingMedium:
    """Drives the devices at `uris`, which has one for each node's name and for the access point."""

    depth = 32

    def __init__(self, scenario: Scenario, record_iq: bool, uris: Mapping[str, str]) -> None:
        self._scenario, self._record_iq = scenario, record_iq
        assert isinstance(scenario.radio, StreamingSettings)
        self._radio = scenario.radio
        self._uris, self._run = uris, uuid.uuid4().hex
        self._plan = self._radio.plan(scenario.modem, len(scenario.channels))
        self._in_flight: deque[_BookedSlot] = deque()
        self._lead = SchedulingLead(self._radio.least_lead(scenario.names, self._plan.slot_samples))
        self._latest_start = 0
        self._attended_at = time.monotonic()
        self._voids: Counter[str] = Counter()
        self._doubtful_slots = 0
        #: The start times of the latest valid slots that are not doubtful. A slip is detected only later.
        self._trusted: deque[int] = deque(maxlen=_TRUSTED_SLOTS_KEPT)
        self.hosts = self._hub = Hub(scenario, self._tuning)
        try:
            self._refuse_shared_devices()
            self._exchange = Exchange(self._hub, scenario.coordinator.step_timeout)
            self._acquisition = Acquisition(
                self._exchange, self._radio, self._plan, scenario.levels, self._family
            )
            self._acquire()
        except BaseException as error:
            self._hub.close(str(error) or "the run was interrupted")
            raise

    def begin(self, replica: int, slot: int, previous: Broadcast | None, forced: Mapping[int, int]) -> None:
        exchange, acquisition, length = self._exchange, self._acquisition, self._plan.slot_samples
        self._prepare()
        self._latest_start = start = max(
            self._latest_start + length, exchange.now + self._lead.slots * length
        )
        ticket, step = next(exchange.tickets), Step(replica, slot, previous, dict(forced))
        locks = {peer: acquisition.locks[peer] for peer in self._hub.stations}
        latest = start - self._radio.sounding_interval * self._radio.sample_rate
        waiting = [lock for lock in locks.values() if lock.misses.count or lock.sounded_at <= latest]
        if due := min(waiting, key=lambda lock: lock.sounded_at, default=None):
            due.sounded_at = start
        orders = {}
        for peer, lock in locks.items():
            sync, power, limit = lock.sync, acquisition.power, self._plan.max_amplitude
            lowest = min(power.lowest / sync.gain, limit)
            sounding = min(power.sounding / sync.gain, limit) if lock is due else 0.0
            order = Transmit(
                ticket, step, sync.epoch, round(sync.tx_sample(start)), sync.cfo, lowest, sounding
            )
            exchange.post(peer, order, Transmitted)
            orders[peer] = (lock, order)
        assert acquisition.ap is not None
        listening = Receive(ticket, acquisition.ap_epoch, start, due is not None, replica, slot)
        exchange.post(acquisition.ap, listening, Received)
        self._in_flight.append(
            _BookedSlot(step, acquisition.ap, listening, orders, self._hub.missing, self._lead.slots)
        )

    def finish(self) -> SlotResult:
        booked = self._in_flight.popleft()
        ticket = booked.listening.ticket
        received: Received | None = self._exchange.take(booked.ap, ticket)
        sent: dict[Peer, Transmitted | None] = {
            peer: self._exchange.take(peer, ticket) for peer in booked.orders
        }
        self._attended_at = time.monotonic()
        void = self._void_reason(booked, received, sent)
        reports = [answer.report for answer in sent.values() if answer]
        result = SlotResult(booked.step.replica, booked.step.slot, reports, None, void, booked.missing)
        if void is not None:
            self._voids[void] += 1
            result.doubted_earlier = self._mark_earlier_slots_doubtful(booked)
        elif received is not None:
            result.heard, result.samples = received.heard, received.samples
            result.doubtful = any(lock.misses.in_doubt for lock, _ in booked.orders.values())
            self._doubtful_slots += result.doubtful
            if not result.doubtful:
                self._trusted.append(booked.listening.start)
        return result

    def artifacts(self) -> dict[str, bytes]:
        return self._hub.artifacts()

    def details(self) -> dict[str, Any]:
        devices = {self._name(peer.nodes): dict(peer.details) for peer in self._peers()}
        for peer, lock in self._acquisition.locks.items():
            if peer in self._hub.stations:
                devices[self._name(peer.nodes)] |= {
                    "skew_ppm": 1e6 * lock.sync.skew,
                    "tx_gain_db": lock.gain_db,
                }
        return {
            "devices": devices,
            "air_seconds": self._exchange.now / self._radio.sample_rate,
            "lo_hz": self._plan.lo_hz,
            "slot_samples": self._plan.slot_samples,
            "noise_adc_steps": self._acquisition.noise,
            "acquisitions": self._acquisition.count,
            "void_slots": dict(self._voids),
            "doubtful_slots": self._doubtful_slots,
        }

    def close(self) -> None:
        self._hub.close()

    def _prepare(self) -> None:
        """Make sure that the network time is fresh and every station is locked to it."""
        slot_seconds = self._plan.slot_samples / self._radio.sample_rate
        self._exchange.catch_up()
        if time.monotonic() - self._attended_at > 2 * slot_seconds:
            self._acquisition.read_clock()
        if self._exchange.now - self._latest_start > STALE_SECONDS * self._radio.sample_rate:
            self._acquisition.break_all()
        if not self._acquisition.complete:
            self._acquire()
        self._attended_at = time.monotonic()

    def _acquire(self) -> None:
        self._acquisition.run()
        self._latest_start = self._exchange.now

    def _void_reason(
        self, booked: _BookedSlot, received: Received | None, sent: dict[Peer, Transmitted | None]
    ) -> Void | None:
        """Why the slot is void, or None. Breaks each lock that the slot shows to be wrong."""
        voids = {peer: answer.void if answer else "lost" for peer, answer in sent.items()}
        ap_void = received.void if received else "lost"
        for peer, (lock, _) in booked.orders.items():
            lock.broken |= ap_void == "overflow" or voids[peer] == "underflow"
        reasons = {ap_void, *voids.values()}
        for reason in ("lost", "overflow", "underflow"):
            if reason in reasons:
                return reason
        if any(lock.slipped for lock, _ in booked.orders.values()):
            return "slip"
        if "late" in reasons:
            self._lead.missed(booked.lead)
            return "late"
        self._lead.met()
        assert received is not None
        for peer, (lock, order) in booked.orders.items():
            if order.sounding_amplitude and not lock.update(
                order, received, self._plan, booked.listening.start
            ):
                if not self._voids["slip"]:
                    log.warning(
                        "%s lost slot synchronisation with no fault flagged, so the slots just before may be "
                        "wrong; the run counts them as doubtful",
                        peer.label,
                    )
                lock.broken = lock.slipped = True
                return "slip"
        return None

    def _mark_earlier_slots_doubtful(self, booked: _BookedSlot) -> int:
        """Mark as doubtful, once each, the slots since the last detected sounding of a slipped station."""
        since = [lock.confirmed_at for lock, _ in booked.orders.values() if lock.slipped]
        before = self._doubtful_slots
        while since and self._trusted and self._trusted[-1] > min(since):
            self._trusted.pop()
            self._doubtful_slots += 1
        return self._doubtful_slots - before

    def _peers(self) -> list[Peer]:
        return [peer for peer in (self._hub.ap, *self._hub.stations) if peer is not None]

    def _name(self, nodes: list[int]) -> str:
        return self._scenario.names[nodes[0]] if nodes else ACCESS_POINT

    def _family(self, peer: Peer) -> Family:
        family = self._radio.family(self._name(peer.nodes))
        return replace(
            family, lowest_tx_gain_db=reported(peer, "lowest_tx_gain_db", family.lowest_tx_gain_db)
        )

    def _tuning(self, role: str, nodes: list[int]) -> dict[str, Any]:
        radio = self._radio
        tuning = Tuning(
            kind=radio.kind,
            uri=self._uris[self._name(nodes)],
            frequency_hz=radio.frequency,
            sample_rate_hz=radio.sample_rate,
            tolerance_ppm=radio.tolerance_ppm,
            slot_seconds=radio.slot,
            tx_gain_db=radio.tx_gain_db,
            rx_gain_db=radio.rx_gain_db,
            tx_buffers=radio.tx_buffers,
            rx_buffers=radio.rx_buffers,
            record_iq=self._record_iq,
            run=self._run,
            label=f"station {self._name(nodes)}" if nodes else "the access point",
        )
        return msgspec.structs.asdict(tuning)

    def _refuse_shared_devices(self) -> None:
        """Nodes on one host find this out from their claims. Those on different hosts cannot."""
        first_with: dict[tuple[str, str], Peer] = {}
        for peer in self._peers():
            family, serial = self._family(peer), str(peer.details.get("serial") or "")
            if serial and (other := first_with.setdefault((family.name, serial), peer)) is not peer:
                raise same_device(family, serial, other.label, peer.label)


class FleetMedium(StreamingMedium):
    """The streaming radio, on the devices that the scenario names."""

    def __init__(self, scenario: Scenario, record_iq: bool = False) -> None:
        assert isinstance(scenario.radio, FleetSettings)
        super().__init__(scenario, record_iq, scenario.radio.uri)
