"""From normal scores z to Student's t scores x with the same cdf, and back, for any df >= 1.

Both go through the *depth* y = df log(1 + x^2 / df), which stays near z^2 and never overflows.
The ratios y / z^2 and z^2 / y are smooth in the square and in 1 / sqrt(df), so each is one
Chebyshev table. A call collapses the table to a polynomial for its df, and that vectorises.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import chebyshev
from scipy.special import log_ndtr, roots_legendre

from .arrays import Floats
from .jit import inline, internal
from .normal_scores import chebyshev_series
from .pointers import Pointer, scratch
from .vector_math import expm1, larger, log, log1p, smaller

LARGEST_DF = 1e30  # stands for infinity
LARGEST_SCORE = 1e100  # so that squares are finite
LARGEST_LOG = 400.0  # of x^2 / df; see `shift_of`
_POWERS, _DF_TERMS = 44, 76
_FAR = 1500.0  # squares beyond the table, and beyond any float u, have an asymptotic series
_ENDLESS = 1e190  # squares that stand for infinity
_SPAN = math.log1p(_FAR / 4)


def _log_tail(root: Floats, df: Floats) -> tuple[Floats, Floats]:
    """log P(T > x) up to a constant, where ``root`` is sqrt(y), and its slope in that."""
    nodes, weights = roots_legendre(48)
    length = np.sqrt(root**2 + 80) - root
    steps = length[..., None] * np.r_[0.0, (nodes + 1) / 2]
    w = np.maximum((root[..., None] + steps) ** 2 / df[..., None], 1e-300)
    density = np.exp(-steps * (root[..., None] + steps / 2)) * np.sqrt(w / -np.expm1(-w))
    integral = (density[..., 1:] * weights).sum(axis=-1) * length
    return np.log(integral) - root**2 / 2, -2 * density[..., 0] / integral


@cache
def _tables() -> Floats:
    """[direction, Chebyshev term in 1 / sqrt(df), power of the scaled log(1 + square / 4)].

    They use no matrix product or solver, whose last digits change with the threads of BLAS.
    """
    across, along = chebyshev.chebpts1(_DF_TERMS), chebyshev.chebpts1(_POWERS)
    df, given = np.meshgrid(4 / (across + 1) ** 2, 2 * np.sqrt(np.expm1(_SPAN * (along + 1) / 2)))
    constant = _log_tail(np.zeros_like(df), df)[0] + math.log(2)
    root, score, target = given.copy(), given.copy(), _log_tail(given, df)[0] - constant
    for _ in range(6):  # Newton's method, both ways
        value, slope = _log_tail(root, df)
        root -= (value - constant - log_ndtr(-given)) / slope
        value = log_ndtr(-score)
        score += (value - target) * np.exp(value + score**2 / 2) * math.sqrt(2 * math.pi)
    ratios = (np.array([root, score]) / given) ** 2 - 1
    return np.ascontiguousarray(chebyshev_series(chebyshev_series(ratios, 1), 2).swapaxes(1, 2))


@intrinsic
def _table_constant(typing_context: Any) -> Any:
    """Worked out when its caller is compiled, and kept in the compiled code."""
    kind = types.Array(types.float64, 3, "C", readonly=True)
    return kind(), lambda context, builder, *_: context.make_constant_array(
        builder, kind, _tables()
    )


@internal
def log_gamma_ratio(a: float, b: float) -> float:
    """log(Gamma(a + b) / (Gamma(a) a^b)), which goes to 0 as a grows."""
    if a < 1000.0:
        return math.lgamma(a + b) - math.lgamma(a) - b * math.log(a)
    return (a + b - 0.5) * math.log1p(b / a) - b - b / (12.0 * a * (a + b))


@internal
def _far_gap(df: float, square: float, depth: float) -> float:
    """y - z^2, from the asymptotic series of the two tails. It barely depends on either."""
    inner = -math.expm1(-depth / df)
    a, b = 1.0 / square, (1.0 - inner) / inner / (df + 2.0)
    second = 3.0 * (df + 2.0) / (df + 4.0) * (1.0 - 5.0 * b * (df + 2.0) / (df + 6.0))
    series = (1.0 - b * (1.0 - b * second)) / (1.0 - a * (1.0 - 3.0 * a * (1.0 - 5.0 * a)))
    return math.log(series * series * square / (df * inner)) + 2.0 * log_gamma_ratio(df / 2, 0.5)


@internal
def _convert(df: float, back: bool, given: Pointer, out: Pointer, size: int) -> None:
    """Depths from squared normal scores or, if ``back``, the reverse."""
    table, series = _table_constant(), scratch()
    direction, s = 1 if back else 0, 2.0 / math.sqrt(df) - 1.0
    for power in range(_POWERS):
        series[power] = 0.0
    term, before = 1.0, s
    for k in range(_DF_TERMS):
        for power in range(_POWERS):
            series[power] += term * table[direction, k, power]
        term, before = 2.0 * s * term - before, term
    twice, last, later = scratch(), scratch(), scratch()
    n_far = 0
    for i in range(size):
        twice[i] = log(1.0 + 0.25 * smaller(given[i], _FAR)) * (4.0 / _SPAN) - 2.0
        last[i], later[i] = 0.0, 0.0
        n_far += (given[i] > _FAR) & (given[i] < _ENDLESS)
    for power in range(_POWERS - 1, 0, -4):  # Clenshaw's recurrence, four terms a pass
        c0, c1, c2, c3 = series[power], series[power - 1], series[power - 2], series[power - 3]
        for i in range(size):
            a = twice[i] * last[i] + (c0 - later[i])
            b = twice[i] * a + (c1 - last[i])
            later[i] = twice[i] * b + (c2 - a)
            last[i] = twice[i] * later[i] + (c3 - b)
    for i in range(size):
        out[i] = given[i] * (1.0 + last[i] - 0.5 * twice[i] * later[i])
    if n_far:
        for i in range(size):
            if _FAR < given[i] < _ENDLESS:
                for _ in range(3):
                    gap = _far_gap(df, out[i] if back else given[i], given[i] if back else out[i])
                    out[i] = given[i] - gap if back else given[i] + gap


@internal
def student_depths(df: float, z: Pointer, depths: Pointer, size: int) -> None:
    """y of up to ``BLOCK`` normal scores. The log t density is a constant - (1 + 1 / df) y / 2."""
    squares = scratch()
    for i in range(size):
        squares[i] = smaller(LARGEST_SCORE * LARGEST_SCORE, z[i] * z[i])
    _convert(df, False, squares, depths, size)


@inline
def shift_of(df: float, deepest: float) -> float:
    """By how much log(x^2) is lowered throughout a row whose greatest depth is this.

    It is 0 unless x^2 would overflow, and then df is nothing beside the largest x^2.
    """
    return larger(deepest * (1.0 / df) - LARGEST_LOG, 0.0)


@inline
def student_score(df: float, z: float, depth: float, deepest: float) -> float:
    """x exp(-shift / 2); see `shift_of`."""
    lowered = larger(0.0, (depth - deepest) * (1.0 / df) + LARGEST_LOG)
    return math.copysign(math.sqrt(df * expm1(smaller(lowered, depth * (1.0 / df)))), z)


@internal
def normal_from_student(df: float, x: Pointer, shifts: Pointer, z: Pointer, size: int) -> None:
    """The normal scores of up to ``BLOCK`` values x exp(shift / 2). z may be x."""
    depths, squares = scratch(), scratch()
    for i in range(size):
        depths[i] = smaller(1e300, df * (log1p(x[i] * x[i] * (1.0 / df)) + shifts[i]))
    _convert(df, True, depths, squares, size)
    for i in range(size):
        z[i] = math.copysign(math.sqrt(squares[i]), x[i])
