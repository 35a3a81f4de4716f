"""The prior on partitions, with discount a and strength b.

A new row joins a group of n_j rows with weight n_j - a, and founds one with weight b + a m, where
m counts the groups. A chain holds a and c = a + b, which is positive, in its ``scalars``.

With own margins the prior may also be tilted against a crowd of groups; see `penalty_of`.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._compiled.arrays import Integers, Record, Records
from ..._compiled.jit import compact, inline, internal
from ..model import Model
from ..steps import TUNING, jump, tally

DISCOUNT, STRENGTH = range(2)
MIXING_MOVES = ("discount", "strength")
# The fields that this module reads in a chain's settings.
PRIOR_NUMBERS = "discount_p discount_q strength_shape strength_rate fixed_strength penalty"
PRIOR_FLAGS = "single learn_discount learn_strength free_groups"
FREE_GROUPS, USUAL_PENALTY = 16, 0.0005


@inline
def group_weight(size: Any, discount: Any) -> Any:
    """That with which a group of this size draws one more row; 0 if it is empty."""
    return (size - discount) * (size > 0)


@inline
def new_group_weight(n_groups: Any, discount: Any, strength: Any) -> Any:
    """That with which a row founds a group. The weights of n rows and this one sum to b + n."""
    return strength + discount * n_groups


@inline
def unseen_mass(now: Record) -> float:
    """`new_group_weight` in a chain. Taken from c, since b loses its digits near -a."""
    return now["discount_plus_strength"] + now["discount"] * (now["n_atoms"] - 1)


@compact
def log_split_odds(now: Record, divided: bool, n_first: int, n_second: int) -> float:
    """Of two groups against their union. ``divided``: the chain holds them as two."""
    a = now["discount"]
    sizes = (
        math.lgamma(n_first - a) + math.lgamma(n_second - a) - math.lgamma(n_first + n_second - a)
    )
    return sizes - math.lgamma(1.0 - a) + math.log(unseen_mass(now) - (a if divided else 0.0))


@inline
def penalty_of(settings: Record, m: int) -> float:
    """What the m-th group takes off the log prior.

    No real table is a finite mixture, so its components, and the time of every question, would
    grow with its rows without end. A group's gain grows with the rows too, and so does this.
    """
    return settings["penalty"] * settings["n_rows"] * max(m - settings["free_groups"], 0)


def prior_settings(settings: Records, model: Model) -> None:
    """Fill in the fields that the moves of the discount and the strength read."""
    settings["discount_p"], settings["discount_q"] = model.discount_prior
    settings["strength_shape"], settings["strength_rate"] = model.strength_prior
    settings["fixed_strength"] = model.strength or 0.0
    settings["penalty"], settings["free_groups"] = model.penalty, FREE_GROUPS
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
def log_of_count(settings: Record, m: int, n: int, a: float, c: float) -> float:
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


@inline
def is_learned(settings: Record, kind: int) -> bool:
    return settings["learn_discount"] if kind == DISCOUNT else settings["learn_strength"]


@inline
def stepped(settings: Record, kind: int, a: float, c: float, step: float) -> tuple[float, float]:
    """A step in logit a or in log c, where no bound cuts the proposal."""
    factor = math.exp(step)
    if kind == STRENGTH:
        return a, c * factor
    a = a * factor / (a * factor + (1.0 - a))
    return a, c if settings["learn_strength"] else settings["fixed_strength"] + a


@compact
def _log_posterior(
    settings: Record, atoms: Records, slots: Integers, m: int, a: float, c: float
) -> float:
    """Given the partition, whose groups are the atoms in the first ``m`` slots."""
    value = log_of_count(settings, m, settings["n_rows"], a, c)
    for position in range(m if settings["learn_discount"] and value > -math.inf else 0):
        value += math.lgamma(atoms[slots[position]]["n_rows"] - a)
    return value


@internal
def update_discount_and_strength(settings: Record, state: Any, rng: np.random.Generator) -> None:
    now, atoms, slots = state.scalars[0], state.atoms, state.slots
    a, c, m = now["discount"], now["discount_plus_strength"], now["n_atoms"]
    current = _log_posterior(settings, atoms, slots, m, a, c)
    for kind in (DISCOUNT, STRENGTH):
        if is_learned(settings, kind):
            move = state.mixing_moves[kind]
            new_a, new_c = stepped(settings, kind, a, c, move["step"] * jump(rng))
            proposed = _log_posterior(settings, atoms, slots, m, new_a, new_c)
            accepted = math.log(rng.random()) < proposed - current
            if accepted:
                a, c, current = new_a, new_c, proposed
            tally(move, accepted, now["sweep"] < settings["burn_in"])
    now["discount"], now["discount_plus_strength"] = a, c


def first_mixing_moves(frequency: float) -> Records:
    return np.array([(frequency, 2.0, 0, 0)] * len(MIXING_MOVES), TUNING)
