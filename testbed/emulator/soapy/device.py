"""One emulated SoapySDR device: its settings, its clock and its streams. Times are air seconds."""

import math
from collections import deque

import numpy as np

from nodes.radios.soapy.library import RX, TIME_ERROR, TX, UNDERFLOW
from testbed.emulator.hardware import (
    BYTES_PER_SAMPLE,
    FULL_SCALE,
    FULL_SCALE_DBM,
    Emission,
    EmulatedDevice,
    FrontEnd,
    RxQueue,
    TxQueue,
)
from testbed.emulator.soapy.behaviours import BEHAVIOURS
from testbed.emulator.soapy.queues import RingTx, SoapyRx, SoapyTx, TimedTx

_MOST_QUEUED_SAMPLES = 1 << 26
#: Air time pauses for a host that has this much left to read.
_BACKLOG_SECONDS = 0.02


class EmulatedSoapy(EmulatedDevice):
    """A call that its driver would throw at raises ValueError."""

    def __init__(self, name: str, serial: str, ppm: float, driver: str) -> None:
        super().__init__(name, ppm)
        self.driver, self.behaviour, self.serial = driver, BEHAVIOURS[driver], serial[:32]
        self.adc_full_scale = self.behaviour.adc_full_scale
        self.held = False  #: by a program, which keeps every other out
        self.reset()

    def reset(self) -> None:
        self.tx = self.rx = None
        self.gain_db, self.lo_hz, self.rate_hz = {TX: 0.0, RX: 0.0}, {TX: 1e9, RX: 1e9}, {TX: 4e6, RX: 4e6}
        self.receiving = False
        self._lo_on = False
        self._sizes: dict[int, tuple[int, int]] = {}  # of each stream that is set up: a transfer, and buffers
        self._latest_tick = 0

    @property
    def transmitter(self) -> FrontEnd:
        below_top_db = self.gain_db[TX] - self.gains_db(TX)[1]
        return self._front_end(TX, below_top_db + self.behaviour.strongest_dbm - FULL_SCALE_DBM)

    @property
    def receiver(self) -> FrontEnd:
        return self._front_end(RX, self.gain_db[RX])

    @property
    def lo_on(self) -> bool:
        return self._lo_on

    def gains_db(self, direction: int) -> tuple[float, float]:
        gains = self.behaviour.rx_gains_db if direction == RX else self.behaviour.tx_gains_db
        if gains is None:
            raise ValueError("it only receives")
        return gains

    def rounded(self, direction: int) -> tuple[float, float]:
        """The LO and the rate that the synthesisers make."""
        step_hz = self.behaviour.lo_step_hz
        return step_hz * (self.lo_hz[direction] // step_hz), self.behaviour.set_rate(self.rate_hz[direction])

    def reported(self, direction: int) -> tuple[float, float]:
        """The LO and the rate that the driver reads back."""
        asked = self.lo_hz[direction], self.rate_hz[direction]
        return self.rounded(direction) if self.behaviour.reports_rounding else asked

    def clock_rate_hz(self, direction: int) -> float:
        """The rate by which the driver turns a stream's counts into times."""
        return self.reported(RX if self.behaviour.clock_needs_receiver else direction)[1]

    def time_ns(self, now: float) -> int:
        if not self.behaviour.timestamps or (self.behaviour.clock_needs_receiver and not self.receiving):
            return 0
        if not isinstance(tx := self.tx, TimedTx):
            return round(now * 1e9)
        tx.confirmed = tx.end
        self._latest_tick = max(self._latest_tick, tx.position - math.ceil((tx.due - now) * tx.rate_hz))
        return round(self._latest_tick * 1e9 / self.clock_rate_hz(TX))

    def set_up(self, direction: int, arguments: dict[str, str]) -> None:
        self.gains_db(direction)
        behaviour = self.behaviour
        lengths = [
            int(arguments[key]) // behaviour.length_unit for key in behaviour.length_keys if key in arguments
        ]
        length = lengths[0] if lengths else behaviour.transfer_samples
        buffers = int(arguments.get("buffers", 0)) * behaviour.takes_buffers or behaviour.buffers
        if direction in self._sizes or length < 256 or not 0 < length * buffers <= _MOST_QUEUED_SAMPLES:
            raise ValueError("that stream cannot be set up")
        self._sizes[direction] = length, buffers

    def activate(self, direction: int, now: float) -> None:
        length, buffers = self._sizes[direction]
        if self.first_streamed is None:
            self.first_streamed = now
        if direction == RX:
            self.receiving = True
            return
        if self.behaviour.calibrates:
            self.emitted.append(Emission("calibration", self.lo_hz[TX]))
        self.emitted.append(Emission("LO", self.lo_hz[TX]))
        self._lo_on, rate_hz = True, self.transmitter.rate_hz
        if self.behaviour.timestamps:
            self.tx = TimedTx(length, buffers, rate_hz, now, abandoned=True, position=round(now * rate_hz))
            self.tx.reserve = round(self.behaviour.lead_transfers * length)
        else:
            zeros = deque([bytes(length * BYTES_PER_SAMPLE)] * (self.behaviour.transfers_in_flight - 1))
            self.tx = RingTx(length, buffers, rate_hz, now, abandoned=True, in_flight=zeros)

    def listen(self, now: float) -> SoapyRx:
        """The receive stream. It is simulated from the first read, so an unread one costs nothing."""
        if not isinstance(self.rx, SoapyRx):
            (length, buffers), rate_hz = self._sizes[RX], self.receiver.rate_hz
            backlog = max(2, round(_BACKLOG_SECONDS * rate_hz / length))
            self.rx = SoapyRx(length, buffers, rate_hz, origin=now, backlog=backlog, behaviour=self.behaviour)
            self.rx.move_on(0, lost=False)
        return self.rx

    def close_stream(self, direction: int) -> None:
        self._sizes.pop(direction, None)
        if direction == TX:
            self.tx, self._lo_on = None, False
        else:
            self.rx, self.receiving = None, False

    def to_words(self, cf32: bytes) -> bytes:
        """The drivers truncate, and a value of 1 wraps around."""
        scale = self.behaviour.dac_full_scale
        steps = np.trunc(np.nan_to_num(np.frombuffer(cf32, "<f4")).clip(-2, 2) * scale)
        return (np.rint(steps * (FULL_SCALE // scale)).astype(np.int32) << 4).astype("<i2").tobytes()

    def next_block(self, tx: TxQueue) -> bytes | None:
        assert isinstance(tx, SoapyTx)
        if tx.pause:
            tx.due, tx.pause = tx.due + tx.pause, 0.0
            return None
        return tx.play()

    def underflow(self, tx: TxQueue, seconds: float, late: bool) -> None:
        assert isinstance(tx, SoapyTx)
        tx.missing, tx.missing_code = math.ceil(seconds * tx.rate_hz), TIME_ERROR if late else UNDERFLOW

    def overflow(self, rx: RxQueue, injected: bool) -> None:
        assert isinstance(rx, SoapyRx)
        rx.overflowed = True

    def _front_end(self, direction: int, gain_db: float) -> FrontEnd:
        (lo_hz, rate_hz), error = self.rounded(direction), 1 + self.ppm * 1e-6
        return FrontEnd(lo_hz * error, rate_hz * error, gain_db, rate_hz)
