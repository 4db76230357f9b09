"""Elementary and gamma functions on lanes, to within a few units in the last place.

numba calls the scalar C library for these, which is most of a gradient's cost.
"""

import math

from .jit import inline
from .simd import Vec, exponent, power_of_two, splat, where

LN2 = math.log(2.0)
_LN2_HIGH = float.fromhex("0x1.62e42fee00000p-1")  # few enough bits that n * this is exact
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52
_EXP = tuple(1 / math.factorial(k) for k in range(2, 14))
_ATANH = tuple(2 / k for k in range(3, 27, 2))
_STIRLING = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_STIRLING_SLOPE = (-9 / 1188, 7 / 1680, -5 / 1260, 3 / 360, -1 / 12)
_DIRECT_TERMS = 15  # beyond these, Stirling's series above is good to 3e-16


@inline
def maximum(a: Vec, b: Vec) -> Vec:
    """NaN in `a` stays NaN."""
    return where(a < b, b, a)


@inline
def minimum(a: Vec, b: Vec) -> Vec:
    """NaN in `a` stays NaN."""
    return where(a > b, b, a)


@inline
def floor(x: Vec) -> Vec:
    """For x below 2**51."""
    nearest = (x + _ROUNDER) - _ROUNDER
    return where(nearest > x, nearest - 1.0, nearest)


@inline
def _horner(x: Vec, coefficients: tuple[float, ...]) -> Vec:
    total = splat(coefficients[0])
    for k in range(1, len(coefficients)):
        total = total * x + coefficients[k]
    return total


@inline
def _estrin(x: Vec, c: tuple[float, ...]) -> Vec:
    """Twelve terms, lowest first, in a third of the dependent steps that Horner's rule takes."""
    x2 = x * x
    x4 = x2 * x2
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * x2
    middle = (c[4] + c[5] * x) + (c[6] + c[7] * x) * x2
    high = (c[8] + c[9] * x) + (c[10] + c[11] * x) * x2
    return low + (middle + high * x4) * x4


@inline
def exp(x: Vec) -> Vec:
    """Zero below -708 and infinite above 709."""
    n = (x * (1 / LN2) + _ROUNDER) - _ROUNDER
    r = (x - n * _LN2_HIGH) - n * _LN2_LOW
    series = 1.0 + (r + r * r * _estrin(r, _EXP))
    return where(x < -708.0, 0.0, where(x > 709.0, math.inf, series * power_of_two(n)))


@inline
def log(x: Vec) -> Vec:
    """For x that is zero or a positive normal number."""
    n = exponent(x * math.sqrt(2.0))
    mantissa = x * power_of_two(0.0 - n)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    square = s * s
    value = n * _LN2_HIGH + (2.0 * s + (s * square * _estrin(square, _ATANH) + n * _LN2_LOW))
    return where(x <= 0.0, -math.inf, where(x > 1e307, math.inf, value))


@inline
def log1p(x: Vec) -> Vec:
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) * (1.0 / rounded)


@inline
def logistic(x: Vec) -> tuple[Vec, Vec]:
    """The probability and its complement, each to full relative accuracy."""
    small = exp(where(x > 0.0, 0.0 - x, x))
    large = 1.0 / (1.0 + small)
    return where(x > 0.0, large, small * large), where(x > 0.0, small * large, large)


@inline
def log_rising(y: Vec, alpha: Vec) -> tuple[Vec, Vec]:
    """``sum(log1p(j * alpha) for j in range(y))`` and its derivative in log alpha.

    This is ``lgamma(y + 1/alpha) - lgamma(1/alpha) + y log alpha`` without the cancellation that
    ruins that form as alpha goes to zero.
    """
    product, slope = splat(1.0), splat(0.0)
    for j in range(1, _DIRECT_TERMS):
        term = where(y > j, j * alpha, 0.0)
        product *= 1.0 + term
        slope += term / (1.0 + term)
    rest = maximum(y - _DIRECT_TERMS, 0.0)
    size = 1.0 / alpha
    low = size + _DIRECT_TERMS
    a, b = 1.0 / low, 1.0 / (low + rest)
    ratio = log1p(rest * a)
    value = log(product) + rest * log1p(_DIRECT_TERMS * alpha) + ((low + rest - 0.5) * ratio - rest)
    value += b * _horner(b * b, _STIRLING) - a * _horner(a * a, _STIRLING)
    tails = b * b * _horner(b * b, _STIRLING_SLOPE) - a * a * _horner(a * a, _STIRLING_SLOPE)
    slope += where(rest > 0.0, rest - size * (ratio + 0.5 * (a - b) + tails), 0.0)
    first = maximum(y, 0.0) * (y - 1.0) * 0.5
    series = alpha * first * (1.0 - alpha * ((2.0 * y - 1.0) / 3.0 - alpha * first))
    return value, where(alpha * y < 1e-4, series, slope)
