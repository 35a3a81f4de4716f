"""Moves of one component, given its rows."""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.jit import compact, inline
from ..._compiled.matrices import add, copy, dot, fill, times_transposed
from ..._compiled.pointers import Pointer, row_of, shifted
from ..._kernels.layout import DF, FAMILY, exponents_at, reflections_at
from ..component.base_measure import df_at
from ..steps import below, jump, tally
from .correlations import update_correlations
from .forms import df_level, draw_form, log_form_chance, log_importance, rate_forms
from .groups import score
from .newton import refine_proposal
from .proposal import fit_proposal
from .state import (
    ARCHIMEDEAN_STEP,
    CORRELATIONS,
    DF_ALONE,
    DF_STEP,
    EXPONENT,
    FACTOR,
    FORM,
    LEADING_STEP,
    LOCATION_STEP,
    NORMAL_STEP,
    SHARP_STEP,
    SPARE_VECTOR,
    STUDENT_STEP,
    WALK,
    State,
    copy_component,
    is_archimedean,
    matrix,
    vector,
)
from .transport import noise_size, transport

_LARGEST_STEP, _SHARPENINGS = 8.0, 3.0
# Below the first of these a uniform number moves the matrix, and above the other the form.
_MATRIX_SHARE, _FORM_ROUTE = 0.5, 0.7


@inline
def _applies(state: State, slot: int, kind: int, sharp: bool) -> bool:
    if is_archimedean(state, slot):
        return kind == EXPONENT or (
            kind == SHARP_STEP if sharp else kind in (ARCHIMEDEAN_STEP, WALK)
        )
    if row_of(state.components, slot)[DF] < math.inf:
        return kind in (STUDENT_STEP, LEADING_STEP, LOCATION_STEP, DF_STEP)
    return kind == NORMAL_STEP


@inline
def _folded(x: float) -> float:
    """Reflected into [0, 1], which keeps a symmetric step symmetric."""
    return abs(x - 2.0 * math.floor(0.5 * x + 0.5))


@compact
def _nudge_df(state: State, kind: int, rng: np.random.Generator) -> None:
    now = state.scalars[0]
    component = row_of(state.components, now["n_atoms"])
    change = state.moves[kind]["step"] * jump(rng) / math.sqrt(0.05 * now["size"] + 1.0)
    least = state.priors[int(component[FAMILY])]["least_df"]
    component[DF] = df_at(_folded(df_level(component[DF], least) + change), least)


@compact
def _fill_leading_direction(state: State, out: Pointer, count: int) -> None:
    """The unit noise that stretches an elliptical component along what its columns have in common.

    Scales and correlations change together that way, which steps of either alone cannot follow.
    """
    dim, factor, loads = state.rows.shape[1], matrix(state, FACTOR), vector(state, SPARE_VECTOR)
    for j in range(dim):
        own = shifted(factor, j * dim)
        loads[j] = matrix(state, CORRELATIONS)[j] / math.sqrt(dot(own, own, j + 1))
    times_transposed(factor, dim, loads)
    fill(out, count, 0.0)
    scale = math.sqrt(2.0) / dot(loads, loads, dim)
    for j in range(dim):
        line = shifted(out, j * (j + 1) // 2)
        add(loads, j + 1, scale * loads[j], line)
        line[j] *= math.sqrt(0.5)


@compact
def _propose(
    state: State, slot: int, kind: int, noise: Pointer, trial: Pointer, rng: np.random.Generator
) -> float:
    """Give the spare slot a form, and ``trial`` its noise. Return the log Hastings ratio."""
    now = state.scalars[0]
    spare, count, step = now["n_atoms"], noise_size(state, slot), state.moves[kind]["step"]
    component = row_of(state.components, spare)
    copy_component(state, slot, spare)
    copy(noise, count, trial)
    if kind == DF_STEP:
        _nudge_df(state, kind, rng)
        return 0.0
    if kind == EXPONENT:
        # Twice a uniform number, cut at 1, has an exponent's prior; the part cut is drawn afresh.
        exponents, j = exponents_at(component), below(rng, state.rows.shape[1])
        level = 0.5 * (exponents[j] if exponents[j] < 1.0 else 1.0 + rng.random())
        reach = 1.0 if rng.random() < 0.4 else step / math.sqrt(now["size"] + 1.0)
        exponents[j] = min(2.0 * _folded(level + reach * (2.0 * rng.random() - 1.0)), 1.0)
        return 0.0
    # A step that would keep the proposal (Cotter and others, 2013), or a plain random walk.
    angle = min(step * math.exp(-1.2 * rng.random()), 0.5 * math.pi)
    if kind == SHARP_STEP:  # the families share a step, and those with sharp corners need it short
        angle *= min(0.2 + 1.6 * rng.random(), 1.0)
    keep, renew = math.cos(angle), math.sin(angle)
    if kind == LEADING_STEP:
        _fill_leading_direction(state, trial, count)
        old = dot(trial, noise, count)
        new = keep * old + renew * rng.standard_normal()
        for i in range(count):
            trial[i] = noise[i] + (new - old) * trial[i]
        return 0.5 * (new * new - old * old)
    if kind == WALK:
        keep, renew = 1.0, step / math.sqrt(count)
    # The proposal has a t component's locations almost right, so alone they can take long steps.
    for i in range(count - state.rows.shape[1] if kind == LOCATION_STEP else 0, count):
        trial[i] = keep * noise[i] + renew * rng.standard_normal()
    return 0.0 if kind == WALK else 0.5 * (dot(trial, trial, count) - dot(noise, noise, count))


@compact
def _accepts(state: State, slot: int, log_ratio: float, rng: np.random.Generator) -> bool:
    """Whether the spare component replaces this one. ``log_ratio`` lacks their likelihoods."""
    spare = state.scalars[0]["n_atoms"]
    if not log_ratio > -math.inf:
        return False
    log_ratio += score(state, spare) - state.atoms[slot]["log_likelihood"]
    accepted = math.log(rng.random()) < log_ratio
    if accepted:
        copy_component(state, spare, slot)
    return accepted


@compact
def _change_form(
    state: State, slot: int, noise: Pointer, log_mass: float, rng: np.random.Generator
) -> None:
    """A like form may keep the noise, which spares it the proposal's errors."""
    spare, move = state.scalars[0]["n_atoms"], state.moves[FORM]
    rate_forms(state)
    draw_form(state, spare, rng)
    old, new = row_of(state.components, slot), row_of(state.components, spare)
    same = old[FAMILY] == new[FAMILY] and old[DF] == new[DF]
    for j in range(state.rows.shape[1]):
        same &= reflections_at(old)[j] == reflections_at(new)[j]
        same &= exponents_at(old)[j] == exponents_at(new)[j]
    if same:
        return
    move["tried"] += 1
    if is_archimedean(state, slot) == is_archimedean(state, spare) and rng.random() < 0.75:
        fit_proposal(state, spare)
        log_ratio = log_form_chance(state, slot) - log_form_chance(state, spare) - log_mass
        move["accepted"] += _accepts(
            state, slot, log_ratio + transport(state, spare, noise, True), rng
        )
        return
    log_ratio = log_importance(state, spare, True, rng) - log_importance(state, slot, False, rng)
    if math.log(rng.random()) < log_ratio < math.inf:
        copy_component(state, spare, slot)
        move["accepted"] += 1


@compact
def update_component(state: State, slot: int, rng: np.random.Generator) -> None:
    """Every move that applies, on the summarised group. Those that refit the proposal are last."""
    now = state.scalars[0]
    noise = row_of(state.scratch.noise, 0)
    trial = row_of(state.scratch.noise, 1)
    spare, share = now["n_atoms"], now["size"] / len(state.labels)
    # Small groups come and go, so they get less effort, and no say in the steps.
    adapting = now["sweep"] < state.settings[0]["burn_in"] and share * now["n_atoms"] > 0.3
    effort = min(0.25 + now["size"] / 16, 1.0)
    # Routes that overwrite the proposal leave out the change of form. They do so whether or not
    # they apply, since the chance of trying that change must not depend on the form.
    route, dim, archimedean = rng.random(), state.rows.shape[1], is_archimedean(state, slot)
    student = row_of(state.components, slot)[DF] < math.inf
    inexact = not archimedean and (student or not state.settings[0]["own_margins"])
    if route < _MATRIX_SHARE and inexact and dim > 2 and now["size"] >= 8 + dim:
        if student:
            copy_component(state, slot, spare)
            _nudge_df(state, DF_ALONE, rng)
            tally(
                state.moves[DF_ALONE], _accepts(state, slot, 0.0, rng), adapting, 0.3, _LARGEST_STEP
            )
        update_correlations(state, slot, adapting, rng)
        return
    fit_proposal(state, slot)
    # A sharper proposal costs a pass for each column, so it is made seldom, for several steps.
    sharp = archimedean and route * (dim + 3) < _SHARPENINGS and refine_proposal(state, slot)
    log_mass = transport(state, slot, noise, False)
    for kind in range(FORM):
        move = state.moves[kind]
        if not _applies(state, slot, kind, sharp):
            continue
        # A few rows are cheap to score, and have a proposal that allows only short steps.
        repeats = (
            1.0
            if kind in (NORMAL_STEP, LOCATION_STEP) or now["size"] < 4
            else min(max(150 / now["size"], 1.0), dim)
        )
        for _ in range(int(effort * repeats * move["frequency"] + rng.random())):
            log_ratio = _propose(state, slot, kind, noise, trial, rng) - log_mass
            if kind == DF_STEP:
                fit_proposal(state, spare)
            new_mass = transport(state, spare, trial, True)
            accepted = _accepts(state, slot, log_ratio + new_mass, rng)
            if accepted:
                noise, trial, log_mass = trial, noise, new_mass
            tally(move, accepted, adapting, 0.3, _LARGEST_STEP)
    if route >= _FORM_ROUTE and rng.random() < state.moves[FORM]["frequency"]:
        _change_form(state, slot, noise, log_mass, rng)
