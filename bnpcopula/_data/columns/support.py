"""Which numbers a column can hold. Levels and dates are numbers by now: see `table.codings`."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._compiled.arrays import Flags, Floats

LAST_BITS = 2.5e-7  # two floats this close, relatively, may be one value in single precision
_VISIBLE_STEP = 0.3  # in spreads. A value off a finer grid is only given to more digits


def closest(ordered: Floats, values: Floats) -> Any:
    """The position in ``ordered`` of the number nearest to each value."""
    return np.searchsorted(ordered[:-1] / 2 + ordered[1:] / 2, values)


class Support(NamedTuple):
    """Values lie among some ``levels``, on a grid, or anywhere; and between two bounds."""

    low: float = -math.inf
    high: float = math.inf
    step: float = 0.0  # 0 if there is no grid
    origin: float = 0.0  # a point of the grid
    decimals: int | None = None  # that the grid is written in, if any
    marks: Any = None  # of any other grid, the training values, so that these keep their last bits
    heaps: tuple[float, ...] = ()  # increasing; a pile on a bound is one too
    levels: Any = None  # increasing
    recurring: bool = False  # many of the distinct training values are tied
    spread: float = 1.0  # half the length of the central 68% of the distinct training values
    noise: float = 0.0  # how far arithmetic may have moved a value from the one that was meant

    def _on_grid(self, counts: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            points = self.origin + self.step * counts
            if self.decimals is not None:
                exact = np.abs(points) < 1e15 * 10.0**-self.decimals
                return np.where(exact, np.round(points, self.decimals), points) + 0.0
            if self.marks is None:
                return points
            marks = self.marks[closest(self.marks, points)]
            return np.where(np.abs(marks - points) < self.step / 4, marks, points)

    def _steps(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return (values - self.origin) / self.step

    def nearest(self, values: Floats) -> Floats:
        """The nearest value that can occur."""
        if self.levels is not None:
            return np.where(np.isnan(values), np.nan, self.levels[closest(self.levels, values)])
        if self.step:
            values = self._on_grid(np.round(self._steps(values)))
        return np.clip(values, self.low, self.high)

    def snapped(self, values: Floats) -> Floats:
        """Undo what a change of dtype or a little arithmetic does to a value's last bits."""
        most = math.inf
        if self.step:
            meant, most = self._on_grid(np.round(self._steps(values))), self.step / 20
        else:
            special = np.array(self.heaps) if self.levels is None else self.levels
            meant = special[closest(special, values)] if len(special) else values
            within, most = np.clip(values, self.low, self.high), 1e-5 * self.spread
            meant = np.where(within == values, meant, within)
        with np.errstate(over="ignore", invalid="ignore"):
            slack = np.minimum(np.maximum(LAST_BITS * np.abs(meant), self.noise), most)
            return np.where(np.abs(values - meant) <= slack, meant, values)

    def rounded_down(self, values: Floats) -> Floats:
        """The greatest point of the grid that is not above each value."""
        near = self._on_grid(np.round(self._steps(values)))
        return np.where(near <= self.snapped(values), near, near - self.step)

    def rounded_up(self, values: Floats) -> Floats:
        near = self._on_grid(np.round(self._steps(values)))
        return np.where(near >= self.snapped(values), near, near + self.step)

    def off_grid(self, values: Floats) -> Flags:
        if not self.step:
            return np.zeros(np.shape(values), bool)
        with np.errstate(invalid="ignore"):
            steps = self._steps(self.snapped(values))
            return np.abs(steps - np.round(steps)) > 0.01 + 1e-15 * np.abs(steps)

    def excludes(self, values: Floats) -> Flags:
        """Whether each value is one that the column is taken not to hold."""
        values = self.snapped(values)
        if self.levels is not None:
            return ~np.isin(values, self.levels) & ~np.isnan(values)
        visible = self.step >= _VISIBLE_STEP * self.spread
        return (values < self.low) | (values > self.high) | (visible & self.off_grid(values))

    @property
    def is_discrete(self) -> bool:
        """Whether ranks, which know only the order of values, should keep to those they saw."""
        return self.recurring or self.levels is not None

    def is_heap(self, values: Floats) -> Flags:
        return np.isin(values, self.heaps)


def spread_of(distinct: Floats) -> float:
    low, high = np.quantile(distinct / 2, [0.16, 0.84])
    return float(high - low) or 1.0
