"""What a sweep adds for categories. It is compiled apart, so that other tables need not wait."""

from __future__ import annotations

import numpy as np

from ...._compiled.by_reference import by_reference
from ...._compiled.jit import entry
from ...model import CategoryDraws
from ..state import State
from .effects import update_effects
from .gaps import place_row
from .levels import recount
from .probabilities import update_concentrations, update_pooled


@entry
def update_categories(arguments: State, placing: bool, rng: np.random.Generator) -> None:
    """If ``placing``, it only works out what follows from the levels and their effects."""
    state = by_reference(arguments)
    n_atoms = state.scalars[0]["n_atoms"]
    if state.rows.shape[1] and not placing:
        update_effects(state, rng)
    for row in range(len(state.labels)):
        place_row(state, row)
    if n_atoms:
        recount(state.levels, state.labels, n_atoms)
    if not placing:
        update_pooled(state.levels, n_atoms, rng)
        update_concentrations(state.levels, n_atoms, rng)


def present_draw(state: State) -> CategoryDraws:
    """Just after `update_categories`."""
    levels, n_atoms = state.levels, state.scalars[0]["n_atoms"]
    parts = (
        levels.counts[:n_atoms, : len(levels.entries)],
        levels.entries["pooled"][None],
        levels.categories["concentration"][None],
        levels.effects[None] * state.columns["unit"],
    )
    return CategoryDraws(*(part.astype(np.float32) for part in parts))
