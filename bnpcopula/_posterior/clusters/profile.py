"""Which columns set the clusters apart."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._compiled.arrays import Floats, Integers
from ..._data.columns.description import Description
from ..._data.columns.schema import Schema
from .centres import centre_and_spread, has_named_levels


def separation(column: Description, codes: Floats, labels: Integers) -> float:
    """Goodman and Kruskal's tau, of the label given the level or the bin, less what chance gives.

    It is the R-squared of the labels' marks on those of the bins, and is adjusted as that is.
    """
    codes, labels = codes[~np.isnan(codes)], labels[~np.isnan(codes)]
    if len(np.unique(labels)) < 2:
        return 0.0
    if not has_named_levels(column):  # tied values get a bin to themselves
        edges = np.quantile(codes, np.linspace(0, 1, int(len(codes) ** 0.5))[1:-1], method="lower")
        tied = np.unique(edges[1:][np.diff(edges) == 0])
        codes = 1.0 * np.searchsorted(edges, codes) + np.searchsorted(tied, codes, "right")
    counts, n = pd.crosstab(codes, labels).to_numpy(), len(labels)
    within = n - (counts**2 / counts.sum(axis=1, keepdims=True)).sum()
    overall = n - (counts.sum(axis=0) ** 2).sum() / n
    return max(1 - within / overall * (n - 1) / (n - len(counts)), 0.0) if n > len(counts) else 0.0


def profile(rows: list[Floats], separations: Floats, schema: Schema) -> pd.DataFrame:
    """From the rows of each cluster."""
    parts = {"overall": np.vstack(rows)} | {f"cluster_{k}": own for k, own in enumerate(rows)}
    lines = [
        {"separation": separations[j]}
        | {name: centre_and_spread(column, own[:, j])[0] for name, own in parts.items()}
        for j, column in enumerate(schema.columns)
    ]
    index = pd.Index(schema.labels, name="column", tupleize_cols=False)
    return pd.DataFrame(lines, index).sort_values("separation", ascending=False, kind="stable")
