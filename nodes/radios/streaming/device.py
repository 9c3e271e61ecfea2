"""What the stations, the access point and the doctor need of a software-defined radio."""

import contextlib
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from nodes.radios.streaming.claim import Claimant, claim
from nodes.references import resolve
from nodes.runtime.radios import family_of

Samples = NDArray[np.complex64]


class Device(Protocol):
    """One open radio. Its `Family` holds what is known without opening it.

    `Device(uri)` only connects, and changes nothing, since another run may be using the radio.
    `open_device` then claims it, calls `take_over`, and in the end `close`.

    A node tunes one direction, calls `prepare_streams`, and then calls only `push` or only `pull`, so a
    device need not be full duplex. Those two run in a thread of their own, beside `key_up` and `silence`.
    No call may block for ever. A failure, or a setting that the device cannot do, raises a `RunError` that
    names the device and the remedy.

    Nothing is sent from `take_over` until `key_up`, except that `tune_transmitter` may calibrate within half
    the rate of its LO, and that a family without `streams_in_silence` leaks its LO from the first `push`.
    """

    @property
    def facts(self) -> dict[str, str]:
        """`uri`, `serial`, `firmware` and `model`. Two nodes that report one serial are refused.

        Once tuned, it may add two numbers. `clock_over_carrier_ppm` is the rounding error of its sample rate
        minus that of its LO. `lowest_tx_gain_db` is given if it is above its family's.
        """

    def settings(self) -> dict[str, str]:
        """Every setting that the device reports, for a bug report. Changes nothing."""

    def take_over(self) -> list[str]:
        """Silence the device, check its firmware, and reset any leftover setting that would disturb a run.

        Returns what was undone, as in "the RX LO was off".
        """

    def set_sample_rate(self, rate_hz: float) -> None:
        """Set the rate alone, for the doctor, which streams without tuning."""

    def tune_transmitter(self, lo_hz: float, rate_hz: float, highest_gain_db: float) -> None:
        """Set the LO and the rate. `key_up` will ask for no more than `highest_gain_db`."""

    def tune_receiver(self, lo_hz: float, rate_hz: float, gain_db: float) -> None:
        """Set the LO, the rate and a fixed gain, with automatic gain control off. No stream is running."""

    def prepare_streams(self, block_samples: int, tx_buffers: int, rx_buffers: int) -> None:
        """Set the block's length, and how many blocks each direction may queue.

        A stream starts with its first `push` or `pull`.
        """

    def key_up(self, gain_db: float) -> None:
        """Switch the transmitter on, or change its gain. 0 dB is the device's highest; never round up."""

    def to_dac(self, samples: NDArray[np.complexfloating[Any, Any]]) -> Samples:
        """The values that `push` takes for a signal whose full scale is 1. Zero stays zero."""

    def push(self, block: Samples) -> bool:
        """Queue one whole block straight after the last, and leave `block` unchanged.

        Waits until at most `tx_buffers` blocks, this one included, are still to be played. Returns whether
        any sample was lost or late since the last call. False confirms all that has been played.
        """

    def pull(self) -> tuple[Samples, bool]:
        """Wait for the next whole block: a new array in ADC steps, and whether samples were lost.

        A loss may lie anywhere from the last block to the end of the `rx_buffers` blocks that are queued.
        """

    def silence(self) -> bool:
        """Switch the transmitter off, also after a failure. Returns whether that worked; never raises."""

    def stop_streams(self) -> None:
        """Release the streams, if there are any. No `push` or `pull` is running, but one may follow."""

    def close(self) -> None:
        """Release the streams, and leave the device silent and fit for other programs. Never raises."""


def connect_device(uri: str) -> Device:
    """The device at `uri`, through the driver of its family. It is not claimed: only read from it."""
    device: Device = resolve(family_of(uri).device)(uri)
    return device


@contextlib.contextmanager
def open_device(uri: str, claimant: Claimant) -> Iterator[tuple[Device, list[str]]]:
    """The device at `uri` for the claimant alone, and what `take_over` had to undo."""
    device = connect_device(uri)
    with claim(family_of(uri), device.facts, claimant), contextlib.closing(device):
        yield device, device.take_over()
