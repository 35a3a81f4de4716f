"""A *transform*: an increasing map of the real line, between the straight and the logarithmic.

Its slope at u is 1 / hypot(1 - skew u, tail u), and it keeps 0 in place. It is a shifted and scaled
asinh, written so that the straight line (skew = tail = 0) is an ordinary member. A transform makes
a skewed or heavy-tailed column normal: a lognormal one needs only ``skew``.
"""

from __future__ import annotations

import math

import numpy as np

from .._compiled.arrays import Floats
from .._compiled.jit import apart
from .._compiled.pointers import Pointer
from .._compiled.student_tails import ENDLESS
from .._compiled.vector_math import larger, log1p, smaller

_LEAST_RATE = 1e-150


def _inverse_slope(u: Floats, skew: Floats, tail: Floats) -> Floats:
    return np.sqrt((1 - skew * u) ** 2 + (tail * u) ** 2)


def transformed(values: Floats, skew: Floats, tail: Floats) -> Floats:
    """The values after the transform. Infinite ones stay so."""
    if not np.any(tail):
        return values
    u, rate = np.clip(values, -ENDLESS, ENDLESS), np.hypot(skew, tail) + _LEAST_RATE
    reach = rate * np.abs(u)
    rest = 1 + (1 - 2 * skew * u) / (_inverse_slope(u, skew, tail) + reach)
    found = np.copysign(np.log1p(2 * reach / rest) / rate, u)
    return np.where(np.isinf(values) | (tail == 0), values, found)


def untransformed(values: Floats, skew: Floats, tail: Floats) -> Floats:
    """The inverse of `transformed`."""
    if not np.any(tail):
        return values
    rate = np.hypot(skew, tail) + _LEAST_RATE
    x, lean = np.clip(rate * values, -300.0, 300.0), skew / rate
    found = ((1 - lean) * np.expm1(x) - (1 + lean) * np.expm1(-x)) / (2 * rate)
    return np.where(np.isinf(values) | (tail == 0), values, found)


def log_slope(values: Floats, skew: Floats, tail: Floats) -> Floats:
    """The log of the derivative of `transformed`."""
    return -np.log(_inverse_slope(np.clip(values, -ENDLESS, ENDLESS), skew, tail))


@apart
def transform_block(
    values: Pointer, size: int, skew: float, tail: float, out: Pointer, inverse_slopes: Pointer
) -> None:
    """`transformed` in compiled code, with the reciprocal of each slope."""
    rate = math.sqrt(skew * skew + tail * tail) + _LEAST_RATE
    for i in range(size):
        u = larger(-ENDLESS, smaller(ENDLESS, values[i]))
        lean, reach = 1.0 - skew * u, rate * abs(u)
        root = inverse_slopes[i] = math.sqrt(lean * lean + (tail * u) * (tail * u))
        rise = 2.0 * reach * (root + reach) / (root + reach + 2.0 * lean - 1.0)
        found = math.copysign(log1p(rise) * (1.0 / rate), u)
        out[i] = found if abs(values[i]) < math.inf else values[i]
