"""The streams of an emulated SoapySDR device. Positions count the converter's samples."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from nodes.radios.soapy.library import OVERFLOW, TIME_ERROR, UNDERFLOW
from testbed.emulator.hardware import BYTES_PER_SAMPLE, RxQueue, Samples, TxQueue
from testbed.emulator.soapy.behaviours import Behaviour

#: With nothing to play, a DAC with timestamps polls its queue this often.
_IDLE_SAMPLES = 1024
_KEPT_EVENTS = 1000


def _length(block: bytes | bytearray) -> int:
    return len(block) // BYTES_PER_SAMPLE


@dataclass(kw_only=True)
class SoapyTx(TxQueue):
    """The DAC never stops, and plays zeros when it has nothing else."""

    events: deque[int] = field(default_factory=lambda: deque(maxlen=_KEPT_EVENTS))  #: for readStreamStatus
    missing: int = 0  #: samples that an injected fault keeps from the DAC
    missing_code: int = UNDERFLOW

    def accept(self, words: bytes, start: int | None) -> int:
        """Queue some of these samples. Returns how many, or TIME_ERROR for late ones."""
        raise NotImplementedError

    def play(self) -> bytes:
        raise NotImplementedError


@dataclass(kw_only=True)
class TimedTx(SoapyTx):
    """Samples go out at their timestamps, or not at all."""

    position: int  #: at `due`
    starts: deque[int] = field(default_factory=deque)  #: of the queued blocks
    #: Where the queue ended when the host last read the clock. Until it does, it cannot know it was in time.
    confirmed: int | None = None
    in_burst: bool = False
    reserve: int = 0  #: air time pauses before the queue gets this short

    @property
    def end(self) -> int:
        return self.starts[-1] + _length(self.queue[-1]) if self.queue else self.position

    @property
    def full(self) -> bool:
        return sum(map(_length, self.queue)) >= self.capacity * self.block_samples

    @property
    def urgent(self) -> bool:
        coming = max(_length(self.queue[0]) if self.queue else 0, _IDLE_SAMPLES)
        end = self.end if self.confirmed is None else self.confirmed
        return end - self.position - coming <= self.reserve and not self.full

    def accept(self, words: bytes, start: int | None) -> int:
        if start is not None and start < self.end:
            return TIME_ERROR
        self.starts.append(self.end if start is None else start)
        self.queue.append(words)
        return _length(words)

    def play(self) -> bytes:
        gap = self.starts[0] - self.position if self.queue else _IDLE_SAMPLES
        if gap and self.in_burst:
            self.events.append(UNDERFLOW)
        self.in_burst = not gap
        if gap:
            block = bytes(min(gap, _IDLE_SAMPLES) * BYTES_PER_SAMPLE)
        else:
            self.starts.popleft()
            block = self.queue.popleft()
            if self.missing > 0:
                self.missing -= _length(block)
                self.events.append(self.missing_code)
                block = bytes(len(block))
        self.position += _length(block)
        return block


@dataclass(kw_only=True)
class RingTx(SoapyTx):
    """Only full buffers go out. As each transfer ends, the next buffer or zeros join those in flight."""

    in_flight: deque[bytes]
    filling: bytearray = field(default_factory=bytearray)

    @property
    def full(self) -> bool:
        return len(self.queue) >= self.capacity

    def accept(self, words: bytes, start: int | None) -> int:
        taken = words[: self.block_samples * BYTES_PER_SAMPLE - len(self.filling)]
        self.filling += taken
        if _length(self.filling) == self.block_samples:
            self.queue.append(bytes(self.filling))
            self.filling.clear()
        return _length(taken)

    def play(self) -> bytes:
        if self.queue and self.missing <= 0:
            self.in_flight.append(self.queue.popleft())
        else:
            self.in_flight.append(bytes(self.block_samples * BYTES_PER_SAMPLE))
            self.missing -= self.block_samples
            self.events = deque([UNDERFLOW])  # a flag, and no count
        return self.in_flight.popleft()


@dataclass(kw_only=True)
class SoapyRx(RxQueue):
    behaviour: Behaviour
    starts: deque[int] = field(default_factory=deque)  #: of the queued blocks
    position: int = 0  #: of the next sample that the host gets, if none is lost
    overflowed: bool = False

    def add(self, block: bytes) -> None:
        self.starts.append(self.taken)
        self.queue.append(block)

    @property
    def at_gap(self) -> bool:
        return bool(self.queue) and self.starts[0] != self.position

    def report(self) -> int:
        """OVERFLOW if a read is now to return that, and otherwise 0."""
        way = self.behaviour.overflow
        if not self.overflowed or way == "timestamps only" or (way == "at the gap" and not self.at_gap):
            return 0
        if way == "drains":
            self.lost += sum(map(_length, self.queue))
            self.queue.clear()
            self.starts.clear()
        self.overflowed = False
        return OVERFLOW

    def take(self, most: int) -> Samples:
        """From the oldest block, with a full scale of 1."""
        words, rest = self.queue[0][: most * BYTES_PER_SAMPLE], self.queue[0][most * BYTES_PER_SAMPLE :]
        self.position = self.starts[0] + _length(words)
        self.queue[0], self.starts[0] = rest, self.position
        if not rest:
            self.queue.popleft()
            self.starts.popleft()
        return (np.frombuffer(words, "<i2").astype(np.float32) / self.behaviour.adc_full_scale).view(
            np.complex64
        )
