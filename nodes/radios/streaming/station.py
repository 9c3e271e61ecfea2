"""A station on a streaming device. It sends each burst at a given sample, and reports if it went out."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Any

import numpy as np

from nodes.errors import InputError, RunError
from nodes.phy.transmitter import Transmitter
from nodes.radios.frames import PacketModulator
from nodes.radios.streaming.claim import Claimant
from nodes.radios.streaming.device import Samples, open_device
from nodes.radios.streaming.limits import read_setup
from nodes.radios.streaming.plan import DEFAULT_SLOT_SECONDS, SOUNDING_NODE, shifted, sounding_payload
from nodes.radios.streaming.streams import Booking, TxStream
from nodes.radios.streaming.watchdog import Watchdog
from nodes.runtime.host import StationHost
from nodes.runtime.policy import Policy
from nodes.runtime.radios import family_of
from nodes.wire.messages import Message, Setup
from nodes.wire.streaming import Sound, Sounded, Transmit, Transmitted


class StreamingStation:
    def __init__(self, setup: Setup, policy: Policy, host: StationHost) -> None:
        self._tuning, self._plan = tuning, plan = read_setup(setup, policy)
        self._family = family_of(tuning.uri)
        if len(setup.nodes) != 1:
            raise InputError(f"a {self._family.name} carries one station; start one `testbed node` for each")
        self.poll_interval_s = min(plan.slot_samples / tuning.sample_rate_hz, DEFAULT_SLOT_SECONDS)
        self._host = host
        self._data = PacketModulator(plan.layout.modem, setup.network)
        self._soundings = Transmitter(plan.sounding_modem)
        self._unanswered: list[tuple[Booking, Callable[[], Message]]] = []
        with ExitStack() as stack:
            self._device, _ = stack.enter_context(open_device(tuning.uri, Claimant(tuning.label, tuning.run)))
            self._watchdog = Watchdog(tuning.uri)  # before tuning, which may switch the LO on for a moment
            self._stream = TxStream(self._device, plan.slot_samples, tuning.tx_buffers)
            stack.callback(self._stop)
            self._device.tune_transmitter(plan.lo_hz, tuning.sample_rate_hz, tuning.tx_gain_db)
            self._device.prepare_streams(plan.slot_samples, tuning.tx_buffers, tuning.rx_buffers)
            self._stream.start()
            self._opened = stack.pop_all()

    def details(self) -> dict[str, Any]:
        return self._device.facts | self._family.versions()

    def handle(self, message: Message) -> Iterable[Message]:
        if isinstance(message, Sound):
            self._sound(message)
        elif isinstance(message, Transmit):
            self._transmit(message)
        return ()

    def poll(self) -> Iterable[Message]:
        self._stream.check()
        if self._watchdog.beat():
            self._stream.break_epoch()  # the coordinator then sounds again, which switches the LO back on
        answers, waiting = [], []
        for booking, answer in self._unanswered:
            if booking.done:
                answers.append(answer())
            else:
                waiting.append((booking, answer))
        self._unanswered = waiting
        return answers

    def close(self) -> None:
        self._opened.close()

    def _stop(self) -> None:
        silent = False
        try:
            silent = self._device.silence()
            self._stream.stop()
        finally:
            self._watchdog.close(silent)

    def _sound(self, order: Sound) -> None:
        if not order.gain_db <= self._tuning.tx_gain_db:
            raise RunError(f"refused a gain of {order.gain_db:g} dB, above the run's tx_gain_db")
        self._device.key_up(order.gain_db)
        samples = self._corrected(self._sounding(order.ticket, order.amplitude), order.cfo)
        epoch = self._stream.epoch
        booking = self._stream.book(samples, None, len(samples), epoch)
        self._unanswered.append(
            (booking, lambda: Sounded(order.ticket, epoch, None if booking.void else booking.start))
        )

    def _transmit(self, order: Transmit) -> None:
        plan, report = self._plan, self._host.step(order.step)
        samples = None
        if report.sends or order.sounding_amplitude:
            samples = np.zeros(plan.busy_samples, np.complex64)
            for send in report.sends:
                amplitude = order.amplitude * 10 ** (send.level * plan.layout.modem.level_step_db / 20)
                burst = plan.from_modem(self._data.burst(report, send))
                self._place(samples, plan.data_start, burst * min(amplitude, plan.max_amplitude), order.cfo)
            if order.sounding_amplitude:
                sounding = self._sounding(order.ticket, order.sounding_amplitude)
                self._place(samples, plan.sounding_start, sounding, order.cfo)
        booking = self._stream.book(samples, order.start, plan.busy_samples, order.epoch)
        self._unanswered.append((booking, lambda: Transmitted(order.ticket, report, booking.void)))

    def _sounding(self, ticket: int, amplitude: float) -> Samples:
        burst = self._soundings.burst(SOUNDING_NODE, 0, 0, sounding_payload(ticket))
        return shifted(burst, self._plan.sounding_shift) * np.float32(amplitude)

    def _place(self, slot: Samples, start: int, burst: Samples, cfo: float) -> None:
        slot[start : start + len(burst)] = self._corrected(burst, cfo)

    def _corrected(self, burst: Samples, cfo: float) -> Samples:
        """The DAC's values for a burst, pre-compensated for the station's carrier offset."""
        return self._device.to_dac(burst * np.exp(-2j * np.pi * cfo * np.arange(len(burst))))
