"""The rows of a trace's file: delimited text or Parquet, compressed or not."""

import bz2
import csv
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from nodes.errors import InputError
from nodes.validation import keyword
from testbed.scenario.classes import MAX_INPUT_FILE_BYTES
from testbed.scenario.text import decode_text

#: A row's place in the file, such as "line 3", and its cells.
Row = tuple[str, list[str]]

MAX_PARQUET_ROWS = 2_000_000
_COLUMNS = {"slot": "slot", "slots": "slot", "packets": "packets", "packet": "packets", "node": "node"}
_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 50
_COMMENT = re.compile(r"#(\s|$)")  # not #N/A or ####, which a spreadsheet writes for a bad cell
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
#: The first bytes of the formats that are not read, and what to say of each.
_REFUSED = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or an archive; save the sheet as CSV",
    (b"\x28\xb5\x2f\xfd",): "compressed with Zstandard; unpack it, or use gzip",
    (b"ARROW1", b"\x93NUMPY", b"\x89HDF", b"MATLAB ", b"\x80\x04", b"\x80\x05"): (
        "in a binary format that is not read; save it as CSV or Parquet"
    ),
    (b"\xd4\xc3\xb2\xa1", b"\x4d\x3c\xb2\xa1", b"\n\r\r\n"): (
        "a packet capture; list its packets' slots in a CSV file"
    ),
}


def column_of(heading: str) -> str | None:
    return _COLUMNS.get(keyword(heading.lstrip("#")))


def table_rows(content: bytes, file: str) -> Iterator[Row]:
    """The header, and then the rows. The format is told by the content, and not by the name."""
    content = _decompressed(content, file)
    for starts, cause in _REFUSED.items():
        if content.startswith(starts):
            raise InputError(f"{file} is {cause}")
    return _parquet_rows(content, file) if content.startswith(b"PAR1") else _text_rows(content, file)


def _decompressed(content: bytes, file: str) -> bytes:
    for start, decompressor in _DECOMPRESSORS.items():
        if content.startswith(start):
            try:
                with decompressor(io.BytesIO(content)) as stream:
                    content = stream.read(MAX_INPUT_FILE_BYTES + 1)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"cannot unpack {file}: {error}") from None
            if len(content) > MAX_INPUT_FILE_BYTES:
                raise InputError(f"{file} unpacks to more than the limit of {MAX_INPUT_FILE_BYTES >> 20} MiB")
    return content


def _parquet_rows(content: bytes, file: str) -> Iterator[Row]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        stored = pq.ParquetFile(pa.BufferReader(content))
        too_long = stored.metadata.num_rows > MAX_PARQUET_ROWS
        names = [name for name in stored.schema_arrow.names if not name.startswith("__index_level_")]
        known = [name for name in names if column_of(name)]
        table = stored.read([] if too_long else known, use_threads=False)
        columns = [column.to_pylist() for column in table.columns]
    except (OSError, ValueError, pa.ArrowException) as error:
        raise InputError(f"{file} is a damaged Parquet file: {error}") from None
    if too_long:
        raise InputError(f"{file} has over {MAX_PARQUET_ROWS} rows; shorten it")
    if "slot" not in map(column_of, known):
        raise InputError(f"{file} has no column named slot, only {', '.join(names):.200}")
    yield "header", known + [name for name in names if name not in known]
    for number, values in enumerate(zip(*columns, strict=True), 1):
        yield f"row {number}", ["" if value is None else str(value) for value in values]


def _text_rows(content: bytes, file: str) -> Iterator[Row]:
    """Empty rows and comments are left out."""
    lines = decode_text(content, file).split("\n")
    start, delimiter = _find_header(lines[:_LINES_ABOVE_HEADER], file)
    body = lines[start:]
    if spaced := delimiter == " ":
        body = [line.replace("\t", " ").strip() for line in (body[0].lstrip("# "), *body[1:])]
    trimmed = (re.sub(r'" +(?=[,;\t|]|$)', '"', line) + "\n" for line in body)
    reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True)
    line, headings = start + 1, 0
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            headings = headings or len(cells)
            if line == start + 1 or (any(cells) and not _COMMENT.match(cells[0])):
                # Between spaces an empty cell leaves no mark, so those after it would shift.
                if any(cells[headings:]) or (spaced and len(cells) < headings):
                    fix = "no cell is empty or has a space" if spaced else "no number has a comma"
                    raise InputError(
                        f"{file}, line {line}: {len(cells)} cells under {headings} headings; see that {fix}"
                    )
                yield f"line {line}", cells
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{file}, line {line}: {error}; check the quotes") from None


def _find_header(lines: list[str], file: str) -> tuple[int, str]:
    """The index of the line that names the columns, and what separates them. A title may stand above it."""
    known_shares = {}
    for index, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            if any(column_of(cell.strip(' "')) == "slot" for cell in line.split(delimiter)):
                return index, delimiter
        words = [column_of(word.strip('"')) for word in line.lstrip("# ").split()]
        if "slot" in words and not set(line) & set(",;|"):
            known_shares[index] = 1 - words.count(None) / len(words)
    if not known_shares:
        raise InputError(f"{file} has no column named slot; start it with a header such as slot,node,packets")
    return max(known_shares, key=known_shares.__getitem__), " "  # a title, too, may have the word slot
