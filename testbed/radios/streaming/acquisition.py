"""Acquiring each station's timing, carrier offset and path gain, while the other stations are silent."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from nodes.errors import RunError
from nodes.radios.streaming.plan import Plan
from nodes.runtime.radios import Family
from nodes.wire.streaming import AskClock, Clock, Find, Found, Received, Sound, Sounded, Transmit
from testbed.engine.coordinator.server import Peer
from testbed.radios.streaming.exchange import Exchange
from testbed.radios.streaming.power import FADE_MARGIN_DB, PowerPlan
from testbed.radios.streaming.settings import ACCESS_POINT, StreamingSettings
from testbed.radios.streaming.sync import MissedSoundings, ResidualSkew, Sounding, StationSync

#: A station starts at no more than this gain, and steps it up until it is detected.
FIRST_GAIN_DB, GAIN_STEP_DB = -30.0, 10.0
_CLOSE_ENOUGH_DB = 1.5
_MAX_MISSES = 8
#: A station is dropped as too weak only after this many weak soundings in a row, since its path may fade.
_MAX_WEAK = 3
_MAX_TRIES = 30


def reported(peer: Peer, fact: str, otherwise: float) -> float:
    """A number among the `Device.facts` of a node."""
    try:
        number = float(peer.details[fact])
    except (KeyError, TypeError, ValueError):
        return otherwise
    return number if math.isfinite(number) else otherwise


@dataclass(eq=False)
class Lock:
    """One station's synchronisation, from its acquisition until it is `broken`."""

    sync: StationSync
    gain_db: float
    sounded_at: int  #: network time of the latest sounding that was booked
    broken: bool = False
    slipped: bool = False  #: broken with no fault flagged, so the nodes still report later slots as valid
    confirmed_at: int = field(init=False)  #: network time of the latest sounding that was detected
    misses: MissedSoundings = field(default_factory=MissedSoundings)

    def __post_init__(self) -> None:
        self.confirmed_at = self.sounded_at

    def update(self, order: Transmit, received: Received, plan: Plan, now: int) -> bool:
        """Update with the slot's sounding, detected or missed, at network time `now`. False means a slip."""
        if (seen := received.detection) is None:
            self.misses.add(received.sounding_window_rms / (order.sounding_amplitude * self.sync.gain))
            return not self.misses.slipped
        start = order.start + plan.sounding_start
        sounding = Sounding(start, order.cfo, order.sounding_amplitude, seen.start, seen.cfo, seen.amplitude)
        if not self.sync.update(sounding):
            return False
        self.confirmed_at, self.misses = now, MissedSoundings()
        return True


class Acquisition:
    def __init__(
        self,
        exchange: Exchange,
        radio: StreamingSettings,
        plan: Plan,
        levels: int,
        family: Callable[[Peer], Family],
    ) -> None:
        self._family, self._receiver = family, radio.family(ACCESS_POINT)
        self.locks: dict[Peer, Lock] = {}
        self.power = PowerPlan(plan, self._receiver, radio.snr_db, levels)
        self.ap: Peer | None = None
        self.ap_epoch = -1
        self.noise = 0.0
        self.count = 0
        self._exchange, self._hub = exchange, exchange.hub
        self._radio, self._plan, self._levels = radio, plan, levels

    @property
    def complete(self) -> bool:
        return self.ap is not None and self.ap is self._hub.ap and not self._unlocked()

    def break_all(self) -> None:
        for lock in self.locks.values():
            lock.broken = True

    def run(self) -> None:
        """Returns when every station that is present is locked, and the network time is fresh."""
        self._exchange.drain()
        self.locks = {peer: lock for peer, lock in self.locks.items() if peer in self._hub.stations}
        tries = 0
        while True:
            self.read_clock()
            if self.complete:
                return
            if unlocked := self._unlocked():
                # A long queue makes for a slow acquisition, during which the earlier locks would grow stale.
                self._acquire(max(unlocked, key=lambda peer: self._family(peer).least_queued_samples))
            tries += 1
            if tries > _MAX_TRIES * (len(self._hub.stations) + 1):
                assert self.ap is not None
                raise RunError(f"the access point: {self._cannot_stream(self.ap)}")

    def read_clock(self) -> Clock:
        """Ask for the network time. A gap in the stream, or a new access point, breaks every lock."""
        while True:
            ap = self._hub.ap or self._hub.wait_for_ap()
            is_new = ap is not self.ap
            if is_new:
                self._exchange.drain()
            clock = self._exchange.ask(ap, AskClock(next(self._exchange.tickets), is_new), Clock)
            if clock is not None:
                break
        if is_new or clock.epoch != self.ap_epoch:
            self.break_all()
        if is_new:
            self.noise = clock.noise
            self.power = PowerPlan(self._plan, self._receiver, self._radio.snr_db, self._levels, clock.noise)
            self.power.check_receiver()
        self.ap, self.ap_epoch = ap, clock.epoch
        return clock

    def _unlocked(self) -> list[Peer]:
        return [peer for peer in self._hub.stations if peer not in self.locks or self.locks[peer].broken]

    def _acquire(self, peer: Peer) -> None:
        ceiling_db, earlier = self._radio.tx_gain_db, self.locks.get(peer)
        gain_db = earlier.gain_db if earlier else min(FIRST_GAIN_DB, ceiling_db)
        cfo = earlier.sync.cfo if earlier else None
        sender, misses, weak = self._family(peer), 0, 0
        for _ in range(_MAX_TRIES):
            sync, was_sent = self._sound(peer, gain_db, cfo)
            if peer not in self._hub.stations:
                return
            if sync is not None:
                try:
                    wanted_db = self.power.tx_gain_db(sender, gain_db, sync.gain, ceiling_db)
                    weak = 0
                except RunError as error:
                    wanted_db, weak = ceiling_db, weak + 1
                    if weak == _MAX_WEAK:
                        return self._hub.lose(peer, str(error))
                if cfo is not None and not weak and abs(wanted_db - gain_db) <= _CLOSE_ENOUGH_DB:
                    self.locks[peer] = Lock(sync, gain_db, self._exchange.now)
                    self.count += 1
                    return
                gain_db, cfo, misses = wanted_db, sync.cfo, 0
            elif was_sent:
                misses += 1
                if misses >= _MAX_MISSES and gain_db == ceiling_db:
                    return self._hub.lose(
                        peer,
                        f"is not heard by the access point at {ceiling_db:g} dB of gain; check the antennas "
                        "or cables (TX to RX), and raise tx_gain_db, rx_gain_db or tolerance_ppm",
                    )
                if cfo is None:
                    gain_db = min(gain_db + GAIN_STEP_DB, ceiling_db)
                cfo = None
        self._hub.lose(peer, f"failed: {self._cannot_stream(peer)}")

    def _cannot_stream(self, peer: Peer) -> str:
        return self._family(peer).cannot_stream(str(peer.details.get("uri")), self._radio.sample_rate)

    def _sound(self, peer: Peer, gain_db: float, cfo: float | None) -> tuple[StationSync | None, bool]:
        """The estimates from one sounding, and whether both streams were free of gaps meanwhile."""
        exchange, plan = self._exchange, self._plan
        clock, ap, ticket = self.read_clock(), self.ap, next(exchange.tickets)
        assert ap is not None
        amplitude = plan.max_amplitude * 10 ** (-FADE_MARGIN_DB / 20)
        sounded = exchange.ask(peer, Sound(ticket, gain_db, amplitude, cfo or 0.0), Sounded)
        if sounded is None or sounded.start is None:
            return None, False
        found = exchange.ask(ap, Find(ticket, clock.epoch, clock.now, wide=cfo is None), Found)
        if found is None or found.detection is None:
            return None, found is not None and self.read_clock().epoch == clock.epoch
        seen = found.detection
        sounding = Sounding(sounded.start, cfo or 0.0, amplitude, seen.start, seen.cfo, seen.amplitude)
        rounded_ppm = reported(peer, "clock_over_carrier_ppm", 0) - reported(ap, "clock_over_carrier_ppm", 0)
        residual = self.locks[peer].sync.residual if peer in self.locks else ResidualSkew(1e-6 * rounded_ppm)
        return StationSync(sounding, sounded.epoch, plan.frequency_hz / plan.sample_rate_hz, residual), True
