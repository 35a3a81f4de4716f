"""What the prior of components with their own margins takes from the table, once for all chains."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr, ndtri
from scipy.stats import rankdata

from ..._compiled.arrays import Flags, Floats, evenly
from ..._kernels.transforms import transformed
from ..latent.start import normal_fill
from ..model import Cells
from .prior import LOCATION_VARIANCE, TRANSFORM_WIDTH, log_transform_prior

N_NODES = 48
_FEWEST_TRANSFORMED_VALUES, _MOST_ROWS, _CANDIDATES = 5, 4000, 128
_FILL_ROUNDS = 3  # enough for a start: a chain's own steps carry them on, far more quickly


class Columns(NamedTuple):
    """A transformed column is standardised so that its nodes have the mean and spread of their
    normal scores. Those are 0 and 1 unless some cells are known only to lie beyond a limit."""

    nodes: Floats  # (column, value or weight, node): a few values that stand for the column
    scores: Floats  # (column, mean or spread)
    transformable: Flags
    first_transforms: Floats  # (skew or tail, column): see `_normalising_transforms`
    location_factor: Floats  # Cholesky's, of the matrix of the locations' prior

    def standardisers(self, skews: Floats, tails: Floats) -> tuple[Floats, Floats]:
        """The centre and the unit of each column after these transforms."""
        values = transformed(self.nodes[:, 0], skews[:, None], tails[:, None])
        weights = self.nodes[:, 1]
        means = (weights * values).sum(axis=1)
        units = np.sqrt((weights * (values - means[:, None]) ** 2).sum(axis=1)) / self.scores[:, 1]
        return means - units * self.scores[:, 0], units

    def standardised(self, cells: Cells, transforms: Floats) -> tuple[Floats, Floats]:
        """The cells' low and high ends."""
        centres, units = self.standardisers(*transforms)
        low, high = ((transformed(ends, *transforms) - centres) / units for ends in cells[:2])
        return low, high

    def filled(
        self, cells: Cells, transforms: Floats, rng: np.random.Generator, rounds: int = _FILL_ROUNDS
    ) -> Floats:
        """Standardised rows, with a value in every cell."""
        return normal_fill(*self.standardised(cells, transforms), rng, rounds)


def _log_mean_slopes(values: Floats, low: Floats, high: Floats, *transforms: Floats) -> Floats:
    """Over the cell at each value. At its middle alone, a spike there would pass for a good fit."""
    order, reach = np.argsort(low), np.full(len(values), 1e-4)
    if len(order):
        reach += np.interp(values, (low + high)[order] / 2, (high - low)[order] / 2)
    rise = transformed(values + reach, *transforms) - transformed(values - reach, *transforms)
    return np.log(np.maximum(rise, 1e-300) / (2 * reach))


def _normalising_transforms(nodes: Floats, scores: Floats, cells: Cells) -> Floats:
    """Those that make each whole column most nearly normal: a start for a single group.

    Cells beyond a limit count by their probability. Without them, the top of a normal column
    passes for a skewed one, and no small step leads back from that transform.
    """
    sizes = np.geomspace(0.02, 30, 24)
    skews, ratios = np.meshgrid(np.r_[-sizes, sizes], [0.02, 0.1, 0.3, 0.6, 1, 2, 5, 30])
    skew, tail = (
        np.c_[(part / np.hypot(1, ratios)).ravel()] for part in (skews, abs(skews) * ratios)
    )
    transforms, best = np.hstack([skew, tail]), []
    for (values, weights), score, low, high in zip(
        nodes, scores, cells.low.T, cells.high.T, strict=True
    ):
        found = transformed(values, skew, tail)
        means = found @ weights[:, None]
        units = np.sqrt((found - means) ** 2 @ weights[:, None]) / score[1]
        bounded = np.isfinite(high - low)
        slopes = _log_mean_slopes(values, low[bounded], high[bounded], skew, tail)
        fit = bounded.sum() * (slopes @ weights - np.log(units[:, 0]))
        for side, limits in ((1, high[np.isinf(low)]), (-1, low[np.isinf(high)])):
            if len(limits := np.sort(limits[np.isfinite(limits)])):
                few = transformed(limits[evenly(len(limits), N_NODES)], skew, tail)
                logs = log_ndtr(side * (score[0] + (few - means) / units))
                fit += len(limits) * logs.mean(axis=1)
        likeliest = np.argsort(-fit)[:_CANDIDATES]
        given = values.tolist(), int(np.count_nonzero(weights))
        priors = [
            log_transform_prior(s, t, TRANSFORM_WIDTH, *given)
            for s, t in transforms[likeliest].tolist()
        ]
        best.append(likeliest[np.argmax(fit[likeliest] + priors)])
    return transforms[best].T


def _nodes(low: Floats, high: Floats) -> tuple[Floats, list[float], bool]:
    """One column's part of each of the first three fields of `Columns`."""
    seen = np.isfinite(low) | np.isfinite(high)
    places = (low[seen] + high[seen]) / 2  # an open cell goes to its own end of the order
    ranks = rankdata(places.clip(-1e30, 1e30))  # scipy 1.12 takes -inf and inf together for a NaN
    scores, inner = ndtri(ranks / (len(places) + 1)), np.isfinite(places)
    order, nodes = np.argsort(places[inner]), np.zeros((2, N_NODES))
    values, scores = places[inner][order], scores[inner][order]
    n_distinct = len(np.unique(values))
    if n_distinct < _FEWEST_TRANSFORMED_VALUES and not (inner.all() and n_distinct > 1):
        nodes[:, :2] = [[-1.0, 1.0], [0.5, 0.5]]  # the line is taken as it is
        return nodes, [0.0, 1.0], False
    shares = expit(np.linspace(-1, 1, N_NODES - 1) * np.log(len(values)))
    edges = np.unique(np.r_[0, np.round(shares * len(values)), len(values)]).astype(np.intp)
    middles = values[(edges[:-1] + edges[1:] - 1) // 2], values[(edges[:-1] + edges[1:]) // 2]
    distinct, which = np.unique(np.mean(middles, axis=0), return_inverse=True)
    nodes[:, : len(distinct)] = distinct, np.bincount(which, np.diff(edges)) / len(values)
    return nodes, [scores.mean(), scores.std()], n_distinct >= _FEWEST_TRANSFORMED_VALUES


def describe_columns(cells: Cells) -> Columns:
    if not cells.low.size:  # a table of categories alone
        nodes, none = np.empty((0, 2, N_NODES)), np.empty((0, 2))
        return Columns(nodes, none, np.empty(0, bool), none.T, np.eye(0))
    (n, dim), parts = cells.low.shape, map(_nodes, cells.low.T, cells.high.T)
    nodes, scores, transformable = map(np.array, zip(*parts, strict=True))
    transforms = _normalising_transforms(nodes, scores, cells) * transformable
    few = evenly(n, _MOST_ROWS)
    columns = Columns(nodes, scores, transformable, transforms, np.eye(dim))
    rows = columns.filled(cells.of_rows(few), transforms, np.random.default_rng(0), rounds=10)
    rows = ndtri(rankdata(rows, axis=0) / (len(few) + 1))
    ridge = ((1 + dim) / len(few)) ** 2 + 1e-3  # fewer rows than columns would leave it singular
    matrix = rows.T @ rows / len(few) + ridge * np.eye(dim)
    matrix *= LOCATION_VARIANCE / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    return columns._replace(location_factor=np.linalg.cholesky(matrix))
