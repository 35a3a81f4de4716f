"""Condition many elliptical components on each row's cells, one cell after another.

A t row is normal given its precision, which is gamma. An exact cell leaves the other cells in that
family. An interval does not quite, so what it leaves is replaced by the member of the family with
the same moments (Mendell and Elston, 1974; assumed-density filtering). The product of the cells'
conditional measures is the row's, and what is left at the end is the law of its free cells.

The measure is exact for a row with at most one interval, and nearly so for narrow ones. Where the
place within a wide interval says much about other cells, the row is taken in parts, each with a
slice of that interval. There is no random noise.

Components lie along the vector lanes, so a row costs the same whatever its pattern of gaps.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._compiled.arrays import Flags, Floats, Integers
from ..._compiled.jit import apart, entry, inline
from ..._compiled.pointers import Pointer, pointer_to, scratch, shifted
from ..._compiled.student_scores import LARGEST_DF
from ..._compiled.student_tails import ENDLESS, log_student_density, peak_factors, tail_ratios
from ..._compiled.vector_math import exp, larger, log, log1p, smaller
from ..draws.elliptical import to_student
from ..evaluation import log_sum
from ..layout import DF
from ..own_margins import log_normal
from .cell_order import N_SLICES, plan_of
from .cells import POINT
from .elliptical import signed_matrices
from .score_table import END, START, ScoreTable

LANES = 32
_FARTHEST = 1e40  # t scores beyond this keep only their order
_NARROW = 1e-4  # of a squared width, in local spreads: the middle then serves to 5e-6
_REMOTE = 1e4  # a cell this many spreads away counts as its nearer end in what follows it
_REACH = 2.2  # in spreads: how far the cuts between a cell's slices go
_HEAVY = 5.0  # the df at which that reach doubles
# The vectors that describe a row so far, and those that describe its latest cell.
_LOG, _DF, _PRECISION, _MEAN, _VARIANCE, _PLACE, _SETTLED, _N_VECTORS = range(8)


@inline
def _vector(matrix: Pointer, index: int) -> Pointer:
    return shifted(matrix, index * LANES)


@apart
def _regress(
    correlations: Pointer, order: Pointer, p: int, count: int, factor: Pointer, state: Pointer
) -> None:
    """The mean and variance of cell p given the first ``count``: one row of an LDL' factor.

    ``factor`` holds for each cell its pull on the mean and on the variance, and then its row.
    """
    mean, variance, rest = scratch(), scratch(), scratch()
    own = _vector(factor, p * (p + 3) // 2)
    loads = _vector(state, _N_VECTORS)
    column = int(order[p])
    for i in range(LANES):
        mean[i], variance[i] = 0.0, 1.0
    for k in range(count):
        other, theirs = int(order[k]), _vector(factor, k * (k + 3) // 2)
        last = max(column, other)
        given = _vector(correlations, last * (last - 1) // 2 + min(column, other))
        for i in range(LANES):
            rest[i] = given[i]
        for m in range(k):
            first, second = _vector(loads, m), _vector(theirs, m + 2)
            for i in range(LANES):
                rest[i] -= first[i] * second[i]
        load, scaled = _vector(loads, k), _vector(own, k + 2)
        for i in range(LANES):
            mean[i] += rest[i] * theirs[i]
            variance[i] -= rest[i] * rest[i] * theirs[LANES + i]
        for i in range(LANES):
            load[i] = rest[i]
        for i in range(LANES):
            rest[i] *= theirs[LANES + i]
        for i in range(LANES):
            scaled[i] = rest[i]
    for i in range(LANES):
        state[_MEAN * LANES + i] = mean[i]
        state[_VARIANCE * LANES + i] = larger(variance[i], 1e-18)


@apart
def _exact_cell(x: Pointer, gains: Pointer, state: Pointer, size: int) -> None:
    logs, dfs, precisions = _vector(state, _LOG), _vector(state, _DF), _vector(state, _PRECISION)
    for i in range(size):
        df, place = dfs[i], x[i] - state[_MEAN * LANES + i]
        sharpness = precisions[i] / state[_VARIANCE * LANES + i]
        square, (series, peak) = place * place * sharpness, peak_factors(df)
        fall = (df + 1.0) * log1p(square / df)
        logs[i] += gains[i] + series + 0.5 * (log(peak * sharpness) - fall)
        dfs[i], precisions[i] = df + 1.0, precisions[i] * (df + 1.0) / (df + square)
        state[_PLACE * LANES + i], state[_SETTLED * LANES + i] = place, 1.0


@apart
def _interval_cell(
    low: Pointer, high: Pointer, closed: bool, part: int, state: Pointer, size: int
) -> None:
    """``part`` counts the slices of the cell from 0; -1 takes the whole of it."""
    logs, dfs, precisions = _vector(state, _LOG), _vector(state, _DF), _vector(state, _PRECISION)
    near, far, units = scratch(), scratch(), scratch()
    log_near, log_far, near_ratios, far_ratios = scratch(), scratch(), scratch(), scratch()
    # A cell is mirrored into the upper half, where small tail areas keep their digits.
    for i in range(size):
        mean = state[_MEAN * LANES + i]
        unit = math.sqrt(state[_VARIANCE * LANES + i] / precisions[i])
        a, b = (low[i] - mean) / unit, (high[i] - mean) / unit
        units[i], log_far[i], far_ratios[i] = unit if b > -a else -unit, -math.inf, 1.0
        near[i], far[i] = larger(a, -b), smaller(ENDLESS, larger(b, -a))
    for i in range(size if part >= 0 else 0):
        # Slices of the stretch that holds nearly all of the mass. In a heavy tail they grow.
        start, top, heavy = larger(near[i], -_REACH), larger(near[i], 0.0), _HEAVY / dfs[i]
        reach = _REACH / (1.0 + 0.5 * top) * (1.0 + heavy * (1.0 + top * top))
        length = smaller(far[i], top + reach) - start
        lean = heavy * length / (heavy * length + _REACH + top)
        a, b = part * (1 / N_SLICES), (part + 1) * (1 / N_SLICES)
        a = start + length * a * (1.0 - lean * (1.0 - a)) if part > 0 else near[i]
        b = start + length * b * (1.0 - lean * (1.0 - b)) if part < N_SLICES - 1 else far[i]
        units[i] = units[i] if b > -a else -units[i]
        near[i], far[i] = larger(a, -b), larger(b, -a)
    tail_ratios(dfs, near, log_near, near_ratios, size)
    if closed or part >= 0:
        tail_ratios(dfs, far, log_far, far_ratios, size)
    for i in range(size):
        df, a, b = dfs[i], near[i], far[i]
        level = log_near[i] if (a > 0) & (near_ratios[i] > 0) else 0.0
        f, g = exp(log_near[i] - level), exp(log_far[i] - level)
        mass = near_ratios[i] * f + (0.0 if near_ratios[i] > 0 else 0.5)
        mass = (mass if a > 0 else 1.0 - mass) - far_ratios[i] * g
        mass -= 0.0 if far_ratios[i] > 0 else 0.5
        # What an exact cell at either end would multiply the mean precision by.
        at_near, at_far = (df + 1.0) / (df + a * a), (df + 1.0) / (df + b * b)
        narrow = (b - a) * (b - a) * at_near * (1.0 + at_near * a * a) < _NARROW
        mass = 0.5 * (f + g) * (b - a) if narrow else mass
        logs[i] += level + log(mass)
        f, g = f / mass, g / mass
        edge = b * g - a * f
        growth = 1.0 + edge / df
        place = (f - g) / growth
        spread = growth * (2.0 - edge) + b * g * at_far - a * f * at_near
        settled = edge + growth * place * place
        point = narrow | (a > _REMOTE) | (not (mass > 0) & (spread > 0) & (growth > 0))
        dfs[i] = df + 1.0 if point else smaller(df + 1.0, 2.0 * df * growth * growth / spread)
        dfs[i] = larger(dfs[i], 1.0)
        precisions[i] *= at_near if point else growth
        place = (0.5 * (a + b) if narrow else a) if point else place
        state[_PLACE * LANES + i] = units[i] * place
        state[_SETTLED * LANES + i] = 1.0 if point else smaller(settled, 1.0)


@entry
def _condition(
    dfs: Floats,
    correlations: Floats,
    scores: Floats,
    gains: Floats,
    orders: Floats,
    ends: Integers,
    counts: Integers,
    work: Floats,
    logs: Floats,
    laws: Floats,
) -> None:
    """One block of ``LANES`` components, which are the last axis of their arrays."""
    size, dim, state, gap = len(dfs), orders.shape[1], pointer_to(work), 0
    factor, table = _vector(state, _N_VECTORS + dim), pointer_to(scores)
    for row in range(len(orders)):
        order, n_known = shifted(pointer_to(orders), row * dim), counts[row, 0]
        for i in range(size):
            state[_LOG * LANES + i], state[_DF * LANES + i] = 0.0, dfs[i]
            state[_PRECISION * LANES + i] = 1.0
        for p in range(counts[row, 1]):
            _regress(pointer_to(correlations), order, p, min(p, n_known), factor, state)
            if p >= n_known:
                law = _vector(pointer_to(laws), 3 * gap)
                for i in range(size):
                    variance = state[_VARIANCE * LANES + i] / state[_PRECISION * LANES + i]
                    law[i], law[LANES + i] = state[_MEAN * LANES + i], math.sqrt(variance)
                    law[2 * LANES + i] = state[_DF * LANES + i]
                gap += 1
                continue
            low, high = ends[row, p, 0], ends[row, p, 1]
            if low == high:
                _exact_cell(_vector(table, low), _vector(pointer_to(gains), low), state, size)
            else:
                closed, part = low != START and high != END, ends[row, p, 2]
                _interval_cell(_vector(table, low), _vector(table, high), closed, part, state, size)
            pulls = _vector(factor, p * (p + 3) // 2)
            for i in range(size):
                inverse = 1.0 / state[_VARIANCE * LANES + i]
                pulls[i] = state[_PLACE * LANES + i] * inverse
                pulls[LANES + i] = state[_SETTLED * LANES + i] * inverse
        found = _vector(pointer_to(logs), row)
        for i in range(size):
            found[i] = larger(state[_LOG * LANES + i], -math.inf)


class Laws(NamedTuple):
    """Student's t laws of free cells, on each component's t scores; (components, cells)."""

    centre: Floats
    spread: Floats
    df: Floats


def student_scores(df: Floats, scores: Floats) -> Floats:
    """From normal scores, with a df along axis 0. They keep their order however far out."""
    x = to_student(df, scores, 0)[0]
    beyond = (np.abs(x) > _FARTHEST) & (df < LARGEST_DF)[:, None]
    if beyond.any():
        x[beyond] = _FARTHEST * scores[beyond]
    return x.clip(-ENDLESS, ENDLESS)


def _in_lanes(values: Floats) -> Floats:
    """The first axis becomes the last, and is filled up to ``LANES``."""
    out = np.empty((*values.shape[1:], LANES))
    out[..., : len(values)], out[..., len(values) :] = values.T, values[-1, ..., None]
    return out


class Conditioned(NamedTuple):
    """Components given rows. A row has one part or several, and their measures add up to its."""

    rows: Integers  # of each part
    logs: Floats  # (components, parts): log measures
    laws: Laws  # of each part's wanted cells, part by part and in the order of the columns

    @property
    def row_logs(self) -> Floats:
        """Shape (components, rows)."""
        counts = np.bincount(self.rows)
        firsts = np.cumsum(counts) - counts
        logs = self.logs[:, firsts]
        for count in np.unique(counts[counts > 1]):
            parts = firsts[counts == count] + np.arange(count)[:, None]
            logs[:, counts == count] = log_sum(self.logs[:, parts], axis=1)
        return logs


def condition(
    components: Floats, weights: Floats, table: ScoreTable, wanted: Flags | None = None
) -> Conditioned:
    """``wanted`` marks the free cells whose laws are needed. ``weights`` only guide the effort."""
    plan, dim = plan_of(components, weights, table, wanted), table.kinds.shape[1]
    n_parts, n_laws = len(plan.rows), int(np.diff(plan.counts).sum())
    exact = np.zeros(table.scores.shape[1], bool)
    exact[table.low[table.kinds == POINT]] = True
    logs, laws = np.empty((len(components), n_parts)), np.empty((3, len(components), n_laws))
    found, left = np.empty((n_parts, LANES)), np.empty((n_laws, 3, LANES))
    work = np.zeros((_N_VECTORS + dim + dim * (dim + 3) // 2) * LANES)
    i, j = np.tril_indices(dim, -1)
    for start in range(0, len(components), LANES):
        some = slice(start, start + LANES)
        df, z = np.minimum(components[some, DF], LARGEST_DF), table.scores[some]
        x, gains, heavy = student_scores(df, z), table.log_slopes[some].copy(), df < LARGEST_DF
        cells = np.ix_(heavy, exact)
        gains[cells] += log_normal(z[cells]) - log_student_density(df[heavy, None], x[cells])
        correlations = signed_matrices(components[some])[:, i, j]
        block = _in_lanes(df), _in_lanes(correlations), _in_lanes(x), _in_lanes(gains)
        _condition(*block, plan.orders, plan.ends, plan.counts, work, found, left)
        logs[some], laws[:, some] = found.T[: len(df)], left.transpose(1, 2, 0)[:, : len(df)]
    return Conditioned(plan.rows, logs, Laws(*laws))
