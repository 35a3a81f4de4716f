"""Ranked margins as questions need them: with draws under either likelihood, and with ends."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._compiled.arrays import Floats, Integers
from .positions import stored_positions
from .ranked import Ranked

_ORDER_DRAWS = 509  # a prime, so that thinning the posterior meets them all


@dataclass(frozen=True, eq=False)
class Redrawn(Ranked):
    """Ranks that cycle through their draws, so that these need not come from the sampler."""

    pointwise: bool = False  # the pseudo-likelihood took every value as one point
    bounded: tuple[bool, bool] = (False, False)  # whether the column stops at its lowest, highest

    kind = "redrawn"

    def _latents_of(self, draws: Integers | None) -> Floats | None:
        """The one row of latents that serves, if one does. Their mean is the predictive."""
        if draws is None:
            return self.latents.mean(axis=0)
        return self.latents[draws.item() % len(self.latents)] if draws.shape == (1,) else None

    def _levels(self, positions: Floats, draws: Integers | None) -> Floats:
        if (latents := self._latents_of(draws)) is not None:
            return np.interp(positions, self.knots, latents)
        return self._level(positions, np.asarray(draws) % len(self.latents))

    def _taken(self, values: Floats, upwards: bool) -> Floats:
        """Between two values that can occur, the next one."""
        if not self.discrete:
            support = self.support
            onto_grid = support.rounded_up if upwards else support.rounded_down
            return onto_grid(values) if support.step else values
        index = np.searchsorted(self.ordered, values).clip(1, len(self.ordered) - 1)
        below, above = self.ordered[index - 1], self.ordered[index]
        return np.where((below < values) & (values < above), above if upwards else below, values)

    def _ended(self, levels: Floats, under: Any, over: Any) -> Floats:
        return np.where(under & self.bounded[0], 0.0, np.where(over & self.bounded[1], 1.0, levels))

    def top(self, values: Floats, draws: Integers | None = None) -> Floats:
        levels = self._levels(self._block(self._taken(values, upwards=False))[1], draws)
        return self._ended(levels, values < self.lowest, values >= self.highest)

    def bottom(self, values: Floats, draws: Integers | None = None) -> Floats:
        levels = self._levels(self._block(self._taken(values, upwards=True), True)[0], draws)
        return self._ended(levels, values <= self.lowest, values > self.highest)

    def quantile(self, levels: Floats, draws: Integers | None = None) -> Floats:
        if (latents := self._latents_of(draws)) is not None:
            return self._value(np.interp(levels, latents, self.knots))
        return super().quantile(levels, np.asarray(draws) % len(self.latents))

    def interval(self, values: Floats) -> tuple[Floats, Floats]:
        return (self.point(values),) * 2 if self.pointwise else super().interval(values)


def limits_of(values: Floats, censored: Any, side: int) -> Floats:
    """The values that cells are known to be at least (side 1), or at most (-1)."""
    return np.empty(0) if censored is None else values[(censored == side) & ~np.isnan(values)]


def goes_on(ordered: Floats, limits: Floats, side: int) -> bool:
    """Whether a censored cell lies beyond all exact ones."""
    return bool((side * limits >= side * ordered[::side][-1]).any())


def redrawn(ranked: Ranked, rng: np.random.Generator) -> Redrawn:
    """Without latents from the sampler, the draws are those of uniform order statistics."""
    ordered, fields = ranked.ordered, dict(vars(ranked))
    support = ranked.support
    fields["bounded"] = (ranked.lowest <= support.low, ranked.highest >= support.high)
    if ranked.latents is None:
        knots = np.r_[0, stored_positions(ordered), len(ordered) + 1]
        gaps = rng.standard_gamma(np.diff(knots), (_ORDER_DRAWS, len(knots) - 1))
        sums = np.cumsum(gaps * np.diff(knots) / gaps.mean(axis=0), axis=1)
        latents = np.column_stack([np.zeros(_ORDER_DRAWS), sums / sums[:, -1:]])
        fields |= {"knots": knots, "latents": latents, "pointwise": True}
    return Redrawn(**fields)
