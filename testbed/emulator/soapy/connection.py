"""The server's side of the messages that module.cpp sends for SoapySDR's calls."""

import math
import struct
from collections.abc import Callable, Generator
from typing import NamedTuple

from nodes.radios.soapy.library import END_BURST, HAS_TIME, RX, TIME_ERROR, TIMEOUT, TX
from testbed.emulator.connection import DeviceConnection, Hangup, Steps
from testbed.emulator.hardware import BYTES_PER_SAMPLE
from testbed.emulator.soapy.behaviours import STREAM_ERROR
from testbed.emulator.soapy.device import EmulatedSoapy
from testbed.emulator.soapy.queues import SoapyTx, TimedTx

#: The verb, direction, flags, value, time in ns, timeout in us, and the size of the payload that follows.
_MESSAGE = struct.Struct("=24siidqqq")
_CF32_BYTES = 8
_MOST_PAYLOAD_BYTES = 1 << 25


class SoapyReply(NamedTuple):
    value: float = 0.0
    payload: bytes = b""
    flags: int = 0
    time_ns: int = 0


Answer = Generator[None, None, SoapyReply]


class SoapyConnection(DeviceConnection[EmulatedSoapy]):
    _holds_device = False

    def _serve(self) -> Steps:
        while True:
            header = yield from self._payload(_MESSAGE.size)
            name, direction, flags, value, time_ns, timeout_us, size = _MESSAGE.unpack(header)
            if not 0 <= size <= _MOST_PAYLOAD_BYTES or direction not in (TX, RX):
                raise Hangup
            verb, payload = name.rstrip(b"\0").decode("ascii", "replace"), (yield from self._payload(size))
            deadline, outcome = self._air.now + timeout_us / 1e6, b""
            try:
                if verb == "read":
                    reply = yield from self._read(int(value), deadline)
                elif verb == "write":
                    reply = yield from self._write(payload, flags, time_ns, deadline)
                else:
                    reply = self._control(verb, direction, value, payload.decode("ascii", "replace"))
            except (ValueError, KeyError, ArithmeticError) as error:
                reply, outcome = SoapyReply(payload=str(error).encode()), b"error"
            self.to_send += _MESSAGE.pack(
                outcome, 0, reply.flags, reply.value, reply.time_ns, 0, len(reply.payload)
            )
            self.to_send += reply.payload

    def _control(self, verb: str, direction: int, value: float, text: str) -> SoapyReply:
        device, behaviour = self.device, self.device.behaviour
        match verb:
            case "open":
                return self._open(text)
            case "status":
                events = device.tx.events if isinstance(device.tx, SoapyTx) else None
                ours = events and (behaviour.late == "status" or events[0] != TIME_ERROR)
                return SoapyReply(events.popleft() if events and ours else TIMEOUT)
            case "time":
                return SoapyReply(time_ns=device.time_ns(self._air.now))
            case "gain":
                return SoapyReply(device.gain_db[direction])
            case "lo" | "rate":
                return SoapyReply(device.reported(direction)[verb == "rate"])
            case "gains" | "los":
                ends = device.gains_db(direction) if verb == "gains" else behaviour.los_hz
                return SoapyReply(payload=struct.pack("=dd", *ends))
            case "set gain" if math.isfinite(value):
                lowest, highest = device.gains_db(direction)
                device.gain_db[direction] = behaviour.set_gain(min(max(value, lowest), highest))
            case "set lo" if 0 < value < 1e11:
                device.lo_hz[direction] = value
            case "set rate" if 1e5 <= value <= 1e8:
                device.rate_hz[direction] = value
            case "set up":
                pairs = (pair.strip().partition("=") for pair in text.split(","))
                device.set_up(direction, {key: setting for key, _, setting in pairs})
            case "activate":
                device.activate(direction, self._air.now)
            case "close stream":
                device.close_stream(direction)
            case "close":
                device.reset()
                self._close()
            case _:
                raise ValueError(f"cannot {verb} {value:g}")
        return SoapyReply()

    def _open(self, like: str) -> SoapyReply:
        device, behaviour = self.device, self.device.behaviour
        if like != device.driver:
            raise ValueError(f"that device is like {device.driver}")
        if device.held:
            raise ValueError("the device is busy")
        device.reset()
        device.held = self._holds_device = True
        information = (
            f"hardware={behaviour.hardware},{behaviour.serial_key}={device.serial},fw_version=emulated"
        )
        return SoapyReply(behaviour.unplugged, information.encode())

    def _read(self, count: int, deadline: float) -> Answer:
        device, behaviour = self.device, self.device.behaviour
        if not device.receiving:
            return SoapyReply(STREAM_ERROR)
        rx, cf32 = device.listen(self._air.now), b""
        rx.abandoned = False
        yield from self._wait(lambda: bool(rx.queue), deadline)
        if (code := rx.report()) or not rx.queue:
            return SoapyReply(code or TIMEOUT)
        time_ns = round(1e9 * (rx.origin + rx.starts[0] / device.clock_rate_hz(RX)))
        while rx.queue and not (cf32 and rx.at_gap):
            cf32 += rx.take(count - len(cf32) // _CF32_BYTES).tobytes()
            if behaviour.one_transfer_a_call or len(cf32) >= count * _CF32_BYTES:
                break
            yield from self._wait(lambda: bool(rx.queue), deadline)
        yield from self._transfer(len(cf32) // _CF32_BYTES * BYTES_PER_SAMPLE)
        return SoapyReply(len(cf32) // _CF32_BYTES, cf32, HAS_TIME * behaviour.timestamps, time_ns)

    def _write(self, cf32: bytes, flags: int, time_ns: int, deadline: float) -> Answer:
        device, behaviour, tx = self.device, self.device.behaviour, self.device.tx
        if not isinstance(tx, SoapyTx) or not cf32 or len(cf32) % _CF32_BYTES:
            return SoapyReply(STREAM_ERROR)
        if behaviour.late == "write" and TIME_ERROR in tx.events:
            tx.events.remove(TIME_ERROR)
            return SoapyReply(TIME_ERROR)
        yield from self._wait(lambda: not tx.full, deadline)
        if tx.full:
            return SoapyReply(TIMEOUT)
        if behaviour.one_transfer_a_call:
            cf32 = cf32[: tx.block_samples * _CF32_BYTES]
        start = round(time_ns * device.clock_rate_hz(TX) / 1e9) if flags & HAS_TIME else None
        taken = tx.accept(device.to_words(cf32), start)
        tx.abandoned = isinstance(tx, TimedTx) and bool(flags & END_BURST)
        if taken == TIME_ERROR and behaviour.late == "status":
            tx.events.append(TIME_ERROR)
            taken = len(cf32) // _CF32_BYTES
        yield from self._transfer(max(taken, 0) * BYTES_PER_SAMPLE)
        return SoapyReply(taken)

    def _wait(self, condition: Callable[[], bool], deadline: float) -> Steps:
        self.wake_at = deadline
        yield from self._until(lambda: condition() or self._air.now >= deadline)
        self.wake_at = None

    def _close(self) -> None:
        """A program that dies leaves its LO on. A device that is unplugged has no power."""
        if self._holds_device:
            self.device.tx = self.device.rx = None
            self.device.held = self._holds_device = False
            if self._air.now < self.device.unplugged_until:
                self.device.reset()
