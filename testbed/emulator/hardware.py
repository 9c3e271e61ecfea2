"""What the air needs of an emulated device of any kind. Times are air seconds."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

FULL_SCALE = 2048  #: of a 12-bit converter. A DAC's block holds such values in the top bits of 16
FULL_SCALE_DBM = 5.0  #: a full-scale tone at 0 dB of transmit gain
BYTES_PER_SAMPLE = 4
_KEPT_EMISSIONS = 10_000

Samples = NDArray[np.complex64]


class Emission(NamedTuple):
    """A transmitter began to send: a calibration tone, or its LO and whatever the DAC plays around it."""

    source: Literal["calibration", "LO"]
    frequency_hz: float  #: of the LO, as it was set


@dataclass
class BufferQueue:
    """A queue of at most `capacity` blocks between a converter and the host."""

    block_samples: int
    capacity: int
    rate_hz: float  #: the true rate, oscillator error included
    due: float = math.inf  #: when the converter is done with its current block
    queue: deque[bytes] = field(default_factory=deque)
    abandoned: bool = False  #: air time does not pause for this client until its next transfer
    clients: int = 1

    @property
    def urgent(self) -> bool:
        """Whether an underflow or overflow is near, so that air time should pause for the client."""
        raise NotImplementedError


@dataclass
class TxQueue(BufferQueue):
    cyclic: bool = False
    pause: float = 0.0  #: an injected gap before the next block
    pause_is_flagged: bool = False

    @property
    def full(self) -> bool:
        playing = self.due < math.inf
        return len(self.queue) + playing >= self.capacity

    @property
    def urgent(self) -> bool:
        return not self.queue


@dataclass
class RxQueue(BufferQueue):
    origin: float = 0.0  #: when sample 0 was taken
    taken: int = 0  #: samples before the current block, lost ones included
    lost: int = 0
    backlog: int = 2  #: unread blocks at which air time pauses
    #: Signals that are still to arrive, each with the index of its first sample.
    incoming: list[tuple[int, Samples]] = field(default_factory=list)

    @property
    def urgent(self) -> bool:
        return len(self.queue) >= min(self.backlog, self.capacity)

    def add(self, block: bytes) -> None:
        self.queue.append(block)

    def move_on(self, samples: int, lost: bool) -> None:
        self.taken += samples
        self.lost += samples * lost
        self.due = self.origin + (self.taken + self.block_samples) / self.rate_hz
        self.incoming = [(first, x) for first, x in self.incoming if first + len(x) > self.taken]


class FrontEnd(NamedTuple):
    """One direction as it is now. Frequencies are the true ones, with the oscillator's error."""

    lo_hz: float
    rate_hz: float
    gain_db: float
    nominal_rate_hz: float
    filter_gain: float = 1.0  #: of the samples alone, and not of the LO's leakage


class EmulatedDevice:
    adc_full_scale = FULL_SCALE

    def __init__(self, name: str, ppm: float) -> None:
        self.name = name
        self.ppm = ppm
        self.emitted: deque[Emission] = deque(maxlen=_KEPT_EMISSIONS)  #: since it booted
        self.tx: TxQueue | None = None
        self.rx: RxQueue | None = None
        self.first_streamed: float | None = None
        self.stalled_until = 0.0
        self.unplugged_until = 0.0

    @property
    def transmitter(self) -> FrontEnd:
        raise NotImplementedError

    @property
    def receiver(self) -> FrontEnd:
        raise NotImplementedError

    @property
    def lo_on(self) -> bool:
        raise NotImplementedError

    @property
    def rx_disabled(self) -> bool:
        return False

    def tones(self) -> list[tuple[float, float]]:
        """The active DDS tones, as frequency in Hz and fraction of full scale."""
        return []

    def emissions(self) -> list[str]:
        """Everything that keeps this transmitter from being silent."""
        sources = {"LO": self.lo_on, "DDS": bool(self.tones()), "buffer": self.tx is not None}
        return [source for source, on in sources.items() if on]

    def next_block(self, tx: TxQueue) -> bytes | None:
        """What the DAC plays from `tx.due`. With None, the device has moved `tx.due` itself."""
        raise NotImplementedError

    def underflow(self, tx: TxQueue, seconds: float, late: bool) -> None:
        """Inject an underflow of this duration, and flag it. If `late`, it is flagged as a late burst."""
        raise NotImplementedError

    def overflow(self, rx: RxQueue, injected: bool) -> None:
        """Tell the host that received samples were dropped."""
        raise NotImplementedError
