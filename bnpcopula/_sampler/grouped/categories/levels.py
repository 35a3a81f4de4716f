"""The arrays that a chain holds for its categories, and the counts that stand for a group's.

Each group's level probabilities are Dirichlet about the pooled ones (see `CategoryDraws`). They are
integrated out, so a group is known by the number of its rows in each entry and in each table.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._compiled.arrays import Floats, Integers, Records, record_type
from ...._compiled.jit import apart, compact, inline
from ...._compiled.matrices import fill
from ...._compiled.pointers import row_of
from ...._compiled.vector_math import larger, smaller
from ...._kernels.forest import MISSING, ROOT
from ...model import Categories

# `next` leads from one category to another, parents first; `first_lookup` is a place in `lookups`.
CATEGORY = record_type(
    "concentration", "parent next n_levels first_level first_table last_table first_lookup"
)
ENTRY = record_type("prior pooled inverse log_pooled", "category")  # `inverse` is that of `pooled`
LOOKUP = np.dtype([("part", "f8"), ("entry", "i8")])
# `code` is the level as given or as last drawn, and `former` the one before a trial.
CELL = np.dtype([(name, "i4") for name in ("code", "former", "missing", "entry", "table")])
_EXTREME_ODDS = 1e250


class Levels(NamedTuple):
    """See `Forest` for tables and entries. Without categories every array is empty."""

    categories: Records
    first_entries: Integers  # of each table
    entries: Records
    lookups: Records  # each category's `Forest.lookups`, flat
    cells: Records  # (row, category)
    counts: Floats  # (slot, entries and then tables)
    chances: Floats  # (slot, entry): level probabilities, drawn for the steps that need them
    effects: Floats  # (level, column), on the scale of the rows
    loadings: Floats  # (factor, column); see `spreads`
    spreads: Floats  # (category, columns and then factors): standard deviations of those effects
    prior_precision: Floats  # (1, dim^2): that of the effects of the category in hand
    offsets: Floats  # (1, column, row): each row's summed effects, which `State.rows` leave out
    sums: Floats  # (slot, level and column); see `effects`
    changes: Floats  # (level, column); likewise


def no_levels() -> Levels:
    return Levels(
        categories=np.empty(0, CATEGORY),
        first_entries=np.empty(0, np.int64),
        entries=np.empty(0, ENTRY),
        lookups=np.empty(0, LOOKUP),
        cells=np.empty((0, 0), CELL),
        counts=np.empty((0, 0)),
        chances=np.empty((0, 0)),
        effects=np.empty((0, 0)),
        loadings=np.empty((0, 0)),
        spreads=np.empty((0, 0)),
        prior_precision=np.empty((0, 0)),
        offsets=np.empty((1, 0, 0)),
        sums=np.empty((0, 0)),
        changes=np.empty((0, 0)),
    )


def blank_levels(categories: Categories, dim: int) -> Levels:
    """With no slots and no effects. Missing cells hold their column's commonest level."""
    forest, codes, loadings = categories
    loadings = np.empty((0, dim)) if loadings is None else loadings
    records, entries = np.zeros(codes.shape[1], CATEGORY), np.zeros(len(forest.prior), ENTRY)
    records["parent"], records["next"] = forest.parents, forest.order
    records["n_levels"], records["first_level"] = forest.n_levels, forest.first_levels[:-1]
    records["first_table"] = forest.first_tables[:-1]
    records["last_table"] = forest.first_tables[1:]
    records["concentration"] = 2.0 * forest.n_levels
    records["first_lookup"][1:] = np.cumsum([parts.size for _, parts in forest.lookups[:-1]])
    entries["prior"] = forest.prior
    entries["category"] = np.searchsorted(forest.first_tables, forest.entry_tables, "right") - 1
    entries["pooled"] = (
        forest.prior / np.bincount(forest.entry_tables, forest.prior)[forest.entry_tables]
    )
    lookups = np.zeros(sum(parts.size for _, parts in forest.lookups), LOOKUP)
    lookups["entry"], lookups["part"] = np.hstack([np.reshape(x, (2, -1)) for x in forest.lookups])
    cells, n_levels = np.zeros(codes.shape, CELL), forest.first_levels[-1]
    cells["missing"], cells["code"] = codes == MISSING, categories.filled().codes
    return Levels(
        records,
        forest.first_entries.astype(np.int64),
        entries,
        lookups,
        cells,
        counts=np.empty((0, len(entries) + forest.first_tables[-1])),
        chances=np.empty((0, len(entries))),
        effects=np.zeros((n_levels, dim)),
        loadings=np.ascontiguousarray(loadings),
        spreads=np.full((len(records), dim + len(loadings)), 0.5),
        prior_precision=np.empty((1, dim * dim)),
        offsets=np.zeros((1, dim, len(codes))),
        sums=np.empty((0, forest.n_levels.max() * (dim + 1))),
        changes=np.empty((forest.n_levels.max(), dim + 1)),
    )


def with_slots(levels: Levels, size: int) -> Levels:
    grown = {
        name: np.pad(array := getattr(levels, name), ((0, size - len(array)), (0, 0)))
        for name in ("counts", "chances", "sums")
    }
    return levels._replace(**grown)


@inline
def parent_level(levels: Levels, row: int, j: int) -> int:
    parent = levels.categories[j]["parent"]
    return 0 if parent == ROOT else levels.cells[row, parent]["code"]


@inline
def lookup_at(levels: Levels, j: int, above: int, code: int) -> Records:
    category = levels.categories[j]
    return levels.lookups[category["first_lookup"] + above * category["n_levels"] + code]


@apart
def count_row(levels: Levels, row: int, slot: int, sign: float) -> None:
    counts = row_of(levels.counts, slot)
    for j in range(len(levels.categories)):
        counts[levels.cells[row, j]["entry"]] += sign
        counts[len(levels.entries) + levels.cells[row, j]["table"]] += sign


@compact
def forget_slot(levels: Levels, slot: int) -> None:
    fill(row_of(levels.counts, slot), levels.counts.shape[1], 0.0)


@compact
def recount(levels: Levels, labels: Integers, n_slots: int) -> None:
    for slot in range(n_slots):
        forget_slot(levels, slot)
    for row in range(len(levels.cells)):
        count_row(levels, row, labels[row], 1.0)


@apart
def level_odds(levels: Levels, row: int, slot: int) -> float:
    """The chance of a row's levels given the rows counted in a slot, over that in a new group."""
    counts, odds = row_of(levels.counts, slot), 1.0
    for j in range(len(levels.categories)):
        cell, concentration = levels.cells[row, j], levels.categories[j]["concentration"]
        own = counts[cell["entry"]] * levels.entries[cell["entry"]]["inverse"]
        odds *= (concentration + own) / (
            concentration + counts[len(levels.entries) + cell["table"]]
        )
    return larger(smaller(odds, _EXTREME_ODDS), 1.0 / _EXTREME_ODDS)
