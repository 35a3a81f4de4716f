"""The one place where a user's table becomes an array of floats, and comes back."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, validate_data

from ..._compiled.arrays import Floats
from ..arguments import MAX_COLUMNS
from ..columns.inference import infer_support
from ..columns.support import Support
from ..exceptions import warn
from .containers import cast_if_safe, column_labels, dtype_names, named_dtype, to_floats
from .containers import like_input as like_input
from .labels import same_label, same_labels


class Table(NamedTuple):
    """Training data, and what is needed to give rows back in the same form."""

    values: Floats  # NaN where a cell is missing
    labels: list[Any]
    censored: Any = None  # int8 like `values`; None if no cell is
    dtypes: list[str] | None = None

    def sides(self, column: int) -> Any:
        """That column of ``censored``, or None."""
        return None if self.censored is None else self.censored[:, column]

    @property
    def supports(self) -> list[Support]:
        return [infer_support(values, self.sides(j)) for j, values in enumerate(self.values.T)]


def as_rows(X: Any, min_rows: int = 1, infinite: bool = False) -> Floats:
    """A new C-ordered array, NaN where a cell is missing. Only levels may be ``infinite``."""
    labels = column_labels(X)
    with np.errstate(over="ignore"):
        rows = check_array(
            to_floats(X, labels),
            dtype=np.float64,
            order="C",
            ensure_all_finite=False,
            ensure_min_samples=min_rows,
            input_name="X",
        )
    rows = np.array(rows)
    bad = np.isinf(rows)
    if bad.any() and not infinite:
        i, j = np.argwhere(bad)[0]
        raise ValueError(
            f"Column {(labels[j] if labels else int(j))!r} is infinite (inf) in row {i}; "
            f"{bad.any(axis=1).sum()} of {len(rows)} rows hold such values. "
            "Drop those rows, or replace the values with NaN to treat them as missing."
        )
    return rows


def _header(labels: list[Any]) -> pd.DataFrame:
    """Stands in for any frame: which of them scikit-learn knows depends on both versions."""
    columns = pd.Index(labels, dtype=object, tupleize_cols=False)
    return pd.DataFrame(np.zeros((1, len(labels))), columns=columns)


def _check_columns_vary(rows: Floats, labels: list[Any], censored: Any = None) -> None:
    for j, (label, column) in enumerate(zip(labels, rows.T, strict=True)):
        seen = ~np.isnan(column)
        if not seen.any():
            raise ValueError(f"Column {label!r} has no observed value: all are missing. Drop it.")
        if column[seen].min() == column[seen].max():
            raise ValueError(
                f"Column {label!r} is constant ({column[seen][0]:g}), so it has no ranks. Drop it."
            )
        if censored is not None and len(np.unique(column[seen & (censored[:, j] == 0)])) < 2:
            raise ValueError(
                f"Column {label!r} has fewer than two distinct values that are not censored. "
                "Drop it, or check that censored is 0 where a value is exact."
            )


def read_training_rows(X: Any) -> tuple[Floats, dict[str, Any]]:
    """The rows, and the attributes that record their columns. No estimator is touched."""
    rows, recorder = as_rows(X, min_rows=2), BaseEstimator()
    labels = column_labels(X) or list(range(rows.shape[1]))
    validate_data(recorder, _header(labels), skip_check_array=True)
    _check_columns_vary(rows, labels)
    return rows, {**vars(recorder), "n_features_in_": rows.shape[1], "_columns": labels}


def check_same_order(columns: Sequence[Any], X: Any) -> None:
    """Also for labels other than strings, which scikit-learn does not compare."""
    labels = column_labels(X)
    if not labels or len(labels) != len(columns) or same_labels(labels, columns):
        return
    order = [next((new for new in labels if same_label(new, old)), None) for old in columns]
    if same_labels(order, columns):
        moved = next(n for n, old in zip(labels, columns, strict=True) if not same_label(n, old))
        raise ValueError(
            "The feature names should match those that were passed during fit.\n"
            "Feature names must be in the same order as they were in fit.\n"
            f"Column {moved!r} has moved. Pass X[{order}]."
        )


def read_new_rows(estimator: Any, X: Any, infinite: bool = False) -> Floats:
    """`as_rows` for a fitted estimator, with the columns that it was fitted on."""
    check_same_order(estimator._columns, X)
    if labels := column_labels(X):
        validate_data(estimator, _header(labels), reset=False, skip_check_array=True)
    rows = as_rows(X, infinite=infinite)
    if not labels:
        validate_data(estimator, rows, reset=False, skip_check_array=True)
    return rows


def read_predictors(estimator: Any, X: Any, column: int) -> Floats:
    """`read_new_rows` with this column missing. A frame may leave it out."""
    others, labels = list(estimator._columns), column_labels(X)
    del others[column]
    if labels and same_labels(labels, others):
        return np.insert(as_rows(X), column, np.nan, axis=1)
    rows = read_new_rows(estimator, X)
    rows[:, column] = np.nan
    return rows


def warn_if_flags(y: Any, table: Table) -> None:
    """``fit(X, flags)`` would otherwise pass for a fit that knew of them."""
    if table.censored is None and getattr(y, "shape", None) == table.values.shape:
        with suppress(TypeError, ValueError):
            if np.isin(np.asarray(y, float), (-1, 0, 1)).all():
                warn("y is ignored. If it marks censored cells, call fit(X, censored=...).")


def read_copula_table(X: Any, censored: Any = None) -> tuple[Table, dict[str, Any]]:
    """`read_training_rows`, for 2 to ``MAX_COLUMNS`` columns whose cells may be censored."""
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
            labels = columns["_columns"]
            sides = None if censored is None else _read_censored(censored, X, rows, labels)
            return Table(rows, labels, sides, dtype_names(X, len(labels))), columns
    raise ValueError(
        "X has 1 feature(s), but a copula describes how columns depend on each other. "
        "Reshape your data to one row an observation, with at least two columns."
    )


def _read_censored(censored: Any, X: Any, rows: Floats, labels: list[Any]) -> Any:
    meaning = (
        "Give 1 (or True) where the true value is at least the one in X, -1 where it is at most "
        "that, and 0 elsewhere."
    )
    own = column_labels(censored)
    try:
        sides = np.asarray(to_floats(censored, own), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"censored must be a table of numbers like X. {meaning}") from error
    if sides.shape != rows.shape:
        raise ValueError(
            f"censored must have the shape of X, {rows.shape}; got {sides.shape}. {meaning}"
        )
    if own and column_labels(X) and not same_labels(own, labels):
        raise ValueError(
            f"censored has the columns {own}, but X has {labels}. Give it the same, in that order."
        )
    if isinstance(X, pd.DataFrame) and isinstance(censored, pd.DataFrame):
        mine, theirs = censored.index, X.index
        if not mine.equals(theirs) and set(mine) == set(theirs):
            raise ValueError(
                "censored has the rows of X in another order. Pass censored.loc[X.index]."
            )
    sides = np.where(np.isnan(rows), 0, sides)
    for i, j in np.argwhere(~np.isin(sides, (-1, 0, 1))):
        raise ValueError(
            f"censored holds {sides[i, j]:g} in row {i} of column {labels[j]!r}. {meaning}"
        )
    _check_columns_vary(rows, labels, sides)
    return sides.astype(np.int8) if sides.any() else None


def as_frame(values: Floats, table: Table) -> pd.DataFrame:
    """Rows with the training labels and dtypes. What its dtype cannot hold stays float64."""
    names = table.dtypes or ["float64"] * len(table.labels)
    columns = {
        j: cast_if_safe(values[:, j], named_dtype(name, table.values[:, j]))
        for j, name in enumerate(names)
    }
    return pd.DataFrame(columns).set_axis(pd.Index(table.labels), axis=1)


def check_unit_interval(rows: Floats, columns: Sequence[Any], closed: bool, remedy: str) -> None:
    outside = (rows < 0) | (rows > 1) if closed else (rows <= 0) | (rows >= 1)
    if outside.any():
        i, j = np.argwhere(outside)[0]
        interval = "in [0, 1]" if closed else "strictly inside (0, 1)"
        raise ValueError(
            f"Column {columns[j]!r} holds {rows[i, j]:g} in row {i}, but pseudo-observations "
            f"lie {interval}. {remedy}"
        )
