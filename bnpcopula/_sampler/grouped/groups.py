"""A group of rows: gathering them, their moments, and their likelihood under a component."""

from __future__ import annotations

import math

from ..._compiled.arrays import Floats, Integers
from ..._compiled.jit import apart, compact, inline
from ..._compiled.matrices import add, add_gram, copy, dot, fill, normalise
from ..._compiled.pointers import BLOCK, Pointer, pointer_to, row_of, scratch, shifted
from ..._kernels.block import row
from ..._kernels.evaluation import evaluate_rows
from ..._kernels.layout import DF, reflections_at, scales_at
from .state import (
    CORRELATIONS,
    LOG_SCALES,
    MEANS,
    MOMENTS,
    State,
    is_archimedean,
    matrix,
    typical_variance,
    vector,
)


@inline
def column_of(rows: Floats, j: int, start: int) -> Pointer:
    return shifted(pointer_to(rows), j * rows.shape[2] + start)


@apart
def select(state: State, labels: Integers, first: int, second: int, origin: int) -> None:
    """List the rows with either label, in order from row ``origin`` round."""
    members, n, size = state.scratch.members, len(labels), 0
    for step in range(origin, origin + n):
        i = step - n if step >= n else step
        members[size] = i
        size += (labels[i] == first) | (labels[i] == second)
    state.scalars[0]["size"] = size


@apart
def sort_rows(state: State, labels: Integers, marks: Integers) -> None:
    """Put the rows whose mark is not negative in order of their labels, for `list_group`."""
    stops, order, total = state.scratch.stops, state.scratch.order, 0
    for slot in range(len(stops)):
        stops[slot] = 0
    for i in range(len(labels)):
        stops[labels[i]] += marks[i] >= 0
    for slot in range(len(stops)):
        stops[slot], total = total, total + stops[slot]
    for i in range(len(labels)):
        if marks[i] >= 0:
            order[stops[labels[i]]] = i
            stops[labels[i]] += 1


@apart
def list_group(state: State, slot: int, origin: int) -> None:
    """`select` for one label of the sorted rows, in a time that the other rows do not add to."""
    stops, order, members = state.scratch.stops, state.scratch.order, state.scratch.members
    first, n_before = stops[slot - 1] if slot else 0, 0
    size = state.scalars[0]["size"] = stops[slot] - first
    for i in range(size):
        n_before += order[first + i] < origin
    for i in range(size):
        members[i + size * (i < n_before) - n_before] = order[first + i]


@compact
def list_by_label(state: State) -> None:
    """List all rows, group after group."""
    sort_rows(state, state.labels, state.labels)
    for i in range(len(state.labels)):
        state.scratch.members[i] = state.scratch.order[i]
    state.scalars[0]["size"] = len(state.labels)


@apart
def gather(state: State) -> None:
    members = state.scratch.members
    for j in range(state.rows.shape[1]):
        source, target = column_of(state.rows, j, 0), column_of(state.scratch.gathered, j, 0)
        for i in range(state.scalars[0]["size"]):
            target[i] = source[members[i]]


@compact
def fill_logs(state: State, slot: int, rows: Floats, first: int, count: int, out: Pointer) -> float:
    """The log density of a component at ``count`` rows from ``first``. Return their sum."""
    component = row_of(state.components, slot)
    work = pointer_to(state.scratch.work)
    ones = scratch()
    total, dim = 0.0, rows.shape[1]
    fill(ones, min(count, BLOCK), 1.0)
    for start in range(0, count, BLOCK):
        size, logs = min(BLOCK, count - start), shifted(out, start)
        evaluate_rows(
            state.kernels, component, rows, first + start, size, dim, state.scratch.room, work, logs
        )
        total += dot(logs, ones, size)
    return total


@inline
def is_normal(state: State, slot: int) -> bool:
    return not is_archimedean(state, slot) and row_of(state.components, slot)[DF] == math.inf


@compact
def fill_precision(state: State, slot: int, out: Pointer) -> None:
    """Of a normal that resembles the component."""
    dim, component = state.rows.shape[1], row_of(state.components, slot)
    fill(out, dim * dim, 0.0)
    if not is_archimedean(state, slot):
        add_gram(row_of(state.whiteners, slot), dim, out)
        return
    rho = math.sin(0.48 * math.pi * max(math.tanh(state.atoms[slot]["z"]), 0.0))
    flags = reflections_at(component)
    scales = scales_at(component)
    between = rho / (1 + (dim - 1) * rho)
    for j in range(dim):
        for k in range(dim):
            entry = (j == k) - (between if flags[j] == flags[k] else -between)
            out[j * dim + k] = entry / ((1.0 - rho) * scales[j] * scales[k])


@compact
def score(state: State, slot: int) -> float:
    """Work out, note and return the gathered group's log likelihood under a component."""
    value = fill_logs(
        state,
        slot,
        state.scratch.gathered,
        0,
        state.scalars[0]["size"],
        row_of(state.scratch.logs, 1),
    )
    state.atoms[slot]["log_likelihood"] = value
    return value


@apart
def add_moments(
    values: Pointer, stride: int, dim: int, size: int, weights: Pointer, moments: Pointer
) -> None:
    """Add a block's weighted products, below the diagonal. Its sums come after them."""
    weighted = scratch()
    for j in range(dim):
        own = shifted(values, j * stride)
        for i in range(size):
            weighted[i] = weights[i] * own[i]
        for k in range(j + 1):
            moments[j * dim + k] += dot(weighted, shifted(values, k * stride), size)
        moments[dim * dim + j] += dot(weights, own, size)


@apart
def fill_distances(
    values: Pointer,
    stride: int,
    dim: int,
    size: int,
    centre: Pointer,
    factor: Pointer,
    work: Pointer,
    out: Pointer,
) -> None:
    """A block's squared Mahalanobis distances. ``work`` may be ``values``, which it then spoils."""
    fill(out, size, 0.0)
    for j in range(dim):
        own, white, scale = shifted(values, j * stride), row(work, j), 1.0 / factor[j * dim + j]
        middle = centre[j]
        for i in range(size):
            white[i] = (own[i] - middle) * scale
        for k in range(j):
            add(row(work, k), size, -scale * factor[j * dim + k], white)
        for i in range(size):
            out[i] += white[i] * white[i]


@compact
def summarise(state: State) -> None:
    """Gather the listed rows. Find their centred scatter, and guess what a component would be."""
    gather(state)
    n, dim, own = state.scalars[0]["size"], state.rows.shape[1], state.settings[0]["own_margins"]
    moments, correlations, ones = matrix(state, MOMENTS), matrix(state, CORRELATIONS), scratch()
    means, log_scales = vector(state, MEANS), vector(state, LOG_SCALES)
    fill(moments, dim * dim + dim, 0.0)
    fill(ones, min(n, BLOCK), 1.0)
    for start in range(0, n, BLOCK):
        values, size = column_of(state.scratch.gathered, 0, start), min(BLOCK, n - start)
        add_moments(values, state.scratch.gathered.shape[2], dim, size, ones, moments)
    prior_df = state.scalars[0]["prior_df"]
    for j in range(dim):
        means[j] = moments[dim * dim + j] / n if own else 0.0
        add(means, j + 1, -n * means[j], shifted(moments, j * dim))
        square = moments[j * dim + j] = max(moments[j * dim + j], 0.0) + 1e-12 * n
        pooled = (square + prior_df * typical_variance(state, j)) / (n - 1 + prior_df)
        log_scales[j] = 0.5 * math.log(pooled) if own else 0.0
    copy(moments, dim * dim, correlations)
    for j in range(dim):  # a few rows say little, and fewer rows than columns leave it singular
        correlations[j * dim + j] *= 1.0 + (1.0 + dim) ** 2 / n**2
    normalise(correlations, dim, correlations)
