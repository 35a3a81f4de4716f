"""The margin of components that have their own: one increasing map onto the real line."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._compiled.arrays import Floats, Integers
from ..columns.rounding import Rounding
from .margin import Margin, spread_over

_COARSE = 0.5  # a rounding interval this wide on the mixture's scale is scored as a whole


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

    def unrounded(self, levels: Floats) -> Floats:
        """The inverse of `point`."""
        with np.errstate(over="ignore"):
            return self.centre + self.spread * np.sinh(self.offset + self.factor * levels)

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
