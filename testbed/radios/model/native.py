"""The few operations that compiled code needs and Python cannot express."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from nodes.mac.streams import GAMMA, MIX_1, MIX_2

VECTOR_CELLS = 8  #: 64-bit numbers in the widest vector


@intrinsic
def record_at(typing_context: Any, address: Any, offset: Any, kind: Any) -> Any:
    """The record that starts so many bytes after an address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.inttoptr(arguments[0], ir.IntType(8).as_pointer())
        place = builder.gep(start, [arguments[1]], inbounds=True)
        return builder.bitcast(place, context.get_value_type(kind.dtype))

    return kind.dtype(types.int64, types.int64, kind), generate


@intrinsic
def nonzero_bits(typing_context: Any, address: Any) -> Any:
    """Bit k says whether the k-th of the `VECTOR_CELLS` 64-bit integers at an address is not zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.IntType(64), VECTOR_CELLS)
        cells = builder.load(builder.inttoptr(arguments[0], vector.as_pointer()), align=8)
        flags = builder.icmp_unsigned("!=", cells, vector(None))
        return builder.zext(builder.bitcast(flags, ir.IntType(VECTOR_CELLS)), ir.IntType(64))

    return types.int64(types.int64), generate


@intrinsic
def call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at an address with a tuple of 64-bit integers. It returns one such."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function_type = ir.FunctionType(ir.IntType(64), [ir.IntType(64)] * len(arguments))
        function = builder.inttoptr(values[0], function_type.as_pointer())
        return builder.call(function, cgutils.unpack_tuple(builder, values[1]))

    return types.int64(types.int64, types.UniTuple(types.int64, len(arguments))), generate


@intrinsic
def call_kernel(typing_context: Any, address: Any, arguments: Any) -> Any:
    """As `call`, for a function of Numba's that returns nothing. Its exceptions reach the caller."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, [types.int64] * len(arguments)
        function = builder.inttoptr(values[0], convention.get_function_type(types.none, kinds).as_pointer())
        words = cgutils.unpack_tuple(builder, values[1])
        status, nothing = convention.call_function(builder, function, types.none, kinds, words)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return nothing

    return types.none(types.int64, types.UniTuple(types.int64, len(arguments))), generate


@intrinsic
def value_at(typing_context: Any, address: Any, kind: Any) -> Any:
    """The value of a NumPy scalar type at an address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value_type = context.get_value_type(signature.return_type)
        return builder.load(builder.inttoptr(arguments[0], value_type.as_pointer()))

    return kind.instance_type(types.int64, kind), generate


def wrapping_uniform(owner: Any) -> float:
    """`nodes.mac.streams.uniform` in 64-bit arithmetic, which wraps by itself."""
    z = owner.rng_state + np.uint64(GAMMA)
    owner.rng_state = z
    z = (z ^ (z >> np.uint64(30))) * np.uint64(MIX_1)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(MIX_2)
    return float(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53
