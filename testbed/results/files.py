"""Writing results so that nothing is half written or overwritten, and every failure names its file."""

import errno
import io
import json
import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

from nodes.errors import InputError


@contextmanager
def naming(path: str | Path) -> Iterator[None]:
    """Gives `path` as the file of an OSError. That of a failed write has none."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise OSError(error.errno, cause, str(path)) from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path` if the block succeeds, and survives a power cut."""
    temporary = path.with_name(f".{path.name}.tmp")
    temporary.unlink(missing_ok=True)  # it may be a link to a file elsewhere
    try:
        with naming(path):
            temporary.touch(exist_ok=False)
            yield temporary
            force_to_disk(temporary)
            os.replace(temporary, path)
            force_to_disk(path.parent)
    finally:
        temporary.unlink(missing_ok=True)


class _NamedFile(io.FileIO):
    def write(self, data: Any) -> int:
        with naming(self.name):
            return super().write(data)


def open_in_place(path: Path, mode: str) -> BinaryIO:
    """For a file that grows, and so cannot be replaced whole."""
    refuse_links(path)
    return io.BufferedWriter(_NamedFile(str(path), mode))


def refuse_links(*paths: Path) -> None:
    """For the entries of a folder that are written to or into. A link could lead out of the folder."""
    for path in paths:
        if path.is_symlink():
            raise InputError(
                f"{path} is a symbolic link, and nothing is written through one; put a copy in its place"
            )


def force_to_disk(path: Path) -> None:
    """Wait until the disk has a file's content or a folder's entries, where the system offers that."""
    try:
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            with naming(path):
                os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EACCES):
            raise


def to_json(value: Any) -> str:
    return json.dumps(value, indent=2, allow_nan=False)


def write_json(path: Path, value: Any) -> None:
    with replacing(path) as temporary:
        temporary.write_text(to_json(value) + "\n", encoding="utf-8")


def new_folder(out: str | os.PathLike[str] | None, parent: str, name: str) -> Path:
    """`out` itself, which must be new or empty; without it, a new dated folder under `parent`."""
    path = Path(parent if out is None else out)
    try:
        path.mkdir(parents=True, exist_ok=True)
        if out is not None:
            if any(path.iterdir()):
                hint = ", or --resume it if it is incomplete" if (path / "record").is_dir() else ""
                raise InputError(
                    f"{path} is not empty, and results are never overwritten; choose another --out{hint}"
                )
            return path
        encoding = sys.getfilesystemencoding()  # which may lack letters, and limits a name in bytes
        name = name.encode(encoding, "replace")[:200].decode(encoding, "ignore")
        stem = time.strftime("%Y%m%d-%H%M%S-") + re.sub(r"[^\w.-]+", "-", name)
        for attempt in count(1):
            folder = path / (stem if attempt == 1 else f"{stem}-{attempt}")
            try:
                folder.mkdir()
                break
            except FileExistsError:
                continue
        return folder
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}; choose another --out") from error
