"""From the bytes of a file that a person saved to its text."""

import codecs
import unicodedata
import warnings
from pathlib import Path

from nodes.errors import InputError

MAX_FILE_BYTES = 2 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# What word processors and web pages put in place of plain spaces, minus signs and quotes.
_PLAIN = str.maketrans("\u00a0\u202f\u2009\u2212\u201c\u201d", '   -""', "\ufeff\u200b\x1a")


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from error
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit >> 20} MiB")
    return data


def decode_text(data: bytes, source: str) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{source} is damaged: it starts as {encoding} text but is not") from error
        text = _decode_legacy(data, source)
    return unicodedata.normalize("NFC", text.translate(_PLAIN)).replace("\r\n", "\n").replace("\r", "\n")


def _decode_legacy(data: bytes, source: str) -> str:
    """A code page cannot be told from the bytes. Where the choice could matter, say what was assumed."""
    text = data.decode("cp1252", errors="replace")
    for number, line in enumerate(text.splitlines(), 1):
        if not line.partition("#")[0].isascii():
            warnings.warn(
                f"{source}, line {number}: not UTF-8, so read as Windows-1252: {line.strip()[:60]!r}."
                " If that looks wrong, save the file as UTF-8",
                stacklevel=1,
            )
            break
    return text
