"""Counts in joint tails, and the rows near a condition: in the data, and in replicates."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit, xlogy

from ..._compiled.arrays import Flags, Floats, Integers
from ..prediction.scenarios import Given
from .goodness import CORNERS, checked_pairs, corner_tables, pair_tables, position_bins
from .simulated_tables import Replicas

TAILS = (0.01, 0.025, 0.05, 0.1, 0.2)
LEAST_RATIO = 1.15  # of a count to the model's, or the reverse, that is worth a warning
_FEWEST_COUNTED = 5
_NEAR_SHARE, _FEWEST_NEAR = 0.25, 20  # of the rows, that stand for those at a given value
_LEAST_GAP = 0.25  # in a mean, a log standard deviation, or Fisher's z of a correlation
_FALSE_ALARMS = 0.002


class Corners(NamedTuple):
    """Rows beyond a quantile of both columns of a pair. Axes: `CORNERS`, `TAILS`, pair."""

    pairs: Integers
    n_rows: int
    seen: Floats
    expected: Floats
    scores: Floats  # the gap between the two in standard errors; 0 if it is too small to matter

    def worst(self, asked: Flags, false_alarms: Floats | float) -> tuple[int, int, int] | None:
        """The place of the clearest misfit in the ``asked`` corners, of shape (corner, pair)."""
        limits = -ndtri(np.divide(false_alarms, max(asked.sum(), 1) * len(TAILS)))
        scores = np.where(asked[:, None] & (self.scores > limits), self.scores, 0.0)
        if not scores.any():
            return None
        corner, depth, pair = np.unravel_index(scores.argmax(), scores.shape)
        return int(corner), int(depth), int(pair)


def count_corners(replicas: Replicas, most_cells: int) -> Corners:
    dim, n = replicas.observed.shape
    pairs, levels = checked_pairs(replicas), [*TAILS, *(1 - tail for tail in TAILS[::-1])]
    count = int(np.clip(most_cells / (n * dim), 4, 32))
    bins = [position_bins(ordered, levels) for ordered in replicas.ordered]
    simulated = sum(pair_tables(each, bins, pairs).sum(axis=0) for each in replicas.batches(count))
    tables = np.array([pair_tables(replicas.observed[None], bins, pairs)[0], simulated])
    depths = range(1, len(TAILS) + 1)
    # Axes: corner, depth, data or replicates, pair, and the 2 x 2 table.
    cells = np.array([[corner_tables(tables, corner, k) for k in depths] for corner in CORNERS])
    sizes = np.maximum(cells.sum(axis=(4, 5), keepdims=True), 1)
    pooled = cells.sum(axis=2, keepdims=True) * sizes / sizes.sum(axis=2, keepdims=True)
    deviance = 2 * xlogy(cells, cells / np.maximum(pooled, 1e-9)).sum(axis=(2, 4, 5))
    seen, expected = np.moveaxis((cells / sizes * sizes[:, :, :1])[..., 0, 0], 2, 0)
    larger, smaller = np.maximum(seen, expected), np.minimum(seen, expected)
    by_chance = cells[..., 0, :].sum(axis=-1) * cells[..., 0].sum(axis=-1) / sizes[..., 0, 0]
    # A corner that both leave nearly empty is no joint tail.
    matters = larger >= np.maximum(by_chance[:, :, 0], LEAST_RATIO * smaller).clip(_FEWEST_COUNTED)
    return Corners(pairs, n, seen, expected, np.sqrt(deviance.clip(0)) * matters)


class LocalMisfit(NamedTuple):
    """What the fit clearly gets wrong among the rows near a condition."""

    columns: tuple[int, ...]  # one for its level or spread, two for their dependence
    statistic: str  # "level", "spread" or "dependence"
    too_low: bool
    n_rows: int


def _window(ordered: Floats, low: float, high: float, share: float) -> tuple[int, int]:
    """The positions of the values in a range, widened to a share of all."""
    first, stop = np.searchsorted(ordered, low), np.searchsorted(ordered, high, side="right")
    least = int(share * len(ordered))
    is_level = low == high and stop - first > len(ordered) / _FEWEST_NEAR  # it has no neighbours
    if stop - first >= least or is_level:
        return int(first), int(stop)
    first = np.clip((first + stop - least) // 2, 0, len(ordered) - least)
    return int(first), int(first + least)


def _local_statistics(scores: Floats, near: Flags) -> Floats:
    """Of one table of normal scores, (column, row) with NaN for a gap."""
    known = ~np.isnan(scores[:, near])
    values, counts = np.nan_to_num(scores[:, near]), np.maximum(known.sum(axis=1), 1)
    means = values.sum(axis=1) / counts
    centred = (values - means[:, None]) * known
    products = centred @ centred.T + 1e-3 * np.eye(len(scores))
    spreads = np.sqrt(products.diagonal())
    correlations = (products / np.outer(spreads, spreads))[np.triu_indices(len(scores), 1)]
    return np.r_[means, np.log(spreads / np.sqrt(counts)), np.arctanh(correlations)]


def local_misfit(
    replicas: Replicas, given: Given, columns: list[int], margins: bool, most_cells: int
) -> LocalMisfit | None:
    """``margins``: the columns' own levels and spreads matter too, not only their dependence."""
    conditions = np.flatnonzero(given.bounded).tolist()
    share = _NEAR_SHARE ** (1 / len(conditions))
    windows = [_window(replicas.ordered[j], given.low[j], given.high[j], share) for j in conditions]
    first, stop = np.transpose(windows)[..., None]
    scores = []  # of each position, with tied ones alike, and last of a gap
    for ordered in (replicas.ordered[j] for j in columns):
        middles = (
            np.searchsorted(ordered, ordered) + np.searchsorted(ordered, ordered, "right")
        ) / 2
        scores.append(np.r_[ndtri(middles / len(ordered)), np.nan])
    count, found = int(np.clip(most_cells / replicas.observed.size, 12, 32)), []
    for table in itertools.chain([replicas.observed], *replicas.batches(count)):
        near = ((table[conditions] >= first) & (table[conditions] < stop)).all(axis=0)
        own = np.array([each[table[j]] for each, j in zip(scores, columns, strict=True)])
        found.append(np.r_[near.sum(), _local_statistics(own, near)])
    (n_rows, *seen), simulated = found[0], np.array(found[1:])[:, 1:]
    names: list[tuple[str, tuple[int, ...]]] = [
        (name, (j,)) for name in ("level", "spread") for j in columns
    ]
    names += [("dependence", pair) for pair in itertools.combinations(columns, 2)]
    gaps = (seen - simulated.mean(axis=0)) * [margins or len(at) == 2 for _, at in names]
    errors = simulated.std(axis=0, ddof=1) * np.sqrt(1 + 1 / count)
    limits = np.maximum(-stdtrit(count - 1, _FALSE_ALARMS / len(names)) * errors, _LEAST_GAP)
    worst = int(np.argmax(np.abs(gaps) / limits))
    if n_rows < _FEWEST_NEAR or abs(gaps[worst]) < limits[worst]:
        return None
    return LocalMisfit(names[worst][1], names[worst][0], bool(gaps[worst] > 0), int(n_rows))
