"""The `PredictiveCheck` as tables for the user."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._compiled.arrays import Floats
from ..draws import estimate
from .predictive_check import CORNERS, TAILS, PredictiveCheck


def _p_value(scores: Floats) -> float:
    """It allows for having picked the worst of several statistics."""
    worst = scores.reshape(len(scores), -1).max(axis=1)
    return float(np.mean(worst >= worst[0] - 1e-9))


def _line(values: Floats, scores: Floats) -> list[float]:
    return [values[0], *estimate(values[1:]), _p_value(scores)]


def goodness_table(check: PredictiveCheck) -> pd.DataFrame:
    grids, pairs, labels = check.grids, check.pairs, check.table.labels
    sizes = np.maximum(grids.sum(axis=(2, 3), keepdims=True), 1)
    cdfs = grids.cumsum(axis=2).cumsum(axis=3) / sizes
    squares = sizes * (cdfs - cdfs.mean(axis=0)) ** 2
    distances = (squares * (grids / sizes).mean(axis=0)).sum(axis=(2, 3), dtype=float).mean(axis=1)
    lines = {"Cramér-von Mises distance": _line(distances, distances)}
    depth = TAILS.index(0.05 if len(check.table.values) >= 200 else 0.1)
    for k, corner in enumerate(CORNERS):
        counts, scores = (each[:, k, depth] for each in check.corners[:2])
        worst, words = scores[0].argmax(), ["high" if side > 0 else "low" for side in corner]
        name = ", ".join(f"{labels[j]} {word}" for j, word in zip(pairs[worst], words, strict=True))
        lines[name] = _line(counts[:, worst], scores)
    pair = pairs[check.rough_taus.scores[0].argmax()]
    taus = check.taus(pair)
    name = f"tau of {labels[pair[0]]} and {labels[pair[1]]}"
    lines[name] = _line(taus.values, (check.rough_taus if len(pairs) > 1 else taus).scores)
    columns = ["observed", "expected", "low", "high", "p_value"]
    return pd.DataFrame.from_dict(lines, "index", columns=columns).rename_axis("check")


def column_table(check: PredictiveCheck) -> pd.DataFrame:
    found, n, lines = check.columns, len(check.table.values), []
    for j, column in enumerate(check.table.schema.columns):
        seen, expected, scores = found.values[0, j] / n, found.expected[j] / n, found.scores[:, j]
        worst = scores[0].argmax()
        value = column.values(check.marks[j, [worst]]).tolist()[0]
        distance = np.abs(seen - expected).max()
        lines.append([distance, _p_value(scores), value, seen[worst], expected[worst]])
    names = ["distance", "p_value", "value", "observed", "expected"]
    return pd.DataFrame(lines, check.table.schema.index, names)
