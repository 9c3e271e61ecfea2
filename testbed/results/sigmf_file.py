"""Reading a SigMF recording piece by piece, damaged or unfinished ones included."""

import bisect
import hashlib
import json
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.errors import InputError
from testbed.results.sigmf_storage import find_recording

COMPLEX_TYPE = re.compile(r"c([iu](8|16|32)|f32|f64)(_[lb]e)?")
_HASH_BYTES = 1 << 22


class Annotation(NamedTuple):
    """What we keep of an annotation, since there can be millions."""

    first: int
    length: int
    replica: int | None
    slot: int | None
    numbers_packets: bool = False  #: its headers have sequence numbers, where release 0.2.0 put the slot


def _compact(item: dict[str, Any]) -> Annotation | dict[str, Any]:
    first, count = item.get("core:sample_start"), item.get("core:sample_count")
    if not (isinstance(first, int) and isinstance(count, int)):
        return item
    replica, slot = (item.get(key) for key in ("testbed:replica", "testbed:slot"))
    if isinstance(replica, int) and isinstance(slot, int):
        return Annotation(first, count, replica, slot, item.get("testbed:numbers_packets") is True)
    return Annotation(first, count, None, None)


class SigmfFile:
    """One stream of complex samples, counted from the dataset's first. Integers keep their scale.

    `datatype` states the type of a raw file, or corrects the metadata's. `stream` picks one of the
    interleaved `core:num_channels`.
    """

    def __init__(self, path: Path, datatype: str | None = None, stream: int | None = None) -> None:
        stored = find_recording(path, datatype)
        self.path = stored.path
        metadata = self._parse(stored.metadata)
        #: The `global` object, without the fields that a tool left empty.
        self.fields: dict[str, Any] = {k: v for k, v in metadata["global"].items() if v not in (None, "")}
        self._rail = self._rail_type(datatype or self.fields.get("core:datatype"))
        self._streams = self._count(self.fields, "core:num_channels", least=1)
        self._stream = self._choose_stream(stream)
        self._sample_bytes = 2 * self._rail.itemsize * self._streams
        self.dataset = stored.dataset(self._dataset_name())
        #: The index of the first sample, in a recording that is split over several files.
        self.offset = self._count(self.fields, "core:offset")
        annotations = [each for each in _listed(metadata, "annotations") if isinstance(each, Annotation)]
        shift = self._shift([note.first for note in annotations])
        self.annotations = (
            [note._replace(first=note.first - shift) for note in annotations] if shift else annotations
        )
        self._chunk_starts, self._headers_bytes = self._chunks(_listed(metadata, "captures"))
        other_bytes = self._headers_bytes[-1] + self._count(self.fields, "core:trailing_bytes")
        #: Whole samples, and the bytes after the last of them.
        self.length, self.stray_bytes = divmod(self.dataset.size - other_bytes, self._sample_bytes)
        if self.length < self._chunk_starts[-1]:
            raise InputError(f"{self.dataset.label} is cut short: it ends before its last header or trailer")

    @property
    def files(self) -> list[Path]:
        """The user's files that make up the recording."""
        return list(dict.fromkeys([self.path, self.dataset.source]))

    def rate_hz(self, key: str = "core:sample_rate") -> float | None:
        """A sample rate in the metadata, if it is a usable one."""
        rate = self.fields.get(key)
        return float(rate) if isinstance(rate, int | float) and 0 < rate < 1e15 else None

    def read(self, first: int, count: int) -> NDArray[np.complex64]:
        """Up to `count` samples."""
        end, pieces = min(first + count, self.length), []
        while first < end:
            following = bisect.bisect_right(self._chunk_starts, first)
            stop = min([end, *self._chunk_starts[following : following + 1]])
            position = self._headers_bytes[following - 1] + first * self._sample_bytes
            pieces.append(self.dataset.read(position, (stop - first) * self._sample_bytes))
            first = stop
        rails = np.frombuffer(b"".join(pieces), self._rail).reshape(-1, self._streams, 2)[:, self._stream]
        if self._rail.kind == "u":
            rails = rails - np.iinfo(self._rail).max / 2
        with np.errstate(over="ignore", invalid="ignore"):
            return rails.astype(np.float32).reshape(-1).view(np.complex64)

    def verify(self) -> None:
        """Raise InputError if the data is not what the metadata describes."""
        dataset = self.dataset
        if self.stray_bytes:
            raise InputError(
                f"{dataset.label} ends within a sample: it is cut short, or the datatype is wrong"
            )
        described = max((note.first + note.length for note in self.annotations), default=0)
        if described > self.length:
            raise InputError(
                f"{dataset.label} is cut short: it has {self.length} samples, and annotations reach "
                f"{described}. Copy it again"
            )
        if "core:sha512" in self.fields:
            digest = hashlib.sha512()
            for first in range(0, dataset.size, _HASH_BYTES):
                digest.update(dataset.read(first, min(_HASH_BYTES, dataset.size - first)))
            if digest.hexdigest() != str(self.fields["core:sha512"]).lower():
                raise InputError(f"{dataset.label} is damaged: it does not match core:sha512")

    def _parse(self, text: bytes) -> dict[str, Any]:
        try:
            metadata = json.loads(text, object_hook=_compact)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{self.path} is not SigMF metadata: its JSON is damaged ({error})") from None
        if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
            raise InputError(f"{self.path} is not SigMF metadata: it has no 'global' object")
        return metadata

    def _rail_type(self, datatype: object) -> np.dtype[Any]:
        """The type of I and of Q. Without a byte order it is little-endian, as the tools that omit it are."""
        from sigmf.sigmffile import dtype_info

        if not (match := COMPLEX_TYPE.fullmatch(str(datatype).strip().lower())):
            raise InputError(
                f"{self.path}: the datatype is {datatype!r}. A complex type is needed, such as ci16_le, "
                "cf32_le, ci8 or cu8"
            )
        return np.dtype(dtype_info(match[0] if match[3] else f"{match[0]}_le")["component_dtype"])

    def _count(self, block: dict[str, Any], key: str, least: int = 0) -> int:
        value = block.get(key, least)
        if type(value) not in (int, float) or not least <= value < 2**63 or value != int(value):
            raise InputError(f"{self.path}: {key} must be a whole number from {least} on, not {value!r}")
        return int(value)

    def _choose_stream(self, stream: int | None) -> int:
        if stream is None and self._streams > 1:
            warnings.warn(
                f"{self.path} interleaves {self._streams} streams (core:num_channels); reading stream 0",
                stacklevel=1,
            )
        if not 0 <= (stream or 0) < self._streams:
            raise InputError(f"{self.path} has no stream {stream}: core:num_channels is {self._streams}")
        return stream or 0

    def _dataset_name(self) -> str | None:
        name = self.fields.get("core:dataset")
        if name is None and self.fields.get("core:metadata_only") is True:
            raise InputError(f"{self.path} comes without samples: it says core:metadata_only")
        if name is not None and not re.fullmatch(r"(?!\.*$)[^/\\\0]+", name if isinstance(name, str) else ""):
            raise InputError(f"{self.path}: core:dataset must name a file in the same folder, not {name!r}")
        return name

    def _shift(self, indices: list[int]) -> int:
        """SigMF's indices include the offset. Some tools count from the file's start all the same."""
        return self.offset if min(indices, default=0) >= self.offset else 0

    def _chunks(self, captures: list[Any]) -> tuple[list[int], list[int]]:
        """The first sample of each unbroken stretch, and the bytes of all the headers that lie before it."""
        captures = [each for each in captures if isinstance(each, dict)]
        firsts = [self._count(each, "core:sample_start") for each in captures]
        headers = [self._count(each, "core:header_bytes") for each in captures]
        starts, before, shift = [0], [0], self._shift(firsts)
        for first, header in sorted(zip(firsts, headers, strict=True)):
            if header:
                starts.append(first - shift)
                before.append(before[-1] + header)
        return starts, before


def _listed(metadata: dict[str, Any], key: str) -> list[Any]:
    return value if isinstance(value := metadata.get(key), list) else []
