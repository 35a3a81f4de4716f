"""The one place where a user's table becomes an array of floats. `Schema` turns it back."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from ..._compiled.arrays import Flags, Floats
from ..arguments import MAX_COLUMNS
from ..columns.column import declarations
from ..columns.describing import check_finite, describe
from ..columns.schema import Schema
from ..columns.support import Support
from ..exceptions import warn
from .cells import gaps_of, numbers_of
from .containers import column_labels, columns_of, library_of
from .labels import same_label, same_labels


class Table(NamedTuple):
    """The training data as the model sees them: see `Schema`."""

    values: Floats  # NaN where a cell is missing
    schema: Schema
    censored: Any = None  # int8 like `values`; None if no cell is

    def fields(self) -> dict[str, Any]:
        """Arrays and built-in values, for a saved model."""
        return {"values": self.values, "described": self.schema.fields(), "censored": self.censored}

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Table:
        return cls(
            fields["values"], Schema.from_fields(fields["described"]), fields.get("censored")
        )

    @property
    def labels(self) -> list[Any]:
        return self.schema.labels

    @property
    def supports(self) -> list[Support]:
        return [column.support for column in self.schema.columns]

    @property
    def observed(self) -> Flags:
        """Which rows hold an observed cell."""
        return np.asarray(~np.isnan(self.values).all(axis=1))

    def without_empty_rows(self) -> Table:
        return self if (kept := self.observed).all() else self.of_rows(kept)

    def sides(self, column: int) -> Any:
        """That column of ``censored``, or None."""
        return None if self.censored is None else self.censored[:, column]

    def of_rows(self, rows: Any) -> Table:
        parts = {name: getattr(self, name) for name in ("values", "censored")}
        return self._replace(**{name: a[rows] for name, a in parts.items() if a is not None})


def as_rows(X: Any) -> Floats:
    """A table of finite numbers as a new array, NaN where a cell is missing."""
    columns = columns_of(X)
    labels = column_labels(X) or range(len(columns))
    rows = np.column_stack(list(map(numbers_of, columns, labels)))
    for column, label in zip(rows.T, labels, strict=True):
        check_finite(column, label)
    return rows


def _header(labels: list[Any]) -> pd.DataFrame:
    """Stands in for any frame: which of them scikit-learn knows depends on both versions."""
    columns = pd.Index(labels, dtype=object, tupleize_cols=False)
    return pd.DataFrame(np.zeros((1, len(labels))), columns=columns)


def recorded_columns(labels: list[Any]) -> dict[str, Any]:
    """The fitted attributes by which an estimator knows its columns."""
    validate_data(recorder := BaseEstimator(), _header(labels), skip_check_array=True)
    return {**vars(recorder), "n_features_in_": len(labels), "_columns": labels}


def read_training_table(
    X: Any, censored: Any = None, columns: Any = None, unordered: bool = False
) -> tuple[Table, dict[str, Any]]:
    """The table, and the attributes that record its columns. No estimator is touched.

    ``columns`` is the user's parameter. ``unordered``: categories are taken, and not refused.
    """
    cells = columns_of(X, min_rows=2)
    labels = column_labels(X) or list(range(len(cells)))
    recorded = recorded_columns(labels)
    declared, native = declarations(columns, labels), library_of(X) != "pyarrow"
    sides = None
    if censored is not None:
        sides = read_censored(censored, X, np.column_stack(list(map(gaps_of, cells))), labels)
    own_sides = [None] * len(cells) if sides is None else sides.T
    facts = zip(cells, labels, declared, own_sides, strict=True)
    found = [describe(*column, unordered, native) for column in facts]
    codes = np.column_stack([own for _, own in found])
    schema = Schema(tuple(column for column, _ in found), len(codes))
    return Table(codes, schema, sides), recorded


def read_copula_table(
    X: Any, censored: Any = None, columns: Any = None, unordered: bool = False
) -> tuple[Table, dict[str, Any]]:
    """`read_training_table`, for up to ``MAX_COLUMNS`` columns. A copula by itself needs two."""
    # The width is checked before any conversion, so that a table far too wide costs nothing.
    shape: Any = np.shape(X[:1]) if isinstance(X, list | tuple) else getattr(X, "shape", ())
    if len(shape) == 2 and shape[1] > MAX_COLUMNS:
        raise ValueError(
            f"X has {shape[1]:,} columns; the limit is {MAX_COLUMNS}. Select fewer columns, "
            "or transpose X if its rows are the variables."
        )
    labels = column_labels(X) or []
    if len(labels) == 1 and re.search(r"[;\t|]", str(labels[0])):
        raise ValueError(
            f"X has 1 feature(s), named {labels[0]!r}: its file was read with the wrong separator. "
            "Give pandas.read_csv the right sep."
        )
    if unordered or len(shape) != 1 or shape[0] == 0:
        table, attributes = read_training_table(X, censored, columns, unordered)
        if table.observed.sum() < 2:
            raise ValueError("X has only one row with an observed cell. A fit needs two or more.")
        if unordered or attributes["n_features_in_"] > 1:
            return table, attributes
    raise ValueError(
        "X has 1 feature(s), but a copula describes how columns depend on each other. "
        "Reshape your data to one row an observation, with at least two columns."
    )


def _are_unusual_names(labels: Sequence[Any]) -> bool:
    """Neither text, nor the positions that an array's columns have."""
    texts = all(isinstance(label, str) for label in labels)
    return not (texts or same_labels(labels, range(len(labels))))


def check_same_order(columns: Sequence[Any], X: Any) -> None:
    """Also for labels other than strings, which scikit-learn does not compare."""
    labels = column_labels(X)
    if not labels or same_labels(labels, columns):
        return
    order = [next((new for new in labels if same_label(new, old)), None) for old in columns]
    if len(labels) == len(columns) and same_labels(order, columns):
        moved = next(n for n, old in zip(labels, columns, strict=True) if not same_label(n, old))
        raise ValueError(
            "The feature names should match those that were passed during fit.\n"
            "Feature names must be in the same order as they were in fit.\n"
            f"Column {moved!r} has moved. Pass X[{order}]."
        )
    if _are_unusual_names(labels) and _are_unusual_names(columns):
        recorder = BaseEstimator()
        for names, reset in (columns, True), (labels, False):
            header = _header(list(map(str, names)))
            validate_data(recorder, header, reset=reset, skip_check_array=True)


def read_cells(estimator: Any, X: Any, without: int | None = None) -> list[Any]:
    """The columns of ``X``, which must be those of the fit. A frame may lack the one ``without``.

    That one is None in the result.
    """
    labels, known = column_labels(X), estimator._columns
    if (
        without is not None
        and labels
        and same_labels(labels, known[:without] + known[without + 1 :])
    ):
        cells: list[Any] = columns_of(X)
        return [*cells[:without], None, *cells[without:]]
    check_same_order(known, X)
    if labels:
        validate_data(estimator, _header(labels), reset=False, skip_check_array=True)
    cells = columns_of(X)
    if not labels:
        validate_data(estimator, np.zeros((1, len(cells))), reset=False, skip_check_array=True)
    without = without if len(cells) > 1 else None  # some column must give the number of rows
    return [None if j == without else column for j, column in enumerate(cells)]


def read_new_rows(estimator: Any, X: Any, without: int | None = None) -> Floats:
    """The model's rows, for an estimator with a ``_schema``. The column ``without`` is missing."""
    schema, cells = estimator._schema, read_cells(estimator, X, without)
    codes = schema.encode(cells)
    schema.warn_of_unseen(cells, codes)
    return schema.without_unseen(codes)


def warn_if_flags(y: Any, table: Table) -> None:
    """``fit(X, flags)`` would otherwise pass for a fit that knew of them."""
    if table.censored is None and getattr(y, "shape", None) == table.values.shape:
        with suppress(TypeError, ValueError):
            if np.isin(np.asarray(y, float), (-1, 0, 1)).all():
                warn("y is ignored. If it marks censored cells, call fit(X, censored=...).")


def read_censored(censored: Any, X: Any, gaps: Any, labels: list[Any]) -> Any:
    """int8 in the shape of ``X``, whose missing cells are ``gaps``; None if no cell is censored."""
    meaning = (
        "Give 1 (or True) where the true value is at least the one in X, -1 where it is at most "
        "that, and 0 elsewhere."
    )
    own = column_labels(censored)
    try:
        if own or np.ndim(censored) == 2:
            sides = np.column_stack([numbers_of(column, None) for column in columns_of(censored)])
        else:
            sides = np.asarray(censored, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"censored must be a table of numbers like X. {meaning}") from error
    if sides.shape != gaps.shape:
        raise ValueError(
            f"censored must have the shape of X, {gaps.shape}; got {sides.shape}. {meaning}"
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
    sides = np.where(gaps, 0, sides)
    for i, j in np.argwhere(~np.isin(sides, (-1, 0, 1))):
        raise ValueError(
            f"censored holds {sides[i, j]:g} in row {i} of column {labels[j]!r}. {meaning}"
        )
    return sides.astype(np.int8) if sides.any() else None


def check_unit_interval(rows: Floats, columns: Sequence[Any], closed: bool, remedy: str) -> None:
    outside = (rows < 0) | (rows > 1) if closed else (rows <= 0) | (rows >= 1)
    if outside.any():
        i, j = np.argwhere(outside)[0]
        interval = "in [0, 1]" if closed else "strictly inside (0, 1)"
        raise ValueError(
            f"Column {columns[j]!r} holds {rows[i, j]:g} in row {i}, but pseudo-observations "
            f"lie {interval}. {remedy}"
        )
