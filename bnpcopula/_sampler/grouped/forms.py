"""Propose a whole component for a group of rows.

First comes its *form*: family, reflections, exponents and degrees of freedom, by how well each
fits the group's leading rows. Then come its numbers, from the proposal for that form.
"""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.calls import call_kernel
from ..._compiled.jit import compact, inline
from ..._compiled.matrices import copy, dot, fill
from ..._compiled.pointers import BLOCK, Pointer, pointer_to, row_of, scratch, shifted
from ..._kernels.block import N_FEATURES, Block
from ..._kernels.evaluation import evaluate_block
from ..._kernels.layout import (
    DF,
    FAMILY,
    FULL,
    THETA,
    correlations_at,
    exponents_at,
    locations_at,
    reflections_at,
    scales_at,
)
from ..component.base_measure import DF_RANGE, df_at, place
from .groups import score
from .newton import refine_proposal
from .proposal import fit_proposal, guess_z
from .state import (
    CORRELATIONS,
    DOUBTS,
    LOG_SCALES,
    MEANS,
    PATTERN,
    SPARE_VECTOR,
    State,
    is_archimedean,
    matrix,
    scratch_slot,
    vector,
)
from .transport import LOG_TWO_PI, noise_size, transport

DF_STRATA = 4
_FEWEST_RATED = 12  # rows; fewer leave the forms at their prior
_PRIOR_SHARE = 0.06  # of the forms' chances, so that none is out of reach
# Some noise has Student's tails, or a component far from its proposal could never be left.
_HEAVY_SHARE, _HEAVY_DF = 0.1, 4.0


@inline
def df_level(df: float, least: float) -> float:
    """The inverse of `df_at`."""
    return math.log(df / least) / math.log(DF_RANGE[1] / least)


@compact
def _guess_reflections(state: State) -> None:
    """The signs of the leading eigenvector of the correlations."""
    n = state.scalars[0]["size"]
    dim = state.rows.shape[1]
    correlations = matrix(state, CORRELATIONS)
    pattern = vector(state, PATTERN)
    doubts = vector(state, DOUBTS)
    last = vector(state, SPARE_VECTOR)
    copy(correlations, dim, pattern)
    for _ in range(4):
        copy(pattern, dim, last)
        for j in range(dim):
            pattern[j] = dot(shifted(correlations, j * dim), last, dim)
    for j in range(dim):
        last[j] = math.copysign(1.0, pattern[j])
    for j in range(dim):
        agreement = (last[j] * dot(shifted(correlations, j * dim), last, dim) - 1.0) / (dim - 1)
        doubts[j] = max(0.5 * math.exp(-0.5 * n * max(agreement, 0.0) ** 2), 0.01 / dim)
        pattern[j] = last[j] < 0


@compact
def _set_form(state: State, slot: int, index: int, level: float) -> None:
    """``level`` is the place of df within its stratum."""
    component, form, dim = row_of(state.components, slot), state.forms[index], state.rows.shape[1]
    component[FAMILY], component[DF] = form["code"], math.inf
    if state.priors[form["code"]]["has_df"]:
        component[DF] = df_at(
            (form["variant"] + level) / DF_STRATA, state.priors[form["code"]]["least_df"]
        )
    reflected = state.settings[0]["rotations"] and is_archimedean(state, slot)
    for j in range(dim):
        reflections_at(component)[j] = reflected and vector(state, PATTERN)[j] != form["variant"]
        exponents_at(component)[j] = 1.0


@compact
def rate_forms(state: State) -> None:
    """Set each form's chance for the summarised group."""
    _guess_reflections(state)
    n, dim, forms = state.scalars[0]["size"], state.rows.shape[1], state.forms
    if n < _FEWEST_RATED or len(forms) == 1:
        for index in range(len(forms)):
            forms[index]["chance"] = forms[index]["prior"]
        return
    spare = scratch_slot(state)
    component, correlations = row_of(state.components, spare), matrix(state, CORRELATIONS)
    size, logs, ones = min(n, 16 * (3 + n // 256), BLOCK), scratch(), scratch()
    fill(ones, size, 1.0)
    for j in range(dim):
        locations_at(component)[j] = vector(state, MEANS)[j]
        scales_at(component)[j] = math.exp(vector(state, LOG_SCALES)[j])
        if state.settings[0]["full"]:
            copy(
                shifted(correlations, j * dim),
                j,
                shifted(correlations_at(component), j * (j - 1) // 2),
            )
    # All forms have the same margins, so one block with every feature serves them.
    rows = pointer_to(state.scratch.gathered)
    stride = state.scratch.gathered.shape[2]
    flags = reflections_at(component)
    every, room = 2**N_FEATURES - 1, pointer_to(state.scratch.room)
    block = Block(rows, stride, dim, size, flags, component, 0, 0, 0, every, room)
    call_kernel(state.kernels[forms[0]["code"]]["margins"], 0.0, block, logs)
    best, total = -1e300, 0.0
    for index in range(len(forms)):
        _set_form(state, spare, index, 0.5)
        if is_archimedean(state, spare):
            place(state.priors, state.knots, component, guess_z(state, spare))
            component[FULL] = penalty = 0.0
        else:
            component[THETA], component[FULL] = correlations[dim], state.settings[0]["full"]
            penalty = 0.25 * (dim * (dim - 1) - 2) * math.log(n / 3) * size / n
        evaluate_block(
            state.kernels,
            component,
            state.scratch.room,
            0,
            size,
            dim,
            pointer_to(state.scratch.work),
            logs,
        )
        value = dot(logs, ones, size) - penalty
        forms[index]["chance"] = value if abs(value) < 1e300 else -1e300
        best = max(best, forms[index]["chance"])
    for index in range(len(forms)):
        forms[index]["chance"] = forms[index]["prior"] * math.exp(forms[index]["chance"] - best)
        total += forms[index]["chance"]
    for index in range(len(forms)):
        form = forms[index]
        form["chance"] = (1.0 - _PRIOR_SHARE) * form["chance"] / total + _PRIOR_SHARE * form[
            "prior"
        ]


@compact
def draw_form(state: State, slot: int, rng: np.random.Generator) -> None:
    settings, component, left = state.settings[0], row_of(state.components, slot), rng.random()
    index = 0
    while index < len(state.forms) - 1 and left > state.forms[index]["chance"]:
        left -= state.forms[index]["chance"]
        index += 1
    _set_form(state, slot, index, rng.random())
    archimedean = is_archimedean(state, slot)
    asymmetric = archimedean and settings["asymmetric"] and rng.random() < 0.5
    for j in range(settings["dim"]):
        locations_at(component)[j], scales_at(component)[j] = 0.0, 1.0
        if archimedean and settings["rotations"] and rng.random() < vector(state, DOUBTS)[j]:
            reflections_at(component)[j] = 1.0 - reflections_at(component)[j]
        if asymmetric:
            exponents_at(component)[j] = min(2.0 * (1.0 - rng.random()), 1.0)


@compact
def log_form_chance(state: State, slot: int) -> float:
    """The log density of `draw_form`; for df, with respect to its prior."""
    settings, component = state.settings[0], row_of(state.components, slot)
    archimedean, total, symmetric = is_archimedean(state, slot), 0.0, True
    for index in range(len(state.forms)):
        form = state.forms[index]
        if form["code"] != component[FAMILY]:
            continue
        chance = form["chance"]
        if component[DF] < math.inf:
            stratum = min(
                int(df_level(component[DF], state.priors[form["code"]]["least_df"]) * DF_STRATA),
                DF_STRATA - 1,
            )
            chance *= DF_STRATA * (stratum == form["variant"])
        for j in range(settings["dim"] if archimedean else 0):
            symmetric &= exponents_at(component)[j] == 1.0
            if settings["rotations"]:
                guess = vector(state, PATTERN)[j] != form["variant"]
                doubt = vector(state, DOUBTS)[j]
                chance *= 1.0 - doubt if reflections_at(component)[j] == guess else doubt
        total += chance
    if archimedean and settings["asymmetric"]:
        total *= 0.5 * (symmetric + 0.5 ** float(settings["dim"]))
    return math.log(total)


@compact
def draw_noise(noise: Pointer, count: int, rng: np.random.Generator) -> None:
    scale = 1.0
    if rng.random() < _HEAVY_SHARE:
        scale = math.sqrt(0.5 * _HEAVY_DF / rng.standard_gamma(0.5 * _HEAVY_DF))
    for i in range(count):
        noise[i] = scale * rng.standard_normal()


@compact
def log_noise_density(noise: Pointer, count: int) -> float:
    square, power = dot(noise, noise, count), 0.5 * (_HEAVY_DF + count)
    heavy = math.lgamma(power) - math.lgamma(0.5 * _HEAVY_DF) + math.log(_HEAVY_SHARE)
    heavy -= 0.5 * count * math.log(0.5 * _HEAVY_DF) + power * math.log1p(square / _HEAVY_DF)
    light = math.log(1.0 - _HEAVY_SHARE) - 0.5 * square
    return max(light, heavy) + math.log1p(math.exp(-abs(light - heavy))) - 0.5 * count * LOG_TWO_PI


@compact
def log_importance(state: State, slot: int, fresh: bool, rng: np.random.Generator) -> float:
    """Prior times likelihood over proposal, for a component and the rated group.

    If ``fresh``, it has only its form, and the rest is drawn first.
    The result is not above -inf if that fails.
    """
    noise = row_of(state.scratch.noise, 1)
    if fresh:
        draw_noise(noise, noise_size(state, slot), rng)
    fit_proposal(state, slot)
    if is_archimedean(state, slot):
        refine_proposal(state, slot)
    log_mass = transport(state, slot, noise, fresh)
    if fresh and log_mass > -math.inf:
        score(state, slot)
    log_proposal = log_form_chance(state, slot) + log_noise_density(noise, noise_size(state, slot))
    return log_mass + state.atoms[slot]["log_likelihood"] - log_proposal
