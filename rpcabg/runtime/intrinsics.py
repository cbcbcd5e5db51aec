"""Machine instructions that Numba has no words for. LLVM finds the like on any processor.

Only kernels can call these, and no index is checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WORD = 64
"""The bits in a word, and the bytes in a cache line."""


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of the element at a flat index of a contiguous array."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


@intrinsic
def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        to_read_soon = [cgutils.int32_t(option) for option in (0, 3, 1)]
        kind = ir.FunctionType(ir.VoidType(), [place.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, *to_read_soon])
        return context.get_dummy_value()

    return types.none(array, types.intp), lower


@intrinsic
def _low_bits(typing: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _address(context, builder, signature, arguments)
        vector = builder.bitcast(place, ir.VectorType(cgutils.int8_t, WORD).as_pointer())
        bits = builder.trunc(builder.load(vector, align=1), ir.VectorType(cgutils.bool_t, WORD))
        return builder.bitcast(bits, ir.IntType(WORD))

    return types.uint64(array, types.intp), lower


@intrinsic
def _squared(typing: Any, number: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        multiply = builder.fmul if isinstance(number, types.Float) else builder.mul
        return multiply(arguments[0], arguments[0])

    return types.unliteral(number)(types.unliteral(number)), lower


squared: Any = _squared
"""`** 2` would compile a general power for each type of number, and then not use it."""
prefetch: Any = _prefetch
"""`(array, flat index)`: begins to load an element into the cache. Any index is harmless."""
low_bits: Any = _low_bits
"""`(bytes, flat index)`: the lowest bits of the next `WORD` bytes, as one number."""
