"""The first step of a sweep: the masses of the atoms, given the partition."""

from __future__ import annotations

import numpy as np

from ..._compiled.jit import internal
from ..._kernels.layout import THETA
from ..component.base_measure import place
from ..mixing.pitman_yor import group_weight
from ..mixing.process import LIGHTEST_MASS, empty_mass
from ..steps import below
from .likelihood import fill_densities
from .moves import stage, take_from_pool
from .state import State, Target, swap


@internal
def _add_empty_atoms(target: Target, state: State, rng: np.random.Generator) -> None:
    now = state.scalars[0]
    for candidate in range(now["n_candidates"]):
        mass = empty_mass(now, candidate, rng)
        if mass > 0:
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
        atom["mass"] = atom["trial"] = rng.standard_gamma(
            group_weight(atom["n_rows"], now["discount"])
        )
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
