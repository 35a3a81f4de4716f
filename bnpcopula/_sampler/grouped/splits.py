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
from ..mixing.pitman_yor import log_split_odds, penalty_of
from ..steps import below
from .allocation import NO_COMPONENT, allocate
from .categories.levels import count_row, forget_slot, level_odds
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
    State,
    copy_component,
    drop_empty_atoms,
    matrix,
)

_LEAST_SHARE = 0.04  # of a split's rows on each side
_DOUBT_A_ROW = 0.1  # how far normal components may overstate the case for a split


@compact
def _list_both(
    state: State, first: int, second: int, origin: int, leader: int, runner_up: int
) -> None:
    """Summarise the rows with either target, these two in front."""
    select(state, state.scratch.targets, first, second, origin)
    members = state.scratch.members
    for position in range(1 + (runner_up != leader)):
        row = runner_up if position else leader
        for i in range(position, state.scalars[0]["size"]):
            if members[i] == row:
                members[i], members[position] = members[position], row
                break
    summarise(state)


@apart
def _count(state: State, target: int) -> int:
    targets, count = state.scratch.targets, 0
    for i in range(len(targets)):
        count += targets[i] == target
    return count


@apart
def _copy_labels(state: State) -> None:
    labels, targets = state.labels, state.scratch.targets
    for i in range(len(labels)):
        targets[i] = labels[i]


@compact
def _weigh(state: State, slot: int, fresh: bool, rng: np.random.Generator) -> float:
    """`log_importance` for the summarised group; NaN if it is not finite."""
    rate_forms(state)
    if fresh:
        draw_form(state, slot, rng)
    value = log_importance(state, slot, fresh, rng)
    return value if abs(value) < math.inf else math.nan


@compact
def _log_level_odds(state: State, first: int, second: int) -> float:
    """Of the levels of the rows with these targets, as two groups against one."""
    levels = state.levels
    targets = state.scratch.targets
    union = state.scalars[0]["n_atoms"]
    value = 0.0
    forget_slot(levels, union)
    forget_slot(levels, union + 1)
    for side in range(2):
        for row in range(len(levels.cells)):
            if targets[row] == (second if side else first):
                if side:
                    apart_odds = level_odds(levels, row, union + 1)
                    value += math.log(apart_odds) - math.log(level_odds(levels, row, union))
                    count_row(levels, row, union + 1, 1.0)
                count_row(levels, row, union, 1.0)
    return value


@compact
def _separation(state: State, first: int, second: int) -> float:
    """A cheap lower guess at the log odds of two groups against their union, or 0 if it is less.

    It vetoes hopeless merges early, and is taken off both ways (Christen and Fox, 2005).
    """
    now, dim, spread = state.scalars[0], state.rows.shape[1], matrix(state, SPARE)
    value = 0.0
    for part in range(3 * state.settings[0]["own_margins"]):
        select(
            state,
            state.scratch.targets,
            second if part == 1 else first,
            second if part else first,
            0,
        )
        summarise(state)
        n, total = now["size"], now["size"] + now["prior_df"]
        copy(matrix(state, MOMENTS), dim * dim, spread)
        add(row_of(state.shared, TYPICAL), dim * dim, now["prior_df"], spread)
        fit = n * (math.log(n) + 0.5 * dim * math.log(total) - factorise(spread, dim, spread))
        value += fit if part < 2 else -fit - _DOUBT_A_ROW * n - 0.5 * dim * (dim + 3) * math.log(n)
    return value if value > 0 else 0.0


@apart
def _commit(state: State, first: int, second: int, dividing: bool) -> None:
    labels, targets, atoms = state.labels, state.scratch.targets, state.atoms
    n_first, n_second = _count(state, first), _count(state, second)
    atoms[first]["n_rows"] = n_first if dividing else n_first + n_second
    atoms[second]["n_rows"] = n_second if dividing else 0
    for i in range(len(labels)):
        labels[i] = first if targets[i] == second and not dividing else targets[i]
    state.scalars[0]["n_atoms"] += dividing
    drop_empty_atoms(state)


@compact
def split_or_merge(state: State, rng: np.random.Generator) -> None:
    """Two rows are picked. If they are together, each founds a side; if not, their groups merge."""
    labels, n, free = state.labels, len(state.labels), state.scalars[0]["n_atoms"]
    one, other, origin = below(rng, n), below(rng, n - 1), below(rng, n)
    other += other >= one
    first, dividing = labels[one], labels[one] == labels[other]
    second, move = free if dividing else labels[other], state.moves[SPLIT if dividing else MERGE]
    move["tried"] += 1
    _copy_labels(state)
    state.scratch.targets[other] = second
    log_odds = 0.0  # of the two groups against the one
    if dividing:
        _list_both(state, first, second, origin, other, one)
        log_odds -= allocate(state, NO_COMPONENT, second, True, rng)
    n_first, n_second = _count(state, first), _count(state, second)
    if min(n_first, n_second) < _LEAST_SHARE * (n_first + n_second):
        return
    if not dividing:
        log_odds -= _separation(state, first, second)
        if math.log(rng.random()) > log_odds:
            return
    log_odds += log_split_odds(state.scalars[0], not dividing, n_first, n_second)
    log_odds += _log_level_odds(state, first, second) - penalty_of(
        state.settings[0], free + dividing
    )
    for side in range(2):
        label = second if side else first
        select(state, state.scratch.targets, label, label, origin)
        summarise(state)
        log_odds += _weigh(state, free + 1 - side if dividing else label, dividing, rng)
    _list_both(state, first, second, origin, other, one)
    log_odds -= _weigh(state, first if dividing else free, not dividing, rng)
    # The term that is left can only count against the move, so it is needed only if that is alive.
    slack = (log_odds if dividing else -log_odds) - math.log(rng.random())
    if slack > 0 and dividing:
        slack -= _separation(state, first, second)
    elif slack > 0:
        slack += allocate(state, NO_COMPONENT, second, False, rng)
    if slack > 0:
        copy_component(state, free + dividing, first)
        _commit(state, first, second, dividing)
        move["accepted"] += 1


@compact
def eject_or_absorb(state: State, rng: np.random.Generator) -> None:
    """A random row founds a group, or a random group joins that of a random row."""
    now, atoms, n = state.scalars[0], state.atoms, len(state.labels)
    dividing = rng.random() < 0.5
    leader = below(rng, n)
    origin = below(rng, n)
    count = now["n_atoms"]
    first, second = state.labels[leader], count if dividing else below(rng, count)
    if first == second:
        return
    move = state.moves[EJECT if dividing else ABSORB]
    move["tried"] += 1
    _copy_labels(state)
    log_odds = 0.0
    if dividing:
        state.scratch.targets[leader] = second
        _list_both(state, first, second, origin, leader, leader)
        log_odds -= allocate(state, first, second, True, rng)
    n_first, n_second = _count(state, first), _count(state, second)
    if n_first == 0:
        return
    select(state, state.scratch.targets, second, second, origin)
    summarise(state)
    leader = leader if dividing else state.scratch.members[below(rng, n_second)]
    under_first = fill_logs(
        state, first, state.scratch.gathered, 0, n_second, row_of(state.scratch.logs, 1)
    )
    log_odds += log_split_odds(state.scalars[0], not dividing, n_first, n_second) - under_first
    log_odds += _weigh(state, second, dividing, rng)
    log_odds += _log_level_odds(state, first, second) - penalty_of(
        state.settings[0], count + dividing
    )
    log_odds += math.log(n_first / (n_second * (count + dividing)))  # the odds of being picked
    slack = (log_odds if dividing else -log_odds) - math.log(rng.random())
    if slack > 0 and not dividing:
        _list_both(state, first, second, origin, leader, leader)
        slack += allocate(state, first, second, False, rng)
    if slack > 0:
        atoms[first]["log_likelihood"] += -under_first if dividing else under_first
        _commit(state, first, second, dividing)
        move["accepted"] += 1
