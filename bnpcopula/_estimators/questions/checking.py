"""Questions about whether the model fits its training data."""

from __future__ import annotations

import pandas as pd

from ..._posterior.checks.goodness import column_table, goodness_table
from .fitted import FittedMixture


class CheckQuestions(FittedMixture):
    def column_fit(self) -> pd.DataFrame:
        """Compare each training column with that column in tables drawn from the fit.

        Missing cells are drawn from the fit first, and the tables are censored as the data are.
        From more than 100,000 cells, a random sample of rows is used.

        Returns
        -------
        DataFrame
            A row a column. ``distance`` is the largest gap between the data's share of rows up to
            a value and the fit's; for a category, between their shares of a level. A ``p_value``
            under 0.05 is evidence of misfit. ``value`` is where the gap is least likely to be
            chance, which may be far in a tail, and ``observed`` and ``expected`` are the two
            shares there.
        """
        return column_table(self._posterior.thorough_check())

    def goodness_of_fit(self) -> pd.DataFrame:
        """Compare the dependence in the training data with that in tables drawn from the fit.

        The tables are ranked, and given the data's ties, gaps and censoring, so the margins play
        no part. From more than 100,000 cells, a random sample of rows is used.

        Returns
        -------
        DataFrame
            A row a check: a Cramér-von Mises distance over all pairs of columns; the rows in each
            of a pair's four corners, beyond the 5th or 95th percentile of both columns (10th or
            90th, under 200 rows); and Kendall's tau. Each but the first is for the pair that
            fits it worst, which it names. ``observed`` is the data's value, ``expected`` the
            mean in the tables, and ``low`` and ``high`` hold 95% of them. A ``p_value`` under
            0.05 is evidence of misfit; it allows for the choice of pair.
        """
        if len(self._schema.ordered) < 2:
            raise ValueError(
                "goodness_of_fit compares pairs of columns that have an order, and this table has "
                "no such pair. Use column_fit, and conditional_proba on held-out rows."
            )
        return goodness_table(self._posterior.thorough_check())
