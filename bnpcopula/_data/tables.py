"""The one place where a user's table becomes an array of floats."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, validate_data

from .._compiled.arrays import Floats

# The coefficients of a generator's d-th derivative grow like d!, and must fit a float.
MAX_COLUMNS = 150

_DATES = (
    datetime.date,
    datetime.time,
    datetime.timedelta,
    np.datetime64,
    np.timedelta64,
    pd.Period,
)


class Table(NamedTuple):
    """Training data, and what is needed to give rows back in the same form."""

    values: Floats  # NaN where a cell is missing
    labels: list[Any]
    censored: Any = None  # int8 like `values`; None if no cell is
    dtypes: list[str] | None = None


def column_labels(X: Any) -> list[Any] | None:
    """A data frame's column labels, as plain strings and integers."""
    if not hasattr(X, "columns"):
        return None
    labels = getattr(X, "column_names", X.columns)
    return [int(label) if isinstance(label, int | np.integer) else str(label) for label in labels]


def _numbers(values: Any, label: Any) -> Floats:
    if values.dtype.kind in "fiub":
        return values.astype(np.float64)
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: take the real part of column {label!r}.")
    numbers = np.empty(len(values))
    for i, value in enumerate(values):
        if value is None or value is pd.NA:
            value = np.nan
        elif isinstance(value, str | bytes):
            raise ValueError(
                f"Column {label!r} holds text ({str(value)!r} in row {i}). Drop the column, or "
                "convert it to numbers, with pandas.to_numeric for example."
            )
        elif isinstance(value, _DATES):
            raise ValueError(
                f"Column {label!r} holds dates or times ({value} in row {i}). Drop the column, "
                "make it the index, or convert it to numbers."
            )
        try:
            numbers[i] = float(value)
        except TypeError as error:
            raise TypeError(
                f"Column {label!r} holds {value!r} in row {i}; drop or convert it. ({error})"
            ) from None
    return numbers


def _to_floats(X: Any, labels: list[Any] | None) -> Any:
    """Convert column by column, to name the culprit. What is no table is left to scikit-learn."""
    if labels:
        columns = [c for _, c in X.items()] if hasattr(X, "iloc") else [X[c] for c in labels]
        return np.column_stack(
            [
                _numbers(np.asarray(c.to_numpy()), name)
                for c, name in zip(columns, labels, strict=True)
            ]
        )
    if sparse.issparse(X):
        return X
    values = np.asarray(X)
    if values.dtype.kind in "US":
        values = np.asarray(X, dtype=object)  # one text cell must not turn the numbers into text
    if values.ndim == 2 and values.size and values.dtype.kind not in "fiub":
        values = np.column_stack([_numbers(column, j) for j, column in enumerate(values.T)])
    return np.where(np.ma.getmaskarray(X), np.nan, values) if np.ma.is_masked(X) else values


def as_rows(X: Any, min_rows: int = 1) -> Floats:
    """A new, finite, C-ordered array."""
    labels = column_labels(X)
    with np.errstate(over="ignore"):
        rows = check_array(
            _to_floats(X, labels),
            dtype=np.float64,
            order="C",
            ensure_all_finite=False,
            ensure_min_samples=min_rows,
            input_name="X",
        )
    rows = np.array(rows)
    bad = ~np.isfinite(rows)
    if bad.any():
        i, j = np.argwhere(bad)[0]
        kind = "missing (NaN)" if np.isnan(rows[i, j]) else "infinite (inf)"
        raise ValueError(
            f"Column {(labels[j] if labels else int(j))!r} is {kind} in row {i}; "
            f"{bad.any(axis=1).sum()} of {len(rows)} rows hold such values. "
            "Drop those rows, with dropna() for example, or fill them in."
        )
    return rows


def read_training_rows(X: Any) -> tuple[Floats, dict[str, Any]]:
    """The rows, and the attributes that record their columns. No estimator is touched."""
    rows, recorder = as_rows(X, min_rows=2), BaseEstimator()
    validate_data(recorder, X, skip_check_array=True)
    labels = column_labels(X) or list(range(rows.shape[1]))
    for j in np.flatnonzero(rows.min(axis=0) == rows.max(axis=0)):
        raise ValueError(
            f"Column {labels[j]!r} is constant ({rows[0, j]:g}), so it has no ranks. Drop it."
        )
    return rows, {**vars(recorder), "n_features_in_": rows.shape[1], "_columns": labels}


def check_same_order(columns: Sequence[Any], X: Any) -> None:
    """Also for integer labels, which scikit-learn does not compare."""
    labels = column_labels(X)
    if (
        labels
        and labels != list(columns)
        and sorted(map(repr, labels)) == sorted(map(repr, columns))
    ):
        moved = next(new for new, old in zip(labels, columns, strict=True) if new != old)
        raise ValueError(
            "The feature names should match those that were passed during fit.\n"
            "Feature names must be in the same order as they were in fit.\n"
            f"Column {moved!r} has moved. Pass X[{list(columns)}]."
        )


def read_new_rows(estimator: Any, X: Any) -> Floats:
    """Rows for a fitted estimator, with the columns that it was fitted on."""
    check_same_order(estimator._columns, X)
    is_frame = column_labels(X) is not None
    if is_frame:
        validate_data(estimator, X, reset=False, skip_check_array=True)
    rows = as_rows(X)
    if not is_frame:
        validate_data(estimator, rows, reset=False, skip_check_array=True)
    return rows


def read_copula_rows(X: Any) -> tuple[Floats, dict[str, Any]]:
    """`read_training_rows`, for 2 to ``MAX_COLUMNS`` columns."""
    # The width is checked before any conversion, so that a table far too wide costs nothing.
    shape: Any = np.shape(X[:1]) if isinstance(X, list | tuple) else getattr(X, "shape", ())
    if len(shape) == 2 and shape[1] > MAX_COLUMNS:
        raise ValueError(
            f"X has {shape[1]:,} columns; the limit is {MAX_COLUMNS}. Select fewer columns, "
            "or transpose X if its rows are the variables."
        )
    if len(shape) != 1 or shape[0] == 0:
        rows, columns = read_training_rows(X)
        if rows.shape[1] > 1:
            return rows, columns
    raise ValueError(
        "X has 1 feature(s), but a copula describes how columns depend on each other. "
        "Reshape your data to one row an observation, with at least two columns."
    )


def check_unit_interval(rows: Floats, columns: Sequence[Any], closed: bool, remedy: str) -> None:
    outside = (rows < 0) | (rows > 1) if closed else (rows <= 0) | (rows >= 1)
    if outside.any():
        i, j = np.argwhere(outside)[0]
        interval = "in [0, 1]" if closed else "strictly inside (0, 1)"
        raise ValueError(
            f"Column {columns[j]!r} holds {rows[i, j]:g} in row {i}, but pseudo-observations "
            f"lie {interval}. {remedy}"
        )
