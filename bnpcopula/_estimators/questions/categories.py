"""The probabilities of one column's levels, given the other cells of each row."""

from __future__ import annotations

import numpy as np

from ..._compiled.arrays import Floats
from ..._data.columns.schema import Schema
from ..._posterior.posterior import Posterior

_MOST_VALUES = 100  # of a grid that is read as levels


def level_codes(posterior: Posterior, schema: Schema, column: int) -> Floats:
    """The column's levels or, for a short grid, its points over the training range."""
    described, codes = schema.columns[column], posterior.table.values[:, column]
    support, first, last = described.support, np.nanmin(codes), np.nanmax(codes)
    if support.levels is not None:
        return support.levels
    if support.step and last - first < _MOST_VALUES * support.step:
        return np.unique(support.nearest(np.arange(first, last + support.step / 2, support.step)))
    raise ValueError(
        f"Column {described.label!r} has no levels to give the probabilities of. Use "
        "conditional_quantile or conditional_cdf, or declare it 'ordinal' or a 'category' in "
        "columns and fit again."
    )


def level_probabilities(posterior: Posterior, schema: Schema, rows: Floats, column: int) -> Floats:
    """Shape (rows, `level_codes`). What the rows hold in that column is ignored."""
    return posterior.conditional_masses(rows, column, level_codes(posterior, schema, column))


def imputed(posterior: Posterior, schema: Schema, rows: Floats) -> Floats:
    """The codes of the rows, with numbers at their medians, and categories at their likeliest."""
    return schema.nearest(posterior.impute(rows))
