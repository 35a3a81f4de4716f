"""The mixture likelihood with labels summed out, and the verdict on a proposal."""

from __future__ import annotations

import math

from .._jit import BLOCK, Pointer, internal, pointer_to, scratch, shifted
from .._vector_math import exp, smaller, sum_of_logs
from ..copulas._evaluation import evaluate_block
from .base_measure import place
from .state import LIGHTEST_MASS, State, Target, row_of, swap


@internal
def fill_densities(target: Target, state: State, slot: int) -> None:
    _, dim, n = target.features.shape
    component, work, logs = row_of(state.components, slot), pointer_to(state.work), scratch()
    for start in range(0, n, BLOCK):
        size = min(BLOCK, n - start)
        evaluate_block(target.kernels, component, target.features, start, size, dim, work, logs)
        out = shifted(row_of(state.densities, slot), start)
        scale = shifted(pointer_to(state.log_scale), start)
        for i in range(size):
            out[i] = exp(smaller(650.0, logs[i] - scale[i]))


@internal
def mix_block(state: State, start: int, size: int, total: Pointer) -> None:
    """sum_k mass_k f_k(u_i) at the trial masses; 1 for held rows."""
    now = state.scalars[0]
    for i in range(size):
        total[i] = 0.0
    # Summed afresh each time: subtracting a dominant atom would leave only rounding error.
    for position in range(now["n_held"], now["n_atoms"] + now["n_staged"]):
        slot = state.slots[position]
        mass, density = state.atoms[slot]["trial"], shifted(row_of(state.densities, slot), start)
        if mass:
            for i in range(size):
                total[i] += mass * density[i]
    if now["rows_held"]:
        held = shifted(pointer_to(state.held), start)
        for i in range(size):
            total[i] = 1.0 if held[i] else total[i]


@internal
def trial_log_likelihood(state: State) -> float:
    n, total, value = len(state.labels), scratch(), 0.0
    for start in range(0, n, BLOCK):
        size = min(BLOCK, n - start)
        mix_block(state, start, size, total)
        value += sum_of_logs(total, size)
    return value


@internal
def settle(target: Target, state: State, log_hastings: float, log_uniform: float) -> bool:
    """Accept or reject the trial masses and staged atoms. A NaN ratio rejects."""
    now, slots = state.scalars[0], state.slots
    first, stop = now["n_held"], now["n_atoms"] + now["n_staged"]
    log_ratio, power = log_hastings, 1.0 + now["discount"]
    for position in range(first, stop):
        atom = state.atoms[slots[position]]
        if position >= now["n_atoms"]:
            component = row_of(state.components, slots[position])
            atom["mass"] = 0.0
            atom["log_prior"] = place(target.priors, target.knots, component, atom["z"])
        old, new, log_prior = atom["mass"], atom["trial"], now["log_rate"] + atom["log_prior"]
        if new != old and new != 0:
            log_ratio += log_prior - power * math.log(new) - new if new > LIGHTEST_MASS else -math.inf
        if new != old and old != 0:
            log_ratio -= log_prior - power * math.log(old) - old

    accepted = False
    if -math.inf < log_ratio < math.inf:
        for position in range(now["n_atoms"], stop):
            fill_densities(target, state, slots[position])
        log_likelihood = trial_log_likelihood(state)
        accepted = log_uniform < log_ratio + log_likelihood - now["log_likelihood"]
        if accepted:
            now["log_likelihood"] = log_likelihood
            # A staged atom takes the place of the one that it replaces.
            for position in range(stop - 1, first - 1, -1):
                atom = state.atoms[slots[position]]
                atom["mass"] = atom["trial"]
                if atom["mass"] == 0:
                    stop -= 1
                    swap(slots, position, stop)
            now["n_atoms"] = stop
    now["n_staged"] = 0
    for position in range(first, now["n_atoms"]):
        atom = state.atoms[slots[position]]
        atom["trial"] = atom["mass"]
    return accepted
