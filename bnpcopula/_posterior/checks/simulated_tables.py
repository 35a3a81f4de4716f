"""The data and tables simulated from the fit, ranked alike: the same ties, gaps and limits."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from ..._compiled.arrays import Floats, Integers, evenly
from ..._data.margins.joint import Margins
from ..._data.table.tables import Table
from ..._kernels.boxes.cells import pieces
from ..._kernels.draws.simulation import draw_mixture
from ..._kernels.layout import joined
from ..._sampler.component.base_measure import base_nodes
from ..._sampler.model import Model
from ..draws import Draws
from ..mixtures import whole_mixtures
from ..prediction.scenarios import sample


def _limits(values: Floats, censored: np.ndarray) -> tuple[Floats, Floats]:
    """The upper limits that a column's cells meet, and their cdf (Kaplan and Meier, reversed)."""
    limits, counts = np.unique(values[censored], return_counts=True)
    at_risk = (values >= limits[0]).sum() - np.searchsorted(
        np.sort(values[values >= limits[0]]), limits
    )
    return np.r_[limits, np.inf], 1 - np.cumprod(1 - counts / at_risk)


class Replicas:
    """Tables of *positions*: k for a column's k-th smallest observed cell, from 0; -1 for a gap.

    Position k of column j stands for the value ``ordered[j][k]``, in the data and in every
    replicate, so all have the same ties.
    """

    def __init__(
        self, draws: Draws, model: Model, table: Table, margins: Margins, seed: int, most_rows: int
    ) -> None:
        self.draws, self.model, self.labels = draws, model, table.labels
        schema = table.schema
        self.comparable = schema.ordered  # the columns whose order means something
        self._margins = margins
        self._rng = np.random.default_rng(seed)
        rows = np.flatnonzero(~np.isnan(table.values).all(axis=1))
        if len(rows) > most_rows:
            rows = self._rng.choice(rows, most_rows, replace=False)
        values = table.values[rows]
        self.missing = np.isnan(values)
        self.ordered = [np.sort(column[~np.isnan(column)]) for column in values.T]
        shuffled = self._rng.permutation(len(rows))  # so that tied cells are in no order
        values, self.missing = values[shuffled], self.missing[shuffled]
        self.observed = self._positions(values.T[None], self.missing.T[None])[0]
        self._censoring = []
        if table.censored is not None:
            points, sides = margins.points(table.values[rows]), table.censored[rows]
            for j, side in {(j, sides[i, j]) for i, j in np.argwhere(sides).tolist()}:
                self._censoring.append(
                    (j, side, *_limits(side * points[:, j], sides[:, j] == side))
                )
            self._censoring.sort(key=lambda entry: entry[:2])

    @staticmethod
    def _positions(columns: Floats, missing: np.ndarray) -> Integers:
        """Of tables of shape (tables, dim, rows)."""
        order = np.argsort(np.where(missing, np.inf, columns), axis=2)
        positions = np.empty(columns.shape, np.int64)
        np.put_along_axis(positions, order, np.arange(columns.shape[2]), axis=2)
        return np.where(missing, -1, positions)

    def _simulated(self, chosen: Integers) -> Floats:
        """One table from each of these draws, of shape (tables, dim, rows)."""
        draws, n, rng = self.draws, len(self.missing), self._rng
        if draws.categories is not None:
            mixtures = whole_mixtures(draws, self.model, self._margins, np.unique(chosen), 0)
            tables = [mixtures.select([t]) for t in np.unique(chosen, return_inverse=True)[1]]
            rows = np.array([sample(each, n, rng)[1] for each in tables])
            return (rows + 1e-6 * rng.random(rows.shape)).swapaxes(1, 2)
        picks = []
        for start, stop in zip(draws.bounds[chosen], draws.bounds[chosen + 1], strict=True):
            index = np.searchsorted(np.cumsum(draws.weights[start:stop]), rng.random(n))
            single = self.model.is_single_copula
            picks.append(np.where(index < stop - start, start + index, start if single else -1))
        used, which = np.unique(np.concatenate(picks), return_inverse=True)
        components = draws.components[used]
        if used[0] < 0:  # rows of components that the data have not seen
            nodes, shares = base_nodes(self.model)
            new = which == 0
            which[new] = len(used) + np.arange(new.sum())
            components = joined([components, nodes[rng.choice(len(shares), new.sum(), p=shares)]])
        return draw_mixture(components, which, rng).reshape(len(chosen), n, -1).swapaxes(1, 2)

    def _gaps(self, columns: Floats) -> np.ndarray:
        """The data's gaps. Those that go with the complete columns do so in the replicates too."""
        gaps = np.repeat(self.missing.T[None], len(columns), axis=0)
        complete, n = ~self.missing.any(axis=0), len(self.missing)
        if complete.all() or not complete.any():
            return gaps
        theirs = self._positions(columns[:, complete], gaps[:, complete])
        ours, theirs = ndtri((self.observed[complete] + 0.5) / n), ndtri((theirs + 0.5) / n)
        for j in np.flatnonzero(~complete):
            mask = self.missing[:, j]
            slopes = np.linalg.lstsq(ours.T, mask - mask.mean(), rcond=None)[0]
            if n * np.var(slopes @ ours) > np.var(mask) * (len(slopes) + 3 * len(slopes) ** 0.5):
                order = np.argsort(slopes @ theirs, axis=1)
                np.put_along_axis(gaps[:, j], order, mask[np.argsort(slopes @ ours)], axis=1)
        return gaps

    def batches(self, count: int) -> Iterator[Integers]:
        """``count`` replicates in all, in arrays of shape (tables, dim, rows)."""
        chosen = np.resize(evenly(self.draws.n_draws, count), count)
        for part in pieces(count, self.observed.size, 2**18):
            columns = self._simulated(chosen[part])
            for j, side, limits, reach in self._censoring:
                met = limits[np.searchsorted(reach, self._rng.random(columns[:, j].shape))]
                # Cells at one limit keep their order, since the data decide which are tied.
                columns[:, j] += (1 - 1e-9) * side * np.minimum(met - side * columns[:, j], 0.0)
            gaps = self._gaps(columns)
            yield self._positions(columns, gaps)

    def values(self, positions: Integers) -> Floats:
        """One table of positions in the data's units, as rows."""
        pairs = zip(self.ordered, positions, strict=True)
        return np.column_stack([np.r_[ordered, np.nan][column] for ordered, column in pairs])
