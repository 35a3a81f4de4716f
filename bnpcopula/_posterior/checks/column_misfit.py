"""Whether a fit with its own margins gives each single column the distribution that it has.

All components share a column's scale. Where that scale has to keep a relation with other columns
straight, or the column ends abruptly, a few components may be unable to follow its shape.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri, rel_entr

from ..._compiled.arrays import Flags, Floats, evenly
from ..._data.margins.joint import Margins
from ..._data.table.tables import Table
from ..._kernels.own_margins import scores_of
from ..draws import Draws
from .misfit import LEAST_RATIO

_SHARES = expit(np.linspace(-6, 6, 61))
_MOST_ROWS, _MOST_DRAWS = 20_000, 100


class ColumnShares(NamedTuple):
    """The rows above some of each column's own values. Axes: value, column."""

    values: Floats
    seen: Floats
    expected: Floats
    scores: Floats  # the gap between the two in standard errors; 0 if it is too small to matter

    def worst(self, below: Floats, asked: Flags, false_alarms: float) -> tuple[int, int] | None:
        """The place of the clearest misfit near the levels of some questions. ``below`` holds the
        share of the training values under each level; it and ``asked`` have a row a question."""
        after, near = np.searchsorted(_SHARES, below[asked]), np.zeros(self.scores.shape, bool)
        for places in after - 1, after:
            near[places.clip(0, len(near) - 1), np.nonzero(asked)[1]] = True
        scores = np.where(near, self.scores, 0.0)
        if scores.max() <= -ndtri(false_alarms / max(near.sum(), 1)):
            return None
        place, column = np.unravel_index(scores.argmax(), scores.shape)
        return int(place), int(column)


def count_shares(draws: Draws, table: Table, margins: Margins) -> ColumnShares:
    """A missing or censored cell counts on whichever side of a value suits the model."""
    table, draws = table.of_rows(evenly(len(table.values), _MOST_ROWS)), draws.thinned(_MOST_DRAWS)
    low, high = margins.boxes(table.values, table.censored)
    # Only the end of a cell will do: the data say nothing of how the mass inside it is spread.
    places = _SHARES[:, None] * (np.isfinite(high).sum(axis=0) - 1).clip(0)
    rows = np.take_along_axis(high.argsort(axis=0), places.astype(np.intp), axis=0)
    ends, values = (np.take_along_axis(each, rows, axis=0) for each in (high, table.values))
    usable = np.isfinite(ends) & np.isin(np.arange(low.shape[1]), table.schema.ordered)
    if draws.categories is not None:
        return ColumnShares(values, *np.zeros((3, *ends.shape)))
    seen, expected = np.empty((2, *ends.shape))
    for k, end in enumerate(np.where(usable, ends, 0.0)):
        chances = ndtr(-scores_of(draws.components, end[None]))
        expected[k] = np.average(chances, 0, draws.sizes).clip(1e-12, 1 - 1e-12)
        starts_above, ends_above = low >= end, high > end
        limits = (starts_above & ends_above).mean(axis=0), (starts_above | ends_above).mean(axis=0)
        seen[k] = np.clip(expected[k], *limits)
    deviance = 2 * len(low) * (rel_entr(seen, expected) + rel_entr(1 - seen, 1 - expected))
    smaller = np.minimum(np.minimum(seen, expected), 1 - np.maximum(seen, expected))
    matters = usable & (np.abs(seen - expected) >= (LEAST_RATIO - 1) * smaller)
    return ColumnShares(values, seen, expected, np.sqrt(deviance.clip(0)) * matters)
