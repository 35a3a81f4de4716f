"""The margins of components that have their own: fixed increasing maps onto the real line.

They do not try to make a column normal, which is the components' work. They only give each value
that can occur its own point or interval of the line, so that probabilities add up to 1.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..._compiled.arrays import Floats, Integers
from ..columns.support import Support, closest
from .margin import Margin, spread_over

COARSE_STEP = 0.3  # on the line. The density at its middle cannot stand for a wider cell's mass
_NARROWEST = 1e-3  # of an interval on the line; a narrower one is a point, unless it is tied


@dataclass(frozen=True, eq=False)
class OnLine(Margin):
    facts: dict[str, Any]  # the fields of the column's `Support`

    ends = (-np.inf, np.inf)

    @cached_property
    def support(self) -> Support:
        return Support(**self.facts)


@dataclass(frozen=True, eq=False)
class Cuts(OnLine):
    """A few values, each with the stretch of the line between two cut points."""

    levels: Floats
    cuts: Floats  # one more than the levels, from -inf to inf

    kind = "cuts"

    def _cut(self, values: Floats, side: Any, draws: Integers | None) -> Floats:
        cuts = self.cuts[np.searchsorted(self.levels, self.support.snapped(values), side)]
        return spread_over(np.where(np.isnan(values), np.nan, cuts), draws)

    def top(self, values: Floats, draws: Integers | None = None) -> Floats:
        return self._cut(values, "right", draws)

    def bottom(self, values: Floats, draws: Integers | None = None) -> Floats:
        return self._cut(values, "left", draws)

    def interval(self, values: Floats) -> tuple[Floats, Floats]:
        place, missing = closest(self.levels, values), np.isnan(values)
        low, high = (np.where(missing, np.nan, self.cuts[place + k]) for k in (0, 1))
        return low, high

    def point(self, values: Floats) -> Floats:
        low, high = self.interval(values)
        return ndtri((ndtr(low) + ndtr(high)) / 2)

    def quantile(self, levels: Floats, draws: Integers | None = None) -> Floats:
        values = self.levels[np.searchsorted(self.cuts[1:-1], levels)]
        return spread_over(np.where(np.isnan(levels), np.nan, values), draws)

    def log_scale(self, values: Floats) -> Floats:
        """A mass is spread over one step of its grid; off a grid it stays a mass."""
        return np.full(np.shape(values), -np.log(self.support.step or 1.0))


def through(values: Floats, knots: Floats, heights: Floats) -> Floats:
    """Piecewise linear through the knots, and of slope 1 outside them."""
    if not len(knots):
        return values
    inner = np.clip(values, knots[0], knots[-1])
    return np.interp(inner, knots, heights) + (values - inner)


def log_slopes(values: Floats, knots: Floats, heights: Floats) -> Floats:
    """Of `through`."""
    slopes = np.r_[1.0, np.diff(heights) / np.diff(knots), 1.0]
    return np.log(slopes)[np.searchsorted(knots, values)]


def _opened(values: Floats, edge: float, width: float, side: int) -> tuple[Floats, Floats]:
    """The inverse of a softplus that ends at ``edge``, and the log of its slope."""
    if not width:
        return values, np.zeros(np.shape(values))
    log_share = np.log(-np.expm1(-np.maximum(side * (edge - values), 0.0) / width))
    return values - side * width * log_share, -log_share


def _closed(values: Floats, edge: float, width: float, side: int) -> Floats:
    """The inverse of `_opened`."""
    if not width:
        return values
    depth = side * (edge - values) / width
    near = edge - side * width * np.logaddexp(0.0, np.maximum(depth, -600.0))
    return np.where(depth > 40, values, near)


@dataclass(frozen=True, eq=False)
class Line(OnLine):
    """A straight line, but for three things, which are applied in this order.

    Far gaps are closed, by a piece of less slope. A bound with no pile on it is sent to infinity,
    by an inverse softplus. A heap is a jump. The value at a bound takes all that lies beyond.
    """

    knots: Floats  # where the slope changes, in the data's units; two for each far gap
    heights: Floats  # the same places once the gaps are closed
    edges: tuple[float, float] = (-np.inf, np.inf)  # what each softplus sends to infinity
    widths: tuple[float, float] = (0.0, 0.0)  # of each softplus; 0 if there is none
    jumps: tuple[float, ...] = ()  # one for each heap
    centre: float = 0.0
    spread: float = 1.0
    seen: tuple[float, float] = (-np.inf, np.inf)  # the range of the training values
    coarse: bool = False  # the grid is too coarse for a density to stand for a cell's mass

    kind = "line"

    def _smooth(self, values: Floats) -> tuple[Floats, Floats]:
        """The map before its jumps and its scaling, and the log of its slope."""
        log_slope = log_slopes(values, self.knots, self.heights)
        values = through(values, self.knots, self.heights)
        with np.errstate(all="ignore"):
            for edge, width, side in zip(self.edges, self.widths, (-1, 1), strict=True):
                values, more = _opened(values, edge, width, side)
                log_slope = log_slope + more
        return values, log_slope

    def level(self, values: Floats, side: Any = "left") -> Floats:
        """The map itself. At a heap, ``side`` picks the bottom or the top of the jump."""
        jumped = np.cumsum((0.0, *self.jumps))[np.searchsorted(self.support.heaps, values, side)]
        with np.errstate(over="ignore"):
            return (self._smooth(values)[0] + jumped - self.centre) / self.spread

    def unrounded(self, levels: Floats, draws: Integers | None = None) -> Floats:
        """The inverse of `level`."""
        heaps = np.array(self.support.heaps)
        passed = np.searchsorted(self.level(heaps), levels)
        with np.errstate(all="ignore"):
            values = self.centre + self.spread * levels - np.cumsum((0.0, *self.jumps))[passed]
            for k, side in ((1, 1), (0, -1)):
                values = _closed(values, self.edges[k], self.widths[k], side)
            values = through(values, self.heights, self.knots)
        return np.maximum(values, np.r_[-np.inf, heaps][passed]) if len(heaps) else values

    def top(self, values: Floats, draws: Integers | None = None) -> Floats:
        support = self.support
        values = support.rounded_down(values) if support.step else support.snapped(values)
        levels = self.level(values + support.step / 2, "right")
        slack = support.step / 4
        levels = np.where(values >= support.high - slack, np.inf, levels)
        return spread_over(np.where(values < support.low - slack, -np.inf, levels), draws)

    def bottom(self, values: Floats, draws: Integers | None = None) -> Floats:
        support = self.support
        values = support.rounded_up(values) if support.step else support.snapped(values)
        levels = self.level(values - support.step / 2, "left")
        slack = support.step / 4
        levels = np.where(values <= support.low + slack, -np.inf, levels)
        return spread_over(np.where(values > support.high + slack, np.inf, levels), draws)

    def quantile(self, levels: Floats, draws: Integers | None = None) -> Floats:
        support, values = self.support, self.unrounded(levels)
        # A softplus comes absurdly close to its bound: stop a thousand times closer than any row.
        least, most = (
            bound + (seen - bound) / 1000 if width else bound
            for bound, seen, width in zip(
                (support.low, support.high), self.seen, self.widths, strict=True
            )
        )
        return spread_over(support.nearest(np.clip(values, least, most)), draws)

    def _possible(self, values: Floats) -> Floats:
        """A value that the line has no room for counts as the most extreme one that it has."""
        support, values = self.support, self.support.snapped(values)
        for k, (side, bound) in enumerate(((-1, support.low), (1, support.high))):
            has_mass = self.top(np.array(bound)) > self.bottom(np.array(bound))
            stand_in = bound if has_mass else self.seen[k]
            values = np.where(side * values >= side * bound, stand_in, values)
        return values

    def interval(self, values: Floats) -> tuple[Floats, Floats]:
        support, values = self.support, self._possible(values)
        low, high, point = self.bottom(values), self.top(values), self.level(values)
        whole = self.coarse | support.is_heap(values) | np.isinf(low) | np.isinf(high)
        whole &= low < high
        return np.where(whole, low, point), np.where(whole, high, point)

    def training_interval(self, values: Floats) -> tuple[Floats, Floats]:
        """It keeps the intervals of a fine grid, and gives one to every tie, since a component
        could otherwise collapse onto it. Off a grid, that reaches half way to its nearer neighbour.
        """
        distinct, places, counts = np.unique(values, return_inverse=True, return_counts=True)
        low, high, points = self.bottom(distinct), self.top(distinct), self.point(distinct)
        if not self.support.step and len(distinct) > 1:
            gaps = low[1:] - high[:-1]
            reach = np.fmin(np.r_[np.inf, gaps], np.r_[gaps, np.inf]) / 2
            reach = np.where((counts > 1) & (low == high), np.minimum(reach, 0.5), 0.0)
            low, high = low - reach, high + reach
        with np.errstate(invalid="ignore"):
            kept = (high - low >= _NARROWEST) | ((counts > 2) & (low < high))
        return np.where(kept, low, points)[places], np.where(kept, high, points)[places]

    def point(self, values: Floats) -> Floats:
        low, high = self.interval(values)
        with np.errstate(invalid="ignore"):
            middle = np.where(np.isinf(high), low + 0.5, low / 2 + high / 2)
            return np.where(np.isinf(low), high - 0.5, middle)

    def log_scale(self, values: Floats) -> Floats:
        """A mass is spread over one step of its grid; off a grid it stays a mass."""
        support, possible = self.support, self._possible(values)
        low, high = self.interval(values)
        # All the line beyond a bound is squeezed up against it, and must not make a spike there.
        log_slope = self._smooth(np.clip(possible, *self.seen))[1] - np.log(self.spread)
        found = np.where(high > low, -np.log(support.step or 1.0), log_slope)
        # What cannot occur must not outscore a mass or a density, whatever the unit.
        lowest = min(0.0, -np.log(self.seen[1] - self.seen[0]))
        return np.where(possible == support.snapped(values), found, np.minimum(found, lowest))
