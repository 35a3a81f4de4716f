"""Cells known only to lie in an interval, where components have their own margins.

The rows hold a latent value for each. Given its row's component, it is redrawn by Gibbs steps
under a normal that resembles the component. A *wide* one, such as a missing cell, is also redrawn
together with its row's label and its missing levels; otherwise it would tie the row to those.
"""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.jit import apart, compact, inline
from ..._compiled.matrices import add, dot, factorise, fill, solve
from ..._compiled.pointers import BLOCK, row_of, scratch, shifted
from ..._compiled.truncated import redraw_truncated
from ..._kernels.layout import locations_at
from ..latent.start import WIDE
from ..mixing.pitman_yor import group_weight
from .categories.gaps import has_gap, propose_levels, restore_levels
from .categories.levels import recount
from .categories.probabilities import draw_chances
from .groups import column_of, fill_logs, fill_precision, gather, is_normal, list_group, sort_rows
from .state import CELLS, CELLS_AND_LABEL, SPARE, SPARE_VECTOR, State, matrix, vector

_LOGISTIC_SCALE, _FARTHEST = 0.58, 30.0


@apart
def _redraw_column(
    state: State,
    slot: int,
    j: int,
    start: int,
    size: int,
    widening: float,
    rng: np.random.Generator,
) -> None:
    """One Gibbs step for a block of gathered rows. The fall in the normal's log density is added
    to the second row of ``logs``."""
    dim, gathered, members = state.rows.shape[1], state.scratch.gathered, state.scratch.members
    line, y = shifted(matrix(state, SPARE), j * dim), column_of(gathered, j, start)
    centres, low, high, scores, places = scratch(), scratch(), scratch(), scratch(), scratch()
    fill(centres, size, dot(line, locations_at(row_of(state.components, slot)), dim) / line[j])
    for k in range(dim):
        add(column_of(gathered, k, start), size * (k != j), -line[k] / line[j], centres)
    lows, highs, count = column_of(state.bounds, j, 0), column_of(state.bounds, dim + j, 0), 0
    root, falls = math.sqrt(line[j] / widening), shifted(row_of(state.scratch.logs, 1), start)
    for i in range(size):
        row, centre = members[start + i], centres[i]
        low[count], high[count] = (lows[row] - centre) * root, (highs[row] - centre) * root
        scores[count], places[count] = (y[i] - centre) * root, i
        count += lows[row] < highs[row]
    redraw_truncated(low, high, scores, count, rng)
    for p in range(count):
        i = int(places[p])
        row, old = members[start + i], (y[i] - centres[i]) * root
        y[i] = min(max(centres[i] + scores[p] / root, lows[row]), highs[row])
        falls[i] += 0.5 * (scores[p] - old) * (scores[p] + old)


@compact
def _keep_row(state: State, position: int, log_density: float) -> None:
    row = state.scratch.members[position]
    row_of(state.scratch.logs, 0)[row] = log_density
    for j in range(state.rows.shape[1]):
        column_of(state.rows, j, row)[0] = column_of(state.scratch.gathered, j, position)[0]


@compact
def redraw_cells(state: State, slot: int, rng: np.random.Generator) -> None:
    """Of the listed rows. It keeps their ``logs``.

    The columns are taken forwards or backwards at random, which makes the pass reversible under the
    normal. Each row's pass is then judged by how far its component differs from that normal.
    """
    n, dim, move = state.scalars[0]["size"], state.rows.shape[1], state.moves[CELLS]
    logs, falls = row_of(state.scratch.logs, 0), row_of(state.scratch.logs, 1)
    normal = is_normal(state, slot)
    widening = 1.0 if normal else 1.0 + 3.0 * rng.random() ** 3 / math.sqrt(dim)
    gather(state)
    fill_precision(state, slot, matrix(state, SPARE))
    fill(falls, n, 0.0)
    backwards, moved, trial = rng.random() < 0.5, False, row_of(state.scratch.logs, 2)
    for step in range(dim):
        j = dim - 1 - step if backwards else step
        if rng.random() < state.columns[j]["chance"]:
            moved = True
            for start in range(0, n, BLOCK):
                _redraw_column(state, slot, j, start, min(BLOCK, n - start), widening, rng)
    if moved and not normal:
        fill_logs(state, slot, state.scratch.gathered, 0, n, trial)
    for i in range(n * moved):
        expected = logs[state.scratch.members[i]] - falls[i]
        if falls[i]:
            move["tried"] += 1
            if normal or trial[i] > expected or rng.random() < math.exp(trial[i] - expected):
                _keep_row(state, i, expected if normal else trial[i])
                move["accepted"] += 1


@inline
def _least_width(state: State, row: int) -> float:
    """Of the cells that move with a row's levels. Within its group, only unbounded ones need to."""
    return math.inf if state.scratch.targets[row] == state.labels[row] else WIDE


@compact
def _predict_wide_cells(state: State, slot: int, fresh: bool, rng: np.random.Generator) -> None:
    """Put in the second row of ``logs`` the proposal's density of each gathered row's wide cells:
    what a normal would predict, with logistic tails. If ``fresh``, draw them first."""
    dim = state.rows.shape[1]
    stride = len(state.labels)
    locations = locations_at(row_of(state.components, slot))
    precision, factor = matrix(state, SPARE), matrix(state, SPARE + 1)
    gaps = vector(state, SPARE_VECTOR + 1)
    pulls = vector(state, SPARE_VECTOR + 2)
    columns = scratch()
    fill_precision(state, slot, precision)
    for i in range(state.scalars[0]["size"]):
        y = column_of(state.scratch.gathered, 0, i)
        lows = column_of(state.bounds, 0, state.scratch.members[i])
        highs, count, log_density = shifted(lows, dim * stride), 0, 0.0
        least = _least_width(state, state.scratch.members[i])
        for j in range(dim):
            free = highs[j * stride] - lows[j * stride] >= least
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
    """For some rows, by weights drawn given the labels, which then cancel from the ratio.

    A row with a missing level also tries its own group, and does so at least half of the time.
    """
    now, atoms, total = state.scalars[0], state.atoms, 0.0
    chance = state.moves[CELLS_AND_LABEL]["frequency"]
    for slot in range(now["n_atoms"]):
        total += rng.standard_gamma(group_weight(atoms[slot]["n_rows"], now["discount"]))
        atoms[slot]["mass"] = total
    for row in range(len(state.labels)):
        state.scratch.targets[row] = -1
    for i in range(len(state.wide_rows)):
        level, target = total * rng.random(), 0
        for slot in range(now["n_atoms"] - 1):
            target += atoms[slot]["mass"] < level
        row = state.wide_rows[i]
        gap = has_gap(state.levels, row)
        target = target if rng.random() * (1 + gap) < chance else state.labels[row]
        tried = gap or target != state.labels[row]
        state.scratch.targets[row] = target if tried else -1


@compact
def move_cells_and_labels(state: State, rng: np.random.Generator) -> None:
    """It keeps the rows' ``logs``."""
    now, atoms, labels, members = state.scalars[0], state.atoms, state.labels, state.scratch.members
    logs, forward = row_of(state.scratch.logs, 0), row_of(state.scratch.logs, 1)
    trial, back = row_of(state.scratch.logs, 2), row_of(state.scratch.logs, 3)
    move = state.moves[CELLS_AND_LABEL]
    has_levels = len(state.levels.categories) > 0
    recount(state.levels, labels, now["n_atoms"])
    draw_chances(state.levels, now["n_atoms"], rng)
    _draw_targets(state, rng)
    for fresh in range(2):
        sort_rows(state, state.scratch.targets if fresh else labels, state.scratch.targets)
        for slot in range(now["n_atoms"]):
            list_group(state, slot, 0)
            for i in range(now["size"]):
                row, term = members[i], 0.0
                if has_levels:
                    term = propose_levels(
                        state, row, slot, _least_width(state, row), fresh > 0, rng
                    )
                back[row] = back[row] + term if fresh else -term
            gather(state)
            _predict_wide_cells(state, slot, fresh > 0, rng)
            fill_logs(state, slot, state.scratch.gathered, 0, now["size"] * fresh, trial)
            for i in range(now["size"]):
                row, old = members[i], labels[members[i]]
                if not fresh:
                    back[row] += forward[i]
                    continue
                move["tried"] += 1
                log_ratio = trial[i] - logs[row] + back[row] - forward[i]
                if (slot == old or atoms[old]["n_rows"] > 1) and rng.random() < math.exp(log_ratio):
                    atoms[old]["n_rows"] -= 1
                    atoms[slot]["n_rows"] += 1
                    labels[row] = slot
                    _keep_row(state, i, trial[i])
                    move["accepted"] += 1
                elif has_levels:
                    restore_levels(state, row)
