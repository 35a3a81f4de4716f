"""The measure of boxes: density in the exact cells, and probability in the others.

Each component and box takes the first of these ways that serves:

1. If every interval is narrow beside the component's spread: the density at the middle.
2. Elliptical components: `elliptical`. Archimedean ones with few intervals: `signed_sums`.
3. Archimedean ones with many, sums that cancel, and boxes that lie very far out: `hard_cases`.

The answer for a row does not depend on the other rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtri

from ..._compiled.arrays import Floats, Integers
from ..evaluation import log_mixtures
from ..families.registry import are_elliptical, kernel_tau
from ..layout import FULL, correlation_matrices, dim_of, has_own_margins, margin
from ..own_margins import log_score_slopes, scale_ends
from .cells import (
    ABOVE,
    BELOW,
    BETWEEN,
    FREE,
    POINT,
    Boxes,
    alike,
    distinct,
    is_empty,
    log_at,
    log_groups,
    log_normal_mass,
    pieces,
)
from .elliptical import log_elliptical_boxes
from .hard_cases import log_hard_cases
from .signed_sums import log_signed_sums, n_doublings

_TOLERANCE = np.log(1e-6)  # of the rounding error in a signed sum, relative to the answer
_NARROW = 0.02  # the middle of such intervals is wrong by about 0.1%


def _curvatures(components: Floats) -> Floats:
    """About how sharply each column's log density curves, in units of its normal score."""
    elliptical, whole = are_elliptical(components), components[:, FULL] > 0
    dim, rho = dim_of(components), np.sin(np.pi / 2 * kernel_tau(components))
    least = np.minimum(1 - rho, 1 + np.where(elliptical, dim - 1, 1) * rho)
    # Archimedean copulas are sharper in one tail than their tau says.
    curvatures = np.repeat(
        (np.where(elliptical, 1, 2) / np.maximum(least, 1e-30))[:, None], dim, axis=1
    )
    for part in pieces(int(whole.sum()), dim**2):
        chosen = np.flatnonzero(whole)[part]
        curvatures[chosen] = np.linalg.inv(correlation_matrices(components[chosen])).diagonal(
            0, 1, 2
        )
    return curvatures


def _log_middles(components: Floats, boxes: Boxes, curvatures: Floats, count: int) -> Floats:
    """NaN unless the cells after the first ``count`` are narrow."""
    low, high = boxes.on(slice(count, None))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if has_own_margins(components):
            cells = margin(components, range(count, boxes.low.shape[2]))[:, None]
            widths = (high - low) * np.exp(log_score_slopes(cells, (low + high) / 2))
        else:
            widths = ndtri(high) - ndtri(low)
        narrow = (widths**2 @ curvatures[:, count:, None])[..., 0] < _NARROW * low.shape[2] ** 0.5
        out, rows = np.full(narrow.shape, np.nan), narrow.any(axis=0)
        if rows.any():
            middles = (boxes.low[:, rows] + boxes.high[:, rows]) / 2
            out[:, rows] = log_at(components, middles, middles.shape[2])
            out += np.log(high - low).sum(axis=2)
    return np.where(narrow & (out > -np.inf), out, np.nan)


def _log_one_cell(components: Floats, boxes: Boxes) -> Floats:
    if has_own_margins(components):
        return log_normal_mass(*boxes.scores(components))[..., 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(boxes.high - boxes.low)[..., 0]


def _log_pattern(
    components: Floats, boxes: Boxes, kinds: Integers, curvatures: Floats, effort: tuple[int, int]
) -> tuple[Floats, Floats]:
    """Ways 1 and 2 for boxes of one pattern: logs, NaN if unknown, and logs of their errors."""
    (n_points, most_doublings), shape = effort, (len(components), boxes.low.shape[1])
    logs, errors, count = np.full(shape, np.nan), np.full(shape, -np.inf), (kinds == POINT).sum()
    if count == len(kinds):
        return log_at(components, boxes.low, count) if count else np.zeros(shape), errors
    if len(kinds) == 1:
        return np.broadcast_to(_log_one_cell(components, boxes), shape), errors
    if kinds.max() == BETWEEN:
        logs = _log_middles(components, boxes, curvatures, count)
    wanted, elliptical = np.isnan(logs), are_elliptical(components)
    members = np.flatnonzero(elliptical & wanted.any(axis=1))
    for part in pieces(len(members), len(kinds) * (len(kinds) + 4 * shape[1]), 2**19):
        chosen = members[part]
        found = log_elliptical_boxes(
            components[chosen], boxes.of(chosen), kinds, wanted[chosen], n_points
        )
        logs[chosen] = np.where(wanted[chosen] & (found > -np.inf), found, logs[chosen])
    chosen = ~elliptical & wanted.any(axis=1) & (n_doublings(components, kinds) <= most_doublings)
    if chosen.any():
        found, noise = log_signed_sums(components[chosen], boxes.of(chosen), kinds)
        logs[chosen] = np.where(wanted[chosen], found, logs[chosen])
        errors[chosen] = np.where(wanted[chosen], noise, -np.inf)
    return logs, errors


def _log_piece(
    components: Floats,
    weights: Floats,
    bounds: Integers,
    boxes: Boxes,
    kinds: Integers,
    curvatures: Floats,
    effort: tuple[int, int],
) -> Floats:
    low, high = boxes
    empty = is_empty(low, high, scale_ends(components)) | ((low == high) & (kinds != POINT)).any(2)
    logs, errors = np.empty((2, len(components), len(kinds)))
    for rows in alike(kinds):
        pattern = kinds[rows[0]]
        columns = np.argsort(pattern, kind="stable")[: (pattern != FREE).sum()]
        logs[:, rows], errors[:, rows] = _log_pattern(
            margin(components, columns),
            boxes.at(rows).on(columns),
            pattern[columns],
            curvatures[:, columns],
            effort,
        )
    with np.errstate(divide="ignore"):
        log_weights = np.log(weights)[:, None]
    if empty.any():
        logs, errors = np.where(empty, -np.inf, logs), np.where(empty, -np.inf, errors)
    logs += log_weights
    totals = log_groups(logs, bounds)
    # A sum that has cancelled is let stand if the mixture hardly notices.
    allowed = np.repeat(totals, np.diff(bounds), axis=0) + _TOLERANCE
    owners, rows = np.nonzero(np.isnan(logs) | (errors + log_weights > allowed))
    for part in pieces(len(owners), components.shape[1] + 8 * kinds.shape[1]):
        k, i = owners[part], rows[part]
        logs[k, i] = log_hard_cases(components[k], boxes.cases(k, i)) + log_weights[k, 0]
    return log_groups(logs, bounds) if len(owners) else totals


def _patterns(boxes: Boxes, ends: tuple[float, float]) -> Integers:
    kinds = boxes.kinds(ends)
    # Among many intervals, knowing which are open saves less than their patterns would cost.
    is_open = (kinds == BELOW) | (kinds == ABOVE)
    n_open, n_closed = is_open.sum(axis=1), (kinds == BETWEEN).sum(axis=1)
    kinds[is_open & ((n_open > 1) & (n_closed > 1) & (n_open + n_closed > 6))[:, None]] = BETWEEN
    return kinds


def log_boxes(
    components: Floats,
    weights: Floats,
    bounds: Any,
    low: Floats,
    high: Floats,
    n_points: int | None = None,
) -> Floats:
    """The log measure of boxes under each mixture ``components[bounds[g]:bounds[g + 1]]``.

    ``low`` and ``high`` have the shape (rows, dim), or (groups, rows, dim) to give each mixture
    its own, and the result (groups, rows). They are on the components' scale, ends included. A
    cell is exact if its ends are equal, in all groups, and inside the scale; a box with any
    other cell of no width is empty.

    ``n_points``, a power of two, is the number of points for an elliptical component with three
    or more wide cells, and twice the most terms of a signed sum. By default it falls from 4,096
    for one component to 64 for many, whose errors average out.
    """
    bounds, ends = np.asarray(bounds, dtype=np.int64), scale_ends(components)
    low, high = np.broadcast_arrays(*(np.clip(np.asarray(a, float), *ends) for a in (low, high)))
    if low.ndim == 2 or len(low) == 1:
        low, high = low.reshape(1, *low.shape[-2:]), high.reshape(1, *low.shape[-2:])
    boxes = Boxes(low, high)
    kinds, out = _patterns(boxes, ends), np.empty((len(bounds) - 1, low.shape[1]))
    plain = ((kinds == POINT) | (kinds == FREE)).all(axis=1) & (kinds == POINT).any(axis=1)
    plain &= len(low) == 1
    for rows in alike(kinds[plain]):
        rows = np.flatnonzero(plain)[rows]
        columns = np.flatnonzero(kinds[rows[0]] == POINT)
        seen = margin(components, columns)
        out[:, rows] = log_mixtures(seen, weights, bounds, low[0][np.ix_(rows, columns)])
    rest = np.flatnonzero(~plain)
    if not len(rest):
        return out
    n_points = n_points or 1 << min(max(13 - len(components).bit_length(), 6), 12)
    effort, curvatures = (n_points, n_points.bit_length() - 2), _curvatures(components)
    firsts, which = np.arange(len(rest)), np.arange(len(rest))
    if len(low) == 1 and len(components) > 3:  # or finding equal rows would cost more than it saves
        firsts, which = distinct(np.hstack([low[0, rest], high[0, rest]]))
    owners = np.repeat(np.arange(len(out)), np.diff(bounds))
    order = np.concatenate(list(alike(kinds[rest[firsts]])))
    found = np.empty((len(out), len(firsts)))
    for part in pieces(len(order), len(components) * (low.shape[2] if len(low) > 1 else 1), 2**21):
        rows = rest[firsts[order[part]]]
        found[:, order[part]] = _log_piece(
            components, weights, bounds, boxes.at(rows).of(owners), kinds[rows], curvatures, effort
        )
    out[:, rest] = found[:, which]
    return out


def log_each_box(
    components: Floats, low: Floats, high: Floats, n_points: int | None = None
) -> Floats:
    """`log_boxes` with each component as a mixture of its own."""
    count = len(components)
    return log_boxes(components, np.ones(count), np.arange(count + 1), low, high, n_points)
