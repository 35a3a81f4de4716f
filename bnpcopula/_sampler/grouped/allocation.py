"""Deal a group's rows to two sides in turn, each to the side that predicts it (Dahl, 2003)."""

from __future__ import annotations

import numpy as np

from ..._compiled.jit import apart, compact
from ..._compiled.matrices import add, factorise, fill, log_student_constant, normalise
from ..._compiled.pointers import BLOCK, Pointer, pointer_to, row_of, scratch, shifted
from ..._compiled.random import fill_uniform
from ..._compiled.vector_math import exp, larger, log, smaller, sum_of_logs
from .categories.levels import count_row, forget_slot, level_odds
from .groups import add_moments, column_of, fill_distances, fill_logs
from .state import MOMENTS, SPARE, SPARE_VECTOR, TYPICAL, State, matrix, vector

NO_COMPONENT = -1
_BLIND_SHARE = 0.15  # of allocations ignore the rows: the reverse of merging two like components


@compact
def _guess_side(state: State, rng: np.random.Generator) -> float:
    """A side starts out like a typical component, or like a smaller copy of the whole group.

    Return the number of rows that this guess is worth.
    """
    now, dim, guess = state.scalars[0], state.rows.shape[1], matrix(state, SPARE + 2)
    n, typical, weight = now["size"], rng.random() < 0.5, dim + 2.0
    fill(guess, dim * dim, 0.0)
    add(row_of(state.shared, TYPICAL), dim * dim, 1.0 if typical else weight / (n + weight), guess)
    add(matrix(state, MOMENTS), dim * dim, 0.0 if typical else 0.6 / (n + weight), guess)
    if not state.settings[0]["own_margins"]:
        normalise(guess, dim, guess)
    for side in range(2):
        fill(matrix(state, SPARE + side), dim * dim + dim, 0.0)
    return max(weight, now["prior_df"]) if typical else weight


@apart
def _add_log_predictive(
    state: State, side: int, count: float, start: int, size: int, weight: float, out: Pointer
) -> None:
    """Add for side 1, and take away for side 0, a Student density fitted to the side's rows."""
    dim, own = state.rows.shape[1], state.settings[0]["own_margins"]
    moments = matrix(state, SPARE + side)
    guess = matrix(state, SPARE + 2)
    factor = matrix(state, SPARE + 3)
    means, distances, df = vector(state, SPARE_VECTOR), scratch(), weight + count
    for j in range(dim):
        means[j] = moments[dim * dim + j] / count if own else 0.0
        for k in range(j + 1):
            scatter = moments[j * dim + k] - count * means[j] * means[k]
            factor[j * dim + k] = (weight * guess[j * dim + k] + scatter) * (1 + 1 / count) / df
    if not own:
        normalise(factor, dim, factor)
    factorise(factor, dim, factor)
    constant = log_student_constant(df, factor, dim)
    rows, stride = column_of(state.scratch.gathered, 0, start), state.scratch.gathered.shape[2]
    fill_distances(
        rows, stride, dim, size, means, factor, pointer_to(state.scratch.work), distances
    )
    sign, power = 2.0 * side - 1.0, 0.5 * (df + dim)
    for i in range(size):
        out[i] += sign * (constant - power * log(1.0 + distances[i] * (1.0 / df)))


@apart
def allocate(state: State, kept: int, second: int, fresh: bool, rng: np.random.Generator) -> float:
    """The log chance that just the summarised rows with target ``second`` join that side.

    If ``fresh``, they are drawn first. The leading row founds that side. The next founds the
    other, unless that is the component ``kept``. Sides are refitted as they grow by a third.
    """
    now = state.scalars[0]
    dim = state.rows.shape[1]
    members = state.scratch.members
    targets = state.scratch.targets
    n, a, weight = now["size"], now["discount"], _guess_side(state, rng)
    blind, n_founders, head_start = rng.random() < _BLIND_SHARE, 2, 0.0
    logs = row_of(state.scratch.logs, 1)
    if kept != NO_COMPONENT:  # its head start lets the other side be of any order of size
        n_founders, head_start = 1, (0.5 * n) ** rng.random()
        fill_logs(state, kept, state.scratch.gathered, 0, 0 if blind else n, logs)
    levels, spare = state.levels, now["n_atoms"]
    guided = len(levels.categories) > 0 and not blind
    forget_slot(levels, spare)
    forget_slot(levels, spare + 1)
    for i in range(n * (guided and kept != NO_COMPONENT)):
        count_row(levels, members[i], spare, 1.0)
    odds, uniforms, joined = scratch(), scratch(), scratch()
    start, n_second, log_chance = 0, 0.0, 0.0
    while start < n:
        size = min(start // 3 + n_founders, n - start, BLOCK)
        fill(odds, size, 0.0)
        if start and not blind:
            _add_log_predictive(state, 1, n_second, start, size, weight, odds)
            if kept == NO_COMPONENT:
                _add_log_predictive(state, 0, start - n_second, start, size, weight, odds)
            else:
                add(shifted(logs, start), size, -1.0, odds)
        for i in range(size):
            odds[i] = exp(larger(smaller(odds[i], 200.0), -200.0))
        fill_uniform(uniforms, size, rng)
        for i in range(size):
            row, pull = members[start + i], odds[i] * (n_second - a)
            if guided:
                tilt = level_odds(levels, row, spare + 1) / level_odds(levels, row, spare)
                pull *= larger(smaller(tilt, 1e50), 1e-50)
            rest = head_start + start + i - n_second - a
            if fresh and start and uniforms[i] * (pull + rest) < pull:
                targets[row] = second
            joined[i] = targets[row] == second
            odds[i] = (pull if joined[i] else rest) / (pull + rest) if start else 1.0
            n_second += joined[i]
            if guided and (joined[i] or kept == NO_COMPONENT):
                count_row(levels, row, spare + int(joined[i]), 1.0)
        log_chance += sum_of_logs(odds, size)
        rows, stride = column_of(state.scratch.gathered, 0, start), state.scratch.gathered.shape[2]
        for side in range(0 if blind else n_founders):
            add_moments(rows, stride, dim, size, joined, matrix(state, SPARE + 1 - side))
            for i in range(size):
                joined[i] = 1.0 - joined[i]
        start += size
    return log_chance
