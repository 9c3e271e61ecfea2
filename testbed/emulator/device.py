"""One emulated Pluto: its oscillator, gains, kernel buffers and status registers. Times are air seconds."""

import errno
import math

from testbed.emulator import attributes as at
from testbed.emulator.attributes import Attributes, Key, refuse
from testbed.emulator.context import context_xml
from testbed.emulator.hardware import (
    BYTES_PER_SAMPLE,
    BufferQueue,
    Emission,
    EmulatedDevice,
    FrontEnd,
    RxQueue,
    TxQueue,
)

STATUS_REGISTER = 0x80000088
UNDERFLOW, OVERFLOW = 0b001, 0b100
MAX_BLOCK_SAMPLES = 1 << 22
MAX_QUEUED_BYTES = 1 << 28
#: In the calibration mode `auto`, a move of the TX LO by more than this calibrates again.
RECALIBRATION_HZ = 100e6


class EmulatedPluto(EmulatedDevice):
    def __init__(self, name: str, serial: str, ppm: float, firmware: str) -> None:
        super().__init__(name, ppm)
        self.attributes = Attributes(firmware)
        self.xml = context_xml(self.attributes, serial)
        self._calibrated_hz = self.attributes.number(at.TX_LO)
        self.kernel_buffers = {at.DAC: 4, at.ADC: 4}
        self.status = {at.DAC: 0, at.ADC: 0}
        self.overflow_injected = False  #: its flag lasts until it is cleared by hand
        self._address = {at.DAC: 0, at.ADC: 0}

    def true_hz(self, key: Key) -> float:
        """The actual value of a rate or an LO, with the error of the one oscillator that drives them all."""
        error = (1 + self.ppm * 1e-6) * at.NOMINAL_XO_HZ / self.attributes.number(at.XO)
        return self.attributes.number(key) * error

    @property
    def transmitter(self) -> FrontEnd:
        return self._front_end(at.TX_LO, at.STREAM_RATES[at.DAC], at.TX_GAIN, self.attributes.tx_filter_gain)

    @property
    def receiver(self) -> FrontEnd:
        return self._front_end(at.RX_LO, at.STREAM_RATES[at.ADC], at.RX_GAIN, 1.0)

    def _front_end(self, lo: Key, rate: Key, gain: Key, filter_gain: float) -> FrontEnd:
        number = self.attributes.number
        return FrontEnd(self.true_hz(lo), self.true_hz(rate), number(gain), number(rate), filter_gain)

    @property
    def lo_on(self) -> bool:
        return self.attributes.values[at.TX_POWERDOWN] == "0" and self.attributes.values[at.STATE] == "fdd"

    @property
    def rx_disabled(self) -> bool:
        values = self.attributes.values
        return (values[at.RX_POWERDOWN], values[at.LOOPBACK], values[at.STATE]) != ("0", "0", "fdd")

    def tones(self) -> list[tuple[float, float]]:
        if self.tx is not None:
            return []
        settings = [
            [
                self.attributes.number(Key(at.DAC, "OUTPUT", tone, name))
                for name in ("raw", "frequency", "scale")
            ]
            for tone in at.TONES
        ]
        return [(frequency, scale / 2) for on, frequency, scale in settings if on and scale]

    def next_block(self, tx: TxQueue) -> bytes | None:
        if tx.pause or not tx.queue:
            if tx.pause_is_flagged or not tx.queue:
                self.status[at.DAC] |= UNDERFLOW
            tx.due = tx.due + tx.pause if tx.queue else math.inf
            tx.pause, tx.pause_is_flagged = 0.0, False
            return None
        return tx.queue[0] if tx.cyclic else tx.queue.popleft()

    def underflow(self, tx: TxQueue, seconds: float, late: bool) -> None:
        tx.pause, tx.pause_is_flagged = seconds, True

    def overflow(self, rx: RxQueue, injected: bool) -> None:
        self.status[at.ADC] |= OVERFLOW
        self.overflow_injected |= injected

    def read(self, key: Key) -> str:
        value = self.attributes.read(key)
        if key == at.RX_QUEUED_BYTES:
            return str(sum(map(len, self.rx.queue)) if self.rx else 0)
        if key.name != at.REGISTER_ACCESS:
            return value
        return f"0x{self.status[key.device] if self._address[key.device] == STATUS_REGISTER else 0:X}"

    def write(self, key: Key, text: str) -> None:
        self.attributes.read(key)
        if key.name != at.REGISTER_ACCESS:
            self._set(key, text)
            return
        try:
            address, *value = (int(word, 0) for word in text.split())
        except ValueError:
            raise refuse() from None
        self._address[key.device] = address
        if value and address == STATUS_REGISTER:
            self.status[key.device] &= ~value[0]
            self.overflow_injected &= bool(self.status[at.ADC])

    def _set(self, key: Key, text: str) -> None:
        was_on, before = self.lo_on, self.attributes.read(key)
        self.attributes.write(key, text)
        lo_hz, changed = self.attributes.number(at.TX_LO), self.attributes.read(key) != before
        if self.lo_on and (not was_on or (key == at.TX_LO and changed)):
            self.emitted.append(Emission("LO", lo_hz))
        mode = self.attributes.values[at.CALIBRATION].split()[0]
        filters_change = key.device == at.PHY and (
            key.name == at.RATE.name or (changed and (key.name == "rf_bandwidth" or key == at.FIR_ENABLED))
        )
        if (
            (key == at.CALIBRATION and text.strip() == "tx_quad")
            or (filters_change and mode != "manual_tx_quad")
            or (key == at.TX_LO and mode == "auto" and abs(lo_hz - self._calibrated_hz) > RECALIBRATION_HZ)
        ):
            self.emitted.append(Emission("calibration", lo_hz))  # the driver powers the LO up for it
            self._calibrated_hz = lo_hz

    def refill(self, rx: RxQueue) -> bytes:
        """The oldest block. The kernel's driver clears the status whenever it is given a block back."""
        if not self.overflow_injected:
            self.status[at.ADC] = 0
        return rx.queue.popleft()

    def open(self, converter: str, block_samples: int, cyclic: bool, now: float) -> BufferQueue:
        if (shared := self.tx if converter == at.DAC else self.rx) is not None:
            # iiod refuses no second client. It makes the buffer anew, and both then share its blocks.
            if isinstance(shared, RxQueue):
                shared.move_on(shared.block_samples // 2, lost=True)
            shared.queue.clear()
            shared.clients += 1
            return shared
        capacity = max(self.kernel_buffers[converter] - 1, 1)  # libiio keeps one block to itself
        if (
            block_samples > MAX_BLOCK_SAMPLES
            or block_samples * BYTES_PER_SAMPLE * capacity > MAX_QUEUED_BYTES
        ):
            raise refuse(errno.ENOMEM)
        if self.first_streamed is None:
            self.first_streamed = now
        rate_hz = self.true_hz(at.STREAM_RATES[converter])
        if converter == at.DAC:
            self.status[at.DAC] |= UNDERFLOW  # the DAC starts before the first block is there
            self.tx = TxQueue(block_samples, capacity, rate_hz, cyclic=cyclic)
            return self.tx
        self.rx = RxQueue(block_samples, capacity, rate_hz, origin=now)
        self.rx.move_on(0, lost=False)
        return self.rx

    def close(self, stream: BufferQueue) -> None:
        stream.clients -= 1
        if stream.clients:
            return
        if stream is self.rx:
            self.rx = None
        elif stream is self.tx:
            self.tx = None
            for tone in at.TONES:
                self.attributes.write(Key(at.DAC, "OUTPUT", tone, "raw"), "1")
