"""One Metropolis-Hastings step of any kind, and the scan that makes them."""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.jit import inline, internal
from ..._compiled.pointers import row_of
from ..._kernels.layout import FAMILY
from ..steps import below, jump, tally
from .likelihood import settle
from .moves import propose_birth_or_death, propose_split_or_merge, propose_transfer, replace
from .shapes import propose_df, propose_exponent, propose_family, propose_reflection, propose_reform
from .state import (
    BIRTH,
    DEATH,
    DF_MOVE,
    FAMILY_MOVE,
    MERGE,
    REFLECTION_MOVE,
    REFORM_MOVE,
    RIDGE_MOVE,
    SPLIT,
    SURROGATE_MOVE,
    SYMMETRY_MOVE,
    THETA_MOVE,
    WEIGHT_MOVE,
    State,
    Target,
)


@inline
def effort(mass: float, n: int) -> float:
    """A light atom costs as much to move as a heavy one, and is soon replaced anyway."""
    return min(min(mass / 5.0, math.sqrt(10.0 * mass / n)), 1.0)


@internal
def attempt(
    target: Target, state: State, kind: int, position: int, rng: np.random.Generator
) -> None:
    """One Metropolis-Hastings step on the atom at ``position`` and, if need be, a partner."""
    now, settings, move = state.scalars[0], target.settings[0], state.tuning[kind]
    n_live, partner = now["n_atoms"] - now["n_held"], position
    if kind in (WEIGHT_MOVE, RIDGE_MOVE, DEATH, MERGE):
        if n_live < 2:
            return
        partner = now["n_held"] + below(rng, n_live - 1)
        partner += partner >= position

    if kind in (WEIGHT_MOVE, RIDGE_MOVE):
        log_ratio = propose_transfer(
            state, position, partner, move["step"], kind == RIDGE_MOVE, rng
        )
    elif kind in (BIRTH, DEATH):
        log_ratio = propose_birth_or_death(target, state, position, kind == BIRTH, rng)
    elif kind in (SPLIT, MERGE):
        log_ratio = propose_split_or_merge(target, state, position, partner, kind == SPLIT, rng)
    else:
        component, atom = replace(state, position), state.atoms[state.slots[now["n_atoms"]]]
        step, log_ratio = move["step"] / math.sqrt(atom["trial"] + 2.0), 0.0
        if kind == THETA_MOVE:
            atom["z"] += step * jump(rng)
        elif kind == DF_MOVE:
            log_ratio = propose_df(component, 5.0 * step, rng)
        elif kind == FAMILY_MOVE:
            log_ratio = propose_family(settings, target.priors, component, atom, rng)
        elif kind == REFORM_MOVE:
            old = row_of(state.components, state.slots[position])
            log_ratio = propose_reform(settings, target.priors, old, component, atom, rng)
        elif kind == REFLECTION_MOVE:
            log_ratio = propose_reflection(settings, component, atom, rng)
        elif target.priors[int(component[FAMILY])]["archimedean"]:
            log_ratio = propose_exponent(
                settings, component, atom, step, kind == SYMMETRY_MOVE, rng
            )
        else:
            log_ratio = math.nan
    accepted = settle(target, state, log_ratio, rng)
    if not math.isnan(log_ratio):  # NaN: the move does not apply to this atom
        tally(move, accepted, now["sweep"] < settings["burn_in"])


@internal
def scan(target: Target, state: State, rng: np.random.Generator) -> None:
    """``frequency`` is a count of attempts a sweep, for each atom or for the whole set. The count
    of births, deaths, splits and merges must not depend on the number of atoms."""
    now = state.scalars[0]
    for kind in range(SURROGATE_MOVE):
        frequency = state.tuning[kind]["frequency"]
        if frequency == 0:
            continue
        if kind < BIRTH:
            for position in range(now["n_held"], now["n_atoms"]):
                # Effort may depend on the mass only for the moves that leave it alone.
                mass = state.atoms[state.slots[position]]["mass"]
                share = effort(mass, len(state.labels)) if kind < WEIGHT_MOVE else 1.0
                for _ in range(int(share * frequency + rng.random())):
                    attempt(target, state, kind, position, rng)
        else:
            for _ in range(int(frequency + rng.random())):
                position = now["n_held"] + below(rng, now["n_atoms"] - now["n_held"])
                attempt(target, state, kind + below(rng, 2), position, rng)
