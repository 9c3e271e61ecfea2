"""Whole-block I/O on SoapySDR streams, which transfer partial blocks and report losses in several ways."""

import contextlib
import time
from collections.abc import Iterator
from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p

import numpy as np

from nodes.errors import RunError
from nodes.radios.soapy import library as soapy
from nodes.radios.soapy.families import SoapyFamily
from nodes.radios.streaming.device import Samples

#: Some drivers only ever time out once their device is gone.
STALL_TIMEOUT_SECONDS = 10.0
_CALL_MICROSECONDS = 1_000_000
_LOSSES = (soapy.CORRUPTION, soapy.OVERFLOW, soapy.TIME_ERROR, soapy.UNDERFLOW)


class Stream:
    """One running stream, with about `queued_samples` between the host and the converter."""

    def __init__(self, call: soapy.Handle, family: SoapyFamily, direction: int, queued_samples: int) -> None:
        self._call, self._family, self._direction, self._queued = call, family, direction, queued_samples
        self._rate_hz = call("getSampleRate", direction, 0)
        self._next: int | None = None  # the timestamp of the next sample, in samples
        arguments = family.stream_arguments[direction]
        if not family.timestamps:  # only the length of its queue then paces a stream
            in_flight = family.transfers_in_flight if direction == soapy.TX else 0
            arguments += f",buffers={queued_samples // family.transfer_samples - in_flight}"
        parsed = call.library.SoapySDRKwargs_fromString(arguments.encode())
        self._stream = call("setupStream", direction, b"CF32", None, 0, parsed)
        self._checked(call("activateStream", self._stream, 0, 0, 0))

    def write(self, block: Samples) -> bool:
        """`Device.push`. With timestamps every write has one, so late samples are dropped and not delayed."""
        if not self._family.timestamps:
            return self._send(block, None) | self._reports_loss()
        start = self._clock() + self._queued - len(block) if self._next is None else self._next
        self._next = start + len(block)
        lost, now = self._send(block, start), self._clock()
        if now > start - self._family.transfer_samples:  # late, whether or not the driver will say so
            lost, self._next = True, None
        for _ in self._tries():
            if (early := start + len(block) - self._queued - now) <= 0:
                break
            time.sleep(max(early, len(block) / 4) / self._rate_hz)
            now = self._clock()
        return lost | self._reports_loss()

    def read(self, count: int) -> tuple[Samples, bool]:
        """`Device.pull`, with a full scale of 1."""
        block, done, lost = np.empty(count, np.complex64), 0, False
        for _ in self._tries():
            flags, time_ns, into = c_int(), c_longlong(), c_void_p(block[done:].ctypes.data)
            arguments = (byref(into), count - done, byref(flags), byref(time_ns), _CALL_MICROSECONDS)
            result = self._checked(self._call("readStream", self._stream, *arguments))
            lost |= result in _LOSSES
            if result > 0 and self._family.timestamps and flags.value & soapy.HAS_TIME:
                stamp = self._call.library.SoapySDR_timeNsToTicks(time_ns, self._rate_hz)
                lost |= self._next is not None and abs(stamp - self._next) > 1  # 1 is rounding
                self._next = stamp + result
            if (done := done + max(result, 0)) == count:
                break
        return block, lost

    def close(self) -> None:
        with contextlib.suppress(RunError):
            if self._direction == soapy.TX and self._next is not None:  # or a USRP stays switched to transmit
                self._write_part(np.zeros(1, np.complex64), self._next, soapy.END_BURST)
            self._call("deactivateStream", self._stream, 0, 0)
        with contextlib.suppress(RunError):
            self._call("closeStream", self._stream)

    def _send(self, block: Samples, start: int | None) -> bool:
        done = 0
        for _ in self._tries():
            result = self._write_part(block[done:], None if start is None else start + done)
            if result in _LOSSES or (done := done + max(result, 0)) == len(block):
                break
        return done < len(block)

    def _write_part(self, samples: Samples, start: int | None, flags: int = 0) -> int:
        time_ns = self._call.library.SoapySDR_ticksToTimeNs(start or 0, self._rate_hz)
        flags |= 0 if start is None else soapy.HAS_TIME
        arguments = (byref(c_void_p(samples.ctypes.data)), len(samples), byref(c_int(flags)), time_ns)
        return self._checked(self._call("writeStream", self._stream, *arguments, _CALL_MICROSECONDS))

    def _reports_loss(self) -> bool:
        lost, outputs = False, (byref(c_size_t()), byref(c_int()), byref(c_longlong()))
        for _ in self._tries():
            status = self._call("readStreamStatus", self._stream, *outputs, 0)
            if status in (soapy.TIMEOUT, soapy.NOT_SUPPORTED):
                break
            lost |= self._checked(status) in _LOSSES
        return lost

    def _clock(self) -> int:
        time_ns = self._call("getHardwareTime", b"")
        return int(self._call.library.SoapySDR_timeNsToTicks(time_ns, self._rate_hz))

    def _checked(self, result: int) -> int:
        if result < 0 and result not in (soapy.TIMEOUT, *_LOSSES):
            raise self._call.failure(f"failed while streaming (SoapySDR's error {result})")
        return result

    def _tries(self) -> Iterator[None]:
        deadline = time.monotonic() + STALL_TIMEOUT_SECONDS
        while time.monotonic() < deadline:
            yield
        raise self._call.failure(f"failed while streaming (it stalled for {STALL_TIMEOUT_SECONDS:g} s)")
