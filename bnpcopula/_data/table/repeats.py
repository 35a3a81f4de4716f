"""Rows that repeat far more than the columns' grids explain, as joins and oversampling leave them.

On a grid, two rows agree in all columns but one more often than they agree in all. Copies are the
other way round.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._compiled.arrays import Integers
from .tables import Table

_FEWEST_DISTINCT = 30  # fewer rows may be all that the columns can hold
_MANY_COPIES = 0.1  # of the rows
_FAR_MORE = 3  # times as many rows have a copy as have a neighbour
_HEAP = 10  # times the usual count: such a row, all zeros for instance, is common in its own right


def _cell_keys(table: Table) -> np.ndarray:
    """Shape (column, row). Equal rows, and hardly any others, have equal sums."""
    cells = np.where(np.isnan(table.values), np.nan, table.values + 0.0)  # one NaN, and one zero
    keys = np.array([pd.util.hash_array(column) for column in cells.T])
    keys += 0 if table.censored is None else table.censored.T.astype(np.uint64)
    return np.array([pd.util.hash_array(own ^ np.uint64(4 * j)) for j, own in enumerate(keys)])


def without_repeats(table: Table) -> tuple[Integers, Integers]:
    """The rows to fit, and for each of the table's the position of its copy among those."""
    keys, everyone = _cell_keys(table), np.arange(len(table.values))
    _, firsts, which, counts = np.unique(keys.sum(axis=0), True, True, True)
    repeated = counts > 1
    if len(counts) < _FEWEST_DISTINCT or not repeated.any():
        return everyone, everyone
    is_heap = counts > _HEAP * np.median(counts[repeated])
    copies = counts[~is_heap].mean()
    if repeated.sum() < _FAR_MORE or 1 - 1 / copies < _MANY_COPIES:
        return everyone, everyone
    keys = keys[:, firsts]
    neighbours = max(pd.Index(rest).duplicated(False).sum() for rest in keys.sum(axis=0) - keys)
    categories = (each for each in table.schema.columns if each.kind == "category")
    if repeated.sum() < _FAR_MORE * neighbours or any(
        2 * len(each.support.levels) > len(counts)
        for each in categories  # its levels explain them
    ):
        return everyone, everyone
    ranks = pd.Series(which).groupby(which).cumcount().to_numpy()
    kept = np.flatnonzero(ranks < np.where(is_heap, counts / copies, 1)[which])
    return kept, np.searchsorted(kept, firsts)[which]


def fitted_rows(table: Table) -> Integers:
    """Those of a fitted model's table that its sampler saw."""
    rows = np.arange(len(table.values))
    rows = rows if table.schema.n_rows == len(rows) else without_repeats(table)[0]
    return rows[table.observed[rows]]
