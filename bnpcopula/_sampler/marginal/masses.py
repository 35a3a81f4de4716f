"""The mixing prior: discount a, strength b, and the masses of the atoms."""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.arrays import Record, Records
from ..._compiled.jit import compact, inline, internal
from ..._kernels.layout import THETA
from ..component.base_measure import place
from ..model import Model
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


def prior_settings(settings: Records, model: Model) -> None:
    """Fill in the fields that the moves of the discount and the strength read."""
    settings["discount_p"], settings["discount_q"] = model.discount_prior
    settings["strength_shape"], settings["strength_rate"] = model.strength_prior
    settings["fixed_strength"] = model.strength or 0.0
    settings["single"] = model.is_single_copula
    settings["learn_discount"] = model.discount is None
    settings["learn_strength"] = model.strength is None


def starting_scalars(scalars: Records, model: Model) -> None:
    """Learned hyperparameters start at their prior means."""
    (p, q), (shape, rate) = model.discount_prior, model.strength_prior
    lowest = max(-(model.strength or 0.0), 0.0)
    a = lowest + (1 - lowest) * p / (p + q) if model.discount is None else model.discount
    scalars["discount"] = a
    scalars["discount_plus_strength"] = (
        shape / rate if model.strength is None else model.strength + a
    )


@compact
def _log_of_count(settings: Record, m: int, n: int, a: float, c: float) -> float:
    """The priors of (logit a, log c), where c = a + b, and all that m atoms on n rows say."""
    if not (c > 0.0 and a < 1.0):
        return -math.inf
    value = math.lgamma(c - a + 1.0) - math.lgamma(c - a + n) - m * math.lgamma(1.0 - a)
    for j in range(m - 1):
        value += math.log(c + j * a)
    if settings["learn_strength"]:
        value += settings["strength_shape"] * math.log(c) - settings["strength_rate"] * c
    if settings["learn_discount"]:
        value += settings["discount_p"] * math.log(a) + settings["discount_q"] * math.log1p(-a)
    return value


@compact
def _log_posterior(settings: Record, state: State, a: float, c: float) -> float:
    """Given the partition."""
    m = state.scalars[0]["n_atoms"]
    value = _log_of_count(settings, m, len(state.labels), a, c)
    for position in range(m if settings["learn_discount"] and value > -math.inf else 0):
        value += math.lgamma(state.atoms[state.slots[position]]["n_rows"] - a)
    return value


@inline
def _is_learned(settings: Record, kind: int) -> bool:
    return settings["learn_discount"] if kind == DISCOUNT_MOVE else settings["learn_strength"]


@inline
def _stepped(settings: Record, kind: int, a: float, c: float, step: float) -> tuple[float, float]:
    """A step in logit a or in log c, where no bound cuts the proposal."""
    factor = math.exp(step)
    if kind == STRENGTH_MOVE:
        return a, c * factor
    a = a * factor / (a * factor + (1.0 - a))
    return a, c if settings["learn_strength"] else settings["fixed_strength"] + a


@internal
def update_discount_and_strength(settings: Record, state: State, rng: np.random.Generator) -> None:
    now = state.scalars[0]
    a, c = now["discount"], now["discount_plus_strength"]
    current, adapting = _log_posterior(settings, state, a, c), now["sweep"] < settings["burn_in"]
    for kind in (DISCOUNT_MOVE, STRENGTH_MOVE):
        if _is_learned(settings, kind):
            move = state.tuning[kind]
            new_a, new_c = _stepped(settings, kind, a, c, move["step"] * jump(rng))
            proposed = _log_posterior(settings, state, new_a, new_c)
            accepted = math.log(rng.random()) < proposed - current
            if accepted:
                a, c, current = new_a, new_c, proposed
            tally(move, accepted, adapting)
    now["discount"], now["discount_plus_strength"] = a, c


@compact
def _draw_rate(now: Record, shrinkage: float, rng: np.random.Generator) -> float:
    a, rate = now["discount"], unseen_mass(now)
    if a > 1e-30 * rate:
        rate = a * rng.standard_gamma(rate / a)
    rate *= math.exp(-a * shrinkage) / math.gamma(1.0 - a)
    now["log_rate"] = math.log(rate)
    return rate


@compact
def _shrinkage(a: float) -> float:
    """log(1 + a L) / a, where L is the mean number of empty atoms at a rate of 1."""
    a, term, series = max(a, 1e-7), 1.0, 0.0
    for k in range(1, 12):
        term *= -LIGHTEST_MASS / k
        series += term / (k - a)
    return (math.log1p(-a * series) - math.lgamma(1.0 - a)) / a - math.log(LIGHTEST_MASS)


@internal
def update_given_masses(settings: Record, state: State, rng: np.random.Generator) -> None:
    """One reversible step of a or b, and the rate, for use while the labels are summed out.

    Over the atoms and the chance exp(-rate L) that there are no more, the rate is still gamma.
    """
    now, kind, log_masses = state.scalars[0], DISCOUNT_MOVE + below(rng, 2), 0.0
    if not _is_learned(settings, kind):
        return
    m, old = now["n_atoms"], (now["discount"], now["discount_plus_strength"])
    for position in range(m):
        log_masses += math.log(state.atoms[state.slots[position]]["mass"])
    new, log_ratio = _stepped(settings, kind, *old, state.tuning[kind]["step"] * jump(rng)), 0.0
    for sign, (a, c) in ((1.0, new), (-1.0, old)):
        value = _log_of_count(settings, m, settings["n_rows"], a, c) - a * log_masses
        log_ratio += sign * (value - (c + a * (m - 1)) * _shrinkage(a))
    if math.log(rng.random()) < log_ratio:
        now["discount"], now["discount_plus_strength"] = new
    _draw_rate(now, _shrinkage(now["discount"]), rng)


@internal
def plan_empty_atoms(state: State, rng: np.random.Generator) -> None:
    """Draw the Poisson rate, and how many empty atoms the next sweep will consider.

    Knowing that number lets Python make room before the sweep starts, or refuse.
    """
    now = state.scalars[0]
    rate = _draw_rate(now, 0.0, rng)
    # The masses of the two envelopes in `_add_empty_atoms`.
    light = -rate * LIGHTEST_MASS ** -now["discount"] * math.log(LIGHTEST_MASS)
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
