"""Standard normal and t probabilities of boxes, by separation of variables (Genz, 1992).

Each column in turn is placed within its cell, given the ones before it. The product of the
conditional probabilities of the cells is a weight, whose mean is the probability of the box.
"""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.arrays import Floats, Integers
from ..._compiled.jit import entry, internal
from ..._compiled.normal_scores import far_normal_score, normal_score, scaled_normal_tail
from ..._compiled.pointers import BLOCK, Pointer, pointer_to, scratch, shifted
from ..._compiled.student_scores import (
    LARGEST_DF,
    LARGEST_SCORE,
    normal_from_student,
    student_depths,
    student_score,
)
from ..._compiled.vector_math import exp, larger, log, smaller
from ..block import row
from ..families.elliptical import cholesky, whiten
from .cells import POINT_BITS, Rule


@internal
def _place(
    low: Pointer, high: Pointer, shares: Pointer, placing: bool, logs: Pointer, size: int
) -> None:
    """Add the log normal mass of each cell to ``logs``, and turn ``shares`` of it into scores."""
    bottom, top, log_scale, signs = scratch(), scratch(), scratch(), scratch()
    # A cell is mirrored into the lower half, where small tail areas keep their digits.
    for i in range(size):
        signs[i] = -1.0 if high[i] > -low[i] else 1.0
        bottom[i] = larger(-LARGEST_SCORE, smaller(low[i], -high[i]))
        top[i] = larger(-LARGEST_SCORE, smaller(LARGEST_SCORE, smaller(high[i], -low[i])))
        log_scale[i] = -0.5 * smaller(top[i], 0.0) ** 2
    for i in range(size):
        bottom[i] = scaled_normal_tail(bottom[i]) * exp(-0.5 * bottom[i] * bottom[i] - log_scale[i])
    for i in range(size):
        tail = scaled_normal_tail(top[i])
        top[i] = 1.0 - tail * exp(-0.5 * top[i] * top[i]) if top[i] > 0 else tail
    for i in range(size):
        logs[i] += log_scale[i] + log(larger(top[i] - bottom[i], 0.0))
    if not placing:
        return
    for i in range(size):
        top[i] = bottom[i] + (0.5 + signs[i] * (shares[i] - 0.5)) * (top[i] - bottom[i])
        bottom[i] = top[i] * exp(log_scale[i])
    for i in range(size):
        shares[i] = signs[i] * normal_score(bottom[i])
    for i in range(size):
        if bottom[i] < 1e-10:
            shares[i] = signs[i] * far_normal_score(math.log(top[i]) + log_scale[i])


@internal
def _step(
    df: float, low: Pointer, high: Pointer, x: Pointer, placing: bool, logs: Pointer, size: int
) -> None:
    """`_place` under a t distribution. ``low`` and ``high`` are spoiled."""
    if df >= LARGEST_DF:
        _place(low, high, x, placing, logs, size)
        return
    depths = scratch()
    for i in range(size):
        depths[i] = 0.0
    normal_from_student(df, low, depths, low, size)
    normal_from_student(df, high, depths, high, size)
    _place(low, high, x, placing, logs, size)
    if placing:
        student_depths(df, x, depths, size)
        for i in range(size):
            x[i] = student_score(df, x[i], depths[i], 0.0)


@entry
def _weigh(
    dfs: Floats,
    correlations: Floats,
    masks: Integers,
    owners: Integers,
    orders: Integers,
    lows: Floats,
    highs: Floats,
    points: Integers,
    work: Floats,
    logs: Floats,
    particles: Floats,
) -> None:
    (n_cases, dim), count, white = lows.shape, len(points), pointer_to(work)
    factor, packed = row(white, dim), row(white, 2 * dim)
    low, high, x, form, scale = scratch(), scratch(), scratch(), scratch(), scratch()
    first = 0
    while first < n_cases:
        # Cases that share a factor go through together, each with all the points.
        owner, stop, same = owners[first], first + 1, True
        while same and stop < n_cases and (stop + 1 - first) * count <= BLOCK:
            same = owners[stop] == owner
            for j in range(dim):
                same &= orders[stop, j] == orders[first, j]
            stop += same
        for j in range(dim):
            for k in range(j):
                packed[j * (j - 1) // 2 + k] = correlations[
                    owner, orders[first, j], orders[first, k]
                ]
        cholesky(packed, dim, factor)
        df, size, out = dfs[owner], (stop - first) * count, shifted(pointer_to(logs), first * count)
        for i in range(size):
            out[i], form[i] = 0.0, 0.0
        for j in range(dim):
            own, column, placing = row(white, j), orders[first, j], j < points.shape[1]
            for i in range(size):
                own[i], scale[i] = 0.0, math.sqrt((df + form[i]) / (df + j))
            whiten(factor, dim, j, j, white, size)  # leaves minus the conditional mean
            for case in range(first, stop):
                for k in range(count):
                    i = (case - first) * count + k
                    low[i], high[i] = lows[case, column], highs[case, column]
                    if placing:
                        x[i] = ((points[k, j] ^ masks[owner, j]) + 0.5) * 2.0**-POINT_BITS
            spread = factor[j * dim + j]
            for i in range(size):
                inverse = 1.0 / (spread * scale[i])
                low[i], high[i] = (low[i] + own[i]) * inverse, (high[i] + own[i]) * inverse
            _step(df + j, low, high, x, placing, out, size)
            if len(particles):
                for i in range(size):
                    particles[first * count + i, column] = spread * scale[i] * x[i] - own[i]
            if placing:
                for i in range(size):
                    own[i] = scale[i] * x[i]
                    form[i] += own[i] * own[i] if df < LARGEST_DF else 0.0
        first = stop


def weigh(
    dfs: Floats,
    correlations: Floats,
    masks: Integers,
    owners: Integers,
    orders: Integers,
    low: Floats,
    high: Floats,
    rule: Rule,
) -> tuple[Floats, Floats]:
    """Log weights (cases, points) of up to ``BLOCK`` points, and the rows that they stand for.

    Case i has the df, matrix and ``masks`` at ``owners[i]``, and takes its columns in the order
    ``orders[i]``. Masks flip bits of the rule's points. The last column needs no points, and the
    rows are worked out only if it has them.
    """
    (n_cases, dim), (count, placed) = low.shape, rule.points.shape
    logs, particles = np.empty((n_cases, count)), np.empty((n_cases * count * (placed == dim), dim))
    dfs, correlations, low, high = (
        np.require(a, float, ["C", "W"]) for a in (dfs, correlations, low, high)
    )
    masks, owners, orders, points = (
        np.require(a, np.int64, ["C", "W"]) for a in (masks, owners, orders, rule.points)
    )
    work = np.empty(3 * dim * BLOCK)
    _weigh(dfs, correlations, masks, owners, orders, low, high, points, work, logs, particles)
    return np.fmax(logs + np.log(rule.weights), -np.inf), particles.reshape(-1, count, dim)
