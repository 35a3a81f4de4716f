"""What a fit says of itself: whether it matches the data, and has mixed."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from ..._data.table.repeats import fitted_rows
from ..fit import Fit
from .diagnostics import diagnostic_table
from .predictive_check import PredictiveCheck


class CheckAnswers(Fit):
    def _checked(
        self, most_cells: int, all_cells: float, counts: tuple[int, int]
    ) -> PredictiveCheck:
        """On at least 2,000 fitted rows, with as many replicates as ``all_cells`` affords."""
        gaps = np.isnan(self.table.values)
        rows = np.random.default_rng(self.seed).permutation(fitted_rows(self.table))
        # A column that is seldom observed must not be left empty.
        rows = np.union1d(rows[: max(most_cells // gaps.shape[1], 2000)], gaps.argmin(axis=0))
        count = int(np.clip(all_cells / len(rows) / gaps.shape[1], *counts))
        return PredictiveCheck(self.mixtures, self.table.of_rows(rows), count, self.seed)

    @cached_property
    def check(self) -> PredictiveCheck:
        """Quick enough for every fit, and for the questions that may warn."""
        return self._checked(40_000, 3e5, (12, 40))

    def thorough_check(self) -> PredictiveCheck:
        """With enough replicates for p-values and bands."""
        return self._checked(100_000, 4e6, (199, 499))

    def diagnostics(self) -> pd.DataFrame:
        return diagnostic_table(self.answers, self.arrays, self.model, self.acceptance)
