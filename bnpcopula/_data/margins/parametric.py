"""Margins that follow a distribution of `scipy.stats`, known or fitted."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from ..._compiled.arrays import Floats, Integers, evenly
from . import ensemble, ranks
from .margin import Margin, spread_over

_TAIL_SHAPES = {"genextreme": -1.0, "genpareto": 1.0}  # the sign that gives the usual shape
_SHAPE_SPREAD = 3.0  # of the normal prior of any other shape's logarithm, or asinh
_LOGITS = 2 * np.sinh(np.linspace(-3.5, 3.5, 501))

# scipy cannot start a discrete fit. These do it from the mean and variance.
DISCRETE_STARTS = {
    "poisson": lambda mean, variance: [mean],
    "geom": lambda mean, variance: [1 / (mean + 1e-3)],
    "bernoulli": lambda mean, variance: [mean],
    "nbinom": lambda mean, variance: [
        mean**2 / max(variance - mean, mean / 20),
        mean / max(variance, 1.05 * mean),
    ],
}


def is_discrete(law: Any) -> bool:
    return isinstance(law, stats.rv_discrete)


def parameter_names(law: Any) -> list[str]:
    shapes = (law.shapes or "").replace(",", " ").split()
    return [*shapes, "loc"] if is_discrete(law) else [*shapes, "loc", "scale"]


@dataclass(frozen=True, eq=False)
class Parametric(Margin):
    name: str  # in scipy.stats
    parameters: Floats  # (draw, parameter), the likeliest first; one row if they are known
    predictive: Any = None  # values, and the logit of their posterior mean cdf

    kind = "parametric"

    @property
    def law(self) -> Any:
        return getattr(stats, self.name)

    def _apply(self, method: str, values: Floats, draws: Integers | None) -> Floats:
        rows = self.parameters[0]
        if draws is not None and len(self.parameters) > 1:
            rows = self.parameters[draws % len(self.parameters)]
        with np.errstate(all="ignore"):
            return spread_over(getattr(self.law, method)(values, *np.moveaxis(rows, -1, 0)), draws)

    def top(self, values: Floats, draws: Integers | None = None) -> Floats:
        if draws is None and self.predictive is not None:
            grid, logits = self.predictive
            return special.expit(np.interp(values, grid, logits, left=-np.inf, right=np.inf))
        if is_discrete(self.law):
            values = np.floor(values)
        return self._apply("cdf", values, draws)

    def bottom(self, values: Floats, draws: Integers | None = None) -> Floats:
        return self.top(np.ceil(values) - 1 if is_discrete(self.law) else values, draws)

    def point(self, values: Floats) -> Floats:
        top = self.top(values)
        return ranks.inside((self.bottom(values) + top) / 2 if is_discrete(self.law) else top)

    def interval(self, values: Floats) -> tuple[Floats, Floats]:
        if not is_discrete(self.law):
            return (self.point(values),) * 2
        low, point, high = self.bottom(values), self.point(values), self.top(values)
        return np.where(low < high, low, point), np.where(low < high, high, point)

    def quantile(self, levels: Floats, draws: Integers | None = None) -> Floats:
        levels = ranks.inside(levels)
        if draws is None and self.predictive is not None:
            return np.interp(special.logit(levels), *self.predictive[::-1])
        return self._apply("ppf", levels, draws)


def _predictive(law: Any, parameters: Floats) -> Floats:
    columns = parameters[evenly(len(parameters), 256)].T
    with np.errstate(all="ignore"):
        levels = special.expit(_LOGITS)
        far = law.ppf(levels[::10, None], *columns)
        values = np.r_[law.ppf(levels, *parameters[0]), far.min(axis=1), far.max(axis=1)]
        values = np.unique(values[np.isfinite(values)])
        below, above = (f(values[:, None], *columns).mean(axis=1) for f in (law.cdf, law.sf))
        logits = np.log(below) - np.log(above)
    kept = np.isfinite(logits)
    return np.array([values[kept], np.maximum.accumulate(logits[kept])])


class _Fit:
    """One law on one column, in coordinates that are free of the column's units."""

    def __init__(self, law: Any, data: ensemble.Cells, start: Floats, free: Any) -> None:
        self.law, self.data, self.start, self.free = law, data, start, np.flatnonzero(free)
        count = len(start) - (1 if is_discrete(law) else 2)
        flipped = np.where(np.eye(count, len(start)) > 0, -np.abs(start) - 0.1, start)
        self.positive = np.array([np.isnan(law.support(*row)[0]) for row in flipped], bool)
        self.positive &= start[:count] > 0

    def parameters(self, rows: Floats) -> Floats:
        moves, start = np.zeros((len(rows), len(self.start))), self.start
        moves[:, self.free], count = rows, len(self.positive)
        values = start * np.exp(moves)
        unbounded = np.sinh(np.arcsinh(start[:count]) + moves[:, :count])
        values[:, :count] = np.where(self.positive, values[:, :count], unbounded)
        values[:, count] = start[count] + moves[:, count] * start[-1]
        return values

    def log_density(self, rows: Floats) -> Floats:
        law, data, values = self.law, self.data, self.parameters(rows)
        columns, shapes = values.T[..., None], values[:, : len(self.positive)]
        total = np.zeros(len(rows))
        if len(data.points):
            log_each = law.logpmf if is_discrete(law) else law.logpdf
            total += log_each(data.points, *columns) @ data.point_counts
        if len(data.lows):
            above, below = law.logsf(data.lows, *columns), law.logcdf(data.highs, *columns)
            total += np.where(np.isinf(data.highs), above, below) @ data.interval_counts
        if law.name in _TAIL_SHAPES:
            shape = _TAIL_SHAPES[law.name] * shapes[:, 0]
            return total + ensemble.log_tail_prior(shape) + np.log(np.hypot(1, shape))
        spread = np.where(self.positive, np.log(np.abs(shapes)), np.arcsinh(shapes)) / _SHAPE_SPREAD
        return total - 0.5 * (spread**2).sum(axis=1)

    def peak(self) -> tuple[Floats, float]:
        def depth(row: Floats) -> float:
            height = self.log_density(row[None])[0]
            return -height if np.isfinite(height) else 1e300

        dim = len(self.free)
        simplex = np.vstack([np.zeros(dim), 0.1 * np.eye(dim)])
        options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 0.01, "maxfev": 150 * dim}
        found = optimize.minimize(depth, simplex[0], method="Nelder-Mead", options=options)
        return found.x, -found.fun


def _starts(law: Any, exact: Floats) -> list[tuple[Floats, list[bool]]]:
    """Starting values, and which are free. First come those that keep the law's own origin."""
    count = len(parameter_names(law))
    if is_discrete(law):
        start = DISCRETE_STARTS[law.name](exact.mean(), exact.var())
        return [(np.array([*start, 0.0]), [True] * (count - 1) + [False])]
    few = np.sort(exact)[np.unique(np.linspace(0, len(exact) - 1, 200).round()).astype(np.intp)]
    centre, unit = np.median(few), np.abs(few - np.median(few)).mean() or 1.0
    trials: list[tuple[float, float, dict[str, float]]] = [(centre, unit, {})]
    if np.isfinite(law.a) and law.a >= 0 and few[0] >= 0:
        whole = law.b == 1 and few[-1] <= 1
        trials.insert(
            0, (0.0, 1.0, {"floc": 0, "fscale": 1}) if whole else (0.0, unit, {"floc": 0})
        )
    starts = []
    for origin, scale, fixed in trials:
        guess = [0.1 * _TAIL_SHAPES[law.name]] if law.name in _TAIL_SHAPES else []
        if law.name == "genpareto" and not fixed:
            origin = few[0] - 1e-3 * unit
        try:
            *shapes, loc, spread = law.fit((few - origin) / scale, *guess, **fixed)
        except (ValueError, RuntimeError):
            continue
        free = [True] * len(shapes) + ["floc" not in fixed, "fscale" not in fixed]
        # A support that ends on a data point has no room for a step, so it is widened a little.
        low, high = law.support(*shapes)
        slack = 0.01 * spread * (np.isfinite(low) or np.isfinite(high))
        if free[-2]:
            loc -= slack * np.isfinite(low)
        if free[-1] and np.isfinite(high):
            spread += 2 * slack
        starts.append((np.array([*shapes, origin + scale * loc, scale * spread]), free))
    return starts


def fitted(name: str, values: Floats, censored: Any, rng: np.random.Generator) -> Parametric | None:
    """Posterior draws of a law's parameters; None if no value of them suits every cell.

    A law that starts at 0 stays there, unless the data clearly start elsewhere.
    """
    law, marks = getattr(stats, name), np.zeros(len(values)) if censored is None else censored
    exact, at_least, at_most = (values[(marks == k) & ~np.isnan(values)] for k in (0, 1, -1))
    if is_discrete(law):  # the mean of a run of counts is no count, so they are never binned
        points, counts = np.unique(exact, return_counts=True)
        data = ensemble.cells(np.empty(0), np.ceil(at_least) - 1, at_most)
        data = data._replace(points=points, point_counts=counts.astype(np.float64))
    else:
        data = ensemble.cells(exact, at_least, at_most)
    best, margin = None, 3 + np.log(len(exact))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # scipy's, about the values that a search passes through
        for start, free in _starts(law, exact):
            fit = _Fit(law, data, start, free)
            peak, height = fit.peak()
            if height > (-1e300 if best is None else best[2] + margin):
                best = fit, peak, height
        if best is None:
            return None
        fit, peak, _ = best
        draws = ensemble.posterior_draws(fit.log_density, peak, len(exact) ** -0.5, rng)
        parameters = fit.parameters(draws)
        return Parametric(
            name, parameters, None if is_discrete(law) else _predictive(law, parameters)
        )
