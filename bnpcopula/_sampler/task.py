"""What all chains of a run begin from."""

from __future__ import annotations

from typing import NamedTuple

from .._compiled.arrays import Floats, Integers
from .component.columns import Columns
from .model import Categories, Cells, Model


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

    def of_rows(self, rows: Integers) -> Task:
        """For a pilot, which adds up no LPML."""
        cells, categories = (part and part.of_rows(rows) for part in (self.cells, self.categories))
        return Task(self.rows[rows], cells, self.model, None, self.columns, categories)  # type: ignore[arg-type]
