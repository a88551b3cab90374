"""SIMD for compiled kernels: a number type that holds four numbers, one in each *lane*.

One vector instruction then works on four problems. A kernel that is written for floats runs on
lanes too, with the same arithmetic in each, provided that it chooses by `where` and `any_lane`
instead of `if`. A float counts as a single lane.

The Python bodies below are what runs without compilation. In a kernel, the instructions that are
registered at the end of this file take their place.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from inspect import Parameter, Signature
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    lower_builtin,
    lower_cast,
    make_attribute_wrapper,
    models,
    overload_method,
    register_model,
    type_callable,
)

from jtbf_dist.arrays import Complexes, Reals

LANES = 4  # float64s in an AVX2 register; narrower machines take the halves in turn
Value = TypeVar("Value")


def where(condition: bool, chosen: float, otherwise: float) -> float:
    """Choose between two values, separately in each lane."""
    return chosen if condition else otherwise


def any_lane(condition: bool) -> bool:
    """Return whether the condition holds in at least one lane, as a plain bool."""
    return condition


def lane(x: Value, k: int) -> Value:
    """Return the plain number or flag in lane k."""
    return cast("Value", x[k]) if isinstance(x, np.ndarray) else x


def with_lane(x: float, k: int, value: float) -> float:
    """Return x with lane k replaced by `value`. Uncompiled, x is a float, so that is all of it."""
    return value


def in_lanes(array: Reals) -> Reals:
    """View a (rows, n · LANES) array of floats as a (rows, n) array of lanes.

    The array must have been allocated in a kernel, which aligns it for vector instructions.
    """
    return array.reshape(len(array), -1, LANES)


def pair_at(row: Complexes, i: int) -> Any:
    """Load the complex numbers row[i] and row[i + 1] as four lanes: real, imag, real, imag."""
    return row[i : i + 2].copy()


def put_pair(row: Complexes, i: int, pair: Any) -> None:
    """Store a pair from `pair_at` into row[i] and row[i + 1]."""
    row[i : i + 2] = pair


def times_i(pair: Any) -> Any:
    """Multiply both complex numbers of a pair by the imaginary unit."""
    return 1j * pair


def lanes_dtype() -> Any:
    """Return the dtype with which a kernel allocates an array of lanes."""
    return np.float64


def complex_dtype(real_dtype: Any) -> Any:
    """Return the complex dtype that has as many lanes as `real_dtype`."""
    return np.complex128


# The rest of the file defines numba's types for lanes, and compiles the functions above and
# Python's operators for them. `code` is always llvmlite's builder of instructions. An *emitter*
# takes it and the arguments' LLVM values, writes instructions, and returns the result's value.


class _Lanes(types.Type):  # type: ignore[misc]
    """The base of numba's types for four flags, four reals and four complex numbers."""

    widened: tuple[type, ...]  # the types that are converted to this one where they meet it

    def __init__(self) -> None:
        super().__init__(type(self).__name__)

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return _safe_conversion(context) if isinstance(other, self.widened) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, self.widened) else None


def _safe_conversion(context: Any) -> Any:
    """Give numba's rank for a conversion that loses nothing. Better ones rank lower."""
    return context.can_convert(types.int32, types.float64)


class _Flags(_Lanes):
    widened = (types.Boolean,)


class _Reals(_Lanes):
    widened = (types.Float, types.Integer)


class _Complexes(_Lanes):
    widened = (*_Reals.widened, types.Complex, _Reals)


_FLAGS, _REALS, _COMPLEXES = _Flags(), _Reals(), _Complexes()
_FLAG_VECTOR, _VECTOR = ir.VectorType(ir.IntType(1), LANES), ir.VectorType(ir.DoubleType(), LANES)

_SIGNATURES: dict[Any, list[Any]] = {}  # of each function that is compiled for lanes

# A model tells numba how a type is laid out in LLVM.
register_model(_Flags)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLAG_VECTOR))
register_model(_Reals)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_Complexes)(
    lambda manager, kind: models.StructModel(manager, kind, [("real", _REALS), ("imag", _REALS)])
)
make_attribute_wrapper(_Complexes, "real", "real")
make_attribute_wrapper(_Complexes, "imag", "imag")
overload_method(_Complexes, "conjugate")(lambda z: lambda z: complex(z.real, -z.imag))


def _widen(context: Any, code: Any, old: Any, new: Any, value: Any) -> Any:
    """Convert a value of the type `old` to lanes, by repeating it or adding an imaginary part."""
    if new == _COMPLEXES:
        parts = [(value, old), (ir.DoubleType()(0.0), types.float64)]
        if isinstance(old, types.Complex):
            parts = [(part, old.underlying_float) for part in cgutils.unpack_tuple(code, value, 2)]
        return _join(code, *(context.cast(code, part, kind, _REALS) for part, kind in parts))
    value = context.cast(code, value, old, types.float64 if new == _REALS else types.boolean)
    vector = ir.VectorType(value.type, LANES)(ir.Undefined)
    for k in range(LANES):
        vector = code.insert_element(vector, value, ir.IntType(32)(k))
    return vector


for _kind in (_Flags, _Reals, _Complexes):
    for _narrow in _kind.widened:
        lower_cast(_narrow, _kind)(_widen)


def _register(function: Any, result: Any, arguments: list[Any], emit: Callable[..., Any]) -> None:
    """Have `emit` write the instructions for `function` on arguments of these types."""

    def lower(context: Any, code: Any, signature: Any, values: Any) -> Any:
        return emit(code, *values)

    lower_builtin(function, *arguments)(lower)
    if function not in _SIGNATURES:
        _SIGNATURES[function] = []
        _register_typer(function, len(arguments))
    _SIGNATURES[function].append(result(*arguments))


def _register_typer(function: Any, argument_count: int) -> None:
    """Tell numba how to find which of the function's `_SIGNATURES` a call has."""
    parameters = Signature(
        [Parameter(f"x{n}", Parameter.POSITIONAL_OR_KEYWORD) for n in range(argument_count)]
    )

    def make_typer(context: Any) -> Any:
        def typer(*given: Any) -> Any:
            return _first_fit(context, _SIGNATURES[function], given)

        vars(typer)["__signature__"] = parameters  # or numba would pass `given` as one tuple
        return typer

    type_callable(function)(make_typer)


def _first_fit(context: Any, signatures: list[Any], given: tuple[Any, ...]) -> Any:
    """Return the first signature that fits, or None. A call without lanes never gets lanes."""
    for signature in signatures:
        if _has_lanes(signature.args) == _has_lanes(given):
            ranks = map(context.can_convert, given, signature.args)
            if all(rank and rank <= _safe_conversion(context) for rank in ranks):
                return signature
    return None


def _has_lanes(kinds: tuple[Any, ...]) -> bool:
    return any(isinstance(kind, _Lanes) for kind in kinds)


def _join(code: Any, real: Any, imag: Any) -> Any:
    """Make complex lanes from their real and imaginary parts."""
    return cgutils.make_anonymous_struct(code, [real, imag])


def _by_parts(instruction: Any) -> Callable[..., Any]:
    """Return an emitter that applies `instruction` to the real and imaginary parts in turn."""

    def emit(code: Any, x: Any, y: Any) -> Any:
        parts = zip(cgutils.unpack_tuple(code, x, 2), cgutils.unpack_tuple(code, y, 2), strict=True)
        return _join(code, *(instruction(code, *pair) for pair in parts))

    return emit


def _complex_product(code: Any, x: Any, y: Any) -> Any:
    (a, b), (c, d) = cgutils.unpack_tuple(code, x, 2), cgutils.unpack_tuple(code, y, 2)
    real = code.fsub(code.fmul(a, c), code.fmul(b, d))
    return _join(code, real, code.fadd(code.fmul(a, d), code.fmul(b, c)))


def _call(name: str, code: Any, x: Any) -> Any:
    """Call the LLVM intrinsic of that name on all lanes."""
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(code.module, kind, f"llvm.{name}.v{LANES}f64")
    return code.call(function, [x])


def _compare(relation: str, code: Any, x: Any, y: Any) -> Any:
    return code.fcmp_ordered(relation, x, y)


def _extreme(relation: str, code: Any, x: Any, y: Any) -> Any:
    """Emit `min` for the relation "<", and `max` for ">"."""
    return code.select(code.fcmp_ordered(relation, y, x), y, x)


def _any(code: Any, flags: Any) -> Any:
    """Emit `any_lane`, by reading the four flags as one 4-bit integer."""
    return cgutils.is_not_null(code, code.bitcast(flags, ir.IntType(LANES)))


def _view(code: Any, array: Any) -> Any:
    """Emit `in_lanes`, by rewriting the fields of numba's array structure."""
    owner, parent, items, item_bytes, start, shape, strides = cgutils.unpack_tuple(code, array, 7)
    lanes = items.type(LANES)
    items, item_bytes = code.udiv(items, lanes), code.mul(item_bytes, lanes)
    shape = code.insert_value(shape, code.udiv(code.extract_value(shape, 1), lanes), 1)
    start = code.bitcast(start, _VECTOR.as_pointer())
    strides = code.insert_value(strides, item_bytes, 1)
    # A null owner: the view holds no reference, so it does not keep the array alive.
    fields = [owner.type(None), parent, items, item_bytes, start, shape, strides]
    return cgutils.make_anonymous_struct(code, fields)


def _pair_pointer(code: Any, row: Any, i: Any) -> Any:
    start = code.extract_value(row, 4)  # the data pointer of numba's array structure
    return code.bitcast(code.gep(start, [i]), _VECTOR.as_pointer())


def _load_pair(code: Any, row: Any, i: Any) -> Any:
    return code.load(_pair_pointer(code, row, i), align=8)


def _store_pair(code: Any, row: Any, i: Any, pair: Any) -> Any:
    code.store(pair, _pair_pointer(code, row, i), align=8)
    return cgutils.voidptr_t(None)


def _times_i(code: Any, pair: Any) -> Any:
    # i (a + ib) = −b + ia, for both numbers of the pair.
    swapped = code.shuffle_vector(pair, pair, ir.VectorType(ir.IntType(32), LANES)([1, 0, 3, 2]))
    return code.fmul(swapped, _VECTOR([-1.0, 1.0, -1.0, 1.0]))


def _register_operators() -> None:
    emit, two_reals = ir.IRBuilder, [_REALS, _REALS]
    for functions, on_reals, on_complexes in (
        ((operator.add, operator.iadd), emit.fadd, _by_parts(emit.fadd)),
        ((operator.sub, operator.isub), emit.fsub, _by_parts(emit.fsub)),
        ((operator.mul, operator.imul), emit.fmul, _complex_product),
    ):
        for function in functions:
            _register(function, _REALS, two_reals, on_reals)
            _register(function, _COMPLEXES, [_COMPLEXES, _COMPLEXES], on_complexes)
    _register(operator.truediv, _REALS, two_reals, emit.fdiv)
    _register(operator.neg, _REALS, [_REALS], emit.fneg)
    _register(math.sqrt, _REALS, [_REALS], partial(_call, "sqrt"))
    _register(abs, _REALS, [_REALS], partial(_call, "fabs"))
    _register(float, _REALS, [_REALS], lambda code, x: x)
    _register(complex, _COMPLEXES, two_reals, _join)
    for relation, comparison, extreme in (("<", operator.lt, min), (">", operator.gt, max)):
        _register(comparison, _FLAGS, two_reals, partial(_compare, relation))
        _register(extreme, _REALS, two_reals, partial(_extreme, relation))
    for function in (operator.and_, operator.iand):
        _register(function, _FLAGS, [_FLAGS, _FLAGS], emit.and_)
    _register(operator.not_, _FLAGS, [_FLAGS], emit.not_)


def _register_functions() -> None:
    emit, two_reals = ir.IRBuilder, [_REALS, _REALS]
    real, flag, index = types.float64, types.boolean, types.intp
    _register(where, _REALS, [_FLAGS, *two_reals], emit.select)
    _register(where, real, [flag, real, real], emit.select)
    _register(any_lane, flag, [_FLAGS], _any)
    _register(any_lane, flag, [flag], lambda code, x: x)
    for wide, plain in ((_FLAGS, flag), (_REALS, real)):
        _register(lane, plain, [wide, index], emit.extract_element)
        _register(lane, plain, [plain, index], lambda code, x, k: x)
    _register(
        with_lane, _REALS, [_REALS, index, real], lambda code, x, k, y: code.insert_element(x, y, k)
    )
    _register(with_lane, real, [real, index, real], lambda code, x, k, y: y)

    _register(in_lanes, types.Array(_REALS, 2, "C"), [types.Array(real, 2, "C")], _view)
    row = types.Array(types.complex128, 1, "C")
    _register(pair_at, _REALS, [row, index], _load_pair)
    _register(put_pair, types.none, [row, index, _REALS], _store_pair)
    _register(times_i, _REALS, [_REALS], _times_i)

    nothing = cgutils.voidptr_t(None)  # a dtype has no value at run time
    _register(lanes_dtype, types.DType(_REALS), [], lambda code: nothing)
    for part, whole in ((_REALS, _COMPLEXES), (real, types.complex128)):
        _register(complex_dtype, types.DType(whole), [types.DType(part)], lambda code, _: nothing)


_register_operators()
_register_functions()
