"""First values for the cells that are intervals.

Latent values hold a chain to whichever family they suit. Independent ones suit a weak family such
as AMH, which then draws more of the same, so they come from a normal fitted to the intervals.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from ..._compiled.arrays import Floats
from ..model import Cells
from .state import EDGE

WIDE = 0.4  # standard deviations of the column
_ROUNDS, _LATE_ROUNDS, _FITTED_ROWS = 40, 4, 2000
_FARTHEST = 6.0


def _tamed(values: Floats) -> Floats:
    return np.clip(values, -_FARTHEST, _FARTHEST)


def _truncated(low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
    """Standard normal draws, or the nearer end of an interval that is far out."""
    under, over = ndtr(_tamed(low)), ndtr(_tamed(high))
    return np.clip(ndtri(under + rng.random(len(low)) * (over - under)), low, high)


def normal_fill(
    low: Floats, high: Floats, rng: np.random.Generator, n_rounds: int = _ROUNDS
) -> Floats:
    """A value in each interval, for columns of about mean 0 and variance 1, by stochastic EM."""
    (n, dim), noise = low.shape, rng.random(low.shape)
    with np.errstate(invalid="ignore"):
        wide, rows = high - low >= WIDE, low + noise * (high - low)
    rows[wide] = _truncated(low[wide], high[wide], rng)
    few = rng.permutation(n)[:_FITTED_ROWS]
    for done in range(n_rounds + min(_LATE_ROUNDS, n_rounds // 2) if wide.any() else 0):
        if done < n_rounds:
            gaps = _tamed(rows[few])
            means = gaps.mean(axis=0)
            gaps -= means
            precision = np.linalg.inv((gaps.T @ gaps + np.eye(dim)) / (len(few) + 1))
        moving = few if done < n_rounds else np.arange(n)
        for j in np.flatnonzero(wide.any(axis=0)):
            free, spread = moving[wide[moving, j]], precision[j, j] ** -0.5
            given = _tamed(rows[free])
            centre = given[:, j] - (given - means) @ precision[j] * spread**2
            bottom, top = ((end[free, j] - centre) / spread for end in (low, high))
            rows[free, j] = centre + spread * _truncated(bottom, top, rng)
    return np.clip(rows, low, high)


def _rank_scores(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """One ranked column's intervals, as normal scores among its exact cells."""
    exact = np.sort(low[low == high])
    edges = ndtri((np.arange(len(exact) + 1) + 0.5) / (len(exact) + 1))
    bottoms = np.where(np.isfinite(low), edges[np.searchsorted(exact, low)], low)
    return bottoms, np.where(np.isfinite(high), edges[np.searchsorted(exact, high, "right")], high)


def starting_latents(rows: Floats, cells: Cells, rng: np.random.Generator) -> Floats:
    """Uniforms that obey the data. ``rows`` holds the cells' plug-in points, or NaN."""
    low, high = cells.low, cells.high
    if not cells.ranked:
        scores = normal_fill(ndtri(low.clip(0, 1 - EDGE)), ndtri(high.clip(EDGE, 1)), rng)
        inside = ndtr(scores).clip(low, high)
        return np.where(low < high, inside.clip(EDGE, 1 - EDGE), rows)
    bottoms, tops = np.stack(list(map(_rank_scores, low.T, high.T)), axis=-1)
    scores, start = normal_fill(bottoms, tops, rng), np.empty(rows.shape)
    # One sorted sample serves all columns: strong dependence keeps their margins together.
    spaced = np.sort(rng.random(len(rows))).clip(2 * EDGE, 1 - 2 * EDGE)
    for j, values in enumerate(np.where(np.isfinite(low), low, high).T):
        start[np.lexsort((values, scores[:, j])), j] = spaced
    return start
