"""What a simulation misses of a heavy tail: the mean of the values beyond its last rows.

With a Pareto tail of index 1.25, a quarter of the mean above the 99.9% quantile comes from rarer
values than one in a million. So each column's mean excess over its `FAR_ROWS`-th most extreme
row is integrated, and the rows beyond are stretched to have it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._compiled.arrays import Flags, Floats, Integers
from .probabilities import Chances

FAR_ROWS = 16
_HALVINGS = np.arange(49) / 2  # of the tail's probability, at the nodes of the integral
_SPAN = 12  # nodes between those that give the tail's shape
_MOST_FINITE = 0.999  # of shapes; the mean is infinite from 1


class FarTails(NamedTuple):
    lifts: Floats  # (column, draw, row): what to add to each value, for means
    shapes: Floats  # (side, draw, column): extreme-value shapes of the lower and upper tails

    @property
    def have_no_mean(self) -> Flags:
        return self.shapes > _MOST_FINITE


def far_rows(rows: Floats) -> Integers:
    """The positions of those that are among the most extreme in any column."""
    found = []
    for column in rows.T:
        ordered = np.sort(column)
        if ordered[0] < ordered[-1]:
            ends = np.flatnonzero((column <= ordered[FAR_ROWS]) | (column >= ordered[~FAR_ROWS]))
            found.append(ends[: 4 * FAR_ROWS])  # more only where rows are tied
    return np.unique(np.concatenate(found))


def _survivals(chances: Chances, column: int, side: int, gaps: Floats) -> Floats:
    """The probability of lying within ``gaps``, of shape (draw, node), of an end of (0, 1)."""
    if chances.event.given is None:
        return gaps
    low = np.zeros((len(gaps), len(_HALVINGS[::_SPAN]), len(chances.event.low)))
    high = np.ones(low.shape)
    (low if side else high)[..., column] = 1 - gaps[:, ::_SPAN] if side else gaps[:, ::_SPAN]
    logs = np.maximum(chances.log_measure(low, high), -600.0)
    return np.exp([np.interp(_HALVINGS, _HALVINGS[::_SPAN], each) for each in logs])


def _mean_excess(values: Floats, survivals: Floats) -> tuple[Floats, Floats]:
    """Over the first node, and the tail's shape. Past the last node the shape is taken to hold."""
    within = (np.sqrt(survivals[:, 1:] * survivals[:, :-1]) * np.diff(values)).sum(axis=1)
    before, last = np.diff(values[:, -1 - 2 * _SPAN :: _SPAN]).T
    with np.errstate(all="ignore"):
        growth = np.log(last / before) / np.log(survivals[:, -1 - _SPAN] / survivals[:, -1])
        shapes = np.where((last > before) & (before > 0) & (growth > 0), growth, 0.0)
        finite = np.minimum(shapes, _MOST_FINITE)
        beyond = survivals[:, -1] * last / (1 - before / last) * finite / (1 - finite)
    return within + np.where(shapes > 0, beyond, 0.0), shapes


def far_tails(
    chances: Chances, own: Floats, values: Floats, shares: Floats, columns: Integers
) -> FarTails:
    """For rows that include the `far_rows`, where components have uniform margins.

    ``own`` is (draw, row, column) on the mixture's scale, ``values`` (column, draw, row) in the
    data's units, and ``shares`` (draw, row) holds each row's probability.
    """
    mixtures = chances.mixtures
    lifts, shapes = np.zeros((len(values), *shares.shape)), np.zeros((2, len(shares), len(values)))
    for j in columns.tolist():
        margin, ordered = mixtures.margins.columns[j], np.sort(own[..., j], axis=1)
        for side, sign, start in ((0, -1, ordered[:, FAR_ROWS]), (1, 1, 1 - ordered[:, ~FAR_ROWS])):
            given = chances.event.given
            if np.isfinite(margin.known_range[side]) or (given and np.isfinite(given[side][j])):
                continue
            gaps = np.outer(np.resize(np.maximum(start, 1e-7), mixtures.count), 0.5**_HALVINGS)
            nodes = sign * margin.quantile(1 - gaps if side else gaps, mixtures.draws[:, None])
            exact, shapes[side, :, j] = _mean_excess(nodes, _survivals(chances, j, side, gaps))
            excess = np.maximum(sign * values[j] - nodes[:, :1], 0.0)
            simulated = (shares * excess).sum(axis=1)
            stretch = np.divide(exact, simulated, out=np.ones(len(exact)), where=simulated > 0)
            lifts[j] += sign * (stretch[:, None] - 1) * excess
    return FarTails(lifts, shapes)
