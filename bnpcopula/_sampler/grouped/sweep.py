"""One sweep of the grouped sampler.

The state is a partition of the rows, a component for each group, what those share, and a latent
value for each cell that is not exact. The mixture's weights are integrated out. A sweep

1. relabels every row, which founds and ends groups of one (`labels`);
2. redraws the latent cells (`cells`);
3. moves each component given its rows (`updates`), by proposals fitted to them (`reference`);
4. tries to divide and to join groups (`splits`);
5. updates what the components share (`shared`), and the discount and strength.

Each is a Gibbs or Metropolis-Hastings step on the exact posterior. Nothing is truncated.
"""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.by_reference import by_reference
from ..._compiled.jit import compact, entry
from ..._compiled.matrices import copy
from ..._compiled.pointers import row_of, shifted
from ..marginal.masses import update_discount_and_strength
from ..marginal.state import unseen_mass
from ..walker import COMPONENT, SIZE, WEIGHT
from .cells import move_cells
from .forms import draw_form, log_importance, rate_forms
from .groups import select, summarise
from .labels import relabel_block
from .shared import update_shared
from .splits import eject_or_absorb, split_or_merge
from .state import (
    CELLS_AND_LABEL,
    EJECT,
    NARROW_CELLS,
    SPARE_SLOTS,
    SPLIT,
    Walk,
    copy_component,
    drop_empty_atoms,
)
from .updates import update_component

_FEWEST_TRIES, _MOST_TRIES = 5, 1000


@compact
def _record(walk: Walk, rng: np.random.Generator) -> None:
    """All of a draw but its likelihood, which the relabelling finds."""
    now, kept = walk.scalars[0], walk.kept_atoms
    a, first, draw = now["discount"], now["n_kept_atoms"], now["n_draws"]
    trace = row_of(walk.traces, draw)
    trace[0], trace[1], trace[2] = now["n_atoms"], a, now["discount_plus_strength"] - a
    total = rng.standard_gamma(unseen_mass(now))
    for slot in range(now["n_atoms"]):
        line = row_of(kept, first + slot)
        line[SIZE] = walk.atoms[slot]["n_rows"]
        line[WEIGHT] = rng.standard_gamma(line[SIZE] - a)
        total += line[WEIGHT]
        copy(row_of(walk.components, slot), walk.components.shape[1], shifted(line, COMPONENT))
    for slot in range(now["n_atoms"]):
        row_of(kept, first + slot)[WEIGHT] /= total
    now["n_kept_atoms"] += now["n_atoms"]
    place, wanted = now["n_label_draws"], len(walk.kept_labels)
    if place < wanted and draw == place * len(walk.traces) // wanted:
        for i in range(len(walk.labels)):
            walk.kept_labels[place, i] = walk.labels[i]
        now["n_label_draws"] += 1


@compact
def _found_components(walk: Walk, rng: np.random.Generator) -> None:
    """Give each group the likeliest of a few proposed components."""
    now, atoms, labels = walk.scalars[0], walk.atoms, walk.labels
    for slot in range(now["n_atoms"]):
        select(walk, labels, slot, slot, 0)
        summarise(walk)
        spare, best = now["n_atoms"], -math.inf
        rate_forms(walk)
        for tries in range(_MOST_TRIES):
            draw_form(walk, spare, rng)
            sound = log_importance(walk, spare, True, rng) > -math.inf
            if sound and atoms[spare]["log_likelihood"] > best:
                copy_component(walk, spare, slot)
                best = atoms[spare]["log_likelihood"]
            if tries >= _FEWEST_TRIES and best > -math.inf:
                break


@compact
def _sweep(walk: Walk, stop: int, rng: np.random.Generator) -> None:
    now, settings, atoms, labels = walk.scalars[0], walk.settings[0], walk.atoms, walk.labels
    while now["sweep"] < stop:
        since_burn_in = now["sweep"] + 1 - settings["burn_in"]
        keeping = since_burn_in > 0 and since_burn_in % settings["thin"] == 0
        if now["next_row"] == 0:
            room = min(len(atoms), len(walk.kept_atoms) - now["n_kept_atoms"])
            if now["n_atoms"] + SPARE_SLOTS >= room:
                return
            if keeping:
                _record(walk, rng)
            now["log_likelihood"] = 0.0
            for slot in range(now["n_atoms"]):
                atoms[slot]["share"] = atoms[slot]["n_rows"] / len(labels)
        while now["next_row"] < len(labels):
            if now["n_atoms"] + SPARE_SLOTS >= len(atoms):
                return
            relabel_block(walk, rng)
        now["next_row"] = 0
        if keeping:
            row_of(walk.traces, now["n_draws"])[3] = now["log_likelihood"]
            now["n_draws"] += 1
        drop_empty_atoms(walk)

        for kind in range(NARROW_CELLS, CELLS_AND_LABEL + 1):
            for _ in range(int(walk.moves[kind]["frequency"] + rng.random())):
                move_cells(walk, kind, rng)
        for slot in range(now["n_atoms"]):
            select(walk, labels, slot, slot, int(rng.random() * len(labels)))
            total, logs = 0.0, row_of(walk.logs, 0)
            for i in range(now["size"]):
                total += logs[walk.members[i]]
            atoms[slot]["log_likelihood"] = total
            summarise(walk)
            update_component(walk, slot, rng)
        for _ in range(int(walk.moves[SPLIT]["frequency"] + rng.random())):
            split_or_merge(walk, rng)
        for _ in range(int(walk.moves[EJECT]["frequency"] + rng.random())):
            eject_or_absorb(walk, rng)
        update_shared(walk, rng)
        for _ in range(0 if settings["single"] else 2):
            update_discount_and_strength(settings, walk, rng)  # type: ignore[arg-type]
        now["sweep"] += 1


@entry
def run_sweeps(arguments: Walk, founding: bool, stop: int, rng: np.random.Generator) -> None:
    """Sweep until number ``stop``, or until Python must make room."""
    walk = by_reference(arguments)
    if founding:
        _found_components(walk, rng)
    _sweep(walk, stop, rng)
