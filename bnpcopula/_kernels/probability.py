"""The cdf of components, reflections included."""

from __future__ import annotations

import numpy as np

from .._compiled.arrays import Floats
from .boxes import log_boxes, log_each_box
from .cells import BELOW, Boxes, alike, pieces
from .elliptical_boxes import signed_matrices
from .layout import FULL, THETA, dim_of, exponents_of, margin, reflections_of, set_correlations
from .own_margins import scale_ends, scores_of
from .registry import by_family
from .signed_sums import log_signed_sums

_MOST_REFLECTIONS = 6  # each doubles the terms of a signed sum
_SMALL = 1e-7  # a cdf that is right to a fixed number of decimals is not trusted below this


def canonical(components: Floats) -> Floats:
    """The same copulas, with the reflections that a family's own symmetry undoes removed."""
    components = components.copy()
    dim, reflections = dim_of(components), reflections_of(components)
    symmetric = (exponents_of(components) == 1).all(axis=1)
    whole = (components[:, FULL] > 0) & reflections.any(axis=1)
    if whole.any():
        set_correlations(components, whole, signed_matrices(components[whole]))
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


def _log_equal_cdfs(components: Floats, rows: Floats, order: int) -> Floats:
    """In place of `log_at`, for families that know their cdf for one theta throughout."""
    values = np.empty((len(components), rows.shape[1]))
    for family, members in by_family(components):
        assert family._equal_cdf is not None
        for k in np.flatnonzero(members):
            scores = scores_of(components[k], rows[0]) * (1 - 2 * reflections_of(components[k]))
            values[k] = family._equal_cdf(components[k, THETA], np.maximum(scores, -40.0))
    return np.log(np.fmax(values, 1e-300))


def _have_equal_cdf(components: Floats) -> np.ndarray:
    known = (components[:, FULL] == 0) & (
        reflections_of(components).sum(axis=1) <= _MOST_REFLECTIONS
    )
    for family, members in by_family(components):
        known[members] &= family._equal_cdf is not None
    return known & (dim_of(components) > 2)


def mixture_cdf(components: Floats, weights: Floats, rows: Floats) -> Floats:
    """One mixture's cdf at rows on its scale, ends included. Small values keep their digits."""
    (start, end), out = scale_ends(components), np.zeros(len(rows))
    components = canonical(components)
    known = _have_equal_cdf(components)
    direct = np.zeros(len(rows), bool)
    if known.any():
        for members in alike(rows < end):
            columns = np.flatnonzero(rows[members[0]] < end)
            if len(columns) > 2:
                theirs, high = (
                    canonical(margin(components[known], columns)),
                    rows[members][:, columns],
                )
                boxes, kinds = (
                    Boxes(np.full_like(high, start)[None], high[None]),
                    np.full(len(columns), BELOW),
                )
                for part in pieces(len(members), len(theirs)):
                    logs = log_signed_sums(theirs, boxes.at(part), kinds, _log_equal_cdfs)[0]
                    out[members[part]] = weights[known] @ np.exp(logs)
        direct = out > _SMALL
        out[~direct] = 0.0
    for chosen, members in ((direct, ~known), (~direct, np.ones_like(known))):
        if chosen.any() and members.any():
            high, count = rows[chosen], int(members.sum())
            logs = log_boxes(
                components[members], weights[members], [0, count], np.full_like(high, start), high
            )
            out[chosen] += np.exp(logs[0])
    # Rounding can step just outside the bounds that every copula obeys.
    return np.clip(out, 0.0, rows.min(axis=1).clip(0, 1) if end == 1 else 1.0)


def cdf_each(components: Floats, rows: Floats) -> Floats:
    """The cdf of each component; shape (components, rows)."""
    return np.exp(log_each_box(components, np.full_like(rows, scale_ends(components)[0]), rows))
