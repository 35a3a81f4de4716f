"""Empirical margins: from values to pseudo-observations and back.

``ordered`` holds the training values, one sorted row for each column, with NaN last. The i-th of
n maps to i / (n + 1), and values in between are interpolated.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._compiled.arrays import Flags, Floats

TIES = ("average", "random")
_EDGE = 2.0**-50
_NARROW = 0.1  # in normal scores


def sort_columns(rows: Floats) -> Floats:
    ordered = np.array(rows.T, order="C")
    ordered.sort(axis=1)
    return ordered


def _ratio(a: Any, b: Any, c: Any, d: Any) -> Floats:
    """(a - b) / (c - d), also where a difference is beyond the largest float."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        halved = (a / 2 - b / 2) / (c / 2 - d / 2)
        return np.where(np.isinf(a - b) | np.isinf(c - d), halved, (a - b) / (c - d))


def tie_blocks(ordered: Floats, values: Floats) -> tuple[Any, Any]:
    """How many training values of one column are below, and not above, each value."""
    order = np.argsort(values)  # sorted queries stay in cache
    below, not_above = np.empty((2, len(values)), np.int64)
    below[order] = np.searchsorted(ordered, values[order], side="left")
    not_above[order] = np.searchsorted(ordered, values[order], side="right")
    return below, not_above


def column_ranks(ordered: Floats, values: Floats) -> Floats:
    """Ranks strictly between 0 and n + 1; a tie takes its block's middle."""
    n, low, high = len(ordered), ordered[0], ordered[-1]
    below, not_above = tie_blocks(ordered, values)
    ranks = (below + not_above + 1) / 2
    between = (below == not_above) & (below > 0) & (below < n)
    left, right = ordered[below[between] - 1], ordered[below[between]]
    ranks[between] = below[between] + _ratio(values[between], left, right, left)
    # Beyond the range, the last step shrinks with the distance, counted in ranges.
    under, over = values < low, values > high
    ranks[under] = 1 / (1 + _ratio(low, values[under], high, low))
    ranks[over] = n + 1 - 1 / (1 + _ratio(values[over], high, high, low))
    return np.where(np.isnan(values), np.nan, ranks)


def inside(levels: Floats) -> Floats:
    return np.clip(levels, _EDGE, 1 - _EDGE)


def is_wide(low: Floats, high: Floats) -> Flags:
    """Whether each interval of (0, 1) is too wide for its middle to stand for it."""
    with np.errstate(invalid="ignore"):
        return ndtri(high) - ndtri(low) > _NARROW


def ranks_to_uniform(ranks: Floats, n: int) -> Floats:
    return inside(ranks / (n + 1))


def column_values(ordered: Floats, ranks: Floats, discrete: bool) -> Floats:
    """The inverse of `column_ranks`. It never leaves the training range."""
    n, missing = len(ordered), np.isnan(ranks)
    position = np.clip(np.where(missing, 0.0, ranks) - 1, 0, n - 1)
    nearest = np.round(position)  # so that a training row comes back to the last digit
    position = np.where(discrete | (np.abs(position - nearest) < 1e-15 * n), nearest, position)
    cell = np.minimum(position.astype(np.intp), n - 2)
    left, right, share = ordered[cell], ordered[cell + 1], position - cell
    return np.where(missing, np.nan, np.clip(left * (1 - share) + right * share, left, right))


def known(ordered: Floats) -> Floats:
    """One sorted column, without the missing values at its end."""
    return ordered[: np.searchsorted(ordered, np.nan)]


def to_uniform(ordered: Floats, rows: Floats) -> Floats:
    pairs = zip(map(known, ordered), rows.T, strict=True)
    return np.column_stack([ranks_to_uniform(column_ranks(o, v), len(o)) for o, v in pairs])


def from_uniform(ordered: Floats, rows: Floats, discrete: Sequence[bool]) -> Floats:
    """The training quantiles. They never leave the training range."""
    columns = zip(map(known, ordered), rows.T, discrete, strict=True)
    return np.column_stack([column_values(o, u * (len(o) + 1), d) for o, u, d in columns])


def _scramble(bits: Any) -> Any:
    """SplitMix64's finaliser. Written out because saved transformers depend on it."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def tie_keys(uniform: Floats, seed: int) -> Floats:
    """A random number in [0, 1) for each cell, fixed by the seed and the row's content.

    Row order then does not matter, and `transform` repeats `fit_transform`. Copies of a row
    are told apart by the order in which they come.
    """
    state = np.full(len(uniform), seed, np.uint64)
    for column in np.array(uniform.T, order="C").view(np.uint64):
        state = _scramble(state + column)
    copy_number = pd.Series(state).groupby(state, sort=False).cumcount().to_numpy(np.uint64)
    cells = _scramble(state + copy_number)[:, None] + np.arange(uniform.shape[1], dtype=np.uint64)
    return (_scramble(_scramble(cells)) >> np.uint64(11)) * 2.0**-53


def tie_order(ordered: Floats, rows: Floats, seed: int) -> Floats:
    """Numbers that sort each column as its values do, and tied values at random."""
    keys = tie_keys(to_uniform(ordered, rows), seed)
    starts = [tie_blocks(o, v)[0] for o, v in zip(ordered, rows.T, strict=True)]
    return np.column_stack(starts) + keys


def to_uniform_untied(ordered: Floats, ordered_keys: Floats, rows: Floats, seed: int) -> Floats:
    """`to_uniform`, with each tied value at a random rank of its block."""
    keys, columns = tie_order(ordered, rows, seed), []
    for j, values in enumerate(rows.T):
        column = known(ordered[j])
        below, not_above = tie_blocks(column, values)
        drawn = np.minimum(np.searchsorted(ordered_keys[j], keys[:, j]) + 1, not_above)
        ranks = np.where(below < not_above, drawn, column_ranks(column, values))
        columns.append(ranks_to_uniform(ranks, len(column)))
    return np.column_stack(columns)


class Ranks(NamedTuple):
    """The training distribution of each column. Estimators store it as a plain dict."""

    ordered: Floats
    ordered_keys: Floats | None  # the sorted `tie_order`, if ties are broken at random
    seed: int

    def transform(self, rows: Floats) -> Floats:
        if self.ordered_keys is None:
            return to_uniform(self.ordered, rows)
        return to_uniform_untied(self.ordered, self.ordered_keys, rows, self.seed)


def learn_ranks(rows: Floats, ties: str, rng: np.random.Generator) -> Ranks:
    ordered = sort_columns(rows)
    if ties == "average":
        return Ranks(ordered, None, 0)
    seed = int(rng.integers(2**63))
    return Ranks(ordered, sort_columns(tie_order(ordered, rows, seed)), seed)
