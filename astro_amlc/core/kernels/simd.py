"""Four doubles as one value inside a compiled kernel.

numba's vectorizer serves long loops well, but a row of a band or the core of a line has a few
dozen points, most of which it leaves to its scalar remainder. A `Vector` is LLVM's
``<4 x double>``, which becomes whatever instructions the processor has. Vectors and floats combine
with ``+ - * /``, and ``vector[lane]`` is a float.

The functions here work only inside a kernel, and check no bounds.
"""

import operator
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .compilers import PartCompiler

LANES = 4
#: For annotations.
Vector = Any

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_DOUBLES = ir.VectorType(_DOUBLE, LANES)

# numba's annotations lack some options, and misread an intrinsic's first argument.
_njit: Any = numba.njit
_intrinsic: Any = intrinsic

#: Compiles a function that only kernels call, so that it may take and return vectors. It inherits
#: their fast-math flags, and is cached as part of them. It compiles in half a kernel's time.
inner = _njit(
    error_model="numpy",
    forceinline=True,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
    pipeline_class=PartCompiler,
)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="astro_amlc.Vector")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _vector:
        return value
    value = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), value, _INT32(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, arguments)


def _define_arithmetic(symbol: Any, instruction: str) -> None:
    pairs = [(_vector, _vector), (_vector, types.float64), (types.float64, _vector)]

    @type_callable(symbol)
    def result_type(context: Any) -> Any:
        return lambda a, b: _vector if (a, b) in pairs else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = zip(arguments, signature.args, strict=True)
        return getattr(builder, instruction)(*(_as_vector(context, builder, *x) for x in operands))

    for pair in pairs:
        lower_builtin(symbol, *pair)(generate)


for _symbol in (operator.add, operator.iadd):
    _define_arithmetic(_symbol, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")
_define_arithmetic(operator.truediv, "fdiv")


@type_callable(operator.getitem)
def _lane_type(context: Any) -> Any:
    return lambda a, i: types.float64 if a == _vector and isinstance(i, types.Integer) else None


@lower_builtin(operator.getitem, _VectorType, types.Integer)
def _lane(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_element(*arguments)


@_intrinsic
def spread(typing: Any, value: Any) -> Any:
    """Give a vector with one number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, arguments[0], types.float64)

    return _vector(types.float64), generate


@_intrinsic
def copysign(typing: Any, size: Any, sign: Any) -> Any:
    """Give each lane of ``size`` the sign of that of ``sign``."""
    return _vector(_vector, _vector), lambda _, builder, __, x: _call(builder, "copysign", *x)


@_intrinsic
def nearest(typing: Any, value: Any) -> Any:
    """Round each lane to a whole number."""
    return _vector(_vector), lambda _, builder, __, x: _call(builder, "rint", *x)


@_intrinsic
def totals(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Give the sums of four vectors as the lanes of one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def fold(x: Any, y: Any, first: list[int], second: list[int]) -> Any:
            return builder.fadd(_shuffle(builder, x, y, first), _shuffle(builder, x, y, second))

        low = fold(arguments[0], arguments[1], [0, 4, 2, 6], [1, 5, 3, 7])
        high = fold(arguments[2], arguments[3], [0, 4, 2, 6], [1, 5, 3, 7])
        return fold(low, high, [0, 1, 6, 7], [2, 3, 4, 5])

    return _vector(_vector, _vector, _vector, _vector), generate


@_intrinsic
def transpose(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Give the columns of the matrix whose rows are four vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c, d = arguments
        # Halves first: a processor can move those as it loads them.
        columns = []
        for half in ([0, 1, 4, 5], [2, 3, 6, 7]):
            even, odd = _shuffle(builder, a, c, half), _shuffle(builder, b, d, half)
            columns += [_shuffle(builder, even, odd, [i, i + 4, i + 2, i + 6]) for i in range(2)]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_vector, LANES)(_vector, _vector, _vector, _vector), generate


def _holds_doubles(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64


class _Place:
    """Four neighbours along an array's last axis, of which those from ``stop`` on do not exist."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind, index_kind = signature.args[:2]
        array = context.make_array(kind)(context, builder, arguments[0])
        index = cgutils.unpack_tuple(builder, arguments[1]) if kind.ndim > 1 else [arguments[1]]
        self._builder = builder
        self.first = cgutils.get_item_pointer(context, builder, kind, array, index)
        self.whole = builder.bitcast(self.first, _DOUBLES.as_pointer())
        self._stride, self._last = _INT64(8), _INT64(LANES - 1)
        if kind.layout != "C":
            self._stride = builder.extract_value(array.strides, kind.ndim - 1)
        if len(arguments) > 2 and signature.args[-1] == types.intp:
            self._last = builder.sub(builder.sub(arguments[-1], index[-1]), _INT64(1))
        self.is_whole = builder.and_(
            builder.icmp_signed("==", self._stride, _INT64(8)),
            builder.icmp_signed(">=", self._last, _INT64(LANES - 1)),
        )

    def lane(self, lane: int) -> Any:
        builder, wanted = self._builder, _INT64(lane)
        step = builder.select(builder.icmp_signed("<", self._last, wanted), self._last, wanted)
        start = builder.bitcast(self.first, ir.IntType(8).as_pointer())
        at = builder.gep(start, [builder.mul(step, self._stride)])
        return builder.bitcast(at, _DOUBLE.as_pointer())


def _index_type(array: Any) -> Any:
    return types.UniTuple(types.intp, array.ndim) if array.ndim > 1 else types.intp


def _stop_type(stop: Any) -> Any:
    return types.intp if isinstance(stop, types.Integer) else types.none


@_intrinsic
def element(typing: Any, array: Any, index: Any) -> Any:
    """Give ``array[index]`` without numba's test for negative indices."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_Place(context, builder, signature, arguments).first)

    if _holds_doubles(array):
        return types.float64(array, _index_type(array)), generate


@_intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring ``array[index]`` into the cache. It does no harm past the array's end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        at = builder.bitcast(
            _Place(context, builder, signature, arguments).first, cgutils.voidptr_t
        )
        kind = ir.FunctionType(ir.VoidType(), [at.type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        # For reading, into every level of the data cache.
        builder.call(function, [at, _INT32(0), _INT32(3), _INT32(1)])
        return context.get_dummy_value()

    if _holds_doubles(array):
        return types.none(array, _index_type(array)), generate


@_intrinsic
def load(typing: Any, array: Any, index: Any, stop: Any) -> Any:
    """Read four neighbours from ``index`` on. Past ``stop``, unless None, the last one repeats."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _Place(context, builder, signature, arguments)
        result = cgutils.alloca_once(builder, _DOUBLES)
        with builder.if_else(place.is_whole, likely=True) as (whole, by_lane):
            with whole:
                builder.store(builder.load(place.whole, align=8), result)
            with by_lane:
                value = _DOUBLES(ir.Undefined)
                for i in range(LANES):
                    value = builder.insert_element(value, builder.load(place.lane(i)), _INT32(i))
                builder.store(value, result)
        return builder.load(result)

    if _holds_doubles(array):
        return _vector(array, _index_type(array), _stop_type(stop)), generate


@_intrinsic
def store(typing: Any, array: Any, index: Any, value: Any, stop: Any) -> Any:
    """Write four neighbours from ``index`` on, but none from ``stop`` on unless that is None."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place, value = _Place(context, builder, signature, arguments), arguments[2]
        with builder.if_else(place.is_whole, likely=True) as (whole, by_lane):
            with whole:
                builder.store(value, place.whole, align=8)
            with by_lane:
                # Backwards, so that the last neighbour's own lane is written to it last.
                for i in reversed(range(LANES)):
                    builder.store(builder.extract_element(value, _INT32(i)), place.lane(i))
        return context.get_dummy_value()

    if _holds_doubles(array) and array.mutable:
        return types.none(array, _index_type(array), _vector, _stop_type(stop)), generate


@_intrinsic
def gather_pair(typing: Any, table: Any, rows: Any, column: Any) -> Any:
    """Give ``table[rows, column]`` and ``table[rows, column + 1]``; rows are held to the table."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = signature.args[0]
        array = context.make_array(kind)(context, builder, arguments[0])
        last = builder.sitofp(
            builder.sub(builder.extract_value(array.shape, 0), _INT64(1)), _DOUBLE
        )
        rows, last = arguments[1], _as_vector(context, builder, last, types.float64)
        # Written so that a NaN also ends up inside.
        rows = builder.select(builder.fcmp_ordered("<", rows, last), rows, last)
        rows = builder.select(builder.fcmp_ordered(">", rows, _DOUBLES(None)), rows, _DOUBLES(None))
        rows = builder.fptosi(rows, ir.VectorType(_INT32, LANES))
        pairs = []
        for lane in range(LANES):
            row = builder.zext(builder.extract_element(rows, _INT32(lane)), _INT64)
            at = cgutils.get_item_pointer(context, builder, kind, array, [row, arguments[2]])
            at = builder.bitcast(at, ir.VectorType(_DOUBLE, 2).as_pointer())
            pairs.append(builder.load(at, align=8))
        even, odd = (_shuffle(builder, pairs[i], pairs[i + 2], [0, 1, 2, 3]) for i in range(2))
        both = [_shuffle(builder, even, odd, [i, i + 4, i + 2, i + 6]) for i in range(2)]
        return context.make_tuple(builder, signature.return_type, both)

    if _holds_doubles(table) and table.ndim == 2 and table.layout == "C":
        return types.UniTuple(_vector, 2)(table, _vector, types.intp), generate
