"""The probabilities of one column's levels, given the other cells of each row."""

from __future__ import annotations

import numpy as np
from scipy.special import softmax

from ..._compiled.arrays import Floats
from ..._data.columns.schema import Schema
from ..._posterior.posterior import Posterior

_MOST_VALUES = 100  # of a grid that is read as levels


def level_codes(posterior: Posterior, schema: Schema, column: int) -> Floats:
    """The column's levels or, for a short grid, its points over the training range."""
    described, codes = schema.columns[column], posterior.table.codes[:, column]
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
    sequence, codes = schema.columns[column].sequence, level_codes(posterior, schema, column)
    if sequence is None:
        return posterior.conditional_masses(rows, column, codes)
    choices = sequence.answers(np.unique(sequence.groups, return_index=True)[1].astype(float))
    filled = np.repeat(rows, len(choices), axis=0)
    filled[:, schema.places[column]] = np.tile(choices, (len(rows), 1))
    logs = posterior._small_mixture.log_rows(*posterior.margins.boxes(filled))
    groups = softmax(logs.reshape(len(rows), -1), axis=1)
    return groups[:, sequence.groups] * sequence.shares


def imputed(posterior: Posterior, schema: Schema, rows: Floats) -> Floats:
    """The codes of the rows, with each gap at its median or, in a category, its likeliest level."""
    codes = schema.contracted(posterior.impute(rows))
    for j, column in enumerate(schema.columns):
        if not column.is_ordered and (gaps := np.isnan(rows[:, j])).any():
            codes[gaps, j] = level_probabilities(posterior, schema, rows[gaps], j).argmax(axis=1)
    return codes
