"""Tables whose gaps are drawn, each under one posterior draw of the mixture and the margins."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._compiled.arrays import Flags, Floats, Integers
from ..._kernels.boxes.cells import alike, pieces
from ..mixtures import Mixtures, given_cells, margins_vary
from .cells import warn_if_impossible
from .scenarios import rows_of


def drawn_cases(
    mixture: Mixtures, low: Floats, high: Floats, rng: np.random.Generator
) -> tuple[Integers, Any, Flags]:
    """For each row a component and its levels, given its box; and whether the row can occur."""
    chosen, possible = np.zeros(len(low), np.int64), np.zeros(len(low), bool)
    count, categories = len(mixture.weights), mixture.categories
    codes = np.zeros((len(low), 0 if categories is None else len(categories.positions)), np.int64)
    for cases in mixture.cases(low, high, rng):
        logs = cases.log_measures(mixture.components, np.ones(count), np.arange(count + 1))
        with np.errstate(divide="ignore"):
            logs = logs + np.log(mixture.weights[:, None]) + rng.gumbel(size=logs.shape)
        best = np.lexsort((-logs.max(axis=0), cases.owners))[cases.bounds[:-1]]
        chosen[cases.rows] = members = logs[:, best].argmax(axis=0)
        possible[cases.rows] = np.isfinite(logs[members, best])
        if categories is not None:
            codes[cases.rows] = cases.codes[members, best]
    return chosen, codes, possible


def sample_imputations(
    mixtures: Mixtures, values: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Shape (count, rows, columns)."""
    margins, tables = mixtures.margins, np.repeat(values[None], count, axis=0)
    order, impossible = mixtures.in_turn(count, rng), np.zeros(len(values), bool)
    # Rows with the same gaps come together, in all tables, since each pattern has its own cost.
    gappy = np.concatenate([np.empty(0, np.int64), *alike(np.isnan(values))])
    gappy = gappy[np.isnan(values[gappy]).any(axis=1)]
    for part in pieces(
        len(gappy), count * max(mixtures.components.shape[1], values.shape[1]), 2**23
    ):
        rows, seen = gappy[part], values[gappy[part]]
        low, high = np.empty((2, count, *seen.shape))
        chosen, levels = [], []
        for t, draw in enumerate(order.tolist()):
            if t == 0 or margins_vary(margins):
                boxes = given_cells(margins, seen, mixtures.draws[[draw]])
            (low[t], high[t]), own = boxes, mixtures.select([draw])
            members, codes, possible = drawn_cases(own, low[t], high[t], rng)
            if (lost := ~possible).any():
                low[t, lost], high[t, lost] = margins.columns[0].ends
                members[lost], codes[lost], _ = drawn_cases(own, low[t, lost], high[t, lost], rng)
                impossible[rows] |= lost
            chosen.append(mixtures.bounds[draw] + members)
            levels.append(codes)
        cases = np.concatenate(chosen), np.concatenate(levels)
        points = rows_of(mixtures, *cases, rng, np.concatenate(low), np.concatenate(high))
        drawn = margins.quantiles(points.reshape(low.shape), mixtures.draws[order, None])
        tables[:, rows] = np.where(np.isnan(seen), drawn, seen)
    warn_if_impossible(impossible)
    return tables
