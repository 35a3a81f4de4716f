"""Labels given the masses. Rows are then independent, so the step vectorises."""

from __future__ import annotations

import numpy as np

from ..._compiled.jit import internal
from ..._compiled.pointers import BLOCK, pointer_to, row_of, scratch, shifted
from ..._compiled.random import fill_uniform
from .likelihood import mix_block
from .state import State, swap


@internal
def draw_labels(state: State, rng: np.random.Generator) -> bool:
    """Relabel the live rows and drop the empty atoms. True if ``log_scale`` needs renewing."""
    now, slots, n = state.scalars[0], state.slots, len(state.labels)
    first, stop, remaining, strays = now["n_held"], now["n_atoms"], scratch(), 0
    noise = scratch()
    for position in range(first, stop):
        state.atoms[slots[position]]["n_rows"] = 0
    for start in range(0, n, BLOCK):
        size = min(BLOCK, n - start)
        labels = shifted(pointer_to(state.labels), start)
        held = shifted(pointer_to(state.held), start)
        mix_block(state, start, size, remaining)
        for i in range(size):
            strays += (remaining[i] < 1e-100) | (remaining[i] > 1e100)
        if stop - first > 1:
            fill_uniform(noise, size, rng)
            for i in range(size):
                remaining[i] *= noise[i]
        for i in range(size):
            remaining[i] = -1.0 if held[i] else remaining[i]
        # The last atom reached with a positive term wins, so rounding picks no impossible one.
        for position in range(first, stop):
            slot = slots[position]
            mass, density = state.atoms[slot]["mass"], shifted(row_of(state.densities, slot), start)
            for i in range(size):
                term = mass * density[i]
                labels[i] = float(slot) if (remaining[i] >= 0) & (term > 0) else labels[i]
                remaining[i] -= term
        for position in range(first, stop):
            label, count = float(slots[position]), 0
            for i in range(size):
                count += labels[i] == label
            state.atoms[slots[position]]["n_rows"] += count
    for position in range(stop - 1, first - 1, -1):
        if state.atoms[slots[position]]["n_rows"] == 0:
            now["n_atoms"] -= 1
            swap(slots, position, now["n_atoms"])
    return strays > 0
