"""New arrays inside a kernel.

`numpy.zeros` works there too, but numba compiles three functions for each form in which it is
called. These compile none.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import _empty_nd_impl


def _allocator(dtype: Any, is_zeroed: bool) -> Any:
    def allocate(typing: Any, shape: Any) -> Any:
        is_tuple = isinstance(shape, types.BaseTuple)
        kind = types.Array(dtype, len(shape) if is_tuple else 1, "C")

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            lengths = cgutils.unpack_tuple(builder, arguments[0]) if is_tuple else arguments
            array = _empty_nd_impl(context, builder, kind, lengths)
            if is_zeroed:
                cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
            return array._getvalue()

        return kind(types.UniTuple(types.intp, kind.ndim) if is_tuple else types.intp), generate

    return intrinsic(allocate)


#: Each takes a length or a tuple of them.
empty, zeros = _allocator(types.float64, False), _allocator(types.float64, True)
integer_zeros, word_zeros = _allocator(types.int64, True), _allocator(types.int32, True)
