"""What differs between pandas, polars, pyarrow and arrays: reading cells, and writing them."""

from __future__ import annotations

import datetime
import re
import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._compiled.arrays import Floats
from .labels import plain_label

_DATES = (
    datetime.date,
    datetime.time,
    datetime.timedelta,
    np.datetime64,
    np.timedelta64,
    pd.Period,
)


def _library(X: Any) -> str | None:
    """Neither polars nor pyarrow is imported here: whoever has such a table has done so."""
    for name, classes in ("polars", ["DataFrame"]), ("pyarrow", ["Table", "RecordBatch"]):
        if any(isinstance(X, getattr(sys.modules.get(name), each, ())) for each in classes):
            return name
    return "pandas" if isinstance(X, pd.DataFrame) else None


def column_labels(X: Any) -> list[Any] | None:
    """A data frame's column labels; None for anything else."""
    if hasattr(type(X), "collect"):
        raise TypeError(f"X is a lazy {type(X).__name__}. Pass X.collect(), as a data frame.")
    if _library(X) == "pyarrow":
        return list(X.schema.names)
    if isinstance(X, pd.Series) or not hasattr(X, "columns"):
        return None
    return [plain_label(label) for label in X.columns]


def _columns(X: Any) -> list[Any]:
    if _library(X) == "pyarrow":
        return [c.cast(c.type.value_type) if _is_coded(c.type) else c for c in X.columns]
    return [c for _, c in X.items()] if hasattr(X, "iloc") else [X[name] for name in X.columns]


def _is_coded(arrow_type: Any) -> bool:
    """pyarrow turns the nulls of a dictionary column into values on the way to numpy."""
    return hasattr(arrow_type, "index_type")


def _cells(column: Any) -> Any:
    if _is_coded(getattr(getattr(column, "dtype", None), "pyarrow_dtype", None)):
        return np.array(column.tolist(), dtype=object)
    if type(column).__module__.startswith("pyarrow"):
        return column.to_numpy(zero_copy_only=False)
    return np.asarray(column.to_numpy())


def _numbers(values: Any, label: Any) -> Floats:
    if values.ndim != 1 or values.dtype.names:
        raise ValueError(
            f"Column {label!r} holds several values in each row. Drop it, or unnest it into "
            "columns of numbers."
        )
    if values.dtype.kind in "fiub":
        return values.astype(np.float64)
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: take the real part of column {label!r}.")
    numbers = np.empty(len(values))
    for i, value in enumerate(values):
        if value is None or value is pd.NA or value is np.ma.masked:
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
            numbers[i] = float(value.tolist() if isinstance(value, np.ndarray) else value)
        except TypeError as error:
            raise TypeError(
                f"Column {label!r} holds {value!r} in row {i}; drop or convert it. ({error})"
            ) from None
    return numbers


def to_floats(X: Any, labels: list[Any] | None) -> Any:
    """Convert column by column, to name the culprit. What is no table is left to scikit-learn."""
    if labels:
        named = zip(_columns(X), labels, strict=True)
        return np.column_stack([_numbers(_cells(column), label) for column, label in named])
    if sparse.issparse(X):
        return X
    values = np.asarray(X)
    if values.dtype.kind in "US":
        values = np.asarray(X, dtype=object)  # one text cell must not turn the numbers into text
    if values.ndim == 2 and values.size and values.dtype.kind not in "fiub":
        values = np.column_stack([_numbers(column, j) for j, column in enumerate(values.T)])
    return np.where(np.ma.getmaskarray(X), np.nan, values) if np.ma.is_masked(X) else values


def dtype_names(X: Any, dim: int) -> list[str]:
    """For each column, the name of the pandas dtype that gives it back."""
    library = _library(X)
    if library == "pandas":
        names = ["ordered " * bool(getattr(d, "ordered", False)) + str(d) for d in X.dtypes]
    elif library == "polars":
        names = [str(dtype).lower().replace("boolean", "bool") for dtype in X.dtypes]
    elif library == "pyarrow":
        names = [re.sub("^float$", "float32", str(column.type)) for column in _columns(X)]
    else:
        names = [getattr(getattr(X, "dtype", None), "name", "")] * dim
    kept = r"(u?int(8|16|32|64)|float(16|32|64)?|bool(ean)?|double\[pyarrow])(\[pyarrow])?"
    return [n if re.fullmatch(f"{kept}|(ordered )?category", n, re.I) else "float64" for n in names]


def named_dtype(name: str, seen: Floats) -> Any:
    """The dtype of that name. The categories of a categorical are the values seen."""
    if name.endswith("category"):
        levels = cast_if_safe(np.unique(seen[~np.isnan(seen)]), np.dtype("int64"))
        return pd.CategoricalDtype(levels, ordered=name.startswith("ordered"))
    try:
        return pd.api.types.pandas_dtype(name)
    except ImportError:  # saved where pyarrow was installed
        return np.dtype("float64")


def cast_if_safe(values: Floats, dtype: Any) -> Any:
    """The column in that dtype if it can hold the values, or else as it is."""
    seen = ~np.isnan(values)
    if isinstance(dtype, pd.CategoricalDtype):
        codes = pd.Index(dtype.categories.to_numpy(float)).get_indexer(values)
        return pd.Categorical.from_codes(codes, dtype=dtype) if (codes[seen] >= 0).all() else values
    plain = getattr(dtype, "numpy_dtype", dtype)
    if not isinstance(plain, np.dtype) or plain.kind not in "fiub":
        return values
    with np.errstate(all="ignore"):
        cast = values.astype(plain)
    if plain.kind == "f":  # it may round, but not overflow or vanish
        safe = np.allclose(cast[seen], values[seen], rtol=float(np.finfo(plain).eps), atol=0)
    else:
        safe = np.array_equal(cast[seen], values[seen]) and bool(seen.all() or plain is not dtype)
    if not safe:
        return values
    if plain is dtype:
        return cast
    nullable = pd.array(cast, dtype=dtype)
    nullable[~seen] = pd.NA
    return nullable


def like_input(X: Any, values: Floats) -> Any:
    """``values``, shaped like ``X``, in a new container of its kind, with its labels and index.

    A column keeps its dtype if that can hold the new values, and becomes float64 if not.
    """
    library, labels = _library(X), column_labels(X)
    if library is None or labels is None:
        dtype = X.dtype if isinstance(X, np.ndarray) else np.dtype("float64")
        return np.array(cast_if_safe(values.ravel(), dtype)).reshape(values.shape)
    old, names = to_floats(X, labels), dtype_names(X, len(labels))
    columns = list(X.columns) if library == "pyarrow" else _columns(X)
    for j, new in enumerate(np.array(values.T, order="C")):
        if np.array_equal(old[:, j], new, equal_nan=True):
            continue  # the column itself keeps even what a float cannot
        if library == "pandas":
            columns[j] = cast_if_safe(new, columns[j].dtype)
        elif library == "polars":
            cast = cast_if_safe(new, np.dtype(names[j]))
            columns[j] = sys.modules[library].Series(labels[j], cast, nan_to_null=True)
        else:
            cast = cast_if_safe(new, np.dtype(names[j]))
            columns[j] = sys.modules[library].array(cast, from_pandas=True)
    if library == "polars":
        return sys.modules[library].DataFrame(columns)
    if library == "pyarrow":
        return type(X).from_arrays(columns, names=labels)
    arrays = {j: pd.Series(column).array for j, column in enumerate(columns)}
    return pd.DataFrame(arrays, index=X.index, copy=True).set_axis(X.columns, axis=1)
