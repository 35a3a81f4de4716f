"""The kernels of elliptical copulas: normal when df is infinite, and otherwise Student's."""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.jit import internal
from ..._compiled.matrices import copy
from ..._compiled.normal_scores import log_normal_tail
from ..._compiled.pointers import BLOCK, Pointer, scratch, shifted
from ..._compiled.student_scores import (
    LARGEST_DF,
    log_gamma_ratio,
    shift_of,
    student_depths,
    student_score,
)
from ..._compiled.vector_math import exp, expm1, larger, log, log1p, smaller
from ..block import SCORE, Block, column, row
from ..layout import DF, FULL, correlations_at

_NODES, _WEIGHTS = (tuple(part) for part in np.polynomial.legendre.leggauss(32))
_DROP = 27.0  # an integrand that has fallen by exp(-_DROP) is over


@internal
def cholesky(correlations: Pointer, dim: int, factor: Pointer) -> float:
    """Fill the dim x dim ``factor``; return log det / 2, or NaN if there is no such matrix."""
    half_log_det = 0.0
    for j in range(dim):
        own, given = shifted(factor, j * dim), shifted(correlations, j * (j - 1) // 2)
        rest = 1.0
        for k in range(j):
            other, value = shifted(factor, k * dim), given[k]
            for m in range(k):
                value -= own[m] * other[m]
            own[k] = value / other[k]
            rest -= own[k] * own[k]
        own[j] = math.sqrt(rest) if rest > 0 else math.nan
        half_log_det += math.log(own[j])
    return half_log_det


@internal
def whiten(factor: Pointer, dim: int, j: int, count: int, values: Pointer, size: int) -> None:
    """Take from row j of a work matrix its regression on the first ``count``, which are white."""
    own, loads, k = row(values, j), shifted(factor, j * dim), 0
    while k + 4 <= count:
        a, b, c, d = row(values, k), row(values, k + 1), row(values, k + 2), row(values, k + 3)
        p, q, r, s = loads[k], loads[k + 1], loads[k + 2], loads[k + 3]
        for i in range(size):
            own[i] -= p * a[i] + q * b[i] + r * c[i] + s * d[i]
        k += 4
    for m in range(k, count):
        a, p = row(values, m), loads[m]
        for i in range(size):
            own[i] -= p * a[i]


@internal
def _quadratic_form(theta: float, block: Block, out: Pointer) -> float:
    """x' R^-1 x of the rows of ``block.work``, which it spoils. Return log det R / 2."""
    dim, size, mean = block.dim, block.size, scratch()
    for i in range(size):
        out[i], mean[i] = 0.0, 0.0
    if block.component[FULL]:
        factor = row(block.work, dim)
        half_log_det = cholesky(correlations_at(block.component), dim, factor)
        for j in range(dim):
            whiten(factor, dim, j, j, block.work, size)
            x, scale = row(block.work, j), 1.0 / factor[j * dim + j]
            for i in range(size):
                x[i] *= scale
                out[i] += x[i] * x[i]
        return half_log_det
    # The matrix has eigenvalue `along` on the diagonal direction, and 1 - theta elsewhere.
    along, across = 1.0 + (dim - 1) * theta, 1.0 / (1.0 - theta)
    for j in range(dim):
        x = row(block.work, j)
        for i in range(size):
            mean[i] += x[i] * (1.0 / dim)
    for j in range(dim):
        x = row(block.work, j)
        for i in range(size):
            out[i] += across * (x[i] - mean[i]) * (x[i] - mean[i]) + mean[i] * mean[i] * (1 / along)
    return 0.5 * ((dim - 1) * math.log1p(-theta) + math.log(along))


@internal
def normal_density(theta: float, block: Block, out: Pointer) -> None:
    form = scratch()
    for i in range(block.size):
        out[i] = 0.0
    for j in range(block.dim):
        z, x = column(block, SCORE, j), row(block.work, j)
        for i in range(block.size):
            x[i] = z[i]
            out[i] += z[i] * z[i]
    half_log_det = _quadratic_form(theta, block, form)
    for i in range(block.size):
        out[i] = larger(0.5 * (out[i] - form[i]) - half_log_det, -math.inf)


@internal
def fill_student_scores(df: float, block: Block, depths: Pointer, shifts: Pointer) -> None:
    """Put the t scores in ``block.work``, scaled by the ``shifts``, and sum their depths."""
    for i in range(block.size):
        depths[i], shifts[i] = 0.0, 0.0
    # A conversion has a fixed cost, so short columns go through it together.
    together, packed, converted = BLOCK // max(block.size, 1), scratch(), scratch()
    for j in range(block.dim):
        if j % together == 0:
            count = min(together, block.dim - j)
            for k in range(count):
                copy(column(block, SCORE, j + k), block.size, shifted(packed, k * block.size))
            student_depths(df, packed, converted, count * block.size)
        x, own = row(block.work, j), shifted(converted, j % together * block.size)
        for i in range(block.size):
            x[i] = own[i]
            depths[i] += x[i]
            shifts[i] = larger(x[i], shifts[i])
    for j in range(block.dim):
        z, x = column(block, SCORE, j), row(block.work, j)
        for i in range(block.size):
            x[i] = student_score(df, z[i], x[i], shifts[i])
    for i in range(block.size):
        shifts[i] = shift_of(df, shifts[i])


def student_density(theta: float, block: Block, out: Pointer) -> None:
    df, dim = smaller(block.component[DF], LARGEST_DF), block.dim
    depths, shifts = scratch(), scratch()
    fill_student_scores(df, block, depths, shifts)
    constant = log_gamma_ratio(df / 2, dim / 2) - dim * log_gamma_ratio(df / 2, 0.5)
    constant -= _quadratic_form(theta, block, out)
    for i in range(block.size):
        joint = 0.5 * (df + dim) * (log1p(out[i] * (1.0 / df)) + shifts[i])
        out[i] = larger(constant + (0.5 + 0.5 / df) * depths[i] - joint, -math.inf)


@internal
def _wedge(df: float, steepness: Pointer, slant: Pointer, out: Pointer, size: int) -> None:
    """The integral over t > 0 of (1 + steepness (c^2 - 1))^(-df / 2) / c.

    c = cosh t + slant sinh t is the distance from the centre, in units of that of the corner.
    """
    length, term, c = scratch(), scratch(), scratch()
    reach = math.expm1(2.0 * _DROP / (df + 1.0))
    for i in range(size):
        excess, s = smaller(reach / steepness[i], math.exp(2.0 * _DROP)), slant[i]
        rise = excess / (math.sqrt(1.0 + excess) + 1.0) + excess / (math.sqrt(s * s + excess) + s)
        length[i], out[i] = 0.5 * log1p(rise / (1.0 + s)), 0.0
    for node in range(len(_NODES)):
        place, weight = _NODES[node] + 1.0, _WEIGHTS[node]
        for i in range(size):
            grown = expm1(place * length[i])
            rise = 0.5 * grown / (1.0 + grown) * (grown + slant[i] * (grown + 2.0))
            c[i], term[i] = 1.0 + rise, steepness[i] * rise * (rise + 2.0)
        if df < LARGEST_DF:
            for i in range(size):
                term[i] = log1p(term[i])
        for i in range(size):
            out[i] += weight * length[i] * exp(-0.5 * df * term[i]) / c[i]


@internal
def owen_cdf(theta: float, block: Block, out: Pointer) -> None:
    """To relative accuracy however small: Owen's (1956) split of a quadrant at its corner.

    Each side gives the mass of the wedge beyond the corner and, or not, that of a half plane.
    """
    df, size = smaller(block.component[DF], LARGEST_DF), block.size
    log_beyond, shifts, steepness, radius = scratch(), scratch(), scratch(), scratch()
    fill_student_scores(df, block, log_beyond, shifts)
    x, y, root = row(block.work, 0), row(block.work, 1), math.sqrt((1.0 - theta) * (1.0 + theta))
    for i in range(size):
        x[i] += math.copysign(1e-40, x[i])  # the centre itself has no direction
        y[i] += math.copysign(1e-40, y[i])
        square = x[i] * x[i] + ((y[i] - theta * x[i]) / root) ** 2
        radius[i], steepness[i] = math.sqrt(square), square / (df + square)
        log_beyond[i] = -0.5 * df * (log1p(square / df) + shifts[i])
    wedges, slant, integral, top = row(block.work, 2), scratch(), scratch(), scratch()
    for i in range(size):
        wedges[i], top[i] = 0.0, 0.0 if x[i] > 0 and y[i] > 0 else log_beyond[i]
    for j in range(2):
        own, other, z = row(block.work, j), row(block.work, 1 - j), column(block, SCORE, j)
        log_half, sign = row(block.work, 3 + j), row(block.work, 5 + j)
        for i in range(size):
            along = (other[i] - theta * own[i]) / root
            slant[i], sign[i] = abs(along) / radius[i], math.copysign(1.0, along)
            log_half[i] = log_normal_tail(z[i]) if sign[i] > 0 else -math.inf
            top[i] = larger(log_half[i], top[i])
        _wedge(df, steepness, slant, integral, size)
        for i in range(size):
            wedges[i] += sign[i] * own[i] / radius[i] * integral[i] * (0.5 / math.pi)
    first, second = row(block.work, 3), row(block.work, 4)
    for i in range(size):
        total = (1.0 if x[i] > 0 and y[i] > 0 else 0.0) + wedges[i] * exp(log_beyond[i] - top[i])
        total -= math.copysign(exp(first[i] - top[i]), x[i])
        total -= math.copysign(exp(second[i] - top[i]), y[i])
        out[i] = top[i] + log(larger(total, 0.0))


def student_pair_cdf(theta: float, block: Block, out: Pointer) -> None:
    owen_cdf(theta, block, out)
