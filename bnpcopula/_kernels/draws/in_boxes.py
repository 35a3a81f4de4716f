"""Draw rows from components, given that they lie in boxes."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from ..._compiled.arrays import Floats, Integers
from ..boxes.cells import FREE, POINT, Boxes, alike, distinct, log_at, normal_quantiles, pieces
from ..boxes.elliptical import draw_in_cells
from ..boxes.events import log_each_box
from ..families.registry import are_elliptical, by_family
from ..layout import THETA, has_own_margins, margin, reflections_of
from ..own_margins import rows_at, scale_ends, scores_of, standardised
from .elliptical import complete_scores
from .frailty import draw_by_frailty
from .simulation import draw_rows, inside

_HALVINGS = 18
_FEW_THETAS = 256
_BEYOND = 9.0  # no score is drawn this much further out than the furthest that is given


def _next_score(copulas: Floats, low: Floats, high: Floats, j: int, shares: Floats) -> Floats:
    """Invert the cdf of column j given the box, by bisection and then a straight line.

    ``low`` and ``high`` have the shape (components, rows, dim).
    """
    bounded = max(j + 1, int((np.isfinite(low) | np.isfinite(high)).any(axis=(0, 1)).sum()))
    if bounded == 1:
        return normal_quantiles(low[..., 0], high[..., 0], shares)
    copulas = margin(copulas, range(bounded))
    low, high = low[..., :bounded], high[..., :bounded].copy()
    finite = np.nan_to_num(np.dstack([low, high]), posinf=0.0, neginf=0.0)
    reach = 1.5 * np.abs(finite).max(axis=2) + _BEYOND
    left, right = np.maximum(low[..., j], -reach), np.minimum(high[..., j], reach)
    # A free column's cdf is the kernel itself or, if the column is reflected, its complement.
    is_free = bounded == j + 1 and bool(np.isinf([low[..., j], high[..., j]]).all())
    flipped = is_free & (reflections_of(copulas)[:, j] > 0)

    def log_mass() -> Floats:
        return log_at(copulas, high, j) if is_free else log_each_box(copulas, low, high, 64)

    high[flipped, :, j] = -np.inf
    total, below, above = log_mass(), np.zeros(shares.shape), np.ones(shares.shape)
    for _ in range(_HALVINGS):
        high[..., j] = middle = (left + right) / 2
        with np.errstate(invalid="ignore", over="ignore"):
            level = np.exp(log_mass() - total)
        level[flipped] = 1 - level[flipped]
        short = level < shares
        left, below = np.where(short, middle, left), np.where(short, level, below)
        right, above = np.where(short, right, middle), np.where(short, above, level)
    with np.errstate(invalid="ignore", divide="ignore"):
        return left + (right - left) * np.nan_to_num((shares - below) / (above - below)).clip(0, 1)


def _teams(copulas: Floats) -> Integers:
    """The rows in equal teams that share a component, so that kernels run on vectors.

    A team that is short repeats a row.
    """
    which = distinct(copulas)[1]
    counts = np.bincount(which)
    size, ends = int(np.clip(np.median(counts[which]) // 4, 1, 64)), np.cumsum(counts)
    n_teams = -(-counts // size)
    owners = np.repeat(np.arange(len(counts)), n_teams)
    firsts = ends[owners] - 1 - size * (np.cumsum(n_teams)[owners] - 1 - np.arange(len(owners)))
    places = np.maximum(firsts[:, None] - np.arange(size), (ends - counts)[owners, None])
    return np.argsort(which, kind="stable")[places]


def _archimedean_scores(
    copulas: Floats, low: Floats, high: Floats, kinds: Integers, rng: np.random.Generator
) -> Floats:
    teams, scores = _teams(copulas), np.empty(low.shape)
    copulas, low, high = copulas[teams[:, 0]], low[teams], high[teams]
    for j in np.flatnonzero(kinds != POINT).tolist():
        low[..., j] = high[..., j] = _next_score(copulas, low, high, j, 1 - rng.random(teams.shape))
    scores[teams] = low
    return scores


def _frailty_scores(
    copulas: Floats, low: Floats, high: Floats, kinds: Integers, rng: np.random.Generator
) -> Floats:
    """Given the frailty all cells are drawn at once. What is out of its reach goes one by one."""
    scores = np.full(low.shape, np.nan)
    for family, members in by_family(copulas):
        if (members := members & (copulas[:, THETA] > family._independence + 1e-9)).any():
            boxes = low[members], high[members]
            scores[members] = draw_by_frailty(family, copulas[members], *boxes, rng)
    if (left := np.isnan(scores).any(axis=1)).any():
        scores[left] = _archimedean_scores(copulas[left], low[left], high[left], kinds, rng)
    return scores


def _elliptical_scores(
    copulas: Floats, low: Floats, high: Floats, kinds: Integers, rng: np.random.Generator
) -> Floats:
    count, known = int((kinds == POINT).sum()), int((kinds != FREE).sum())
    if known > count:
        seen, cells = margin(copulas, range(known)), slice(count, known)
        drawn = draw_in_cells(seen, low[:, :known], high[:, :known], count, rng)
        nearest = np.clip(0.0, low[:, cells], high[:, cells])  # where t scores overflow
        low[:, cells] = np.where(np.abs(drawn) < 1e90, drawn, nearest)
    if known < len(kinds):
        signs = 1 - 2 * reflections_of(copulas)
        low[:, known:] = signs[:, known:] * complete_scores(copulas, (signs * low)[:, :known], rng)
    return low


def draw_in_boxes(
    components: Floats, low: Floats, high: Floats, rng: np.random.Generator
) -> Floats:
    """One row from each component, given that it lies in its box; see `log_boxes`.

    ``low`` and ``high`` hold one row for all components, or a row each.
    """
    ends, shape = scale_ends(components), reflections_of(components).shape
    low, high = (np.broadcast_to(np.clip(a, *ends), shape) for a in (low, high))
    kinds = Boxes(low[None], high[None]).kinds(ends)
    elliptical, rows = are_elliptical(components), np.empty(shape)
    for members in alike(np.column_stack([kinds, elliptical])):
        pattern = kinds[members[0]]
        if (pattern == FREE).all():
            rows[members] = draw_rows(components[members], rng)
            continue
        columns = np.argsort(pattern, kind="stable")
        n_cells = int(((pattern != POINT) & (pattern != FREE)).sum())
        draw = _elliptical_scores if elliptical[members[0]] else _archimedean_scores
        if draw is _archimedean_scores and n_cells:
            # Each interval doubles the cost of going cell by cell, and each theta needs a rule.
            few = len(np.unique(components[members, THETA])) <= _FEW_THETAS
            draw = _frailty_scores if n_cells > 3 or (few and shape[1] > 3) else draw
        for part in pieces(len(members), shape[1] ** 2 + 32 * n_cells):
            cells = np.ix_(members[part], columns)
            theirs = margin(components[members[part]], columns)
            a, b = scores_of(theirs, low[cells]), scores_of(theirs, high[cells])
            scores = draw(standardised(theirs), a, b, pattern[columns], rng)
            if has_own_margins(theirs):
                rows[cells] = rows_at(theirs, scores)
            else:
                rows[cells] = inside(ndtr(scores))
    return np.clip(rows, low, high)
