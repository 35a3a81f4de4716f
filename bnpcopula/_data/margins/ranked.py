"""Margins that know only the order of the training values.

A value has a *position* among the m exact training values: k for the k-th smallest, and between
0 and m + 1 for any other. The pseudo-likelihood puts position k at k / (m + 1). Under the rank
likelihood it is at the k-th smallest latent, which each draw stores for a few dozen k.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._compiled.arrays import Floats, Integers
from ..columns.support import Support
from . import ranks
from .margin import Margin, spread_over, tripled


@dataclass(frozen=True, eq=False)
class Ranked(Margin):
    ordered: Floats  # the exact training values
    lowest: float  # these two include the limits that censored cells lie beyond
    highest: float
    discrete: bool  # only the training values occur
    complete: bool = True  # no cell is missing or censored, so plain ranks estimate the margin
    knots: Any = None  # 0, the `stored_positions`, and m + 1; None under the pseudo-likelihood
    latents: Any = None  # (draw, knot)
    facts: dict[str, Any] | None = None  # the fields of the column's `Support`
    halved: bool = True  # discrete values meet half way between their latents; not all, in format 2

    kind = "ranked"

    @property
    def support(self) -> Support:
        return Support(**self.facts or {})

    @property
    def known_range(self) -> tuple[float, float]:
        return self.lowest, self.highest

    @property
    def varies(self) -> bool:
        return self.latents is not None

    def near_range(self, training: Floats) -> tuple[float, float]:
        return tripled(self.lowest, self.highest)

    def _position(self, values: Floats) -> Floats:
        positions, m = ranks.column_ranks(self.ordered, values), len(self.ordered)
        # The cells between the last exact value and a limit beyond it all lie past that limit.
        positions[(self.ordered[-1] < values) & (values <= self.highest)] = m
        positions[(self.lowest <= values) & (values < self.ordered[0])] = 1
        return positions

    def _value(self, positions: Floats) -> Floats:
        values = ranks.column_values(self.ordered, positions, self.discrete)
        beyond = np.where(positions < 1, self.lowest, self.highest)
        values = np.where((positions < 1) | (positions > len(self.ordered)), beyond, values)
        return self.support.nearest(values)

    def _block(self, values: Floats, to_edges: bool = False) -> tuple[Floats, Floats]:
        """The positions that each value spans."""
        flat, m = np.ravel(values), len(self.ordered)
        half = 0.5 * (self.discrete and self.knots is not None and self.halved)
        below, not_above = ranks.tie_blocks(self.ordered, flat)
        has_mass, middle = not_above - below > (half == 0), self._position(flat)
        low = np.where(has_mass, below + 1 - half, middle)
        high = np.where(has_mass, not_above + half, middle)
        # No half step into a gap that holds censored cells, and none back from beyond the range.
        first = 1.0 if self.lowest < self.ordered[0] else 1 - half
        last = float(m) if self.highest > self.ordered[-1] else m + half
        under, over = flat < self.ordered[0], flat > self.ordered[-1]
        floor = np.where(under, 0.0, np.where(over, last, first if half else 0.0))
        ceiling = np.where(over, m + 1.0, np.where(under, first, last if half else m + 1.0))
        low, high = low.clip(floor, ceiling), high.clip(floor, ceiling)
        if to_edges and self.lowest == self.ordered[0]:
            low[has_mass & (below == 0)] = 0.0
        if to_edges and self.highest == self.ordered[-1]:
            high[has_mass & (not_above == m)] = m + 1.0
        for positions in (low, high):
            positions[flat == -np.inf], positions[flat == np.inf] = 0.0, m + 1.0
        return low.reshape(np.shape(values)), high.reshape(np.shape(values))

    def _level(self, positions: Floats, draws: Integers | None) -> Floats:
        if self.latents is None or (draws is None and self.complete):
            return spread_over(positions / (len(self.ordered) + 1), draws)
        if draws is None:
            return np.interp(positions, self.knots, self.latents.mean(axis=0))
        cell = np.searchsorted(self.knots, positions).clip(1, len(self.knots) - 1)
        share = (positions - self.knots[cell - 1]) / (self.knots[cell] - self.knots[cell - 1])
        return self.latents[draws, cell - 1] * (1 - share) + self.latents[draws, cell] * share

    def _position_of_level(self, levels: Floats, draws: Integers | None) -> Floats:
        if self.latents is None or (draws is None and self.complete):
            return spread_over(levels * (len(self.ordered) + 1), draws)
        if draws is None:
            return np.interp(levels, self.latents.mean(axis=0), self.knots)
        low = np.zeros(np.broadcast(levels, draws).shape, np.int64)
        for bit in range(len(self.knots).bit_length() - 1, -1, -1):  # bisection, in each own draw
            trial = np.minimum(low + (1 << bit), len(self.knots) - 2)
            low = np.where(self.latents[draws, trial] <= levels, trial, low)
        start, end = self.latents[draws, low], self.latents[draws, low + 1]
        share = (levels - start) / np.maximum(end - start, 1e-300)
        return self.knots[low] + share * (self.knots[low + 1] - self.knots[low])

    def point(self, values: Floats) -> Floats:
        positions = self._position(np.ravel(values)).reshape(np.shape(values))
        return ranks.inside(self._level(positions, None))

    def top(self, values: Floats, draws: Integers | None = None) -> Floats:
        return self._level(self._block(values)[1], draws)

    def bottom(self, values: Floats, draws: Integers | None = None) -> Floats:
        return self._level(self._block(values, to_edges=True)[0], draws)

    def interval(self, values: Floats) -> tuple[Floats, Floats]:
        point = self.point(values)
        if self.knots is None:
            return point, point
        low, high = (self._level(end, None) for end in self._block(values, to_edges=True))
        return np.where(low < high, low, point), np.where(low < high, high, point)

    def quantile(self, levels: Floats, draws: Integers | None = None) -> Floats:
        return self._value(self._position_of_level(levels, draws))


@dataclass(frozen=True, eq=False)
class PseudoRanked(Ranked):
    """The values are position / (m + 1) already, as `PseudoObservations` gives them."""

    kind = "pseudo-ranked"

    @property
    def known_range(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def near_range(self, training: Floats) -> tuple[float, float]:
        edge = 0.05 / (len(self.ordered) + 1)  # the transformer puts a value 19 ranges out here
        return edge, 1 - edge

    def _position(self, values: Floats) -> Floats:
        return np.clip(values, 0.0, 1.0) * (len(self.ordered) + 1)

    def _value(self, positions: Floats) -> Floats:
        return ranks.inside(positions / (len(self.ordered) + 1))
