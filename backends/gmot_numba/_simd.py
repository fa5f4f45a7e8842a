"""A vector of eight float64 for numba kernels, and the decorator that compiles them.

LLVM maps the type to whatever registers the processor has. Writing it out, instead of hoping that
a loop is vectorised, keeps running sums in registers and gives `exp` and `log` no library call.
Numba's cache does not see edits to this file: touch the kernels' file after changing it.
"""

import math
import operator
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, overload, register_model
from numpy.polynomial import Chebyshev, Polynomial

intrinsic: Any = numba.extending.intrinsic  # its type hints do not know that `typing` is supplied

WIDTH = 8
_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTS = ir.VectorType(ir.IntType(64), WIDTH)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_NEGLIGIBLE = -100.0  # exp of less is 0, which keeps products clear of slow subnormal numbers


def _economised(series: list[float], domain: list[float], terms: int) -> Any:
    """A power series cut down to so many terms, with the error spread evenly over the domain."""
    return (
        Polynomial(series).convert(domain, Chebyshev).truncate(terms).convert(kind=Polynomial).coef
    )


_EXP_SERIES = [1, *_economised([1 / math.factorial(n) for n in range(1, 16)], [-0.347, 0.347], 9)]
_LOG_SERIES = _economised([2 / (2 * n + 1) for n in range(12)], [0, 0.0295], 7)


def kernel(function: Any) -> Any:
    """Compile without the GIL, caching on disk wherever a folder is writable."""
    options: Any = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="gmot_lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _all(value: float, kind: Any = _FLOATS) -> Any:
    return ir.Constant(kind, [value] * WIDTH)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), WIDTH)(order))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{WIDTH}f64")
    return builder.call(function, [a, b, c])


def _polynomial(builder: Any, x: Any, coefficients: Any) -> Any:
    """Horner's rule on the even and the odd terms, which halves the chain of dependent steps."""
    square, halves = builder.fmul(x, x), []
    for half in (coefficients[1::2], coefficients[::2]):
        value = _all(float(half[-1]))
        for coefficient in half[-2::-1]:
            value = _fma(builder, value, square, _all(float(coefficient)))
        halves.append(value)
    return _fma(builder, halves[0], x, halves[1])


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [row], source_etype=_FLOATS)


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """A row of a C-ordered (rows, WIDTH) array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=_FLOATS)

    return _lanes(array, row), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, row, values), generate


def _unary(result: Any, argument: Any, build: Any) -> Any:
    def define(typing: Any, a: Any) -> Any:
        return result(argument), lambda context, builder, _, values: build(builder, *values)

    define.__name__ = define.__qualname__ = build.__name__
    return intrinsic(define)


def _binary(result: Any, build: Any) -> Any:
    def define(typing: Any, a: Any, b: Any) -> Any:
        return result(_lanes, _lanes), lambda context, builder, _, values: build(builder, *values)

    define.__name__ = define.__qualname__ = build.__name__
    return intrinsic(define)


def _splat(builder: Any, value: Any) -> Any:
    return _shuffle(
        builder, builder.insert_element(_all(0.0), value, ir.IntType(32)(0)), [0] * WIDTH
    )


def _total(builder: Any, vector: Any) -> Any:
    for distance in (4, 2, 1):
        vector = builder.fadd(
            vector, _shuffle(builder, vector, [i ^ distance for i in range(WIDTH)])
        )
    return builder.extract_element(vector, ir.IntType(32)(0))


def _at_least(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">=", a, b), ir.IntType(WIDTH))
    return builder.zext(bits, ir.IntType(64))


def _above(builder: Any, values: Any, floor: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">=", values, floor), values, _all(0.0))


def _exp(builder: Any, x: Any) -> Any:
    """exp(x) = 2**k * exp(r), with |r| <= log(2) / 2. The relative error is under 1e-13."""
    counts = builder.fcmp_ordered(">", x, _all(_NEGLIGIBLE))
    x = builder.select(counts, x, _all(_NEGLIGIBLE))
    shifted = _fma(builder, x, _all(1 / math.log(2)), _all(_ROUNDER))
    rest = _fma(builder, builder.fsub(shifted, _all(_ROUNDER)), _all(-math.log(2)), x)
    series = _polynomial(builder, rest, _EXP_SERIES)
    exponent = builder.shl(builder.bitcast(shifted, _INTS), _all(52, _INTS))
    result = builder.bitcast(builder.add(builder.bitcast(series, _INTS), exponent), _FLOATS)
    return builder.select(counts, result, _all(0.0))


def _log(builder: Any, x: Any) -> Any:
    """For x >= 1: log(2**k * m) = k log(2) + 2 atanh((m - 1) / (m + 1)), with m near 1."""
    bits, root_half = builder.bitcast(x, _INTS), _all(0x3FE6A09E667F3BCD, _INTS)
    power = builder.lshr(builder.sub(bits, root_half), _all(52, _INTS))
    m = builder.bitcast(builder.sub(bits, builder.shl(power, _all(52, _INTS))), _FLOATS)
    t = builder.fdiv(builder.fsub(m, _all(1.0)), builder.fadd(m, _all(1.0)))
    series = _polynomial(builder, builder.fmul(t, t), _LOG_SERIES)
    rounded = builder.add(power, builder.bitcast(_all(_ROUNDER), _INTS))
    k = builder.fsub(builder.bitcast(rounded, _FLOATS), _all(_ROUNDER))
    return _fma(builder, k, _all(math.log(2)), builder.fmul(t, series))


splat = _unary(_lanes, types.float64, _splat)
total = _unary(types.float64, _lanes, _total)
exp = _unary(_lanes, _lanes, _exp)
log = _unary(_lanes, _lanes, _log)
larger = _binary(_lanes, _larger)
above = _binary(_lanes, _above)  # the values that reach a floor, and 0 for the others
at_least = _binary(types.int64, _at_least)  # one bit for each lane where a >= b


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.uint64(types.int64), generate


def _overload_operator(function: Any, instruction: Any) -> None:
    apply = _binary(_lanes, instruction)

    @overload(function)
    def choose(a, b):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        return (lambda a, b: apply(a, b)) if a == _lanes == b else None


_overload_operator(operator.add, ir.IRBuilder.fadd)
_overload_operator(operator.sub, ir.IRBuilder.fsub)
_overload_operator(operator.mul, ir.IRBuilder.fmul)
_overload_operator(operator.truediv, ir.IRBuilder.fdiv)
