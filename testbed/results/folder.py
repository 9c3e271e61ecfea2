"""Writing a run folder as the run goes, so that a crash loses only its last seconds."""

import contextlib
import hashlib
import importlib
import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import quote

import numpy as np
import yaml

from nodes.errors import InputError
from testbed.results.block import Block
from testbed.results.files import force_to_disk, new_folder, refuse_links, replacing, write_json
from testbed.results.lock import FolderLock
from testbed.results.slots import SlotResult
from testbed.results.timeline import Timeline
from testbed.scenario.document import read_scalar
from testbed.scenario.model import Scenario

if TYPE_CHECKING:
    from testbed.results.iq_recorder import IqRecorder
    from testbed.results.kept_iq import KeptIq
    from testbed.results.record import RecordWriter

_LONGEST_FILE_NAME = 200


class _Dumper(yaml.SafeDumper):
    def represent_text(self, text: str) -> yaml.Node:
        """Quote what our own reader would take for a number, such as a node named 1e3."""
        return self.represent_scalar(
            "tag:yaml.org,2002:str", text, None if read_scalar(text) == text else "'"
        )


_Dumper.add_representer(str, _Dumper.represent_text)


def dump_yaml(value: Any) -> str:
    return yaml.dump(
        value, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
    )


def _file_name(name: str) -> str:
    """An agent's file may be named over the network: keep it inside the folder, visible and short enough."""
    safe = re.sub(r"^\.", "%2E", quote(name, safe="%")) or "%"
    if len(safe) <= _LONGEST_FILE_NAME:
        return safe
    return f"{safe[:100]}-{hashlib.sha256(safe.encode()).hexdigest()[:16]}-{safe[-60:]}"


class RunFolder:
    """Made by `create` or `reopen`, and locked until `lock` is released."""

    def __init__(self, path: Path, lock: FolderLock) -> None:
        self.path, self.lock = path, lock
        self._record: RecordWriter | None = None
        self._iq: IqRecorder | None = None
        self._existed = True

    @classmethod
    def create(cls, scenario: Scenario, out: str | os.PathLike[str] | None, record_iq: bool) -> Self:
        # Whatever is slow comes first, so that the folder is never long without its summary.
        resolved = dump_yaml(scenario.to_dict())
        if scenario.record == "slots":
            from testbed.results.record import RecordWriter
        if record_iq:
            importlib.import_module("testbed.results.recording")
        existed = out is not None and os.path.isdir(out)
        path = new_folder(out, "runs", scenario.name)
        try:
            # Creating it exclusively settles a race between two runs for the same empty folder.
            with open(path / "scenario.yaml", "x", encoding="utf-8") as file:
                file.write(resolved)
            force_to_disk(path / "scenario.yaml")
            force_to_disk(path.absolute().parent)
        except OSError as error:
            if not isinstance(error, FileExistsError):
                with contextlib.suppress(OSError):
                    _clear(path, existed)
            raise InputError(
                f"cannot write {path / 'scenario.yaml'}: {error.strerror}; choose another --out"
            ) from error
        folder = cls(path, FolderLock(path))
        folder._existed = existed
        if scenario.record == "slots":
            folder._record = RecordWriter(path / "record", scenario.trace_names)
        if record_iq:
            folder._record_iq(scenario, None)
        return folder

    @classmethod
    def reopen(
        cls,
        scenario: Scenario,
        path: Path,
        lock: FolderLock,
        rows: int,
        columns: list[str] | None,
        iq: "KeptIq | None",
    ) -> Self:
        """Go on after the `rows` of its record, and after that part of its recording, if it has one."""
        from testbed.results.record import RecordWriter

        refuse_links(path / "record", path / "agents", *path.glob("iq.sigmf-*"))
        folder = cls(path, lock)
        for pattern in ("record/.*.tmp", "agents/.*.tmp"):
            for half_written in path.glob(pattern):
                half_written.unlink()
        if scenario.record == "slots":
            folder._record = RecordWriter(path / "record", scenario.trace_names, rows, columns)
        if iq is not None:
            folder._record_iq(scenario, iq)
        return folder

    def _record_iq(self, scenario: Scenario, kept: "KeptIq | None") -> None:
        from testbed.results.iq_recorder import IqRecorder

        channels = len(scenario.channels)
        capture = scenario.radio.capture(scenario.modem, channels)
        self._iq = IqRecorder(self.path / "iq", scenario.modem, channels, *capture, kept, scenario.copy_frame)

    @property
    def full(self) -> bool:
        """Whether enough is waiting in memory to save early."""
        return self._record is not None and self._record.full

    def add(self, block: Block, results: Sequence[SlotResult]) -> None:
        if self._record:
            self._record.add(block)
        for result in results:
            if self._iq and result.samples is not None and result.heard is not None:
                self._iq.append(result.samples, result.replica, result.slot, result.heard.packets)

    def save(self, summary: dict[str, Any], timeline: Timeline, provenance: dict[str, Any]) -> None:
        """Samples, then record, then summary, so that none refers to a slot that the one before lacks."""
        if self._iq:
            self._iq.flush()
        if self._record:
            self._record.flush()
        with replacing(self.path / "timeline.npz") as temporary, temporary.open("wb") as file:
            np.savez(file, **vars(timeline))
        write_json(self.path / "provenance.json", provenance)
        self.save_summary(summary)

    def save_summary(self, summary: dict[str, Any]) -> None:
        write_json(self.path / "summary.json", summary)

    def save_artifacts(self, artifacts: dict[str, bytes]) -> None:
        for name, content in artifacts.items():
            (self.path / "agents").mkdir(exist_ok=True)
            with replacing(self.path / "agents" / _file_name(name)) as temporary:
                temporary.write_bytes(content)

    def finish(self) -> None:
        if self._iq:
            self._iq.close()
            self._iq = None
        if self._record:
            self._record.flush()
            self._record.merge()

    def discard(self) -> None:
        """Remove a folder whose run never began, so that the same `--out` can be used again."""
        if self._iq:
            with contextlib.suppress(OSError):
                self._iq.close()
        self.lock.release()
        _clear(self.path, self._existed)


def _clear(folder: Path, existed: bool) -> None:
    for entry in folder.iterdir():
        shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
    if not existed:
        folder.rmdir()
