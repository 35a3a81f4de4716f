"""One generalised Pareto tail: its posterior, and the predictive that this gives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import boxcox

from ..._compiled.arrays import Floats, Integers
from .ensemble import N_DRAWS, Cells

Prior = Callable[[Floats, Floats], Floats]  # the log density of log scales and shapes
SHARES = 0.5 ** (np.arange(61) / 2)  # of a tail: enough steps to trace any shape
_GRID = np.linspace(0.0, 8.0, 400) ** 2  # log(1 + excess / median scale)


def _hazard(excess: Floats, rate: Floats) -> Floats:
    """The excess made exponential, with the scale as its mean. ``rate`` is shape / scale."""
    with np.errstate(all="ignore"):
        hazard = np.where(rate == 0, excess, np.log1p(rate * excess) / rate)
        return np.where(rate * excess <= -1, np.inf, hazard)


def _survival(excess: Floats, scale: Floats, shape: Floats) -> Floats:
    return np.exp(-_hazard(np.maximum(excess, 0.0), shape / scale) / scale)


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
    log_survivals: Any = None  # the posterior predictive, at the `nodes`
    masses: Any = None  # beyond the threshold, in each draw of the ranks
    nodes: Any = _GRID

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
        node = np.log1p(excess / np.median(self.scales))
        return np.exp(np.interp(node, self.nodes, self.log_survivals, right=-np.inf))

    def value(self, shares: Floats, draws: Integers | None) -> Floats:
        """The inverse of `survival`."""
        shares = np.clip(shares, 1e-30, 1.0)
        if draws is None:
            node = np.interp(-np.log(shares), -self.log_survivals, self.nodes)
            excess = np.median(self.scales) * np.expm1(node)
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

    def with_draws(self, scales: Floats, shapes: Floats) -> Tail:
        # A tail that ends falls too fast for any fixed grid, so its own quantiles are added.
        unit, own = np.median(scales), -scales * boxcox(SHARES[:, None], -shapes)
        nodes = np.union1d(_GRID[::3], np.log1p(np.quantile(own, 0.9, axis=1) / unit))
        mean = _survival(unit * np.expm1(nodes)[:, None], scales, shapes).mean(axis=1)
        logs = np.log(mean + 1e-300)
        return self._replace(scales=scales, shapes=shapes, log_survivals=logs, nodes=nodes)


def pareto_draws(excesses: Cells, log_prior: Prior, rng: np.random.Generator) -> Floats:
    """Scales, and shapes, from a grid that closes in on their posterior.

    Its first axis is log(1 + rate * longest excess), on which every value can hold the data. Its
    second is the log scale, less the best one for that rate. The posterior is round on these.
    """
    points, point_counts, lows, highs, interval_counts = excesses
    reached, counts = np.r_[points, lows], np.r_[point_counts, interval_counts]
    typical = np.r_[points, np.where(np.isinf(highs), lows, lows / 2 + highs / 2)]
    longest = reached.max() or typical.max()

    def parameters(first: Floats, second: Floats) -> tuple[Floats, Floats]:
        rates = np.expm1(first) / longest
        best = _hazard(np.minimum(typical, longest), rates[..., None]) @ counts / counts.sum()
        return rates, best * np.exp(second)

    ranges = np.array([[-12.0, 27.0], [-4.0, 4.0]])  # the first grid holds the exponential tail
    for _ in range(3):
        axes = np.linspace(ranges[:, 0], ranges[:, 1], 40, axis=1)
        steps = axes[:, 1] - axes[:, 0]
        rates, scales = parameters(axes[0, :, None], axes[1])
        at_points = _hazard(points, rates) @ point_counts
        start, end = (_hazard(each, rates)[:, None] / scales[..., None] for each in (lows, highs))
        logs = (np.log(-np.expm1(start - end) + 1e-300) - start) @ interval_counts
        logs -= at_points[:, None] * (1 / scales + rates) + point_counts.sum() * np.log(scales)
        logs += log_prior(np.log(scales), rates * scales) + np.log(scales) + axes[0, :, None]
        likely = np.argwhere(logs > logs.max() - 12)
        ranges = axes[:, :1] + steps[:, None] * np.c_[likely.min(0) - 1, likely.max(0) + 1]
    weights = np.exp(logs - logs.max()).ravel()
    cells = np.unravel_index(rng.choice(logs.size, N_DRAWS, p=weights / weights.sum()), logs.shape)
    jittered = np.array(cells) + rng.uniform(-0.5, 0.5, (2, N_DRAWS))
    rates, scales = parameters(*(axes[:, :1] + steps[:, None] * jittered))
    return np.array([scales, rates * scales])
