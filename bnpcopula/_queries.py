"""The estimator's questions to the posterior: checks of their arguments, and no mathematics."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from ._arguments import check_choice, column_pair, make_generator
from ._persistence import SavedEstimator
from ._posterior import dependence
from ._posterior.components import Aligned, representative
from ._posterior.diagnostics import diagnostic_table, monitored
from ._posterior.draws import Draws, Estimate, flattened
from ._posterior.partition import LOSSES, salso
from ._posterior.summary import summary_given_partition, summary_of_draws
from ._sampler.model import Model
from .copulas import Copula
from .copulas._base import TailDependence
from .copulas._block import Floats
from .copulas._derived import as_copula
from .copulas._evaluation import Integers

_MAX_SUMMARY_CLUSTERS = 1000

Pair = tuple[int | str, int | str]


class PosteriorQueries(SavedEstimator):
    """The part of `ArchimedeanPDMixture` that reads the draws and takes no new rows."""

    n_features_in_: int
    posterior_: Bunch
    acceptance_rates_: dict[str, float]
    _columns: list[Any]
    _model_fields: dict[str, Any]
    _aligned_fields: dict[str, Any]
    _rows: Floats
    _label_draws: Any
    _seed: int

    def _model(self) -> Model:
        check_is_fitted(self)
        return Model(**self._model_fields)

    def _draws(self) -> tuple[Draws, Model]:
        model = self._model()
        return flattened(self.posterior_, model), model

    def _aligned(self) -> Aligned:
        check_is_fitted(self)
        return Aligned(**self._aligned_fields)

    def _pair(self, pair: Pair) -> tuple[int, int]:
        return column_pair(pair, self.n_features_in_, self._columns)

    @property
    def components_(self) -> list[Copula]:
        """The reported components as `bnpcopula.copulas` objects, the heaviest first."""
        return [as_copula(representative(d)) for d in self._aligned().components.swapaxes(0, 1)]

    def summary(self, partition: ArrayLike | None = None) -> pd.DataFrame:
        """A table of the components, with 95% credible intervals.

        Parameters
        ----------
        partition : array-like of shape (n_samples,), default=None
            Labels of the training rows. If given, the table is the paper's: conditional on
            these labels. **Its intervals are too narrow.** It treats uncertain labels as known,
            and hard labels hand each cluster only the rows that suit it best, which pushes the
            components apart. The default table comes from the draws and has neither fault.

        Returns
        -------
        DataFrame
            A row a component, the heaviest first: ``family``, then ``weight``, ``theta`` and
            ``tau``, each with ``_low`` and ``_high``. The options add ``family_probability``,
            ``reflected`` (column names) and ``exponents`` (medians). ``theta`` is given the
            likeliest family and reflections; with exponents it is not the mean, but the value that
            keeps the mean tau at their medians. ``tau`` is that of the component's most dependent
            pair of columns; a reflection changes its sign only if there are just two.
        """
        if partition is None:
            return summary_of_draws(self._aligned(), self._model(), self._columns)
        draws, model = self._draws()
        labels, n = np.asarray(partition), len(self._rows)
        if labels.shape != (n,) or pd.isna(labels).any():
            raise ValueError(
                f"partition must hold one label for each of the {n} training rows, none missing; "
                f"got shape {labels.shape}. Pass the result of partition(), or labels_."
            )
        if len(pd.unique(labels)) > _MAX_SUMMARY_CLUSTERS:
            raise ValueError(
                f"partition has more than {_MAX_SUMMARY_CLUSTERS} clusters. Pass cluster labels."
            )
        rng = make_generator(self._seed)
        return summary_given_partition(labels, self._rows, draws, model, self._columns, rng)

    def partition(self, loss: str = "binder") -> Integers:
        """The partition of the training rows with the least expected loss, found by SALSO.

        Unlike ``labels_``, it uses only how often rows fall together, and may set doubtful rows
        apart in small clusters of their own.

        Parameters
        ----------
        loss : {"binder", "vi"}, default="binder"
            Binder's loss, or the variation of information, which favours fewer clusters.

        Returns
        -------
        ndarray of shape (n_samples,)
            Labels, with 0 for the largest cluster. The same on every call.
        """
        check_is_fitted(self)
        return salso(self._label_draws, check_choice("loss", loss, LOSSES), self._seed)

    def kendall_tau(self, pair: Pair = (0, 1)) -> Estimate:
        """Kendall's tau of two columns under the whole mixture, as ``(mean, low, high)``.

        ``pair`` holds positions or names. The interval is a 95% credible interval.
        """
        return dependence.concordance(dependence.TAU, *self._draws(), self._pair(pair))

    def spearman_rho(self, pair: Pair = (0, 1)) -> Estimate:
        """Spearman's rho of two columns under the whole mixture, as ``(mean, low, high)``."""
        return dependence.concordance(dependence.RHO, *self._draws(), self._pair(pair))

    def tail_dependence(self, pair: Pair = (0, 1)) -> TailDependence:
        """Tail dependence of two columns: ``(lower, upper)``, each ``(mean, low, high)``."""
        return dependence.tail_dependence(*self._draws(), self._pair(pair))

    def diagnostics(self) -> pd.DataFrame:
        """Convergence of the quantities that do not depend on labels.

        Returns
        -------
        DataFrame
            Rows ``log_likelihood``, ``n_components``, ``mean_tau``, ``discount`` and
            ``strength``, less any that the model fixes. Columns ``mean``, ``sd``, ``r_hat``
            (rank-normalised, split), ``ess_bulk``, ``ess_tail``, and the mean
            ``acceptance_rate`` of the moves that drive the quantity.
        """
        model = self._model()
        return diagnostic_table(self.posterior_, model, self.acceptance_rates_)

    def to_arviz(self) -> Any:
        """The quantities of `diagnostics` as the posterior group of an ArviZ object.

        ``log_likelihood`` becomes ``total_log_likelihood``: ArviZ reserves the shorter name.
        """
        renamed = {"log_likelihood": "total_log_likelihood"}
        names = monitored(self._model())
        posterior = {renamed.get(name, name): np.array(self.posterior_[name]) for name in names}
        try:
            import arviz
        except ImportError as error:
            raise ImportError("to_arviz needs ArviZ: pip install arviz") from error
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior)
        return arviz.from_dict({"posterior": posterior})
