"""Elementary functions with no call and no branch, so that a loop over them uses SIMD.

Each is good to about eleven digits, for finite arguments in its stated range.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from countcast.models.parts import inline

_LOG_TWO = math.log(2)
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023


def _reinterpret(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda typing_context, value: (target(source), generate))


_to_bits = _reinterpret(types.float64, types.int64)
_from_bits = _reinterpret(types.int64, types.float64)


def _type_multiply_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3)
        function = builder.module.declare_intrinsic("llvm.fmuladd.f64", fnty=kind)
        return builder.call(function, arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


_multiply_add = intrinsic(_type_multiply_add)


@inline
def clip(x: float, low: float, high: float) -> float:
    x = x if x > low else low
    return x if x < high else high


@inline
def _cubic(x: float, a: float, b: float, c: float, d: float) -> float:
    """a + b x + c x² + d x³."""
    value: float = _multiply_add(_multiply_add(_multiply_add(d, x, c), x, b), x, a)
    return value


@inline
def exp(x: float) -> float:
    """e^x, held within e^±700."""
    x = clip(x, -700.0, 700.0)
    twos = float(np.floor(x * (1 / _LOG_TWO) + 0.5))
    r = x - twos * _LOG_TWO
    series = _cubic(r, 1 / 720, 1 / 5040, 1 / 40320, 1 / 362880)
    series = _cubic(r, 1.0, 1.0, 1 / 2, _cubic(r, 1 / 6, 1 / 24, 1 / 120, series))
    scale: float = _from_bits((np.int64(np.int32(twos)) + _EXPONENT_BIAS) << _MANTISSA_BITS)
    return scale * series


@inline
def log(x: float) -> float:
    """The natural logarithm of a positive number."""
    bits = _to_bits(x)
    twos = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    near_one: float = _from_bits(bits - (twos << _MANTISSA_BITS))
    r = (near_one - 1) / (near_one + 1)
    s = r * r
    series = _cubic(s, 2 / 13, 2 / 15, 2 / 17, 2 / 19)
    series = _cubic(s, 2.0, 2 / 3, 2 / 5, _cubic(s, 2 / 7, 2 / 9, 2 / 11, series))
    return float(np.int32(twos)) * _LOG_TWO + r * series


@inline
def log_gamma(x: float) -> float:
    """log Γ(x) to eight places, by Stirling's series at x + 4."""
    y = x + 4
    inverse = 1 / y
    s = inverse * inverse
    series = inverse * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680))))
    stirling = (y - 0.5) * log(y) - y + 0.5 * math.log(2 * math.pi) + series
    return stirling - log(x * (x + 1) * (x + 2) * (x + 3))
