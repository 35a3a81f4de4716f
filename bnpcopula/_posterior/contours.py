"""The levels of two columns that are exceeded with one probability, and the likeliest of them.

A *place* is the logit of a column's own predictive cdf. The contour is found along lines on
which the two places differ by a fixed offset; the probability falls along each.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import expit, logit

from .._compiled.arrays import Flags, Floats, Integers
from .._data.margins.ranked import Ranked
from .._kernels.mixture_margins import MixtureMargin
from .mixtures import Mixtures, on_real_line
from .predictive import log_density
from .probabilities import by_draw
from .roots import rising_roots

_OFFSETS = 1.5 * np.sinh(np.linspace(-2.8, 2.8, 41))
_FURTHEST = 30.0
_LOWEST = logit(0.05)  # for a design event: a skewed density can rise without end along an arm
_ROUGH, _SMOOTH = 1.0, 0.25  # logits each way over which ranks, or other margins, give a density


class Contour(NamedTuple):
    levels: Floats  # (point, 2), in the data's units and in order along the contour
    known: Flags  # for each point, whether it is reached without passing the record


class Pair:
    """Two columns: their draws, and their posterior predictive as components and weights."""

    def __init__(self, mixtures: Mixtures, predictive: tuple[Floats, Floats]) -> None:
        self.mixtures, self.predictive, self.margins = mixtures, predictive, mixtures.margins
        self.own = [MixtureMargin(*predictive, j) for j in (0, 1) if on_real_line(self.margins)]

    def points(self, places: Floats) -> Floats:
        """On the mixture's scale."""
        levels = expit(np.clip(places, -_FURTHEST, _FURTHEST))
        for j, margin in enumerate(self.own):
            levels[:, j] = margin.quantile(levels[:, j])
        return levels

    def values(self, places: Floats) -> Floats:
        return self.margins.quantiles(self.points(places))

    def solve(
        self, probability: float, event: str, offsets: Floats, start: Floats
    ) -> tuple[Floats, Flags]:
        """The position along each line, and whether it is `Contour.known`."""

        def miss(positions: Floats, lines: Integers) -> Floats:
            levels = self.values(_places(positions, offsets[lines], event))
            return logit(probability) - logit(by_draw(self.mixtures, levels, event).mean(axis=0))

        positions = rising_roots(miss, start, 1.0, _FURTHEST, 0.005)
        levels = self.values(_places(positions, offsets, event))
        highest = np.array([each.record[1] for each in self.margins.columns])
        return positions, (positions < _FURTHEST) & (levels < highest).all(axis=1)

    def log_density(self, places: Floats) -> Floats:
        """In the data's units. A pile has none, and gets -inf."""
        logs = log_density(*self.predictive, self.points(places))
        window = np.array(
            [_ROUGH if isinstance(m, Ranked) else _SMOOTH for m in self.margins.columns]
        )
        if not self.own:  # the window must stay within the record
            ends = np.transpose([each.record for each in self.margins.columns])
            first, last = logit(self.margins.tops(ends))
            places = np.clip(places, first + window, last - window)
        rises, runs = (f(places + window) - f(places - window) for f in (self.points, self.values))
        with np.errstate(divide="ignore", invalid="ignore"):
            return logs + np.where(runs > 0, np.log(rises / runs), -np.inf).sum(axis=1)


def _places(positions: Floats, offsets: Floats, event: str) -> Floats:
    """A position is the place of the column that decides the event."""
    apart = offsets[:, None] * np.array([1, -1])
    return positions[:, None] + (np.minimum(apart, 0) if event == "all" else np.maximum(apart, 0))


def _traced(pair: Pair, probability: float, event: str) -> tuple[Floats, Floats, Flags]:
    start = np.full(len(_OFFSETS), -logit(probability))
    positions, known = pair.solve(probability, event, _OFFSETS, start)
    offsets = np.interp(np.linspace(0, len(_OFFSETS) - 1, 401), range(len(_OFFSETS)), _OFFSETS)
    known = np.interp(offsets, _OFFSETS, known) == 1
    # The mean of the two places is smooth in the offset, where the position has a corner.
    centres = PchipInterpolator(_OFFSETS, _places(positions, _OFFSETS, event).mean(axis=1))(offsets)
    return centres - _places(0 * offsets, offsets, event).mean(axis=1), offsets, known


def contour(pair: Pair, probability: float, event: str) -> Contour:
    positions, offsets, known = _traced(pair, probability, event)
    first, second = pair.values(_places(positions, offsets, event)).T
    # Rounding to the values of a discrete column must not make the line turn back.
    falling = np.minimum.accumulate(first[::-1])[::-1], np.minimum.accumulate(second)
    return Contour(np.column_stack(falling), known)


def design_event(pair: Pair, probability: float, event: str) -> Contour:
    """The one point of the contour at which the density in the data's units is highest."""
    positions, offsets, known = _traced(pair, probability, event)
    places = _places(positions, offsets, event)
    logs = np.where(known & (places.min(axis=1) > _LOWEST), pair.log_density(places), -np.inf)
    best = [np.lexsort((np.abs(offsets), ~known, -logs))[0]]
    position, known = pair.solve(probability, event, offsets[best], positions[best])
    # Where a discrete column jumps over the probability, take the rarer side.
    return Contour(pair.values(_places(position + 1e-4, offsets[best], event)), known)
