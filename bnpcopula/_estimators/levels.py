"""Read the values that a question puts on some of the columns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._compiled.arrays import Floats
from .._data.arguments import is_number
from .._data.table import tables
from .._data.table.labels import column_indices
from .._posterior.posterior import Posterior
from .._posterior.scenarios import Given
from .record import warn_if_beyond, warn_if_far_outside


def _is_value(value: Any) -> bool:
    """True and False are values, as they are in a table."""
    return isinstance(value, Real | np.bool_) and not math.isnan(value)


def _by_column(name: str, values: Any, labels: list[Any]) -> dict[int, Any]:
    """A mapping's values by position; empty for anything else."""
    if not isinstance(values, Mapping | pd.Series):
        return {}
    columns = column_indices(name, list(values.keys()), labels)
    if len(set(columns)) < len(columns):
        raise ValueError(f"{name} names a column twice: {values!r}. Give each column once.")
    return dict(zip(columns, (value for _, value in values.items()), strict=True))


def _read_row(name: str, values: Any, labels: list[Any], rest: float) -> Floats:
    """A number for each column, or a mapping that leaves ``rest`` in the other columns."""
    found = _by_column(name, values, labels)
    if not isinstance(values, Mapping | pd.Series):
        if np.ndim(values) != 1 or len(values) != len(labels):
            raise ValueError(f"{name} must hold {len(labels)} values, or be a dict by column.")
        found = dict(enumerate(values))
    if not found or not all(map(_is_value, found.values())):
        raise ValueError(
            f"{name} must map one or more columns to numbers, such as {{0: 0.9}}; "
            f"got {values!r}. Use a dict to leave a column out."
        )
    return np.array([found.get(j, rest) for j in range(len(labels))], float)


def read_levels(estimator: Any, name: str, levels: Any, free: float) -> tuple[Floats, bool]:
    """Levels, ``free`` in the columns left out, and whether just one set of them was given."""
    posterior: Posterior = estimator._posterior
    labels = posterior.table.labels
    single = isinstance(levels, Mapping) or np.ndim(levels) < 2
    if single:
        rows = _read_row(name, levels, labels, free)[None]
    else:
        rows = tables.read_new_rows(estimator, levels, infinite=True)
    for i, j in np.argwhere(np.isnan(rows)):
        raise ValueError(
            f"{name} is missing (NaN) in row {i} of column {labels[j]!r}. "
            f"To leave a column out, give it the level {free}."
        )
    posterior.margins.check(rows, labels, closed=True)
    return rows, single


def _range(condition: Any) -> tuple[float, float] | None:
    if _is_value(condition):
        return (condition, condition) if math.isfinite(condition) else None
    if not isinstance(condition, tuple | list | np.ndarray) or np.shape(condition) != (2,):
        return None
    low, high = condition
    low, high = -np.inf if low is None else low, np.inf if high is None else high
    valid = _is_value(low) and _is_value(high) and low <= high and low < np.inf and high > -np.inf
    return (low, high) if valid else None


def read_given(posterior: Posterior, given: Any) -> Given:
    labels = posterior.table.labels
    ranges = {j: _range(condition) for j, condition in _by_column("given", given, labels).items()}
    if not ranges or None in ranges.values():
        raise ValueError(
            "given must map one or more columns to finite numbers or to ranges (low, high), such "
            f"as {{0: 0.9}} or {{0: (0.9, None)}}; got {given!r}. "
            "Leave a column out to leave it free."
        )
    low, high = np.array([ranges.get(j, (-np.inf, np.inf)) for j in range(len(labels))], float).T
    if (low == high).all():
        raise ValueError("given fixes every column. Leave at least one to be sampled.")
    posterior.margins.check(np.where(low == high, low, np.nan)[None], labels)
    posterior.margins.check(np.array([low, high]), labels, closed=True)
    lowest, highest = np.transpose([margin.record for margin in posterior.margins.columns])
    warn_if_beyond(posterior, low[None] > highest, high[None] < lowest)
    if posterior.model.own_margins:
        warn_if_far_outside(posterior, np.where(low == high, low, np.nan)[None])
    return Given(low, high)


def read_weights(weights: Any, labels: list[Any]) -> Floats:
    row = np.ones(len(labels)) if weights is None else _read_row("weights", weights, labels, 0.0)
    if not (np.isfinite(row).all() and row.any()):
        raise ValueError(f"weights must be finite, and not all 0; got {weights!r}.")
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
