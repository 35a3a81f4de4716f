"""What the components share, given those components; see `prior`."""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.arrays import Record
from ..._compiled.jit import compact
from ..._compiled.matrices import add, add_gram, copy, dot, factorise, fill, invert, multiply
from ..._compiled.pointers import Pointer, row_of, shifted
from ..._kernels.layout import scales_at
from ..component.prior import log_scale_prior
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
    prior_df: float,
    factor: Pointer,
) -> float:
    """Of a prior_df, with the typical covariance integrated out; that has inverse scale matrix
    ``factor`` squared. ``precisions`` and ``log_det`` are summed over the whiteners."""
    dim, typical_df = settings["dim"], settings["typical_df"]
    df = dim - 1 + prior_df
    fill(factor, dim * dim, 0.0)
    add(precisions, dim * dim, prior_df, factor)
    value, total = df * (log_det + 0.5 * count * dim * math.log(prior_df)), typical_df + count * df
    for j in range(dim):
        factor[j * dim + j] += typical_df / settings["typical_variance"]
        value += math.lgamma(0.5 * (total - j)) - count * math.lgamma(0.5 * (df - j))
    return value - total * factorise(factor, dim, factor)


@compact
def _log_archimedean_scales(state: State, typical: Pointer, prior_df: float) -> float:
    dim, value = state.rows.shape[1], 0.0
    for slot in range(state.scalars[0]["n_atoms"] * state.settings[0]["own_margins"]):
        scales = scales_at(row_of(state.components, slot))
        for j in range(dim * is_archimedean(state, slot)):
            value += log_scale_prior(scales[j], typical[j * dim + j], prior_df)
    return value


@compact
def _adopt(state: State, typical: Pointer, prior_df: float) -> None:
    dim, factor = state.rows.shape[1], matrix(state, SPARE + 1)
    factorise(typical, dim, factor)
    for j in range(dim):
        if not factor[j * dim + j] > _SMALLEST_RESIDUAL:
            return
    state.scalars[0]["prior_df"] = prior_df
    copy(typical, dim * dim, row_of(state.shared, TYPICAL))
    fill(row_of(state.shared, PRIOR_FACTOR), dim * dim, 0.0)
    add(factor, dim * dim, math.sqrt(prior_df), row_of(state.shared, PRIOR_FACTOR))


@compact
def _stretch(typical: Pointer, dim: int, j: int, factor: float) -> None:
    for k in range(dim):
        typical[j * dim + k] *= factor
        typical[k * dim + j] *= factor


@compact
def _redraw(
    state: State, count: int, precisions: Pointer, log_det: float, rng: np.random.Generator
) -> None:
    """As if the ``count`` elliptical components were all; the others then have their say."""
    settings = state.settings[0]
    now = state.scalars[0]
    dim = state.rows.shape[1]
    move = state.moves[SHARED]
    factor = matrix(state, SPARE + 1)
    spare = matrix(state, SPARE + 2)
    old = row_of(state.shared, TYPICAL)
    prior_df = now["prior_df"]
    trial = prior_df * math.exp(move["step"] * jump(rng) * rng.random())
    log_ratio = -_log_evidence(settings, count, precisions, log_det, prior_df, factor)
    log_ratio += _log_evidence(settings, count, precisions, log_det, trial, spare)
    in_range = settings["least_prior_df"] < trial < settings["most_prior_df"]
    accepted = in_range and math.log(rng.random()) < log_ratio
    tally(move, accepted, now["sweep"] < settings["burn_in"], 0.4, 4.0)
    if accepted:
        prior_df, factor, spare = trial, spare, factor
    bartlett, typical = matrix(state, SPARE + 4), matrix(state, SPARE + 3)
    df = settings["typical_df"] - dim + 1 + count * (dim - 1 + prior_df)
    for j in range(dim):
        for k in range(j):
            bartlett[j * dim + k] = rng.standard_normal()
        bartlett[j * dim + j] = math.sqrt(2.0 * rng.standard_gamma(0.5 * (df + j)))
    invert(factor, dim, spare)
    multiply(bartlett, spare, dim, factor)
    fill(typical, dim * dim, 0.0)
    add_gram(factor, dim, typical)
    if count == 0 and settings["own_margins"]:
        for j in range(dim):  # under the prior, the variances say nothing of the correlations
            _stretch(typical, dim, j, math.sqrt(old[j * dim + j] / typical[j * dim + j]))
    log_ratio = _log_archimedean_scales(state, typical, prior_df)
    if math.log(rng.random()) < log_ratio - _log_archimedean_scales(state, old, now["prior_df"]):
        _adopt(state, typical, prior_df)


@compact
def _move_variances(
    state: State, count: int, precisions: Pointer, rng: np.random.Generator
) -> None:
    """Stretch each column of the typical covariance by a random factor r, given all components.
    The log density of log r is power log r - square r^2 / 2 - cross r."""
    settings, now, dim = state.settings[0], state.scalars[0], state.rows.shape[1]
    typical, prior_df = matrix(state, SPARE + 3), now["prior_df"]
    power = settings["typical_df"] + count * (dim - 1) + now["n_atoms"] * prior_df
    copy(row_of(state.shared, TYPICAL), dim * dim, typical)
    backwards = rng.random() < 0.5  # reversible as a whole, so that `_adopt` may refuse the result
    for step in range(dim):
        j, own = dim - 1 - step if backwards else step, 0.0
        for slot in range(now["n_atoms"]):
            own += is_archimedean(state, slot) / scales_at(row_of(state.components, slot))[j] ** 2
        variance, precision = typical[j * dim + j], precisions[j * dim + j]
        square = settings["typical_df"] / settings["typical_variance"] + prior_df * (
            precision + own
        )
        cross = (
            dot(shifted(precisions, j * dim), shifted(typical, j * dim), dim) - precision * variance
        )
        change = jump(rng) / math.sqrt(power)
        r = math.exp(change)
        loss = 0.5 * square * variance * (r * r - 1.0) + prior_df * cross * (r - 1.0)
        if math.log(rng.random()) < power * change - loss:
            _stretch(typical, dim, j, r)
    _adopt(state, typical, prior_df)


@compact
def update_shared(state: State, rng: np.random.Generator) -> None:
    n_atoms = state.scalars[0]["n_atoms"]
    dim = state.rows.shape[1]
    precisions = matrix(state, SPARE)
    count, log_det = 0, 0.0
    fill(precisions, dim * dim, 0.0)
    for slot in range(n_atoms):
        if not is_archimedean(state, slot):
            whitener = row_of(state.whiteners, slot)
            add_gram(whitener, dim, precisions)
            count += 1
            for j in range(dim):
                log_det += math.log(whitener[j * dim + j])
    mixed = count < n_atoms and state.settings[0]["own_margins"] > 0
    for _ in range(3 if mixed else 1):
        _redraw(state, count, precisions, log_det, rng)
        if mixed:
            _move_variances(state, count, precisions, rng)
