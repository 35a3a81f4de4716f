"""Boxes under elliptical components. Given the exact cells, the others are elliptical again."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._compiled.arrays import Flags, Floats, Integers
from ..._compiled.student_scores import LARGEST_DF
from ..draws.elliptical import to_normal, to_student
from ..evaluation import log_sum
from ..layout import DF, THETA, correlation_matrices, margin, reflections_of
from .cells import (
    ABOVE,
    BELOW,
    POINT,
    POINT_BITS,
    Boxes,
    Rule,
    centre_rule,
    log_at,
    pieces,
    spread_rule,
    two_point_rule,
)
from .separation import weigh

_POINTS_AT_A_TIME = 256
_CANDIDATES = 128  # of which a draw is one, chosen by weight
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # its powers, modulo 2^64, scatter bits


class _Conditional(NamedTuple):
    """The cells that are not exact, standardised; shapes are (components, columns, rows)."""

    df: Floats
    correlations: Floats
    low: Floats
    high: Floats
    mean: Floats
    scale: Floats
    shifts: Floats


def signed_matrices(components: Floats) -> Floats:
    """The correlation matrices, after reflections."""
    signs = 1 - 2 * reflections_of(components)
    return correlation_matrices(components) * signs[:, None] * signs[:, :, None]


def _conditional(components: Floats, low: Floats, high: Floats, count: int) -> _Conditional:
    """Given the first ``count`` columns. ``low`` and ``high`` are normal scores."""
    df, dim = np.minimum(components[:, DF], LARGEST_DF), low.shape[2]
    ends = np.concatenate([low.swapaxes(1, 2), high.swapaxes(1, 2)[:, count:]], axis=1)
    x, shifts = to_student(df, np.broadcast_to(ends, (len(df), *ends.shape[1:])), count)
    factors = np.linalg.cholesky(signed_matrices(components))
    white = np.linalg.inv(factors[:, :count, :count]) @ x[:, :count]
    mean, rest = factors[:, count:, :count] @ white, factors[:, count:, count:]
    spreads = np.linalg.norm(rest, axis=2, keepdims=True)
    form = np.einsum("kjn,kjn->kn", white, white) * (df < LARGEST_DF)[:, None]
    scale = spreads * np.sqrt((df[:, None] + form) / (df[:, None] + count))[:, None]
    low, high, rest = (x[:, count:dim] - mean) / scale, (x[:, dim:] - mean) / scale, rest / spreads
    return _Conditional(df + count, rest @ rest.swapaxes(1, 2), low, high, mean, scale, shifts)


def _tightest_first(low: Floats, high: Floats) -> Integers:
    mass = ndtr(np.minimum(high, -low)) - ndtr(np.minimum(low, -high))
    return np.argsort(mass, axis=1, kind="stable")


def _masks(components: Floats, count: int) -> Integers:
    """Each component moves the points in its own way, so that errors average out in a mixture."""
    bits = np.ascontiguousarray(components[:, THETA]).view(np.uint64)[:, None]
    mixed = (bits ^ bits >> np.uint64(32)) * np.cumprod(np.full(count, _GOLDEN))
    return (mixed >> np.uint64(64 - POINT_BITS)).astype(np.int64)


def _log_mass(
    given: _Conditional, chosen: Flags, rule: Rule, masks: Integers, sort: bool
) -> Floats:
    owners, rows = np.nonzero(chosen)
    out = np.empty(len(owners))
    for part in pieces(len(owners), len(rule.weights) + given.low.shape[1]):
        low, high = (end[owners[part], :, rows[part]] for end in (given.low, given.high))
        orders = _tightest_first(low, high) if sort else np.indices(low.shape)[1]
        cases = given.df, given.correlations, masks, owners[part], orders, low, high
        rules = (
            Rule(rule.points[p], rule.weights[p])
            for p in pieces(len(rule.weights), 1, _POINTS_AT_A_TIME)
        )
        out[part] = log_sum(np.hstack([weigh(*cases, some)[0] for some in rules]), axis=1)
    return out


def _log_quadrants(pairs: Floats, boxes: Boxes, above: Flags) -> Floats:
    """Any quadrant is a lower one, with columns reflected and the correlation to match."""
    pairs = pairs.copy()
    pairs[:, THETA] *= (-1.0) ** (reflections_of(pairs).sum(axis=1) + above.sum())
    reflections_of(pairs)[:] = above
    return log_at(pairs, np.where(above, boxes.low, boxes.high), 0)


def log_elliptical_boxes(
    components: Floats, boxes: Boxes, kinds: Integers, wanted: Flags, n_points: int
) -> Floats:
    """Shape (components, rows), for boxes of one pattern. Only the ``wanted`` need be right."""
    count, out = int((kinds == POINT).sum()), np.full(wanted.shape, -np.inf)
    if len(kinds) == 2 and kinds.min() >= BELOW:
        return _log_quadrants(components, boxes, kinds == ABOVE)
    with np.errstate(all="ignore"):
        given = _conditional(components, *boxes.scores(components), count)
    carried = len(kinds) - count - 1
    if carried:
        # How far the place of each column within its cell matters to the others.
        curvatures = np.linalg.inv(given.correlations).diagonal(0, 1, 2) - 1 + 2 / given.df[:, None]
        with np.errstate(all="ignore"):
            effects = ((given.high - given.low) ** 2 * curvatures[..., None])[:, :-1]
        slight, mild = effects.sum(axis=1) < 0.01, effects.max(axis=1) < 0.7
    else:
        slight = mild = wanted
    fixed = np.zeros((len(components), carried), np.int64)
    for chosen, rule in ((slight, centre_rule), (mild & ~slight, two_point_rule)):
        out[wanted & chosen] = _log_mass(given, wanted & chosen, rule(carried), fixed, False)
    if (wide := wanted & ~mild).any():
        masks = _masks(components, carried) if carried > 1 else fixed
        out[wide] = _log_mass(given, wide, spread_rule(carried, n_points), masks, True)
    if count:
        out += log_at(margin(components, range(count)), boxes.low[..., :count], count)
    return out


def draw_in_cells(
    components: Floats, low: Floats, high: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Normal scores within the cells after the first ``count``, which are exact. A row each."""
    with np.errstate(all="ignore"):
        given = _conditional(components, low[:, None], high[:, None], count)
    low, high, cases = given.low[..., 0], given.high[..., 0], np.arange(len(components))
    rule = centre_rule(1) if low.shape[1] == 1 else spread_rule(low.shape[1], _CANDIDATES)
    masks, orders = rng.integers(2**POINT_BITS, size=low.shape), _tightest_first(low, high)
    logs, rows = weigh(given.df, given.correlations, masks, cases, orders, low, high, rule)
    chosen = rows[cases, (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)]
    x = given.mean[..., 0] + given.scale[..., 0] * chosen
    return to_normal(components[:, DF], x, given.shifts)
