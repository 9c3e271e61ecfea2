"""Checking a host and its devices before a run. The transmitter stays off, and is not calibrated."""

import contextlib
import math
import os
import platform
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from importlib import metadata
from typing import Any

import numpy as np

from nodes.errors import RunError
from nodes.radios.streaming.claim import Claimant
from nodes.radios.streaming.device import connect_device, open_device
from nodes.radios.streaming.plan import (
    DEFAULT_SLOT_SECONDS,
    LONGEST_SLOT_SECONDS,
    RX_BUFFERS,
    TX_BUFFERS,
    replicas_to_fill,
)
from nodes.runtime.radios import family_of

#: The transmit queue must outlast the longest pause that was seen by this factor.
SAFETY_FACTOR = 2.0
_LEAST_RATE_FRACTION = 0.95


@dataclass
class StreamCheck:
    rate_hz: float  #: sustained, against the host's clock
    gaps: int  #: overflows or underflows
    longest_pause_ms: float  #: between consecutive buffers


@dataclass
class DeviceCheck:
    uri: str
    serial: str | None = None
    firmware: str | None = None
    model: str | None = None
    latency_ms: float | None = None  #: the median round trip of one attribute read
    receive: StreamCheck | None = None
    transmit: StreamCheck | None = None
    problems: list[str] = field(default_factory=list)
    left_behind: list[str] = field(default_factory=list)  #: by other programs, and now undone


@dataclass
class Diagnosis:
    versions: dict[str, str]
    devices: list[DeviceCheck]
    slot_ms: float | None  #: the shortest slot that this host should hold
    replicas: int | None  #: how many keep the air busy

    @property
    def healthy(self) -> bool:
        return not any(device.problems for device in self.devices)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"healthy": self.healthy}


def diagnose(uris: Sequence[str], sample_rate_hz: float = 1e6, seconds: float = 2.0) -> Diagnosis:
    """Stream from and to all devices at once, as a run would, for `seconds` each way.

    A device whose transmit stream would switch its LO on only receives.
    """
    families = {uri: family_of(uri) for uri in uris}
    devices = [DeviceCheck(uri) for uri in families]
    versions: dict[str, str] = {}
    for family in families.values():
        versions |= family.versions()
    with ThreadPoolExecutor(max(len(devices), 1)) as pool:
        list(pool.map(_identify, devices))
        first_with: dict[str, str] = {}
        for device in devices:
            if device.serial and first_with.setdefault(device.serial, device.uri) != device.uri:
                family, first = families[device.uri], first_with[device.serial]
                device.problems.append(
                    f"this is the same {family.name} as {first}; {family.same_device_advice}"
                )
        distinct = [device for device in devices if not device.problems]
        list(pool.map(lambda device: _exercise(device, sample_rate_hz, seconds), distinct))
    streams = [stream for device in devices for stream in (device.receive, device.transmit) if stream]
    slot_ms = shortest_slot_ms(max(stream.longest_pause_ms for stream in streams)) if streams else None
    return Diagnosis(versions, devices, slot_ms, replicas_to_fill(TX_BUFFERS) if slot_ms else None)


def bug_report(
    uris: Sequence[str], sample_rate_hz: float, seconds: float
) -> tuple[Diagnosis, dict[str, Any]]:
    """`diagnose`, and what helps to explain it: the host, and each device's settings as found."""
    settings = {}
    for uri in uris:
        with contextlib.suppress(RunError):  # the diagnosis says why
            settings[uri] = connect_device(uri).settings()
    diagnosis = diagnose(uris, sample_rate_hz, seconds)
    host = {
        "sdr-testbed": metadata.version("sdr-testbed"),
        "python": platform.python_version(),
        "system": platform.platform(),
        "cores": os.cpu_count(),
        "load": os.getloadavg()[0],
    }
    asked = {"sample_rate_hz": sample_rate_hz, "seconds": seconds}
    return diagnosis, {"format": 1, "host": host, **asked, **diagnosis.to_dict(), "settings": settings}


def shortest_slot_ms(longest_pause_ms: float) -> float | None:
    """In steps of 5 ms; None if no slot is long enough.

    >>> shortest_slot_ms(12), shortest_slot_ms(60), shortest_slot_ms(900)
    (5.0, 25.0, None)
    """
    slot_ms = 5.0 * max(math.ceil(SAFETY_FACTOR * longest_pause_ms / (TX_BUFFERS - 1) / 5), 1)
    return slot_ms if slot_ms <= LONGEST_SLOT_SECONDS * 1e3 else None


def _identify(device: DeviceCheck) -> None:
    try:
        facts, round_trip_s = family_of(device.uri).probe(device.uri)
        device.serial, device.firmware, device.model = facts["serial"], facts["firmware"], facts["model"]
        device.latency_ms = 1e3 * round_trip_s
    except RunError as error:
        device.problems.append(str(error))


def _exercise(device: DeviceCheck, rate_hz: float, seconds: float) -> None:
    family = family_of(device.uri)
    block_samples = max(2 * round(DEFAULT_SLOT_SECONDS * rate_hz / 2), family.transfer_samples)
    blocks = math.ceil(seconds * rate_hz / block_samples)
    zeros = np.zeros(block_samples, np.complex64)
    try:
        with open_device(device.uri, Claimant("the doctor")) as (opened, device.left_behind):
            opened.set_sample_rate(rate_hz)
            opened.prepare_streams(block_samples, TX_BUFFERS, RX_BUFFERS)
            device.receive = _time_stream(lambda: opened.pull()[1], blocks, block_samples)
            # The wait for a transfer that is longer than a slot is no pause of the host.
            device.receive.longest_pause_ms -= 1e3 * max(block_samples / rate_hz - DEFAULT_SLOT_SECONDS, 0)
            opened.stop_streams()
            if family.transmits and family.streams_in_silence:
                device.transmit = _time_stream(lambda: opened.push(zeros), blocks, block_samples)
    except RunError as error:
        device.problems.append(str(error))
    for direction, stream in (("receiving", device.receive), ("transmitting", device.transmit)):
        if stream and (stream.gaps or stream.rate_hz < _LEAST_RATE_FRACTION * rate_hz):
            device.problems.append(
                f"{direction} sustained {stream.rate_hz / 1e6:.2f} of {rate_hz / 1e6:g} MS/s, with "
                f"{stream.gaps} gap(s); lower sample_rate, use a longer slot, give the {family.name} a USB "
                "port without a hub, or stop other programs"
            )


def _time_stream(transfer: Callable[[], bool], blocks: int, block_samples: int) -> StreamCheck:
    for _ in range(TX_BUFFERS + 2):  # until the queue is in its steady state
        transfer()
    times, gaps = [time.perf_counter()], 0
    for _ in range(blocks):
        gaps += transfer()
        times.append(time.perf_counter())
    return StreamCheck(
        blocks * block_samples / (times[-1] - times[0]), gaps, 1e3 * float(np.diff(times).max())
    )
