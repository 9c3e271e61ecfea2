"""A finished or interrupted run, in memory or in its folder."""

import json
import os
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nodes.errors import InputError
from testbed.block import Block
from testbed.scenario.document import parse_document
from testbed.store.summary import FORMAT_VERSION
from testbed.store.tally import Timeline

if TYPE_CHECKING:
    import pyarrow as pa

#: The record's columns that are the same on every radio wherever the receiver agrees with the link model.
MAC_COLUMNS = [
    "replica", "slot", "outcomes", "virtuals", "senders", "channels", "levels", "delivered", "delays",
    "backlog", "drops",
]  # fmt: skip


@dataclass
class Run:
    """What `run` and `load_run` return."""

    summary: dict[str, Any]
    scenario: dict[str, Any] = field(repr=False)  #: resolved; `run` takes it as it is
    provenance: dict[str, Any] = field(repr=False)
    timeline: Timeline = field(repr=False)
    path: Path | None = None  #: None if it was not stored
    _blocks: list[Block] = field(default_factory=list, repr=False)
    _artifacts: dict[str, bytes] = field(default_factory=dict, repr=False)

    @property
    def names(self) -> list[str]:
        """Node names. The record refers to nodes by their position here."""
        return [node["name"] for node in self.summary["nodes"]]

    @property
    def has_record(self) -> bool:
        return bool(self.scenario["record"] == "slots")

    @cached_property
    def record(self) -> "pa.Table":
        """A row for each slot, by replica and slot; void attempts come before the one that counted."""
        import pyarrow as pa

        tables = list(self.record_parts())
        if not tables:
            return pa.table({name: [] for name in ["void", "missing", *MAC_COLUMNS]})
        table = pa.concat_tables(tables)
        if self.scenario["replicas"] == 1:
            return table
        return table.sort_by([("replica", "ascending"), ("slot", "ascending")])

    def record_parts(self, columns: list[str] | None = None) -> Iterator["pa.Table"]:
        """The record in the order of the run, in pieces that fit in memory."""
        import pyarrow as pa

        from testbed.store.record import read_file, record_files, to_table

        if not self.has_record:
            raise InputError("this run kept no per-slot record: its scenario says record: summary")
        for block in self._blocks:
            table = to_table(block, self.provenance["traces"])
            yield table.select(columns) if columns else table
        for path in record_files(self.path / "record") if self.path else ():
            try:
                yield read_file(path, columns)
            except (OSError, pa.ArrowException) as error:
                raise InputError(f"{path} is damaged: {error}") from error

    @property
    def artifacts(self) -> dict[str, bytes]:
        """The files that agents kept, such as weights, by name."""
        if self.path is None:
            return self._artifacts
        return {file.name: file.read_bytes() for file in sorted((self.path / "agents").glob("*"))}


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Open a run folder, complete or not. Runs no code of the scenario's."""
    path = Path(folder)
    if not os.path.isfile(path / "summary.json"):
        raise InputError(f"{path} is not a run folder: it has no summary.json")
    file = path / "summary.json"
    try:
        summary = json.loads(file.read_bytes())
        if summary["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format {summary['format_version']}, and this release reads up to {FORMAT_VERSION};"
                " upgrade sdr-testbed"
            )
        summary["complete"], summary["nodes"]
        file = path / "provenance.json"
        provenance = json.loads(file.read_bytes())
        file = path / "scenario.yaml"
        scenario = dict(parse_document(file.read_text(encoding="utf-8"), str(file)).value)
        file = path / "timeline.npz"
        with np.load(file) as arrays:
            timeline = Timeline(**arrays)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{file} is missing or damaged: {error}") from error
    return Run(summary, scenario, provenance, timeline, path)
