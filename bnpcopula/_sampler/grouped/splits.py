"""Split a group in two, or merge two (after Dahl's sequential allocation, 2003).

Two rows are picked. If they are together, each founds a side, and their group's other rows join
in turn the side that predicts them. If they are apart, the chance of that having led to the
present groups is worked out. Every new group gets a component from `forms`.
"""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.jit import apart, compact
from ..._compiled.pointers import BLOCK, Pointer, pointer_to, scratch
from ..._compiled.vector_math import exp, log, smaller, sum_of_logs
from ..noise import fill_uniform
from ..state import below, tally, unseen_mass
from .forms import log_importance, rate_forms
from .groups import add_moments, column_of, fill_distances, select, summarise
from .matrices import add, factorise, fill, normalise
from .state import (
    MERGE,
    MOMENTS,
    SPARE,
    SPARE_VECTOR,
    SPLIT,
    TYPICAL,
    Walk,
    copy_component,
    drop_empty_atoms,
    matrix,
    vector,
)

_BLIND_SHARE = 0.15  # of allocations ignore the rows: the reverse of merging two like components


@apart
def _add_log_predictive(
    walk: Walk, side: int, count: float, start: int, size: int, weight: float, out: Pointer
) -> None:
    """Add for side 1, and take away for side 0, a Student density fitted to the side's rows."""
    dim, own = walk.rows.shape[1], walk.settings[0]["own_margins"]
    moments, guess, factor = (
        matrix(walk, SPARE + side),
        matrix(walk, SPARE + 2),
        matrix(walk, SPARE + 3),
    )
    means, distances, df = vector(walk, SPARE_VECTOR), scratch(), weight + count
    for j in range(dim):
        means[j] = moments[dim * dim + j] / count if own else 0.0
        for k in range(j + 1):
            scatter = moments[j * dim + k] - count * means[j] * means[k]
            factor[j * dim + k] = (weight * guess[j * dim + k] + scatter) * (1 + 1 / count) / df
    if not own:
        normalise(factor, dim, factor)
    constant = math.lgamma(0.5 * (df + dim)) - math.lgamma(0.5 * df) - 0.5 * dim * math.log(df)
    constant -= factorise(factor, dim, factor)
    rows, stride = column_of(walk.gathered, 0, start), walk.gathered.shape[2]
    fill_distances(rows, stride, dim, size, means, factor, pointer_to(walk.work), distances)
    sign, power = 2.0 * side - 1.0, 0.5 * (df + dim)
    for i in range(size):
        out[i] += sign * (constant - power * log(1.0 + distances[i] * (1.0 / df)))


@apart
def _allocate(walk: Walk, second: int, fresh: bool, rng: np.random.Generator) -> float:
    """The log chance that the summarised rows with target ``second`` join the second row's side.

    If ``fresh``, they are drawn first. The sides are refitted each time they grow by a quarter.
    """
    now, dim, members, targets = walk.scalars[0], walk.rows.shape[1], walk.members, walk.targets
    n, guess, blind = now["size"], matrix(walk, SPARE + 2), rng.random() < _BLIND_SHARE
    # A side starts out like a typical component, or like a smaller copy of the whole group.
    typical, weight = rng.random() < 0.5, dim + 2.0
    fill(guess, dim * dim, 0.0)
    add(matrix(walk, TYPICAL), dim * dim, 1.0 if typical else weight / (n + weight), guess)
    add(matrix(walk, MOMENTS), dim * dim, 0.0 if typical else 0.6 / (n + weight), guess)
    weight = max(weight, now["firmness"]) if typical else weight
    if not walk.settings[0]["own_margins"]:
        normalise(guess, dim, guess)
    for side in range(2):
        fill(matrix(walk, SPARE + side), dim * dim + dim, 0.0)
    odds, uniforms, joined = scratch(), scratch(), scratch()
    start, n_second, log_chance = 0, 0.0, 0.0
    while start < n:
        size = min(max(start // 4, 2), n - start, BLOCK)
        fill(odds, size, 0.0)
        for side in range(2 if start and not blind else 0):
            count = n_second if side else start - n_second
            _add_log_predictive(walk, side, count, start, size, weight, odds)
        for i in range(size):
            odds[i] = exp(smaller(abs(odds[i]), 200.0) * math.copysign(1.0, odds[i]))
        fill_uniform(uniforms, size, rng)
        for i in range(size):
            row, pull = members[start + i], odds[i] * (n_second - now["discount"])
            rest = start + i - n_second - now["discount"]
            if fresh and start and uniforms[i] * (pull + rest) < pull:
                targets[row] = second
            joined[i] = targets[row] == second
            odds[i] = (pull if joined[i] else rest) / (pull + rest) if start else 1.0
            n_second += joined[i]
        log_chance += sum_of_logs(odds, size)
        rows, stride = column_of(walk.gathered, 0, start), walk.gathered.shape[2]
        for side in range(0 if blind else 2):
            add_moments(rows, stride, dim, size, joined, matrix(walk, SPARE + 1 - side))
            for i in range(size):
                joined[i] = 1.0 - joined[i]
        start += size
    return log_chance


@compact
def _lead_with(walk: Walk, position: int, row: int) -> None:
    members = walk.members
    for i in range(position, walk.scalars[0]["size"]):
        if members[i] == row:
            members[i], members[position] = members[position], row
            return


@compact
def split_or_merge(walk: Walk, rng: np.random.Generator) -> None:
    now, atoms, labels, targets = walk.scalars[0], walk.atoms, walk.labels, walk.targets
    n, free, a = len(labels), now["n_atoms"], now["discount"]
    one, other, origin = below(rng, n), below(rng, n - 1), below(rng, n)
    other += other >= one
    first, splitting = labels[one], labels[one] == labels[other]
    second = free if splitting else labels[other]
    for i in range(n):
        targets[i] = labels[i]
    targets[other] = second
    # The log odds of the two groups against the one. New components lie in the free slots.
    log_odds = math.log(unseen_mass(now) - (0.0 if splitting else a)) - math.lgamma(1.0 - a)
    sound = True
    for part in range(3):
        whole, label = part == 0, second if part == 2 else first
        select(walk, targets, label, second if whole else label, origin)
        if whole:
            _lead_with(walk, 0, one)
            _lead_with(walk, 1, other)
        summarise(walk)
        if whole:
            log_odds -= _allocate(walk, second, splitting, rng)
        rate_forms(walk, free + 2)
        fresh = whole != splitting
        slot = free + (part == 1) if fresh else label
        term = log_importance(walk, slot, fresh, rng) + math.lgamma(now["size"] - a)
        log_odds += -term if whole else term
        sound &= abs(term) < math.inf
    accepted = sound and math.log(rng.random()) < (log_odds if splitting else -log_odds)
    tally(walk.moves[SPLIT if splitting else MERGE], accepted, False, 0.0, 0.0)
    if not accepted:
        return
    copy_component(walk, free + splitting, first)
    now["n_atoms"] += splitting
    atoms[first]["n_rows"] = atoms[second]["n_rows"] = 0
    for i in range(n):
        labels[i] = first if targets[i] == second and not splitting else targets[i]
        atoms[labels[i]]["n_rows"] += (labels[i] == first) | (labels[i] == second)
    drop_empty_atoms(walk)
