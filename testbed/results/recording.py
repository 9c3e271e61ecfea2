"""Finding the packets in an IQ recording."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from nodes.errors import InputError
from nodes.mac.agent import MAX_CHANNELS
from nodes.phy.layout import Layout
from nodes.phy.settings import Modem
from nodes.validation import validate
from testbed.results.iq_recorder import FORMAT_VERSION as FORMAT_VERSION
from testbed.results.resampling import Resampled
from testbed.results.sigmf_file import Annotation, SigmfFile
from testbed.scenario.radio import Capture

if TYPE_CHECKING:
    from nodes.phy.receiver import Packet, Receiver

STREAM_BLOCK = 1 << 19


@dataclass(frozen=True)
class RecordedPacket:
    """A packet decoded from a file. Only `replica` and `slot` come from annotations, where there are any."""

    node: int
    sequence: int
    channel: int
    payload: bytes
    snr_db: float  #: from the symbols' error vectors, so interference counts as noise
    cfo: float  #: cycles per sample, at the modem's rate
    start: float  #: samples from the beginning of the file
    replica: int | None
    slot: int | None

    def as_json(self) -> dict[str, Any]:
        """The fields, as JSON values."""
        return asdict(self) | {"payload": self.payload.hex()}


@dataclass(frozen=True)
class Excerpt:
    """Material for a spectrogram and a constellation plot."""

    samples: NDArray[np.complex64]  #: the beginning of the recording
    sample_rate_hz: float
    slot_samples: int | None
    symbols: NDArray[np.complex64]  #: equalised, from the first packets; empty if there are none


def decode(
    path: Path | str,
    modem: Mapping[str, Any] | None = None,
    channels: int | None = None,
    max_cfo: float | None = None,
    scan: bool = False,
    *,
    datatype: str | None = None,
    stream: int | None = None,
    modem_rate_hz: float | None = None,
) -> list[RecordedPacket]:
    """The packets in a recording, with the modem in its metadata as changed by the keys of `modem`.

    `path` is a run folder, a SigMF recording, archive or collection, a WAV file, or a raw file whose type is
    told by its extension or by `datatype`. `stream` picks one of a file's interleaved streams. A file that
    declares another sample rate than `modem_rate_hz`, by default the recorded one, is resampled and searched.

    A run's own recording is decoded slot by slot, as its access point did. Any other file is searched from
    end to end, and so is a run's with `scan` or `max_cfo`. Slot by slot, frames of copies also give the
    packets that cancellation recovers.
    """
    file = SigmfFile(Path(path), datatype, stream)
    file.verify()
    if modem_rate_hz is not None and not (0 < modem_rate_hz < math.inf and file.rate_hz()):
        raise InputError(
            f"the modem's rate must be above 0, and {file.path} must declare its core:sample_rate"
        )
    modem_rate_hz = modem_rate_hz or file.rate_hz("testbed:modem_rate")
    samples = Resampled(file, modem_rate_hz)
    # After resampling, the slots' length and the annotations may count samples at either rate.
    annotations = file.annotations if samples.ratio == 1 else []
    slot_samples = None if scan or max_cfo is not None or samples.ratio != 1 else _slot_samples(file)
    period = _slot_samples(file) or file.length + 1
    places = {(file.offset + note.first) // period: note for note in annotations if note.slot is not None}
    packets = []
    for first, found in _packets(file, samples, modem, channels, max_cfo, slot_samples, places):
        start = (first + found.start) * float(samples.ratio)
        note = places.get(int(file.offset + start + len(found.symbols)) // period)
        place = (note.replica, note.slot) if note else (None, None)
        fields = (found.node, found.sequence, found.channel, found.payload, found.sinr_db, found.cfo)
        packets.append(RecordedPacket(*fields, start, *place))
    if "testbed:copy_frame" in file.fields:
        packets.sort(key=lambda packet: packet.start)
    if not packets:
        _warn_of_rate(file, modem_rate_hz)
    return packets


def _warn_of_rate(file: SigmfFile, modem_rate_hz: float | None) -> None:
    """A wrong sample rate is a likely cause of finding no packet."""
    rate_hz, usual_hz = file.rate_hz(), Capture().sample_rate_hz
    if rate_hz and rate_hz != (modem_rate_hz or usual_hz):
        warnings.warn(
            f"{file.path} has a sample rate of {rate_hz / 1e6:g} MS/s, and no packet was found with the "
            f"modem at {(modem_rate_hz or rate_hz) / 1e6:g} MS/s. If the modem ran at another rate, give it "
            f"with --modem-rate. A run's default is {usual_hz / 1e6:g}MHz",
            stacklevel=3,
        )


def excerpt(path: Path | str, slots: int = 24, packets: int = 20) -> Excerpt:
    """The first `slots` slots, and the symbols of up to `packets` packets from the first 2,000."""
    file = SigmfFile(Path(path))
    slot_samples = _slot_samples(file)
    period = slot_samples or Layout(*recorded_modem(file)).slot_samples
    file.length = min(file.length, max(slots, 2000) * period)
    decoded = _packets(file, Resampled(file, None), None, None, None, slot_samples, {})
    found = zip(range(packets), decoded, strict=False)
    symbols = [np.zeros(0, np.complex64)] + [packet.symbols for _, (_, packet) in found]
    return Excerpt(file.read(0, slots * period), file.rate_hz() or 1.0, slot_samples, np.concatenate(symbols))


def recorded_modem(file: SigmfFile) -> tuple[Modem, int]:
    """The modem and the number of channels in the metadata; the defaults if it names none."""
    version = file.fields.get("testbed:format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(f"{file.path} has format version {version!r}. Upgrade sdr-testbed to read it")
    try:
        modem = Modem.model_validate(file.fields.get("testbed:modem", {}))
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(["testbed:modem", *map(str, problem["loc"])])
        raise InputError(f"{file.path}: {place} is damaged: {problem['msg']}") from None
    return modem, file.fields.get("testbed:channels", 1)


def _slot_samples(file: SigmfFile) -> int | None:
    return _positive(file, "testbed:slot_samples")


def _positive(file: SigmfFile, key: str) -> int | None:
    value = file.fields.get(key)
    if value is not None and not (isinstance(value, int) and value > 0):
        raise InputError(f"{file.path}: {key} must be a positive integer, not {value!r}")
    return value


def _packets(
    file: SigmfFile,
    samples: Resampled,
    changes: Mapping[str, Any] | None,
    channels: int | None,
    max_cfo: float | None,
    slot_samples: int | None,
    places: Mapping[int, Annotation],
) -> Iterator[tuple[int, "Packet"]]:
    """Each packet, after the sample from which its `start` counts."""
    from nodes.phy.receiver import Receiver

    own_modem, own_channels = recorded_modem(file)
    channels = own_channels if channels is None else channels
    if not (isinstance(channels, int) and 1 <= channels <= MAX_CHANNELS):
        raise InputError(f"{file.path}: the number of channels must be 1 to {MAX_CHANNELS}, not {channels!r}")
    receiver = Receiver(validate(Modem, own_modem.model_dump() | dict(changes or {}), ("modem",)), channels)
    if slot_samples is not None and slot_samples >= receiver.layout.slot_samples:
        yield from _slot_by_slot(file, receiver, slot_samples, places)
        return
    # Blocks overlap by two bursts, so each burst lies whole in one of them and may be seen in two.
    burst = receiver.layout.burst_samples
    step, seen = (
        max(int(STREAM_BLOCK / max(float(samples.ratio), 1)), 8 * burst),
        list[tuple[tuple[int, int, int], float]](),
    )
    for first in range(0, samples.length, step):
        before, seen = [item for item in seen if item[1] > first - burst], []
        for packet in receiver.scan(samples.read(first, step + 2 * burst), max_cfo):
            name, start = (packet.node, packet.sequence, packet.channel), first + packet.start
            seen.append((name, start))
            if not any(name == other and abs(start - earlier) < burst / 2 for other, earlier in before):
                yield first, packet


def _slot_by_slot(
    file: SigmfFile, receiver: "Receiver", slot_samples: int, places: Mapping[int, Annotation]
) -> Iterator[tuple[int, "Packet"]]:
    """`places` is by the slot's position in the recording. Cancellation needs it to tell the frames apart."""
    from nodes.phy.frame_receiver import FrameReceiver

    copy_frame = _positive(file, "testbed:copy_frame")
    frames = FrameReceiver(receiver, copy_frame) if copy_frame else None
    alone: dict[tuple[int, int], tuple[int, list[Packet]]] = {}  # by replica and slot of the frame
    for first in range(-file.offset % slot_samples, file.length - slot_samples + 1, slot_samples):
        samples = file.read(first, slot_samples)
        packets = receiver.receive(samples).packets
        yield from ((first, packet) for packet in packets)
        note = places.get((file.offset + first) // slot_samples)
        if frames and copy_frame and note and note.replica is not None and note.slot is not None:
            alone[note.replica, note.slot % copy_frame] = first, packets
            for packet, slot in frames.add(
                note.replica, note.slot, samples, packets, not note.numbers_packets
            ):
                origin, listed = alone[note.replica, slot % copy_frame]
                if packet not in listed:
                    yield origin, packet
