"""What each level adds to the numbers, in every group alike.

Effects are proposed from the normal posterior that they would have if every component were the
normal that resembles it. The components that are not normal then judge the proposal.

Throughout, the gathered rows are all rows, group after group. The third line of ``logs`` holds
their log densities, and the second those on trial.
"""

from __future__ import annotations

import math

import numpy as np

from ...._compiled.jit import apart, compact, inline
from ...._compiled.matrices import add, copy, dot, factorise, fill, solve, solve_transposed
from ...._compiled.pointers import Pointer, row_of, scratch, shifted
from ...._kernels.layout import locations_at
from ...steps import below, tally
from ..groups import column_of, fill_logs, fill_precision, gather, is_normal, list_by_label
from ..state import EFFECT, RIDGE, SPARE, State, matrix
from ..transport import log_location_prior
from .spreads import fill_prior_precision, update_spreads


@inline
def _sums(state: State, slot: int, code: int) -> Pointer:
    """Over a group's rows of one level: their distances from its locations, then their count."""
    return shifted(row_of(state.levels.sums, slot), code * (state.rows.shape[1] + 1))


@apart
def _add_up(state: State, j: int) -> None:
    """Fill in `_sums` for one category, and leave each gathered row's level among the targets."""
    levels, dim, codes, first = state.levels, state.rows.shape[1], state.scratch.targets, 0
    for i in range(len(codes)):
        codes[i] = levels.cells[state.scratch.members[i], j]["code"]
    for slot in range(state.scalars[0]["n_atoms"]):
        sums, stop = _sums(state, slot, 0), first + state.atoms[slot]["n_rows"]
        fill(sums, levels.categories[j]["n_levels"] * (dim + 1), 0.0)
        for c in range(dim):
            y = column_of(state.scratch.gathered, c, 0)
            location = locations_at(row_of(state.components, slot))[c]
            for i in range(first, stop):
                sums[codes[i] * (dim + 1) + c] += y[i] - location
        for i in range(first, stop):
            sums[codes[i] * (dim + 1) + dim] += 1.0
        first = stop


@apart
def _shift(state: State) -> None:
    """Take each level's row of ``changes`` off its gathered rows."""
    codes, changes = state.scratch.targets, state.levels.changes
    for c in range(state.rows.shape[1]):
        y = column_of(state.scratch.gathered, c, 0)
        for i in range(len(codes)):
            y[i] -= row_of(changes, codes[i])[c]


@compact
def _score(state: State, line: int) -> None:
    """Normal components need no judging, so their rows get 0."""
    first = 0
    for slot in range(state.scalars[0]["n_atoms"]):
        size, logs = state.atoms[slot]["n_rows"], shifted(row_of(state.scratch.logs, line), first)
        fill(logs, size, 0.0)
        fill_logs(
            state, slot, state.scratch.gathered, first, 0 if is_normal(state, slot) else size, logs
        )
        first += size


@compact
def _add_normal_terms(
    state: State, slot: int, count: float, sums: Pointer, precision: Pointer, pull: Pointer
) -> None:
    dim, own = state.rows.shape[1], row_of(state.scratch.precisions, slot)
    add(own, dim * dim, count, precision)
    for c in range(dim):
        pull[c] += dot(shifted(own, c * dim), sums, dim)


@compact
def _draw_change(
    state: State, kind: int, count: float, totals: Pointer, rng: np.random.Generator
) -> float:
    """One change for ``count`` levels whose effects sum to ``totals``, which it overwrites.

    The spare matrices hold a precision and a pull for the normal components, and then for the
    others. Return what the latter's normals gain by the change, which the judge must take back.
    """
    dim, prior = state.rows.shape[1], row_of(state.levels.prior_precision, 0)
    factor, other = matrix(state, SPARE), matrix(state, SPARE + 1)
    pull, other_pull = shifted(factor, dim * dim), shifted(other, dim * dim)
    add(other, dim * dim + dim, 1.0, factor)
    add(prior, dim * dim, count, factor)
    for c in range(dim):
        pull[c] -= dot(shifted(prior, c * dim), totals, dim)
    factorise(factor, dim, factor)
    solve(factor, dim, pull)
    angle = min(state.moves[kind]["step"] * math.exp(-1.2 * rng.random()), 0.5 * math.pi)
    for c in range(dim):  # a step that would keep that normal
        totals[c] = (1.0 - math.cos(angle)) * pull[c] + math.sin(angle) * rng.standard_normal()
    solve_transposed(factor, dim, totals)
    gain = 0.0
    for c in range(dim):
        gain += totals[c] * (other_pull[c] - 0.5 * dot(shifted(other, c * dim), totals, dim))
    return gain


@inline
def _terms_for(state: State, slot: int) -> Pointer:
    return matrix(state, SPARE if is_normal(state, slot) else SPARE + 1)


@compact
def _clear_terms(state: State) -> None:
    dim = state.rows.shape[1]
    for spare in range(SPARE, SPARE + 2):
        fill(matrix(state, spare), dim * dim + dim, 0.0)


@compact
def _update_levels(state: State, j: int, rng: np.random.Generator) -> None:
    """All levels at once, each judged by its own rows."""
    levels = state.levels
    now = state.scalars[0]
    dim = state.rows.shape[1]
    codes = state.scratch.targets
    first, n_levels = levels.categories[j]["first_level"], levels.categories[j]["n_levels"]
    for code in range(n_levels):
        _clear_terms(state)
        for slot in range(now["n_atoms"]):
            sums, terms = _sums(state, slot, code), _terms_for(state, slot)
            if sums[dim]:
                _add_normal_terms(state, slot, sums[dim], sums, terms, shifted(terms, dim * dim))
        change = row_of(levels.changes, code)
        copy(row_of(levels.effects, first + code), dim, change)
        change[dim] = -_draw_change(state, EFFECT, 1.0, change, rng)
    _shift(state)
    _score(state, 1)
    trial, logs = row_of(state.scratch.logs, 1), row_of(state.scratch.logs, 2)
    for i in range(len(codes)):
        row_of(levels.changes, codes[i])[dim] += trial[i] - logs[i]
    for code in range(n_levels):
        change = row_of(levels.changes, code)
        accepted = math.log(rng.random()) < change[dim]
        tally(state.moves[EFFECT], accepted, now["sweep"] < state.settings[0]["burn_in"], 0.5, 8.0)
        add(change, dim * accepted, 1.0, row_of(levels.effects, first + code))
        add(change, dim, -1.0 if accepted else -2.0, change)
        change[dim] = accepted
    _shift(state)
    for i in range(len(codes)):
        logs[i] = trial[i] if row_of(levels.changes, codes[i])[dim] else logs[i]


@compact
def _slide(state: State, change: Pointer, sign: float) -> float:
    """Move each group's locations by its ``mass`` times this. Return their log prior's rise."""
    value = 0.0
    for slot in range(state.scalars[0]["n_atoms"]):
        locations = locations_at(row_of(state.components, slot))
        value -= log_location_prior(state, locations)
        add(change, state.rows.shape[1], sign * state.atoms[slot]["mass"], locations)
        value += log_location_prior(state, locations)
    return value


@compact
def _move_along_ridge(state: State, j: int, rng: np.random.Generator) -> None:
    """Add to the effects of some levels what their groups' locations give up.

    Where levels go with groups, the rows fix only the sum of the two. The levels are those that
    lie mostly in some groups picked at random. The gathered rows are spoiled.
    """
    levels, now, dim, atoms = state.levels, state.scalars[0], state.rows.shape[1], state.atoms
    first, n_levels = levels.categories[j]["first_level"], levels.categories[j]["n_levels"]
    change, sums, count, share = scratch(), scratch(), 0.0, rng.random()
    fill(change, dim, 0.0)
    for slot in range(now["n_atoms"]):
        atoms[slot]["mass"] = 1.0 if rng.random() < share else -1.0
    for code in range(n_levels):
        lead = 0.0
        for slot in range(now["n_atoms"]):
            lead += atoms[slot]["mass"] * _sums(state, slot, code)[dim]
        row_of(levels.changes, code)[dim] = lead > 0
        add(row_of(levels.effects, first + code), dim * (lead > 0), 1.0, change)
        count += lead > 0
    if not count:
        return
    _clear_terms(state)
    for slot in range(now["n_atoms"]):
        part, square, terms = 0.0, 0.0, _terms_for(state, slot)
        for code in range(n_levels):
            part += row_of(levels.changes, code)[dim] * _sums(state, slot, code)[dim]
        part = atoms[slot]["mass"] = part / atoms[slot]["n_rows"]
        fill(sums, dim, 0.0)
        for code in range(n_levels):
            net = row_of(levels.changes, code)[dim] - part
            add(_sums(state, slot, code), dim, net, sums)
            square += net * net * _sums(state, slot, code)[dim]
        _add_normal_terms(state, slot, square, sums, terms, shifted(terms, dim * dim))
    log_ratio = -_draw_change(state, RIDGE, count, change, rng)
    for code in range(n_levels):
        own = row_of(levels.changes, code)
        fill(own, dim, 0.0)
        add(change, dim, own[dim], own)
    log_ratio += _slide(state, change, -1.0)
    _shift(state)
    _score(state, 1)
    for i in range(len(state.labels)):
        log_ratio += row_of(state.scratch.logs, 1)[i] - row_of(state.scratch.logs, 2)[i]
    accepted = math.log(rng.random()) < log_ratio
    tally(state.moves[RIDGE], accepted, now["sweep"] < state.settings[0]["burn_in"], 0.5, 8.0)
    _slide(state, change, 0.0 if accepted else 1.0)
    for code in range(n_levels * accepted):
        add(row_of(levels.changes, code), dim, 1.0, row_of(levels.effects, first + code))


@compact
def update_effects(state: State, rng: np.random.Generator) -> None:
    """`place_row` must then bring each row up to date."""
    count = len(state.levels.categories)
    list_by_label(state)
    gather(state)
    for slot in range(state.scalars[0]["n_atoms"]):
        fill_precision(state, slot, row_of(state.scratch.precisions, slot))
    _score(state, 2)
    for j in range(count):
        _add_up(state, j)
        fill_prior_precision(state, j)
        _update_levels(state, j, rng)
        update_spreads(state.levels, j, rng)
    j = below(rng, count)
    _add_up(state, j)
    fill_prior_precision(state, j)
    _move_along_ridge(state, j, rng)
