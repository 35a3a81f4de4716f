"""What differs between pandas, polars, pyarrow and arrays. Inside, a column is a pandas Series."""

from __future__ import annotations

import sys
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_array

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
        return list(X.schema.names)
    if isinstance(X, pd.Series) or not hasattr(X, "columns"):
        return None
    return [plain_label(label) for label in X.columns]


def _from_arrow(column: Any) -> pd.Series:
    if hasattr(column.type, "index_type"):  # a dictionary
        return column.to_pandas()
    return pd.Series(pd.arrays.ArrowExtensionArray(column))


def _from_polars(column: Any) -> pd.Series:
    """Without pyarrow, which polars does not require."""
    polars, dtype = sys.modules["polars"], column.dtype
    if dtype.is_integer() and dtype != getattr(polars, "Int128", None) and column.null_count():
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
    if hasattr(getattr(column.dtype, "pyarrow_dtype", None), "index_type"):
        coded = _from_arrow(sys.modules["pyarrow"].array(column))
        coded.attrs["dictionary"] = str(column.dtype.pyarrow_dtype.index_type)
        return coded
    return pd.Series(column.array, dtype=column.dtype, copy=False)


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
        return new.cast(old.type)
    except (pyarrow.ArrowInvalid, pyarrow.ArrowNotImplementedError):
        return new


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
    new = polars.Series(old.name, cells, strict=False)
    cast = new.cast(old.dtype, strict=False)
    widened = column.dtype == np.float64 and not old.dtype.is_float()
    return new if widened or cast.null_count() > new.null_count() else cast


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
            kinds = pd.api.types.infer_dtype(values.ravel())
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
        if hasattr(coded := getattr(X.dtypes.iloc[j], "pyarrow_dtype", None), "index_type"):
            old = sys.modules["pyarrow"].array([], coded)
            column = pd.Series(pd.arrays.ArrowExtensionArray(_to_arrow(column, old)))
        frame.isetitem(j, column.set_axis(X.index))
    return frame
