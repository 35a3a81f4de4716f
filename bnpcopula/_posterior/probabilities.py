"""Probabilities of levels in the data's units, draw by draw."""

from __future__ import annotations

import numpy as np

from .._compiled.arrays import Floats
from .._kernels.cells import pieces
from .draws import Estimate, estimate
from .mixtures import Mixtures
from .predictive import log_measure

EVENTS = ("all", "any")  # of the columns above their levels; "none" is the cdf


def _boxes(event: str, tops: Floats, ends: tuple[float, float]) -> list[tuple[Floats, Floats]]:
    """Disjoint boxes that make up the event, so that no small probability is a difference."""
    start, end = np.full_like(tops, ends[0]), np.full_like(tops, ends[1])
    if event != "any":
        return [(tops, end) if event == "all" else (start, tops)]
    place = np.arange(tops.shape[-1])  # one box for each column that is the first to be above
    bounded = place[(tops < end).any(axis=(0, 1))]
    return [(np.where(place == j, tops, start), np.where(place < j, tops, end)) for j in bounded]


def by_draw(
    mixtures: Mixtures, levels: Floats, event: str, unseen: tuple[Floats, Floats] | None = None
) -> Floats:
    """Shape (mixture, row). Mass that a mixture's weights leave over goes to ``unseen``."""
    tops, total = mixtures.levels(levels), np.zeros((mixtures.count, len(levels)))
    rest = np.maximum(1 - np.add.reduceat(mixtures.weights, mixtures.bounds[:-1]), 0.0)
    for low, high in _boxes(event, tops, mixtures.margins.columns[0].ends):
        total += np.exp(mixtures.log_boxes(low, high))
        if unseen is not None:
            total += rest[:, None] * np.exp(log_measure(*unseen, low[0], high[0]))
    return np.minimum(total, 1.0)


def probability(
    mixtures: Mixtures, levels: Floats, event: str, unseen: tuple[Floats, Floats] | None = None
) -> Estimate:
    parts = pieces(len(levels), mixtures.count * levels.shape[1])
    found = [estimate(by_draw(mixtures, levels[part], event, unseen)) for part in parts]
    return Estimate(*np.concatenate(found, axis=1))


def return_period(probabilities: Estimate, events_per_year: float) -> Estimate:
    """The centre is that of the mean probability: the mean of the periods can be infinite."""
    with np.errstate(divide="ignore", over="ignore"):
        mean, high, low = (1 / (events_per_year * part) for part in probabilities)
    return Estimate(mean, low, high)
