"""The cdf of a mixture, reflections included."""

from __future__ import annotations

import numpy as np

from ..._compiled.arrays import Floats
from ..evaluation import log_mixtures
from ..families.registry import FAMILIES, are_elliptical, by_family
from ..layout import (
    FAMILY,
    FULL,
    THETA,
    dim_of,
    exponents_of,
    has_own_margins,
    margin,
    reflections_of,
    set_correlations,
)
from ..own_margins import scale_ends, scores_of
from .cells import BELOW, Boxes, alike, pieces
from .elliptical import signed_matrices
from .events import log_boxes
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
    for k, component in enumerate(components):
        scores = scores_of(component, rows[0]) * (1 - 2 * reflections_of(component))
        cdf = FAMILIES[int(component[FAMILY])]._equal_cdf
        assert cdf is not None
        values[k] = cdf(component[THETA], np.maximum(scores, -40.0))
    return np.log(np.fmax(values, 1e-300))


def _equal_part(components: Floats, weights: Floats, rows: Floats) -> Floats:
    """The cdf by `_log_equal_cdfs` where three or more columns are bounded, and elsewhere 0."""
    (start, end), out = scale_ends(components), np.zeros(len(rows))
    for members in alike(rows < end):
        columns = np.flatnonzero(rows[members[0]] < end)
        theirs, kinds = margin(components, columns), np.full(len(columns), BELOW)
        for part in pieces(len(members) * (len(columns) > 2), len(components)):
            high = rows[np.ix_(members[part], columns)][None]
            boxes = Boxes(np.full_like(high, start), high)
            logs = log_signed_sums(theirs, boxes, kinds, _log_equal_cdfs)[0]
            out[members[part]] = weights @ np.exp(logs)
    return out


def _box_part(components: Floats, weights: Floats, rows: Floats) -> Floats:
    if not (len(components) and len(rows)):
        return np.zeros(len(rows))
    (start, end), bounds = scale_ends(components), [0, len(components)]
    have_kernels = rows.shape[1] == 2 or not are_elliptical(components).any()
    inside = start < rows.min() and rows.max() < end
    if have_kernels and inside and not reflections_of(components).any():
        return np.exp(log_mixtures(components, weights, bounds, rows, order=0)[0])
    return np.exp(log_boxes(components, weights, bounds, np.full_like(rows, start), rows)[0])


def mixture_cdf(components: Floats, weights: Floats, rows: Floats) -> Floats:
    """One mixture's cdf at rows on its scale, ends included. Small values keep their digits."""
    components = canonical(components)
    known = np.array([f._equal_cdf is not None for f in FAMILIES])[
        components[:, FAMILY].astype(int)
    ]
    known &= (components[:, FULL] == 0) & (reflections_of(components).sum(1) <= _MOST_REFLECTIONS)
    if known.any() and rows.shape[1] > 2:
        out = _equal_part(components[known], weights[known], rows)
        large = out > _SMALL
        out[large] += _box_part(components[~known], weights[~known], rows[large])
        out[~large] = _box_part(components, weights, rows[~large])
    else:
        out = _box_part(components, weights, rows)
    # Rounding can step just outside the bounds that every copula obeys.
    return np.minimum(out, 1.0 if has_own_margins(components) else rows.min(axis=1))
