"""Columns as the output of a scikit-learn transformer, in the container that `set_output` chose.

Left to itself scikit-learn builds a frame from an array, which has lost the columns' dtypes.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn import get_config

from .cells import FLOAT_INTEGERS
from .containers import as_array, columns_of, library_of, with_columns


def _in_numpy_dtype(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, np.dtype) and column.dtype != object:
        return column
    if column.dtype.kind in "fiub" and hasattr(column.dtype, "numpy_dtype"):
        return column.astype(column.dtype.numpy_dtype)
    return column.astype(object).infer_objects()


def _array(columns: list[pd.Series]) -> np.ndarray:
    """Floats if they can hold every cell exactly, and otherwise objects."""
    columns = list(map(_in_numpy_dtype, columns))
    wholes = (column for column in columns if column.dtype.kind in "iu")
    if any(max(int(c.max()), -int(c.min())) > FLOAT_INTEGERS for c in wholes):
        return np.column_stack([column.to_numpy(object) for column in columns])
    values = as_array(columns)
    return values.astype(np.float64) if values.dtype.kind in "iub" else values


def transformed(transformer: Any, X: Any, own: dict[int, pd.Series], flags: list[Any]) -> Any:
    """These columns of ``X``, with no gaps left, and then columns of flags. They have no names."""
    chosen = getattr(transformer, "_sklearn_output_config", {})
    library = chosen.get("transform") or get_config()["transform_output"]
    if not own and not flags:
        return np.empty((len(columns_of(X)[0]), 0))
    if library == "default":
        return _array([*own.values(), *map(pd.Series, flags)])
    added = [flag.astype(np.float64) for flag in flags]
    if library == "pandas":
        frame = pd.concat([*own.values(), *map(pd.Series, added)], axis=1, ignore_index=True)
        return frame.set_axis(X.index) if library_of(X) == "pandas" else frame
    import polars  # the user has asked for it

    if library_of(X) == "polars":
        whole = with_columns(X, own).get_columns()
        columns = [whole[j] for j in own]
    else:
        plain = map(_in_numpy_dtype, own.values())
        columns = [c.to_numpy() if c.dtype.kind in "fiub" else c.tolist() for c in plain]
    return polars.DataFrame({str(j): column for j, column in enumerate([*columns, *added])})
