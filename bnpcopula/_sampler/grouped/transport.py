"""A component's numbers as *noise*: coordinates that are standard normal under the proposal.

`transport` goes either way, and returns the log density of G0 in those coordinates.

An elliptical component is held as its whitener G, the inverse Cholesky factor of its covariance.
If the covariance is inverse Wishart with matrix C C', then G C has independent entries
(Bartlett): normal below the diagonal, and chi, which is nearly normal, on it.

With uniform margins the rows say nothing of the variances, which the proposal holds tight. They
are then mapped, given the correlations, to the same place under the prior as under the proposal.
"""

from __future__ import annotations

import math

from ..._compiled.jit import compact, inline
from ..._compiled.matrices import (
    add,
    add_gram,
    copy,
    dot,
    factorise,
    fill,
    invert,
    log_student_constant,
    multiply,
    solve,
    solve_transposed,
    times_transposed,
)
from ..._compiled.pointers import Pointer, row_of, scratch, shifted
from ..._kernels.layout import (
    FAMILY,
    FULL,
    THETA,
    correlations_at,
    locations_at,
    reflections_at,
    scales_at,
)
from ..component.base_measure import place
from ..component.prior import FEWER_REFLECTIONS, log_scale_prior
from .state import (
    CENTRE,
    FACTOR,
    INVERSE_FACTOR,
    LOCATION_FACTOR,
    PRIOR_FACTOR,
    SPARE,
    SPARE_VECTOR,
    State,
    is_archimedean,
    matrix,
    typical_variance,
    vector,
)

LOG_TWO_PI, _LOG_TWO, _ROOT_TWO = math.log(2 * math.pi), math.log(2.0), math.sqrt(2.0)
# A column that the others fix more closely than this is beyond what floats can factorise.
SMALLEST_RESIDUAL = 1e-6


@inline
def noise_size(state: State, slot: int) -> int:
    dim, own = state.rows.shape[1], state.settings[0]["own_margins"]
    return 1 + 2 * dim * own if is_archimedean(state, slot) else dim * (dim + 1) // 2 + dim * own


@compact
def log_location_prior(state: State, locations: Pointer) -> float:
    dim, factor, white = state.rows.shape[1], row_of(state.shared, LOCATION_FACTOR), scratch()
    df = state.settings[0]["location_df"]
    copy(locations, dim, white)
    solve(factor, dim, white)
    return log_student_constant(df, factor, dim) - 0.5 * (df + dim) * math.log1p(
        dot(white, white, dim) / df
    )


@compact
def _transport_archimedean(state: State, slot: int, noise: Pointer, from_noise: bool) -> float:
    dim, width = state.rows.shape[1], noise_size(state, slot)
    component, whitener = row_of(state.components, slot), row_of(state.whiteners, slot)
    factor = matrix(state, FACTOR)
    centre = vector(state, CENTRE)
    values = vector(state, SPARE_VECTOR)
    atom, locations = state.atoms[slot], locations_at(component)
    if from_noise:
        copy(noise, width, values)
        solve_transposed(factor, width, values)
        add(centre, width, 1.0, values)
        atom["z"], component[FULL] = values[0], 0.0
        fill(correlations_at(component), state.settings[0]["full"] * dim * (dim - 1) // 2, 0.0)
        for j in range(width // 2):
            whitener[j * dim + j], locations[j] = math.exp(-values[1 + j]), values[1 + dim + j]
            scales_at(component)[j] = 1.0 / whitener[j * dim + j]
    values[0] = atom["z"]
    log_mass = place(state.priors, state.knots, component, atom["z"])
    for j in range(width // 2):
        values[1 + j], values[1 + dim + j] = -math.log(whitener[j * dim + j]), locations[j]
        log_mass += log_scale_prior(
            scales_at(component)[j], typical_variance(state, j), state.scalars[0]["prior_df"]
        )
    log_mass += log_location_prior(state, locations) if width > 1 else 0.0
    excess = 2.0 * dot(reflections_at(component), reflections_at(component), dim) - dim
    if width > 1 and excess:
        log_mass += math.log(2.0 * (1.0 - FEWER_REFLECTIONS if excess > 0 else FEWER_REFLECTIONS))
    if not from_noise:
        copy(values, width, noise)
        add(centre, width, -1.0, noise)
        times_transposed(factor, width, noise)
    for j in range(width):
        log_mass -= math.log(factor[j * width + j])
    return log_mass


@compact
def fit_inverse_scales(
    state: State, inverse: Pointer, factor: Pointer, df: float, centre: Pointer, root: Pointer
) -> float:
    """A normal for the log inverse scales of an inverse Wishart, given its ``inverse``
    correlations: its ``centre``, and the ``root`` of its precision, whose log det is returned."""
    dim, step, form = state.rows.shape[1], vector(state, SPARE_VECTOR + 3), matrix(state, SPARE + 5)
    total = log_det = 0.0
    for j in range(dim):
        own = shifted(factor, j * dim)
        centre[j] = 1.0 / math.sqrt(dot(own, own, j + 1))
        for k in range(j + 1):
            entry = inverse[j * dim + k] * dot(own, shifted(factor, k * dim), k + 1)
            form[j * dim + k] = form[k * dim + j] = entry
            total += entry * centre[j] * centre[k] * (1.0 if j == k else 2.0)
    fill(step, dim, math.sqrt(df * dim / total))
    for _ in range(3):  # Newton's method
        for j in range(dim):
            centre[j] *= step[j]
        for j in range(dim):
            step[j] = df - centre[j] * dot(shifted(form, j * dim), centre, dim)
            for k in range(j + 1):
                root[j * dim + k] = form[j * dim + k] * centre[j] * centre[k]
            root[j * dim + j] += df
        log_det = factorise(root, dim, root)
        solve(root, dim, step)
        solve_transposed(root, dim, step)
        for j in range(dim):
            step[j] = max(1.0 + step[j], 0.3)
    for j in range(dim):
        centre[j] = math.log(centre[j] * step[j])
    return log_det


@compact
def scale_columns(whitener: Pointer, dim: int, logs: Pointer) -> None:
    for j in range(dim):
        factor = math.exp(logs[j])
        for k in range(j, dim):
            whitener[k * dim + j] *= factor


@compact
def strip_scales(state: State, whitener: Pointer, logs: Pointer, inverse: Pointer) -> None:
    """Leave the whitener of the correlations. Give the log inverse scales, and the inverse."""
    dim = state.rows.shape[1]
    invert(whitener, dim, inverse)
    for j in range(dim):
        logs[j] = 0.5 * math.log(dot(shifted(inverse, j * dim), shifted(inverse, j * dim), j + 1))
    scale_columns(whitener, dim, logs)
    add(logs, dim, -2.0, logs)
    fill(inverse, dim * dim, 0.0)
    add_gram(whitener, dim, inverse)


@compact
def exchange_bartlett(
    bartlett: Pointer, dim: int, df: float, noise: Pointer, from_noise: bool
) -> None:
    """Between a Bartlett factor, whose first entry has these degrees of freedom, and its noise."""
    for j in range(dim):
        entries, coordinates = shifted(bartlett, j * dim), shifted(noise, j * (j + 1) // 2)
        middle = math.sqrt(df + j - 0.5)
        if from_noise:
            copy(coordinates, j, entries)
            entries[j] = middle + coordinates[j] / _ROOT_TWO
        else:
            copy(entries, j, coordinates)
            coordinates[j] = (entries[j] - middle) * _ROOT_TWO


@compact
def _exchange_scales(state: State, whitener: Pointer, to_prior: bool) -> float:
    """Move the scales from the proposal's range to the prior's, or back. Return the log
    Jacobian of the former."""
    now, dim, inverse = state.scalars[0], state.rows.shape[1], matrix(state, SPARE + 2)
    logs, centre = vector(state, SPARE_VECTOR), vector(state, SPARE_VECTOR + 1)
    root, log_jacobian = matrix(state, SPARE + 4), 0.0
    strip_scales(state, whitener, logs, inverse)
    for j in range(dim):
        log_jacobian -= (dim - j) * logs[j]
    for leaving in (True, False):
        at_prior = leaving != to_prior
        factor = row_of(state.shared, PRIOR_FACTOR) if at_prior else matrix(state, FACTOR)
        df = dim - 1 + now["prior_df"] + (0 if at_prior else now["size"])
        log_det = fit_inverse_scales(state, inverse, factor, df, centre, root)
        log_jacobian += log_det if leaving else -log_det
        if leaving:
            add(centre, dim, -1.0, logs)
            times_transposed(root, dim, logs)
    solve_transposed(root, dim, logs)
    add(centre, dim, 1.0, logs)
    scale_columns(whitener, dim, logs)
    for j in range(dim):
        log_jacobian += (dim - j) * logs[j]
    return log_jacobian if to_prior else -log_jacobian


@compact
def write_elliptical(state: State, slot: int) -> bool:
    """A component's scales and correlations, from its whitener. False if it is degenerate."""
    settings = state.settings[0]
    dim = state.rows.shape[1]
    component = row_of(state.components, slot)
    lower, scales = matrix(state, SPARE), vector(state, SPARE_VECTOR)
    invert(row_of(state.whiteners, slot), dim, lower)
    total, sound = 0.0, True
    for j in range(dim):
        own = shifted(lower, j * dim)
        scales[j] = math.sqrt(dot(own, own, j + 1))
        sound &= own[j] > SMALLEST_RESIDUAL * scales[j]
        scales_at(component)[j] = scales[j] if settings["own_margins"] else 1.0
        for k in range(j):
            value = dot(own, shifted(lower, k * dim), k + 1) / (scales[j] * scales[k])
            total += value
            if settings["full"]:
                correlations_at(component)[j * (j - 1) // 2 + k] = value
    component[THETA], component[FULL] = total * 2 / max(dim * (dim - 1), 1), settings["full"]
    return sound


@compact
def _transport_elliptical(state: State, slot: int, noise: Pointer, from_noise: bool) -> float:
    now, dim, own = state.scalars[0], state.rows.shape[1], state.settings[0]["own_margins"]
    component, whitener = row_of(state.components, slot), row_of(state.whiteners, slot)
    bartlett, spare = matrix(state, SPARE), matrix(state, SPARE + 1)
    factor, prior_factor = matrix(state, FACTOR), row_of(state.shared, PRIOR_FACTOR)
    log_mass = math.log(state.priors[int(component[FAMILY])]["probability"])
    if not from_noise:
        copy(whitener, dim * dim, spare)
        log_mass += 0.0 if own else _exchange_scales(state, spare, False)
        multiply(spare, factor, dim, bartlett)
    exchange_bartlett(bartlett, dim, now["prior_df"] + now["size"] - own, noise, from_noise)
    if from_noise:
        multiply(bartlett, matrix(state, INVERSE_FACTOR), dim, whitener)
        log_mass += 0.0 if own else _exchange_scales(state, whitener, True)
        if not write_elliptical(state, slot):
            return -math.inf

    multiply(whitener, prior_factor, dim, bartlett)
    log_mass -= 0.5 * dot(bartlett, bartlett, dim * dim) + 0.25 * dim * (dim - 1) * LOG_TWO_PI
    for j in range(dim):
        df, at = now["prior_df"] + j, j * dim + j
        log_mass += (df - 1) * (math.log(bartlett[at]) - 0.5 * _LOG_TWO) - math.lgamma(df / 2)
        log_mass += (dim - j) * math.log(prior_factor[at] / factor[at])
    if not own:
        return log_mass

    locations, centre = locations_at(component), vector(state, CENTRE)
    coordinates = shifted(noise, dim * (dim + 1) // 2)
    root = math.sqrt(now["size"])
    if from_noise:
        fill(locations, dim, 0.0)
        add(coordinates, dim, 1.0 / root, locations)
        solve(whitener, dim, locations)
        add(centre, dim, 1.0, locations)
    for j in range(dim):
        line = shifted(whitener, j * dim)
        log_mass -= math.log(root * line[j])
        if not from_noise:
            coordinates[j] = root * (dot(line, locations, j + 1) - dot(line, centre, j + 1))
    return log_mass + log_location_prior(state, locations)


@compact
def transport(state: State, slot: int, noise: Pointer, from_noise: bool) -> float:
    """Set a component from its noise, or the reverse, under the fitted proposal.

    The result is not above -inf if there is no such component.
    """
    if is_archimedean(state, slot):
        return _transport_archimedean(state, slot, noise, from_noise)
    return _transport_elliptical(state, slot, noise, from_noise)
