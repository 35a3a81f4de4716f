"""The margin of `BayesianCopulaMixture` in saved models of format 2. New fits use `line`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._compiled.arrays import Floats, Integers
from ..._data.margins.margin import FAR_SPREADS, Margin, spread_over

_COARSE = 0.5  # a rounding interval this wide on the mixture's scale is scored as a whole
_TOLERANCE = 2e-3  # of a step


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
            index = np.searchsorted(edges[1:-1], level)
            parts = self.levels[index], edges[index], edges[index + 1]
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


@dataclass(frozen=True, eq=False)
class Scale(Margin):
    """h(x) = (asinh((x - centre) / spread) - offset) / factor.

    It is linear near the centre and logarithmic far from it, so it suits symmetric, skewed and
    heavy-tailed columns alike.
    """

    centre: float
    spread: float
    offset: float
    factor: float
    grid: tuple[Any, ...]  # the fields of a `Rounding`

    kind = "scale"
    ends = (-np.inf, np.inf)

    @property
    def rounding(self) -> Rounding:
        return Rounding(*self.grid)

    def point(self, values: Floats) -> Floats:
        return (np.arcsinh((values - self.centre) / self.spread) - self.offset) / self.factor

    def unrounded(self, levels: Floats, draws: Integers | None = None) -> Floats:
        """The inverse of `point`."""
        with np.errstate(over="ignore"):
            return self.centre + self.spread * np.sinh(self.offset + self.factor * levels)

    def near_range(self, training: Floats) -> tuple[float, float]:
        ends = self.point(np.array([np.nanmin(training), np.nanmax(training)]))
        low, high = self.unrounded(ends + np.array([-FAR_SPREADS, FAR_SPREADS]))
        return low, high

    def top(self, values: Floats, draws: Integers | None = None) -> Floats:
        level, low, high = self.rounding.cells(values)
        reached = level <= values + self.rounding.slack
        return spread_over(self.point(np.where(reached, high, low)), draws)

    def bottom(self, values: Floats, draws: Integers | None = None) -> Floats:
        level, low, high = self.rounding.cells(values)
        passed = level < values - self.rounding.slack
        return spread_over(self.point(np.where(passed, high, low)), draws)

    def quantile(self, levels: Floats, draws: Integers | None = None) -> Floats:
        return spread_over(self.rounding.nearest(self.unrounded(levels)), draws)

    def interval(self, values: Floats) -> tuple[Floats, Floats]:
        """A value past a bound cannot occur; as a point, it still ranks among anomalies."""
        rounding, point = self.rounding, self.point(values)
        low, high = map(self.point, rounding.cells(values)[1:])
        reach = rounding.step / 2
        whole = (values >= rounding.lowest - reach) & (values <= rounding.highest + reach)
        with np.errstate(invalid="ignore"):
            whole &= (high - low >= _COARSE) | (rounding.levels is not None)
        return np.where(whole, low, point), np.where(whole, high, point)

    def log_scale(self, values: Floats) -> Floats:
        """An interval's mass is spread over one step of its grid; off a grid it stays a mass."""
        low, high = self.interval(values)
        log_slope = -np.log(self.factor * np.hypot(self.spread, values - self.centre))
        return np.where(high > low, -np.log(self.rounding.step or 1.0), log_slope)
