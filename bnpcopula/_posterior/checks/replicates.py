"""The data beside tables simulated from the fit, which have the same ties, gaps and limits."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, ndtri

from ..._compiled.arrays import Flags, Floats, Integers
from ..._data.margins.joint import Margins
from ..._data.margins.margin import Uniform
from ..._data.table.tables import Table
from ..._kernels.boxes.cells import pieces
from ..mixtures import Mixtures
from ..prediction import scenarios
from ..prediction.imputations import sample_imputations

MARK_SHARES = expit(np.linspace(-7, 7, 57))  # of a column's values, below each of its marks


def _limits(values: Floats, censored: Flags) -> tuple[Floats, Floats]:
    """The upper limits that a column's cells meet, and their cdf (Kaplan and Meier, reversed)."""
    limits, counts = np.unique(values[censored], return_counts=True)
    ordered = np.sort(values[values >= limits[0]])
    at_risk = len(ordered) - np.searchsorted(ordered, limits)
    return np.r_[limits, np.inf], 1 - np.cumprod(1 - counts / at_risk)


def _ranks(columns: Floats, missing: Any) -> Integers:
    """Along the last axis, from 0; -1 for a gap."""
    order = np.argsort(np.where(missing, np.inf, columns), axis=-1)
    ranks = np.empty(columns.shape, np.int32)
    np.put_along_axis(ranks, order, np.arange(columns.shape[-1]), axis=-1)
    return np.where(missing, -1, ranks)


def _marks(ordered: Floats, is_ordered: bool) -> Floats:
    """Where a column is compared: at some quantiles, or at its commonest levels."""
    if is_ordered:
        return ordered[(MARK_SHARES * len(ordered)).astype(np.intp)]
    levels, counts = np.unique(ordered, return_counts=True)
    return np.resize(levels[np.argsort(-counts, kind="stable")], len(MARK_SHARES))


class Replicates:
    """Arrays lead with the table: the data, and then ``count`` that each come from one draw.

    ``positions`` has the axes (table, column, row). Position k of column j stands for the value
    ``ordered[j][k]`` in every table, so only the dependence can differ. A gap is -1.
    """

    def __init__(self, mixtures: Mixtures, table: Table, count: int, seed: int) -> None:
        self.mixtures, self._rng = mixtures, np.random.default_rng(seed)
        # Shuffled, so that tied cells are in no order.
        self.table = table = table.of_rows(self._rng.permutation(len(table.values)))
        self._missing = np.isnan(table.values).T
        self.ordered = [np.sort(column[~np.isnan(column)]) for column in table.values.T]
        self._is_ordered = np.array([column.is_ordered for column in table.schema.columns])
        self.marks = np.array(list(map(_marks, self.ordered, self._is_ordered)))
        self._ends = mixtures.margins.bottoms(self.marks.T).T, mixtures.margins.tops(self.marks.T).T
        self._observed = _ranks(table.values.T, self._missing)
        positions, self._counts = [self._observed[None]], []
        for columns in self._simulated(count):
            self._counts += [self._at_marks(each, *self._ends) for each in columns]
            positions.append(self._positions(columns))
        self.positions = np.concatenate(positions)

    def _simulated(self, count: int) -> Iterator[Floats]:
        """Some tables at a time, on the mixture's scale, and censored."""
        table, margins, rng = self.table, self.mixtures.margins, self._rng
        unmapped = self.mixtures._replace(margins=Margins((Uniform(),) * len(self.ordered)))
        censoring = []
        for j, margin in enumerate(margins.columns):
            for side in (-1, 1):
                if np.any(censored := table.sides(j) == side):
                    points = side * margin.point(table.values[:, j])
                    censoring.append((j, side, *_limits(points, censored)))
        for part in pieces(count, table.values.size, 2**18):
            shape = len(table.values), len(range(count)[part])
            columns = scenarios.replicates(unmapped, *shape, rng).swapaxes(1, 2)
            for j, side, limits, reach in censoring:
                met = limits[np.searchsorted(reach, rng.random(columns[:, j].shape))]
                # Cells at one limit keep their order, since the data decide which are tied.
                columns[:, j] += (1 - 1e-9) * side * np.minimum(met - side * columns[:, j], 0.0)
            yield columns

    def _gaps(self, columns: Floats) -> Flags:
        """The data's gaps. Those that go with the complete columns do so in the replicates too."""
        gaps = np.repeat(self._missing[None], len(columns), axis=0)
        complete, n = ~self._missing.any(axis=1), columns.shape[2]
        if complete.all() or not complete.any():
            return gaps
        ours = ndtri((self._observed[complete] + 0.5) / n)
        theirs = ndtri((_ranks(columns[:, complete], False) + 0.5) / n)
        for j in np.flatnonzero(~complete):
            mask = self._missing[j]
            slopes = np.linalg.lstsq(ours.T, mask - mask.mean(), rcond=None)[0]
            if n * np.var(slopes @ ours) > np.var(mask) * (len(slopes) + 3 * len(slopes) ** 0.5):
                order = np.argsort(slopes @ theirs, axis=1)
                np.put_along_axis(gaps[:, j], order, mask[np.argsort(slopes @ ours)], axis=1)
        return gaps

    def _positions(self, columns: Floats) -> Integers:
        positions = _ranks(columns, gaps := self._gaps(columns))
        for j in filter(self.mixtures.is_category, range(len(self.ordered))):
            levels = self.mixtures.margins.columns[j].quantile(columns[:, j])  # these have no ranks
            own = np.searchsorted(self.ordered[j], levels).clip(max=len(self.ordered[j]) - 1)
            positions[:, j] = np.where(gaps[:, j], -1, own)
        return positions

    def _at_marks(self, columns: Floats, bottoms: Floats, tops: Floats) -> Floats:
        """The cells up to each mark, or of its level. A mark that has no mass splits its ties."""
        rows = list(zip(np.sort(columns), bottoms, tops, strict=True))
        below = np.array([np.searchsorted(own, bottom) for own, bottom, _ in rows])
        up_to = np.array([np.searchsorted(own, top, "right") for own, _, top in rows])
        left_out = np.where(self._is_ordered[:, None], 0, below)
        return np.where(np.less(*self._ends), up_to - left_out, (below + up_to) / 2)

    @cached_property
    def mark_counts(self) -> Floats:
        """Shape (table, column, mark). The data's gaps are drawn, as they need not be at random."""
        values, margins = self.table.values, self.mixtures.margins
        sides = 0 if self.table.censored is None else self.table.censored
        if self._missing.any():
            known = np.where(sides, np.nan, values)
            # Under one draw, whatever is unsure of the gaps would move them all, as misfit does.
            pooled = self.mixtures.thinned(len(self._counts)).pooled()
            drawn = sample_imputations(pooled, known, 1, np.random.default_rng(0))[0]
            values = np.where(self._missing.T, drawn, values)
        if np.any(sides):  # as in the replicates, just past a limit that has no mass
            past = (sides != 0) & (margins.bottoms(values) == margins.tops(values))
            values = np.where(past, np.nextafter(values, np.copysign(np.inf, sides)), values)
        return np.array([self._at_marks(values.T, self.marks, self.marks), *self._counts])
