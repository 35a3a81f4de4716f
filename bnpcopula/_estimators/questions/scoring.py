"""Questions about how well the model predicts rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..._compiled.arrays import Floats, evenly
from ..._data.exceptions import warn
from ..._data.margins.choice import clear_gap
from ..._data.margins.margin import Margin, Uniform
from ..._data.margins.parametric import Parametric
from ..._data.margins.ranked import Ranked
from ..._data.margins.uniformity import is_clearly_not_uniform
from ..._posterior.posterior import Posterior
from ..checks import extrapolation
from . import levels as asked
from .fitted import FittedMixture

_MOST_DOUBTFUL_CPO = 0.02


def _is_clearly_wrong(margin: Margin, values: Floats, dim: int) -> bool:
    values = values[evenly(len(values))]
    if isinstance(margin, Uniform):
        return is_clearly_not_uniform(values, 10 * dim)
    return isinstance(margin, Parametric) and clear_gap(margin, values) > 0


def _ranks_for_wrong_margins(posterior: Posterior) -> dict[int, Margin]:
    """By column. A wrong margin bunches its points, and a copula scores high on any bunch."""
    table, found = posterior.table, {}
    for j, margin in enumerate(posterior.margins.columns):
        if isinstance(margin, Uniform | Parametric) and not np.any(table.sides(j)):
            values = table.values[~np.isnan(table.values[:, j]), j]
            if _is_clearly_wrong(margin, values, len(table.labels)):
                found[j] = Ranked(np.sort(values), values.min(), values.max(), discrete=False)
    return found  # type: ignore[return-value]


def fair_scores(posterior: Posterior, rows: Floats, censored: Any) -> Floats | None:
    """The log density at the rows' ranks, if a column's margin is clearly wrong; else None."""
    if not (ranked := _ranks_for_wrong_margins(posterior)):
        return None
    warn(
        f"Column {', '.join(repr(posterior.names[j]) for j in ranked)} clearly does not follow "
        "the margin that it was given, which would inflate the score. It is scored by its ranks, "
        "so that models compare fairly. Pass margins='rank'."
    )
    columns = tuple(ranked.get(j, own) for j, own in enumerate(posterior.margins.columns))
    margins = replace(posterior.margins, columns=columns)
    logs = posterior.scoring.log_rows(*margins.boxes(rows, censored))[0]
    return logs + margins.log_scales(rows, censored)


def warn_of_lost_flags(posterior: Posterior, censored: Any) -> None:
    if censored is None and (flags := posterior.table.censored) is not None:
        names = ", ".join(repr(posterior.names[j]) for j in np.flatnonzero(flags.any(axis=0)))
        warn(
            f"Column {names} had censored cells in fit, but no flags came with the rows to score, "
            "so any limits among them count as exact values. Pass censored (zeros, if there are "
            "none). A search, cross-validation or Pipeline passes it on only after "
            "sklearn.set_config(enable_metadata_routing=True)."
        )


class ScoreQuestions(FittedMixture):
    __metadata_request__score: ClassVar[dict[str, bool]] = {"censored": True}

    @property
    def log_cpo_(self) -> Floats:
        """Each training row's log density given the others. It is worked out when first read."""
        return self._posterior.ordinates().log_cpo

    @property
    def lpml_mcse_(self) -> float:
        """The Monte Carlo standard error of ``lpml_``."""
        return self._posterior.ordinates().lpml_error

    @property
    def lpml_(self) -> float:
        """Log pseudo-marginal likelihood, the sum of ``log_cpo_``. Higher is better."""
        log_cpo, _, doubtful = self._posterior.ordinates()
        if doubtful > _MOST_DOUBTFUL_CPO:
            warn(
                f"LPML is unreliable for this fit: {doubtful:.0%} of the rows each "
                "move it too much to be left out by reweighting. Use cross_val_score."
            )
        return float(log_cpo.sum())

    def score_samples(self, X: ArrayLike, *, censored: Any = None) -> Floats:
        """Log posterior predictive density of each row's observed cells; shape (n_samples,).

        It includes the chance of a new component, and averages over the interval that a tied
        value stands for. `BayesianCopulaMixture` gives it in the data's units.
        `ArchimedeanPDMixture` gives the copula's, which leaves out the margins: independence
        scores 0, and a value does not score low for being extreme. A column that clearly does not
        follow the margin that it was given is scored by its ranks, with a warning.

        Scores of rows with different gaps cannot be compared, since each is a density over other
        cells. To find unusual rows among those, use `conditional_cdf`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        censored : array-like of shape (n_samples, n_features), default=None
            As for `fit`. Such a cell counts as all the values beyond its limit.
        """
        posterior, (rows, sides, terms) = self._posterior, self._read_scored(X, censored)
        extrapolation.warn_if_far_outside(posterior, rows, predicting=False)
        fair = fair_scores(posterior, rows, sides)
        return terms + (posterior.log_density(rows, sides) if fair is None else fair)

    def score(
        self,
        X: ArrayLike,
        y: None = None,
        sample_weight: ArrayLike | None = None,
        *,
        censored: Any = None,
    ) -> float:
        """The mean of `score_samples`. On training rows it is optimistic; see `lpml_scorer`.

        Warns
        -----
        AssumptionWarning
            If `fit` was given censored cells, and ``censored`` is None here.
        """
        scores = self.score_samples(X, censored=censored)
        warn_of_lost_flags(self._posterior, censored)
        return float(np.average(scores, weights=asked.read_row_weights(sample_weight, len(scores))))
