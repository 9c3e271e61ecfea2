"""Standard output and error: text that is safe to print, and streams that tolerate losing their reader."""

import errno
import io
import os
import re
import sys
from typing import Any

#: A pipe whose reader has left, a terminal that has hung up, and a descriptor that is not for writing.
_NO_READER = (errno.EPIPE, errno.ECONNRESET, errno.EIO, errno.EBADF)
#: C0 and C1 control characters, except the tab and the line feed, and the overrides of the text direction.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def escape_controls(text: str) -> str:
    r"""Control characters as their escape sequences, so that a terminal shows them and does not obey them.

    >>> print(escape_controls("a\x1b[2J\rb"))
    a\x1b[2J\rb
    """
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


class _TolerantFile(io.FileIO):
    """Discards writes that have no reader. Any other error, such as a full disk, raises on stdout only."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno in _NO_READER or self.fileno() == 2 or os.path.sameopenfile(self.fileno(), 2):
                return len(data)
            nowhere = os.open(os.devnull, os.O_WRONLY)  # raise once, and not again when Python exits
            os.dup2(nowhere, self.fileno())
            os.close(nowhere)
            error.filename = "standard output"
            raise


def tolerate_closed_streams() -> None:
    """From here on, printing works the same after `| head -1`, `2>&-` or a hang-up. Call it at start-up."""
    # A closed standard descriptor would be given to the next file opened, which would then get our prints.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    for descriptor, name in ((1, "stdout"), (2, "stderr")):
        old = getattr(sys, name)
        if old is not getattr(sys, f"__{name}__") or (os.name == "nt" and os.isatty(descriptor)):
            continue  # a caller's own stream, or a Windows console, which has no reader to lose
        stream = io.TextIOWrapper(
            io.BufferedWriter(_TolerantFile(descriptor, "w", closefd=False)),
            encoding=old.encoding if old else "utf-8",
            errors="backslashreplace",
            line_buffering=True,
        )
        setattr(sys, name, stream)
