"""Frames: three magic bytes, the protocol version, and a MessagePack envelope."""

import operator
from functools import cache, reduce
from typing import Any

import msgspec

import nodes.wire.bundle
import nodes.wire.hosting
import nodes.wire.streaming  # noqa: F401  (these define more subclasses of Message)
from nodes.wire.messages import Message

VERSION = 5
MAGIC = b"SDR"
MAX_FRAME_BYTES = 64 * 2**20
HEADER = MAGIC + bytes([VERSION])

#: (sequence number, highest number received in order, body). Number 0 is outside the sequence.
Envelope = tuple[int, int, Message | None]


class WireError(ValueError):
    """A frame that is not ours, or is damaged."""


class VersionError(WireError):
    """A frame of another protocol version."""


_encoder = msgspec.msgpack.Encoder()


@cache
def _decoder() -> "msgspec.msgpack.Decoder[Any]":
    body: Any = reduce(operator.or_, Message.__subclasses__())
    return msgspec.msgpack.Decoder(tuple[int, int, body | None])


def encode(sequence: int, ack: int, body: Message | None) -> bytes:
    try:
        frame = HEADER + _encoder.encode((sequence, ack, body))
    except (OverflowError, UnicodeError) as error:
        raise WireError(f"a {type(body).__name__} message cannot be sent: {error}") from error
    if len(frame) > MAX_FRAME_BYTES:
        raise WireError(f"a {type(body).__name__} message is over the limit of {MAX_FRAME_BYTES >> 20} MiB")
    return frame


def one_line(text: str) -> str:
    """Text from or for the other side, made fit for a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:2000])


def decode(frame: bytes) -> Envelope:
    if not frame.startswith(HEADER):
        if frame.startswith(MAGIC) and len(frame) > len(MAGIC):
            raise VersionError(
                f"the other side speaks protocol version {frame[len(MAGIC)]} and this side {VERSION};"
                " install the same release on every host"
            )
        raise WireError("not a testbed message")
    try:
        envelope: Envelope = _decoder().decode(memoryview(frame)[len(HEADER) :])
    except (msgspec.DecodeError, ValueError, TypeError, OverflowError, RecursionError, MemoryError) as error:
        raise WireError(f"malformed message: {error}") from error
    return envelope
