"""Ranks in the body of a column, and generalised Pareto tails beyond two thresholds.

The mass beyond a threshold is the ranks' own, draw by draw. How that mass is spread is learned
from the excesses alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._compiled.arrays import Floats, Integers
from ..columns.support import Support
from . import ensemble
from .ranked import Ranked
from .redrawn import Redrawn, goes_on, limits_of, redrawn
from .tail import Tail, pareto_draws

FEWEST_EXCESSES = 5
_FINEST_STEP = 1e-4  # in spreads; a finer grid makes no difference to a tail
_ABRUPT = -0.5  # below this shape, the density does not fade out before its end


@dataclass(frozen=True, eq=False)
class Tailed(Redrawn):
    tails: tuple[dict[str, Any], ...] = ()  # the fields of each `Tail`

    kind = "pareto"

    @property
    def known_range(self) -> tuple[float, float]:
        sides = {tail["side"] for tail in self.tails}
        return (-np.inf if -1 in sides else self.lowest, np.inf if 1 in sides else self.highest)

    def _below(self, values: Floats, draws: Integers | None, strictly: bool) -> Floats:
        levels = super().bottom(values, draws) if strictly else super().top(values, draws)
        for tail in (Tail(**fields) for fields in self.tails):
            share = tail.survival(values, draws, inclusive=strictly == (tail.side > 0))
            beyond = tail.mass(draws) * share
            outside = tail.side * (values - tail.threshold) > 0
            levels = np.where(outside, 1 - beyond if tail.side > 0 else beyond, levels)
        low, high = self.support.low, self.support.high
        under, over = (values <= low, values > high) if strictly else (values < low, values >= high)
        return np.where(under, 0.0, np.where(over, 1.0, levels))

    def top(self, values: Floats, draws: Integers | None = None) -> Floats:
        return self._below(values, draws, strictly=False)

    def bottom(self, values: Floats, draws: Integers | None = None) -> Floats:
        return self._below(values, draws, strictly=True)

    def quantile(self, levels: Floats, draws: Integers | None = None) -> Floats:
        values = np.array(super().quantile(levels, draws))
        for tail in (Tail(**fields) for fields in self.tails):
            shares = (1 - levels if tail.side > 0 else levels) / tail.mass(draws)
            outside = shares < 1
            own = None if draws is None else np.broadcast_to(draws, outside.shape)[outside]
            values[outside] = tail.value(shares[outside], own)
        return self.support.nearest(values)


def _step(support: Support) -> float:
    return support.step if support.step > _FINEST_STEP * support.spread else 0.0


def _placed(ranked: Ranked, limits: Floats, side: int) -> Tail | None:
    """A tail of the m^(2/3) most extreme cells, where m leaves out the commonest value's ties.

    That count grows with the rows while its share shrinks, so both bias and variance vanish.
    """
    outward = np.sort(side * np.r_[ranked.ordered, limits])
    m = len(outward) - np.unique(ranked.ordered, return_counts=True)[1].max() + 1
    wanted = int(min(m ** (2 / 3), m / 4))
    # Censored cells say little about the shape, so at least half as many must be exact.
    last = min(outward[-wanted - 1], side * ranked.ordered[::side][-(wanted // 2) - 1])
    inner = side * ranked.ordered[::side]
    last = inner[max(np.searchsorted(inner, last, side="right") - 1, 0)]
    if (inner > last).sum() < FEWEST_EXCESSES:
        return None
    support = ranked.support
    bounded = np.isfinite(support.high if side > 0 else support.low)
    count, towards_zero = int((outward > last).sum()), bool(outward[-1] < 0 and bounded)
    return Tail(side, float(side * last), count, _step(support), towards_zero)


def _learned(tail: Tail, exact: Floats, limits: Floats, rng: np.random.Generator) -> Tail:
    exact, limits = (tail.side * v[tail.side * (v - tail.threshold) > 0] for v in (exact, limits))
    data = ensemble.cells(exact, limits, np.empty(0), tail.step)
    points, lows, highs = (tail.excess(tail.side * v) for v in (data.points, data.lows, data.highs))
    data = data._replace(points=points, lows=lows.clip(0), highs=highs)
    return tail.with_draws(*pareto_draws(data, lambda _, s: ensemble.log_tail_prior(s), rng))


def tailed(ranked: Ranked, values: Floats, censored: Any, rng: np.random.Generator) -> Tailed:
    """Give a tail to each side that does not stop at zero, at a pile, or abruptly."""
    body, tails, bounded = redrawn(ranked, rng), [], []
    support = ranked.support
    for side, extreme, bound in (
        (-1, ranked.lowest, support.low),
        (1, ranked.highest, support.high),
    ):
        limits = limits_of(values, censored, side)
        reached = not goes_on(ranked.ordered, limits, side)
        near_zero = 0 <= -side * extreme <= 2.5 * _step(support) and np.isfinite(bound)
        stops = reached and (near_zero or body.bounded[side > 0])
        tail = None if stops else _placed(ranked, limits, side)
        if tail is not None:
            tail = _learned(tail, ranked.ordered, limits, rng)
            stops = reached and np.mean(tail.shapes < _ABRUPT) > 0.95
            edge = np.array([tail.threshold]), np.arange(len(body.latents))
            masses = 1 - body.top(*edge) if side > 0 else body.bottom(*edge)
            tails += [] if stops else [tail._replace(masses=masses)._asdict()]
        bounded.append(bool(stops))
    fields: dict[str, Any] = vars(body) | {"bounded": tuple(bounded), "tails": tuple(tails)}
    return Tailed(**fields)
