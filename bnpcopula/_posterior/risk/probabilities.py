"""Probabilities of levels in the data's units, draw by draw."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._compiled.arrays import Flags, Floats
from ..._kernels.boxes.cells import pieces
from ..draws import Estimate, estimate
from ..mixtures import Mixtures, margins_vary
from ..prediction.predictive import log_measure
from ..prediction.scenarios import Given, conditioned_draws

EVENTS = ("all", "any")
Box = tuple[Floats, Floats]


class Event(NamedTuple):
    """All or any of the columns pass their levels: rise above them, or if `low`, do not."""

    how: str
    low: Flags  # for each column
    given: Given | None = None

    @property
    def free(self) -> Floats:
        """The level that leaves each column out of the event."""
        return np.where(self.low == (self.how == "all"), np.inf, -np.inf)

    def on(self, columns: Any) -> Event:
        return Event(self.how, self.low[columns], self.given and self.given.on(columns))


def _boxes(event: Event, tops: Floats, ends: tuple[float, float]) -> list[Box]:
    """Disjoint boxes that make up the event, so that no small probability is a difference."""
    start, end = ends
    low, high = np.where(event.low, start, tops), np.where(event.low, tops, end)
    if event.how == "all":
        return [(low, high)]
    rest_low, rest_high = np.where(event.low, tops, start), np.where(event.low, end, tops)
    column = np.arange(tops.shape[-1])  # one box for each column that is the first to pass
    return [
        (
            np.select([column < j, column == j], [rest_low, low], start),
            np.select([column < j, column == j], [rest_high, high], end),
        )
        for j in column[(low < high).any(axis=(0, 1))]
    ]


def with_margin_draws(mixtures: Mixtures, given: Given | None) -> Mixtures:
    """A condition on a column that has tails ties the others to it, too closely for each to draw
    its own. One on levels does not."""
    drawn = mixtures.margins.by_draw()
    is_tied = given is not None and any(
        drawn.columns[j].varies for j in np.flatnonzero(given.bounded)
    )
    return mixtures if is_tied else mixtures._replace(margins=drawn)


class Chances:
    """The probability of one kind of event under each mixture, at any levels.

    Mass that a mixture's weights leave over goes to the weighted components ``unseen``.
    """

    def __init__(self, mixtures: Mixtures, event: Event, unseen: Box | None = None) -> None:
        self.event, self._unseen, self._ends = event, unseen, mixtures.margins.columns[0].ends
        self.mixtures, self._given = with_margin_draws(mixtures, event.given), None
        if event.given is not None:
            self.mixtures, low, high, *_ = conditioned_draws(self.mixtures, event.given)
            count = None if margins_vary(self.mixtures.margins) else 1
            self._given = low[:count, None], high[:count, None]

    @cached_property
    def _log_given(self) -> Floats:
        assert self._given is not None
        return self.mixtures.log_boxes(*self._given)

    def log_measure(self, low: Floats, high: Floats) -> Floats:
        """Of boxes on the mixture's scale, given the conditions; shape (mixture, row)."""
        if self._given is None:
            return self.mixtures.log_boxes(low, high)
        exact = (self._given[0] == self._given[1]).all(axis=(0, 1))
        cut_low, cut_high = np.maximum(low, self._given[0]), np.minimum(high, self._given[1])
        # Two ranges that only touch share nothing, and must not pass for an exact value.
        empty = (cut_low > cut_high) | (cut_low == cut_high) & (low < high) & ~exact
        cut_low, cut_high = (np.where(empty, self._ends[0], end) for end in (cut_low, cut_high))
        return self.mixtures.log_boxes(cut_low, cut_high) - self._log_given

    def at_points(self, tops: Floats) -> Floats:
        """Shape (mixture, row), for levels on the mixture's scale as `Mixtures.levels` has them."""
        mixtures, total = self.mixtures, np.zeros((self.mixtures.count, tops.shape[1]))
        rest = np.maximum(1 - np.add.reduceat(mixtures.weights, mixtures.bounds[:-1]), 0.0)
        for low, high in _boxes(self.event, tops, self._ends):
            total += np.exp(self.log_measure(low, high))
            if self._unseen is not None:
                total += rest[:, None] * np.exp(log_measure(*self._unseen, low[0], high[0]))
        return np.minimum(total, 1.0)

    def at(self, levels: Floats) -> Estimate:
        """For rows of levels in the data's units."""
        parts = pieces(len(levels), self.mixtures.count * levels.shape[1])
        found = [estimate(self.at_points(self.mixtures.levels(levels[part]))) for part in parts]
        return Estimate(*np.concatenate(found, axis=1))


def return_period(probabilities: Estimate, events_per_year: float) -> Estimate:
    """The centre is that of the mean probability: the mean of the periods can be infinite."""
    with np.errstate(divide="ignore", over="ignore"):
        mean, high, low = (1 / (events_per_year * part) for part in probabilities)
    return Estimate(mean, low, high)
