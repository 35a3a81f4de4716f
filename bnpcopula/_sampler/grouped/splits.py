"""Two pairs of moves between one group and two.

A *split* or *merge* gives every new group a fresh component from `forms`. That would waste a
large group's good fit on a change of a few rows, so there is also an *eject* or *absorb*, in
which the rest of the group keeps its component. Rows are dealt out by `allocation`.
"""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.jit import apart, compact
from ..._compiled.matrices import add, copy, factorise
from ..._compiled.pointers import row_of
from ..marginal.state import below, unseen_mass
from .allocation import NO_COMPONENT, allocate
from .forms import draw_form, log_importance, rate_forms
from .groups import fill_logs, select, summarise
from .state import (
    ABSORB,
    EJECT,
    MERGE,
    MOMENTS,
    SPARE,
    SPLIT,
    TYPICAL,
    Walk,
    copy_component,
    drop_empty_atoms,
    matrix,
)

_LEAST_SHARE = 0.04  # of a split's rows on each side
_DOUBT_A_ROW = 0.1  # how far normal components may overstate the case for a split


@compact
def _list_both(
    walk: Walk, first: int, second: int, origin: int, leader: int, runner_up: int
) -> None:
    """Summarise the rows with either target, these two in front."""
    select(walk, walk.targets, first, second, origin)
    members = walk.members
    for position in range(1 + (runner_up != leader)):
        row = runner_up if position else leader
        for i in range(position, walk.scalars[0]["size"]):
            if members[i] == row:
                members[i], members[position] = members[position], row
                break
    summarise(walk)


@apart
def _count(walk: Walk, target: int) -> int:
    targets, count = walk.targets, 0
    for i in range(len(targets)):
        count += targets[i] == target
    return count


@apart
def _copy_labels(walk: Walk) -> None:
    labels, targets = walk.labels, walk.targets
    for i in range(len(labels)):
        targets[i] = labels[i]


@compact
def _log_prior_odds(walk: Walk, dividing: bool, n_first: int, n_second: int) -> float:
    """Of the two groups against the one."""
    now = walk.scalars[0]
    a = now["discount"]
    sizes = (
        math.lgamma(n_first - a) + math.lgamma(n_second - a) - math.lgamma(n_first + n_second - a)
    )
    return sizes - math.lgamma(1.0 - a) + math.log(unseen_mass(now) - (0.0 if dividing else a))


@compact
def _weigh(walk: Walk, slot: int, fresh: bool, rng: np.random.Generator) -> float:
    """`log_importance` for the summarised group; NaN if it is not finite."""
    rate_forms(walk)
    if fresh:
        draw_form(walk, slot, rng)
    value = log_importance(walk, slot, fresh, rng)
    return value if abs(value) < math.inf else math.nan


@compact
def _separation(walk: Walk, first: int, second: int) -> float:
    """A cheap lower guess at the log odds of two groups against their union, or 0 if it is less.

    It vetoes hopeless merges early, and is taken off both ways (Christen and Fox, 2005).
    """
    now, dim, spread = walk.scalars[0], walk.rows.shape[1], matrix(walk, SPARE)
    value = 0.0
    for part in range(3 * walk.settings[0]["own_margins"]):
        select(walk, walk.targets, second if part == 1 else first, second if part else first, 0)
        summarise(walk)
        n, total = now["size"], now["size"] + now["firmness"]
        copy(matrix(walk, MOMENTS), dim * dim, spread)
        add(matrix(walk, TYPICAL), dim * dim, now["firmness"], spread)
        fit = n * (math.log(n) + 0.5 * dim * math.log(total) - factorise(spread, dim, spread))
        value += fit if part < 2 else -fit - _DOUBT_A_ROW * n - 0.5 * dim * (dim + 3) * math.log(n)
    return value if value > 0 else 0.0


@apart
def _commit(walk: Walk, first: int, second: int, dividing: bool) -> None:
    labels, targets, atoms = walk.labels, walk.targets, walk.atoms
    n_first, n_second = _count(walk, first), _count(walk, second)
    atoms[first]["n_rows"] = n_first if dividing else n_first + n_second
    atoms[second]["n_rows"] = n_second if dividing else 0
    for i in range(len(labels)):
        labels[i] = first if targets[i] == second and not dividing else targets[i]
    walk.scalars[0]["n_atoms"] += dividing
    drop_empty_atoms(walk)


@compact
def split_or_merge(walk: Walk, rng: np.random.Generator) -> None:
    """Two rows are picked. If they are together, each founds a side; if not, their groups merge."""
    labels, n, free = walk.labels, len(walk.labels), walk.scalars[0]["n_atoms"]
    one, other, origin = below(rng, n), below(rng, n - 1), below(rng, n)
    other += other >= one
    first, dividing = labels[one], labels[one] == labels[other]
    second, move = free if dividing else labels[other], walk.moves[SPLIT if dividing else MERGE]
    move["tried"] += 1
    _copy_labels(walk)
    walk.targets[other] = second
    log_odds = 0.0  # of the two groups against the one
    if dividing:
        _list_both(walk, first, second, origin, other, one)
        log_odds -= allocate(walk, NO_COMPONENT, second, True, rng)
    n_first, n_second = _count(walk, first), _count(walk, second)
    if min(n_first, n_second) < _LEAST_SHARE * (n_first + n_second):
        return
    if not dividing:
        log_odds -= _separation(walk, first, second)
        if math.log(rng.random()) > log_odds:
            return
    log_odds += _log_prior_odds(walk, dividing, n_first, n_second)
    for side in range(2):
        label = second if side else first
        select(walk, walk.targets, label, label, origin)
        summarise(walk)
        log_odds += _weigh(walk, free + 1 - side if dividing else label, dividing, rng)
    _list_both(walk, first, second, origin, other, one)
    log_odds -= _weigh(walk, first if dividing else free, not dividing, rng)
    # The term that is left can only count against the move, so it is needed only if that is alive.
    slack = (log_odds if dividing else -log_odds) - math.log(rng.random())
    if slack > 0 and dividing:
        slack -= _separation(walk, first, second)
    elif slack > 0:
        slack += allocate(walk, NO_COMPONENT, second, False, rng)
    if slack > 0:
        copy_component(walk, free + dividing, first)
        _commit(walk, first, second, dividing)
        move["accepted"] += 1


@compact
def eject_or_absorb(walk: Walk, rng: np.random.Generator) -> None:
    """A random row founds a group, or a random group joins that of a random row."""
    now, atoms, n = walk.scalars[0], walk.atoms, len(walk.labels)
    dividing, leader, origin, count = (
        rng.random() < 0.5,
        below(rng, n),
        below(rng, n),
        now["n_atoms"],
    )
    first, second = walk.labels[leader], count if dividing else below(rng, count)
    if first == second:
        return
    move = walk.moves[EJECT if dividing else ABSORB]
    move["tried"] += 1
    _copy_labels(walk)
    log_odds = 0.0
    if dividing:
        walk.targets[leader] = second
        _list_both(walk, first, second, origin, leader, leader)
        log_odds -= allocate(walk, first, second, True, rng)
    n_first, n_second = _count(walk, first), _count(walk, second)
    if n_first == 0:
        return
    select(walk, walk.targets, second, second, origin)
    summarise(walk)
    leader = leader if dividing else walk.members[below(rng, n_second)]
    under_first = fill_logs(walk, first, walk.gathered, 0, n_second, row_of(walk.logs, 1))
    log_odds += _log_prior_odds(walk, dividing, n_first, n_second) - under_first
    log_odds += _weigh(walk, second, dividing, rng)
    log_odds += math.log(n_first / (n_second * (count + dividing)))  # the odds of being picked
    slack = (log_odds if dividing else -log_odds) - math.log(rng.random())
    if slack > 0 and not dividing:
        _list_both(walk, first, second, origin, leader, leader)
        slack += allocate(walk, first, second, False, rng)
    if slack > 0:
        atoms[first]["log_likelihood"] += -under_first if dividing else under_first
        _commit(walk, first, second, dividing)
        move["accepted"] += 1
