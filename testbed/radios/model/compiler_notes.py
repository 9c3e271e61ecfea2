"""What our passes in Numba's compiler know of the function that they compile."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numba
import numpy as np

from testbed.radios.model.records import Fields

#: The global of a function under which its notes lie.
NOTES = "__compiler_notes__"


class Subject(NamedTuple):
    """The class whose instances are records in a kernel."""

    cls: type
    record: np.dtype[np.void]
    fields: Fields


class Notes(NamedTuple):
    subject: Subject | None
    is_users: bool  #: the function is not one of ours
    #: By `self.name`, `super.name`, `Class.name` or `module.name`: a compiled function or a constant.
    members: dict[str, Any]
    constants: Mapping[str, float]  #: in a loop: fields of records that it takes to have these values

    @property
    def fields(self) -> Fields:
        return self.subject.fields if self.subject else Fields()

    def is_self(self, kind: Any) -> bool:
        return self.subject is not None and kind == numba.from_dtype(self.subject.record)

    def field_of_type(self, kind: Any) -> str | None:
        """A shared array that has this Numba type."""
        record = self.subject and numba.from_dtype(self.subject.record)
        return next((name for name in self.fields.shared if record and record.typeof(name) == kind), None)


def notes_of(function_ir: Any) -> Notes:
    notes: Notes = function_ir.func_id.func.__globals__[NOTES]
    return notes
