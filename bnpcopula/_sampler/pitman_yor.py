"""The mixing prior: discount a, strength b, and the masses of the atoms."""

from __future__ import annotations

import math

import numpy as np

from .._compiled.arrays import Record
from .._compiled.jit import internal
from .._kernels.layout import THETA
from .base_measure import place
from .likelihood import fill_densities
from .moves import stage, take_from_pool
from .state import (
    DISCOUNT_MOVE,
    LIGHTEST_MASS,
    MAX_COMPONENTS,
    STRENGTH_MOVE,
    State,
    Target,
    below,
    jump,
    swap,
    tally,
    unseen_mass,
)


@internal
def _log_posterior(settings: Record, state: State, a: float, c: float) -> float:
    """Of (logit a, log c), where c = a + b: the partition's probability times the priors."""
    m, n = state.scalars[0]["n_atoms"], len(state.labels)
    if not (c > 0.0 and a < 1.0):
        return -math.inf
    value = math.lgamma(c - a + 1.0) - math.lgamma(c - a + n)
    for j in range(m - 1):
        value += math.log(c + j * a)
    if settings["learn_strength"]:
        value += settings["strength_shape"] * math.log(c) - settings["strength_rate"] * c
    if settings["learn_discount"]:
        value += settings["discount_p"] * math.log(a) + settings["discount_q"] * math.log1p(-a)
        value -= m * math.lgamma(1.0 - a)
        for position in range(m):
            value += math.lgamma(state.atoms[state.slots[position]]["n_rows"] - a)
    return value


@internal
def update_discount_and_strength(settings: Record, state: State, rng: np.random.Generator) -> None:
    """Random walks on logit a and log(a + b), where no bound cuts the proposal."""
    now = state.scalars[0]
    a, c = now["discount"], now["discount_plus_strength"]
    current, adapting = _log_posterior(settings, state, a, c), now["sweep"] < settings["burn_in"]
    for kind in (DISCOUNT_MOVE, STRENGTH_MOVE):
        if not (
            settings["learn_discount"] if kind == DISCOUNT_MOVE else settings["learn_strength"]
        ):
            continue
        move = state.tuning[kind]
        factor, new_a, new_c = math.exp(move["step"] * jump(rng)), a, c
        if kind == STRENGTH_MOVE:
            new_c = c * factor
        else:
            new_a = a * factor / (a * factor + (1.0 - a))
            if not settings["learn_strength"]:
                new_c = settings["fixed_strength"] + new_a
        proposed = _log_posterior(settings, state, new_a, new_c)
        accepted = math.log(rng.random()) < proposed - current
        if accepted:
            a, c, current = new_a, new_c, proposed
        tally(move, accepted, adapting)
    now["discount"], now["discount_plus_strength"] = a, c


@internal
def plan_empty_atoms(state: State, rng: np.random.Generator) -> None:
    """Draw the Poisson rate, and how many empty atoms the next sweep will consider.

    Knowing that number lets Python make room before the sweep starts, or refuse.
    """
    now = state.scalars[0]
    a, rate = now["discount"], unseen_mass(now)
    if a > 1e-30 * rate:
        rate = a * rng.standard_gamma(rate / a)
    rate /= math.gamma(1.0 - a)
    now["log_rate"] = math.log(rate)
    # The masses of the two envelopes in `_add_empty_atoms`.
    light = -rate * LIGHTEST_MASS**-a * math.log(LIGHTEST_MASS)
    now["n_light_candidates"] = now["n_candidates"] = 0
    arrival = -math.log(rng.random())
    while arrival < light + rate / math.e and now["n_candidates"] <= MAX_COMPONENTS:
        now["n_light_candidates"] += arrival < light
        now["n_candidates"] += 1
        arrival -= math.log(rng.random())


@internal
def _add_empty_atoms(target: Target, state: State, rng: np.random.Generator) -> None:
    """Thin two envelopes, 1 / s below mass 1 and exp(-s) above, to s^(-1 - a) exp(-s)."""
    now = state.scalars[0]
    for candidate in range(now["n_candidates"]):
        log_u = math.log(1.0 - rng.random())
        if candidate < now["n_light_candidates"]:
            mass = math.exp(math.exp(log_u) * math.log(LIGHTEST_MASS))
            log_keep = now["discount"] * math.log(LIGHTEST_MASS / mass) - mass
        else:
            mass = 1.0 - log_u
            log_keep = -(1.0 + now["discount"]) * math.log(mass)
        if math.log(rng.random()) < log_keep:
            template, slot = take_from_pool(state), state.slots[now["n_atoms"]]
            atom, component = state.atoms[slot], stage(state, template, template[THETA], mass)
            atom["mass"] = mass
            atom["log_prior"] = place(target.priors, target.knots, component, atom["z"])
            fill_densities(target, state, slot, 0, len(state.labels))
            now["n_atoms"] += 1
            now["n_staged"] = 0


@internal
def draw_masses(target: Target, state: State, rng: np.random.Generator) -> None:
    """Masses given the partition. Light atoms are held, empty ones added, the live shuffled."""
    now, slots = state.scalars[0], state.slots
    now["n_held"] = 0
    for position in range(now["n_atoms"]):
        atom = state.atoms[slots[position]]
        atom["mass"] = atom["trial"] = rng.standard_gamma(atom["n_rows"] - now["discount"])
        if atom["mass"] <= LIGHTEST_MASS:
            swap(slots, position, now["n_held"])
            now["n_held"] += 1
    if now["n_held"] or now["rows_held"]:
        now["rows_held"] = now["n_held"]
        for i in range(len(state.held)):
            state.held[i] = state.atoms[int(state.labels[i])]["mass"] <= LIGHTEST_MASS
    _add_empty_atoms(target, state, rng)
    # The scan over atoms is valid only if their order says nothing about them.
    for position in range(now["n_held"], now["n_atoms"] - 1):
        swap(slots, position, position + below(rng, now["n_atoms"] - position))
