"""Write down a draw, and add its term to each row's conditional predictive ordinate."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._compiled.arrays import Floats, Integers
from ..._compiled.jit import internal
from ..._compiled.pointers import BLOCK, pointer_to, row_of, scratch, shifted
from ..._compiled.vector_math import sum_of_logs
from ..walker import COMPONENT, SIZE, WEIGHT
from .state import State, unseen_mass


class Output(NamedTuple):
    traces: Floats  # (draw, TRACES)
    atoms: Floats  # the draws' components one after another; Python empties it
    counts: Integers  # rows of `atoms` in use, draws made, label draws made
    labels: NDArray[np.uint16]  # for evenly spaced draws, each row's place among the components
    latents: Floats  # (draw, knot)
    places: Integers  # from slot to that place
    new_density: Floats  # the integral of f(u_i | .) over G0, scaled as `State.densities`
    inverse_cpo: Floats  # running sum of 1 / p(u_i | the state of the other rows), scaled


@internal
def _add_row_terms(state: State, output: Output) -> float:
    """Update ``inverse_cpo``, with each row's own label integrated out; return the likelihood."""
    now, n = state.scalars[0], len(state.labels)
    a, unseen = now["discount"], unseen_mass(now)
    normaliser, predictive, fitted = now["discount_plus_strength"] - a + n - 1, scratch(), scratch()
    log_likelihood = -n * math.log(n)
    for start in range(0, n, BLOCK):
        size = min(BLOCK, n - start)
        labels = shifted(pointer_to(state.labels), start)
        new = shifted(pointer_to(output.new_density), start)
        for i in range(size):
            predictive[i], fitted[i] = 0.0, 0.0
        for position in range(now["n_atoms"]):
            slot = state.slots[position]
            count, density = (
                state.atoms[slot]["n_rows"],
                shifted(row_of(state.densities, slot), start),
            )
            # Without its own row a singleton vanishes, and there is one component fewer.
            own, own_unseen = (count - 1 - a, unseen) if count > 1 else (0.0, unseen - a)
            for i in range(size):
                if_own = own * density[i] + own_unseen * new[i]
                predictive[i] += if_own if labels[i] == slot else (count - a) * density[i]
                fitted[i] += count * density[i]
        inverse = shifted(pointer_to(output.inverse_cpo), start)
        for i in range(size):
            inverse[i] += normaliser / predictive[i]
        log_likelihood += sum_of_logs(fitted, size)
    return log_likelihood + now["log_scale_sum"]


@internal
def record_draw(state: State, output: Output, rng: np.random.Generator) -> None:
    now, counts = state.scalars[0], output.counts
    a, m, first, draw = now["discount"], now["n_atoms"], counts[0], counts[1]
    trace = row_of(output.traces, draw)
    trace[0], trace[1], trace[2] = m, a, now["discount_plus_strength"] - a
    trace[3] = _add_row_terms(state, output)

    # Given the partition, the weights and the rest of the mixing measure are Dirichlet.
    total = rng.standard_gamma(unseen_mass(now))
    for position in range(m):
        slot, line = state.slots[position], row_of(output.atoms, first + position)
        line[SIZE] = state.atoms[slot]["n_rows"]
        line[WEIGHT] = rng.standard_gamma(line[SIZE] - a)
        total += line[WEIGHT]
        for j in range(state.components.shape[1]):
            line[COMPONENT + j] = state.components[slot, j]
        output.places[slot] = position
    for position in range(m):
        output.atoms[first + position, WEIGHT] /= total
    counts[0] += m
    counts[1] += 1

    wanted = len(output.labels)
    if counts[2] < wanted and draw == counts[2] * len(output.traces) // wanted:
        for i in range(len(state.labels)):
            output.labels[counts[2], i] = output.places[int(state.labels[i])]
        counts[2] += 1
