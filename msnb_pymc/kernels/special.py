"""Elementary and gamma functions on lanes, to within a few units in the last place.

numba calls the scalar C library for these, which is most of a gradient's cost.
"""

import math

from numpy.polynomial import Chebyshev, Polynomial

from .jit import inline
from .simd import Vec, any_lane, exponent, power_of_two, splat, where

LN2 = math.log(2.0)
_LN2_HIGH = float.fromhex("0x1.62e42fee00000p-1")  # few enough bits that n * this is exact
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52
_STIRLING = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_STIRLING_SLOPE = (-9 / 1188, 7 / 1680, -5 / 1260, 3 / 360, -1 / 12)
_DIRECT_TERMS = 15  # beyond these, Stirling's series above is good to 3e-16


def _economised(taylor: list[float], low: float, high: float, terms: int) -> tuple[float, ...]:
    """Fewer coefficients, highest first, that are as good between `low` and `high`."""
    shortened = Polynomial(taylor).convert(domain=(low, high), kind=Chebyshev).truncate(terms)
    return tuple(shortened.convert(kind=Polynomial).coef[::-1].tolist())


_EXP = _economised([1 / math.factorial(k) for k in range(2, 18)], -0.347, 0.347, 10)
_ATANH = _economised([2 / k for k in range(3, 31, 2)], 0, 0.172**2, 7)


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
def _paired_horner(x: Vec, coefficients: tuple[float, ...]) -> Vec:
    """For an even number of them, in half the dependent steps."""
    square, odd, even = x * x, splat(coefficients[0]), splat(coefficients[1])
    for k in range(2, len(coefficients), 2):
        odd = odd * square + coefficients[k]
        even = even * square + coefficients[k + 1]
    return odd * x + even


@inline
def exp(x: Vec) -> Vec:
    """Zero below -708 and infinite above 709."""
    n = (x * (1 / LN2) + _ROUNDER) - _ROUNDER
    r = (x - n * _LN2_HIGH) - n * _LN2_LOW
    series = 1.0 + (r + r * r * _paired_horner(r, _EXP))
    return where(x < -708.0, 0.0, where(x > 709.0, math.inf, series * power_of_two(n)))


@inline
def _log_from(n: Vec, s: Vec) -> Vec:
    """Of 2**n times (1 + s) / (1 - s), for s within 0.172 of 0."""
    square = s * s
    return n * _LN2_HIGH + (2.0 * s + (s * square * _horner(square, _ATANH) + n * _LN2_LOW))


@inline
def log(x: Vec) -> Vec:
    """For x that is zero or a positive normal number."""
    n = exponent(x * math.sqrt(2.0))
    mantissa = x * power_of_two(0.0 - n)
    value = _log_from(n, (mantissa - 1.0) / (mantissa + 1.0))
    return where(x <= 0.0, -math.inf, where(x > 1e307, math.inf, value))


@inline
def _reduce_1p(x: Vec) -> tuple[Vec, Vec, Vec]:
    """n, 2**-n and the small f for which 1 + x = 2**n (1 + f). 1 + x is never rounded."""
    n = exponent((1.0 + x) * math.sqrt(2.0))
    scale = power_of_two(0.0 - n)
    return n, scale, x * scale + (scale - 1.0)


@inline
def log1p(x: Vec) -> Vec:
    """For x of 0 or more."""
    n, _, f = _reduce_1p(x)
    return where(x > 1e307, math.inf, _log_from(n, f / (2.0 + f)))


@inline
def log1p_and_slope(x: Vec) -> tuple[Vec, Vec]:
    """With 1 / (1 + x). The two share one division, which costs as much as all the rest."""
    n, scale, f = _reduce_1p(x)
    inverse = 1.0 / ((2.0 + f) * (1.0 + f))
    value = _log_from(n, (f + f * f) * inverse)
    return where(x > 1e307, math.inf, value), scale * (2.0 + f) * inverse


@inline
def logistic(x: Vec) -> tuple[Vec, Vec]:
    """The probability and its complement, each to full relative accuracy."""
    small = exp(where(x > 0.0, 0.0 - x, x))
    large = 1.0 / (1.0 + small)
    return where(x > 0.0, large, small * large), where(x > 0.0, small * large, large)


@inline
def _later_terms(rest: Vec, alpha: Vec) -> tuple[Vec, Vec]:
    """The `rest` terms of `log_rising` that follow the direct ones, by Stirling's series."""
    size = 1.0 / alpha
    low = size + _DIRECT_TERMS
    a, b = 1.0 / low, 1.0 / (low + rest)
    ratio = log1p(rest * a)
    value = rest * log1p(_DIRECT_TERMS * alpha) + ((low + rest - 0.5) * ratio - rest)
    value += b * _horner(b * b, _STIRLING) - a * _horner(a * a, _STIRLING)
    tails = b * b * _horner(b * b, _STIRLING_SLOPE) - a * a * _horner(a * a, _STIRLING_SLOPE)
    return value, where(rest > 0.0, rest - size * (ratio + 0.5 * (a - b) + tails), 0.0)


@inline
def log_rising(y: Vec, alpha: Vec) -> tuple[Vec, Vec]:
    """``sum(log1p(j * alpha) for j in range(y))`` and its derivative in log alpha.

    This is ``lgamma(y + 1/alpha) - lgamma(1/alpha) + y log alpha`` without the cancellation that
    ruins that form as alpha goes to zero.
    """
    product, product_slope = splat(1.0), splat(0.0)
    for j in range(1, _DIRECT_TERMS):
        if not any_lane(y > j):
            break
        term = where(y > j, j * alpha, 0.0)
        product_slope = product_slope * (1.0 + term) + product * term
        product *= 1.0 + term
    value, slope = log(product), product_slope / product
    if any_lane(y > _DIRECT_TERMS):
        more, more_slope = _later_terms(maximum(y - _DIRECT_TERMS, 0.0), alpha)
        value, slope = value + more, slope + more_slope
    first = maximum(y, 0.0) * (y - 1.0) * 0.5
    series = alpha * first * (1.0 - alpha * ((2.0 * y - 1.0) / 3.0 - alpha * first))
    return value, where(alpha * y < 1e-4, series, slope)
