"""A named tuple of arrays, as one pointer in compiled code.

Numba would pass seven words for every array to every function, which is slow to compile.
Here Python writes each array's address and shape into a table, and `view.name` reads its entry.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model
from numpy.typing import NDArray

_ENTRY_WORDS = 3  #: an address, and two dimensions
_WORD = ir.IntType(64)


def arrays_in(arrays: Any) -> Iterator[NDArray[Any]]:
    """Those of a named tuple, and of the named tuples inside it."""
    for each in arrays:
        yield from [each] if isinstance(each, np.ndarray) else arrays_in(each)


def table_of(arrays: Any) -> NDArray[np.int64]:
    """Keep it, and the arrays, while compiled code runs."""
    return np.array(
        [(each.ctypes.data, *each.shape, 1)[:_ENTRY_WORDS] for each in arrays_in(arrays)], np.int64
    )


class View(types.Type):
    def __init__(self, layout: Any) -> None:
        self.layout = layout  #: Numba's type of the named tuple
        super().__init__(f"View({layout})")

    @classmethod
    def of(cls, arrays: Any) -> "View":
        return cls(typeof(arrays))


register_model(View)(models.OpaqueModel)


@intrinsic
def view_at(typing_context: Any, address: Any, kind: Any) -> Any:
    """The `View` of a kind whose table is at an address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return kind.instance_type(types.int64, kind), generate


@infer_getattr
class _Attributes(AttributeTemplate):
    key = View

    def generic_resolve(self, view: View, name: str) -> Any:
        member = view.layout[view.layout.fields.index(name)]
        return member if isinstance(member, types.Array) else View(member)


@lower_getattr_generic(View)
def _attribute(context: Any, builder: Any, view: View, pointer: Any, name: str) -> Any:
    position = view.layout.fields.index(name)
    first = _ENTRY_WORDS * sum(map(_count_arrays, view.layout.types[:position]))
    entry, member = (
        builder.gep(builder.bitcast(pointer, _WORD.as_pointer()), [_WORD(first)]),
        view.layout[position],
    )
    if not isinstance(member, types.Array):
        return builder.bitcast(entry, cgutils.voidptr_t)
    address, *shape = words = [builder.load(builder.gep(entry, [_WORD(k)])) for k in range(member.ndim + 1)]
    for word in words:  # compiled code never writes to a table, so LLVM may keep these in registers
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
    array = context.make_array(member)(context, builder)
    size = _WORD(context.get_abi_sizeof(context.get_data_type(member.dtype)))
    strides = [*(builder.mul(size, width) for width in shape[1:]), size]
    data = builder.inttoptr(address, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
    return array._getvalue()


def _count_arrays(kind: Any) -> int:
    return 1 if isinstance(kind, types.Array) else sum(map(_count_arrays, kind))
