"""The same prior as a Poisson process of atoms with masses; `marginal.sweep` derives it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._compiled.arrays import Record
from ..._compiled.jit import compact, inline, internal
from ..steps import MAX_COMPONENTS, below, jump
from .pitman_yor import is_learned, log_of_count, stepped, unseen_mass

# Atoms lighter than this, in rows, sit out a sweep. Any positive value gives the same posterior.
LIGHTEST_MASS = 0.2


@inline
def log_intensity(now: Record, mass: float, log_prior: float) -> float:
    """Of an atom with this mass, whose component has this log density under G0."""
    return now["log_rate"] + log_prior - (1.0 + now["discount"]) * math.log(mass) - mass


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
def update_given_masses(settings: Record, state: Any, rng: np.random.Generator) -> None:
    """One reversible step of a or b, and the rate, for use while the labels are summed out.

    Over the atoms and the chance exp(-rate L) that there are no more, the rate is still gamma.
    """
    now, kind, log_masses = state.scalars[0], below(rng, 2), 0.0
    if not is_learned(settings, kind):
        return
    m, old = now["n_atoms"], (now["discount"], now["discount_plus_strength"])
    for position in range(m):
        log_masses += math.log(state.atoms[state.slots[position]]["mass"])
    new = stepped(settings, kind, *old, state.mixing_moves[kind]["step"] * jump(rng))
    log_ratio = 0.0
    for sign, (a, c) in ((1.0, new), (-1.0, old)):
        value = log_of_count(settings, m, settings["n_rows"], a, c) - a * log_masses
        log_ratio += sign * (value - (c + a * (m - 1)) * _shrinkage(a))
    if math.log(rng.random()) < log_ratio:
        now["discount"], now["discount_plus_strength"] = new
    _draw_rate(now, _shrinkage(now["discount"]), rng)


@internal
def plan_empty_atoms(state: Any, rng: np.random.Generator) -> None:
    """Draw the Poisson rate, and how many empty atoms the next sweep will consider.

    Knowing that number lets Python make room before the sweep starts, or refuse.
    """
    now = state.scalars[0]
    rate = _draw_rate(now, 0.0, rng)
    # The masses of the two envelopes in `empty_mass`.
    light = -rate * LIGHTEST_MASS ** -now["discount"] * math.log(LIGHTEST_MASS)
    now["n_light_candidates"] = now["n_candidates"] = 0
    arrival = -math.log(rng.random())
    while arrival < light + rate / math.e and now["n_candidates"] <= MAX_COMPONENTS:
        now["n_light_candidates"] += arrival < light
        now["n_candidates"] += 1
        arrival -= math.log(rng.random())


@internal
def empty_mass(now: Record, candidate: int, rng: np.random.Generator) -> float:
    """The mass of a planned empty atom, or 0 if it is thinned out.

    Two envelopes, 1 / s below mass 1 and exp(-s) above, are thinned to s^(-1 - a) exp(-s).
    """
    log_u = math.log(1.0 - rng.random())
    if candidate < now["n_light_candidates"]:
        mass = math.exp(math.exp(log_u) * math.log(LIGHTEST_MASS))
        log_keep = now["discount"] * math.log(LIGHTEST_MASS / mass) - mass
    else:
        mass = 1.0 - log_u
        log_keep = -(1.0 + now["discount"]) * math.log(mass)
    return mass if math.log(rng.random()) < log_keep else 0.0
