"""Finding a recording's metadata and dataset: side by side, in an archive or a collection, WAV or raw."""

import io
import json
import lzma
import tarfile
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np

from nodes.errors import InputError
from testbed.results.files import naming

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
#: The sample types that GNU Radio, UHD, SoapySDR, rtl_sdr and hackrf_transfer users mean by an extension.
RAW_TYPES = {
    **dict.fromkeys([".cfile", ".cf32", ".fc32"], "cf32_le"),
    **dict.fromkeys([".cf64", ".fc64"], "cf64_le"),
    **dict.fromkeys([".cs16", ".ci16", ".sc16"], "ci16_le"),
    **dict.fromkeys([".cs8", ".ci8", ".sc8"], "ci8"),
    ".cu8": "cu8",
}
_COPY_BYTES = 1 << 20
_DAMAGE = (OSError, EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


@dataclass(frozen=True)
class Dataset:
    """`size` bytes of `file`, from `offset` on."""

    label: str  #: for messages
    source: Path  #: the user's file that holds it
    file: Path
    size: int
    offset: int = 0
    unpacked: IO[bytes] | None = None  #: keeps a temporary `file` from being deleted

    def read(self, first: int, count: int) -> bytes:
        try:
            with self.file.open("rb") as file:
                file.seek(self.offset + first)
                content = file.read(count)
        except OSError as error:
            raise InputError(f"cannot read {self.label}: {error.strerror}") from None
        if len(content) < count:
            raise InputError(f"{self.label} became shorter while it was read")
        return content


@dataclass(frozen=True)
class Stored:
    path: Path  #: of the metadata, or of what stands for it
    metadata: bytes
    #: Opens the dataset, given the name that the metadata has for it in `core:dataset`, if any.
    dataset: Callable[[str | None], Dataset]


def with_extension(path: Path, extension: str) -> Path:
    """One file of a recording, from its stem or from either file."""
    return Path(str(path).removesuffix(META).removesuffix(DATA) + extension)


def find_recording(path: Path, datatype: str | None = None) -> Stored:
    """`ARCHIVE/NAME` picks one of several recordings. `datatype` is for a file without metadata."""
    if path.is_dir():
        path = _only_recording_in(path)
    if archive := next((each for each in (path, *path.parents) if _is_archive(each)), None):
        return _in_archive(archive, path.relative_to(archive).as_posix())
    if path.suffix == COLLECTION:
        path = _only_stream_of(path)
    meta = with_extension(path, META)
    if path != meta and path.is_file() and not meta.is_file():
        meta = path.with_suffix(META)  # it may describe a non-conforming dataset
        if not (meta.is_file() and path.name.encode() in _read(meta)):
            return _wav(path) if _is_wav(path) else _raw(path, datatype)
    plain = with_extension(meta, DATA)
    return Stored(meta, _read(meta), lambda name: _whole(meta.with_name(name) if name else plain))


def _is_archive(path: Path) -> bool:
    return path.name.lower().endswith(ARCHIVES) and path.is_file()


def _read(path: Path, count: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _whole(path: Path) -> Dataset:
    if not path.is_file():
        raise InputError(f"{path} is missing. It must lie beside its metadata")
    return Dataset(str(path), path, path, path.stat().st_size)


def _raw(path: Path, datatype: str | None) -> Stored:
    if not (datatype := datatype or RAW_TYPES.get(path.suffix.lower())):
        raise InputError(
            f"{path} has no {META} file beside it, and its name does not tell the type of its samples. "
            "Rename it to end in .cf32 (pairs of 32-bit floats), .ci16, .ci8 or .cu8 (pairs of integers). "
            "`testbed decode` also takes --datatype"
        )
    return Stored(path, json.dumps({"global": {"core:datatype": datatype}}).encode(), lambda _: _whole(path))


def _is_wav(path: Path) -> bool:
    start = _read(path, 12)
    return start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:] == b"WAVE"


def _wav(path: Path) -> Stored:
    """I is the left channel and Q the right."""
    from scipy.io import wavfile

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"Chunk \(non-data\)")  # SDR programs add their own
            try:
                rate_hz, samples = wavfile.read(path, mmap=True)
            except ValueError:  # 24-bit samples, and a file that was cut short, cannot be mapped
                rate_hz, samples = wavfile.read(path)
    except Exception as error:  # SciPy has no one type for a damaged header
        raise InputError(f"cannot read {path} as a WAV file: {error}") from None
    if (channels := 1 if samples.ndim == 1 else samples.shape[1]) != 2:
        raise InputError(f"{path} has {channels} channel(s). IQ in a WAV file has two: I and Q")
    if isinstance(samples, np.memmap):
        dataset = Dataset(str(path), path, path, samples.nbytes, samples.offset)
    else:
        dataset = _unpacked(path, "data", io.BytesIO(samples.tobytes()))
    rail = samples.dtype
    datatype = f"c{rail.kind}{8 * rail.itemsize}_{'be' if rail.str[0] == '>' else 'le'}"
    fields = {"core:datatype": datatype, "core:sample_rate": rate_hz}
    return Stored(path, json.dumps({"global": fields}).encode(), lambda _: dataset)


def _the_only(names: Iterable[str], holder: Path, inside: Path) -> str:
    found = sorted(names)
    if not found:
        raise InputError(f"{holder} holds no such recording")
    if len(found) > 1:
        raise InputError(f"{holder} holds {len(found)} recordings; name one, like {inside / found[0]}")
    return found[0]


def _only_recording_in(folder: Path) -> Path:
    names = [each.name for each in folder.iterdir() if each.suffix == META or _is_archive(each)]
    if not names and (folder / "summary.json").is_file():
        raise InputError(f"the run {folder} kept no samples; run it again with --record-iq")
    return folder / _the_only(names, folder, folder)


def _only_stream_of(collection: Path) -> Path:
    try:
        streams = json.loads(_read(collection))["collection"]["core:streams"]
        names = [f"{stream['name'] if isinstance(stream, dict) else stream[0]}{META}" for stream in streams]
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{collection} is not a SigMF collection: it lists no core:streams") from None
    return collection.parent / _the_only(names, collection, collection.parent)


def _in_archive(archive: Path, wanted: str) -> Stored:
    """The sigmf package's own reader takes one recording, and unpacks it into memory."""
    try:
        if zipped := archive.name.lower().endswith(".zip"):
            with zipfile.ZipFile(archive) as members:
                names = members.namelist()
        else:
            with tarfile.open(archive) as tar:
                names = [member.name for member in tar if member.isfile()]
    except _DAMAGE as error:
        raise _damaged(archive, error) from None
    # macOS adds a hidden twin of every file.
    metas = [each for each in names if each.endswith(META) and not PurePosixPath(each).name.startswith("._")]
    if wanted != ".":
        wanted = str(with_extension(Path(wanted), META))
        metas = [each for each in metas if f"/{each}".endswith(f"/{wanted}")]
    meta = _the_only(metas, archive, archive)

    def member(name: str) -> Dataset:
        if name not in names:
            raise InputError(f"{archive} lacks {name}")
        try:
            return _from_zip(archive, name) if zipped else _from_tar(archive, name)
        except _DAMAGE as error:
            raise _damaged(archive, error) from None

    def dataset(name: str | None) -> Dataset:
        folder, plain = meta[: meta.rfind("/") + 1], meta.removesuffix(META) + DATA
        return member(folder + name if name and (folder + name in names or plain not in names) else plain)

    metadata = member(meta)
    return Stored(archive, metadata.read(0, metadata.size), dataset)


def _damaged(archive: Path, error: Exception) -> InputError:
    return InputError(f"cannot unpack {archive}: {str(error).splitlines()[0]}")


def _from_zip(archive: Path, name: str) -> Dataset:
    with zipfile.ZipFile(archive) as members, members.open(name) as source:
        return _unpacked(archive, name, source)


def _from_tar(archive: Path, name: str) -> Dataset:
    with tarfile.open(archive) as tar:
        member = tar.getmember(name)
        if not member.issparse() and _is_plain_tar(archive):
            return Dataset(f"{archive}/{name}", archive, archive, member.size, member.offset_data)
        source = tar.extractfile(member)
        assert source is not None
        return _unpacked(archive, name, source)


def _is_plain_tar(archive: Path) -> bool:
    try:
        tarfile.open(archive, "r:").close()
    except tarfile.ReadError:
        return False
    return True


def _unpacked(archive: Path, name: str, source: IO[bytes]) -> Dataset:
    copy = tempfile.NamedTemporaryFile(prefix="sdr-testbed-")  # noqa: SIM115, it goes with its Dataset
    while block := source.read(_COPY_BYTES):
        with naming(copy.name):
            copy.write(block)
            copy.flush()
    return Dataset(f"{archive}/{name}", archive, Path(copy.name), copy.tell(), unpacked=copy)
