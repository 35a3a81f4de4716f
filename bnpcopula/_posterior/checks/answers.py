"""What a fit says of itself: whether it matches the data, and has mixed."""

from __future__ import annotations

from functools import cached_property

import pandas as pd

from ..checks import goodness
from ..fit import Fit
from .column_misfit import ColumnShares, count_shares
from .diagnostics import diagnostic_table
from .misfit import Corners, count_corners
from .simulated_tables import Replicas


class CheckAnswers(Fit):
    def replicas(self, most_cells: int) -> Replicas:
        most_rows = max(most_cells // len(self.table.labels), 2000)
        return Replicas(self.draws, self.model, self.table, self.margins, self.seed, most_rows)

    def goodness(self) -> pd.DataFrame:
        return goodness.goodness_table(self.replicas(goodness.TABLE_CELLS))

    @cached_property
    def corners(self) -> Corners:
        return count_corners(self.replicas(goodness.TABLE_CELLS), goodness.TABLE_CELLS)

    @cached_property
    def column_shares(self) -> ColumnShares:
        return count_shares(self.draws, self.table, self.margins)

    def diagnostics(self) -> pd.DataFrame:
        return diagnostic_table(self.answers, self.arrays, self.model, self.acceptance)
