"""Offer each row only the components near it, without changing the posterior.

Among many components most have no chance of a given row, and a copula's density is dear. A cheap
guess gives each a chance p of being offered. The row draws a bar uniformly below the p of its own
component, and is offered those whose p clears the bar, with their densities divided by p. That is a
slice sampler (Kalli, Griffin and Walker, 2011), so a poor guess costs time and nothing else.

No p may depend on the row's own label. So the guess counts only the rows outside the block, and a
component with none of those, such as a new one, is always offered.
"""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.jit import apart, compact
from ..._compiled.matrices import add, factorise, fill
from ..._compiled.pointers import Pointer, row_of, scratch
from ..._compiled.random import fill_uniform
from ..._compiled.vector_math import larger, smaller
from ..._kernels.layout import locations_at
from .groups import column_of, fill_logs, fill_precision, gather
from .state import SPARE, State, matrix

_LEAST_CHANCE = 1e-6


@apart
def _fill_guess(state: State, slot: int, start: int, size: int, out: Pointer) -> None:
    """The component's mass times about its density: a normal, with tails that need no exp."""
    dim, factor, white = state.rows.shape[1], matrix(state, SPARE), scratch()
    locations = locations_at(row_of(state.components, slot))
    fill_precision(state, slot, factor)
    height = state.atoms[slot]["mass"] * math.exp(smaller(200.0, factorise(factor, dim, factor)))
    fill(out, size, 0.0)
    for j in range(dim):
        centre = 0.0
        for k in range(j, dim):
            centre += factor[k * dim + j] * locations[k]
        fill(white, size, -centre)
        for k in range(j, dim):
            add(column_of(state.rows, k, start), size, factor[k * dim + j], white)
        for i in range(size):
            out[i] += white[i] * white[i]
    for i in range(size):
        out[i] = larger(height * (32.0 / (32.0 + smaller(out[i], 1e12))) ** 16, 1e-290)


@apart
def draw_bars(state: State, start: int, size: int, bars: Pointer, rng: np.random.Generator) -> bool:
    """Set a block's ``chances`` and bars. False if components are so few that all are offered."""
    atoms, count, chances = state.atoms, state.scalars[0]["n_atoms"], state.scratch.chances
    for slot in range(count):
        atoms[slot]["mass"] = atoms[slot]["n_rows"]
    for i in range(size):
        atoms[state.labels[start + i]]["mass"] -= 1
    n_guessed, totals, wanted = 0, scratch(), state.settings[0]["n_candidates"]
    for slot in range(count):
        n_guessed += atoms[slot]["mass"] > 0
    if n_guessed <= wanted:
        return False
    fill(totals, size, 0.0)
    for slot in range(count):
        if atoms[slot]["mass"]:
            _fill_guess(state, slot, start, size, row_of(chances, slot))
            add(row_of(chances, slot), size, 1.0 / wanted, totals)
    for slot in range(count):
        own, least = row_of(chances, slot), _LEAST_CHANCE if atoms[slot]["mass"] else 1.0
        for i in range(size):
            own[i] = smaller(larger(own[i] / totals[i], least), 1.0)
    fill_uniform(bars, size, rng)
    for i in range(size):
        bars[i] *= row_of(chances, state.labels[start + i])[i]
    return True


@compact
def fill_candidates(
    state: State, slot: int, start: int, size: int, bars: Pointer, out: Pointer
) -> None:
    """The component's log density at the rows whose bar it clears, and -inf at the others."""
    members, chances, count = state.scratch.members, row_of(state.scratch.chances, slot), 0
    for i in range(size):
        members[count] = start + i
        count += chances[i] >= bars[i]
    state.scalars[0]["size"], logs = count, scratch()
    gather(state)
    fill_logs(state, slot, state.scratch.gathered, 0, count, logs)
    fill(out, size, -math.inf)
    for p in range(count):
        out[members[p] - start] = logs[p]
