"""The table that `column_summary` shows."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from .description import Description
from .schema import Schema

_FACTS = ("kind", "low", "high", "step", "heaps", "levels")


def _facts(column: Description) -> dict[str, Any]:
    """None for what does not apply."""
    support, facts = column.support, dict.fromkeys(_FACTS) | {"kind": column.kind}
    if support.levels is not None:
        return facts | {"levels": tuple(column.levels or ())}
    for name, end in (("low", support.low), ("high", support.high)):
        facts[name] = column.values(end).tolist()[0] if math.isfinite(end) else None
    heaps = tuple(column.values(support.heaps).tolist())
    return facts | {"step": column.step if support.step else None, "heaps": heaps}


def column_table(schema: Schema) -> pd.DataFrame:
    columns, index = schema.columns, schema.index
    table = pd.DataFrame([_facts(column) for column in columns], index, dtype=object)
    table["missing"] = np.array([column.missing for column in columns], float)
    table["censored"] = np.array([column.censored for column in columns], float)
    table["source"] = ["declared" if column.declared else "inferred" for column in columns]
    table["declared"] = pd.Series([column.declared for column in columns], index, dtype=object)
    return table
