"""Give a column back in the dtype that it came in, wherever that can hold the new values."""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_object_dtype

from ..._compiled.arrays import Flags, Floats
from .cells import FLOAT_INTEGERS, content_of, without_categories
from .labels import plain_label

Ranking: TypeAlias = Callable[[pd.Series], Floats]  # cells in their column's order; NaN if none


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


def _like_objects(cells: pd.Series, old: pd.Series) -> pd.Series:
    """Numbers as Decimals, Fractions or integers, if the other objects of their column are."""
    kinds = set(map(type, old.dropna()))
    if Decimal in kinds and kinds <= {Decimal, int}:
        decimals = max(len(f"{cell:f}".partition(".")[2]) for cell in map(Decimal, old.dropna()))
        exact = [Decimal(str(cell)) for cell in cells.tolist()]
        padded = [Decimal(f"{cell:.{decimals}f}") for cell in exact]
        return pd.Series(padded if padded == exact else exact)
    if Fraction in kinds and kinds <= {Fraction, int}:
        return pd.Series([Fraction(cell).limit_denominator() for cell in cells.tolist()])
    if infer_dtype(old.dropna()) == "integer":
        return pd.Series([int(c) if c % 1 == 0 else c for c in cells.tolist()], dtype=object)
    return cells


def _with_levels(old: pd.Series, new: pd.Index, ranking: Ranking | None) -> pd.Series:
    """A categorical with more categories, each where the model's order puts it."""
    levels = old.cat.categories.append(new)
    order = list(range(known := len(old.cat.categories)))
    ranks = np.full(len(levels), np.nan) if ranking is None else ranking(pd.Series(levels))
    steps = np.diff(ranks[:known][~np.isnan(ranks[:known])])
    if len(steps) and (steps < 0).all():  # the user has them the other way round
        ranks = -ranks
    for k in range(known, len(levels)):
        order.insert(next((i for i, j in enumerate(order) if ranks[j] > ranks[k]), k), k)
    return old.cat.set_categories(levels[order])


def with_cells(
    old: pd.Series, gaps: Flags, cells: pd.Series, ranking: Ranking | None = None
) -> pd.Series:
    """``old`` with these cells in its gaps. The others keep even what a float cannot hold."""
    if isinstance(old.dtype, pd.SparseDtype):
        return with_cells(old.sparse.to_dense(), gaps, cells).astype(old.dtype)
    empty, cast = old.isna().all(), cast_if_safe(cells, old.dtype)
    categorical = isinstance(old.dtype, pd.CategoricalDtype)
    if empty and old.dtype != object and not (categorical and len(old.cat.categories)):
        # Its dtype was only a guess of whoever read it, and must not turn a count into a date.
        fits = cast.dtype == old.dtype and content_of(cast) == content_of(cells)
        cells = cast if fits else cells.astype("category") if categorical else cells
        return cells.set_axis(np.flatnonzero(gaps)).reindex(range(len(old)))
    if old.dtype == object:
        filled = old.to_numpy(copy=True)
        cells = _like_objects(cells, old) if content_of(cells) == "numbers" else cells
        filled[gaps] = cells.to_numpy(object)
        return pd.Series(filled, dtype=object)
    if cast.dtype != old.dtype and categorical:
        values = cast_if_safe(without_categories(cells), old.cat.categories.dtype)
        old = _with_levels(old, pd.Index(values.unique()).difference(old.cat.categories), ranking)
        cast = values.astype(old.dtype)
    elif cast.dtype != old.dtype:
        numeric = cast.dtype == np.float64 and pd.api.types.is_numeric_dtype(old)
        floats = old.to_numpy(float, na_value=np.nan) if numeric else None
        if floats is None or (abs(floats) > FLOAT_INTEGERS).any():
            return with_cells(old.astype(object), gaps, cast)
        old = pd.Series(floats)
    filled = old.array.copy()
    filled[gaps] = cast.array
    return pd.Series(filled, dtype=old.dtype)
