"""The margins of a mixture whose components have their own margins."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import ndtr, ndtri

from ..._compiled.arrays import Floats, Integers
from ..layout import margin, scales_of
from ..own_margins import log_normal, log_score_slopes, rows_at, scores_of
from .cells import pieces

_REACH = 37.0  # the normal score of the smallest floats


def systematic(weights: Floats, count: int) -> Integers:
    """``count`` positions, each about as often as its weight says."""
    reach = np.cumsum(weights)
    return np.searchsorted(reach, (np.arange(count) + 0.5) / count * reach[-1])


class MixtureMargin:
    """One column's cdf and its inverse, through a spline of the cdf's normal score.

    The spline runs over asinh of the column, which brings the far ends of a heavy tail near.
    """

    def __init__(
        self, components: Floats, weights: Floats, column: int, tolerance: float = 1e-8
    ) -> None:
        self._components, self._weights = margin(components, [column]), weights / weights.sum()
        ends, inner, self._middles = (
            np.arcsinh(rows_at(self._components, scores))[..., 0]
            for scores in (
                np.c_[[-_REACH, _REACH]][:, None],
                np.c_[[-1, 0, 1]][:, None],
                np.zeros(1),
            )
        )
        places = inner[np.resize([0, 1, 2], 32), systematic(self._weights, 32)]
        finest = 1e-6 * min(np.ptp(inner, axis=0).min(), scales_of(self._components).min())
        table = self._table(np.unique(np.r_[np.linspace(ends.min(), ends.max(), 33), places]))
        unsure = np.ones(table.shape[1] - 1, bool)
        for _ in range(30):  # halve each stretch until the spline has its middle right
            self._spline = CubicHermiteSpline(*table)
            # Two first nodes can differ by rounding alone, and have nothing between them.
            unsure &= np.diff(table[0]) > finest
            if not unsure.any():
                break
            new = self._table(((table[0, 1:] + table[0, :-1]) / 2)[unsure])
            wrong = np.abs(self._spline(new[0]) - new[1]) > 16 * tolerance
            order = np.argsort(np.r_[table[0], new[0]])
            flags = np.r_[np.zeros(table.shape[1], bool), wrong][order]
            table, unsure = np.hstack([table, new])[:, order], flags[1:] | flags[:-1]
        self._scores = np.maximum.accumulate(self._spline(self._spline.x))

    def _table(self, values: Floats) -> Floats:
        """The values, their normal scores, and the slopes of these."""
        sides = np.where(values > self._weights @ self._middles, -1.0, 1.0)
        tails, densities = np.empty((2, len(values)))
        for part in pieces(len(values), len(self._weights)):
            rows = np.sinh(values[part, None, None])
            z = scores_of(self._components, rows)[..., 0]
            tails[part] = ndtr(sides[part, None] * z) @ self._weights
            logs = log_normal(z) + log_score_slopes(self._components, rows)[..., 0]
            densities[part] = np.exp(logs) @ self._weights * np.cosh(values[part])
        scores = sides * ndtri(tails.clip(1e-306, 1 - 1e-16))
        return np.array([values, scores, densities / np.exp(log_normal(scores))])

    def cdf(self, values: Floats) -> Floats:
        inside = np.clip(np.arcsinh(values), *self._spline.x[[0, -1]])
        return np.where(values == -np.inf, 0.0, ndtr(self._spline(inside)))

    def quantile(self, levels: Floats) -> Floats:
        scores, nodes = ndtri(levels), self._spline.x
        cell = np.searchsorted(self._scores, scores).clip(1, len(nodes) - 1) - 1
        (a, b, c, d), step = self._spline.c[:, cell], nodes[cell + 1] - nodes[cell]
        offset = np.zeros(np.shape(levels))
        for _ in range(40):
            step = step / 2
            trial = offset + step
            offset = np.where(((a * trial + b) * trial + c) * trial + d < scores, trial, offset)
        return np.where(np.isfinite(scores), np.sinh(nodes[cell] + offset), scores)
