"""What differs between pandas, polars, pyarrow and arrays. Inside, a column is a pandas Series."""

from __future__ import annotations

import sys
from collections import Counter
from decimal import Decimal
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype
from scipy import sparse
from sklearn.utils.validation import check_array

from .cells import content_of
from .labels import plain_label


def library_of(X: Any) -> str | None:
    """Neither polars nor pyarrow is imported here: whoever has such a table has done so."""
    for name, classes in ("polars", ["DataFrame"]), ("pyarrow", ["Table", "RecordBatch"]):
        if any(isinstance(X, getattr(sys.modules.get(name), each, ())) for each in classes):
            return name
    return "pandas" if isinstance(X, pd.DataFrame) else None


def column_labels(X: Any) -> list[Any] | None:
    """A data frame's column labels; None for anything else."""
    if hasattr(type(X), "collect"):
        raise TypeError(f"X is a lazy {type(X).__name__}. Pass X.collect(), as a data frame.")
    if library_of(X) == "pyarrow":
        labels = list(X.schema.names)
    elif isinstance(X, pd.Series) or not hasattr(X, "columns"):
        return None
    else:
        labels = [plain_label(label) for label in X.columns]
    for label, count in Counter(labels).items():
        if count > 1:
            raise ValueError(
                f"X has {count} columns labelled {label!r}. Rename them, or drop all but one."
            )
    return labels


def _plain_arrow(column: Any) -> Any:
    """In a layout that pandas and Arrow's own functions take: no views, and no runs."""
    pyarrow = sys.modules["pyarrow"]
    if hasattr(column.type, "run_end_type"):
        return _plain_arrow(import_module("pyarrow.compute").run_end_decode(column))
    views = {"string_view": pyarrow.large_string(), "binary_view": pyarrow.large_binary()}
    plain = (views | {"halffloat": pyarrow.float32()}).get(str(column.type))
    return column if plain is None else pyarrow.array(column.to_pylist(), plain)


def _from_dictionary(column: Any) -> pd.Series:
    """Each chunk has a dictionary of its own, which may hold a null, or a value twice."""
    levels: dict[Any, int] = {}
    codes = [np.empty(0, np.intp)]
    for chunk in getattr(column, "chunks", [column]):
        values = _plain_arrow(chunk.dictionary).to_pandas(integer_object_nulls=True)
        own = [-1 if pd.isna(v) else levels.setdefault(v, len(levels)) for v in values.tolist()]
        indices = chunk.indices.cast("int64").fill_null(-1).to_numpy()
        codes.append(np.array([*own, -1])[indices])
    return pd.Series(
        pd.Categorical.from_codes(np.concatenate(codes), list(levels), column.type.ordered)
    )


def _from_arrow(column: Any) -> pd.Series:
    if hasattr(column.type, "index_type"):
        return _from_dictionary(column)
    return _without_nan(pd.Series(pd.arrays.ArrowExtensionArray(_plain_arrow(column))))


def _without_nan(column: pd.Series) -> pd.Series:
    """A dtype that has a null of its own does not count NaN as missing. Here both are."""
    if column.dtype.kind != "f" or isinstance(column.dtype, np.dtype | pd.SparseDtype):
        return column
    return column.mask(np.isnan(column.to_numpy(np.float64, na_value=np.nan)))


def _from_polars(column: Any) -> pd.Series:
    """Without pyarrow, which polars does not require."""
    polars, dtype = sys.modules["polars"], column.dtype
    if str(dtype).endswith("Int128"):  # numpy has no such dtype
        return pd.Series(column.to_list(), dtype=object)
    if dtype.is_integer() and column.null_count():
        gaps = column.is_null().to_numpy()
        return pd.Series(pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), gaps))
    if dtype == polars.Enum:
        return pd.Series(pd.Categorical(column.to_list(), dtype.categories.to_list(), ordered=True))
    if dtype == polars.Categorical:
        return pd.Series(column.to_list(), dtype="category")
    if dtype == polars.Datetime and dtype.time_zone:
        return pd.Series(column.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    if dtype.is_float() or dtype.is_integer() or dtype in (polars.Datetime, polars.Duration):
        return pd.Series(column.to_numpy())
    return pd.Series(column.to_list(), dtype=object).infer_objects()


def _from_pandas(column: pd.Series) -> pd.Series:
    if not isinstance(column.dtype, pd.ArrowDtype):
        return _without_nan(pd.Series(column.array, dtype=column.dtype, copy=False))
    cells = _from_arrow(column.array.__arrow_array__())
    if hasattr(column.dtype.pyarrow_dtype, "index_type"):
        cells.attrs["dictionary"] = str(column.dtype.pyarrow_dtype.index_type)
    return cells


def _as_array(X: Any, min_rows: int) -> np.ndarray:
    """What is no table is refused in scikit-learn's words."""
    if sparse.issparse(X):
        return check_array(X)
    values = np.asarray(X)
    if values.dtype.kind in "UST":  # one text cell must not turn the numbers into text
        values = np.asarray(X, dtype=object)
    if np.ma.is_masked(X):
        gap: Any = np.nan if values.dtype.kind in "fiub" else None
        values = np.where(np.ma.getmaskarray(X), gap, values)
    shaped = values if values.dtype.kind in "fiubc" else np.broadcast_to(0.0, values.shape)
    check_array(shaped, dtype=None, ensure_all_finite=False, ensure_min_samples=min_rows)
    if values.dtype.kind in "fiub" and not values.dtype.isnative:
        return values.astype(values.dtype.newbyteorder())
    return values


def columns_of(X: Any, min_rows: int = 1) -> list[pd.Series]:
    """Each column, with a plain index. They may share memory with ``X``: do not write to them."""
    library, labels = library_of(X), column_labels(X)
    if not labels:
        values = _as_array(X, min_rows)
        return [
            pd.Series(column, dtype=object if values.dtype == object else None, copy=False)
            for column in values.T
        ]
    _as_array(np.broadcast_to(0.0, (len(X), 1)), min_rows)
    if library == "pyarrow":
        return list(map(_from_arrow, X.columns))
    if library == "polars":
        return list(map(_from_polars, X.get_columns()))
    if library == "pandas":
        return [_from_pandas(column) for _, column in X.items()]
    return [pd.Series(X[name].to_numpy()) for name in X.columns]


def _to_arrow(column: pd.Series, old: Any) -> Any:
    pyarrow = sys.modules["pyarrow"]
    new = pyarrow.array(column, from_pandas=True)
    try:
        cast = new.cast(old.type)
    except pyarrow.ArrowException:
        return new
    return cast if content_of(_from_arrow(cast)) == content_of(column) else new


def as_dictionary(column: pd.Series, index_type: str) -> pd.Series:
    """A categorical column in pandas' dtype for an Arrow dictionary, if pyarrow is at hand."""
    if (pyarrow := sys.modules.get("pyarrow")) is None or column.dtype != "category":
        return column
    coded = pyarrow.array(column)
    values = pyarrow.string() if "string" in str(coded.type) else coded.type.value_type
    dtype = pyarrow.dictionary(index_type, values, coded.type.ordered)
    return pd.Series(pd.arrays.ArrowExtensionArray(coded.cast(dtype)))


def _to_polars(column: pd.Series, old: Any) -> Any:
    polars = sys.modules["polars"]
    if column.dtype.kind in "Mm":
        zone = getattr(column.dtype, "tz", None)
        new = polars.Series(old.name, (column.dt.tz_convert(None) if zone else column).to_numpy())
        new = new.dt.replace_time_zone("UTC") if zone else new
        return new.cast(old.dtype) if old.dtype.is_temporal() else new
    cells = column.astype(object).where(column.notna(), None).tolist()
    if old.dtype == polars.Decimal and column.dtype == object:  # a cast can turn 1.13 into 1.12
        cells = [Decimal(str(cell)) if isinstance(cell, float) else cell for cell in cells]
    if old.dtype == polars.Enum and column.dtype == "category" and content_of(column) == "text":
        return polars.Series(old.name, cells, polars.Enum(column.cat.categories.tolist()))
    if str(old.dtype).endswith("Int128") and infer_dtype(column) == "integer":
        return polars.Series(old.name, cells, old.dtype)
    new = polars.Series(old.name, cells, strict=False)
    if column.dtype == np.float64 and not old.dtype.is_float():
        return new
    try:
        cast = new.cast(old.dtype)
    except polars.exceptions.PolarsError:
        return new
    same = cast.null_count() == new.null_count()
    return cast if same and content_of(_from_polars(cast)) == content_of(column) else new


def as_array(columns: list[pd.Series]) -> np.ndarray:
    """In their common dtype if all hold numbers, and else as objects."""
    if all(isinstance(c.dtype, np.dtype) and c.dtype.kind in "fiub" for c in columns):
        return np.column_stack(columns)
    return np.column_stack([column.to_numpy(object) for column in columns])


def with_columns(X: Any, changed: dict[int, pd.Series]) -> Any:
    """A new container of the kind of ``X``, with its labels and index, and these columns."""
    library = library_of(X)
    if library is None:
        values = as_array([changed.get(j, column) for j, column in enumerate(columns_of(X))])
        if values.dtype == object and not hasattr(X, "dtype"):  # lists of numbers, and of None
            kinds = infer_dtype(values.ravel())
            return (
                values.astype(float)
                if kinds in ("floating", "integer", "mixed-integer-float")
                else values
            )
        return values
    if library == "polars":
        columns = [
            _to_polars(changed[j], c) if j in changed else c for j, c in enumerate(X.get_columns())
        ]
        return sys.modules[library].DataFrame(columns)
    if library == "pyarrow":
        columns = [_to_arrow(changed[j], c) if j in changed else c for j, c in enumerate(X.columns)]
        return (
            type(X)
            .from_arrays(columns, names=X.schema.names)
            .replace_schema_metadata(X.schema.metadata)
        )
    frame = X.copy()
    for j, column in changed.items():
        if hasattr(getattr(X.dtypes.iloc[j], "pyarrow_dtype", None), "index_type"):
            old = X.iloc[:, j].array.__arrow_array__()
            column = pd.Series(pd.arrays.ArrowExtensionArray(_to_arrow(column, old)))
        frame.isetitem(j, column.set_axis(X.index))
    return frame
