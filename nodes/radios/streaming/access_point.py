"""The access point on a streaming device. Its count of received samples is the network's time."""

import math
from collections.abc import Generator, Iterable
from contextlib import ExitStack
from typing import Any

import numpy as np

from nodes.errors import RunError
from nodes.phy.receiver import Receiver
from nodes.radios.frames import FrameAnnouncer
from nodes.radios.loopback import heard_from
from nodes.radios.streaming.claim import Claimant
from nodes.radios.streaming.device import Samples, open_device
from nodes.radios.streaming.limits import read_setup
from nodes.radios.streaming.plan import SOUNDING_NODE, shifted, sounding_payload
from nodes.radios.streaming.streams import RxStream
from nodes.runtime.host import StationHost
from nodes.runtime.policy import Policy
from nodes.runtime.radios import family_of
from nodes.wire.messages import Message, Setup
from nodes.wire.streaming import AskClock, Clock, Detection, Find, Found, Receive, Received

#: The ADC's full scale in a recording. One LSB of a 12-bit ADC is 8, since decimation lowers the noise.
_RECORDED_FULL_SCALE = 1 << 14
_NOISE_WINDOWS = 40
_KEPT_SAMPLES = 1 << 22
#: Overflows with no whole queue of good blocks between them. More mean that the sample rate is too high.
_MOST_LOSSES_IN_A_ROW = 100

#: A coroutine for one request. It yields until its samples have arrived, and returns the answer.
Job = Generator[None, None, Message]


class StreamingAccessPoint:
    poll_interval_s = 0.002

    def __init__(self, setup: Setup, policy: Policy, host: StationHost) -> None:
        self._tuning, self._plan = tuning, plan = read_setup(setup, policy)
        self._virtual = setup.virtual
        self._jobs: list[Job] = []
        self._family = family_of(tuning.uri)
        self._data = Receiver(plan.layout.modem, plan.layout.channels)
        self._frames = FrameAnnouncer(self._data, setup)
        self._soundings = Receiver(plan.sounding_modem)
        kept_blocks = max(_KEPT_SAMPLES // plan.slot_samples, 2 * tuning.tx_buffers + tuning.rx_buffers)
        with ExitStack() as stack:
            self._device, _ = stack.enter_context(open_device(tuning.uri, Claimant(tuning.label, tuning.run)))
            self._device.tune_receiver(plan.lo_hz, tuning.sample_rate_hz, tuning.rx_gain_db)
            self._device.prepare_streams(plan.slot_samples, tuning.tx_buffers, tuning.rx_buffers)
            self._data.warm_up()
            self._soundings.warm_up()
            self._stream = RxStream(self._device, plan.slot_samples, tuning.rx_buffers, kept_blocks)
            stack.callback(self._stream.stop)
            self._stream.start()
            self._opened = stack.pop_all()

    def details(self) -> dict[str, Any]:
        return self._device.facts | self._family.versions()

    def handle(self, message: Message) -> Iterable[Message]:
        if isinstance(message, Receive):
            self._jobs.append(self._receive(message))
        elif isinstance(message, AskClock):
            self._jobs.append(self._clock(message))
        elif isinstance(message, Find):
            self._jobs.append(self._find(message))
        return ()

    def poll(self) -> Iterable[Message]:
        self._stream.check()
        if self._stream.losses_in_a_row > _MOST_LOSSES_IN_A_ROW:
            raise RunError(self._family.cannot_stream(self._tuning.uri, self._tuning.sample_rate_hz))
        for job in list(self._jobs):
            try:
                next(job)
            except StopIteration as end:
                self._jobs.remove(job)
                yield end.value

    def close(self) -> None:
        self._opened.close()

    def _samples(self, start: int, count: int, epoch: int) -> Generator[None, None, Samples | None]:
        while self._stream.epoch == epoch and self._stream.now < start + count:
            yield
        return self._stream.read(start, count, epoch)

    def _receive(self, order: Receive) -> Job:
        plan = self._plan
        samples = yield from self._samples(order.start, plan.busy_samples, order.epoch)
        if samples is None:
            same_epoch = self._stream.epoch == order.epoch
            return Received(order.ticket, self._stream.now, "late" if same_epoch else "overflow")
        slot = plan.to_modem(samples[: plan.data_window])
        reception = self._data.receive(slot, self._virtual)
        heard = self._frames.amend(heard_from(reception), order.replica, order.slot, slot, reception.packets)
        answer = Received(order.ticket, 0, heard=heard)
        if order.sounding:
            window = samples[plan.data_window :]
            answer.detection = self._detect(window, order.start + plan.data_window, order.ticket, wide=False)
            if answer.detection is None:
                answer.sounding_window_rms = plan.sounding_rms(window)
        if self._tuning.record_iq:
            scaled = np.rint(slot.view(np.float32) * (_RECORDED_FULL_SCALE / self._family.adc_full_scale))
            answer.samples = np.clip(scaled, -32768, 32767).astype("<i2").tobytes()
        answer.now = self._stream.now
        return answer

    def _clock(self, order: AskClock) -> Job:
        plan, stream, quiet = self._plan, self._stream, list[Samples]()
        while not stream.steady or (order.measure_noise and len(quiet) < _NOISE_WINDOWS):
            if not stream.steady:
                yield
                continue
            block = yield from self._samples(stream.now, plan.slot_samples, stream.epoch)
            if block is not None:
                starts = range(0, len(block) - plan.data_window + 1, plan.data_window)
                quiet += [plan.to_modem(block[start : start + plan.data_window]) for start in starts]
        if quiet:
            self._data.measure_noise(np.concatenate(quiet))
        noise = math.sqrt(float(np.mean(self._data.noise_floors)) * plan.oversampling)
        return Clock(order.ticket, stream.epoch, stream.now, noise)

    def _find(self, order: Find) -> Job:
        """Search for a sounding that has been sent: it has arrived, or is still in this device's queue."""
        step = self._plan.slot_samples
        end = self._stream.now + (self._tuning.rx_buffers + 2) * step
        for start in range(order.start, end, step):
            samples = yield from self._samples(
                start, step + self._plan.sounding_layout.slot_samples, order.epoch
            )
            if samples is None:
                break
            if detection := self._detect(samples, start, order.ticket, order.wide):
                return Found(order.ticket, detection)
        return Found(order.ticket, None)

    def _detect(self, samples: Samples, start: int, ticket: int, wide: bool) -> Detection | None:
        max_cfo = 1.05 * self._plan.max_cfo + self._plan.sounding_modem.max_cfo if wide else None
        for packet in self._soundings.scan(shifted(samples, -self._plan.sounding_shift), max_cfo):
            whole = 0 <= packet.start <= len(samples) - self._plan.sounding_layout.burst_samples
            if whole and (packet.node, packet.payload) == (SOUNDING_NODE, sounding_payload(ticket)):
                return Detection(start + float(packet.start), float(packet.cfo), float(packet.amplitude))
        return None
