"""Many steps of a whole correlation matrix for one pass over the rows.

Given its margins and, for t, a latent scale for each row, a component's correlations are those of
an inverse Wishart whose scales are known. Fresh scales are made up to go with them, which gives a
matrix that is nearly inverse Wishart itself. It takes steps that would keep one (see `transport`),
so all correlations move at once, and each step reads only the scatter matrix.
"""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.jit import apart, compact
from ..._compiled.matrices import (
    add,
    copy,
    dot,
    factorise,
    fill,
    invert,
    multiply,
    solve_transposed,
    times_transposed,
)
from ..._compiled.pointers import BLOCK, Pointer, pointer_to, row_of, scratch, shifted
from ..._compiled.student_scores import student_depths, student_score
from ..._kernels.block import row
from ..._kernels.layout import DF, locations_at, scales_at
from ..steps import tally
from .groups import add_moments, column_of, fill_distances, score
from .proposal import fit_unit_variances
from .state import (
    FACTOR,
    INVERSE_FACTOR,
    MATRIX_STEP,
    SCATTER,
    SPARE,
    SPARE_VECTOR,
    TYPICAL,
    State,
    matrix,
    vector,
)
from .transport import (
    SMALLEST_RESIDUAL,
    exchange_bartlett,
    fit_inverse_scales,
    scale_columns,
    strip_scales,
    write_elliptical,
)

_TOTAL, _PRESENT = SPARE + 6, SPARE + 7  # rows of `State.matrices`


@apart
def _draw_scatter(
    state: State, slot: int, factor: Pointer, out: Pointer, rng: np.random.Generator
) -> None:
    """Of the rows' scores, each times its latent scale. ``factor`` is that of the correlations."""
    n = state.scalars[0]["size"]
    dim = state.rows.shape[1]
    component = row_of(state.components, slot)
    scores, origin, df = pointer_to(state.scratch.room), vector(state, SPARE_VECTOR), component[DF]
    depths, weights = scratch(), scratch()
    fill(out, dim * dim + dim, 0.0)
    fill(origin, dim, 0.0)
    fill(weights, BLOCK, 1.0)
    for start in range(0, n, BLOCK):
        size = min(BLOCK, n - start)
        for j in range(dim):
            x, scale = row(scores, j), 1.0 / scales_at(component)[j]
            fill(x, size, -scale * locations_at(component)[j])
            add(column_of(state.scratch.gathered, j, start), size, scale, x)
            if df < math.inf:
                student_depths(df, x, depths, size)
                for i in range(size):
                    x[i] = student_score(df, x[i], depths[i], 0.0)
        if df < math.inf:
            fill_distances(
                scores, BLOCK, dim, size, origin, factor, pointer_to(state.scratch.work), weights
            )
            for i in range(size):
                weights[i] = 2.0 * rng.standard_gamma(0.5 * (df + dim)) / (df + weights[i])
        add_moments(scores, BLOCK, dim, size, weights, out)


@compact
def _log_mass(
    state: State, whitener: Pointer, count: float, fresh: bool, rng: np.random.Generator
) -> float:
    """The target's log density at a whitener with made-up scales, which are stripped from it.

    If ``fresh``, it has no scales yet: they are drawn, and put on it.
    """
    dim, inverse, root = state.rows.shape[1], matrix(state, SPARE + 2), matrix(state, SPARE + 4)
    logs = vector(state, SPARE_VECTOR)
    centre = vector(state, SPARE_VECTOR + 1)
    total = matrix(state, _TOTAL)
    strip_scales(state, whitener, logs, inverse)
    value = fit_inverse_scales(state, inverse, matrix(state, FACTOR), count + dim - 1, centre, root)
    for j in range(dim):
        value -= dot(shifted(inverse, j * dim), shifted(total, j * dim), j + 1)
        value += 0.5 * inverse[j * dim + j] * total[j * dim + j]
        pivot = whitener[j * dim + j]
        value += (count + j - 1) * math.log(pivot) if pivot * SMALLEST_RESIDUAL < 1 else math.nan
    if fresh:
        for j in range(dim):
            logs[j] = rng.standard_normal()
        solve_transposed(root, dim, logs)
        add(centre, dim, 1.0, logs)
        scale_columns(whitener, dim, logs)
    for j in range(dim):
        value -= (dim - j) * logs[j]
    add(centre, dim, -1.0, logs)
    times_transposed(root, dim, logs)
    return value - 0.5 * dot(logs, logs, dim)


@compact
def update_correlations(state: State, slot: int, adapting: bool, rng: np.random.Generator) -> None:
    """Of an elliptical component, given the gathered group. The proposal is overwritten."""
    now, dim = state.scalars[0], state.rows.shape[1]
    whitener = row_of(state.whiteners, slot)
    present, total, bartlett = matrix(state, _PRESENT), matrix(state, _TOTAL), matrix(state, SPARE)
    own_logs, trial = vector(state, SPARE_VECTOR + 2), matrix(state, SPARE + 1)
    copy(whitener, dim * dim, present)
    strip_scales(state, present, own_logs, trial)
    invert(present, dim, trial)
    _draw_scatter(state, slot, trial, total, rng)
    for j in range(dim):
        for k in range(j + 1):
            prior = now["prior_df"] * row_of(state.shared, TYPICAL)[j * dim + k]
            total[j * dim + k] += prior * math.exp(own_logs[j] + own_logs[k])
    count = now["prior_df"] + now["size"]
    copy(total, dim * dim, matrix(state, SCATTER))
    fit_unit_variances(state, count + dim - 1)
    factorise(matrix(state, SCATTER), dim, matrix(state, FACTOR))
    invert(matrix(state, FACTOR), dim, matrix(state, INVERSE_FACTOR))

    noise = row_of(state.scratch.noise, 0)
    new_noise = row_of(state.scratch.noise, 1)
    width = dim * (dim + 1) // 2
    log_mass = _log_mass(state, present, count, True, rng)
    move = state.moves[MATRIX_STEP]
    moved = False
    multiply(present, matrix(state, FACTOR), dim, bartlett)
    exchange_bartlett(bartlett, dim, count, noise, False)
    for _ in range(int(move["frequency"])):
        angle = min(move["step"] * math.exp(-1.2 * rng.random()), 0.5 * math.pi)
        keep, renew = math.cos(angle), math.sin(angle)
        for i in range(width):
            new_noise[i] = keep * noise[i] + renew * rng.standard_normal()
        exchange_bartlett(bartlett, dim, count, new_noise, True)
        multiply(bartlett, matrix(state, INVERSE_FACTOR), dim, trial)
        new_mass = _log_mass(state, trial, count, False, rng)
        hastings = 0.5 * (dot(new_noise, new_noise, width) - dot(noise, noise, width))
        accepted = math.log(rng.random()) < new_mass - log_mass + hastings
        if accepted:
            copy(trial, dim * dim, whitener)
            noise, new_noise, log_mass, moved = new_noise, noise, new_mass, True
        tally(move, accepted, adapting, 0.3, 8.0)
    if moved:
        scale_columns(whitener, dim, own_logs)
        write_elliptical(state, slot)
        score(state, slot)
