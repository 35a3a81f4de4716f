"""The prior of a level's effects: a part for each column, and one for each common factor.

A level that moves ten related columns together would otherwise pay for ten effects, and the fit
would rather put the move down to chance. Each part has its own spread.
"""

from __future__ import annotations

import math

import numpy as np

from ...._compiled.jit import compact
from ...._compiled.matrices import add, add_gram, copy, dot, factorise, fill, invert
from ...._compiled.pointers import Pointer, row_of, scratch, shifted
from ..state import SPARE, State, matrix
from .levels import Levels

# Of a category's effects on a standardised column or factor. The prior is log-uniform, so that
# effects which the data do not call for all but vanish.
SPREAD_RANGE = (0.003, 3.0)


@compact
def effect_variance(levels: Levels, j: int, c: int) -> float:
    spreads, dim = row_of(levels.spreads, j), levels.loadings.shape[1]
    variance = spreads[c] ** 2
    for f in range(len(levels.loadings)):
        variance += (spreads[dim + f] * row_of(levels.loadings, f)[c]) ** 2
    return variance


@compact
def fill_prior_precision(state: State, j: int) -> None:
    """That of one category's effects, with the factors' parts integrated out."""
    levels, dim = state.levels, state.rows.shape[1]
    spreads, covariance = row_of(levels.spreads, j), matrix(state, SPARE)
    fill(covariance, dim * dim, 0.0)
    for c in range(dim):
        covariance[c * dim + c] = spreads[c] ** 2
        for f in range(len(levels.loadings)):
            loadings = row_of(levels.loadings, f)
            add(loadings, dim, spreads[dim + f] ** 2 * loadings[c], shifted(covariance, c * dim))
    factorise(covariance, dim, covariance)
    invert(covariance, dim, matrix(state, SPARE + 1))
    fill(row_of(levels.prior_precision, 0), dim * dim, 0.0)
    add_gram(matrix(state, SPARE + 1), dim, row_of(levels.prior_precision, 0))


@compact
def _draw_parts(
    levels: Levels, j: int, effects: Pointer, parts: Pointer, rng: np.random.Generator
) -> None:
    """Split a level's effects: draw from the prior, and share out what the draw falls short by."""
    (count, dim), spreads = levels.loadings.shape, row_of(levels.spreads, j)
    copy(effects, dim, parts)
    if not count:
        return
    short, pull = scratch(), scratch()
    for c in range(dim):
        short[c] = effects[c] - spreads[c] * rng.standard_normal()
    for f in range(count):
        parts[dim + f] = spreads[dim + f] * rng.standard_normal()
        add(row_of(levels.loadings, f), dim, -parts[dim + f], short)
    for c in range(dim):
        pull[c] = dot(shifted(row_of(levels.prior_precision, 0), c * dim), short, dim)
    for f in range(count):
        parts[dim + f] += spreads[dim + f] ** 2 * dot(row_of(levels.loadings, f), pull, dim)
        add(row_of(levels.loadings, f), dim, -parts[dim + f], parts)


@compact
def update_spreads(levels: Levels, j: int, rng: np.random.Generator) -> None:
    """Just after `fill_prior_precision`."""
    category, count = levels.categories[j], levels.spreads.shape[1]
    parts, squares = scratch(), scratch()
    fill(squares, count, 0.0)
    for code in range(category["n_levels"]):
        _draw_parts(levels, j, row_of(levels.effects, category["first_level"] + code), parts, rng)
        for k in range(count):
            squares[k] += parts[k] ** 2
    for k in range(count):
        trial = math.sqrt(0.5 * squares[k] / rng.standard_gamma(0.5 * category["n_levels"]))
        if SPREAD_RANGE[0] < trial < SPREAD_RANGE[1]:
            row_of(levels.spreads, j)[k] = trial
