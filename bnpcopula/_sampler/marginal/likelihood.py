"""The mixture likelihood with labels summed out, and the verdict on a proposal."""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.jit import apart, compact, internal
from ..._compiled.matrices import dot
from ..._compiled.pointers import BLOCK, Pointer, pointer_to, row_of, scratch, shifted
from ..._compiled.vector_math import exp, larger, log, smaller, sum_of_logs
from ..._kernels.evaluation import evaluate_block
from ..._kernels.layout import THETA
from ..component.base_measure import place
from ..mixing.process import LIGHTEST_MASS, log_intensity
from .state import State, Target, swap


@apart
def fill_densities(target: Target, state: State, slot: int, first: int, stop: int) -> None:
    dim = target.features.shape[1]
    component, work, logs = row_of(state.components, slot), pointer_to(state.work), scratch()
    theta, z, sharpest = component[THETA], state.atoms[slot]["z"], target.settings[0]["sharpest"]
    if abs(z) > sharpest:
        place(target.priors, target.knots, component, math.copysign(sharpest, z))
    for start in range(first, stop, BLOCK):
        size = min(BLOCK, stop - start)
        evaluate_block(target.kernels, component, target.features, start, size, dim, work, logs)
        out = shifted(row_of(state.densities, slot), start)
        scale = shifted(pointer_to(state.log_scale), start)
        for i in range(size):
            out[i] = exp(smaller(650.0, logs[i] - scale[i]))
    component[THETA] = theta


@apart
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


@apart
def trial_log_likelihood(target: Target, state: State, fresh: int, first: int, stop: int) -> float:
    """Of some rows. The densities of the atoms from position ``fresh`` on are filled in first,
    a block at a time, so that they are still in cache when they are mixed."""
    now, total, value = state.scalars[0], scratch(), 0.0
    for start in range(first, stop, BLOCK):
        size = min(BLOCK, stop - start)
        for position in range(fresh, now["n_atoms"] + now["n_staged"]):
            fill_densities(target, state, state.slots[position], start, start + size)
        mix_block(state, start, size, total)
        if len(state.counts):
            for i in range(size):
                total[i] = log(total[i])
            value += dot(total, shifted(pointer_to(state.counts), start), size)
        else:
            value += sum_of_logs(total, size)
    return value


@compact
def renew_log_likelihood(target: Target, state: State, fresh: int) -> float:
    """Of all rows, kept as the value that the next proposal is held against."""
    now, head = state.scalars[0], target.settings[0]["screen_rows"]
    now["head_log_likelihood"] = trial_log_likelihood(target, state, fresh, 0, head)
    now["tail_log_likelihood"] = trial_log_likelihood(target, state, fresh, head, len(state.labels))
    return now["head_log_likelihood"] + now["tail_log_likelihood"]


@internal
def _likelihood_agrees(
    target: Target, state: State, log_ratio: float, rng: np.random.Generator
) -> bool:
    """Delayed acceptance (Christen and Fox, 2005): a few rows can veto before the rest are read.

    The veto uses their log likelihood ratio beyond a margin, so it spares every fair proposal.
    It is an odd function of that ratio, and is taken off again at the end, which keeps balance.
    """
    now, settings = state.scalars[0], target.settings[0]
    head = trial_log_likelihood(target, state, now["n_atoms"], 0, settings["screen_rows"])
    change = head - now["head_log_likelihood"]
    veto = math.copysign(larger(0.0, abs(change) - settings["screen_margin"]), change)
    if not (veto >= 0 or math.log(rng.random()) < veto):
        return False
    tail = trial_log_likelihood(
        target, state, now["n_atoms"], settings["screen_rows"], len(state.labels)
    )
    if not math.log(rng.random()) < log_ratio + change - veto + tail - now["tail_log_likelihood"]:
        return False
    now["head_log_likelihood"], now["tail_log_likelihood"] = head, tail
    return True


@internal
def settle(target: Target, state: State, log_hastings: float, rng: np.random.Generator) -> bool:
    """Accept or reject the trial masses and staged atoms. A NaN ratio rejects."""
    now, slots = state.scalars[0], state.slots
    first, stop = now["n_held"], now["n_atoms"] + now["n_staged"]
    log_ratio = log_hastings
    for position in range(first, stop):
        atom = state.atoms[slots[position]]
        if position >= now["n_atoms"]:
            component = row_of(state.components, slots[position])
            atom["mass"] = 0.0
            atom["log_prior"] = place(target.priors, target.knots, component, atom["z"])
        old, new, log_prior = atom["mass"], atom["trial"], atom["log_prior"]
        if new != old and new != 0:
            log_ratio += log_intensity(now, new, log_prior) if new > LIGHTEST_MASS else -math.inf
        if new != old and old != 0:
            log_ratio -= log_intensity(now, old, log_prior)
    accepted = -math.inf < log_ratio < math.inf and _likelihood_agrees(
        target, state, log_ratio, rng
    )
    if accepted:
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
