"""Writing a run's slots as a SigMF recording."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

from nodes.phy.layout import Layout
from nodes.phy.settings import Modem
from testbed.results.files import force_to_disk, open_in_place
from testbed.results.kept_iq import KeptIq
from testbed.results.sigmf_storage import DATA, META, with_extension

FORMAT_VERSION = 1
TRAILER = b"\n]}\n"
MAX_PENDING = 4096


class AnnotatedPacket(Protocol):
    """What an annotation says of a packet. `start` counts from the slot's first sample."""

    @property
    def node(self) -> int: ...
    @property
    def sequence(self) -> int: ...
    @property
    def channel(self) -> int: ...
    @property
    def snr_db(self) -> float: ...
    @property
    def cfo(self) -> float: ...
    @property
    def start(self) -> float: ...


class IqRecorder:
    """Writes equally long slots end to end as ci16_le, with an annotation for each packet.

    The annotations are the metadata's last item, so a flush only appends to them and closes the JSON again.
    """

    def __init__(
        self,
        stem: Path,
        modem: Modem,
        channels: int,
        sample_rate_hz: float,
        frequency_hz: float | None,
        kept: KeptIq | None = None,
        copy_frame: int = 0,
    ) -> None:
        """With `kept`, it goes on with a recording, and drops what lies beyond that part.

        With a `copy_frame` every slot is annotated too, so that a reader can put the frames together.
        """
        self._layout, self._copy_frame = Layout(modem, channels), copy_frame
        self._sample_rate_hz, self._frequency_hz = sample_rate_hz, frequency_hz
        mode = "xb" if kept is None else "r+b" if kept.slots else "wb"
        self._data = open_in_place(with_extension(stem, DATA), mode)
        self._meta = open_in_place(with_extension(stem, META), mode)
        self._slots = self._annotations = 0
        self._pending: list[str] = []
        if kept and kept.slots:
            self._slots, self._slot_samples, self._annotations, meta_bytes = kept
            self._meta.seek(meta_bytes)
            self._meta.write(TRAILER)
            self._meta.truncate()
            self._data.truncate(self._data.seek(4 * kept.slots * kept.slot_samples))
        else:
            self._begin(self._layout.slot_samples)

    def append(self, samples: bytes, replica: int, slot: int, packets: Sequence[AnnotatedPacket]) -> None:
        """Add one slot: exactly the samples that the receiver processed, and its packets."""
        if self._slots == 0:
            self._begin(len(samples) // 4)
        if len(samples) != 4 * self._slot_samples:
            raise ValueError(f"a recorded slot has {4 * self._slot_samples} bytes, not {len(samples)}")
        self._data.write(samples)
        notes = [self._slot_annotation(replica, slot)] if self._copy_frame else []
        notes += [self._annotation(each, replica, slot) for each in sorted(packets, key=lambda p: p.start)]
        for note in notes:
            separator = ",\n" if self._annotations else "\n"
            self._pending.append(separator + json.dumps(note))
            self._annotations += 1
        self._slots += 1
        if len(self._pending) >= MAX_PENDING:
            self.flush()

    def flush(self) -> None:
        """Leave a valid recording on disk, samples first."""
        self._data.flush()
        self._meta.seek(-len(TRAILER), 2)
        self._meta.write("".join(self._pending).encode() + TRAILER)
        self._meta.flush()
        self._pending.clear()
        for file in (self._data, self._meta):
            force_to_disk(Path(file.name))

    def close(self) -> None:
        if not self._meta.closed:
            with self._data, self._meta:
                self.flush()

    def _begin(self, slot_samples: int) -> None:
        self._slot_samples = slot_samples
        fields = {
            "core:datatype": "ci16_le",
            "core:version": "1.2.0",
            "core:sample_rate": self._sample_rate_hz,
            "core:num_channels": 1,
            "core:recorder": "sdr-testbed",
            "core:description": "The access point's slots, end to end",
            "core:extensions": [{"name": "testbed", "version": f"{FORMAT_VERSION}.0.0", "optional": True}],
            "testbed:format_version": FORMAT_VERSION,
            "testbed:modem": self._layout.modem.model_dump(),
            "testbed:modem_rate": self._sample_rate_hz,  # stays when a tool resamples the recording
            "testbed:channels": self._layout.channels,
            "testbed:slot_samples": slot_samples,
        }
        if self._copy_frame:
            fields["testbed:copy_frame"] = self._copy_frame
        capture: dict[str, float] = {"core:sample_start": 0}
        if self._frequency_hz is not None:
            capture["core:frequency"] = self._frequency_hz
        head = json.dumps({"global": fields, "captures": [capture]}, indent=1).removesuffix("\n}")
        self._meta.seek(0)
        self._meta.write(f'{head},\n "annotations": ['.encode() + TRAILER)
        self._meta.truncate()

    def _slot_annotation(self, replica: int, slot: int) -> dict[str, Any]:
        return {
            "core:sample_start": self._slots * self._slot_samples,
            "core:sample_count": self._slot_samples,
            "core:label": f"slot {slot}",
            "testbed:replica": replica,
            "testbed:slot": slot,
            "testbed:numbers_packets": True,
        }

    def _annotation(self, packet: AnnotatedPacket, replica: int, slot: int) -> dict[str, Any]:
        layout = self._layout
        first = min(max(round(packet.start), 0), self._slot_samples - 1)
        centre_hz = (self._frequency_hz or 0) + layout.centres[packet.channel] * self._sample_rate_hz
        half_hz = layout.bandwidth * self._sample_rate_hz / 2
        return {
            "core:sample_start": self._slots * self._slot_samples + first,
            "core:sample_count": min(layout.burst_samples, self._slot_samples - first),
            "core:freq_lower_edge": centre_hz - half_hz,
            "core:freq_upper_edge": centre_hz + half_hz,
            "core:label": f"node {packet.node} #{packet.sequence}",
            "testbed:replica": replica,
            "testbed:slot": slot,
            "testbed:node": packet.node,
            "testbed:sequence": packet.sequence,
            "testbed:channel": packet.channel,
            "testbed:snr_db": round(packet.snr_db, 2),
            "testbed:cfo": round(packet.cfo, 7),
        }
