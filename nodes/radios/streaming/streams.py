"""Continuous sample streams, each served by a thread. A stream's sample count is its device's clock.

An epoch is an interval in which no sample was lost or inserted. Sample counts from different epochs cannot
be compared.
"""

import threading
from collections import deque
from dataclasses import dataclass

import numpy as np

from nodes.errors import RunError
from nodes.radios.streaming.device import Device, Samples
from nodes.wire.streaming import Void


class _Stream:
    def __init__(self, device: Device, block_samples: int) -> None:
        self.epoch = 0
        self._device = device
        self._block_samples = block_samples
        self._lock = threading.Lock()
        self._stopping = False
        self._failure: str | None = None
        self._thread = threading.Thread(target=self._run, name=type(self).__name__, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def check(self) -> None:
        if self._failure is not None:
            raise RunError(self._failure)

    def stop(self) -> None:
        self._stopping = True
        if self._thread.is_alive():
            self._thread.join()  # no call to a device blocks for ever

    def _run(self) -> None:
        try:
            while not self._stopping:
                self._transfer()
        except Exception as error:  # only the text is kept: a traceback would keep the driver's buffer alive
            self._failure = str(error)

    def _transfer(self) -> None:
        raise NotImplementedError


@dataclass(eq=False)
class Booking:
    """A reserved interval of the transmit stream. `void` is final once `done`."""

    start: int
    end: int
    samples: Samples | None
    done: bool = False
    void: Void | None = None


class TxStream(_Stream):
    """Sends zeros, except where something is booked."""

    def __init__(self, device: Device, block_samples: int, queued_blocks: int) -> None:
        super().__init__(device, block_samples)
        self._queued_samples = queued_blocks * block_samples
        self._next = 0  # the first sample that can still be booked
        self._bookings: list[Booking] = []
        self._zeros = np.zeros(block_samples, np.complex64)

    def book(self, samples: Samples | None, start: int | None, length: int, epoch: int) -> Booking:
        """Book from `start`, or as early as possible. Without samples, this only confirms the silence."""
        with self._lock:
            start = self._next if start is None else start
            booking = Booking(start, start + length, samples)
            if epoch != self.epoch:
                booking.done, booking.void = True, "underflow"
            elif samples is not None and start < self._next:
                booking.done, booking.void = True, "late"
            else:
                self._bookings.append(booking)
        return booking

    def break_epoch(self) -> None:
        """Start a new epoch, and void every booking: it would go out at the wrong time."""
        with self._lock:
            self.epoch += 1
            for booking in self._bookings:
                booking.void, booking.done = "underflow", True
            self._bookings.clear()

    def _transfer(self) -> None:
        with self._lock:
            first, self._next = self._next, self._next + self._block_samples
            block = self._compose(first, self._next)
        if self._device.push(block):
            self.break_epoch()
            return
        # The device has room for this block, so it has played all but a queue's length, with no gap.
        with self._lock:
            for booking in self._bookings:
                booking.done = booking.end <= self._next - self._queued_samples
            self._bookings = [booking for booking in self._bookings if not booking.done]

    def _compose(self, first: int, end: int) -> Samples:
        block = self._zeros
        for booking in self._bookings:
            low, high = max(booking.start, first), min(booking.end, end)
            if booking.samples is not None and low < high:
                block = block.copy()
                block[low - first : high - first] = booking.samples[
                    low - booking.start : high - booking.start
                ]
        return block


class RxStream(_Stream):
    """Keeps the last `kept_blocks` blocks of the current epoch."""

    def __init__(
        self,
        device: Device,
        block_samples: int,
        queued_blocks: int,
        kept_blocks: int,
    ) -> None:
        super().__init__(device, block_samples)
        self.now = 0  #: samples received so far
        self.losses_in_a_row = 0  #: since the stream was last steady
        self._queued_blocks = queued_blocks
        self._blocks: deque[Samples] = deque(maxlen=kept_blocks)
        self._blocks_to_discard = 2  # the first ones hold the receiver's settling transient

    @property
    def steady(self) -> bool:
        """Whether every block that could contain the last gap has been discarded."""
        return bool(self._blocks)

    def read(self, start: int, count: int, epoch: int) -> Samples | None:
        """Samples that have arrived; None if they are of another epoch, or no longer kept."""
        with self._lock:
            offset = start - (self.now - len(self._blocks) * self._block_samples)
            if epoch != self.epoch or offset < 0 or start + count > self.now:
                return None
            first, skip = divmod(offset, self._block_samples)
            last = (offset + count - 1) // self._block_samples
            blocks = [self._blocks[index] for index in range(first, last + 1)]
        return np.concatenate(blocks)[skip : skip + count]

    def _transfer(self) -> None:
        block, lost = self._device.pull()
        with self._lock:
            self.now += self._block_samples
            if lost:
                self.epoch += 1
                self.losses_in_a_row += 1
                self._blocks.clear()
                self._blocks_to_discard = self._queued_blocks + 1
            if self._blocks_to_discard:
                self._blocks_to_discard -= 1
            else:
                self._blocks.append(block)
                self.losses_in_a_row = 0
