"""What the questions need of a table's categories.

Rows and boxes have all of the table's columns, with a category's cell as its `Codes` margin has
it. Components have only the numeric ones. A component at one level of each category is an ordinary
component, with other locations and less weight, so each question is one that the kernels answer.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._compiled.arrays import Flags, Floats, Integers
from ..._data.margins.codes import levels_between
from ..._kernels.boxes.cells import log_groups
from ..._kernels.boxes.rows import log_rows, log_shifted_rows
from ..._kernels.forest import MISSING

KINDS: dict[str, type[Categorical]] = {}
HIDDEN = -1  # the place of a category that is not among the columns asked about


class Cases(NamedTuple):
    """Some rows, each as one or more *cases*: ways in which its missing levels may be filled."""

    rows: Integers
    owners: Integers  # for each case, its row's position among `rows`; increasing
    low: Floats  # (case, column of a component)
    high: Floats
    log_weights: Floats  # (component, case)
    shifts: Any = None  # (component, case, column), of the locations
    codes: Any = None  # (component, case, category)

    @classmethod
    def of_numbers(cls, rows: Integers, low: Floats, high: Floats) -> Cases:
        """Without categories a row is one case."""
        return cls(rows, np.arange(len(rows)), low[rows], high[rows], np.zeros((1, len(rows))))

    @property
    def bounds(self) -> Integers:
        return np.searchsorted(self.owners, np.arange(len(self.rows) + 1))

    def log_measures(self, components: Floats, weights: Floats, bounds: Any) -> Floats:
        """Shape (mixture, case)."""
        if self.shifts is None:  # and so all components weigh a case alike
            return log_rows(components, weights, bounds, self.low, self.high) + self.log_weights
        boxes = self.low, self.high
        return log_shifted_rows(components, weights, bounds, *boxes, self.shifts, self.log_weights)

    def by_row(self, logs: Floats) -> Floats:
        """The sums of logs whose last axis is the case."""
        return log_groups(logs.T, self.bounds).T


class Atoms(NamedTuple):
    """Ordinary components, some for each of those that they stand for."""

    components: Floats
    shares: Floats  # of their owners' weights
    owners: Integers  # increasing


class Categorical(ABC):
    """The categories' part of a list of components, on some of the table's columns."""

    kind: ClassVar[str]  # the name that saved models know it by
    has_effects: ClassVar[bool]  # if not, a numeric column has the same position in a component

    positions: Integers  # of the categories, among the columns
    numbers: Integers  # of the other columns, in the order in which components have them

    def __init_subclass__(cls) -> None:
        KINDS[cls.kind] = cls

    @property
    @abstractmethod
    def n_levels(self) -> Integers: ...

    @abstractmethod
    def select(self, chosen: Integers, new: Flags | None = None) -> Categorical:
        """Of these components. Where ``new``, of an unseen one in the same draw instead."""

    @abstractmethod
    def drawn(self, rng: np.random.Generator) -> Categorical:
        """With a posterior draw of each component's level probabilities in place of their mean."""

    @abstractmethod
    def on(self, columns: Any) -> tuple[Integers, Categorical | None]:
        """The components' columns that these need, and the categories on just these."""

    @abstractmethod
    def numeric_boxes(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """What boxes say of the components' columns."""

    @abstractmethod
    def cases(
        self, components: Floats, low: Floats, high: Floats, rng: Any = None
    ) -> Iterator[Cases]:
        """The rows that are not empty, some at a time. Without ``rng``, always the same cases."""

    @abstractmethod
    def likeliest(self, mixture: Any, low: Floats, high: Floats) -> Integers:
        """Each row's levels under one of `Mixtures`, with the missing filled if it can occur."""

    @abstractmethod
    def atoms(self, components: Floats, codes: Integers, columns: Integers) -> Atoms:
        """On some of the components' columns, with these levels and the `MISSING` summed out."""

    @abstractmethod
    def embedded(self, components: Floats) -> Atoms:
        """On all columns, the categories' too."""

    @abstractmethod
    def draw_levels(self, chosen: Integers, rng: np.random.Generator) -> Integers:
        """Shape (chosen, category)."""

    @abstractmethod
    def moved(self, components: Floats, chosen: Integers, codes: Integers) -> Floats:
        """The ``chosen`` components, each at its own levels."""

    @abstractmethod
    def rows(self, codes: Integers, points: Floats, rng: np.random.Generator) -> Floats:
        """From levels, and points in the components' columns."""

    @abstractmethod
    def fields(self) -> dict[str, Any]: ...

    @classmethod
    @abstractmethod
    def from_fields(cls, fields: dict[str, Any]) -> Categorical: ...

    def cheaper(self, factor: int) -> Categorical:
        """With about so many times fewer cases of a row."""
        return self

    def codes(self, low: Floats, high: Floats) -> tuple[Integers, Flags]:
        """Each box's levels, `MISSING` where it allows several; and whether it is not empty."""
        shown = self.positions != HIDDEN
        ends = low[..., self.positions[shown]], high[..., self.positions[shown]]
        first, last = levels_between(*ends, self.n_levels[shown])
        codes = np.full((*low.shape[:-1], len(self.positions)), MISSING)
        codes[..., shown] = np.where(first == last, first, MISSING)
        return codes, np.asarray((first <= last).all(axis=-1))

    def summed_out(self, components: Floats, columns: Any) -> Atoms:
        """`atoms` over all levels, on some of the table's numeric columns."""
        return self.atoms(components, np.full(len(self.positions), MISSING), self.on(columns)[0])

    def numeric_flags(self, flags: Flags) -> Flags:
        """Marks on numeric cells, in the components' columns."""
        low, high = self.numeric_boxes(np.where(flags, 0.0, -np.inf), np.where(flags, 0.0, np.inf))
        return np.asarray(low == high)

    def log_rows(
        self, components: Floats, weights: Floats, bounds: Any, low: Floats, high: Floats
    ) -> Floats:
        """As `rows.log_rows`."""
        out = np.full((len(bounds) - 1, len(low)), -np.inf)
        for cases in self.cases(components, low, high):
            out[:, cases.rows] = cases.by_row(cases.log_measures(components, weights, bounds))
        return out


def log_each_row(
    components: Floats, categories: Categorical | None, low: Floats, high: Floats
) -> Floats:
    """Shape (component, row), for a table with or without categories."""
    each = np.ones(len(components)), np.arange(len(components) + 1)
    return (categories.log_rows if categories else log_rows)(components, *each, low, high)


def positions_among(columns: Any, wanted: Integers) -> Integers:
    """Where each wanted column is among ``columns``, or `HIDDEN`."""
    found = {column: k for k, column in enumerate(np.asarray(columns).tolist())}
    return np.array([found.get(j, HIDDEN) for j in wanted.tolist()], np.int64)
