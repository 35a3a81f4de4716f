"""Relabel the rows one by one, with the weights integrated out.

A row chooses among the components of the other rows, by their exact urn weights and densities, and
a new one, by a rough guess at the integral over G0. A new component is then proposed for that
row alone, and a Metropolis-Hastings step corrects for both approximations.
"""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.jit import apart, compact
from ..._compiled.matrices import add, fill, log_student_constant
from ..._compiled.pointers import BLOCK, Pointer, pointer_to, row_of, scratch, shifted
from ..._compiled.random import fill_uniform
from ..._compiled.vector_math import exp, larger, log, smaller, sum_of_logs
from ..mixing.pitman_yor import group_weight, penalty_of
from ..steps import tally
from .candidates import draw_bars, fill_candidates
from .categories.levels import count_row, forget_slot, level_odds
from .forms import draw_form, log_importance, rate_forms
from .groups import column_of, fill_distances, fill_logs, summarise
from .state import BIRTH, DEATH, LOCATION_FACTOR, SPARE_SLOTS, State
from .transport import LOG_TWO_PI


@apart
def _fill_rough_density(state: State, start: int, size: int, out: Pointer) -> None:
    """Roughly the log density of each row under a new component."""
    dim, df, origin = state.rows.shape[1], state.settings[0]["location_df"], scratch()
    factor, rows = row_of(state.shared, LOCATION_FACTOR), column_of(state.rows, 0, start)
    fill(origin, dim, 0.0)
    work = pointer_to(state.scratch.work)
    fill_distances(rows, len(state.labels), dim, size, origin, factor, work, out)
    own, constant = state.settings[0]["own_margins"], log_student_constant(df, factor, dim)
    for i in range(size):  # with uniform margins the factor is the identity
        student = constant - 0.5 * (df + dim) * log(1.0 + out[i] * (1.0 / df))
        out[i] = student if own else -0.5 * (out[i] + dim * LOG_TWO_PI)


@apart
def _rescale(state: State, slot: int, size: int, top: Pointer) -> None:
    density, chances = row_of(state.scratch.densities, slot), row_of(state.scratch.chances, slot)
    for i in range(size):
        density[i] = exp(smaller(600.0, larger(density[i] - top[i], -math.inf))) / chances[i]


@apart
def _weigh_levels(state: State, row: int, i: int, odds: Pointer) -> float:
    """Take a row out of the counts, and multiply its densities by each group's ``odds`` of its
    levels. Return its density under the atoms' shares, over that of its levels in a new group."""
    levels, densities, total = state.levels, pointer_to(state.scratch.densities), 0.0
    count_row(levels, row, state.labels[row], -1.0)
    for slot in range(state.scalars[0]["n_atoms"]):
        odds[slot] = level_odds(levels, row, slot) if densities[slot * BLOCK + i] else 1.0
        densities[slot * BLOCK + i] *= odds[slot]
        total += state.atoms[slot]["share"] * densities[slot * BLOCK + i]
    return total


@compact
def _judge_singleton(
    state: State, row: int, leaves: bool, founds: bool, log_rough: float, rng: np.random.Generator
) -> bool:
    """Whether a row ``leaves`` a component of its own, or ``founds`` one in the spare slot."""
    now, log_ratio = state.scalars[0], 0.0
    state.scratch.members[0], now["size"] = row, 1
    summarise(state)
    rate_forms(state)
    if founds:
        draw_form(state, now["n_atoms"], rng)
    for fresh in (False, True):
        if founds if fresh else leaves:
            slot = now["n_atoms"] if fresh else state.labels[row]
            term = log_importance(state, slot, fresh, rng) - log_rough
            log_ratio += term if fresh else -term
    accepted = math.log(rng.random()) < log_ratio < math.inf
    tally(state.moves[BIRTH if founds else DEATH], accepted, False, 0.0, 0.0)
    return accepted


@apart
def relabel_block(state: State, rng: np.random.Generator) -> None:
    """A block of rows from ``next_row``, or as many as there are free slots for.

    Emptied atoms stay, and ``log_likelihood`` grows by that of the rows under the atoms' shares.
    Where not every component is offered, that is an estimate from those that are.
    """
    now, atoms, labels = state.scalars[0], state.atoms, state.labels
    start, a, densities = now["next_row"], now["discount"], pointer_to(state.scratch.densities)
    size, count = min(state.settings[0]["block"], len(labels) - start), now["n_atoms"]
    top, log_new, bars, uniforms, mixed = scratch(), scratch(), scratch(), scratch(), scratch()
    fill(top, size, -1e300)
    fill(mixed, size, 0.0)
    unseen = now["discount_plus_strength"] - a
    barred, chances = draw_bars(state, start, size, bars, rng), state.scratch.chances
    for slot in range(count):
        logs = shifted(densities, slot * BLOCK)
        if barred:
            fill_candidates(state, slot, start, size, bars, logs)
        else:
            fill_logs(state, slot, state.rows, start, size, logs)
            fill(row_of(chances, slot), size, 1.0)
        for i in range(size):
            top[i] = larger(logs[i], top[i])
        atoms[slot]["mass"] = group_weight(atoms[slot]["n_rows"], a)
        unseen += a * (atoms[slot]["n_rows"] > 0)
    for slot in range(count):
        _rescale(state, slot, size, top)
        add(shifted(densities, slot * BLOCK), size, atoms[slot]["share"], mixed)
    _fill_rough_density(state, start, size, log_new)
    fill_uniform(uniforms, size, rng)

    chosen, done, n_groups = scratch(), 0, 0
    for slot in range(count):
        n_groups += atoms[slot]["n_rows"] > 0
    levels, odds = state.levels, pointer_to(state.scratch.odds)
    has_levels = len(levels.categories) > 0
    while done < size and count + SPARE_SLOTS < len(atoms):
        i, old = done, labels[start + done]
        alone = atoms[old]["n_rows"] == 1
        atoms[old]["mass"] = group_weight(atoms[old]["n_rows"] - 1, a)
        if has_levels:
            mixed[i] = _weigh_levels(state, start + i, i, odds)
        toll = penalty_of(state.settings[0], n_groups + 1 - alone)
        total = (unseen - a * alone) * exp(smaller(600.0, log_new[i] - top[i] - toll))
        for slot in range(count):
            total += atoms[slot]["mass"] * densities[slot * BLOCK + i]
        left, label = uniforms[i] * total, 0
        for slot in range(count):
            left -= atoms[slot]["mass"] * densities[slot * BLOCK + i]
            label += left >= 0.0
        if alone or label == count:
            if alone:  # its group has no counts, and so odds of 1
                atoms[old]["log_likelihood"] = top[i] + math.log(densities[old * BLOCK + i])
            founds = label == count and unseen - a * alone > 0
            moves = founds or label < count
            if not (moves and _judge_singleton(state, start + i, alone, founds, log_new[i], rng)):
                label = old
            elif founds:
                fill_logs(state, label, state.rows, start, size, shifted(densities, label * BLOCK))
                fill(row_of(chances, label), size, 1.0)
                _rescale(state, label, size, top)
                forget_slot(levels, label)
                odds[label] = 1.0
                atoms[label]["n_rows"], atoms[label]["share"] = 0, 0.0
                count = now["n_atoms"] = count + 1
                unseen, n_groups = unseen + a, n_groups + 1
            if alone and label != old:
                unseen, n_groups = unseen - a, n_groups - 1
        atoms[old]["n_rows"] -= 1
        atoms[label]["n_rows"] += 1
        atoms[label]["mass"] = group_weight(atoms[label]["n_rows"], a)
        labels[start + i] = label
        chosen[i] = densities[label * BLOCK + i] * row_of(chances, label)[i]
        if has_levels:
            count_row(levels, start + i, label, 1.0)
            chosen[i] /= odds[label]
        done += 1

    logs, total = shifted(row_of(state.scratch.logs, 0), start), sum_of_logs(mixed, done)
    for i in range(done):
        logs[i] = top[i] + log(chosen[i])
    # With uniform margins the rough density is the scores' own, which is no part of a copula's.
    for i in range(done):
        total += top[i] - (0.0 if state.settings[0]["own_margins"] else log_new[i])
    for i in range(start, start + done):
        for j in range(len(levels.categories)):
            total += levels.entries[levels.cells[i, j]["entry"]]["log_pooled"]
    now["log_likelihood"] += total
    now["next_row"] += done
