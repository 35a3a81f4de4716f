"""The posterior of a `scipy.stats` distribution's parameters, given one column."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from scipy import optimize

from ..._compiled.arrays import Floats
from . import ensemble, laws
from .laws import is_discrete, parameter_names
from .parametric import Parametric

_TAIL_SHAPES = {"genextreme": -1.0, "genpareto": 1.0}  # the sign that gives the usual shape
_SHAPE_SPREAD = 3.0  # of the normal prior of any other shape's logarithm, or asinh
_FINE = 0.1  # on a grid of steps below this many spreads, a density stands for a cell's mass
_NEAR_END = 10  # steps; but not this near the extreme values, where the density may be steep
_SHAPES_ARE_ENDS = ("loguniform", "reciprocal", "truncpareto")
# scipy integrates their densities one value at a time, so that a fit would take hours.
TOO_SLOW = ("levy_stable", "studentized_range", "kstwo", "ksone")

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


class _Fit:
    """One law on one column, in coordinates that are free of the column's units."""

    def __init__(self, margin: Parametric, data: ensemble.Cells, start: Floats, free: Any) -> None:
        law, self.margin = margin.law, margin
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

    def _masses(self, parameters: Floats) -> Floats:
        """Of the intervals, each from the nearer tail so that it keeps its digits."""
        law = laws.evaluator(self.law, parameters, self.margin.body, self.margin.window)
        rows, (lows, highs) = np.arange(len(parameters))[:, None], self.data[2:4]
        below = law.cdf(lows, rows)
        upper = below.mean(axis=0) > 0.5
        masses = np.empty(below.shape)
        masses[:, ~upper] = law.cdf(highs[~upper], rows) - below[:, ~upper]
        masses[:, upper] = law.sf(lows[upper], rows) - law.sf(highs[upper], rows)
        return masses

    def log_density(self, rows: Floats) -> Floats:
        law, data, values = self.law, self.data, self.parameters(rows)
        columns, shapes = values.T[..., None], values[:, : len(self.positive)]
        total = np.zeros(len(rows))
        if len(data.points):
            log_each = law.logpmf if is_discrete(law) else law.logpdf
            total += log_each(*np.broadcast_arrays(data.points, *columns)) @ data.point_counts
        if len(data.lows):
            total += np.log(self._masses(values)) @ data.interval_counts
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
    if law.name in _SHAPES_ARE_ENDS:  # scipy's search loses the data out of the support
        if few[0] <= 0:
            return []
        low, high = few[[0, -1]] * (few[-1] / few[0]) ** np.array([-0.01, 0.01])
        if law.name != "truncpareto":
            return [(np.array([low, high, 0.0, 1.0]), [True, True, False, False])]
        index = 1 / np.log(few / low).mean()
        return [(np.array([index, high / low, 0.0, low]), [True, True, False, True])]
    if law.name == laws.CIRCULAR:
        return [(np.array(law.fit(few, fscale=1), float), [True, True, False])]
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


def _cells(margin: Parametric, exact: Floats, at_least: Floats, at_most: Floats) -> ensemble.Cells:
    limits = ensemble.cells(np.empty(0), margin.cell(at_least)[0], margin.cell(at_most)[1])
    if is_discrete(margin.law):  # the mean of a run of counts is no count, so they are never binned
        points, counts = np.unique(exact, return_counts=True)
        return limits._replace(points=points, point_counts=counts.astype(np.float64))
    wide = np.less(*margin.cell(exact))
    if margin.grid is not None and (step := margin.grid["step"]) < _FINE * margin.grid["spread"]:
        wide = np.minimum(exact - exact.min(), exact.max() - exact) < _NEAR_END * step
    values, counts = np.unique(exact[wide], return_counts=True)
    intervals: Any = map(np.append, limits[2:], (*margin.cell(values), counts))
    return ensemble.Cells(*ensemble.cells(exact[~wide], np.empty(0), np.empty(0))[:2], *intervals)


def _inside(margin: Parametric, exact: Floats) -> Floats:
    """Values that a density can score: those on the law's end are moved into their intervals."""
    if is_discrete(margin.law):
        return exact
    low, high = margin.cell(exact)
    at_start, at_end = exact == margin.law.a, (exact == margin.law.b) & np.isfinite(low)
    return np.where(at_start, (exact + high) / 2, np.where(at_end, (exact + low) / 2, exact))


def fitted(
    margin: Parametric, values: Floats, censored: Any, rng: np.random.Generator
) -> Parametric | None:
    """With posterior draws of its parameters; None if no value of them suits every cell.

    A law that starts at 0 stays there, unless the data clearly start elsewhere.
    """
    marks = np.zeros(len(values)) if censored is None else censored
    exact, at_least, at_most = (values[(marks == k) & ~np.isnan(values)] for k in (0, 1, -1))
    data = _cells(margin, exact, at_least, at_most)
    best, lead = None, 3 + np.log(len(exact))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # scipy's, about the values that a search passes through
        for start, free in _starts(margin.law, _inside(margin, exact)):
            fit = _Fit(margin, data, start, free)
            peak, height = fit.peak()
            if height > (-1e300 if best is None else best[2] + lead):
                best = fit, peak, height
        if best is None:
            return None
        fit, peak, _ = best
        draws = ensemble.posterior_draws(fit.log_density, peak, len(exact) ** -0.5, rng)
        return margin.with_draws(fit.parameters(draws))
