"""The arrays of the latent uniforms: what the data say of each cell, and room to move them."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from ..._compiled.arrays import Floats, Integers, Records, record_type
from ..._compiled.pointers import BLOCK
from ..._data.margins.positions import stored_positions
from ..._kernels.block import N_FEATURES
from ..model import Cells
from ..steps import MAX_COMPONENTS, TUNING

# A latent stays this far from 0 and 1, where the vectorised normal quantile ends.
EDGE = 1e-10
# What a cell is beside its level: at it, above it, below it, or not tied to any.
EXACT, ABOVE, BELOW, UNBOUND = range(4)
# Neighbouring levels bound each other, so their cells take turns: 0 and 1, or one of these.
ALWAYS, NEVER = 2, 3
STRETCH, WARP, CELL = range(3)
LATENT_MOVES = ("stretch", "warp", "cell")
MOST_TILES = 2048

_PLAN = record_type("reach finest", "ranked reads next_column")
# Within a tile, the cell at `knot` would go to `target`, and the others stretch to follow.
TILE = record_type("start knot target end low_slope high_slope log_ratio", "n_cells n_below")


class Latents(NamedTuple):
    """The latents themselves are the ``U`` feature of the chain's rows."""

    plan: Records
    tuning: Records
    levels: Any  # (column, row): the place of its value among the column's distinct exact ones
    sides: Any  # (column, row)
    turns: Any  # (column, row)
    chances: Floats  # (column, turn): that a sweep takes this turn
    n_levels: Integers
    fixed: Floats  # (low or high, column, row), unless ranked
    knots: Floats  # (knot, 3): column, level, and the share of the way through that level's cells
    extremes: Floats  # (4, level): see `find_extremes`
    members: Integers  # the rows, in order of their labels; so are the next four arrays
    grouped: Floats  # (column, row)
    trial: Floats  # (column, row)
    logs: Floats  # (present or trial, row)
    tile_of: Any
    runs: Integers  # where each label's rows end
    tiles: Records
    block: Floats


def with_fresh_room(latents: Latents) -> Latents:
    """Nothing in these arrays outlives a sweep. As parts of one block, large ones come straight
    from the system, take no memory until they are used, and are given back whole."""
    names = "extremes", "members", "grouped", "trial", "logs"
    old = [getattr(latents, name) for name in names]
    stops = np.cumsum([each.size for each in old])
    parts = zip(names, old, np.split(np.empty(stops[-1]), stops[:-1]), strict=True)
    room: dict[str, Any] = {k: new.view(like.dtype).reshape(like.shape) for k, like, new in parts}
    return latents._replace(**room)


def _levels(low: Floats, high: Floats) -> tuple[Integers, Integers, Integers, Integers]:
    """One ranked column's levels, sides and turns, and the count of exact cells at each level."""
    exact = low == high
    values, counts = np.unique(low[exact], return_counts=True)
    at_least = ~exact & (low > values[0])
    at_most = ~exact & (high < values[-1])
    levels = np.where(
        at_most,
        np.searchsorted(values, high, side="right"),
        np.searchsorted(values, low) - at_least,
    ).clip(0, len(values) - 1)
    sides = np.select([exact, at_least, at_most], [EXACT, ABOVE, BELOW], UNBOUND)
    turns = np.select(
        [exact & (counts[levels] == 1), exact, sides == UNBOUND],
        [NEVER, levels % 2, ALWAYS],
        (levels + 1) % 2,
    )
    return levels, sides, turns, counts


def _knots(column: int, counts: Integers) -> Floats:
    """Only the ends of a tie matter, so an order statistic inside one is interpolated."""
    ends = np.cumsum(counts)
    positions = stored_positions(np.repeat(np.arange(len(counts), dtype=float), counts))
    level = np.searchsorted(ends, positions)
    share = 1 - (ends[level] - positions) / np.maximum(counts[level] - 1, 1)
    return np.column_stack([np.full(len(level), column), level, share])


def latent_frequencies(dim: int, ranked: bool) -> tuple[float, float, float]:
    """Passes over the rows in a sweep; the last is for each column that has cells to move."""
    return 1.5 * min(dim, 4) * ranked, 3.0 * ranked, 8 / max(dim, 8)


def make_latents(cells: Cells | None, dim: int, reads: int) -> Latents:
    """``reads`` is the bit mask of the features that the kernels read. None moves nothing."""
    cells = cells or Cells(np.empty((0, dim)), np.empty((0, dim)), False)
    n, (low, high) = len(cells.low), (cells.low.T, cells.high.T)
    levels, sides = np.zeros((dim, n), np.int32), np.zeros((dim, n), np.int8)
    turns = np.where(low < high, ALWAYS, NEVER).astype(np.int8, order="C")
    n_levels, knots = np.zeros(dim, np.int64), [np.empty((0, 3))]
    # A cell that is missing or censored has about the whole range.
    freedom = 10 * (turns == ALWAYS).mean(axis=1) if n else np.zeros(dim)
    for j in range(dim if cells.ranked else 0):
        levels[j], sides[j], turns[j], counts = _levels(low[j], high[j])
        # A tie has its width in the logit. Slight ones need few passes.
        edges = logit((np.r_[0, np.cumsum(counts)] + 0.5) / (counts.sum() + 1))
        freedom[j] += np.diff(edges) @ (counts - 1) / n
        n_levels[j] = len(counts)
        knots.append(_knots(j, counts))
    busy = np.stack([(turns == turn).sum(axis=1) for turn in (0, 1, ALWAYS)], axis=1)
    # Cells that can always move join a turn that is taken anyway.
    busy[np.arange(dim), busy[:, :2].argmax(axis=1)] += busy[:, ALWAYS]
    plan, tuning = np.zeros(1, _PLAN), np.zeros(len(LATENT_MOVES), TUNING)
    plan["ranked"], plan["reads"], plan["reach"] = cells.ranked, reads, math.log(n + 1)
    plan["finest"] = min(max(8 / (n + 1), 4 * math.log(n + 2) / MOST_TILES), 1.0)
    tuning["frequency"], tuning["step"] = latent_frequencies(dim, cells.ranked), 1.0
    return Latents(
        plan=plan,
        tuning=tuning,
        levels=levels,
        sides=sides,
        turns=turns,
        chances=np.where(busy[:, :2] > 0, np.clip(1.5 * freedom, 0.1, 1.0)[:, None], 0.0),
        n_levels=n_levels,
        fixed=np.empty((2, dim, 0)) if cells.ranked else np.array([low, high], order="C"),
        knots=np.concatenate(knots),
        extremes=np.empty((4, n_levels.max(initial=0))),
        members=np.empty(n, np.int64),
        grouped=np.empty((dim, n)),
        trial=np.empty((dim, n)),
        logs=np.empty((2, n)),
        tile_of=np.empty(n, np.uint16),
        runs=np.empty(2 * MAX_COMPONENTS if n else 0, np.int64),
        tiles=np.zeros(MOST_TILES if n else 0, TILE),
        block=np.empty((N_FEATURES, dim, BLOCK)),
    )
