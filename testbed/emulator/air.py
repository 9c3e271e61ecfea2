"""The simulated RF channel and its clock. No sockets and no wall clock: time moves only in `advance`."""

import itertools
import math
import secrets
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from testbed.emulator.device import EmulatedPluto
from testbed.emulator.hardware import BYTES_PER_SAMPLE, BufferQueue, EmulatedDevice, RxQueue, TxQueue
from testbed.emulator.propagation import Path, digitise
from testbed.emulator.settings import Bench, Fault, check_names
from testbed.emulator.truth import Arrival, EdgeFinder
from testbed.radios.air.impairments import values_of
from testbed.radios.air.stages import PathStage, ReceiverStage, TransmitterStage

TOLERANCE_PPM = 25.0
USB_BYTES_PER_SECOND = 24e6
_KEPT_ARRIVALS = 100_000

#: Makes a device from its name, its serial and its oscillator's error in ppm.
DeviceFactory = Callable[[str, str, float], EmulatedDevice]


class Air:
    def __init__(
        self, names: Sequence[str], bench: Bench, seed: int, factories: Mapping[str, DeviceFactory] = {}
    ) -> None:
        """Each device is a Pluto, unless `factories` has its name."""
        check_names(names, bench)
        self.bench = bench
        self.now = 0.0
        #: The stream whose late client the air is waiting for.
        self.held_by: BufferQueue | None = None
        self.arrivals: deque[Arrival] = deque(maxlen=_KEPT_ARRIVALS)
        self._faults = list(bench.faults)
        self._rng = rng = np.random.default_rng(seed)
        self.devices: dict[str, EmulatedDevice] = {}
        for name in names:
            ppm = bench.ppm.get(name, rng.uniform(-TOLERANCE_PPM, TOLERANCE_PPM))
            serial = secrets.token_hex(17)  # not from the seed: two benches on one host are different devices
            make = factories.get(name, partial(EmulatedPluto, firmware=bench.firmware))
            self.devices[name] = make(name, serial, ppm)
        values, seeds = values_of(bench.impairments), ([seed, index] for index in itertools.count(1))
        self._transmitters = {name: TransmitterStage(values, next(seeds)) for name in names}
        self._receiver_seeds = {name: next(seeds) for name in names}
        self._first_burst: float | None = None
        self._receivers = self._receiver_stages()
        self._edges = {name: EdgeFinder() for name in names}
        self._paths_to: dict[str, list[Path]] = {name: [] for name in names}
        self._paths_from: dict[str, list[Path]] = {name: [] for name in names}
        devices = list(self.devices.values())
        for index, one in enumerate(devices):
            for other in devices[: index + 1]:
                loss_db = bench.path_loss_db + rng.uniform(0, bench.path_spread_db)
                for sender, receiver in dict.fromkeys([(one, other), (other, one)]):
                    path = Path(sender, receiver, loss_db, rng.random(), PathStage(values, next(seeds)))
                    self._paths_to[receiver.name].append(path)
                    self._paths_from[sender.name].append(path)

    def inject(self, fault: Fault) -> None:
        check_names(list(self.devices), Bench(faults=(fault,)))
        self._faults.append(fault)

    def transfer_seconds(self, size: int) -> float:
        return size / USB_BYTES_PER_SECOND + self._rng.exponential(self.bench.jitter)

    def push(self, tx: TxQueue, block: bytes) -> None:
        tx.queue.append(block)
        tx.abandoned = False
        if tx.due == math.inf:
            tx.due = self.now + self._rng.uniform(0, 1e-4)

    def next_event(self) -> float:
        return min((stream.due for _, stream in self._streams()), default=math.inf)

    def advance(self, until: float) -> None:
        """Run to `until`, or to the moment at which a late client would lose samples."""
        self.held_by = None
        while True:
            self._apply_faults()
            device, stream = min(self._streams(), key=lambda pair: pair[1].due, default=(None, None))
            if device is None or stream is None or stream.due > until:
                self.now = max(self.now, until)
                return
            self.now = max(self.now, stream.due)
            if self._waits_for(device, stream):
                self.held_by = stream
                return
            if isinstance(stream, TxQueue):
                self._play(device, stream)
            elif isinstance(stream, RxQueue):
                self._capture(device, stream)

    def still_held(self) -> bool:
        return any(stream is self.held_by and self._waits_for(d, stream) for d, stream in self._streams())

    def _receiver_stages(self) -> dict[str, ReceiverStage]:
        """An impairment's `at` counts from the first burst, since nodes take an unknown time to start."""
        values = values_of(self.bench.impairments)
        origin = math.inf if self._first_burst is None else self._first_burst
        timed = {
            key: [event.model_copy(update={"at": event.at and origin + event.at}) for event in events]
            for key, events in (("floor_steps", values.floor_steps), ("spurs", values.spurs))
        }
        values = values.model_copy(update=timed)
        return {name: ReceiverStage(values, seed) for name, seed in self._receiver_seeds.items()}

    def _streams(self) -> list[tuple[EmulatedDevice, BufferQueue]]:
        return [(d, stream) for d in self.devices.values() for stream in (d.tx, d.rx) if stream is not None]

    def _waits_for(self, device: EmulatedDevice, stream: BufferQueue) -> bool:
        if not self.bench.patience or stream.abandoned or self.now < device.stalled_until:
            return False
        return stream.urgent

    def _play(self, device: EmulatedDevice, tx: TxQueue) -> None:
        if (block := device.next_block(tx)) is None:
            return
        front_end = device.transmitter
        drift = self._transmitters[device.name].drift(tx.due)  # moves the sample clock with the carrier
        tx.rate_hz = front_end.rate_hz * (1 + drift)
        start, tx.due = tx.due, tx.due + len(block) / BYTES_PER_SAMPLE / tx.rate_hz
        words = np.frombuffer(block, "<i2")
        edges = self._edges[device.name]
        if not words.any() and not edges.busy:
            return
        samples = (words >> 4).astype(np.float32).view(np.complex64)
        active = np.flatnonzero(samples)
        found = edges.feed(samples, start, tx.rate_hz)
        if len(active):
            first_time, carrier_hz = start + active[0] / tx.rate_hz, front_end.lo_hz
            if self._first_burst is None:
                self._first_burst = first_time
                self._receivers = self._receiver_stages()
            burst = samples[active[0] : active[-1] + 1]
            burst = self._transmitters[device.name].send(burst, first_time, tx.rate_hz, carrier_hz)
        for path in self._paths_from[device.name]:
            rx = path.receiver.rx
            if rx is None or not device.lo_on:
                continue
            if len(active):
                path.propagate(rx, burst, first_time, tx.rate_hz)
            for time, peak in found:
                sample = path.position(rx, time) - rx.lost
                steps = peak * front_end.filter_gain * path.gain()
                self.arrivals.append(Arrival(device.name, path.receiver.name, sample, steps))

    def _capture(self, device: EmulatedDevice, rx: RxQueue) -> None:
        full = len(rx.queue) >= rx.capacity
        if full:
            device.overflow(rx, injected=False)
        else:
            leakage = 10 ** (self.bench.leakage_db / 20)
            paths, stage = self._paths_to[device.name], self._receivers[device.name]
            rx.add(digitise(device, rx, paths, leakage, self._rng, stage))
        rx.move_on(rx.block_samples, lost=full)

    def _apply_faults(self) -> None:
        for fault in list(self._faults):
            device = self.devices[fault.device]
            if device.first_streamed is None or self.now < device.first_streamed + fault.at:
                continue
            self._faults.remove(fault)
            if fault.kind == "stall":
                device.stalled_until = self.now + fault.duration
            if fault.kind == "disconnect":
                device.unplugged_until = self.now + fault.duration
            if fault.kind in ("underflow", "late") and device.tx is not None:
                device.underflow(device.tx, fault.duration, late=fault.kind == "late")
            if fault.kind == "slip" and device.tx is not None:
                device.tx.pause = fault.duration
            if fault.kind in ("overflow", "slip") and device.rx is not None:
                device.rx.move_on(round(fault.duration * device.rx.rate_hz), lost=True)
                if fault.kind == "overflow":
                    device.overflow(device.rx, injected=True)
