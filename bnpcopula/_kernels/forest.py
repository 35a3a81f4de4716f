"""Which category depends on which, and how their level probabilities are laid out.

A category has at most one parent among the others. For each level of the parent (a root has one)
there is a *table* of its level probabilities. A table has an *entry* for each level that the rows
show beside that parent level, and one more that all other levels share in fixed parts. So there
are never more entries than cells, however many levels two columns have.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.special import gammaln

from .._compiled.arrays import Floats, Integers, evenly

MISSING = ROOT = OTHERS = -1  # a code, a parent, and the level of an entry
_ROWS_A_LEVEL = 0.5  # Jeffreys' prior for a root's probabilities
_PRIOR_ROWS = np.geomspace(0.01, 1e4, 25)  # what a child's prior may be worth
_LINK_COST = 5.0  # of log Bayes factor; among many pairs, some look linked by chance
_MOST_ROWS = 20_000  # that choose the links
_MOST_PAIRS = 2**22  # of the levels of two linked columns, since `lookups` holds them all


@dataclass(frozen=True, eq=False)
class Forest:
    """Levels, tables and entries are each numbered category after category."""

    columns: Integers  # each category's position in the user's table
    parents: Integers  # among the categories
    n_levels: Integers
    shares: Floats  # of each level in its column
    entry_tables: Integers  # increasing
    entry_levels: Integers  # counted within their category
    prior: Floats  # of each entry: the Dirichlet prior of the pooled probabilities

    @cached_property
    def first_levels(self) -> Integers:
        return np.r_[0, np.cumsum(self.n_levels)]

    @cached_property
    def first_tables(self) -> Integers:
        return np.r_[0, np.cumsum(np.where(self.parents == ROOT, 1, self.n_levels[self.parents]))]

    @cached_property
    def first_entries(self) -> Integers:
        """Of each table."""
        return np.searchsorted(self.entry_tables, np.arange(self.first_tables[-1] + 1))

    @cached_property
    def order(self) -> list[int]:
        """The categories, parents before their children."""
        order = np.flatnonzero(self.parents == ROOT).tolist()
        for parent in order:
            order += np.flatnonzero(self.parents == parent).tolist()
        return order

    @cached_property
    def lookups(self) -> list[tuple[Integers, Floats]]:
        """For each category, by (parent's level, level): the entry, and the level's part of it."""
        return [self._lookup(j) for j in range(len(self.columns))]

    def _lookup(self, j: int) -> tuple[Integers, Floats]:
        first, last = self.first_tables[j : j + 2]
        own = np.arange(self.first_entries[first], self.first_entries[last])
        own = own[self.entry_levels[own] != OTHERS]
        named = self.entry_tables[own] - first, self.entry_levels[own]
        entries = np.repeat(self.first_entries[first + 1 : last + 1, None] - 1, self.n_levels[j], 1)
        parts = np.tile(self.shares[slice(*self.first_levels[j : j + 2])], (last - first, 1))
        parts[named] = 0.0
        parts /= np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)
        entries[named], parts[named] = own, 1.0
        return entries, parts

    def fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def _shares(codes: Integers, n_levels: int) -> Floats:
    counts = np.bincount(codes[codes != MISSING], minlength=n_levels)
    return (counts + _ROWS_A_LEVEL) / (counts + _ROWS_A_LEVEL).sum()


def _pairs(above: Integers, codes: Integers, n_levels: int) -> tuple[Integers, Integers, Integers]:
    """The pairs of levels that some row holds, and their counts."""
    both = (above != MISSING) & (codes != MISSING)
    pairs, counts = np.unique(above[both] * n_levels + codes[both], return_counts=True)
    return pairs // n_levels, pairs % n_levels, counts


def _evidence(above: Integers, levels: Integers, counts: Integers, shares: Floats) -> Floats:
    """For each of `_PRIOR_ROWS`, the log Bayes factor of a link against the column's own shares."""
    totals, rows = np.bincount(above, counts), _PRIOR_ROWS[:, None]
    prior = rows * shares[levels]
    cells = gammaln(prior + counts) - gammaln(prior) - counts * np.log(shares[levels])
    return cells.sum(axis=1) - (gammaln(rows + totals) - gammaln(rows)).sum(axis=1)


def _parents(codes: Integers, n_levels: Integers, shares: list[Floats]) -> Integers:
    """The maximum spanning forest (Chow and Liu, 1968). A root has its tree's fewest levels."""
    codes, gains = codes[evenly(len(codes), _MOST_ROWS)], np.zeros((len(shares), len(shares)))
    for j, k in itertools.combinations(range(len(shares)), 2):
        if n_levels[j] * n_levels[k] > _MOST_PAIRS:
            continue
        first, second, counts = _pairs(codes[:, j], codes[:, k], n_levels[k])
        both = (
            _evidence(first, second, counts, shares[k]),
            _evidence(second, first, counts, shares[j]),
        )
        gains[j, k] = max(np.max(both, axis=1).mean() - _LINK_COST, 0.0)
    links, parents = minimum_spanning_tree(-gains), np.full(len(shares), ROOT)
    unplaced = np.ones(len(shares), bool)
    for root in np.argsort(n_levels, kind="stable"):
        if unplaced[root]:
            tree, above = breadth_first_order(links, root, directed=False)
            parents[tree[1:]], unplaced[tree] = above[tree[1:]], False
    return parents


def learn_forest(
    columns: Integers, codes: Integers, n_levels: Integers, parents: Integers | None = None
) -> Forest:
    """``codes`` has the shape (row, category). The ``parents`` are learned, unless given."""
    shares = list(map(_shares, codes.T, n_levels))
    parents = _parents(codes, n_levels, shares) if parents is None else parents
    parts, n_tables = [], 0
    for j, parent in enumerate(parents):
        above = np.zeros(len(codes), np.int64) if parent == ROOT else codes[:, parent]
        tables, levels, counts = _pairs(above, codes[:, j], n_levels[j])
        rows, weights = _ROWS_A_LEVEL * n_levels[j], np.full(len(levels), 1 / n_levels[j])
        if parent != ROOT:
            rows = _PRIOR_ROWS[_evidence(tables, levels, counts, shares[j]).argmax()]
            weights = shares[j][levels]
        size = 1 if parent == ROOT else n_levels[parent]
        lacking = np.flatnonzero(np.bincount(tables, minlength=size) < n_levels[j])
        rest = 1 - np.bincount(tables, weights, size)[lacking]
        tables, levels = np.r_[tables, lacking], np.r_[levels, np.full(len(lacking), OTHERS)]
        order = np.argsort(tables, kind="stable")
        parts.append((n_tables + tables[order], levels[order], rows * np.r_[weights, rest][order]))
        n_tables += size
    entries = map(np.concatenate, zip(*parts, strict=True))
    return Forest(
        np.asarray(columns), parents, np.asarray(n_levels), np.concatenate(shares), *entries
    )
