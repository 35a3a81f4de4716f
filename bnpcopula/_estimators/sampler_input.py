"""From a table to what the sampler takes: the numbers on the mixture's scale, and the levels."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._compiled.arrays import Floats
from .._data.columns.support import closest
from .._data.margins.codes import Codes
from .._data.margins.joint import Margins
from .._data.table.tables import Table
from .._kernels.forest import MISSING
from .._kernels.links import learn_forest
from .._sampler.model import Categories, Cells, Model

_GRID = 2.0**-20


class SamplerInput(NamedTuple):
    rows: Floats  # these three have only the numeric columns
    cells: Cells | None
    model: Model
    margins: Margins  # of all columns
    categories: Categories | None = None


def _snapped(levels: Floats) -> Floats:
    """A change of units moves the last digits, and a chain would blow that up into another run."""
    unit = _GRID * 2.0 ** np.maximum(np.frexp(levels)[1] - 1, 0)
    return np.round(levels / unit) * unit


def _cells(low: Floats, high: Floats) -> Cells:
    with np.errstate(invalid="ignore"):
        middle = (low + high) / 2
        point = high - low < 16 * _GRID * np.maximum(np.abs(middle), 1)
    low, high = (_snapped(np.where(point, middle, end)) for end in (low, high))
    return Cells(low, high, False)


def _categories(table: Table, columns: list[int]) -> Categories:
    levels, values = [table.supports[j].levels for j in columns], table.values[:, columns]
    codes = np.column_stack(list(map(closest, levels, values.T)))
    codes[np.isnan(values)] = MISSING
    n_levels = np.array(list(map(len, levels)))
    n_numbers = len(table.labels) - len(columns)
    return Categories(learn_forest(np.array(columns), codes, n_levels, None, n_numbers), codes)


def with_own_margins(table: Table, margins: Margins, model: Model) -> SamplerInput:
    """For components that have their own margins, and level probabilities for the categories."""
    columns = [j for j, column in enumerate(table.schema.columns) if column.is_categorical]
    own = list(margins.columns)
    for j in columns:
        own[j] = Codes.of(table.supports[j])
    margins, dim = replace(margins, columns=tuple(own)), len(own) - len(columns)
    boxes = margins.boxes(table.values, table.censored, training=True)
    rows, low, high = (
        np.ascontiguousarray(np.delete(each, columns, axis=1))
        for each in (margins.points(table.values), *boxes)
    )
    families = model.families if dim > 1 else ("gaussian",)  # or there is no copula to choose
    model = model._replace(dim=dim, families=families, full=model.full and dim > 2)
    categories = _categories(table, columns) if columns else None
    return SamplerInput(_snapped(rows), _cells(low, high), model, margins, categories)
