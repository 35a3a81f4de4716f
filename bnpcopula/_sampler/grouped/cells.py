"""Cells known only to lie in an interval, where components have their own margins.

The rows hold a latent value for each. A *narrow* interval, left by rounding, is redrawn evenly.
A *wide* one is redrawn from what a normal component would predict, with logistic tails. That can
go together with a new label, without which a missing cell would tie its row to one group.
"""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.jit import compact
from ..._compiled.matrices import add_gram, dot, factorise, fill, solve
from ..._compiled.pointers import BLOCK, Pointer, row_of, scratch, shifted
from ..._compiled.random import fill_uniform
from ..._kernels.layout import locations_at, reflections_at, scales_at
from ..latent.start import WIDE
from ..mixing.pitman_yor import group_weight
from .groups import column_of, fill_logs, gather, select
from .state import (
    CELLS_AND_LABEL,
    NARROW_CELLS,
    SPARE,
    SPARE_VECTOR,
    State,
    is_archimedean,
    matrix,
    vector,
)

_LOGISTIC_SCALE, _FARTHEST = 0.58, 30.0


@compact
def _jitter(state: State, chosen: Pointer, rng: np.random.Generator) -> None:
    """Redraw the narrow cells of the gathered rows, in the chosen columns."""
    n, members, uniforms = state.scalars[0]["size"], state.scratch.members, scratch()
    for j in range(state.rows.shape[1]):
        low, high = (
            column_of(state.bounds, j, 0),
            column_of(state.bounds, j + state.rows.shape[1], 0),
        )
        for start in range(0, n if chosen[j] else 0, BLOCK):
            y = column_of(state.scratch.gathered, j, start)
            fill_uniform(uniforms, min(BLOCK, n - start), rng)
            for i in range(min(BLOCK, n - start)):
                row = members[start + i]
                width = high[row] - low[row]
                y[i] = low[row] + uniforms[i] * width if width < WIDE else y[i]


@compact
def _fill_precision(state: State, slot: int, out: Pointer) -> None:
    """Of a normal that resembles the component."""
    dim, component = state.rows.shape[1], row_of(state.components, slot)
    fill(out, dim * dim, 0.0)
    if not is_archimedean(state, slot):
        add_gram(row_of(state.whiteners, slot), dim, out)
        return
    rho = math.sin(0.48 * math.pi * max(math.tanh(state.atoms[slot]["z"]), 0.0))
    flags, scales, between = (
        reflections_at(component),
        scales_at(component),
        rho / (1 + (dim - 1) * rho),
    )
    for j in range(dim):
        for k in range(dim):
            entry = (j == k) - (between if flags[j] == flags[k] else -between)
            out[j * dim + k] = entry / ((1.0 - rho) * scales[j] * scales[k])


@compact
def _predict_wide_cells(
    state: State, slot: int, chosen: Pointer, fresh: bool, rng: np.random.Generator
) -> None:
    """Put in the second row of ``logs`` the proposal's density of each gathered row's wide cells
    in the chosen columns. If ``fresh``, draw them first, one given the other."""
    dim, stride, locations = (
        state.rows.shape[1],
        len(state.labels),
        locations_at(row_of(state.components, slot)),
    )
    precision, factor = matrix(state, SPARE), matrix(state, SPARE + 1)
    gaps, pulls, columns = (
        vector(state, SPARE_VECTOR + 1),
        vector(state, SPARE_VECTOR + 2),
        scratch(),
    )
    _fill_precision(state, slot, precision)
    for i in range(state.scalars[0]["size"]):
        y, lows = (
            column_of(state.scratch.gathered, 0, i),
            column_of(state.bounds, 0, state.scratch.members[i]),
        )
        highs, count, log_density = shifted(lows, dim * stride), 0, 0.0
        for j in range(dim):
            free = chosen[j] > 0 and highs[j * stride] - lows[j * stride] >= WIDE
            gaps[j], columns[count] = 0.0 if free else locations[j] - y[j * stride], j
            count += free
        for p in range(count):
            line = shifted(precision, int(columns[p]) * dim)
            pulls[p] = dot(line, gaps, dim)
            for q in range(p + 1):
                factor[p * count + q] = line[int(columns[q])]
        factorise(factor, count, factor)
        solve(factor, count, pulls)
        for p in range(count - 1, -1, -1):
            j, root = int(columns[p]), factor[p * count + p]
            low, high, scale = lows[j * stride], highs[j * stride], _LOGISTIC_SCALE / root
            centre = locations[j] + pulls[p] / root
            centre = min(max(centre, low - _FARTHEST * scale), high + _FARTHEST * scale)
            if low > centre:  # mirrored, since a cdf near 1 has no digits
                low, high, scale = high, low, -scale
            under = 1.0 / (1.0 + math.exp((centre - low) / scale))
            mass = 1.0 / (1.0 + math.exp((centre - high) / scale)) - under
            if fresh:
                level = under + mass * rng.random()
                value = centre + scale * math.log(level / (1.0 - level))
                y[j * stride] = min(max(value, lows[j * stride]), highs[j * stride])
            far = abs((y[j * stride] - centre) / scale)
            log_density -= far + math.log((1.0 + math.exp(-far)) ** 2 * mass * abs(scale))
            for q in range(p):
                pulls[q] -= factor[p * count + q] * (y[j * stride] - locations[j])
        row_of(state.scratch.logs, 1)[i] = log_density


@compact
def _draw_targets(state: State, rng: np.random.Generator) -> None:
    """By weights drawn given the labels, which then cancel from the acceptance ratio."""
    now, atoms, total = state.scalars[0], state.atoms, 0.0
    for slot in range(now["n_atoms"]):
        total += rng.standard_gamma(group_weight(atoms[slot]["n_rows"], now["discount"]))
        atoms[slot]["mass"] = total
    for i in range(len(state.wide_rows)):
        level, target = total * rng.random(), 0
        for slot in range(now["n_atoms"] - 1):
            target += atoms[slot]["mass"] < level
        state.scratch.targets[state.wide_rows[i]] = target


@compact
def _list_wide_rows(state: State, slot: int, by_target: bool) -> None:
    labels, members, size = (
        state.scratch.targets if by_target else state.labels,
        state.scratch.members,
        0,
    )
    for i in range(len(state.wide_rows)):
        members[size] = state.wide_rows[i]
        size += labels[members[size]] == slot
    state.scalars[0]["size"] = size


@compact
def move_cells(state: State, kind: int, rng: np.random.Generator) -> None:
    """One proposal for each row that has cells of this kind. It keeps the rows' ``logs``."""
    now, atoms, labels, members = state.scalars[0], state.atoms, state.labels, state.scratch.members
    dim, move, chosen = state.rows.shape[1], state.moves[kind], vector(state, SPARE_VECTOR)
    logs, forward, trial, back = (
        row_of(state.scratch.logs, 0),
        row_of(state.scratch.logs, 1),
        row_of(state.scratch.logs, 2),
        row_of(state.scratch.logs, 3),
    )
    narrow, relabelling = kind == NARROW_CELLS, kind == CELLS_AND_LABEL
    share = 1.0 if relabelling else min(2.0 * dim ** -rng.random(), 1.0)
    for j in range(dim):
        chosen[j] = rng.random() < share
    if relabelling:
        _draw_targets(state, rng)
    for fresh in (False, True):
        for slot in range(now["n_atoms"] if fresh or not narrow else 0):
            if narrow:
                select(state, labels, slot, slot, 0)
            else:
                _list_wide_rows(state, slot, fresh and relabelling)
            gather(state)
            if narrow:
                _jitter(state, chosen, rng)
            else:
                _predict_wide_cells(state, slot, chosen, fresh, rng)
            if not fresh:
                for i in range(now["size"]):
                    back[members[i]] = forward[i]
                continue
            fill_logs(state, slot, state.scratch.gathered, 0, now["size"], trial)
            move["tried"] += now["size"]
            for i in range(now["size"]):
                row, old = members[i], labels[members[i]]
                log_ratio = trial[i] - logs[row] + (0.0 if narrow else back[row] - forward[i])
                if (old == slot or atoms[old]["n_rows"] > 1) and rng.random() < math.exp(log_ratio):
                    atoms[old]["n_rows"] -= 1
                    atoms[slot]["n_rows"] += 1
                    labels[row], logs[row] = slot, trial[i]
                    move["accepted"] += 1
                    for j in range(dim):
                        column_of(state.rows, j, row)[0] = column_of(state.scratch.gathered, j, i)[
                            0
                        ]
