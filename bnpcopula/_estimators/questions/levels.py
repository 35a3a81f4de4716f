"""Read the values that a question puts on some of the columns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._compiled.arrays import Floats
from ..._data.arguments import is_number
from ..._data.columns.description import Description
from ..._data.columns.schema import Schema
from ..._data.table import tables
from ..._data.table.labels import by_position
from ..._posterior.posterior import Posterior
from ..._posterior.prediction.scenarios import Given
from ..checks.extrapolation import warn_if_beyond, warn_if_far_outside

_LEVEL = "A probability of being above or below a level"


def _is_value(value: Any) -> bool:
    """True and False are values, as they are in a table."""
    return isinstance(value, Real | np.bool_) and not math.isnan(value)


def _entries(name: str, values: Any, labels: list[Any]) -> dict[int, Any]:
    """A value for each column, or a mapping that leaves some out; by position."""
    if isinstance(values, Mapping | pd.Series):
        return by_position(name, values, labels)
    if np.ndim(np.array(values, object)) != 1 or len(values) != len(labels):
        raise ValueError(f"{name} must hold {len(labels)} values, or be a dict by column.")
    return dict(enumerate(values))


def _row(name: str, values: Any, found: dict[int, Any], schema: Schema, rest: float) -> Floats:
    """One number for each column."""
    if not found or not all(map(_is_value, found.values())):
        raise ValueError(
            f"{name} must map one or more columns to numbers, such as {{0: 0.9}}; "
            f"got {values!r}. Use a dict to leave a column out."
        )
    return np.array([found.get(j, rest) for j in range(len(schema.columns))], float)


def _level_rows(estimator: Any, levels: Any, free: float) -> Floats:
    schema: Schema = estimator._schema
    cells = tables.read_cells(estimator, levels)
    rows = np.full((len(cells[0]), len(schema.columns)), free)
    for j, (column, own) in enumerate(zip(schema.columns, cells, strict=True)):
        infinite = np.zeros(len(own), bool)
        if own.dtype.kind in "fO":
            infinite = own.isin([-np.inf, np.inf]).to_numpy()
        rows[infinite, j] = own[infinite]
        schema.check_ordered([j] * bool((rows[:, j] != free).any() or not infinite.all()), _LEVEL)
        if not infinite.all():
            rows[~infinite, j] = column.encode(own[~infinite].reset_index(drop=True))
        for i in np.flatnonzero(column.is_unseen(rows[:, j]) & ~infinite):
            column.code_of(own.iloc[i])  # raises
    return rows


def read_levels(estimator: Any, name: str, levels: Any, free: float) -> tuple[Floats, bool]:
    """Levels, ``free`` in the columns left out, and whether just one set of them was given."""
    posterior: Posterior = estimator._posterior
    schema, labels = posterior.table.schema, posterior.table.labels
    single = isinstance(levels, Mapping) or np.ndim(levels) < 2
    if single:
        found = _entries(name, levels, schema.labels)
        schema.check_ordered(
            [j for j, v in found.items() if not (_is_value(v) and v == free)], _LEVEL
        )
        codes = {j: schema.columns[j].code_of(value) for j, value in found.items()}
        rows = _row(name, levels, codes, schema, free)[None]
    else:
        rows = _level_rows(estimator, levels, free)
    for i, j in np.argwhere(np.isnan(rows)):
        raise ValueError(
            f"{name} is missing (NaN) in row {i} of column {labels[j]!r}. "
            f"To leave a column out, give it the level {free}."
        )
    posterior.margins.check(rows, labels, closed=True)
    return rows, single


def _range(column: Description, condition: Any) -> tuple[float, float] | None:
    if not isinstance(condition, tuple | list | set | np.ndarray):
        code = column.code_of(condition)
        if code is None or not math.isfinite(code):
            return None
        column.check(pd.Series([condition]), np.array([code]))
        column.check_seen(condition, code)
        return code, code
    if not column.is_ordered:
        raise ValueError(
            f"given holds several values for column {column.label!r}, whose levels have no order. "
            f"Give one of {column.shown_levels}."
        )
    if np.shape(np.array(condition, object)) != (2,):
        return None
    low, high = (
        free if end is None else column.code_of(end)
        for end, free in zip(condition, (-np.inf, np.inf), strict=True)
    )
    if low is None or high is None or not (low <= high and low < np.inf and high > -np.inf):
        return None
    if column.support.step and low < high:  # so that samples keep to the range and to the grid
        first = float(column.support.rounded_up(np.array(low)))
        last = float(column.support.rounded_down(np.array(high)))
        return (first, last) if first < last else (low, high)
    return low, high


def _ranges(schema: Schema, given: Any) -> tuple[Floats, Floats]:
    """The least and the greatest code that ``given`` allows in each column."""
    is_by_column = isinstance(given, Mapping | pd.Series)
    conditions = by_position("given", given, schema.labels) if is_by_column else {}
    ranges = {j: _range(schema.columns[j], condition) for j, condition in conditions.items()}
    if not ranges or None in ranges.values():
        raise ValueError(
            "given must map one or more columns to finite numbers or to ranges (low, high), such "
            f"as {{0: 0.9}} or {{0: (0.9, None)}}; got {given!r}. "
            "Leave a column out to leave it free."
        )
    free = -np.inf, np.inf
    low, high = np.array([ranges.get(j, free) for j in range(len(schema.columns))], float).T
    if (low == high).all():
        raise ValueError("given fixes every column. Leave at least one to be sampled.")
    return low, high


def read_given(posterior: Posterior, given: Any, far: bool = True) -> Given:
    """``far``: warn of values that lie far from every group."""
    schema, labels = posterior.table.schema, posterior.table.labels
    low, high = _ranges(schema, given)
    exact = schema.without_unseen(np.where(low == high, low, np.nan))
    posterior.margins.check(exact[None], labels)
    posterior.margins.check(np.array([low, high]), labels, closed=True)
    lowest, highest = posterior.margins.known_ranges
    warn_if_beyond(posterior, low[None] > highest, high[None] < lowest)
    if far and posterior.model.own_margins:
        warn_if_far_outside(posterior, exact[None])
    return Given(low, high)


def read_weights(weights: Any, schema: Schema) -> Floats:
    """One for each column."""
    found = dict.fromkeys(range(len(schema.columns)), 1.0)
    found = found if weights is None else _entries("weights", weights, schema.labels)
    row = _row("weights", weights, found, schema, 0.0)
    if not (np.isfinite(row).all() and row.any()):
        raise ValueError(f"weights must be finite, and not all 0; got {weights!r}.")
    for column in (schema.columns[j] for j in np.flatnonzero(row)):
        if not column.is_number:
            raise ValueError(
                f"Column {column.label!r} holds no numbers that can be added up. Give weights as a "
                "dict that leaves it out."
            )
    return row


def read_row_weights(weights: Any, n: int) -> Floats | None:
    if weights is None:
        return None
    row = np.asarray(weights, float)
    if row.shape != (n,) or not (row >= 0).all() or not 0 < row.sum() < np.inf:
        raise ValueError(f"sample_weight must hold {n} finite numbers, 0 or more and not all 0.")
    return row


def read_probabilities(name: str, values: Any, single: bool = False) -> Floats:
    many = not single and np.ndim(values) == 1 and len(values) > 0
    items = list(values) if many else [values]
    if not all(is_number(item) and 0 < item < 1 for item in items):
        raise ValueError(
            f"{name} must be a number strictly between 0 and 1, such as 0.95"
            f"{'' if single else ', or a list of them'}; got {values!r}."
        )
    return np.array(items, float)


def read_positive(name: str, value: Any) -> float:
    if not (is_number(value) and value > 0):
        raise ValueError(f"{name} must be a positive number; got {value!r}.")
    return float(value)


def read_period(period: Any, events_per_year: Any) -> float:
    """The probability, for one row, of an event with this return period."""
    rows = read_positive("period", period) * read_positive("events_per_year", events_per_year)
    if rows <= 1:
        raise ValueError(
            f"period ({period:g} years) must be longer than the time between two rows "
            f"({1 / events_per_year:g}). Raise it, or set events_per_year."
        )
    return 1 / rows
