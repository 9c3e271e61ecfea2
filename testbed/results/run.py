"""A finished or interrupted run, in memory or in its folder."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nodes.errors import InputError
from nodes.runtime.radios import RADIOS, Radio
from testbed.results.block import Block
from testbed.results.display import Displayed
from testbed.results.summary import FORMAT_VERSION
from testbed.results.timeline import Timeline
from testbed.scenario.document import parse_document
from testbed.scenario.text import decode_text

if TYPE_CHECKING:
    import pyarrow as pa

#: The record's columns that are the same on every radio wherever the receiver agrees with the link model.
MAC_COLUMNS = [
    "replica", "slot", "outcomes", "virtuals", "senders", "channels", "levels", "delivered", "delays",
    "backlog", "drops",
]  # fmt: skip


@dataclass
class Run(Displayed):
    """What `run` and `load_run` return."""

    summary: dict[str, Any]  #: the values that `summary.json` holds
    scenario: dict[str, Any] = field(repr=False)  #: resolved; `run` takes it as it is
    #: The start time, versions, seed, hashes of input files, and facts about the radio.
    provenance: dict[str, Any] = field(repr=False)
    timeline: Timeline = field(repr=False)  #: the run in bins of slots
    path: Path | None = None  #: None if it was not stored
    _blocks: list[Block] = field(default_factory=list, repr=False)
    _artifacts: dict[str, bytes] = field(default_factory=dict, repr=False)

    @property
    def names(self) -> list[str]:
        """Node names. The record refers to nodes by their position here."""
        return [node["name"] for node in self.summary["nodes"]]

    @property
    def radio(self) -> Radio:
        """The registry entry of the radio that it ran on."""
        return RADIOS[self.summary["radio"]]

    @property
    def has_record(self) -> bool:
        """Whether the scenario kept a per-slot record."""
        return bool(self.scenario["record"] == "slots")

    @cached_property
    def record(self) -> "pa.Table":
        """A row for each slot, by replica and slot; void attempts come before the valid one."""
        import pyarrow as pa

        tables = list(self.record_parts())
        if not tables:
            return pa.table({name: [] for name in ["void", "missing", *MAC_COLUMNS]})
        table = pa.concat_tables(tables)
        if self.scenario["replicas"] == 1:
            return table
        return table.sort_by([("replica", "ascending"), ("slot", "ascending")])

    @cached_property
    def packets(self) -> "pa.Table":
        """A row for each transmission, by replica, slot and node. Void slots are left out."""
        from testbed.results.packets import packet_table

        return packet_table(self.record, self.names)

    def record_parts(self, columns: list[str] | None = None) -> Iterator["pa.Table"]:
        """The record in the order of the run, in pieces that fit in memory."""
        from testbed.results.record import read_record, to_table

        if not self.has_record:
            raise InputError("this run kept no per-slot record: its scenario says record: summary")
        for block in self._blocks:
            table = to_table(block, self.provenance["traces"])
            yield table.select(columns) if columns else table
        if self.path is None:
            return
        rows = 0
        for table in read_record(self.path / "record", columns):
            rows += len(table)
            yield table
        if rows < self.summary["slots"] * (self.scenario["replicas"] if self.summary["complete"] else 1):
            raise InputError(f"{self.path / 'record'} is damaged: it has fewer rows than the run has slots")

    @property
    def artifacts(self) -> dict[str, bytes]:
        """The files that agents kept, such as weights, by name."""
        if self.path is None:
            return self._artifacts
        return {file.name: file.read_bytes() for file in sorted((self.path / "agents").glob("[!.]*"))}


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Open a run folder, complete or not. Runs no code of the scenario's."""
    path = Path(folder)
    if path.name == "summary.json":
        path = path.parent
    if not os.path.isfile(path / "summary.json"):
        raise InputError(f"{path} is not a run folder: {_instead_of_a_run(path)}")
    with _reading(path / "summary.json") as file:
        summary = json.loads(file.read_bytes())
        if (version := summary["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{path} has format {version}, and this release reads up to {FORMAT_VERSION};"
                " upgrade sdr-testbed"
            )
        _require(summary, "complete", "slots", "void_slots", "throughput", "nodes", "radio")
        if summary["radio"] not in RADIOS:
            raise InputError(f"{path} ran on the unknown radio {summary['radio']!r}; upgrade sdr-testbed")
    with _reading(path / "provenance.json") as file:
        provenance = _require(json.loads(file.read_bytes()), "versions", "traces", "radio")
    with _reading(path / "scenario.yaml") as file:
        text = decode_text(file.read_bytes(), str(file))
        scenario = _require(parse_document(text, str(file)).value, "record", "replicas", "nodes")
    with _reading(path / "timeline.npz") as file, np.load(file) as arrays:
        timeline = Timeline(**arrays)
    return Run(summary, scenario, provenance, timeline, path)


def _instead_of_a_run(path: Path) -> str:
    if not os.path.isdir(path):
        return "it is a file" if os.path.exists(path) else "it does not exist"
    if runs := sorted(path.glob("*/summary.json")):
        return f"it holds runs; name one, like {runs[-1].parent}"
    return "it has no summary.json"


def _require(block: Any, *keys: str) -> dict[str, Any]:
    if absent := [key for key in keys if not isinstance(block, dict) or key not in block]:
        raise ValueError(f"it has no {absent[0]}")
    return dict(block)


@contextmanager
def _reading(file: Path) -> Iterator[Path]:
    try:
        yield file
    except InputError:
        raise
    except Exception as error:  # NumPy and zipfile raise many kinds for a damaged file
        raise InputError(f"{file} is missing or damaged: {error}") from error
