"""Exponentials and logarithms of LLVM vectors, which the C library would take lane by lane.

With x = n ln 2 + r and |r| ≤ ln 2 / 2, eˣ = 2ⁿ (1 + q), where q = eʳ − 1 is a Taylor polynomial.
The results are within a few units in the last place.
"""

import math
from typing import Any

from llvmlite import ir

_DEGREE, _ARTANH_DEGREE = 13, 21  # The next term of each series is below round-off.
# These two sum to ln 2. The first has so few digits that its product with n is exact.
_LN_2_HIGH, _LN_2_LOW = 0.693359375, -2.12194440054690582767e-4
_ROUNDER = 1.5 * 2.0**52  # Adding this leaves the nearest integer in a double's last bits.
_LOWEST, _HIGHEST = -1023 * math.log(2), 1024 * math.log(2)  # Here 2ⁿ becomes 0 and infinity.
_SATURATED = 40.0  # From this 2 x on, tanh x is 1.
_BIAS, _FRACTION_BITS = 1023, 52
_FUSED = ("contract",)


def exp(builder: Any, x: Any) -> Any:
    power, q = _reduced(builder, x)
    return builder.fmul(power, builder.fadd(q, x.type(1.0)))


def expm1(builder: Any, x: Any) -> Any:
    power, q = _reduced(builder, _clipped(builder, x, _LOWEST, _HIGHEST - 1))
    return builder.fadd(builder.fmul(power, q), builder.fsub(power, x.type(1.0)))


def tanh(builder: Any, x: Any) -> Any:
    grown = expm1(builder, _clipped(builder, builder.fadd(x, x), -_SATURATED, _SATURATED))
    return builder.fdiv(grown, builder.fadd(grown, x.type(2.0)))


def log(builder: Any, x: Any) -> Any:
    """For a normal x = 2ⁿ m > 0, with m within √2 of 1, ln m = 2 artanh((m − 1) / (m + 1))."""
    number, integer = x.type, ir.VectorType(ir.IntType(64), x.type.count)
    bits, half_root = builder.bitcast(x, integer), builder.bitcast(number(math.sqrt(0.5)), integer)
    n = builder.ashr(builder.sub(bits, half_root), integer(_FRACTION_BITS))
    m = builder.bitcast(builder.sub(bits, builder.shl(n, integer(_FRACTION_BITS))), number)
    s = builder.fdiv(builder.fsub(m, number(1.0)), builder.fadd(m, number(1.0)))
    square, series = builder.fmul(s, s), number(0.0)
    for order in range(_ARTANH_DEGREE, 0, -2):
        series = builder.fmul(series, square, flags=_FUSED)
        series = builder.fadd(series, number(2 / order), flags=_FUSED)
    n = builder.sitofp(builder.trunc(n, ir.VectorType(ir.IntType(32), x.type.count)), number)
    result = builder.fadd(builder.fmul(n, number(math.log(2))), builder.fmul(s, series))
    return builder.fadd(result, builder.fsub(x, x))  # So what is not finite gives a NaN.


def log1p(builder: Any, x: Any) -> Any:
    """The rounding of 1 + x is made up for to first order."""
    total = builder.fadd(x, x.type(1.0))
    lost = builder.fsub(x, builder.fsub(total, x.type(1.0)))
    return builder.fadd(log(builder, total), builder.fdiv(lost, total))


def power(builder: Any, x: Any, exponent: Any) -> Any:
    """For a positive x."""
    return exp(builder, builder.fmul(exponent, log(builder, x)))


def _clipped(builder: Any, x: Any, least: float, most: float) -> Any:
    """A NaN stays one."""
    for relation, bound in (("<", x.type(least)), (">", x.type(most))):
        x = builder.select(builder.fcmp_ordered(relation, x, bound), bound, x)
    return x


def _reduced(builder: Any, x: Any) -> tuple[Any, Any]:
    """2ⁿ and q."""
    number, integer = x.type, ir.VectorType(ir.IntType(64), x.type.count)
    r = _clipped(builder, x, _LOWEST, _HIGHEST)
    shifted = builder.fadd(builder.fmul(r, number(1 / math.log(2))), number(_ROUNDER))
    n = builder.fsub(shifted, number(_ROUNDER))
    for part in (_LN_2_HIGH, _LN_2_LOW):
        r = builder.fsub(r, builder.fmul(n, number(part)))
    q = number(0.0)
    for order in range(_DEGREE, 0, -1):
        q = builder.fadd(q, number(1 / math.factorial(order)), flags=_FUSED)
        q = builder.fmul(q, r, flags=_FUSED)
    exponent = builder.add(builder.bitcast(shifted, integer), integer(_BIAS))
    return builder.bitcast(builder.shl(exponent, integer(_FRACTION_BITS)), number), q
