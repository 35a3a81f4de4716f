"""Read the values that a question puts on some of the columns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._compiled.arrays import Floats
from .._data import tables
from .._data.arguments import is_number
from .._data.exceptions import warn
from .._data.labels import column_index
from .._posterior.posterior import Posterior


def read_some(name: str, values: Any, labels: list[Any], rest: float) -> tuple[Floats, list[int]]:
    """A mapping from columns to values, as one row and the positions that it fills."""
    if isinstance(values, pd.Series):  # its integers are a frame's labels, not positions
        places = {label: j for j, label in enumerate(labels)}
        values = {places.get(key, key): value for key, value in values.items()}
    if not (isinstance(values, Mapping) and values and all(map(is_number, values.values()))):
        raise ValueError(
            f"{name} must map one or more columns to finite numbers, such as {{0: 0.9}}; "
            f"got {values!r}. Leave a column out to leave it free."
        )
    columns = [column_index(name, c, len(labels), labels) for c in values]
    if len(set(columns)) < len(columns):
        raise ValueError(f"{name} names a column twice: {values!r}. Give each column once.")
    row = np.full((1, len(labels)), rest)
    row[0, columns] = list(values.values())
    return row, columns


def read_levels(estimator: Any, name: str, levels: Any, above: bool) -> tuple[Floats, bool]:
    """Levels, infinite where a column is free, and whether just one set of them was given."""
    posterior: Posterior = estimator._posterior
    labels = posterior.table.labels
    single = isinstance(levels, Mapping) or np.ndim(levels) == 1
    if single and not isinstance(levels, Mapping | pd.Series):
        if len(levels) != len(labels):
            raise ValueError(f"{name} must hold {len(labels)} values, or be a dict by column.")
        levels = dict(enumerate(levels))
    if single:
        rows = read_some(name, levels, labels, -np.inf if above else np.inf)[0]
    else:
        rows = tables.read_new_rows(estimator, levels)
    posterior.margins.check(rows, labels, closed=True)
    lowest, highest = np.transpose([margin.record for margin in posterior.margins.columns])
    # To exceed the largest value is to leave the record too.
    warn_if_beyond_record(labels, (rows >= highest) & above, (rows < lowest) & (not above))
    return rows, single


def warn_if_beyond_record(labels: list[Any], too_high: Any, too_low: Any) -> None:
    for label, high, low in zip(labels, too_high.any(axis=0), too_low.any(axis=0), strict=True):
        if high or low:
            warn(
                f"The level of column {label!r} is {'at or above' if high else 'below'} every "
                "training value, where ranks say nothing. Model that margin's tail, and fit with "
                "margins='uniform'."
            )
