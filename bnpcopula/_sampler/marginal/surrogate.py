"""Many cheap steps on binned pairs, then one exact verdict (Liu's surrogate transitions).

The rows of a bin are replaced by three points with their mean and covariance, so the error in the
log likelihood is of third order in a bin's width. A random scan of the usual moves is reversible
for the binned posterior. Accepting where it ends with the ratio of exact to binned likelihoods
therefore keeps the exact posterior, however poor the bins.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._compiled.arrays import Floats, Integers, Records, record_type
from ..._compiled.by_reference import by_reference
from ..._compiled.jit import compact, internal
from ..._compiled.pointers import BLOCK, pointer_to, row_of, scratch, shifted
from ..._compiled.vector_math import larger, log, smaller
from ..._kernels.block import N_FEATURES, U
from ..._kernels.uniforms import transform_uniforms
from ..mixing.process import update_given_masses
from ..steps import below, tally
from .attempts import attempt, effort
from .likelihood import renew_log_likelihood
from .state import BIRTH, SURROGATE_MOVE, WEIGHT_MOVE, State, Target

MOST_ATOMS = 40  # no step adds an atom beyond this number, or undoes that
_PRIOR_SHARE = 0.4  # of the steps, for the discount and the strength; they read no point
_REACH = 16.0  # in the logit; the outermost bins take whatever is beyond
_MOMENTS = 6  # count, two sums and three sums of products, about the bin's corner
_PLAN = record_type("width", "n_steps reads n_points")
_CORNERS = tuple(
    math.sqrt(2) * f(2 * math.pi * k / 3) for k in range(3) for f in (math.cos, math.sin)
)


class Surrogate(NamedTuple):
    """The arrays that differ from those of the rows proper. No steps means no surrogate."""

    plan: Records
    settings: Records
    moments: Floats  # (bin, bin, _MOMENTS)
    points: Floats  # (column, point)
    counts: Floats
    features: Floats
    densities: Floats
    zeros: Floats
    # To go back to, if the verdict is no.
    slots: Integers
    atoms: Records
    components: Floats


def make_surrogate(
    target: Target, state: State, width: float, n_steps: int, reads: int
) -> Surrogate:
    plan, settings = np.zeros(1, _PLAN), target.settings.copy()
    plan["width"], plan["n_steps"], plan["reads"] = width, n_steps, reads
    settings["screen_rows"] = 0  # some of the bins say nothing of the rest
    # A component narrower than a bin would fit the points themselves, so it is blunted.
    settings["sharpest"] = math.atanh(max(1 - 0.5 * width, 0.3))
    side = int(2 * _REACH / width) + 1 if n_steps else 0
    room = min(3 * side * side, 3 * len(state.labels))
    return Surrogate(
        plan=plan,
        settings=settings,
        moments=np.zeros((side, side, _MOMENTS)),
        points=np.zeros((2, room)),
        counts=np.zeros(room),
        features=np.zeros((N_FEATURES, 2, room)),
        densities=np.zeros((len(state.slots), room)),
        zeros=np.zeros(room),
        slots=state.slots.copy(),
        atoms=state.atoms.copy(),
        components=state.components.copy(),
    )


@internal
def _add_moments(surrogate: Surrogate, features: Floats) -> None:
    moments, n, x, y = surrogate.moments, features.shape[2], scratch(), scratch()
    cells, scale = pointer_to(moments), 1.0 / surrogate.plan[0]["width"]
    for k in range(moments.size):
        cells[k] = 0.0
    for start in range(0, n, BLOCK):
        size = min(BLOCK, n - start)
        for j in range(2):
            u, out = shifted(pointer_to(features), (2 * U + j) * n + start), y if j else x
            for i in range(size):
                logit = larger(smaller(log(u[i] / (1.0 - u[i])), _REACH), -_REACH)
                out[i] = (logit + _REACH) * scale
        for i in range(size):
            p, q = int(x[i]), int(y[i])
            sums, a, b = shifted(cells, (p * len(moments) + q) * _MOMENTS), x[i] - p, y[i] - q
            sums[0], sums[1], sums[2] = sums[0] + 1.0, sums[1] + a, sums[2] + b
            sums[3], sums[4], sums[5] = sums[3] + a * a, sums[4] + a * b, sums[5] + b * b


@internal
def bin_rows(surrogate: Surrogate, features: Floats) -> int:
    """Fill in the points and their features, and count them."""
    _add_moments(surrogate, features)
    plan, side, n_points = surrogate.plan[0], len(surrogate.moments), 0
    for cell in range(side * side):
        sums = shifted(pointer_to(surrogate.moments), cell * _MOMENTS)
        count = sums[0]
        if count == 0:
            continue
        a, b = sums[1] / count, sums[2] / count
        across = math.sqrt(larger(sums[3] / count - a * a, 1e-12))
        shear = (sums[4] / count - a * b) / across
        up = math.sqrt(larger(sums[5] / count - b * b - shear * shear, 0.0))
        copies = 3 if count > 1 else 1
        for k in range(copies):
            s, t = _CORNERS[2 * k], _CORNERS[2 * k + 1]
            for j in range(2):
                at = cell % side + b + shear * s + up * t if j else cell // side + a + across * s
                surrogate.points[j, n_points] = 1.0 / (1.0 + math.exp(_REACH - at * plan["width"]))
            surrogate.counts[n_points] = count / copies
            n_points += 1
    for j in range(2):
        u = row_of(surrogate.points, j)
        transform_uniforms(u, n_points, plan["reads"], surrogate.features, j, 0)
    return n_points


@compact
def _copy_atoms(surrogate: Surrogate, state: State, n_atoms: int, back: bool) -> None:
    for position in range(len(state.slots)):
        if back:
            state.slots[position] = surrogate.slots[position]
        slot = surrogate.slots[position] = state.slots[position]
        if position < n_atoms:
            (state.atoms if back else surrogate.atoms)[slot] = (
                surrogate.atoms if back else state.atoms
            )[slot]
            own, kept = row_of(state.components, slot), row_of(surrogate.components, slot)
            for j in range(state.components.shape[1]):
                own[j] = kept[j] = kept[j] if back else own[j]


@internal
def _random_step(target: Target, state: State, rng: np.random.Generator) -> None:
    """Kinds come with odds that no atom changes, and atoms with equal odds: a reversible step."""
    now, total, kind = state.scalars[0], 0.0, 0
    if rng.random() < _PRIOR_SHARE:
        update_given_masses(target.settings[0], state, rng)
        return
    for k in range(SURROGATE_MOVE):
        total += state.tuning[k]["frequency"] * (3.0 if k < WEIGHT_MOVE else 1.0)
    total *= rng.random()
    for k in range(SURROGATE_MOVE):
        frequency = state.tuning[k]["frequency"] * (3.0 if k < WEIGHT_MOVE else 1.0)
        kind = k if total >= 0 and frequency > 0 else kind
        total -= frequency
    position = now["n_held"] + below(rng, now["n_atoms"] - now["n_held"])
    mass = state.atoms[state.slots[position]]["mass"]
    if kind >= BIRTH:
        undo = below(rng, 2)
        kind, allowed = kind + undo, now["n_atoms"] - undo < MOST_ATOMS
    else:
        allowed = kind >= WEIGHT_MOVE or rng.random() < effort(mass, target.settings[0]["n_rows"])
    if allowed:
        attempt(target, state, kind, position, rng)


@internal
def leap(
    target: Target, state: State, surrogate: Surrogate, n_points: int, rng: np.random.Generator
) -> None:
    now, zeros = state.scalars[0], surrogate.zeros[:n_points]
    binned = by_reference(
        Target(surrogate.settings, surrogate.features, target.kernels, target.priors, target.knots)
    )
    twin = by_reference(
        State(
            state.scalars,
            state.slots,
            state.atoms,
            state.components,
            surrogate.densities,
            zeros,
            zeros,
            zeros,
            surrogate.counts,
            state.pool,
            state.tuning,
            state.mixing_moves,
            state.work,
        )
    )
    first, n_atoms = now["n_held"], now["n_atoms"]
    _copy_atoms(surrogate, state, n_atoms, False)
    prior = now["discount"], now["discount_plus_strength"], now["log_rate"]
    log_ratio = -renew_log_likelihood(target, state, n_atoms)
    log_ratio += renew_log_likelihood(binned, twin, first)
    for _ in range(surrogate.plan[0]["n_steps"]):
        _random_step(binned, twin, rng)
    log_ratio -= now["head_log_likelihood"] + now["tail_log_likelihood"]
    log_ratio += renew_log_likelihood(target, state, first)
    accepted = math.log(rng.random()) < log_ratio
    tally(state.tuning[SURROGATE_MOVE], accepted, False)
    if not accepted:
        _copy_atoms(surrogate, state, n_atoms, True)
        now["n_atoms"] = n_atoms
        now["discount"], now["discount_plus_strength"], now["log_rate"] = prior
        renew_log_likelihood(target, state, first)
