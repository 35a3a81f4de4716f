"""Straight cuts through groups, for a user who wants more segments than the model has groups.

The largest segment is halved by 2-means on the model's scale, until there are enough. A column
counts by how closely it goes with some other column, so that noise does not steer a cut.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._compiled.arrays import Floats, Integers

_RARE = 0.05  # a level with less of the rows is no feature, and as many at each end are drawn in
_LEAST_SIDE = 0.2  # of a segment's rows
_UNRELATED = 0.01  # the weight of a numeric column that goes with no other; a level has its square


class Features(NamedTuple):
    """Numbers that stand for a row: its numeric cells, and a mark for each common level."""

    columns: Integers
    levels: Floats  # NaN for a numeric column

    @classmethod
    def of(cls, rows: Floats, is_category: list[bool]) -> Features:
        found = []
        for j, column in enumerate(rows.T):
            levels, counts = np.unique(column, return_counts=True)
            common = levels[counts >= min(_RARE * len(rows), counts.max())]
            found += [(j, level) for level in (common if is_category[j] else [np.nan])]
        return cls(*map(np.array, zip(*found, strict=True)))

    def read(self, rows: Floats) -> Floats:
        cells = rows[:, self.columns]
        return np.where(np.isnan(self.levels) | np.isnan(cells), cells, cells == self.levels)

    def weights(self, features: Floats) -> Floats:
        """Each one's largest squared correlation with another column's, less what chance gives."""
        (n, width), centred = features.shape, features - features.mean(axis=0)
        units = centred / (np.linalg.norm(centred, axis=0) + 1e-300)
        squares = (units.T @ units) ** 2 * (self.columns[:, None] != self.columns)
        floor = np.where(np.isnan(self.levels), _UNRELATED, _UNRELATED**2)
        return np.maximum(squares.max(axis=1) - 4 * np.log(2 * width) / n, 0.0) + floor


class Cut(NamedTuple):
    """A row is above it if its projection, ``(features - centre) @ direction``, tops ``border``."""

    centre: Floats
    direction: Floats  # scaled so that the projections of the rows that were cut have variance 1
    border: float
    loadings: Floats  # each feature's regression on the projection,
    residuals: Floats  # and the variance that this leaves

    def chances(self, features: Floats) -> Floats:
        """Of being above. Missing cells are judged by the others, through the projection."""
        missing, seen = np.isnan(features), np.nan_to_num(features - self.centre)
        variance = 1 / (1 + ~missing @ (self.loadings**2 / self.residuals))
        factor = variance * (seen @ (self.loadings / self.residuals))
        lacking = missing @ (self.direction * self.loadings)
        heights = seen @ self.direction + lacking * factor - self.border
        spreads = np.sqrt(lacking**2 * variance + missing @ (self.direction**2 * self.residuals))
        return ndtr(heights / (spreads + 1e-100))


def _direction(points: Floats) -> Floats:
    """From one centre of 2-means to the other. It starts from the first principal axis."""
    points = points - points.mean(axis=0)
    direction = np.linalg.eigh(points.T @ points)[1][:, -1]
    above, before = points @ direction * np.sign(direction.sum() or 1) > 0, np.empty(0)
    while 0 < above.sum() < len(above) and not np.array_equal(above, before):
        low, high = points[~above].mean(axis=0), points[above].mean(axis=0)
        direction, before = high - low, above
        above = (points - (low + high) / 2) @ direction > 0
    return direction


def _halved(features: Floats, scales: Floats) -> Cut | None:
    """None if the rows are all alike. ``scales`` turn features into distances."""
    inner = features.clip(*np.quantile(features, [_RARE / 2, 1 - _RARE / 2], axis=0))
    direction, centre = _direction(inner * scales) * scales, features.mean(axis=0)
    direction /= (inner @ direction).std() or 1.0
    projections = np.sort((inner - centre) @ direction)
    sizes = np.flatnonzero(np.diff(np.sort(features @ direction)) > 1e-6) + 1  # ties stay together
    if not len(sizes):
        return None
    gains = np.cumsum(projections - projections.mean())[sizes - 1] ** 2 / (
        sizes * (len(projections) - sizes)
    )
    shortages = np.maximum(
        _LEAST_SIDE * len(projections) - np.minimum(sizes, len(projections) - sizes), 0
    )
    size = sizes[np.lexsort((-gains, shortages))[0]]
    border = np.sort((features - centre) @ direction)[size - 1 : size + 1].mean()
    loadings = (inner - inner.mean(axis=0)).T @ (inner @ direction) / len(inner)
    variances = inner.var(axis=0)
    residuals = np.maximum(variances - loadings**2, 1e-3 * variances + 1e-12)
    return Cut(centre, direction, float(border), loadings, residuals)


class Cuts(NamedTuple):
    """In plain tuples, as a saved model holds them."""

    features: tuple  # the fields of the `Features`
    cuts: list[tuple]  # those of each `Cut`
    sides: Integers  # (segment, cut): 1 if above, -1 if below, 0 if the cut is elsewhere

    def shares(self, rows: Floats) -> Floats:
        """P(segment | row, its group); shape (row, segment). ``rows`` are on the model's scale."""
        features = Features(*self.features).read(rows)
        shares = np.ones((len(rows), len(self.sides)))
        for cut, sides in zip(self.cuts, self.sides.T, strict=True):
            above = Cut(*cut).chances(features)[:, None]
            shares *= np.select([sides > 0, sides < 0], [above, 1 - above], 1.0)
        return shares


def cut_up(
    rows: Floats, is_category: list[bool], groups: Integers, count: int
) -> tuple[Integers, Integers, Cuts]:
    """Each row's segment, each segment's group, and the cuts. ``rows`` have no gaps.

    There are fewer than ``count`` segments only if the rows of each are all alike.
    """
    reader, labels = Features.of(rows, is_category), groups.copy()
    features, owners = reader.read(rows), list(range(groups.max() + 1))
    weights, sides = reader.weights(features), np.zeros((count, count), np.int64)
    cuts: list[tuple] = []
    whole: set[int] = set()
    while len(whole) < len(owners) < count:
        sizes = np.bincount(labels, minlength=len(owners))
        k = max(set(range(len(owners))) - whole, key=lambda each: sizes[each])
        own, spreads = np.flatnonzero(labels == k), features[groups == owners[k]].std(axis=0)
        if (cut := _halved(features[own], weights**0.5 / np.where(spreads, spreads, 1))) is None:
            whole.add(k)
            continue
        new = len(owners)
        labels[own[cut.chances(features[own]) > 0.5]], sides[new] = new, sides[k]
        sides[[k, new], len(cuts)] = -1, 1
        owners.append(owners[k])
        cuts.append(tuple(cut))
    return labels, np.array(owners), Cuts(tuple(reader), cuts, sides[: len(owners), : len(cuts)])
