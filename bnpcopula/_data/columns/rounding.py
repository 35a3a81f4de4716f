"""Which values of a column can occur, and what interval of a continuous one each stands for.

Nothing here depends on the column's origin or unit.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._compiled.arrays import Floats

_MOST_STEPS, _TOLERANCE = 1e6, 2e-3  # across a grid; of a step
_MOST_LEVELS = 30
_FEWEST_PILED, _LEAST_PILED_SHARE = 5, 0.01


class Rounding(NamedTuple):
    """Values lie on a grid, or among some ``levels``, or anywhere; and between two bounds."""

    origin: float = 0.0
    step: float = 0.0  # 0 if there is no grid
    levels: Any = None
    lowest: float = -math.inf
    highest: float = math.inf

    def cells(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The nearest value that can occur, and the ends of the interval that rounds to it."""
        level = low = high = np.clip(values, self.lowest, self.highest)
        if self.step:
            level = self.origin + self.step * np.round((level - self.origin) / self.step)
            low, high = level - self.step / 2, level + self.step / 2
        elif self.levels is not None:
            edges = np.r_[-np.inf, (self.levels[1:] + self.levels[:-1]) / 2, np.inf]
            place = np.searchsorted(edges[1:-1], level)
            parts = self.levels[place], edges[place], edges[place + 1]
            level, low, high = (np.where(np.isnan(values), np.nan, part) for part in parts)
        slack = self.step / 2
        low = np.where(level <= self.lowest + slack, -np.inf, low)
        return level, low, np.where(level >= self.highest - slack, np.inf, high)

    def nearest(self, values: Floats) -> Floats:
        """The first of `cells`, with the digits that a decimal grid was written in."""
        level = self.cells(values)[0]
        decimals = 7 - math.floor(math.log10(self.step or 1.0))
        if self.step and 0 <= decimals <= 22:
            with np.errstate(over="ignore", invalid="ignore"):
                level = np.where(np.abs(level) < self.step * 1e7, level.round(decimals), level)
        return np.clip(level, self.lowest, self.highest)

    @property
    def slack(self) -> float:
        """A value this close to one on the grid is that one."""
        return _TOLERANCE * self.step


def _grid_step(distinct: Floats) -> float:
    """Euclid's algorithm, to a tolerance. 0 if the values lie on no grid."""
    gaps, places = np.diff(distinct), distinct - distinct[0]
    step = gaps.min()
    while places[-1] < _MOST_STEPS * step:
        counts = np.round(gaps / step)
        rests = np.abs(gaps - counts * step)
        fitted = places[-1] / counts.sum()
        if np.abs(places[1:] - np.cumsum(counts) * fitted).max() < _TOLERANCE * fitted:
            return float(fitted)
        if not (rests > _TOLERANCE * step).any():
            break
        step = rests[rests > _TOLERANCE * step].min()
    return 0.0


def find_rounding(values: Floats) -> Rounding:
    """From a column's exact values."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 2 or (len(distinct) == len(values) and len(values) < 6):
        return Rounding()
    step = _grid_step(distinct)
    if len(distinct) < 5 and step * 20 < np.ptp(distinct):  # so few values fit some grid by chance
        step = 0.0
    few = len(distinct) <= _MOST_LEVELS and (counts > 1).mean() > 0.8 and counts.mean() >= 5
    if few and step * 3 * len(distinct) < np.ptp(distinct):
        return Rounding(levels=distinct, lowest=float(distinct[0]), highest=float(distinct[-1]))
    # An end is a bound if values pile up on it, where a tail would have thinned out.
    least = max(_FEWEST_PILED, _LEAST_PILED_SHARE * len(values))
    ends, inner = counts[[0, -1]], counts[[1, -2]]
    piled = ((ends >= least) & (ends >= 0.3 * inner)) | (len(distinct) == 2)
    lowest, highest = np.where(piled, distinct[[0, -1]], [-np.inf, np.inf]).tolist()
    return Rounding(float(distinct[0]), step, None, lowest, highest)


def tie_intervals(rounding: Rounding, values: Floats) -> tuple[Floats, Floats]:
    """`Rounding.cells` of a training column, widened wherever ties show a coarser rounding.

    A component could otherwise collapse onto a tie. Off a grid, a tie reaches half way to its
    nearer neighbour. A *heap*, such as a round sum, also takes in as many rows on each side as it
    has in excess of its neighbours.
    """
    distinct, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    _, low, high = rounding.cells(distinct)
    if len(distinct) < 3 or rounding.levels is not None:
        return low[places], high[places]
    gaps = np.diff(distinct)
    reach = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]]) / 2 * (counts > 1)
    reach *= rounding.step == 0
    beside = np.maximum(np.r_[0, counts[:-1]], np.r_[counts[1:], 0])
    excess = np.maximum(counts - 2 * beside - np.sqrt(counts), 0).astype(np.intp)
    ordered, last = np.repeat(distinct, counts), np.cumsum(counts) - 1
    under = distinct - ordered[np.maximum(last - counts + 1 - excess, 0)]
    over = ordered[np.minimum(last + excess, len(ordered) - 1)] - distinct
    widest = np.subtract(*np.quantile(distinct, [0.75, 0.25])) / 4
    heaped = (len(distinct) > _MOST_LEVELS) & np.isfinite(low) & np.isfinite(high)
    reach = np.maximum(reach, np.minimum(np.minimum(under, over), widest) * heaped)
    reach[np.isinf(low) | np.isinf(high)] = 0.0
    return np.minimum(low, distinct - reach)[places], np.maximum(high, distinct + reach)[places]
