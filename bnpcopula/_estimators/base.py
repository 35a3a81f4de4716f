"""What both estimators are: every kind of question, and the attributes that a fit sets."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.utils import Bunch, Tags

from .._compiled.arrays import Floats
from .._data.columns.summary import column_table
from .._posterior.checks.diagnostics import monitored
from .._posterior.posterior import Posterior
from .questions.checking import CheckQuestions
from .questions.clustering import ClusterQuestions
from .questions.dependence import DependenceQuestions
from .questions.prediction import PredictionQuestions
from .questions.risk import RiskQuestions
from .questions.sampling import SampleQuestions
from .questions.scoring import ScoreQuestions


class MixtureEstimator(
    ClusterQuestions,
    ScoreQuestions,
    CheckQuestions,
    DependenceQuestions,
    RiskQuestions,
    PredictionQuestions,
    SampleQuestions,
):
    """A subclass supplies its parameters and a ``fit`` that ends in `_commit_posterior`."""

    n_components_: int
    weights_: Floats
    thetas_: Floats
    n_iter_: int
    converged_: bool
    acceptance_rates_: dict[str, float]

    # Under metadata routing, a Pipeline or a search hands `censored` on without being asked to.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"censored": True}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _commit_posterior(self, posterior: Posterior, attributes: dict[str, Any]) -> None:
        shared = {
            "_fitted_posterior": posterior,
            "posterior_": Bunch(**posterior.arrays),
            "n_components_": len(posterior.weights),
            "weights_": posterior.weights,
            "thetas_": posterior.thetas,
            "labels_": posterior.labels.copy(),
            "acceptance_rates_": posterior.acceptance,
        }
        self._commit_fit(shared | attributes)

    def column_summary(self) -> pd.DataFrame:
        """What each column is taken to hold. Correct it with the ``columns`` parameter.

        Returns
        -------
        DataFrame
            A row a column. ``kind``, ``low``, ``high``, ``step``, ``heaps`` and ``levels`` are the
            fields of `Column`, with None for what the column does not have. ``missing`` and
            ``censored`` are shares of the training rows. ``source`` is "declared" if ``columns``
            says anything of the column, and else "inferred"; ``declared`` names what it says.
        """
        return column_table(self._schema)

    def diagnostics(self) -> pd.DataFrame:
        """How steady the fit's answers are, and how well its chains have mixed.

        Returns
        -------
        DataFrame
            First the answers that ``tol`` applies to: taus and joint tail probabilities of some
            pairs of columns and, with own margins, probabilities of single columns. Then
            ``log_likelihood``, ``n_components``, ``mean_tau``, ``discount`` and ``strength``, less
            any that the model fixes; these need not be steady. The columns are ``mean``, ``sd``,
            ``r_hat`` (rank-normalised, split), the effective sample sizes ``ess_bulk`` and
            ``ess_tail``, the mean ``acceptance_rate`` of the moves that drive the quantity, and
            ``mc_error``, the Monte Carlo error of the mean.
        """
        return self._posterior.diagnostics()

    def to_arviz(self) -> Any:
        """The last rows of `diagnostics` as the posterior group of an ArviZ object.

        ``log_likelihood`` becomes ``total_log_likelihood``: ArviZ reserves the shorter name.
        """
        renamed = {"log_likelihood": "total_log_likelihood"}
        names = monitored(self._posterior.model)
        posterior = {renamed.get(name, name): np.array(self.posterior_[name]) for name in names}
        try:
            import arviz
        except ImportError as error:
            raise ImportError("to_arviz needs ArviZ: pip install arviz") from error
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior)
        return arviz.from_dict({"posterior": posterior})
