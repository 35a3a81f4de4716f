"""What formats 1 and 2 guessed of a column, so that models saved in them keep their answers."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._compiled.arrays import Floats
from ..._data.columns.description import Description
from ..._data.columns.inference import is_recurring
from ..._data.columns.schema import Schema
from ..._data.columns.support import Support
from ..._data.table.codings import Numbers


def _recurs(values: Floats) -> bool:
    return is_recurring(np.unique(values[~np.isnan(values)], return_counts=True)[1])


def was_discrete(values: Floats) -> bool:
    values = values[~np.isnan(values)]
    tied = len(np.unique(values)) < len(values) >= 10
    return bool(tied and (_recurs(values) or (values == np.round(values)).all()))


def _dtype(name: str, values: Floats) -> dict[str, Any]:
    """The categories of a categorical were the values seen."""
    if not name.endswith("category"):
        return {"name": name}
    seen = np.unique(values[~np.isnan(values)])
    seen = seen.astype(np.int64) if (seen == np.round(seen)).all() else seen
    return {"name": str(seen.dtype), "categories": seen.tolist(), "ordered": "ordered" in name}


def old_schema(
    values: Floats, labels: list[Any], dtypes: list[str] | None = None
) -> dict[str, Any]:
    """The fields of a `Schema` that adds nothing to what the saved margins know."""
    columns = tuple(
        Description(
            label,
            "real",
            Numbers(),
            Support(recurring=was_discrete(own)),
            _dtype(name, own),
            missing=float(np.isnan(own).mean()),
        )
        for label, own, name in zip(
            labels, values.T, dtypes or ["float64"] * len(labels), strict=True
        )
    )
    return Schema(columns, len(values)).fields()


def with_described_columns(posterior: dict[str, Any]) -> dict[str, Any]:
    """The fields of a `Posterior` of format 2, with its table and margins in today's layout."""
    table = dict(posterior["table"])
    table["described"] = old_schema(table["values"], table["labels"], table.pop("dtypes", None))
    margins = [
        margin | {"halved": _recurs(margin["ordered"])} if "ordered" in margin else margin
        for margin in posterior["margins"]["columns"]
    ]
    return posterior | {"table": table, "margins": posterior["margins"] | {"columns": margins}}
