"""The levels that are passed with one probability: of one column, and the contour of two.

A column's reduced *variate* is the logit of the probability that it does not pass its level. The
contour is found along lines on which the two variates differ by a fixed offset; the probability
falls along each.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import expit, logit

from ..._compiled.arrays import Flags, Floats, Integers
from ..._data.margins.joint import Margins
from ..._data.margins.ranked import Ranked
from ..._kernels.boxes.mixture_margins import MixtureMargin
from ..draws import Estimate
from ..mixtures import on_real_line
from ..prediction.predictive import log_density
from ..roots import rising_roots
from .probabilities import Chances

_OFFSETS = 1.5 * np.sinh(np.linspace(-2.8, 2.8, 41))
_FURTHEST = 30.0
_VARIATES = np.sinh(np.linspace(-1, 1, 161) * np.arcsinh(_FURTHEST))
_LOWEST = logit(0.05)  # for a design event: a skewed density can rise without end along an arm
_ROUGH, _SMOOTH = 1.0, 0.25  # logits each way over which ranks, or other margins, give a density
_MEAN, _LOW, _HIGH = range(3)  # the parts of an `Estimate`
_SECTIONS, _ROUNDS = 12, 5


class Axis:
    """From one column's variates to the mixture's scale, under the posterior predictive."""

    def __init__(self, chances: Chances, predictive: tuple[Floats, Floats], column: int) -> None:
        self.sign, self._moved = -1 if chances.event.low[column] else 1, None
        own = on_real_line(chances.mixtures.margins)
        self._own = MixtureMargin(*predictive, column) if own else None
        if chances.event.given is not None:
            self._moved = self._conditional_logits(chances, column)

    def _unconditional(self, logits: Floats) -> Floats:
        levels = expit(np.clip(logits, -_FURTHEST, _FURTHEST))
        return levels if self._own is None else self._own.quantile(levels)

    def _conditional_logits(self, chances: Chances, column: int) -> tuple[Floats, Floats]:
        """The logit of the cdf given the conditions, and without them, at the same points."""
        few = Chances(chances.mixtures.thinned(24), chances.event)
        ends, shape = few.mixtures.margins.columns[0].ends, (len(_VARIATES), len(few.event.low))
        masses = []
        for side in (1, 0):
            box = [np.full(shape, end) for end in ends]
            box[side][:, column] = self._unconditional(_VARIATES)
            masses.append(np.exp(few.log_measure(*box)).mean(axis=0))
        logits = np.log(masses[0] + 1e-300) - np.log(masses[1] + 1e-300)
        return np.maximum.accumulate(logits) + 1e-6 * _VARIATES, _VARIATES

    def points(self, variates: Floats) -> Floats:
        logits = self.sign * variates
        return self._unconditional(np.interp(logits, *self._moved) if self._moved else logits)

    def variates(self, levels: Floats) -> Floats:
        """The inverse of `points`, where components have uniform margins."""
        logits = logit(levels)
        return self.sign * (np.interp(logits, *self._moved[::-1]) if self._moved else logits)


def return_level(
    chances: Chances,
    predictive: tuple[Floats, Floats],
    probability: float,
    column: int,
    rarer: bool = True,
) -> Estimate:
    """The levels at which the probability's mean, and the ends of its interval, are this one.

    Where a discrete column jumps over the probability, each is the first level on the rarer side,
    or if not ``rarer``, on the other.
    """
    axis, margin = Axis(chances, predictive, column), chances.mixtures.margins.columns[column]
    near, far, parts = np.full(3, -_FURTHEST), np.full(3, _FURTHEST), np.arange(3)
    levels = np.tile(chances.event.free, (3 * (_SECTIONS - 1), 1))
    for _ in range(_ROUNDS):
        variates = np.linspace(near, far, _SECTIONS + 1, axis=1)
        levels[:, column] = margin.quantile(axis.points(variates[:, 1:-1].ravel()))
        found = np.reshape(chances.at(levels), (3, 3, -1))[parts, parts]
        common = (found > probability * (1 + 1e-9)).sum(axis=1)
        near, far = variates[parts, common], variates[parts, common + 1]
    mean, *ends = margin.quantile(axis.points(far if rarer else near)).tolist()
    return Estimate(mean, min(ends), max(ends))


class Contour(NamedTuple):
    levels: Floats  # (point, 2), in the data's units and in order along the contour
    known: Flags  # for each point, whether it is reached within the margins' `known_ranges`


def _variates(positions: Floats, offsets: Floats, how: str) -> Floats:
    """A position is the variate of the column that decides the event."""
    apart = offsets[..., None] * np.array([1, -1])
    return positions[..., None] + (np.minimum if how == "all" else np.maximum)(apart, 0)


def _refined(positions: Floats, how: str, count: int) -> tuple[Floats, Floats]:
    """From positions at `_OFFSETS`, in the last axis, to positions at ``count`` offsets."""
    offsets = np.interp(np.linspace(0, len(_OFFSETS) - 1, count), range(len(_OFFSETS)), _OFFSETS)
    # The mean of the two variates is smooth in the offset, where the position has a corner.
    centres = PchipInterpolator(
        _OFFSETS, _variates(positions, _OFFSETS, how).mean(axis=-1), axis=-1
    )
    return centres(offsets) - _variates(0 * offsets, offsets, how).mean(axis=-1), offsets


class Pair:
    """The first two columns of some mixtures. Any further ones carry conditions."""

    def __init__(self, chances: Chances, predictive: tuple[Floats, Floats]) -> None:
        self.chances, self.predictive, self.how = chances, predictive, chances.event.how
        self.margins = Margins(chances.mixtures.margins.columns[:2])
        self.axes = [Axis(chances, predictive, j) for j in (0, 1)]
        self.signs = np.array([axis.sign for axis in self.axes])

    def points(self, variates: Floats) -> Floats:
        """On the mixture's scale."""
        return np.stack(
            [axis.points(variates[..., j]) for j, axis in enumerate(self.axes)], axis=-1
        )

    def values(self, variates: Floats, draws: Integers | None = None) -> Floats:
        return self.margins.quantiles(self.points(variates), draws)

    def _widened(self, pairs: Floats, rest: Any) -> Floats:
        whole = np.empty((*pairs.shape[:-1], len(self.chances.event.low)))
        whole[:], whole[..., :2] = rest, pairs
        return whole

    def solve(
        self, probability: float, offsets: Floats, start: Floats, part: int = _MEAN
    ) -> tuple[Floats, Flags]:
        """The position along each line, and whether it is `Contour.known`."""

        def miss(positions: Floats, lines: Integers) -> Floats:
            levels = self.values(_variates(positions, offsets[lines], self.how))
            found = self.chances.at(self._widened(levels, self.chances.event.free))
            return logit(probability) - logit(found[part])

        positions = rising_roots(miss, start, 1.0, _FURTHEST, 0.005)
        outward = self.signs * self.values(_variates(positions, offsets, self.how))
        extremes = (self.signs * self.margins.known_ranges).max(axis=0)
        return positions, (positions < _FURTHEST) & (outward < extremes).all(axis=1)

    def solve_by_draw(self, probability: float) -> Floats:
        """Each mixture's own positions at `_OFFSETS`."""
        positions = np.full((self.chances.mixtures.count, len(_OFFSETS)), -logit(probability))
        free = np.clip(self.chances.event.free, *self.margins.columns[0].ends)

        def miss(trials: Floats, which: Integers) -> Floats:
            draws, lines = np.unravel_index(which, positions.shape)
            positions[draws, lines] = trials
            asked, lines = np.unique(lines, return_inverse=True)
            tops = self.points(_variates(positions[:, asked], _OFFSETS[asked], self.how))
            found = self.chances.at_points(self._widened(tops, free))
            return logit(probability) - logit(found[draws, lines])

        start = positions.flatten()
        return rising_roots(miss, start, 1.0, _FURTHEST, 0.02).reshape(positions.shape)

    def log_density(self, variates: Floats, draws: Integers | None = None) -> Floats:
        """In the data's units; with ``draws``, under each mixture. A pile has none: -inf."""
        points, ends = self.points(variates), self.margins.columns[0].ends
        if draws is None and self.chances.event.given is None:
            logs = log_density(*self.predictive, points)
        else:
            logs = self.chances.log_measure(*(self._widened(points, end) for end in ends))
            logs = np.logaddexp.reduce(logs, axis=0) if draws is None else logs
        columns = self.margins.columns
        window = np.array([_ROUGH if isinstance(each, Ranked) else _SMOOTH for each in columns])
        if not on_real_line(self.margins):  # the window must stay within their `known_ranges`
            extremes = self.margins.tops(self.margins.known_ranges)
            first, last = np.sort(list(map(Axis.variates, self.axes, extremes.T))).T
            variates = np.clip(variates, first + window, last - window)
        above, below = self.points(variates + window), self.points(variates - window)
        rises = np.abs(above - below)
        # Before any rounding, whose steps would make a density rough.
        runs = np.abs(self.margins.unrounded(above, draws) - self.margins.unrounded(below, draws))
        with np.errstate(divide="ignore", invalid="ignore"):
            return logs + np.where(runs > 0, np.log(rises / runs), -np.inf).sum(axis=-1)

    def _traced(self, probability: float, part: int = _MEAN) -> tuple[Floats, Floats, Flags]:
        start = np.full(len(_OFFSETS), -logit(probability))
        positions, known = self.solve(probability, _OFFSETS, start, part)
        positions, offsets = _refined(positions, self.how, 401)
        return positions, offsets, np.interp(offsets, _OFFSETS, known) == 1

    def contour(self, probability: float, part: int = _MEAN) -> Contour:
        positions, offsets, known = self._traced(probability, part)
        first, second = (self.signs * self.values(_variates(positions, offsets, self.how))).T
        # Rounding to the values of a discrete column must not make the line turn back.
        falling = np.minimum.accumulate(first[::-1])[::-1], np.minimum.accumulate(second)
        return Contour(self.signs * np.column_stack(falling), known)

    def band(self, probability: float) -> tuple[Contour, Contour]:
        """Between these, milder first, lie the levels whose interval holds the probability."""
        return self.contour(probability, _LOW), self.contour(probability, _HIGH)

    def design_event(self, probability: float) -> Contour:
        """The one point of the contour at which the density in the data's units is highest."""
        positions, offsets, known = self._traced(probability)
        variates = _variates(positions, offsets, self.how)
        logs = np.where(
            known & (variates.min(axis=1) > _LOWEST), self.log_density(variates), -np.inf
        )
        best = [np.lexsort((np.abs(offsets), ~known, -logs))[0]]
        position, known = self.solve(probability, offsets[best], positions[best])
        # Where a discrete column jumps over the probability, take the rarer side.
        return Contour(self.values(_variates(position + 1e-4, offsets[best], self.how)), known)

    def design_events(self, probability: float) -> Floats:
        """Each mixture's own design event; shape (mixture, 2)."""
        positions, offsets = _refined(self.solve_by_draw(probability), self.how, 121)
        variates, draws = _variates(positions, offsets, self.how), self.chances.mixtures.draws
        logs = self.log_density(variates, draws[:, None])
        logs = np.fmax(np.where(variates.min(axis=2) > _LOWEST, logs, -np.inf), -1e9)
        best = (logs - 1e-4 * np.abs(offsets)).argmax(axis=1)
        return self.values(variates[np.arange(len(best)), best], draws)
