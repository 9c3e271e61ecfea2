"""A struct-of-arrays layout for a large group's records, so that LLVM can vectorise `act`.

Each field, a bool too, is a column of 8-byte cells. An agent's record starts at its cell of the first
column, and its other fields lie whole columns further on. So `self.field` compiles as for any record.
"""

import numpy as np

from testbed.radios.model.native import VECTOR_CELLS
from testbed.radios.model.state import Records

CELL_BYTES = 8
#: Fewer agents gain nothing from columns.
SMALLEST_GROUP = 32
_VECTOR_BYTES = VECTOR_CELLS * CELL_BYTES  #: a vector that straddles a multiple of this loads slowly


def suit_columns(records: Records) -> bool:
    """Whether there are many, and each field is one number."""
    return len(records) >= SMALLEST_GROUP and not any(records[n].ndim > 1 for n in records.dtype.names or ())


def in_columns(records: Records) -> Records:
    """The same records, overlapping in new memory. A spare column of zeros follows the first record's end.

    A column has one of a few lengths, so that other counts of nodes reuse compiled code.
    """
    cells, names = 1024, records.dtype.names or ()
    while cells < len(records):
        cells *= 16
    # No power of two, or the columns would share sets of the cache.
    column = (cells + VECTOR_CELLS) * CELL_BYTES
    layout = {
        "names": names,
        "formats": [np.int64 if records.dtype[name].kind == "b" else records.dtype[name] for name in names],
        "offsets": [place * column for place in range(len(names))],
        "itemsize": len(names) * column,
    }
    memory = np.zeros((len(names) + 1) * column + _VECTOR_BYTES, np.uint8)
    memory = memory[-memory.ctypes.data % _VECTOR_BYTES :]
    wide: Records = np.ndarray(len(records), np.dtype(layout, align=True), memory, strides=(CELL_BYTES,))  # type: ignore[call-overload]
    for name in names:
        wide[name] = records[name]
    return wide


def compact_copy(records: Records) -> Records:
    """A copy in which each record's fields lie side by side, whatever the layout was."""
    return records.astype([(name, records.dtype[name]) for name in records.dtype.names or ()])
