"""Margins that follow a distribution of `scipy.stats`, known or fitted."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from ..._compiled.arrays import Floats, Integers, evenly
from ..columns.support import Support
from . import laws, ranks
from .laws import is_discrete
from .margin import Margin, spread_over, tripled

_LOGITS = 2 * np.sinh(np.linspace(-3.5, 3.5, 501))
_FINE = 0.01  # on a grid of steps below this many spreads, a narrow cell is a point


@dataclass(frozen=True, eq=False)
class Parametric(Margin):
    name: str  # in scipy.stats
    parameters: Floats  # (draw, parameter), the likeliest first; one row if they are known
    predictive: Any = None  # values, and the logit of their posterior mean cdf
    grid: Any = None  # the fields of a `Support`, if a continuous law's values are rounded
    # Off a grid, a value on the law's own end stands for all that is short of the next value:
    # (end, next value) for the lower end and for the upper one, or None.
    piles: tuple[Any, Any] = (None, None)
    body: Any = None  # this and the next are those of `laws.Tables`, for a law that needs them
    window: Any = None

    kind = "parametric"

    @property
    def law(self) -> Any:
        return getattr(stats, self.name)

    @property
    def varies(self) -> bool:
        return len(self.parameters) > 1

    def near_range(self, training: Floats) -> tuple[float, float]:
        return tripled(np.nanmin(training), np.nanmax(training))

    @cached_property
    def _evaluator(self) -> laws.Formulas | laws.Tables:
        return laws.evaluator(self.law, self.parameters, self.body, self.window)

    def _rows(self, draws: Integers | None) -> Any:
        return 0 if draws is None or len(self.parameters) == 1 else draws % len(self.parameters)

    def cell(self, values: Floats) -> tuple[Floats, Floats]:
        """The law's values that are recorded as at least, and as at most, each of these."""
        if is_discrete(self.law):
            return np.ceil(values) - 1, np.floor(values)
        if self.grid is not None:
            grid, half = Support(**self.grid), self.grid["step"] / 2
            return grid.rounded_up(values) - half, grid.rounded_down(values) + half
        low, high = values, values
        if self.piles[0]:
            end, inner = self.piles[0]
            low = np.where(values <= end, -np.inf, np.maximum(low, inner))
            high = np.where(values < end, -np.inf, np.maximum(high, inner))
        if self.piles[1]:
            end, inner = self.piles[1]
            low = np.where(values > end, np.inf, np.minimum(low, inner))
            high = np.where(values >= end, np.inf, np.minimum(high, inner))
        return low, high

    def _cdf(self, values: Floats, draws: Integers | None) -> Floats:
        if draws is None and self.predictive is not None:
            grid, logits = self.predictive
            return special.expit(np.interp(values, grid, logits, left=-np.inf, right=np.inf))
        return spread_over(self._evaluator.cdf(values, self._rows(draws)), draws)

    def top(self, values: Floats, draws: Integers | None = None) -> Floats:
        return self._cdf(self.cell(values)[1], draws)

    def bottom(self, values: Floats, draws: Integers | None = None) -> Floats:
        return self._cdf(self.cell(values)[0], draws)

    def point(self, values: Floats) -> Floats:
        return ranks.inside((self.bottom(values) + self.top(values)) / 2)

    def interval(self, values: Floats) -> tuple[Floats, Floats]:
        low, high = self.bottom(values), self.top(values)
        point = ranks.inside((low + high) / 2)
        coarse = is_discrete(self.law) or (
            self.grid and self.grid["step"] > _FINE * self.grid["spread"]
        )
        wide = low < high if coarse else ranks.is_wide(low, high)
        return np.where(wide, low, point), np.where(wide, high, point)

    def unrounded(self, levels: Floats, draws: Integers | None = None) -> Floats:
        """The law's own quantiles."""
        levels = ranks.inside(levels)
        if draws is None and self.predictive is not None:
            return np.interp(special.logit(levels), *self.predictive[::-1])
        return spread_over(self._evaluator.ppf(levels, self._rows(draws)), draws)

    def quantile(self, levels: Floats, draws: Integers | None = None) -> Floats:
        values = self.unrounded(levels, draws)
        for side, pile in zip((-1, 1), self.piles, strict=True):
            if pile:
                values = np.where(side * values > side * pile[1], pile[0], values)
        return values if self.grid is None else Support(**self.grid).nearest(values)

    def with_draws(self, parameters: Floats) -> Parametric:
        """The likeliest first."""
        if is_discrete(self.law):
            return replace(self, parameters=parameters)
        some = parameters[np.r_[0, evenly(len(parameters), 256)]]
        law, rows = laws.evaluator(self.law, some, self.body, self.window), np.arange(1, len(some))
        levels = special.expit(_LOGITS)
        far = law.ppf(levels[::10, None], rows)
        values = np.r_[law.ppf(levels, 0), far.min(axis=1), far.max(axis=1)]
        values = np.unique(values[np.isfinite(values)])
        with np.errstate(divide="ignore"):
            below, above = (
                np.log(f(values[:, None], rows).mean(axis=1)) for f in (law.cdf, law.sf)
            )
        kept = np.isfinite(below - above)
        predictive = np.array([values[kept], np.maximum.accumulate((below - above)[kept])])
        return replace(self, parameters=parameters, predictive=predictive)


def circle_window(values: Floats, scale: float = 1.0) -> tuple[float, float] | None:
    """The turn of the circle in which the values are written; None if they span more."""
    half, low, high = math.pi * scale, float(values.min()), float(values.max())
    starts = (start for start in (-half, 0.0, low / 2 + high / 2 - half) if start <= low)
    return next(((start, start + 2 * half) for start in starts if high <= start + 2 * half), None)


def recorded(name: str, parameters: Any, exact: Floats, support: Support) -> Parametric:
    """A law, with how this column's values were written down. None: yet to be fitted."""
    law, distinct = getattr(stats, name), np.unique(exact)
    margin = Parametric(name, np.array([parameters or ()], float))
    if is_discrete(law):
        return margin
    if laws.needs_tables(law):
        scale = parameters[-1] if parameters else 1.0
        window = circle_window(distinct, scale) if name == laws.CIRCULAR else None
        margin = replace(margin, body=np.quantile(distinct, [0.16, 0.5, 0.84]), window=window)
    if support.step:
        grid = support._replace(low=-math.inf, high=math.inf, heaps=(), levels=None)
        return replace(margin, grid=grid._asdict())
    low, high = law.support(*parameters) if parameters else (law.a, law.b)
    lower, upper = tuple(distinct[:2].tolist()), tuple(distinct[:-3:-1].tolist())
    is_share = bool(parameters) or distinct[0] >= low
    piles = lower if lower[0] == low else None, upper if upper[0] == high and is_share else None
    return replace(margin, piles=piles)
