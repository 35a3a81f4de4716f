"""Move the columns' transforms, and with them everything that lives on the transformed scale.

A new transform alone would leave every component out of place. So each group's location and scale
follow the mean and spread of its cells. A latent cell keeps its relative place in a bounded
interval, and otherwise its distance from its limit, or from its group's mean, in units of the
group's spread. The opposite change of the transform undoes all this, so it is a Metropolis-Hastings
move with a Jacobian.
"""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.arrays import Record
from ..._compiled.jit import apart, compact
from ..._compiled.matrices import add, copy, dot, multiply
from ..._compiled.pointers import BLOCK, Pointer, row_of, scratch, shifted
from ..._compiled.vector_math import sum_of_logs
from ..._kernels.layout import locations_at, scales_at, transforms_at
from ..._kernels.transforms import transform_block
from ..component.prior import LEAST_TAIL, log_scale_prior, log_transform_prior
from ..steps import below, jump, tally
from .groups import column_of, fill_logs, gather, list_by_label
from .state import (
    JOINT_TRANSFORM,
    LOCATION_FACTOR,
    PRIOR_FACTOR,
    SPARE,
    TRANSFORM,
    State,
    copy_component,
    is_archimedean,
    matrix,
    typical_variance,
)
from .transport import log_location_prior

_LEAST_FOLLOWING = 0.2  # of the squared correlation with the leading column


@apart
def _transform_column(state: State, j: int) -> None:
    """Standardise column j under its trial transform, and find its bounds and its log Jacobian."""
    column, n, dim = state.scratch.columns[j], len(state.labels), state.rows.shape[1]
    skew, tail, count = column["skew"], column["tail"], column["n_nodes"]
    values, slopes, weights = scratch(), scratch(), column_of(state.nodes, 2 * j + 1, 0)
    transform_block(column_of(state.nodes, 2 * j, 0), count, skew, tail, values, slopes)
    mean, variance = dot(values, weights, count), 0.0
    for k in range(count):
        variance += weights[k] * (values[k] - mean) ** 2
    unit = column["unit"] = math.sqrt(variance) / column["score_spread"]
    centre = column["centre"] = mean - unit * column["score_mean"]
    total, inverse, has_levels = 0.0, 1.0 / unit, len(state.levels.categories) > 0
    for start in range(0, n, BLOCK):
        size = min(BLOCK, n - start)
        first, last = column_of(state.ends, j, start), column_of(state.ends, dim + j, start)
        low = column_of(state.scratch.bounds, j, start)
        high = column_of(state.scratch.bounds, dim + j, start)
        transform_block(first, size, skew, tail, low, slopes)
        if column["chance"]:
            transform_block(last, size, skew, tail, high, values)
        else:
            copy(low, size, high)
        for i in range(size):
            width = last[i] - first[i]
            inverse_slope = width / (high[i] - low[i]) if width > 0 else slopes[i]
            slopes[i] = unit * inverse_slope if width < math.inf else 1.0
        for i in range(size):
            low[i], high[i] = (low[i] - centre) * inverse, (high[i] - centre) * inverse
        for end in (low, high):
            add(column_of(state.levels.offsets, j, start), size * has_levels, -1.0, end)
        logs = sum_of_logs(slopes, size)
        total -= logs if logs > -math.inf else math.inf
    column["log_jacobian"] = total


@apart
def _carry_cells(state: State, j: int, first: int, count: int, affine: Pointer) -> float:
    """Put one group's new cells among the gathered rows, and its shift and stretch in ``affine``.
    Return the log Jacobian of its location and its unbounded cells."""
    dim, members, trial = state.rows.shape[1], state.scratch.members, state.scratch.bounds
    y, out = column_of(state.rows, j, 0), column_of(state.scratch.gathered, j, 0)
    low, high = column_of(state.bounds, j, 0), column_of(state.bounds, dim + j, 0)
    new_low, new_high = column_of(trial, j, 0), column_of(trial, dim + j, 0)
    n_bounded, old_sum, new_sum, old_squares, new_squares = 0, 0.0, 0.0, 0.0, 0.0
    for i in range(first, first + count):
        row = members[i]
        width = high[row] - low[row]
        if width < math.inf:
            share = (y[row] - low[row]) / width if width > 0 else 0.0
            new = out[i] = min(new_low[row] + share * (new_high[row] - new_low[row]), new_high[row])
            n_bounded, old_sum, new_sum = n_bounded + 1, old_sum + y[row], new_sum + new
            old_squares, new_squares = old_squares + y[row] * y[row], new_squares + new * new
    old_mean, new_mean = old_sum / max(n_bounded, 1), new_sum / max(n_bounded, 1)
    floor = 1e-6 * (n_bounded + 1)  # keeps it defined, and reversible, for equal cells
    stretch = math.sqrt(
        (new_squares - new_sum * new_mean + floor) / (old_squares - old_sum * old_mean + floor)
    )
    affine[0], affine[1] = new_mean - stretch * old_mean, stretch
    for i in range(first, first + count * (n_bounded < count)):
        row = members[i]
        if low[row] > -math.inf and high[row] == math.inf:
            out[i] = new_low[row] + stretch * (y[row] - low[row])
        elif low[row] == -math.inf and high[row] < math.inf:
            out[i] = new_high[row] + stretch * (y[row] - high[row])
        elif low[row] == -math.inf:
            out[i] = affine[0] + stretch * y[row]
    return (1 + count - n_bounded) * math.log(stretch)


@compact
def _carry_component(state: State, slot: int, maps: Pointer) -> None:
    dim, component = state.rows.shape[1], row_of(state.components, slot)
    locations = locations_at(component)
    scales = scales_at(component)
    whitener = row_of(state.whiteners, slot)
    for j in range(dim):
        stretch = maps[2 * j + 1]
        locations[j], scales[j] = maps[2 * j] + stretch * locations[j], stretch * scales[j]
        for k in range(j, dim):
            whitener[k * dim + j] /= stretch


@compact
def _log_prior(state: State, slot: int) -> float:
    """Of a component's locations and log scales, up to what these do not change."""
    dim, component = state.rows.shape[1], row_of(state.components, slot)
    value, bartlett = log_location_prior(state, locations_at(component)), matrix(state, SPARE)
    archimedean, prior_df = is_archimedean(state, slot), state.scalars[0]["prior_df"]
    for j in range(dim):
        scale = scales_at(component)[j]
        if archimedean:
            value += log_scale_prior(scale, typical_variance(state, j), prior_df)
        else:
            value -= (dim - 1 + prior_df) * math.log(scale)
    if archimedean:
        return value
    multiply(row_of(state.whiteners, slot), row_of(state.shared, PRIOR_FACTOR), dim, bartlett)
    return value - 0.5 * dot(bartlett, bartlett, dim * dim)


@compact
def _log_transform_prior(state: State, j: int, column: Record) -> float:
    settings, skew, tail = state.settings[0], column["skew"], column["tail"]
    if (
        tail <= LEAST_TAIL * abs(skew)
        or skew * skew + tail * tail > settings["steepest_transform"] ** 2
    ):
        return -math.inf
    nodes = column_of(state.nodes, 2 * j, 0)
    return log_transform_prior(skew, tail, settings["transform_width"], nodes, column["n_nodes"])


@compact
def _propose(
    state: State, leader: int, jointly: bool, step: float, rng: np.random.Generator
) -> float:
    """Set the trial transforms, and return their log prior ratio. Columns that depend strongly on
    each other can only change together, so ``jointly`` they follow the leader's skew."""
    dim, factor, log_ratio = state.rows.shape[1], row_of(state.shared, LOCATION_FACTOR), 0.0
    own, change = shifted(factor, leader * dim), step * jump(rng) * math.exp(-rng.random())
    angle = 0.0 if jointly else math.pi * rng.random()
    for j in range(dim):
        state.scratch.columns[j] = state.columns[j]
        trial, other = state.scratch.columns[j], shifted(factor, j * dim)
        correlation = dot(own, other, dim) / dot(own, own, dim)
        if trial["transformable"] and (
            correlation**2 > _LEAST_FOLLOWING if jointly else j == leader
        ):
            trial["skew"] += change * math.cos(angle) * correlation * abs(correlation)
            trial["tail"] += change * math.sin(angle)
            log_ratio += _log_transform_prior(state, j, trial)
            log_ratio -= _log_transform_prior(state, j, state.columns[j])
    return log_ratio


@compact
def _try_transforms(state: State, log_ratio: float, rng: np.random.Generator) -> bool:
    """The gathered rows are all rows, group after group, before and after."""
    n, dim, spare = len(state.labels), state.rows.shape[1], state.scalars[0]["n_atoms"]
    atoms, trials, gathered = state.atoms, state.scratch.columns, state.scratch.gathered
    changed, members, first = scratch(), state.scratch.members, 0
    for j in range(dim):
        changed[j] = trials[j]["skew"] != state.columns[j]["skew"]
        if changed[j]:
            _transform_column(state, j)
            log_ratio += trials[j]["log_jacobian"] - state.columns[j]["log_jacobian"]
    for slot in range(spare):
        maps, count = row_of(state.scratch.maps, slot), atoms[slot]["n_rows"]
        for j in range(dim):
            maps[2 * j], maps[2 * j + 1] = 0.0, 1.0
            if changed[j]:
                log_ratio += _carry_cells(state, j, first, count, shifted(maps, 2 * j))
        copy_component(state, slot, spare)
        _carry_component(state, spare, maps)
        trial = fill_logs(state, spare, gathered, first, count, row_of(state.scratch.logs, 1))
        log_ratio += trial - atoms[slot]["log_likelihood"]
        log_ratio += _log_prior(state, spare) - _log_prior(state, slot)
        atoms[slot]["trial"], first = trial, first + count
    accepted = math.log(rng.random()) < log_ratio < math.inf
    for slot in range(spare * accepted):
        _carry_component(state, slot, row_of(state.scratch.maps, slot))
        atoms[slot]["log_likelihood"] = atoms[slot]["trial"]
    for j in range(dim):
        y, ordered = column_of(state.rows, j, 0), column_of(gathered, j, 0)
        if changed[j] and accepted:
            _keep_transform(state, j)
            for i in range(n):
                y[members[i]] = ordered[i]
        elif changed[j]:
            for i in range(n):
                ordered[i] = y[members[i]]
    return accepted


@compact
def _keep_transform(state: State, j: int) -> None:
    state.columns[j] = state.scratch.columns[j]
    for end in range(j, 2 * state.rows.shape[1], state.rows.shape[1]):
        copy(
            column_of(state.scratch.bounds, end, 0),
            len(state.labels),
            column_of(state.bounds, end, 0),
        )


@compact
def start_transforms(state: State) -> None:
    """Work out all that follows from the columns' skews and tails."""
    for j in range(len(state.columns)):
        state.scratch.columns[j] = state.columns[j]
        _transform_column(state, j)
        _keep_transform(state, j)
        y, low = column_of(state.rows, j, 0), column_of(state.bounds, j, 0)
        high = column_of(state.bounds, len(state.columns) + j, 0)
        for i in range(len(state.labels)):  # numpy's last digits are not these
            y[i] = min(max(y[i], low[i]), high[i])


@compact
def update_transforms(state: State, rng: np.random.Generator) -> None:
    now, dim = state.scalars[0], len(state.columns)
    list_by_label(state)
    gather(state)
    for jointly in range(2):
        move = state.moves[JOINT_TRANSFORM if jointly else TRANSFORM]
        for _ in range(int(move["frequency"] + rng.random())):
            leader = below(rng, dim)
            tuning, accepted = state.transform_moves[2 * leader + jointly], False
            if not state.columns[leader]["transformable"]:
                continue
            log_ratio = _propose(state, leader, jointly > 0, tuning["step"], rng)
            if log_ratio > -math.inf:
                accepted = _try_transforms(state, log_ratio, rng)
                tally(tuning, accepted, now["sweep"] < state.settings[0]["burn_in"], 0.35, 10.0)
            tally(move, accepted, False, 0.0, 0.0)


@compact
def unstandardise(state: State, component: Pointer) -> None:
    """Make a recorded component stand alone, on the line that the cells were given on."""
    dim = len(state.columns)
    locations = locations_at(component)
    transforms = transforms_at(component)
    for j in range(dim):
        column = state.columns[j]
        locations[j] = column["centre"] + column["unit"] * locations[j]
        scales_at(component)[j] *= column["unit"]
        transforms[j], transforms[dim + j] = column["skew"], column["tail"]
