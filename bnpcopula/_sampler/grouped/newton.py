"""Sharpen an Archimedean proposal by Newton's method on the likelihood itself.

The moments of the rows leave it a few standard deviations off, and more as rows grow. Steps
must then be small, and a component proposed whole is never as good as a settled one.
"""

from __future__ import annotations

import math

from ..._compiled.jit import apart, compact
from ..._compiled.matrices import add, copy, dot, factorise, fill, solve, solve_transposed
from ..._compiled.pointers import BLOCK, pointer_to, row_of, scratch, shifted
from ..._kernels.layout import locations_at, scales_at
from ..component.base_measure import place
from .groups import add_moments, column_of, fill_logs
from .state import (
    CENTRE,
    FACTOR,
    SPARE,
    SPARE_VECTOR,
    State,
    copy_component,
    matrix,
    scratch_slot,
    vector,
)
from .transport import noise_size, transport

_NUDGE = 1e-6  # of the finite differences
_ROWS_A_PARAMETER = 4.0  # with fewer, the rows' slopes say too little of the curvature
_WIDEST, _LONGEST_STEP = 41, 0.3  # parameters; standard deviations of one row
_MOST_STEPS, _NEAR = 8, 1.0  # standard deviations of the proposal, for each parameter


@apart
def _newton_step(state: State, slot: int) -> float:
    """Return its length, or NaN if it fails. The curvature is the scatter of the rows' slopes."""
    n, dim, width = state.scalars[0]["size"], state.rows.shape[1], noise_size(state, slot)
    probe, sums, step = scratch_slot(state), matrix(state, SPARE), vector(state, SPARE_VECTOR + 1)
    component = row_of(state.components, probe)
    factor = matrix(state, FACTOR)
    centre = vector(state, CENTRE)
    copy_component(state, slot, probe)
    fill(step, width, 0.0)
    transport(state, probe, step, True)
    locations, logs, ones = locations_at(component), scratch(), scratch()
    fill(ones, BLOCK, 1.0)
    fill(sums, width * width + width, 0.0)
    for start in range(0, n, BLOCK):
        size = min(BLOCK, n - start)
        place(state.priors, state.knots, component, centre[0] + _NUDGE)
        fill_logs(
            state, probe, state.scratch.gathered, start, size, row_of(state.scratch.slopes, 0)
        )
        place(state.priors, state.knots, component, centre[0])
        fill_logs(state, probe, state.scratch.gathered, start, size, logs)
        for i in range(size):
            row_of(state.scratch.slopes, 0)[i] = (row_of(state.scratch.slopes, 0)[i] - logs[i]) * (
                1.0 / _NUDGE
            )
        for j in range(width // 2):
            of_scale = row_of(state.scratch.slopes, 1 + j)
            of_location = row_of(state.scratch.slopes, 1 + dim + j)
            y = column_of(state.scratch.gathered, j, start)
            location = locations[j]
            nudge = _NUDGE * scales_at(component)[j]
            locations[j] = location + nudge
            fill_logs(state, probe, state.scratch.gathered, start, size, of_location)
            locations[j] = location
            for i in range(size):
                of_location[i] = (of_location[i] - logs[i]) * (1.0 / nudge)
                of_scale[i] = of_location[i] * (y[i] - location) - 1.0
        add_moments(pointer_to(state.scratch.slopes), BLOCK, width, size, ones, sums)
    trust, totals = n / (n + _ROWS_A_PARAMETER * width), shifted(sums, width * width)
    for j in range(width):
        step[j] = trust * totals[j]
        for k in range(j + 1):
            before = dot(shifted(factor, j * width), shifted(factor, k * width), k + 1)
            spread = sums[j * width + k] - totals[j] * totals[k] / n
            sums[j * width + k] = trust * spread + (1.0 - trust) * before
    factorise(sums, width, sums)
    solve(sums, width, step)
    length = math.sqrt(dot(step, step, width) / width)
    if length < math.inf:  # not so if a row is impossible at the centre
        solve_transposed(sums, width, step)
        add(step, width, min(_LONGEST_STEP * math.sqrt(n) / length, 1.0), centre)
        copy(sums, width * width, factor)
    return length if length < math.inf else math.nan


@compact
def refine_proposal(state: State, slot: int) -> bool:
    """False if it is left as it was."""
    n, width = state.scalars[0]["size"], noise_size(state, slot)
    if n < _ROWS_A_PARAMETER * (width + 3) or width > _WIDEST:
        return False
    for done in range(_MOST_STEPS):
        length = _newton_step(state, slot)
        if not length > _NEAR:
            return done > 0 or length <= _NEAR
    return True
