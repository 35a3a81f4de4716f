"""The measure of a table's rows under many components, quick whatever their gaps and intervals."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._compiled.arrays import Flags, Floats, Integers
from ..evaluation import log_mixtures
from ..families.registry import are_elliptical, kernel_tau
from ..layout import DF, THETA, exponents_of, locations_of, scales_of, transforms_of
from ..own_margins import scale_ends, standardised
from ..transforms import log_slope, transformed
from .cells import FREE, distinct, is_empty, log_at, log_groups, pieces
from .conditioning import condition
from .events import log_boxes
from .exchangeable import log_cases
from .score_table import ScoreTable, score_table

_LOOKALIKE_DF = 4.0  # so low that no row is far less likely than under the component itself
_UNSEEN = 1e-7  # beside a row's largest term, under any mixture: less needs no digits
_FINE = 1e-3  # on the components' scale: a grid of such cells is not a small one
_SLIGHT = 1e-3  # the share of a row's measure that may be left to lookalikes


def lookalikes(components: Floats) -> Floats:
    """A copy that `condition` can take: each Archimedean copula is a t copula with its tau."""
    components, others = components.copy(), ~are_elliptical(components)
    exponents = exponents_of(components)[others]  # no columns, if the table has only categories
    taus = kernel_tau(components[others]) * exponents.sum(axis=1) / max(exponents.shape[1], 1)
    components[others, THETA] = np.sin(np.pi / 2 * taus.clip(-0.99, 0.99))
    components[others, DF] = _LOOKALIKE_DF
    return components


def telling_cases(components: Floats, table: ScoreTable, terms: Floats, totals: Floats) -> Flags:
    """Where an Archimedean component has too much of a row for its lookalike to serve.

    ``terms``, of the shape (components, rows), are the weighted log measures of the `lookalikes`.
    """
    others = ~are_elliptical(components)
    large = terms > totals + np.log(_SLIGHT / max(others.sum(), 1))
    return others[:, None] & large & (table.kinds != FREE).any(axis=1)


def _log_terms(
    components: Floats,
    weights: Floats,
    bounds: Integers,
    table: ScoreTable,
    floor: Any,
    log_factors: Any = 0.0,
) -> Floats:
    terms = condition(lookalikes(components), weights, table).row_logs
    with np.errstate(divide="ignore"):
        log_weights = np.broadcast_to(np.log(weights)[:, None] + log_factors, terms.shape)
    terms += log_weights
    if not are_elliptical(components).all():
        totals = np.repeat(np.maximum(log_groups(terms, bounds), floor), np.diff(bounds), axis=0)
        owners, rows = np.nonzero(telling_cases(components, table, terms, totals))
        unseen = terms.max(axis=0)[rows] + np.log(_UNSEEN) - log_weights[owners, rows]
        found = log_cases(components, table, owners, rows, unseen)
        terms[owners, rows] = found + log_weights[owners, rows]
    return terms


def log_rows(
    components: Floats,
    weights: Floats,
    bounds: Any,
    low: Floats,
    high: Floats,
    floor: Any = -np.inf,
) -> Floats:
    """`log_boxes` for boxes of the shape (rows, dim). A row's answer depends on no other row.

    ``floor`` is for each row a log measure to which the result will be added, so that one far
    below it may be rough.
    """
    bounds, (start, end) = np.asarray(bounds, dtype=np.int64), scale_ends(components)
    low, high = np.clip(low, start, end), np.clip(high, start, end)
    out, floor = np.full((len(bounds) - 1, len(low)), -np.inf), np.broadcast_to(floor, len(low))
    possible = ~is_empty(low, high, (start, end))
    complete = (low == high).all(axis=1) & possible
    if complete.any():
        out[:, complete] = log_mixtures(components, weights, bounds, low[complete])
    # Rows of a small grid are few in kind, and their measures are probabilities of events.
    gridded = possible & (high - low > _FINE).all(axis=1) & (low.shape[1] <= 3)
    if gridded.any():
        out[:, gridded] = log_boxes(components, weights, bounds, low[gridded], high[gridded], 32)
    rest = np.flatnonzero(possible & ~complete & ~gridded)
    firsts, which = distinct(np.column_stack([low[rest], high[rest], floor[rest]]))
    found = np.empty((len(out), len(firsts)))
    for part in pieces(len(firsts), max(len(components), 32) * low.shape[1], 2**22):
        rows = rest[firsts[part]]
        table = score_table(components, low[rows], high[rows])
        terms = _log_terms(components, weights, bounds, table, floor[rows])
        found[:, part] = log_groups(terms, bounds)
    out[:, rest] = found[:, which]
    return out


def _log_shifted_points(components: Floats, points: Floats, shifts: Floats) -> Floats:
    firsts, which = distinct(np.hstack(transforms_of(components)))  # a draw's components share one
    shapes, theirs = transforms_of(components[firsts, None]), components[:, None]
    values = np.broadcast_to(transformed(points, *shapes), (len(firsts), *points.shape))
    scores = (values[which] - shifts - locations_of(theirs)) / scales_of(theirs)
    slopes = log_slope(points, *shapes).sum(axis=2)[which] - np.log(scales_of(theirs)).sum(axis=2)
    return log_at(standardised(components), scores, points.shape[1]) + slopes


def log_shifted_rows(
    components: Floats,
    weights: Floats,
    bounds: Any,
    low: Floats,
    high: Floats,
    shifts: Floats,
    log_factors: Floats,
) -> Floats:
    """`log_rows` of components with their own margins, which each row moves and weights anew.

    ``shifts`` has the shape (components, rows, dim), and ``log_factors`` (components, rows).
    """
    bounds, terms = np.asarray(bounds), np.full(log_factors.shape, -np.inf)
    with np.errstate(divide="ignore"):
        log_weights = np.log(weights)[:, None] + log_factors
    possible = ~is_empty(low, high, (-np.inf, np.inf))
    free = possible & (np.isinf(low) & np.isinf(high)).all(axis=1)
    terms[:, free] = log_weights[:, free]
    if (complete := possible & ~free & (low == high).all(axis=1)).any():
        logs = _log_shifted_points(components, low[complete], shifts[:, complete])
        terms[:, complete] = logs + log_weights[:, complete]
    if (rest := possible & ~free & ~complete).any():
        table = score_table(components, low[rest], high[rest], shifts[:, rest])
        found = _log_terms(components, weights, bounds, table, -np.inf, log_factors[:, rest])
        terms[:, rest] = found
    return log_groups(terms, bounds)


def log_each_row(components: Floats, low: Floats, high: Floats) -> Floats:
    """`log_rows` with each component as a mixture of its own."""
    count = len(components)
    return log_rows(components, np.ones(count), np.arange(count + 1), low, high)
