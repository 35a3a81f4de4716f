"""Relabel the rows one by one, with the weights integrated out.

A row is offered the components of the other rows, by their exact urn weights and densities, and
a new one, by a cheap stand-in for the integral over G0. A new component is then proposed for that
row alone, and a Metropolis-Hastings step corrects for both approximations.
"""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.jit import apart, compact
from ..._compiled.matrices import add, fill
from ..._compiled.pointers import BLOCK, Pointer, pointer_to, row_of, scratch, shifted
from ..._compiled.random import fill_uniform
from ..._compiled.vector_math import exp, larger, log, smaller, sum_of_logs
from ..marginal.state import tally
from .forms import draw_form, log_importance, rate_forms
from .groups import column_of, fill_distances, fill_logs, summarise
from .state import (
    BIRTH,
    DEATH,
    PRIOR_FACTOR,
    SPARE_SLOTS,
    SPARE_VECTOR,
    Walk,
    matrix,
    vector,
)
from .transport import LOG_TWO_PI

_USUAL_VARIANCE = 0.3  # of a column in a new Archimedean component


@apart
def _fill_stand_in(walk: Walk, start: int, size: int, out: Pointer) -> None:
    """Roughly the log density of each row under a new component."""
    now, dim, own = walk.scalars[0], walk.rows.shape[1], walk.settings[0]["own_margins"]
    closeness = walk.settings[0]["closeness"]
    variance = _USUAL_VARIANCE * (1.0 + 1.0 / closeness) if own else 1.0
    fill(out, size, -0.5 * dim * (LOG_TWO_PI + math.log(variance)) - 0.5 * own)
    for j in range(dim):
        y = column_of(walk.rows, j, start)
        for i in range(size):
            out[i] -= (0.5 / variance) * y[i] * y[i]
    if not own:
        return
    # Under a new normal component it is Student's.
    factor, origin, distances = matrix(walk, PRIOR_FACTOR), vector(walk, SPARE_VECTOR), scratch()
    power, shrink = 0.5 * (now["firmness"] + dim), closeness / (1.0 + closeness)
    constant = math.lgamma(power) - math.lgamma(0.5 * now["firmness"]) - 1.0
    for j in range(dim):
        constant += 0.5 * math.log(shrink / math.pi) - math.log(factor[j * dim + j])
        origin[j] = 0.0
    rows, stride = column_of(walk.rows, 0, start), len(walk.labels)
    fill_distances(rows, stride, dim, size, origin, factor, pointer_to(walk.work), distances)
    for i in range(size):
        out[i] = larger(constant - power * log(1.0 + shrink * distances[i]), out[i])


@apart
def _rescale(walk: Walk, slot: int, size: int, top: Pointer) -> None:
    density = row_of(walk.densities, slot)
    for i in range(size):
        density[i] = exp(smaller(600.0, larger(density[i] - top[i], -math.inf)))


@compact
def _judge_singleton(
    walk: Walk, row: int, leaves: bool, founds: bool, log_stand_in: float, rng: np.random.Generator
) -> bool:
    """Whether a row ``leaves`` a component of its own, or ``founds`` one in the spare slot."""
    now, log_ratio = walk.scalars[0], 0.0
    walk.members[0], now["size"] = row, 1
    summarise(walk)
    rate_forms(walk)
    if founds:
        draw_form(walk, now["n_atoms"], rng)
    for fresh in (False, True):
        if founds if fresh else leaves:
            slot = now["n_atoms"] if fresh else walk.labels[row]
            term = log_importance(walk, slot, fresh, rng) - log_stand_in
            log_ratio += term if fresh else -term
    accepted = math.log(rng.random()) < log_ratio < math.inf
    tally(walk.moves[BIRTH if founds else DEATH], accepted, False, 0.0, 0.0)
    return accepted


@apart
def relabel_block(walk: Walk, rng: np.random.Generator) -> None:
    """A block of rows from ``next_row``, or as many as there are free slots for.

    Emptied atoms stay, and ``log_likelihood`` grows by that of the rows under the atoms' shares.
    """
    now, atoms, labels = walk.scalars[0], walk.atoms, walk.labels
    start, a, densities = now["next_row"], now["discount"], pointer_to(walk.densities)
    size, count = min(BLOCK, len(labels) - start), now["n_atoms"]
    top, log_new, new, uniforms, mixed = scratch(), scratch(), scratch(), scratch(), scratch()
    fill(top, size, -1e300)
    fill(mixed, size, 0.0)
    unseen = now["discount_plus_strength"] - a
    for slot in range(count):
        logs = shifted(densities, slot * BLOCK)
        fill_logs(walk, slot, walk.rows, start, size, logs)
        for i in range(size):
            top[i] = larger(logs[i], top[i])
        atoms[slot]["mass"] = max(atoms[slot]["n_rows"] - a, 0.0)
        unseen += a * (atoms[slot]["n_rows"] > 0)
    for slot in range(count):
        _rescale(walk, slot, size, top)
        add(shifted(densities, slot * BLOCK), size, atoms[slot]["share"], mixed)
    _fill_stand_in(walk, start, size, log_new)
    for i in range(size):
        new[i] = exp(smaller(600.0, log_new[i] - top[i]))
    fill_uniform(uniforms, size, rng)

    chosen, done = scratch(), 0
    while done < size and count + SPARE_SLOTS < len(atoms):
        i, old = done, labels[start + done]
        alone = atoms[old]["n_rows"] == 1
        atoms[old]["mass"] = 0.0 if alone else atoms[old]["n_rows"] - 1 - a
        total = (unseen - a * alone) * new[i]
        for slot in range(count):
            total += atoms[slot]["mass"] * densities[slot * BLOCK + i]
        left, label = uniforms[i] * total, 0
        for slot in range(count):
            left -= atoms[slot]["mass"] * densities[slot * BLOCK + i]
            label += left >= 0.0
        if alone or label == count:
            if alone:
                atoms[old]["log_likelihood"] = top[i] + math.log(densities[old * BLOCK + i])
            founds = label == count and unseen - a * alone > 0
            moves = founds or label < count
            if not (moves and _judge_singleton(walk, start + i, alone, founds, log_new[i], rng)):
                label = old
            elif founds:
                fill_logs(walk, label, walk.rows, start, size, shifted(densities, label * BLOCK))
                _rescale(walk, label, size, top)
                atoms[label]["n_rows"], atoms[label]["share"] = 0, 0.0
                count = now["n_atoms"] = count + 1
                unseen += a
            unseen -= a * (alone and label != old)
        atoms[old]["n_rows"] -= 1
        atoms[label]["n_rows"] += 1
        atoms[label]["mass"] = atoms[label]["n_rows"] - a
        labels[start + i], chosen[i] = label, densities[label * BLOCK + i]
        done += 1

    logs, total = shifted(row_of(walk.logs, 0), start), sum_of_logs(mixed, done)
    for i in range(done):
        logs[i] = top[i] + log(chosen[i])
    # With uniform margins the stand-in is the scores' own density, which is no part of a copula's.
    for i in range(done):
        total += top[i] - (0.0 if walk.settings[0]["own_margins"] else log_new[i])
    now["log_likelihood"] += total
    now["next_row"] += done
