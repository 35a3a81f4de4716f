"""Ranked margins as questions need them: with draws under either likelihood, and with ends."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compiled.arrays import Floats, Integers
from .ranked import Ranked, stored_positions

_ORDER_DRAWS = 509  # a prime, so that thinning the posterior meets them all


@dataclass(frozen=True, eq=False)
class Redrawn(Ranked):
    """Ranks that cycle through their draws, so that these need not come from the sampler."""

    pointwise: bool = False  # the pseudo-likelihood took every value as one point
    bounded: tuple[bool, bool] = (False, False)  # whether the column stops at its lowest, highest

    kind = "redrawn"

    def _own(self, draws: Integers | None) -> Integers | None:
        return None if draws is None else draws % len(self.latents)

    def _taken(self, values: Floats, upwards: bool) -> Floats:
        """Between two values of a discrete column, the next one; nothing else can occur."""
        if not self.discrete:
            return values
        place = np.searchsorted(self.ordered, values).clip(1, len(self.ordered) - 1)
        below, above = self.ordered[place - 1], self.ordered[place]
        return np.where((below < values) & (values < above), above if upwards else below, values)

    def _ended(self, levels: Floats, under: Any, over: Any) -> Floats:
        return np.where(under & self.bounded[0], 0.0, np.where(over & self.bounded[1], 1.0, levels))

    def top(self, values: Floats, draws: Integers | None = None) -> Floats:
        levels = super().top(self._taken(values, upwards=False), self._own(draws))
        return self._ended(levels, values < self.lowest, values >= self.highest)

    def bottom(self, values: Floats, draws: Integers | None = None) -> Floats:
        levels = super().bottom(self._taken(values, upwards=True), self._own(draws))
        return self._ended(levels, values <= self.lowest, values > self.highest)

    def quantile(self, levels: Floats, draws: Integers | None = None) -> Floats:
        return super().quantile(levels, self._own(draws))

    def interval(self, values: Floats) -> tuple[Floats, Floats]:
        return (self.point(values),) * 2 if self.pointwise else super().interval(values)


def _ends_in_pile(ordered: Floats, side: int) -> bool:
    """Whether more cells hold the extreme value than rounding would put there."""
    outward = ordered[::side]
    count = int((outward == outward[-1]).sum())
    neighbours = int((outward == outward[max(len(outward) - count - 1, 0)]).sum())
    return count >= 3 and (count >= 0.02 * len(ordered) or count > 3 * neighbours)


def limits_of(values: Floats, censored: Any, side: int) -> Floats:
    """The values that cells are known to be at least (side 1), or at most (-1)."""
    return np.empty(0) if censored is None else values[(censored == side) & ~np.isnan(values)]


def goes_on(ordered: Floats, limits: Floats, side: int) -> bool:
    """Whether a censored cell lies beyond all exact ones."""
    return bool((side * limits >= side * ordered[::side][-1]).any())


def redrawn(ranked: Ranked, values: Floats, censored: Any, rng: np.random.Generator) -> Redrawn:
    """Without latents from the sampler, the draws are those of uniform order statistics."""
    ordered, fields = ranked.ordered, dict(vars(ranked))
    fields["bounded"] = tuple(
        _ends_in_pile(ordered, side)
        and not goes_on(ordered, limits_of(values, censored, side), side)
        for side in (-1, 1)
    )
    if ranked.latents is None:
        knots = np.r_[0, stored_positions(ordered), len(ordered) + 1]
        gaps = rng.standard_gamma(np.diff(knots), (_ORDER_DRAWS, len(knots) - 1))
        sums = np.cumsum(gaps * np.diff(knots) / gaps.mean(axis=0), axis=1)
        latents = np.column_stack([np.zeros(_ORDER_DRAWS), sums / sums[:, -1:]])
        fields |= {"knots": knots, "latents": latents, "pointwise": True}
    return Redrawn(**fields)
