"""A `Line`, corrected after the fit so that the mixture gives the column its own distribution.

By Sklar's theorem the mixture's copula can carry any margins. The correction is an increasing map
of the line onto itself: a value goes to the place where the mixture's cdf is the column's.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._compiled.arrays import Floats, Integers
from .line import COARSE_STEP, Line, OnLine, log_slopes, through
from .margin import Margin, margin_from, spread_over
from .tail import Tail


def _softplus(line: Line, side: int) -> tuple[float, float]:
    """The edge and the width, on the line, of the one that sends this side's bound to infinity.

    The width is 0 if the bound is further from the values than they are from each other.
    """
    (first, last), k = line.seen, int(side > 0)
    is_near = abs((line.support.low, line.support.high)[k] - line.seen[k]) < last - first
    edge = line.edges[k] + sum(line.jumps) * k
    return (edge - line.centre) / line.spread, line.widths[k] * is_near / line.spread


def onto_tail_scale(line: Line, levels: Floats, side: int) -> Floats:
    """The line itself; but towards a bound the log of the distance, so that no tail gets there."""
    edge, width = _softplus(line, side)
    if not width:
        return levels
    depths = side * (edge - levels) / width
    with np.errstate(divide="ignore", invalid="ignore"):
        return -side * np.where(depths < -30, depths, np.log(np.logaddexp(0.0, depths)))


def off_tail_scale(line: Line, values: Floats, side: int) -> Floats:
    edge, width = _softplus(line, side)
    if not width:
        return values
    with np.errstate(divide="ignore", over="ignore"):
        distances = np.exp(logs := -side * values)
        depths = np.where(logs < -30, logs, distances + np.log(-np.expm1(-distances)))
    return edge - side * width * depths


@dataclass(frozen=True, eq=False)
class Calibrated(OnLine):
    """The correction holds each tail's predictive. Columns that are closely tied would be pulled
    apart by draws of their own, so those serve only `by_draw`, for intervals."""

    uncorrected: dict[str, Any]  # the fields of the `Line`
    knots: Floats  # on that line
    heights: Floats  # where they go; the correction is straight between them
    tails: tuple[dict[str, Any], ...]  # the fields of each `Tail`, on its `onto_tail_scale`
    optimism: float  # how much of the training rows' log likelihood the knots owe to chance
    drawn: bool = False

    kind = "calibrated"

    @cached_property
    def line(self) -> Any:
        return margin_from(self.uncorrected)

    @cached_property
    def _tails(self) -> list[Tail]:
        return [Tail(**fields) for fields in self.tails]

    @property
    def varies(self) -> bool:
        return self.drawn and bool(self.tails)

    def by_draw(self) -> Margin:
        return replace(self, drawn=True)

    def tail_values(self, values: Floats, side: int) -> Floats:
        return onto_tail_scale(self.line, self.line.point(values), side)

    def _as_rare(self, levels: Floats, source: Any, target: Any) -> Floats:
        """In the tails, the levels that are as rare under one draw as these are under another."""
        draws = target if source is None else source
        levels = np.array(spread_over(levels, draws))
        if draws is None or not self.drawn:
            return levels
        for tail in self._tails:
            start = off_tail_scale(self.line, np.array(tail.threshold), tail.side)
            beyond = (tail.side * (levels - start) > 0) & np.isfinite(levels)
            own = np.broadcast_to(draws, levels.shape)[beyond]
            values = onto_tail_scale(self.line, levels[beyond], tail.side)
            shares = tail.survival(values, None if source is None else own, inclusive=False)
            values = tail.value(shares, None if target is None else own)
            levels[beyond] = off_tail_scale(self.line, values, tail.side)
        return levels

    def _corrected(self, levels: Floats, draws: Integers | None = None) -> Floats:
        return through(self._as_rare(levels, draws, None), self.knots, self.heights)

    def _uncorrected(self, levels: Floats, draws: Integers | None) -> Floats:
        return self._as_rare(through(levels, self.heights, self.knots), None, draws)

    def top(self, values: Floats, draws: Integers | None = None) -> Floats:
        return self._corrected(self.line.top(values), draws)

    def bottom(self, values: Floats, draws: Integers | None = None) -> Floats:
        return self._corrected(self.line.bottom(values), draws)

    def point(self, values: Floats) -> Floats:
        return self._corrected(self.line.point(values))

    def interval(self, values: Floats) -> tuple[Floats, Floats]:
        low, high = map(self._corrected, self.line.interval(values))
        if not self.support.step:
            return low, high
        cells = self.support.nearest(values)
        bottom, top = self.bottom(cells), self.top(cells)
        with np.errstate(invalid="ignore"):  # it may have stretched a cell of a fine grid
            wide = (low == high) & (top - bottom > COARSE_STEP)
        return np.where(wide, bottom, low), np.where(wide, top, high)

    def quantile(self, levels: Floats, draws: Integers | None = None) -> Floats:
        return self.line.quantile(self._uncorrected(levels, draws))

    def unrounded(self, levels: Floats, draws: Integers | None = None) -> Floats:
        return self.line.unrounded(self._uncorrected(levels, draws))

    def log_scale(self, values: Floats) -> Floats:
        (start, end), own = self.line.interval(values), self.line.log_scale(values)
        # A training value on a knot takes the slope above it, whatever its last digits are.
        exact = own + log_slopes(start + 1e-9, self.knots, self.heights)
        stretched = np.where(
            np.less(*self.interval(values)), -np.log(self.support.step or 1), exact
        )
        return np.where(start < end, own, stretched)

    def weakened(self, strength: float) -> Calibrated:
        """With this share of the correction near the training values. Beyond, it goes on whole."""
        ends = self.line.point(np.array(self.line.seen)) + np.array([-0.5, 0.5])
        knots = np.union1d(self.knots, ends)
        inner = np.clip(knots, *ends)
        heights = self._corrected(knots) - (1 - strength) * (self._corrected(inner) - inner)
        return replace(self, optimism=strength * self.optimism, **rising(knots, heights))


def rising(knots: Floats, heights: Floats) -> dict[str, Any]:
    """Without the pairs that rounding has made level."""
    pairs = np.array([knots, heights])
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    highest = np.maximum.accumulate(np.c_[[-np.inf] * 2, pairs], axis=1)[:, :-1]
    return dict(zip(("knots", "heights"), pairs[:, (pairs > highest).all(axis=0)], strict=True))
