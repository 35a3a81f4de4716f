"""Proposals for a component's family, degrees of freedom, reflections and exponents.

Each changes a staged copy in place. ``atom`` is that copy's record, whose z may move too.
"""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.arrays import Record, Records
from ..._compiled.jit import compact, inline, internal
from ..._compiled.pointers import Pointer, shifted
from ..._kernels.layout import DF, FAMILY, exponents_at, reflections_at
from ..component.base_measure import DF_RANGE, df_at
from ..steps import below, jump

_KEEP_FAMILY = 0.5
_KEEP_EXPONENT = 0.7
_EXPONENT_WINDOW = 0.15


@internal
def _other_family(settings: Record, priors: Records, current: int, u: float) -> int:
    """One of the model's other families, each as likely."""
    skip = int(u * (settings["n_families"] - 1))
    for code in range(len(priors)):
        if priors[code]["probability"] > 0 and code != current:
            if skip == 0:
                return code
            skip -= 1
    return current


@inline
def _set_family(priors: Records, component: Pointer, code: int, rng: np.random.Generator) -> None:
    """Degrees of freedom come from their prior, so they leave no mark on the acceptance ratio."""
    component[FAMILY] = code
    component[DF] = df_at(rng.random(), DF_RANGE[0]) if priors[code]["has_df"] else math.inf


@inline
def propose_df(component: Pointer, step: float, rng: np.random.Generator) -> float:
    if component[DF] == math.inf:
        return math.nan
    component[DF] *= math.exp(step * jump(rng))
    return 0.0 if DF_RANGE[0] < component[DF] < DF_RANGE[1] else -math.inf


@internal
def propose_family(
    settings: Record, priors: Records, component: Pointer, atom: Record, rng: np.random.Generator
) -> float:
    """Another family at nearly the same tau. Reflecting all columns swaps the heavy tail."""
    dim = settings["dim"]
    code = _other_family(settings, priors, int(component[FAMILY]), rng.random())
    _set_family(priors, component, code, rng)
    atom["z"] += 0.15 * jump(rng) * rng.random()
    turn = settings["rotations"] and rng.random() < 1.0 / dim
    reflections, exponents = reflections_at(component), exponents_at(component)
    for j in range(dim):
        if turn:
            reflections[j] = 1.0 - reflections[j]
        if exponents[j] != 1.0 and not priors[code]["archimedean"]:
            return -math.inf
    return 0.0


@internal
def propose_reflection(
    settings: Record, component: Pointer, atom: Record, rng: np.random.Generator
) -> float:
    """Reflect one column, or all; of two columns, perhaps with the opposite sign of tau."""
    dim = settings["dim"]
    chosen, reflections = below(rng, dim + 1), reflections_at(component)
    for j in range(dim):
        if chosen in (j, dim):
            reflections[j] = 1.0 - reflections[j]
    if dim == 2 and chosen < dim and rng.random() < 0.5:
        atom["z"] = -atom["z"]
    return 0.0


@internal
def propose_exponent(
    settings: Record,
    component: Pointer,
    atom: Record,
    step: float,
    toggle: bool,
    rng: np.random.Generator,
) -> float:
    """Move one free exponent by ``step``, or with ``toggle`` free it from 1 or put it back.

    A lower exponent weakens dependence, so z rises by a random multiple of the fall.
    """
    dim = settings["dim"]
    exponent = shifted(exponents_at(component), below(rng, dim))
    old, log_ratio = exponent[0], 0.0
    if toggle:
        # The fall from 1 is the square of a uniform: density 1 / (2 sqrt(fall)).
        new = 1.0 - rng.random() ** 2 if old == 1.0 else 1.0
        log_ratio = 0.5 * math.log(4.0 * abs(new - old)) * (1.0 if old == 1.0 else -1.0)
    else:
        new = old + step * jump(rng) * math.exp(2.0 * rng.random() - 1.0)
        if old == 1.0:
            return math.nan
        if not 0.0 < new < 1.0:
            return -math.inf
    exponent[0] = new
    atom["z"] += (old - new) * rng.random() * 2.0 / dim
    return log_ratio


@compact
def vary_offspring(
    settings: Record, priors: Records, component: Pointer, rng: np.random.Generator
) -> bool:
    """Give a copy of a parent a shape near the parent's. False if the shape is not valid."""
    dim, code = settings["dim"], int(component[FAMILY])
    if settings["n_families"] > 1 and rng.random() > _KEEP_FAMILY:
        code = _other_family(settings, priors, code, rng.random())
    _set_family(priors, component, code, rng)
    reflections, exponents = reflections_at(component), exponents_at(component)
    for j in range(dim):
        if settings["rotations"] and rng.random() < 0.5 / dim:
            reflections[j] = 1.0 - reflections[j]
        exponent = exponents[j]
        if not (settings["asymmetric"] and priors[code]["archimedean"]):
            exponent = 1.0
        elif rng.random() > _KEEP_EXPONENT:
            exponent = min(2.0 * rng.random(), 1.0)
        elif exponent < 1.0:
            exponent += _EXPONENT_WINDOW * (2.0 * rng.random() - 1.0)
            if not 0.0 < exponent < 1.0:
                return False
        exponents[j] = exponent
    return True


@compact
def log_offspring_density(
    settings: Record, priors: Records, parent: Pointer, offspring: Pointer
) -> float:
    """The log density with which `vary_offspring` turns ``parent`` into ``offspring``."""
    dim, others, value = settings["dim"], settings["n_families"] - 1, 0.0
    if others:
        same = parent[FAMILY] == offspring[FAMILY]
        value += math.log(_KEEP_FAMILY if same else (1.0 - _KEEP_FAMILY) / others)
    for j in range(dim):
        if settings["rotations"]:
            same = reflections_at(parent)[j] == reflections_at(offspring)[j]
            value += math.log(1.0 - 0.5 / dim if same else 0.5 / dim)
        if settings["asymmetric"] and priors[int(offspring[FAMILY])]["archimedean"]:
            old, new, near = exponents_at(parent)[j], exponents_at(offspring)[j], 0.0
            if old == 1.0 and new == 1.0:
                near = 1.0
            elif old < 1.0 and new < 1.0 and abs(new - old) < _EXPONENT_WINDOW:
                near = 0.5 / _EXPONENT_WINDOW
            value += math.log(_KEEP_EXPONENT * near + (1.0 - _KEEP_EXPONENT) * 0.5)
    return value


@internal
def propose_reform(
    settings: Record,
    priors: Records,
    old: Pointer,
    component: Pointer,
    atom: Record,
    rng: np.random.Generator,
) -> float:
    """Family, reflections and exponents at once: the one road between an elliptical component and
    an asymmetric one. As in `propose_exponent`, z makes up for what the exponents lose."""
    if not vary_offspring(settings, priors, component, rng):
        return -math.inf
    dim, fall = settings["dim"], 0.0
    for j in range(dim):
        fall += exponents_at(old)[j] - exponents_at(component)[j]
    atom["z"] += fall * rng.random() * 2.0 / dim + 0.1 * jump(rng) * rng.random()
    back = log_offspring_density(settings, priors, component, old)
    return back - log_offspring_density(settings, priors, old, component)
