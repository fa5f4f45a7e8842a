"""Vectors of lanes for numba kernels, and the decorator that compiles them.

A table is a C-ordered (rows, width) array of float32 or float64, and each row is one vector. A
kernel is given a vector, `like`, whose type says which, so one source serves every kind of table.
LLVM maps the type to whatever registers the processor has. Writing it out, instead of hoping that
a loop is vectorised, keeps running sums in registers.
"""

import operator
from functools import partial
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from gmot.extension import keep_on_disk

intrinsic: Any = numba.extending.intrinsic  # its type hints do not know that `typing` is supplied

# By the bits of a float: those of its mantissa, the bias of its exponent, and the least power of
# two that counts. Products of a few such powers stay clear of the slow subnormal numbers.
_FORMATS = {32: (23, 127, -40), 64: (52, 1023, -144)}
_OPTIONS: Any = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def kernel(function: Any = None, *, allocates: bool = True) -> Any:
    """Compile without the GIL, and keep the result on disk.

    A kernel that makes no array need not count references to those it is given.
    """
    if function is None:
        return partial(kernel, allocates=allocates)
    options: Any = {"nogil": True, "_nrt": allocates}
    return keep_on_disk(numba.njit(**_OPTIONS, **options)(function))


def inlined(function: Any) -> Any:
    """For a few lines that kernels share, and that make no array.

    LLVM inlines them much sooner than numba would. A way in from Python would be slow to compile.
    """
    options: Any = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return numba.njit(**_OPTIONS, **options)(function)


class _Vector(types.Type):
    def __init__(self, scalar: Any, width: int) -> None:
        super().__init__(name=f"gmot_lanes({scalar}, {width})")
        self.scalar, self.width, self.bits = scalar, width, scalar.bitwidth

    @property
    def floats(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.bits == 32 else ir.DoubleType(), self.width)

    @property
    def ints(self) -> Any:
        return ir.VectorType(ir.IntType(self.bits), self.width)

    def all(self, value: float) -> Any:
        return ir.Constant(
            self.ints if isinstance(value, int) else self.floats, [value] * self.width
        )


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.floats)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of a row, for the arguments (like, table, row, ...)."""
    like, table, row = signature.args[:3]
    assert table.dtype == like.scalar and table.layout == "C"
    data = context.make_array(table)(context, builder, arguments[1]).data
    index = context.cast(builder, arguments[2], row, types.intp)
    return builder.gep(
        builder.bitcast(data, like.floats.as_pointer()), [index], source_etype=like.floats
    )


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(order))(order))


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: _Vector) -> Any:
    """A vector as it is, or a number in every lane."""
    if isinstance(given, _Vector):
        return value
    value = context.cast(builder, value, given, kind.scalar)
    first = builder.insert_element(kind.all(0.0), value, ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * kind.width)


@intrinsic
def zeros_for(typing: Any, lanes: Any, array: Any) -> Any:
    """A vector with a zero for each item of the tuple `lanes`, in the array's precision."""
    kind = _Vector(array.dtype, len(lanes))
    return kind(lanes, array), lambda *_: kind.all(0.0)


@intrinsic
def load(typing: Any, like: Any, table: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(address, align=4, typ=like.floats)

    return like(like, table, row), generate


@intrinsic
def store(typing: Any, values: Any, table: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[0], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.void(values, table, row), generate


@intrinsic
def prefetch(typing: Any, like: Any, table: Any, row: Any) -> Any:
    """Start bringing a row to the second-level cache, if it is long enough to be worth that."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        first = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        for line in range(like.width * like.bits // 512):
            address = cgutils.pointer_add(builder, first, 64 * line)
            builder.call(function, [address, *map(cgutils.int32_t, (0, 2, 1))])
        return context.get_dummy_value()

    return types.void(like, table, row), generate


def _operation(build: Any, result: Any = lambda kind: kind) -> Any:
    """A function of a vector and, if `build` takes them, further vectors or numbers."""

    def typed(*given: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, given, strict=True)
            return build(
                builder, given[0], *(_spread(context, builder, *p, given[0]) for p in pairs)
            )

        return result(given[0])(*given), generate

    forms = [
        lambda typing, a: typed(a),
        lambda typing, a, b: typed(a, b),
        lambda typing, a, b, c: typed(a, b, c),
    ]
    define = forms[build.__code__.co_argcount - 3]
    define.__name__ = define.__qualname__ = build.__name__
    return intrinsic(define)


def _larger(builder: Any, kind: _Vector, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, kind: _Vector, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _where_at_least(builder: Any, kind: _Vector, test: Any, floor: Any, values: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">=", test, floor), values, kind.all(0.0))


def _at_least(builder: Any, kind: _Vector, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">=", a, b), ir.IntType(kind.width))
    return builder.zext(bits, ir.IntType(64))


def _total(builder: Any, kind: _Vector, vector: Any) -> Any:
    width = kind.width
    while width := width // 2:
        halves = (_shuffle(builder, vector, list(range(i, i + width))) for i in (0, width))
        vector = builder.fadd(*halves)
    return builder.extract_element(vector, ir.IntType(32)(0))


def _two_to(builder: Any, kind: _Vector, power: Any) -> Any:
    digits, bias, least = _FORMATS[kind.bits]
    in_low_bits = builder.bitcast(builder.fadd(power, kind.all(2.0**digits + bias)), kind.ints)
    result = builder.bitcast(builder.shl(in_low_bits, kind.all(digits)), kind.floats)
    return _where_at_least(builder, kind, power, kind.all(float(least)), result)


def _exponent(builder: Any, kind: _Vector, values: Any) -> Any:
    digits, bias, _ = _FORMATS[kind.bits]
    biased = builder.lshr(builder.bitcast(values, kind.ints), kind.all(digits))
    lifted = builder.or_(biased, builder.bitcast(kind.all(2.0**digits), kind.ints))
    return builder.fsub(builder.bitcast(lifted, kind.floats), kind.all(2.0**digits + bias))


def _mantissa(builder: Any, kind: _Vector, values: Any) -> Any:
    fraction = builder.and_(
        builder.bitcast(values, kind.ints), kind.all(2 ** _FORMATS[kind.bits][0] - 1)
    )
    one = builder.bitcast(kind.all(1.0), kind.ints)
    return builder.bitcast(builder.or_(fraction, one), kind.floats)


def _double(builder: Any, kind: _Vector, values: Any) -> Any:
    return values if kind.bits == 64 else builder.fpext(values, _doubled(kind).floats)


def _doubled(kind: _Vector) -> _Vector:
    return _Vector(types.float64, kind.width)


larger = _operation(_larger)
smaller = _operation(_smaller)
where_at_least = _operation(_where_at_least)  # (test, floor, values): 0 where test < floor
at_least = _operation(_at_least, lambda kind: types.int64)  # one bit for each lane where a >= b
total = _operation(_total, lambda kind: kind.scalar)
two_to = _operation(_two_to)  # of whole numbers; 0 if the result is negligible
exponent = _operation(_exponent)  # floor(log2) of positive numbers
mantissa = _operation(_mantissa)  # what is left of them, in [1, 2)
double = _operation(_double, _doubled)


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.uint64(types.int64), generate


def _overload_operator(function: Any, instruction: str) -> None:
    def build(builder: Any, kind: _Vector, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b, flags=["contract"])

    apply = _operation(build)

    def operate(a, b):  # type: ignore[no-untyped-def]
        return apply(a, b)

    # A symbol is a name, types and a counter. Kernels on disk come from several processes, whose
    # counters overlap, so each operator needs a name of its own.
    operate.__qualname__ = instruction

    @overload(function)
    def choose(a, b):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        return operate if isinstance(a, _Vector) else None


_overload_operator(operator.add, "fadd")
_overload_operator(operator.sub, "fsub")
_overload_operator(operator.mul, "fmul")
_overload_operator(operator.truediv, "fdiv")
