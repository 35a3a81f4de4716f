"""How the level probabilities of categories are laid out.

A category has at most one parent among the others. For each level of the parent (a root has one)
there is a *table* of its level probabilities. A table has an *entry* for each level that the rows
show beside that parent level, and one more that all other levels share in fixed parts. So there
are never more entries than cells, however many levels two columns have.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from .._compiled.arrays import Floats, Integers

MISSING = ROOT = OTHERS = -1  # a code, a parent, and the level of an entry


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
