"""Does the model fit? Each pair of columns in the data, beside that pair in replicates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.stats import kendalltau

from ..._compiled.arrays import Floats, Integers, evenly
from ..._kernels.boxes.concordance import table_tau
from .simulated_tables import Replicas

# Rows are drawn at random from a table of more cells than these, though never fewer than 2,000.
TABLE_CELLS, WARNING_CELLS = 100_000, 20_000
_MOST_PAIRS = 300
_LEVELS = (0.05, *np.arange(1, 10) / 10, 0.95)
CORNERS = (("high", "high"), ("low", "low"), ("high", "low"), ("low", "high"))


def checked_pairs(replicas: Replicas) -> Integers:
    pairs = np.array(replicas.comparable, np.intp)[
        np.transpose(np.triu_indices(len(replicas.comparable), 1))
    ]
    return pairs[evenly(len(pairs), _MOST_PAIRS)]


def position_bins(ordered: Floats, levels: Sequence[float]) -> Integers:
    """For each position, how many levels it is above. A level moves to the nearest end of a tie.

    The last entry, for a gap, is one more than any other.
    """
    ends = np.flatnonzero(np.diff(ordered)) + 1
    wanted = np.floor(np.array(levels)[:, None] * (len(ordered) - 1)) + 1
    cuts = ends[np.abs(ends - wanted).argmin(axis=1)] if len(ends) else np.zeros(len(levels))
    return np.r_[np.searchsorted(cuts, np.arange(len(ordered)), side="right"), len(levels) + 1]


def pair_tables(positions: np.ndarray, bins: list[Integers], pairs: Integers) -> Integers:
    """The rows in each cell of each pair's grid; shape (tables, pairs, bins, bins)."""
    count, side = len(positions), bins[0][-1] + 1
    codes = [column[positions[:, j]] for j, column in enumerate(bins)]
    offsets, out = side**2 * np.arange(count)[:, None], np.empty((len(pairs), count * side**2), int)
    for cells, (j, k) in zip(out, pairs, strict=True):
        cells[:] = np.bincount((offsets + side * codes[j] + codes[k]).ravel(), minlength=len(cells))
    return out.reshape(len(pairs), count, side, side).swapaxes(0, 1)[..., :-1, :-1]


def corner_tables(tables: np.ndarray, corner: tuple[str, str], depth: int) -> Floats:
    """The 2 x 2 tables, in the last axes, whose first cell is ``depth`` bins of this corner."""
    first, second = (-1 if side == "high" else 1 for side in corner)
    turned = tables[..., ::first, ::second]
    return np.add.reduceat(np.add.reduceat(turned, [0, depth], axis=-1), [0, depth], axis=-2)


def _gaps(values: Floats, floor: float) -> Floats:
    """How unusual each table's value is among all of them, the data's included."""
    return np.abs(values - values.mean(axis=0)) / np.sqrt(values.var(axis=0) + floor)


def _line(values: Floats, gaps: Floats) -> list[float]:
    """The data come first. The p-value allows for having picked the worst of several pairs."""
    worst = gaps.reshape(len(gaps), -1).max(axis=1)
    ends = np.quantile(values[1:], [0.025, 0.975])
    return [values[0], values[1:].mean(), *ends, np.mean(worst >= worst[0] - 1e-12)]


def _tau(replicas: Replicas, positions: Integers, pair: Integers) -> float:
    both = (positions >= 0).all(axis=0)
    columns = [replicas.ordered[j][own[both]] for j, own in zip(pair, positions, strict=True)]
    varies = all(len(column) and np.ptp(column) for column in columns)
    return float(kendalltau(*columns, method="asymptotic")[0]) if varies and both.sum() > 2 else 0.0


def goodness_table(replicas: Replicas) -> pd.DataFrame:
    dim, n = replicas.observed.shape
    pairs, labels = checked_pairs(replicas), replicas.labels
    count = int(np.clip(4e6 / (n * dim + 40 * len(pairs)), 199, 499))
    bins = [position_bins(ordered, _LEVELS) for ordered in replicas.ordered]
    batches = [b.astype(np.int32) for b in (replicas.observed[None], *replicas.batches(count))]
    tables = np.concatenate(
        [pair_tables(batch, bins, pairs).astype(np.float32) for batch in batches]
    )

    sizes = np.maximum(tables.sum(axis=(2, 3), keepdims=True), 1)
    cdfs = tables.cumsum(axis=2).cumsum(axis=3) / sizes
    squares = sizes * (cdfs - cdfs.mean(axis=0)) ** 2
    distances = (squares * (tables / sizes).mean(axis=0)).sum(axis=(2, 3), dtype=float).mean(axis=1)
    lines = {"Cramér-von Mises distance": _line(distances, distances)}
    for corner in CORNERS:
        counts = corner_tables(tables, corner, 1 if n >= 200 else 2)[..., 0, 0].astype(float)
        gaps = _gaps(np.sqrt(counts + 0.375), 0.01)
        worst = gaps[0].argmax()
        name = ", ".join(f"{labels[j]} {s}" for j, s in zip(pairs[worst], corner, strict=True))
        lines[name] = _line(counts[:, worst], gaps)
    gaps = _gaps(table_tau(tables), 1e-9)
    pair = pairs[gaps[0].argmax()]
    taus = np.array([_tau(replicas, table[pair], pair) for batch in batches for table in batch])
    name = f"tau of {labels[pair[0]]} and {labels[pair[1]]}"
    lines[name] = _line(taus, gaps if len(pairs) > 1 else _gaps(taus, 1e-9))
    columns = ["observed", "expected", "low", "high", "p_value"]
    return pd.DataFrame.from_dict(lines, "index", columns=columns).rename_axis("check")
