"""Ranks in the body of a column, and generalised Pareto tails beyond two thresholds.

The mass beyond a threshold is the ranks' own, draw by draw. How that mass is spread is learned
from the excesses alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import boxcox, inv_boxcox

from ..._compiled.arrays import Floats, Integers
from ..columns.support import Support
from . import ensemble
from .ranked import Ranked
from .redrawn import Redrawn, goes_on, limits_of, redrawn

FEWEST_EXCESSES = 5
_FINEST_STEP = 1e-4  # in spreads; a finer grid makes no difference to a tail
_ABRUPT = -0.5  # below this shape, the density does not fade out before its end
_GRID = np.linspace(0.0, 8.0, 400) ** 2  # log(1 + excess / median scale)


def _survival(excess: Floats, scale: Floats, shape: Floats) -> Floats:
    reduced = np.maximum(excess, 0.0) / scale
    with np.errstate(all="ignore"):
        return np.where(
            (shape * reduced <= -1) | np.isinf(reduced), 0, inv_boxcox(-reduced, -shape)
        )


def log_pareto_density(excess: Floats, scale: Floats, shape: Floats) -> Floats:
    return (1 + shape) * np.log(_survival(excess, scale, shape)) - np.log(scale)


class Tail(NamedTuple):
    """One tail. It is saved as a dict."""

    side: int  # 1 for the upper tail, -1 for the lower
    threshold: float  # the last value of the body
    count: int  # type: ignore[assignment]  # of the cells beyond it
    step: float  # between the values of a discrete column; else 0
    logarithmic: bool  # it heads for 0: excesses are those of log |x|, so it never gets there
    scales: Any = None
    shapes: Any = None
    log_survivals: Any = None  # the posterior predictive, at _GRID
    masses: Any = None  # beyond the threshold, in each draw of the ranks

    @property
    def start(self) -> float:
        return self.threshold + self.side * self.step / 2

    def mass(self, draws: Integers | None) -> Floats:
        return self.masses.mean() if draws is None else self.masses[draws % len(self.masses)]

    def excess(self, values: Floats) -> Floats:
        if not self.logarithmic:
            return self.side * (values - self.start)
        with np.errstate(divide="ignore"):
            return -np.log(np.maximum(values / self.start, 0.0))

    def survival(self, values: Floats, draws: Integers | None, inclusive: bool) -> Floats:
        """The share of the tail that is further out than each value, or at least as far."""
        if self.step:
            steps = np.round(self.side * (values - self.threshold) / self.step, 6)
            steps = np.ceil(steps) - 1 if inclusive else np.floor(steps)
            values = self.start + self.side * self.step * steps
        excess = np.maximum(self.excess(values), 0.0)
        if draws is not None:
            own = draws % len(self.scales)
            return _survival(excess, self.scales[own], self.shapes[own])
        place = np.log1p(excess / np.median(self.scales))
        return np.exp(np.interp(place, _GRID, self.log_survivals, right=-np.inf))

    def value(self, shares: Floats, draws: Integers | None) -> Floats:
        """The inverse of `survival`."""
        shares = np.clip(shares, 1e-30, 1.0)
        if draws is None:
            place = np.interp(-np.log(shares), -self.log_survivals, _GRID)
            excess = np.median(self.scales) * np.expm1(place)
        else:
            own = draws % len(self.scales)
            excess = -self.scales[own] * boxcox(shares, -self.shapes[own])
        values = self.start + self.side * excess
        if self.logarithmic:
            values = self.start * np.exp(-np.minimum(excess, 600.0))
        if not self.step:
            return values
        steps = np.maximum(np.ceil(self.side * (values - self.start) / self.step), 1)
        return self.threshold + self.side * self.step * steps


@dataclass(frozen=True, eq=False)
class Tailed(Redrawn):
    tails: tuple[dict[str, Any], ...] = ()  # the fields of each `Tail`

    kind = "pareto"

    @property
    def record(self) -> tuple[float, float]:
        sides = {tail["side"] for tail in self.tails}
        return (
            -np.inf if -1 in sides else self.lowest,
            np.inf if 1 in sides else self.highest,
        )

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
    unit = tail.excess(tail.side * exact).mean()

    def log_density(rows: Floats) -> Floats:
        scale, shape = unit * np.exp(rows[:, :1]), rows[:, 1:]
        at_points = log_pareto_density(points, scale, shape)
        masses = _survival(lows, scale, shape) - _survival(highs, scale, shape)
        likelihood = at_points @ data.point_counts + np.log(masses) @ data.interval_counts
        return likelihood + ensemble.log_tail_prior(rows[:, 1])

    draws = ensemble.posterior_draws(log_density, np.array([-0.1, 0.1]), 0.4, rng)
    scales, shapes = unit * np.exp(draws[:, 0]), draws[:, 1].copy()
    mean = _survival(np.median(scales) * np.expm1(_GRID)[:, None], scales, shapes).mean(axis=1)
    return tail._replace(scales=scales, shapes=shapes, log_survivals=np.log(mean + 1e-300))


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
