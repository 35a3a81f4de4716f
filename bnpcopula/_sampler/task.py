"""What all chains of a run begin from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._compiled.arrays import Floats
from .component.columns import Columns
from .model import Categories, Cells, Model

PILOT_GROWTH = 4  # a chain on many rows starts from a pilot on this many times fewer


class Task(NamedTuple):
    rows: Floats
    cells: Cells | None
    model: Model
    log_new_density: Floats | None = None  # of each row, if the chains add up LPML as they go
    columns: Columns | None = None  # with own margins
    categories: Categories | None = None

    @property
    def n_cells(self) -> int:
        return self.rows.size + (self.categories.codes.size if self.categories else 0)

    def for_pilot(self, rng: np.random.Generator) -> Task:
        """On a random part of the rows. A pilot adds up no LPML."""
        few = rng.choice(len(self.rows), len(self.rows) // PILOT_GROWTH, replace=False)
        if self.cells and self.cells.ranked:  # every column needs an exact cell
            few = np.union1d(few, (self.cells.low == self.cells.high).argmax(axis=0))
        cells = self.cells and self.cells.of_rows(few)
        categories = self.categories and self.categories.of_rows(few)
        return Task(self.rows[few], cells, self.model, None, self.columns, categories)
