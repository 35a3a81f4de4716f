"""Names for the kinds of array that pass between the layers."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Records: TypeAlias = Any  # a numpy array with named fields
Record: TypeAlias = Any  # one element of such an array


def record_type(floats: str, integers: str = "") -> np.dtype:
    fields = [(name, "f8") for name in floats.split()]
    return np.dtype(fields + [(name, "i8") for name in integers.split()])


def evenly(count: int, most: int = 20_000) -> Integers:
    """Up to ``most`` evenly spaced positions among ``count``. The default suits a statistic."""
    # Stated, because the product overflows where numpy's default integer has 32 bits.
    return np.arange(min(count, most), dtype=np.int64) * count // max(min(count, most), 1)
