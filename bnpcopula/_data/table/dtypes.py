"""Give a column back in the dtype that it came in, wherever that can hold the new values."""

from __future__ import annotations

import re
import sys
import warnings
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_object_dtype

from ..._compiled.arrays import Flags
from .labels import plain_label


def plain_level(level: Any) -> Any:
    """A level in built-in values, for a saved model."""
    if isinstance(level, pd.Interval):
        return {
            "left": plain_label(level.left),
            "right": plain_label(level.right),
            "closed": level.closed,
        }
    if isinstance(level, pd.Period):
        return {"ordinal": level.ordinal, "freq": level.freqstr}
    return plain_label(level)


def restored_level(plain: Any) -> Any:
    if not isinstance(plain, dict):
        return plain
    if "freq" in plain:
        return pd.Period(**plain)
    left, right = pd.Index([plain["left"], plain["right"]]).tolist()
    return pd.Interval(left, right, plain["closed"])


def plain_dtype(column: pd.Series, native: bool = True) -> dict[str, Any]:
    """What `restored_dtype` needs. A column that is not ``native`` to pandas gets numpy's dtype."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        categories = list(map(plain_level, dtype.categories))
        return {
            "name": str(dtype.categories.dtype),
            "categories": categories,
            "ordered": dtype.ordered,
            **{key: value for key, value in column.attrs.items() if key == "dictionary"},
        }
    if is_object_dtype(dtype) and infer_dtype(column) == "boolean":  # with gaps
        return {"name": "bool"}
    if not native and getattr(dtype, "tz", None) is None:
        dtype = getattr(dtype, "numpy_dtype", dtype)
        if zone := getattr(getattr(column.dtype, "pyarrow_dtype", None), "tz", None):
            dtype = pd.DatetimeTZDtype(column.dtype.pyarrow_dtype.unit, zone)
        elif dtype.kind in "US" or "date" in str(getattr(column.dtype, "pyarrow_dtype", "")):
            dtype = np.dtype(object)
    return {"name": str(dtype)}


def restored_dtype(plain: dict[str, Any]) -> Any:
    name = plain["name"]
    try:
        if name == "string[pyarrow]" and "pyarrow" in sys.modules:  # pandas reads it as its own
            dtype = pd.ArrowDtype(sys.modules["pyarrow"].string())
        elif (digits := re.match(r"decimal128\((\d+), (\d+)", name)) and "pyarrow" in sys.modules:
            dtype = pd.ArrowDtype(sys.modules["pyarrow"].decimal128(*map(int, digits.groups())))
        else:
            dtype = (
                np.dtype(object)
                if name == "str" and pd.__version__ < "3"
                else pd.api.types.pandas_dtype(name)
            )
    except (ImportError, TypeError, NotImplementedError):  # saved with other libraries installed
        dtype = None
    if "categories" not in plain:
        return dtype
    categories = pd.Index(
        list(map(restored_level, plain["categories"])), dtype, tupleize_cols=False
    )
    return pd.CategoricalDtype(categories, plain["ordered"])


def _cast_numbers(column: pd.Series, dtype: Any, plain: np.dtype) -> pd.Series:
    values = column.to_numpy()
    seen = ~np.isnan(values)
    with np.errstate(all="ignore"):
        cast = values.astype(plain)
    if plain.kind == "f":  # it may round, but not overflow or vanish
        safe = np.allclose(cast[seen], values[seen], rtol=float(np.finfo(plain).eps), atol=0)
    else:
        safe = np.array_equal(cast[seen], values[seen]) and bool(seen.all() or plain is not dtype)
    if not safe:
        return column
    return pd.Series(cast) if plain is dtype else pd.Series(pd.array(cast, dtype=dtype)).where(seen)


def cast_if_safe(column: pd.Series, dtype: Any) -> pd.Series:
    """The column in that dtype if it can hold the values, or else as it is."""
    if dtype is None:
        return column
    if isinstance(dtype, pd.CategoricalDtype):
        values = cast_if_safe(column, dtype.categories.dtype)
        codes = dtype.categories.astype(object).get_indexer(
            pd.Index(values, dtype=object, tupleize_cols=False)
        )
        whole = (codes[column.notna()] >= 0).all()
        return pd.Series(pd.Categorical.from_codes(codes, dtype=dtype)) if whole else column
    plain = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
    if column.dtype == np.float64:
        if isinstance(plain, np.dtype) and plain.kind in "fiub":
            return _cast_numbers(column, dtype, plain)
        if "decimal" not in str(dtype):
            return column
        column = column.map(lambda value: Decimal(repr(value)), na_action="ignore")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cast = column.astype(dtype)
    except (TypeError, ValueError, OverflowError, NotImplementedError):
        return column
    return cast if cast.isna().equals(column.isna()) else column


def with_cells(old: pd.Series, gaps: Flags, cells: pd.Series) -> pd.Series:
    """``old`` with these cells in its gaps. The others keep even what a float cannot hold."""
    if isinstance(old.dtype, pd.SparseDtype):
        return with_cells(old.sparse.to_dense(), gaps, cells).astype(old.dtype)
    cells = cast_if_safe(cells, old.dtype)
    if cells.dtype != old.dtype and old.dtype != object:
        if isinstance(old.dtype, pd.CategoricalDtype):
            new = pd.Index(cells.dropna().unique()).difference(old.cat.categories)
            order = (
                old.cat.categories.union(new)
                if cells.dtype.kind == "f" and old.cat.categories.is_monotonic_increasing
                else old.cat.categories.append(new)
            )
            old = old.cat.set_categories(order)
            cells = cells.astype(old.dtype)
        elif old.isna().all():  # its dtype was only a guess of whoever read it
            return cells.set_axis(np.flatnonzero(gaps)).reindex(range(len(old)))
        elif (
            cells.dtype == np.float64
            and pd.api.types.is_numeric_dtype(old)
            and not (abs(floats := old.to_numpy(float, na_value=np.nan)) > 2**53).any()
        ):
            old = pd.Series(floats)
        else:
            old = old.astype(object)
    filled = old.to_numpy(copy=True) if old.dtype == object else old.array.copy()
    filled[gaps] = cells.to_numpy(object) if old.dtype == object else cells.array
    return pd.Series(filled, dtype=old.dtype)
