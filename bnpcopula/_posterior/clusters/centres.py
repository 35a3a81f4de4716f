"""Where some rows lie, column by column, in the user's own numbers, levels and dates."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..._compiled.arrays import Floats
from ..._data.columns.description import Description
from ..._data.columns.schema import Schema
from ..._data.table.codings import Levels
from ..._data.table.dates import Dates

_MONTH = pd.Timedelta(days=30.4375)


def has_named_levels(column: Description) -> bool:
    """Whether its values are names, even if they look like numbers."""
    return column.kind == "category" or isinstance(column.coding, Levels)


def centre_and_spread(column: Description, codes: Floats) -> tuple[Any, Any]:
    if not len(codes := codes[~np.isnan(codes)]):
        return np.nan, np.nan
    if has_named_levels(column):
        levels, counts = np.unique(codes, return_counts=True)
        return column.values(levels[counts.argmax()]).iloc[0], 1 - counts.max() / len(codes)
    low, centre, high = np.quantile(codes, ndtr([-1, 0, 1]))
    spread = (high - low) / 2
    if isinstance(column.coding, Dates):
        step = column.coding.duration(1.0)
        centre, spread = round(centre), round(spread, 1)
        spread *= _MONTH if isinstance(step, pd.DateOffset) else step
    return column.coding.decode(np.array([centre], float)).iloc[0], spread


def centres_and_spreads(codes: Floats, schema: Schema) -> dict[str, Any]:
    """Each column's median, and half the length of its central 68%.

    Of levels, the commonest, and the share of the rows that have another.
    """
    line: dict[str, Any] = {}
    for column, own in zip(schema.columns, codes.T, strict=True):
        centre, spread = centre_and_spread(column, own)
        line |= {f"centre_{column.label}": centre, f"spread_{column.label}": spread}
    return line
