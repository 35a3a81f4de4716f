"""Questions about how well the model predicts rows."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._compiled.arrays import Floats
from .._data.exceptions import warn
from . import levels as asked
from . import record
from .fitted import FittedMixture

_MOST_DOUBTFUL_CPO = 0.02


class ScoreQuestions(FittedMixture):
    @property
    def lpml_(self) -> float:
        """Log pseudo-marginal likelihood, the sum of ``log_cpo_``. Higher is better."""
        posterior = self._posterior
        if posterior.doubtful_cpo > _MOST_DOUBTFUL_CPO:
            warn(
                f"LPML is unreliable for this fit: {posterior.doubtful_cpo:.0%} of the rows each "
                "move it too much to be left out by reweighting. Use cross_val_score."
            )
        return float(posterior.log_cpo.sum())

    def score_samples(self, X: ArrayLike) -> Floats:
        """Log posterior predictive density of each row's observed cells; shape (n_samples,).

        It includes the chance of a new component, and averages over the interval that a tied
        value stands for. `BayesianCopulaMixture` gives it in the data's units.
        `ArchimedeanPDMixture` gives the copula's, which leaves out the margins: independence
        scores 0, and a value does not score low for being extreme.
        """
        rows, _, terms = self._read_scored(X)
        record.warn_if_far_outside(self._posterior, rows, predicting=False)
        return self._posterior.log_density(rows) + terms

    def score(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """The mean of `score_samples`. On training rows it is optimistic; see `lpml_scorer`."""
        scores = self.score_samples(X)
        return float(np.average(scores, weights=asked.read_row_weights(sample_weight, len(scores))))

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
                "no such pair. Check its categories with conditional_proba on held-out rows."
            )
        return self._posterior.goodness()
