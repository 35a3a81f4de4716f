"""Add a draw's term to each row's conditional predictive ordinate."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._compiled.arrays import Floats
from ..._compiled.jit import internal
from ..._compiled.pointers import BLOCK, pointer_to, row_of, scratch, shifted
from ..._compiled.vector_math import sum_of_logs
from ..mixing.pitman_yor import group_weight, unseen_mass
from .state import State


class Ordinates(NamedTuple):
    new_density: Floats  # the integral of f(u_i | .) over G0, scaled as `State.densities`
    inverse_cpo: Floats  # running sum of 1 / p(u_i | the state of the other rows), scaled


@internal
def add_row_terms(state: State, ordinates: Ordinates) -> float:
    """Update ``inverse_cpo``, with each row's own label integrated out; return the likelihood."""
    now, n = state.scalars[0], len(state.labels)
    a, unseen = now["discount"], unseen_mass(now)
    normaliser, predictive, fitted = now["discount_plus_strength"] - a + n - 1, scratch(), scratch()
    log_likelihood = -n * math.log(n)
    for start in range(0, n, BLOCK):
        size = min(BLOCK, n - start)
        labels = shifted(pointer_to(state.labels), start)
        new = shifted(pointer_to(ordinates.new_density), start)
        for i in range(size):
            predictive[i], fitted[i] = 0.0, 0.0
        for position in range(now["n_atoms"]):
            slot = state.slots[position]
            count = state.atoms[slot]["n_rows"]
            density = shifted(row_of(state.densities, slot), start)
            # Without its own row a singleton vanishes, and there is one component fewer.
            own, own_unseen = group_weight(count - 1, a), unseen if count > 1 else unseen - a
            other = group_weight(count, a)
            for i in range(size):
                if_own = own * density[i] + own_unseen * new[i]
                predictive[i] += if_own if labels[i] == slot else other * density[i]
                fitted[i] += count * density[i]
        inverse = shifted(pointer_to(ordinates.inverse_cpo), start)
        for i in range(size):
            inverse[i] += normaliser / predictive[i]
        log_likelihood += sum_of_logs(fitted, size)
    return log_likelihood + now["log_scale_sum"]
