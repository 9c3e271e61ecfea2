"""The per-slot record: a folder of Parquet files, each named after the rows that it holds.

A Parquet file is unreadable until it is closed, so the record grows by whole small files, which are merged
now and then. A crash during a merge leaves the same rows in two files; the reader takes the larger.
"""

import contextlib
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from nodes.errors import InputError
from nodes.slot.broadcast import STORED
from nodes.threads import thread_count
from testbed.results.block import LATE_COLUMNS, ArqColumns, Block, Lists
from testbed.results.files import replacing

_BY_TRANSMISSION = ("senders", "channels", "levels", "delivered", "delays")
_ARQ_BY_TRANSMISSION = ("packets", "repeats")
_MERGE_FILES = 32
_LARGE_FILE_BYTES = 4 * 2**20  #: in memory


def _by_row(matrix: Any) -> pa.Array:
    offsets = np.arange(len(matrix) + 1, dtype=np.int32) * np.int32(matrix.shape[1])
    return pa.ListArray.from_arrays(_column(offsets), _column(matrix.reshape(-1)))


def _column(values: Any) -> pa.Array:
    """Wraps the buffer directly: `pa.array` would import pandas, where installed, to look at it."""
    data = (
        np.packbits(values, bitorder="little") if values.dtype == np.bool_ else np.ascontiguousarray(values)
    )
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(data)])


def _sparse(values: dict[int, Any], rows: int, kind: pa.DataType) -> pa.Array:
    return pa.array([values.get(row) for row in range(rows)], kind) if values else pa.nulls(rows, kind)


def to_table(block: Block, trace_names: list[str]) -> pa.Table:
    offsets = _column(block.offsets)
    columns = {
        "replica": _column(block.replica),
        "slot": _column(block.slot),
        "void": _sparse(block.void, len(block), pa.string()),
        "missing": _sparse(block.missing, len(block), pa.list_(pa.int32())),
        **{name: _by_row(rows) for name, rows in block.broadcasts.items()},
    }
    for name in _BY_TRANSMISSION:
        columns[name] = pa.ListArray.from_arrays(offsets, _column(getattr(block, name)))
    columns |= {"backlog": _column(block.backlog), "drops": _column(block.drops)}
    if (arq := block.arq) is not None:
        columns["expired"] = _column(arq.expired)
        for names, starts in (
            (_ARQ_BY_TRANSMISSION, offsets),
            (LATE_COLUMNS, _column(arq.late_offsets)),
        ):
            columns |= {name: pa.ListArray.from_arrays(starts, _column(getattr(arq, name))) for name in names}
    columns |= {name: _column(values) for name, values in zip(trace_names, block.traces.T, strict=True)}
    for name, lists in block.measured.items():
        columns[name] = pa.ListArray.from_arrays(_column(lists.offsets), _column(lists.values))
    return pa.table(columns)


def from_table(table: pa.Table, trace_names: list[str]) -> Block:
    """The block that `to_table` made these rows of."""
    rows = len(table)
    left = {name: table[name].combine_chunks() for name in table.column_names}
    offsets, arq = _offsets(left["senders"]), _take_arq(left)
    traces = np.array([_values(left.pop(name)) for name in trace_names]).reshape(-1, rows).T
    arrays = {name: _values(left.pop(name)) for name in ("replica", "slot", "backlog", "drops")}
    arrays |= {name: _values(left.pop(name).flatten()) for name in _BY_TRANSMISSION}
    broadcasts = {
        name: _values(left.pop(name).flatten()).reshape(rows, -1) for name in STORED if name in left
    }
    void, missing = (_present(left.pop(name)) for name in ("void", "missing"))
    return Block(
        **arrays,
        traces=traces,
        offsets=offsets,
        broadcasts=broadcasts,
        arq=arq,
        void=void,
        missing=missing,
        measured={name: Lists(_offsets(lists), _values(lists.flatten())) for name, lists in left.items()},
    )


def _take_arq(left: dict[str, pa.Array]) -> ArqColumns | None:
    if "expired" not in left:
        return None
    late_offsets = _offsets(left["late_senders"])
    lists = {name: _values(left.pop(name).flatten()) for name in (*_ARQ_BY_TRANSMISSION, *LATE_COLUMNS)}
    return ArqColumns(expired=_values(left.pop("expired")), late_offsets=late_offsets, **lists)


def _offsets(lists: pa.Array) -> Any:
    return np.concatenate(([0], np.cumsum(_values(lists.value_lengths())))).astype(np.int32)


def _values(column: pa.Array) -> Any:
    return column.to_numpy(zero_copy_only=False)


def _present(column: pa.Array) -> dict[int, Any]:
    values = column.to_pylist() if column.null_count < len(column) else ()
    return {row: value for row, value in enumerate(values) if value is not None}


def read_record(folder: Path, columns: list[str] | None = None) -> Iterator[pa.Table]:
    """Each row once, in order, even while the run goes on and merges files."""
    files, done = _list_files(folder), 0
    while files:
        first, end, path = files.pop(0)
        if end <= done:
            continue
        try:
            if first > done:
                raise FileNotFoundError
            table = _read_file(path, columns)
        except FileNotFoundError:
            files = [file for file in _list_files(folder) if file[1] > done]
            if not files or files[0][2] == path:
                raise InputError(f"{folder} is damaged: the file that starts at row {done} is gone") from None
            continue
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{path} is damaged: {error}") from error
        yield table.slice(done - first)
        done = end


def _list_files(folder: Path) -> list[tuple[int, int, Path]]:
    """First row, end row and path. Of two files that start alike, the larger comes first."""
    found = [(re.fullmatch(r"(\d+)-(\d+)\.parquet", path.name), path) for path in folder.glob("*.parquet")]
    files = [(int(match[1]), int(match[2]), path) for match, path in found if match]
    return sorted(files, key=lambda file: (file[0], -file[1]))


def _read_file(path: Path, columns: list[str] | None = None) -> pa.Table:
    with pq.ParquetFile(path, page_checksum_verification=True) as file:
        return file.read(columns, use_threads=False)


class RecordWriter:
    def __init__(
        self, folder: Path, trace_names: list[str], rows: int = 0, columns: list[str] | None = None
    ) -> None:
        """To go on with a record, give its `rows` and its `columns`, which an earlier release chose."""
        folder.mkdir(exist_ok=True)
        self._folder, self._trace_names, self._columns = folder, trace_names, columns
        self._pending: list[pa.Table] = []
        self._pending_bytes = 0
        self._small: list[Path] = []
        self._rows = self._small_from = rows

    def add(self, block: Block) -> None:
        table = to_table(block, self._trace_names)
        self._pending.append(table.select(self._columns) if self._columns else table)
        self._pending_bytes += self._pending[-1].get_total_buffer_size()

    @property
    def full(self) -> bool:
        return self._pending_bytes >= 8 * _LARGE_FILE_BYTES

    def flush(self) -> None:
        if not self._pending:
            return
        table = pa.concat_tables(self._pending)
        paths = self._write(table, self._rows)
        self._pending, self._pending_bytes = [], 0
        self._rows += len(table)
        if table.nbytes >= _LARGE_FILE_BYTES:
            self._small, self._small_from = [], self._rows
        else:
            self._small += paths
            if len(self._small) >= _MERGE_FILES:
                self.merge()

    def merge(self) -> None:
        """Merging only tidies up, so a disk that has no room for it costs nothing."""
        if len(self._small) > 1:
            with contextlib.suppress(OSError):
                self._write(pa.concat_tables(map(_read_file, self._small)), self._small_from)
                for path in self._small:
                    path.unlink()
        self._small, self._small_from = [], self._rows

    def _write(self, table: pa.Table, first: int) -> list[Path]:
        """A large table becomes a file for each thread. They are encoded at once, and stored in order."""
        count = max(min(thread_count(), table.nbytes // _LARGE_FILE_BYTES), 1)
        spans = list(pairwise(len(table) * part // count for part in range(count + 1)))
        paths = [self._folder / f"{first + start:013d}-{first + stop:013d}.parquet" for start, stop in spans]
        with ThreadPoolExecutor(count) as pool:
            contents = (pool.map if count > 1 else map)(_encode, (table[start:stop] for start, stop in spans))
            for path, content in zip(paths, contents, strict=True):
                with replacing(path) as temporary:
                    temporary.write_bytes(content)
        return paths


def _encode(table: pa.Table) -> pa.Buffer:
    file = pa.BufferOutputStream()
    pq.write_table(
        table,
        file,
        compression="zstd",
        use_dictionary=False,
        write_batch_size=1 << 16,
        write_page_checksum=True,
        write_statistics=["replica", "slot"],
        column_encoding={"slot": "DELTA_BINARY_PACKED"},
    )
    return file.getvalue()
