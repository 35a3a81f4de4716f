"""The one check of a fit: statistics of the data, beside the same ones of its `Replicates`."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit, ndtri, stdtr, xlogy
from scipy.stats import kendalltau, rankdata

from ..._compiled.arrays import Flags, Floats, Integers, evenly
from ..._kernels.boxes.concordance import table_tau
from ..prediction.scenarios import Given
from .replicates import Replicates

TAILS = (0.01, 0.025, 0.05, 0.1, 0.2)  # the shares of a column that count as a tail
CORNERS = ((1, 1), (-1, -1), (1, -1), (-1, 1))  # 1 is a column's upper tail
_LEVELS = np.array([*TAILS, 0.35, 0.5, 0.65, *(1 - tail for tail in TAILS[::-1])])
_MOST_PAIRS = 300
# A bound on the chance that one kind of statistic doubts a right model. The fit has seen the data,
# and the statistics of a kind go together, so the true chance is far less.
_FALSE_ALARMS = 0.025
_LEAST_RATIO = 1.15  # between two odds, that is worth a warning
_NEAR_SHARE, _FEWEST_NEAR = 0.25, 20  # of the rows, that stand for those at a given value


class Comparison(NamedTuple):
    """Some statistics. ``values`` and ``scores`` lead with the table, and the data come first."""

    values: Floats
    scores: Floats  # how far each is from those of the other tables, in standard errors
    matters: Flags  # whether the data's gap is large enough to care about

    @property
    def expected(self) -> Floats:
        return self.values[1:].mean(axis=0)

    def worst(self, asked: Any = True) -> tuple[int, ...] | None:
        """The index of the clearest misfit among those ``asked``, if any is beyond chance."""
        asked = np.broadcast_to(asked, self.matters.shape)
        scores = np.where(asked & self.matters, self.scores[0], 0.0)
        if scores.max(initial=0.0) <= -ndtri(_FALSE_ALARMS / 2 / max(asked.sum(), 1)):
            return None
        return tuple(map(int, np.unravel_index(scores.argmax(), scores.shape)))


def of_measures(values: Floats, least_gap: float) -> Comparison:
    """Each table's value against the mean and the spread of the others."""
    count, gaps = len(values), values - values.mean(axis=0)
    own = gaps**2 * count / (count - 1)
    rest = np.maximum((gaps**2).sum(axis=0) - own, 1e-12) / (count - 2)
    scores = -ndtri(stdtr(count - 2, -np.sqrt(own / rest)) + 1e-300)
    return Comparison(values, scores, np.abs(gaps[0]) > least_gap)


def of_counts(cells: Floats) -> Comparison:
    """The last axis sorts the rows into classes. The values are the counts in the first."""
    sizes = np.maximum(cells.sum(axis=-1, keepdims=True), 1)
    due = sizes * cells.sum(axis=0) / sizes.sum(axis=0)
    deviances = 2 * xlogy(cells, cells / np.maximum(due, 1e-9)).sum(axis=-1)
    values = (cells / sizes * sizes[0])[..., 0]
    both = np.array([values[0], values[1:].mean(axis=0)])
    odds = logit((both + 0.1) / (sizes[0, ..., 0] + 0.2))
    matters = (np.ptp(odds, axis=0) > np.log(_LEAST_RATIO)) & (np.ptp(both, axis=0) >= 3)
    return Comparison(values, np.sqrt(deviances.clip(0)), matters)


def _of_corners(cells: Floats) -> Comparison:
    """The last axes are 2 x 2 tables. A corner that data and fit leave nearly empty is no tail."""
    found = of_counts(cells.reshape(*cells.shape[:-2], 4))
    own = cells[0].astype(float)
    by_chance = own[..., 0, :].sum(-1) * own[..., 0].sum(-1) / own.sum(axis=(-2, -1)).clip(1)
    is_tail = np.maximum(found.values[0], found.expected) >= by_chance
    return found._replace(matters=found.matters & is_tail)


def _bins(ordered: Floats) -> Integers:
    """For each position, how many `_LEVELS` it is above. A level moves to the nearest end of a tie.

    The last entry, for a gap, is one more than any other.
    """
    ends = np.flatnonzero(np.diff(ordered)) + 1
    wanted = np.floor(_LEVELS[:, None] * (len(ordered) - 1)) + 1
    cuts = ends[np.abs(ends - wanted).argmin(axis=1)] if len(ends) else np.zeros(len(_LEVELS))
    return np.r_[np.searchsorted(cuts, np.arange(len(ordered)), side="right"), len(_LEVELS) + 1]


def _window(ordered: Floats, low: float, high: float, share: float) -> tuple[int, int]:
    """The positions of the values in a range, widened to a share of all."""
    first, stop = np.searchsorted(ordered, low), np.searchsorted(ordered, high, side="right")
    least = int(share * len(ordered))
    is_level = low == high and stop - first > len(ordered) / _FEWEST_NEAR  # it has no neighbours
    if stop - first >= least or is_level:
        return int(first), int(stop)
    first = np.clip((first + stop - least) // 2, 0, len(ordered) - least)
    return int(first), int(first + least)


def _moments(scores: Floats) -> Floats:
    """Means, log spreads, and Fisher's z of correlations, of (column, row) with NaN for a gap."""
    known = ~np.isnan(scores)
    values, counts = np.nan_to_num(scores), np.maximum(known.sum(axis=1), 1)
    means = values.sum(axis=1) / counts
    centred = (values - means[:, None]) * known
    products = centred @ centred.T + 1e-3 * np.eye(len(scores))
    spreads = np.sqrt(products.diagonal())
    correlations = (products / np.outer(spreads, spreads))[np.triu_indices(len(scores), 1)]
    return np.r_[means, np.log(spreads / np.sqrt(counts)), np.arctanh(correlations)]


class PredictiveCheck(Replicates):
    @cached_property
    def columns(self) -> Comparison:
        """The `mark_counts`. Axes: column, mark."""
        counts = self.mark_counts
        return of_counts(np.stack([counts, len(self.table.values) - counts], axis=-1))

    @cached_property
    def pairs(self) -> Integers:
        """Those that are compared, of the columns that have an order."""
        pairs = np.array(list(itertools.combinations(self.table.schema.ordered, 2)), np.intp)
        return pairs.reshape(-1, 2)[evenly(len(pairs), _MOST_PAIRS)]

    @cached_property
    def grids(self) -> Any:
        """The rows in each cell of each pair's grid. Axes: table, pair, bin, bin."""
        count, side = len(self.positions), len(_LEVELS) + 2
        bins = {
            j: _bins(self.ordered[j]).astype(np.int16)[self.positions[:, j]]
            for j in np.unique(self.pairs)
        }
        offsets = side**2 * np.arange(count)[:, None]
        grids = np.empty((len(self.pairs), count * side**2), np.float32)
        for cells, (j, k) in zip(grids, self.pairs, strict=True):
            indices = offsets + side * bins[j] + bins[k]
            cells[:] = np.bincount(indices.ravel(), minlength=len(cells))
        return grids.reshape(-1, count, side, side).swapaxes(0, 1)[..., :-1, :-1]

    @cached_property
    def corners(self) -> Comparison:
        """Rows in the tails of both columns. Axes: `CORNERS`, `TAILS`, pair."""

        def cells(corner: tuple[int, int], depth: int) -> Floats:
            turned = self.grids[..., :: -corner[0], :: -corner[1]]
            return np.add.reduceat(np.add.reduceat(turned, [0, depth], -1), [0, depth], -2)

        tables = [[cells(corner, k + 1) for k in range(len(TAILS))] for corner in CORNERS]
        return _of_corners(np.moveaxis(np.array(tables, float), 2, 0))

    def tail_shares(self, corner: int, depth: int, pair: int) -> Floats:
        """Of each column's rows, in a tail of `corners`. Ties make these differ from `TAILS`."""
        first, second = CORNERS[corner]
        grid = self.grids[0, pair, ::-first, ::-second]
        return np.array([grid[: depth + 1].sum(), grid[:, : depth + 1].sum()]) / grid.sum()

    @cached_property
    def rough_taus(self) -> Comparison:
        """Of each pair's grid: enough to find the pair whose `taus` are worth working out."""
        return of_measures(table_tau(self.grids), 0.0)

    def taus(self, pair: Integers) -> Comparison:
        def tau(positions: Integers) -> float:
            both = positions[:, (positions >= 0).all(axis=0)]
            x, y = (self.ordered[j][own] for j, own in zip(pair, both, strict=True))
            varies = len(x) > 2 and np.ptp(x) and np.ptp(y)
            return float(kendalltau(x, y, method="asymptotic")[0]) if varies else 0.0

        return of_measures(np.array(list(map(tau, self.positions[:, pair]))), 0.05)

    def joint_tails(self, levels: Floats, sides: Integers) -> Comparison:
        """For each row of these, the rows that pass all of the levels whose side is not 0."""
        cells = []
        for own_levels, own_sides in zip(levels, sides, strict=True):
            columns = np.flatnonzero(own_sides)
            cuts = [np.searchsorted(self.ordered[j], own_levels[j], "right") for j in columns]
            positions = self.positions[:, columns]
            passes = (positions >= np.c_[cuts]) == np.c_[own_sides[columns] > 0]
            known, first, rest = (positions >= 0).all(1), passes[:, 0], passes[:, 1:].all(1)
            cells.append([[(known & a & b).sum(1) for b in (rest, ~rest)] for a in (first, ~first)])
        return _of_corners(np.moveaxis(np.array(cells, float), 3, 0))

    def near(self, given: Given, columns: Sequence[int]) -> tuple[Comparison, int]:
        """The `_moments` of normal scores in the rows nearest to a condition, and their number."""
        conditions = np.flatnonzero(given.bounded)
        share = _NEAR_SHARE ** (1 / len(conditions))
        windows = [_window(self.ordered[j], given.low[j], given.high[j], share) for j in conditions]
        (first, stop), positions = np.transpose(windows)[..., None], self.positions[:, conditions]
        near = ((positions >= first) & (positions < stop)).all(axis=1)
        ranks = [(rankdata(self.ordered[j]) - 0.5) / len(self.ordered[j]) for j in columns]
        scores = [np.r_[ndtri(own), np.nan] for own in ranks]  # tied positions are alike
        tables = np.stack(
            [s[self.positions[:, j]] for s, j in zip(scores, columns, strict=True)], 1
        )
        values = np.array([_moments(own[:, rows]) for own, rows in zip(tables, near, strict=True)])
        n_rows = int(near[0].sum())
        return of_measures(values, 0.25 if n_rows >= _FEWEST_NEAR else np.inf), n_rows
