"""The messages of the streaming radios. Every request has an ID, `ticket`, which its one answer repeats.

Stations count time in their own transmitted samples, and the access point in its received ones. A count
is valid within one `epoch` of its stream. Carrier offsets are in cycles per device sample.
"""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from nodes.wire.messages import Acted, Heard, Message, Step

#: Why a slot does not count.
Void = Literal["late", "underflow", "overflow", "slip", "lost"]
Amplitude = Annotated[float, Meta(ge=0, le=1)]  #: RMS, as a fraction of the DAC's full scale
Cfo = Annotated[float, Meta(ge=-0.5, le=0.5)]
Ticket = Annotated[int, Meta(ge=0)]


class Tuning(msgspec.Struct):
    """The `radio` block of a streaming node's Setup."""

    kind: str  #: the scenario's
    uri: str
    frequency_hz: Annotated[float, Meta(gt=0)]
    sample_rate_hz: Annotated[float, Meta(gt=0)]
    tolerance_ppm: Annotated[float, Meta(ge=0, le=200)]
    slot_seconds: Annotated[float, Meta(gt=0, le=1)] | None
    tx_gain_db: Annotated[float, Meta(le=0)]  #: the most that a later message may ask for
    rx_gain_db: float
    tx_buffers: Annotated[int, Meta(ge=2, le=64)]
    rx_buffers: Annotated[int, Meta(ge=2, le=64)]
    record_iq: bool
    run: str = ""  #: distinguishes this run's device claims from those of other runs
    label: str = "a node"  #: of this node, in its claim


class Sound(Message):
    """Coordinator to station: switch on at this gain, and send a sounding as soon as you can."""

    ticket: Ticket
    gain_db: float
    amplitude: Amplitude
    cfo: Cfo


class Sounded(Message):
    ticket: Ticket
    epoch: int
    start: int | None  #: None after an underflow


class Transmit(Message):
    """Coordinator to station: act, and fill the slot that begins at your sample `start`."""

    ticket: Ticket
    step: Step
    epoch: int
    start: int
    cfo: Cfo
    amplitude: Amplitude  #: of the lowest level
    sounding_amplitude: Amplitude  #: 0 for no sounding


class Transmitted(Message):
    """Station to coordinator, once the DAC has played the slot or it is clear that it will not."""

    ticket: Ticket
    report: Acted
    void: Void | None


class AskClock(Message):
    """Coordinator to AP. With `measure_noise`, all stations are quiet until the answer."""

    ticket: Ticket
    measure_noise: bool = False


class Clock(Message):
    ticket: Ticket
    epoch: int
    now: int
    noise: float  #: RMS, in ADC steps, of white noise with the density measured in the channels


class Detection(msgspec.Struct, array_like=True, gc=False):
    """A sounding that the AP detected, with its estimated arrival sample, carrier offset and amplitude."""

    start: float
    cfo: float
    amplitude: Annotated[float, Meta(gt=0)]  #: RMS, in ADC steps


class Find(Message):
    """Coordinator to AP: look for the sounding with this ticket, which has been sent since `start`."""

    ticket: Ticket
    epoch: int
    start: int
    wide: bool  #: search the full range of carrier offsets, since its own is not yet corrected


class Found(Message):
    ticket: Ticket
    detection: Detection | None


class Receive(Message):
    """Coordinator to AP: receive the slot that begins at sample `start`. It is not told who sends."""

    ticket: Ticket
    epoch: int
    start: int
    sounding: bool
    replica: Ticket = 0  #: with `slot`, its position in the schedule
    slot: Ticket = 0


class Received(Message):
    ticket: Ticket
    now: int
    void: Void | None = None
    heard: Heard | None = None
    detection: Detection | None = None
    samples: bytes | None = None
    #: For a sounding that was not detected: the RMS, in ADC steps, at its expected time and in its band.
    sounding_window_rms: float = 0.0
