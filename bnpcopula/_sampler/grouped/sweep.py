"""One sweep of the grouped sampler.

The state is a partition of the rows, a component for each group, what those share, and a latent
value for each cell that is not exact. The mixture's weights and the groups' level probabilities are
integrated out. After a step for the categories, if there are any (`categories.step`), a sweep

1. relabels every row, which founds and ends groups of one (`labels`, `candidates`);
2. redraws the latent cells and the missing levels (`cells`);
3. moves each component given its rows (`updates`), by proposals fitted to them (`proposal`);
4. tries to divide and to join groups (`splits`);
5. moves the columns' transforms, where components have their own margins (`transforms`);
6. updates what the components share (`shared`), and the discount and strength.

Each is a Gibbs or Metropolis-Hastings step on the exact posterior. Nothing is truncated.
"""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.by_reference import by_reference
from ..._compiled.jit import compact, entry
from ..._compiled.pointers import row_of, shifted
from ..mixing.pitman_yor import update_discount_and_strength
from ..recorder import ATOMS, COMPONENT, Recorder, record_draw, record_likelihood
from .cells import move_cells_and_labels, redraw_cells
from .forms import draw_form, log_importance, rate_forms
from .groups import list_group, select, sort_rows, summarise
from .labels import relabel_block
from .shared import update_shared
from .splits import eject_or_absorb, split_or_merge
from .state import CELLS, EJECT, SPARE_SLOTS, SPLIT, State, copy_component, drop_empty_atoms
from .transforms import start_transforms, unstandardise, update_transforms
from .updates import update_component

_FEWEST_TRIES, _MOST_TRIES = 5, 1000


@compact
def _found_components(state: State, rng: np.random.Generator) -> None:
    """Give each group the likeliest of a few proposed components."""
    now, atoms, labels = state.scalars[0], state.atoms, state.labels
    for slot in range(now["n_atoms"]):
        select(state, labels, slot, slot, 0)
        summarise(state)
        spare, best = now["n_atoms"], -math.inf
        rate_forms(state)
        for tries in range(_MOST_TRIES):
            draw_form(state, spare, rng)
            sound = log_importance(state, spare, True, rng) > -math.inf
            if sound and atoms[spare]["log_likelihood"] > best:
                copy_component(state, spare, slot)
                best = atoms[spare]["log_likelihood"]
            if tries >= _FEWEST_TRIES and best > -math.inf:
                break


@compact
def _sweep(state: State, recorder: Recorder, stop: int, rng: np.random.Generator) -> None:
    now, settings, atoms, labels = state.scalars[0], state.settings[0], state.atoms, state.labels
    while now["sweep"] < stop:
        since_burn_in = now["sweep"] + 1 - settings["burn_in"]
        keeping = since_burn_in > 0 and since_burn_in % settings["thin"] == 0
        if now["next_row"] == 0:
            room = min(len(atoms), len(recorder.atoms) - recorder.counts[ATOMS])
            if now["n_atoms"] + SPARE_SLOTS >= room:
                return
            if keeping:
                record_draw(state, recorder, rng)
                for k in range(recorder.counts[ATOMS] - now["n_atoms"], recorder.counts[ATOMS]):
                    unstandardise(state, shifted(row_of(recorder.atoms, k), COMPONENT))
            now["log_likelihood"] = 0.0
            for j in range(len(state.columns)):
                now["log_likelihood"] += state.columns[j]["log_jacobian"]
            for slot in range(now["n_atoms"]):
                atoms[slot]["share"] = atoms[slot]["n_rows"] / len(labels)
        while now["next_row"] < len(labels):
            if now["n_atoms"] + SPARE_SLOTS >= len(atoms):
                return
            relabel_block(state, rng)
        now["next_row"] = 0
        if keeping:
            record_likelihood(recorder, now["log_likelihood"])
        drop_empty_atoms(state)

        if len(state.wide_rows) and (now["n_atoms"] > 1 or len(state.levels.categories)):
            move_cells_and_labels(state, rng)
        sort_rows(state, labels, labels)
        for slot in range(now["n_atoms"]):
            list_group(state, slot, int(rng.random() * len(labels)))
            for _ in range(int(state.moves[CELLS]["frequency"])):
                redraw_cells(state, slot, rng)
            total, logs = 0.0, row_of(state.scratch.logs, 0)
            for i in range(now["size"]):
                total += logs[state.scratch.members[i]]
            atoms[slot]["log_likelihood"] = total
            summarise(state)
            update_component(state, slot, rng)
        for _ in range(int(state.moves[SPLIT]["frequency"] + rng.random())):
            split_or_merge(state, rng)
        for _ in range(int(state.moves[EJECT]["frequency"] + rng.random())):
            eject_or_absorb(state, rng)
        if settings["own_margins"]:
            update_transforms(state, rng)
        update_shared(state, rng)
        for _ in range(0 if settings["single"] else 2):
            update_discount_and_strength(settings, state, rng)
        now["sweep"] += 1


@entry
def run_sweeps(
    arguments: State, recorder: Recorder, founding: bool, stop: int, rng: np.random.Generator
) -> None:
    """Sweep until number ``stop``, or until Python must make room. With 0, it only starts."""
    state = by_reference(arguments)
    if state.scalars[0]["sweep"] == 0:
        start_transforms(state)
    if founding:
        _found_components(state, rng)
    if stop == 0 and len(state.levels.categories):
        move_cells_and_labels(state, rng)
    _sweep(state, by_reference(recorder), stop, rng)
