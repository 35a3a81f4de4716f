"""One sweep of the sampler.

The model: u_i | k_i ~ f(. | k_i), k_i | G ~ G, G ~ PD(a, b, G0). A partition of n rows into m
groups has prior probability proportional to

    prod_{j < m} (b + j a)  x  prod_j Gamma(n_j - a) / Gamma(1 - a).

The first product is E[rate^(m - 1)] for rate ~ Gamma(b / a + 1, scale a), and Gamma(n_j - a) is
the integral of s^(n_j - 1 - a) exp(-s) over a mass s. So, given the rate, atoms (s, k) form a
Poisson process with intensity

    rate / Gamma(1 - a)  x  s^(-1 - a) exp(-s) ds  x  G0(dk),

weighted by prod_i sum_j s_j f(u_i | k_j). Only finitely many atoms are heavier than
LIGHTEST_MASS. A sweep

1. draws the masses of the occupied atoms, and the empty atoms above that mass;
2. moves all atoms above it with their rows' labels summed out, holding the others fixed;
3. redraws those labels, and drops the empty atoms;
4. updates a and b given the partition, then the rate.

Nothing is truncated, and no integral over G0 is needed, so the chain is exact for any G0.
"""

from __future__ import annotations

import math

import numpy as np

from .._compiled.by_reference import by_reference
from .._compiled.jit import entry, inline, internal
from .._kernels.layout import FAMILY
from .allocation import draw_labels
from .likelihood import settle, trial_log_likelihood
from .moves import propose_birth_or_death, propose_split_or_merge, propose_transfer, replace
from .pitman_yor import draw_masses, plan_empty_atoms, update_discount_and_strength
from .record import Output, record_draw
from .shapes import propose_exponent, propose_family, propose_reflection
from .state import (
    BIRTH,
    DEATH,
    DISCOUNT_MOVE,
    FAMILY_MOVE,
    MERGE,
    REFLECTION_MOVE,
    RIDGE_MOVE,
    SPLIT,
    SYMMETRY_MOVE,
    THETA_MOVE,
    WEIGHT_MOVE,
    State,
    Target,
    below,
    jump,
    tally,
)

# Slots and pool draws that one sweep's moves can need, beyond its empty atoms.
HEADROOM = 12


@inline
def _effort(mass: float, n: int) -> float:
    """A light atom costs as much to move as a heavy one, and is soon replaced anyway."""
    return min(min(mass / 5.0, math.sqrt(10.0 * mass / n)), 1.0)


@internal
def _attempt(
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
        elif kind == FAMILY_MOVE:
            log_ratio = propose_family(settings, target.priors, component, atom, rng)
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


@entry
def run_sweeps(
    arguments: tuple[Target, State, Output], stop: int, rng: np.random.Generator
) -> bool:
    """Sweep until number ``stop``, or until Python must make room. True: renew ``log_scale``."""
    target, state = by_reference(arguments[0]), by_reference(arguments[1])
    output = by_reference(arguments[2])
    now, settings = state.scalars[0], target.settings[0]
    head = settings["screen_rows"]
    while now["sweep"] < stop:
        extra = now["n_candidates"] + HEADROOM
        room = min(len(state.slots), len(output.atoms) - output.counts[0]) - now["n_atoms"]
        if extra > min(room, now["pool_left"]):
            break
        draw_masses(target, state, rng)
        now["head_log_likelihood"] = trial_log_likelihood(state, 0, head)
        now["tail_log_likelihood"] = trial_log_likelihood(state, head, len(state.labels))

        # `frequency` is a count of attempts a sweep, for each atom or for the whole set. The
        # count of births, deaths, splits and merges must not depend on the number of atoms.
        for kind in range(DISCOUNT_MOVE if now["n_atoms"] > now["n_held"] else 0):
            frequency = state.tuning[kind]["frequency"]
            if frequency == 0:
                continue
            if kind < BIRTH:
                for position in range(now["n_held"], now["n_atoms"]):
                    # Effort may depend on the mass only for the moves that leave it alone.
                    mass = state.atoms[state.slots[position]]["mass"]
                    effort = _effort(mass, len(state.labels)) if kind < WEIGHT_MOVE else 1.0
                    for _ in range(int(effort * frequency + rng.random())):
                        _attempt(target, state, kind, position, rng)
            else:
                for _ in range(int(frequency + rng.random())):
                    position = now["n_held"] + below(rng, now["n_atoms"] - now["n_held"])
                    _attempt(target, state, kind + below(rng, 2), position, rng)

        rescale = draw_labels(state, rng)
        if not settings["single"]:
            for _ in range(int(state.tuning[DISCOUNT_MOVE]["frequency"])):
                update_discount_and_strength(settings, state, rng)
            plan_empty_atoms(state, rng)
        since_burn_in = now["sweep"] - settings["burn_in"]
        if since_burn_in >= 0 and since_burn_in % settings["thin"] == 0:
            record_draw(state, output, rng)
        now["sweep"] += 1
        if rescale:
            return True
    return False
