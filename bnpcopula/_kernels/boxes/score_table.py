"""The ends of many rows' cells, with each distinct end scored once for each component.

A column of flags, counts or rounded values has few of them, however many rows there are.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._compiled.arrays import Floats, Integers
from ..layout import has_own_margins, margin, scales_of
from ..own_margins import log_normal, log_score_slopes, scale_ends, scores_of
from .cells import POINT, Boxes

START, END = 0, 1  # the positions of the scale's own ends


class ScoreTable(NamedTuple):
    """Shapes are (components, ends) for the floats, and (rows, dim) for the others."""

    scores: Floats
    log_slopes: Floats  # of the scores, on the components' scale
    low: Integers  # positions among the ends
    high: Integers
    kinds: Integers


def _shifted(table: ScoreTable, moves: Floats) -> ScoreTable:
    """Each cell gets ends of its own, less its move in scores; (components, rows, dim)."""
    positions = np.array([table.low, table.high])
    inner = positions > END
    inner[1] &= table.kinds != POINT
    ends, cells = np.append([START, END], positions[inner]), np.nonzero(inner)[1:]
    scores = table.scores.take(ends, axis=1)  # indexing would not keep it C-ordered
    scores[:, END + 1 :] -= moves[:, cells[0], cells[1]]
    positions[inner] = np.arange(END + 1, len(ends))
    low, high = positions[0], np.where(table.kinds == POINT, *positions)
    return ScoreTable(scores, table.log_slopes.take(ends, axis=1), low, high, table.kinds)


def score_table(components: Floats, low: Floats, high: Floats, shifts: Any = None) -> ScoreTable:
    """For boxes of the shape (rows, dim), within the components' scale.

    ``shifts``, of the shape (components, rows, dim), move the locations for each row.
    """
    (n, dim), (start, end) = low.shape, scale_ends(components)
    ends, own = np.vstack([low, high]), has_own_margins(components)
    positions = np.where(ends <= start, START, END)
    scored = components if own else components[:1]  # uniform margins are all alike
    scores, slopes = [np.tile([-np.inf, np.inf], (len(scored), 1))], [np.zeros((len(scored), 2))]
    for j in range(dim):
        theirs = margin(scored, [j])[:, None]
        inside = (ends[:, j] > start) & (ends[:, j] < end)
        values, which = np.unique(ends[inside, j], return_inverse=True)
        positions[inside, j] = which + sum(part.shape[1] for part in scores)
        scores.append(scores_of(theirs, values[None, :, None])[..., 0])
        slopes.append(
            log_score_slopes(theirs, values[:, None])[..., 0] if own else -log_normal(scores[-1])
        )
    kinds = Boxes(low[None], high[None]).kinds((start, end))
    tables = np.empty((2, len(components), sum(part.shape[1] for part in scores)))
    tables[0], tables[1] = np.hstack(scores), np.hstack(slopes)
    table = ScoreTable(tables[0], tables[1], positions[:n], positions[n:], kinds)
    return table if shifts is None else _shifted(table, shifts / scales_of(components)[:, None])
