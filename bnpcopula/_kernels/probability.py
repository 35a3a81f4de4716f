"""The cdf of components, reflections included."""

from __future__ import annotations

import itertools

import numpy as np
from scipy.special import ndtr

from .._compiled.arrays import Floats
from .evaluation import log_each
from .layout import (
    FULL,
    THETA,
    correlation_matrices,
    dim_of,
    exponents_of,
    has_own_margins,
    margin,
    reflections_of,
    set_correlations,
    unreflected,
    with_uniform_margins,
)
from .own_margins import scores_of
from .registry import by_family

# Each reflected column doubles the terms of the inclusion-exclusion sum, and its rounding error.
MAX_REFLECTED_COLUMNS = 16
_CELLS = 2**21  # values held at a time


def canonical(components: Floats) -> Floats:
    """The same copulas, with the reflections that a family's own symmetry undoes removed."""
    components = components.copy()
    dim, reflections = dim_of(components), reflections_of(components)
    symmetric = (exponents_of(components) == 1).all(axis=1)
    whole = (components[:, FULL] > 0) & reflections.any(axis=1)
    if whole.any():
        signs = 1 - 2 * reflections[whole]
        matrices = correlation_matrices(components[whole]) * signs[:, None] * signs[:, :, None]
        set_correlations(components, whole, matrices)
        reflections[whole] = 0.0
    for family, members in by_family(components):
        if not family._is_radially_symmetric(dim):
            continue
        members &= symmetric
        if dim == 2:
            components[members & (reflections.sum(axis=1) == 1), THETA] *= -1
            reflections[members] = 0.0
        else:
            members &= 2 * reflections.sum(axis=1) + reflections[:, 0] > dim
            reflections[members] = 1.0 - reflections[members]
    return components


def unreflected_cdf(components: Floats, rows: Floats) -> Floats:
    """The cdf of each component as if it had no reflections; shape (components, rows)."""
    components = unreflected(components)
    empty = (rows == 0).any(axis=1)
    rows = np.where(empty[:, None], 0.5, rows)
    values = np.empty((len(components), len(rows)))
    for family, members in by_family(components):
        if family._is_elliptical and rows.shape[1] > 2:
            if family._has_df or components[members, FULL].any():
                raise NotImplementedError("This cdf is known for two columns only.")
            values[members] = [family._joint_cdf(t, rows) for t in components[members, THETA]]
        else:
            values[members] = np.exp(log_each(components[members], rows, order=0))
    values[:, empty] = 0.0
    return values


def _signed_sum(components: Floats, reflected: np.ndarray, rows: Floats) -> Floats:
    if len(reflected) > MAX_REFLECTED_COLUMNS:
        raise ValueError(
            f"This probability bounds {len(reflected)} columns from the far side, which takes "
            f"2^{len(reflected)} terms; the limit is {MAX_REFLECTED_COLUMNS} columns. "
            "Bound fewer columns, or estimate it from sample()."
        )
    choices = np.array(list(itertools.product([0, 1], repeat=len(reflected))), dtype=bool)
    total = np.zeros((len(components), len(rows)))
    pieces = min(len(choices), len(choices) * (total.size + rows.size) // _CELLS + 1)
    for chosen in np.array_split(choices, pieces):
        corners = np.repeat(rows[None], len(chosen), axis=0)
        corners[:, :, reflected] = np.where(chosen[:, None], 1 - rows[:, reflected], 1.0)
        values = unreflected_cdf(components, corners.reshape(-1, rows.shape[1]))
        total += (-1.0) ** chosen.sum(axis=1) @ values.reshape(len(components), len(chosen), -1)
    return total


def cdf_each(components: Floats, rows: Floats) -> Floats:
    """The cdf of each component at rows on its scale, ends included; shape (components, rows)."""
    if has_own_margins(components):
        parts = components[:, None]
        return np.vstack(
            [cdf_each(with_uniform_margins(p), ndtr(scores_of(p, rows))) for p in parts]
        )
    bounded = np.flatnonzero((rows < 1).any(axis=0))
    if len(bounded) < 2:
        return np.tile(rows.min(axis=1), (len(components), 1))
    components, rows = canonical(margin(components, bounded)), rows[:, bounded]
    patterns, which = np.unique(reflections_of(components), axis=0, return_inverse=True)
    values = np.empty((len(components), len(rows)))
    for index, pattern in enumerate(patterns):
        members = which.ravel() == index
        values[members] = _signed_sum(components[members], np.flatnonzero(pattern), rows)
    # Rounding in the signed sum can step just outside the bounds that every copula obeys.
    return np.clip(values, 0.0, rows.min(axis=1))


def mixture_cdf(components: Floats, weights: Floats, rows: Floats) -> Floats:
    chunk = max(_CELLS // len(components), 1)
    parts = [
        weights @ cdf_each(components, rows[start : start + chunk])
        for start in range(0, len(rows), chunk)
    ]
    return np.minimum(np.concatenate([np.empty(0), *parts]), 1.0)
