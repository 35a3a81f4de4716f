"""What the elliptical components share, given those components; see `prior`."""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.arrays import Record
from ..._compiled.jit import compact
from ..._compiled.matrices import add, add_gram, copy, factorise, fill, invert, multiply
from ..._compiled.pointers import Pointer, row_of
from ..steps import jump, tally
from .state import PRIOR_FACTOR, SHARED, SPARE, TYPICAL, State, is_archimedean, matrix

# The prior stops here. Columns that repeat each other would drive the typical one to nothing.
_SMALLEST_RESIDUAL = 1e-3


@compact
def _log_evidence(
    settings: Record,
    count: int,
    precisions: Pointer,
    log_det: float,
    firmness: float,
    factor: Pointer,
) -> float:
    """Of a firmness, with the typical covariance integrated out; that has inverse scale matrix
    ``factor`` squared. ``precisions`` and ``log_det`` are summed over the whiteners."""
    dim, prior_df = settings["dim"], settings["typical_df"]
    df = dim - 1 + firmness
    fill(factor, dim * dim, 0.0)
    add(precisions, dim * dim, firmness, factor)
    value, total = df * (log_det + 0.5 * count * dim * math.log(firmness)), prior_df + count * df
    for j in range(dim):
        factor[j * dim + j] += prior_df / settings["typical_variance"]
        value += math.lgamma(0.5 * (total - j)) - count * math.lgamma(0.5 * (df - j))
    return value - total * factorise(factor, dim, factor)


@compact
def update_shared(state: State, rng: np.random.Generator) -> None:
    settings = state.settings[0]
    now, dim, move = state.scalars[0], state.rows.shape[1], state.moves[SHARED]
    precisions, factor, spare = (
        matrix(state, SPARE),
        matrix(state, SPARE + 1),
        matrix(state, SPARE + 2),
    )
    count, log_det = 0, 0.0
    fill(precisions, dim * dim, 0.0)
    for slot in range(now["n_atoms"]):
        if not is_archimedean(state, slot):
            whitener = row_of(state.whiteners, slot)
            add_gram(whitener, dim, precisions)
            count += 1
            for j in range(dim):
                log_det += math.log(whitener[j * dim + j])

    firmness = now["firmness"]
    trial = firmness * math.exp(move["step"] * jump(rng) * rng.random())
    log_ratio = -_log_evidence(settings, count, precisions, log_det, firmness, factor)
    log_ratio += _log_evidence(settings, count, precisions, log_det, trial, spare)
    in_range = settings["least_firmness"] < trial < settings["most_firmness"]
    accepted = in_range and math.log(rng.random()) < log_ratio
    tally(move, accepted, now["sweep"] < settings["burn_in"], 0.4, 4.0)
    if accepted:
        firmness, factor, spare = trial, spare, factor

    bartlett, typical = precisions, matrix(state, SPARE + 3)
    df = settings["typical_df"] - dim + 1 + count * (dim - 1 + firmness)
    for j in range(dim):
        for k in range(j):
            bartlett[j * dim + k] = rng.standard_normal()
        bartlett[j * dim + j] = math.sqrt(2.0 * rng.standard_gamma(0.5 * (df + j)))
    invert(factor, dim, spare)
    multiply(bartlett, spare, dim, factor)
    fill(typical, dim * dim, 0.0)
    add_gram(factor, dim, typical)
    factorise(typical, dim, factor)
    for j in range(dim):
        if not factor[j * dim + j] > _SMALLEST_RESIDUAL:
            return
    now["firmness"] = firmness
    copy(typical, dim * dim, row_of(state.shared, TYPICAL))
    fill(row_of(state.shared, PRIOR_FACTOR), dim * dim, 0.0)
    add(factor, dim * dim, math.sqrt(firmness), row_of(state.shared, PRIOR_FACTOR))
