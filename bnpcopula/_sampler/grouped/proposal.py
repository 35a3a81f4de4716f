"""The *proposal*: an approximate posterior of a component's numbers, given its form and rows.

It depends on nothing else, so it can serve in any proposal. A poor one slows the chain, and
cannot bias it. For a normal component with its own margins it is all but the exact posterior.
"""

from __future__ import annotations

import math

from ..._compiled.jit import apart, compact
from ..._compiled.matrices import (
    add,
    copy,
    dot,
    factorise,
    fill,
    invert,
    normalise,
    solve,
    solve_transposed,
)
from ..._compiled.pointers import BLOCK, Pointer, pointer_to, row_of, scratch, shifted
from ..._compiled.vector_math import expm1, smaller
from ..._kernels.block import row
from ..._kernels.layout import DF, FAMILY, reflections_at
from .groups import add_moments, column_of, fill_distances
from .state import (
    CENTRE,
    CORRELATIONS,
    FACTOR,
    INVERSE_FACTOR,
    LOG_SCALES,
    MEANS,
    MOMENTS,
    SCATTER,
    SPARE,
    SPARE_VECTOR,
    TYPICAL,
    State,
    is_archimedean,
    matrix,
    vector,
)

_Z_GUESS, _Z_PRECISION = 0.4, 6.0  # roughly the prior of z


@compact
def guess_z(state: State, slot: int) -> float:
    """From the mean correlation of the gathered group, under this component's reflections."""
    component, correlations = row_of(state.components, slot), matrix(state, CORRELATIONS)
    n, dim, flags = state.scalars[0]["size"], state.rows.shape[1], reflections_at(component)
    total = 0.0
    for j in range(dim):
        for k in range(j):
            total += correlations[j * dim + k] * (1.0 if flags[j] == flags[k] else -1.0)
    z = math.atanh(math.asin(total * 2 / (dim * (dim - 1))) * (2 / math.pi))
    z += (_Z_GUESS - z) * _Z_PRECISION / (_Z_PRECISION + 2.0 * n)
    prior, margin = state.priors[int(component[FAMILY])], 0.3 / (n + 2)
    return math.atanh(min(max(math.tanh(z), prior["low"] + margin), prior["high"] - margin))


@compact
def _fit_archimedean(state: State, slot: int) -> None:
    """A normal for (z, log scales, locations), as precise as for equally correlated normal rows."""
    n, dim = state.scalars[0]["size"], state.rows.shape[1]
    centre, precision = vector(state, CENTRE), matrix(state, FACTOR)
    flags, log_scales = reflections_at(row_of(state.components, slot)), vector(state, LOG_SCALES)
    centre[0] = guess_z(state, slot)
    tau = max(math.tanh(centre[0]), 0.0)
    rho, slope = math.sin(tau * math.pi / 2), math.cos(tau * math.pi / 2) * (1 - tau * tau)
    slope *= math.pi / 2
    along, across = 1.0 + (dim - 1) * rho, 1.0 - rho
    between = -rho / (along * across)  # the inverse correlation matrix, off its diagonal
    width, diagonal = 1 + 2 * dim * state.settings[0]["own_margins"], 1.0 / across + between
    information = 0.5 * n * (dim - 1) * ((dim - 1) / along**2 + 1.0 / across**2)
    fill(precision, width * width, 0.0)
    precision[0] = information * slope * slope + _Z_PRECISION
    for j in range(width // 2):
        of_scale = shifted(precision, (1 + j) * width + 1)
        of_location = shifted(precision, (1 + dim + j) * width + 1 + dim)
        precision[(1 + j) * width] = (n - 1) * (dim - 1) * between * slope
        for k in range(j):
            of_scale[k] = (n - 1) * between * rho
            sign = 1.0 if flags[j] == flags[k] else -1.0
            of_location[k] = sign * n * between * math.exp(-log_scales[j] - log_scales[k])
        of_scale[j] = (n - 1) * (1.0 + diagonal) + 2.0 * state.scalars[0]["prior_df"]
        of_location[j] = n * diagonal * math.exp(-2.0 * log_scales[j])
        centre[1 + j] = log_scales[j]
        centre[1 + dim + j] = vector(state, MEANS)[j]
    factorise(precision, width, precision)


@compact
def fit_unit_variances(state: State, total: float) -> None:
    """Turn ``SCATTER`` into ``total`` times its likeliest correlations, by Fisher scoring."""
    dim, scatter, shifts = state.rows.shape[1], matrix(state, SCATTER), vector(state, SPARE_VECTOR)
    fitted, trial, square = matrix(state, SPARE), matrix(state, SPARE + 1), matrix(state, SPARE + 2)
    weighted = vector(state, SPARE_VECTOR + 1)
    normalise(scatter, dim, fitted)
    for _ in range(3):
        for j in range(dim):
            shifts[j] = 1.0 - scatter[j * dim + j] / total
            for k in range(j + 1):
                square[j * dim + k] = fitted[j * dim + k] ** 2
        factorise(square, dim, square)
        solve(square, dim, shifts)
        solve_transposed(square, dim, shifts)
        for j in range(dim):
            for k in range(dim):
                weighted[k] = fitted[j * dim + k] * shifts[k]
            for k in range(j + 1):
                aim = scatter[j * dim + k] / total + dot(weighted, shifted(fitted, k * dim), dim)
                trial[j * dim + k] = 0.25 * fitted[j * dim + k] + 0.75 * aim
        if math.isnan(factorise(trial, dim, square)):
            break
        normalise(trial, dim, fitted)
    fill(scatter, dim * dim, 0.0)
    add(fitted, dim * dim, total, scatter)


@apart
def _student_scatter(state: State, df: float, out: Pointer) -> None:
    """One EM step from ``SCATTER``: the scatter of the t scores, each row by its latent weight."""
    n, dim, means = state.scalars[0]["size"], state.rows.shape[1], vector(state, MEANS)
    own = state.settings[0]["own_margins"]
    moments = matrix(state, MOMENTS)
    factor = matrix(state, SPARE)
    scores, origin, weights = pointer_to(state.scratch.room), vector(state, SPARE_VECTOR), scratch()
    normalise(matrix(state, SCATTER), dim, factor)
    factorise(factor, dim, factor)
    fill(out, dim * dim + dim, 0.0)
    fill(origin, dim, 0.0)
    stretch = ((8.0 * df + 3.0) / (8.0 * df + 1.0)) ** 2 / df  # Wallace's (1959) approximation
    for start in range(0, n, BLOCK):
        size = min(BLOCK, n - start)
        for j in range(dim):
            y, x, mean = column_of(state.scratch.gathered, j, start), row(scores, j), means[j]
            scale = stretch * (n / moments[j * dim + j] if own else 1.0)
            for i in range(size):
                gap = y[i] - mean
                x[i] = math.copysign(math.sqrt(df * expm1(smaller(scale * gap * gap, 200.0))), gap)
        fill_distances(
            scores, BLOCK, dim, size, origin, factor, pointer_to(state.scratch.work), weights
        )
        for i in range(size):
            weights[i] = (df + dim) / (df + weights[i])
        add_moments(scores, BLOCK, dim, size, weights, out)
    if own:  # the margins are normal whatever the copula, so their plain variances stand
        normalise(out, dim, out)
        for j in range(dim):
            for k in range(j + 1):
                out[j * dim + k] *= math.sqrt(moments[j * dim + j] * moments[k * dim + k])


@compact
def _fit_elliptical(state: State, slot: int) -> None:
    """The normal and inverse Wishart posterior of rows with a suitable scatter."""
    now, dim, own = state.scalars[0], state.rows.shape[1], state.settings[0]["own_margins"]
    n, df = now["size"], row_of(state.components, slot)[DF]
    scatter, means, of_rows = matrix(state, SCATTER), vector(state, MEANS), matrix(state, SPARE + 3)
    copy(matrix(state, MOMENTS), dim * dim, of_rows)
    for refinement in range(1 if df == math.inf or n < 8 + dim else 3 - own):
        if refinement:
            _student_scatter(state, df, of_rows)
        copy(row_of(state.shared, TYPICAL), dim * dim, scatter)
        if not own:
            normalise(scatter, dim, scatter)
        for j in range(dim):
            vector(state, CENTRE)[j] = means[j]
            for k in range(j + 1):
                at = j * dim + k
                scatter[at] = now["prior_df"] * scatter[at] + of_rows[at]
        if not own:
            fit_unit_variances(state, now["prior_df"] + n)
    factorise(scatter, dim, matrix(state, FACTOR))
    invert(matrix(state, FACTOR), dim, matrix(state, INVERSE_FACTOR))


@compact
def fit_proposal(state: State, slot: int) -> None:
    """For the summarised group, and the form of the component in this slot."""
    if is_archimedean(state, slot):
        _fit_archimedean(state, slot)
    else:
        _fit_elliptical(state, slot)
