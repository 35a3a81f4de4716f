"""`predict` is given no flags of censoring, but the training rows' own are known."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._compiled.arrays import Floats
from ..._data.table.tables import Table


def _keys(rows: Floats) -> Any:
    same_bits = np.where(np.isnan(rows), np.nan, rows + 0.0)  # one NaN, and one zero
    return pd.util.hash_pandas_object(pd.DataFrame(same_bits), index=False).to_numpy()


def known_censoring(table: Table, rows: Floats) -> Any:
    """For each cell, the flag that all training rows with the same values share; otherwise 0."""
    if table.censored is None:
        return None
    copies = pd.DataFrame(table.censored).groupby(_keys(table.values))
    least = copies.min()
    shared = least.where(least == copies.max(), 0)
    return shared.reindex(_keys(rows), fill_value=0).to_numpy()
