"""exp and log without branches or library calls, so that loops over rows vectorise.

Each is within a few units in the last place, and treats 0, infinity and NaN as IEEE does.
The one difference is at the ends of exp: 0 below -708 and infinity above 709.
"""

from __future__ import annotations

import math

import numpy as np

from .jit import inline, reduction
from .pointers import Pointer, bits_to_float, float_to_bits

_LN2 = math.log(2.0)
_LN2_HIGH = math.floor(_LN2 * 2.0**32) / 2.0**32  # short, so that its multiples are exact
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves a biased, rounded integer in the low bits
_FRACTION_BITS = np.uint64(52)
_FRACTION = np.uint64(2**52 - 1)
_ONE = np.float64(1.0).view(np.uint64)
_SQRT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_TWO_TO_52 = np.float64(2.0**52).view(np.uint64)
_SMALLEST_NORMAL = 2.0**-1022


@inline
def larger(a: float, b: float) -> float:
    """The maximum, in one instruction; ``b`` if either is NaN."""
    return a if a > b else b


@inline
def smaller(a: float, b: float) -> float:
    """The minimum, in one instruction; ``b`` if either is NaN."""
    return a if a < b else b


@inline
def _split_exp(x: float) -> tuple[float, float]:
    """(2^k, p) with exp(x) = 2^k (1 + p)."""
    rounded = x * (1 / _LN2) + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    # Taylor's series, in pairs of terms that the processor can evaluate side by side.
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600)
    power = bits_to_float(float_to_bits(rounded) << _FRACTION_BITS)
    return power, r + r2 * (low + r4 * (middle + r4 * high))


@inline
def exp(x: float) -> float:
    power, excess = _split_exp(x)
    value = power + power * excess
    value = 0.0 if x < -708.0 else value
    return math.inf if x > 709.0 else value


@inline
def expm1(x: float) -> float:
    power, excess = _split_exp(larger(-708.0, x))
    value = (power - 1.0) + power * excess
    return math.inf if x > 709.0 else value


@inline
def exp_and_expm1(x: float) -> tuple[float, float]:
    """Both for the price of one, for x <= 0."""
    power, excess = _split_exp(larger(-708.0, x))
    return 0.0 if x < -708.0 else power + power * excess, (power - 1.0) + power * excess


@inline
def _split_log(x: float) -> tuple[float, float]:
    """(k, m) with x = 2^k m and m between sqrt(1/2) and sqrt(2)."""
    bits = float_to_bits(x) + (_ONE - _SQRT_HALF)
    k = bits_to_float((bits >> _FRACTION_BITS) | _TWO_TO_52) - (2.0**52 + 1023)
    return k, bits_to_float((bits & _FRACTION) + _SQRT_HALF)


@inline
def _join_log(x: float, k: float, f: float) -> float:
    """log(x) from x = 2^k (1 + f), by the series of 2 atanh(f / (2 + f))."""
    s = f / (2.0 + f)
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    low = (2 / 3 + s2 * (2 / 5)) + s4 * (2 / 7 + s2 * (2 / 9))
    high = (2 / 11 + s2 * (2 / 13)) + s4 * (2 / 15 + s2 * (2 / 17))
    value = k * _LN2 + (f - s * (f - s2 * (low + s8 * (high + s8 * (2 / 19)))))
    value = value if x < math.inf else x
    special = -math.inf if x == 0.0 else math.nan
    return value if x > 0.0 else special


@inline
def log(x: float) -> float:
    subnormal = x < _SMALLEST_NORMAL
    k, m = _split_log(x * (2.0**54 if subnormal else 1.0))
    return _join_log(x, k - (54.0 if subnormal else 0.0), m - 1.0)


@inline
def log1p(x: float) -> float:
    k, m = _split_log(1.0 + x)
    return _join_log(1.0 + x, k, x if k == 0.0 else m - 1.0)


@inline
def log_of_either(value: float, value_minus_one: float) -> float:
    """log(value), from whichever of the two forms holds more of its digits."""
    k, m = _split_log(value)
    return _join_log(value, k, value_minus_one if k == 0.0 else m - 1.0)


@reduction
def sum_of_logs(values: Pointer, count: int) -> float:
    """The log of a product of up to 1,000 numbers; -inf unless all are normal and positive."""
    product = 1.0
    exponents = np.uint64(0)
    unusable = 0
    for i in range(count):
        bits = float_to_bits(values[i])
        exponents += bits >> _FRACTION_BITS
        product *= bits_to_float((bits & _FRACTION) | _ONE)
        unusable |= not (values[i] >= _SMALLEST_NORMAL) & (values[i] < math.inf)
    if unusable:
        return -math.inf
    return math.log(product) + (float(exponents) - 1023.0 * count) * _LN2
