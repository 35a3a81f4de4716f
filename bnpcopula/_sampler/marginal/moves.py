"""Proposals for the live atoms. Each sets trial masses, stages any new atoms, and returns the
log of (reverse proposal density / forward proposal density) x Jacobian.

Atoms form an unordered set, and every move keeps their total mass.
"""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.jit import inline, internal
from ..._compiled.pointers import Pointer, row_of
from ..._kernels.layout import THETA
from ..component.base_measure import place
from ..steps import jump
from .shapes import log_offspring_density, vary_offspring
from .state import State, Target

_WIDEST_SPLIT = 0.4  # mean distance in z between the halves of a light split
_LIGHTEST_BIRTH = 1.0  # lighter atoms come and go by themselves at the start of each sweep


@internal
def stage(state: State, template: Pointer, z: float, mass: float) -> Pointer:
    """Add a copy of ``template`` to the proposal, and return the copy."""
    now = state.scalars[0]
    slot = state.slots[now["n_atoms"] + now["n_staged"]]
    now["n_staged"] += 1
    component, atom = row_of(state.components, slot), state.atoms[slot]
    for j in range(state.components.shape[1]):
        component[j] = template[j]
    atom["z"], atom["trial"] = z, mass
    return component


@inline
def take_from_pool(state: State) -> Pointer:
    state.scalars[0]["pool_left"] -= 1
    return row_of(state.pool, state.scalars[0]["pool_left"])


@internal
def replace(state: State, position: int) -> Pointer:
    """Stage a copy of an atom in its place."""
    slot = state.slots[position]
    atom, component = state.atoms[slot], row_of(state.components, slot)
    atom["trial"] = 0.0
    return stage(state, component, atom["z"], atom["mass"])


@internal
def propose_transfer(
    state: State, first: int, second: int, step: float, follow: bool, rng: np.random.Generator
) -> float:
    """Move mass between two atoms.

    With ``follow`` both thetas give way so that their weighted mean stays. Overlapping
    components have a long ridge in that direction, which one-at-a-time moves crawl along.
    """
    slot_a, slot_b = state.slots[first], state.slots[second]
    a, b = state.atoms[slot_a], state.atoms[slot_b]
    total = a["mass"] + b["mass"]
    share = a["mass"] / total
    # How far the data let mass move varies with the overlap, so the scale varies too.
    shift = jump(rng) * step / math.sqrt(total) * math.exp(2.0 * rng.random())
    new_share = share / (share + (1.0 - share) * math.exp(-shift))
    if not 0.0 < new_share < 1.0:
        return -math.inf
    gain_a, gain_b = math.log(new_share / share), math.log((1.0 - new_share) / (1.0 - share))
    if not follow:
        a["trial"], b["trial"] = new_share * total, (1.0 - new_share) * total
        return gain_a + gain_b
    log_stretch = -0.5 * (gain_a + gain_b)
    mean, gap = share * a["z"] + (1.0 - share) * b["z"], (a["z"] - b["z"]) * math.exp(log_stretch)
    a["trial"] = b["trial"] = 0.0
    stage(
        state, row_of(state.components, slot_a), mean + (1.0 - new_share) * gap, new_share * total
    )
    stage(
        state, row_of(state.components, slot_b), mean - new_share * gap, (1.0 - new_share) * total
    )
    return gain_a + gain_b + log_stretch


@internal
def propose_birth_or_death(
    target: Target, state: State, victim: int, birth: bool, rng: np.random.Generator
) -> float:
    """Add an atom from G0 with log-uniform mass, taken from the others pro rata; or undo it."""
    now, total = state.scalars[0], 0.0
    first, stop = now["n_held"], now["n_atoms"]
    for position in range(first, stop):
        total += state.atoms[state.slots[position]]["mass"]
    span, others = math.log(total / _LIGHTEST_BIRTH), stop - first - (not birth)
    if birth:
        template, mass = take_from_pool(state), _LIGHTEST_BIRTH * math.exp(span * rng.random())
        component = stage(state, template, template[THETA], mass)
        log_prior = place(target.priors, target.knots, component, template[THETA])
    else:
        atom = state.atoms[state.slots[victim]]
        mass, log_prior, atom["trial"] = atom["mass"], atom["log_prior"], 0.0
    if others < 1 or not _LIGHTEST_BIRTH < mass < total:
        return -math.inf
    left = 1.0 - mass / total
    for position in range(first, stop):
        state.atoms[state.slots[position]]["trial"] *= left if birth else 1.0 / left
    log_ratio = math.log(mass * span / (others + 1)) - log_prior + (others - 1) * math.log(left)
    return log_ratio if birth else -log_ratio


@inline
def _split_scale(total: float, share: float) -> float:
    """The data feel a split that keeps the mean in proportion to the square of its gap."""
    return min(_WIDEST_SPLIT, 0.7 / math.sqrt(math.sqrt(total) * share * (1.0 - share)))


@internal
def propose_split_or_merge(
    target: Target, state: State, first: int, second: int, split: bool, rng: np.random.Generator
) -> float:
    """Split an offspring off ``first``, or absorb ``second`` into it, keeping the mean of z."""
    now, settings = state.scalars[0], target.settings[0]
    parent, template = state.atoms[state.slots[first]], row_of(state.components, state.slots[first])
    parent["trial"] = 0.0
    if split:
        total, share = parent["mass"], math.sin(0.5 * math.pi * rng.random()) ** 2
        gap = _split_scale(total, share) * math.copysign(math.log(rng.random()), rng.random() - 0.5)
        stage(state, template, parent["z"] - share * gap, (1.0 - share) * total)
        offspring = stage(state, template, parent["z"] + (1.0 - share) * gap, share * total)
        if not vary_offspring(settings, target.priors, offspring, rng):
            return -math.inf
    else:
        absorbed = state.atoms[state.slots[second]]
        offspring = row_of(state.components, state.slots[second])
        absorbed["trial"] = 0.0
        total, gap = parent["mass"] + absorbed["mass"], absorbed["z"] - parent["z"]
        share = absorbed["mass"] / total
        stage(state, template, parent["z"] + share * gap, total)
    larger_count = now["n_atoms"] - now["n_held"] + split
    scale = _split_scale(total, share)
    inverse_density = math.pi * math.sqrt(share * (1.0 - share)) * 2.0 * scale
    log_ratio = math.log(total * inverse_density / larger_count) + abs(gap) / scale
    log_ratio -= log_offspring_density(settings, target.priors, template, offspring)
    return log_ratio if split else -log_ratio
