"""A reshape for compiled kernels that costs nothing, and whose result's shape the compiler sees.

Kernels use it to fit scratch memory to the size at hand, and to make loop lengths constant.
"""

import math
from functools import partial, reduce
from typing import Any, TypeVar, cast

from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

Array = TypeVar("Array", bound=NDArray[Any])


def with_shape(array: Array, shape: tuple[int, ...]) -> Array:
    """Return a view of the start of a C-contiguous array's memory, which must be large enough.

    In a kernel the view holds no reference, so it does not keep the array alive.
    """
    return cast("Array", array.ravel()[: math.prod(shape)].reshape(shape))


@type_callable(with_shape)  # type: ignore[untyped-decorator]
def _type(context: Any) -> Any:
    """Tell numba the type that `with_shape` returns. Here `array` is a type, and None refuses."""
    return lambda array, shape: array.copy(ndim=len(shape)) if array.layout == "C" else None


@lower_builtin(with_shape, types.Array, types.UniTuple)  # type: ignore[untyped-decorator]
def _emit(context: Any, code: Any, signature: Any, values: Any) -> Any:
    """Write `with_shape` as LLVM instructions, with llvmlite's builder `code`."""
    old = context.make_array(signature.args[0])(context, code, values[0])
    view = context.make_array(signature.return_type)(context, code)
    lengths = cgutils.unpack_tuple(code, values[1])
    item = context.get_constant(types.intp, context.get_abi_sizeof(old.data.type.pointee))
    # C order: the last stride is one item's bytes, and each earlier one spans the axis after it.
    strides = [item]
    for length in reversed(lengths[1:]):
        strides.insert(0, code.mul(strides[0], length))
    view.data, view.itemsize = old.data, item
    view.shape, view.strides = values[1], cgutils.pack_array(code, strides)
    view.nitems = reduce(partial(code.mul, flags=["nsw"]), lengths)  # nsw: it cannot overflow
    view.meminfo, view.parent = view.meminfo.type(None), view.parent.type(None)
    return view._getvalue()
