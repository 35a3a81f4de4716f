"""What both estimators answer: each method checks its arguments and asks the posterior."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from .._compiled.arrays import Floats, Integers
from .._data import tables
from .._data.arguments import Seed, check_choice, check_integer, make_generator
from .._data.labels import column_pair
from .._posterior import dependence
from .._posterior.diagnostics import monitored
from .._posterior.draws import Estimate
from .._posterior.partition import LOSSES
from .._posterior.posterior import Posterior
from ..copulas import Copula
from ..copulas._base import TailDependence
from .levels import read_levels, read_some, warn_if_beyond_record
from .persistence import SavedEstimator

_MAX_SUMMARY_CLUSTERS = 1000

Pair = tuple[Any, Any]


class MixtureEstimator(DensityMixin, SavedEstimator):
    """A subclass supplies its parameters and a ``fit`` that ends in `_commit_posterior`."""

    n_features_in_: int
    n_components_: int
    weights_: Floats
    thetas_: Floats
    labels_: Integers
    log_cpo_: Floats
    lpml_: float
    lpml_mcse_: float
    posterior_: Bunch
    acceptance_rates_: dict[str, float]
    _fitted_posterior: Posterior

    def _commit_posterior(self, posterior: Posterior, attributes: dict[str, Any]) -> None:
        shared = {
            "_fitted_posterior": posterior,
            "posterior_": Bunch(**posterior.arrays),
            "n_components_": len(posterior.weights),
            "weights_": posterior.weights,
            "thetas_": posterior.thetas,
            "labels_": posterior.membership(posterior.table.values).argmax(axis=1),
            "log_cpo_": posterior.log_cpo,
            "lpml_": float(posterior.log_cpo.sum()),
            "lpml_mcse_": posterior.lpml_error,
            "acceptance_rates_": posterior.acceptance,
        }
        self._commit_fit(shared | attributes)

    @property
    def _posterior(self) -> Posterior:
        check_is_fitted(self)
        return self._fitted_posterior

    def _read(self, X: ArrayLike) -> Floats:
        posterior, rows = self._posterior, tables.read_new_rows(self, X)
        posterior.margins.check(rows, posterior.table.labels)
        return rows

    def _pair(self, pair: Pair) -> tuple[int, int]:
        return column_pair(pair, self.n_features_in_, self._posterior.table.labels)

    @property
    def components_(self) -> list[Copula]:
        """The reported components as `bnpcopula.copulas` objects, the heaviest first."""
        return self._posterior.copulas()

    @property
    def copula_(self) -> Copula:
        """The posterior predictive copula, with all the methods of a `copulas.Copula`."""
        return self._posterior.copula

    def fit_predict(self, X: ArrayLike, y: None = None) -> Integers:
        """Fit, and return ``labels_``."""
        return self.fit(X).labels_.copy()

    def predict(self, X: ArrayLike) -> Integers:
        """Each row's likeliest reported component; shape (n_samples,)."""
        return self.predict_proba(X).argmax(axis=1)

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Probabilities of the reported components; shape (n_samples, n_components_)."""
        return self._posterior.membership(self._read(X))

    def score_samples(self, X: ArrayLike) -> Floats:
        """Log posterior predictive copula density; shape (n_samples,).

        It includes the chance of a new component. It leaves out the margins, so independence
        scores 0.
        """
        return self._posterior.log_density(self._read(X))

    def score(self, X: ArrayLike, y: None = None) -> float:
        """The mean of `score_samples`. On training rows it is optimistic; see `lpml_scorer`."""
        return float(self.score_samples(X).mean())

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
            pair of columns; a reflection changes its sign only if there are just two. For a
            whole correlation matrix, ``theta`` and ``tau`` are means over its pairs. Family "t"
            adds ``df``, a median. Components with their own margins add, for each column,
            ``centre_<label>`` (the median) and ``spread_<label>`` (half the length of the central
            68%, which is a normal's standard deviation), in the data's units.
        """
        posterior = self._posterior
        if partition is None:
            return posterior.summary()
        labels, n = np.asarray(partition), len(self.labels_)
        if labels.shape != (n,) or pd.isna(labels).any():
            raise ValueError(
                f"partition must hold one label for each of the {n} training rows, none missing; "
                f"got shape {labels.shape}. Pass the result of partition(), or labels_."
            )
        if len(pd.unique(labels)) > _MAX_SUMMARY_CLUSTERS:
            raise ValueError(
                f"partition has more than {_MAX_SUMMARY_CLUSTERS} clusters. Pass cluster labels."
            )
        return posterior.summary(labels)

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
        return self._posterior.partition(check_choice("loss", loss, LOSSES))

    def kendall_tau(self, pair: Pair = (0, 1)) -> Estimate:
        """Kendall's tau of two columns under the whole mixture, as ``(mean, low, high)``.

        ``pair`` holds positions or names. The interval is a 95% credible interval.
        """
        return self._posterior.concordance(dependence.TAU, self._pair(pair))

    def spearman_rho(self, pair: Pair = (0, 1)) -> Estimate:
        """Spearman's rho of two columns under the whole mixture, as ``(mean, low, high)``."""
        return self._posterior.concordance(dependence.RHO, self._pair(pair))

    def tail_dependence(self, pair: Pair = (0, 1)) -> TailDependence:
        """Tail dependence of two columns: ``(lower, upper)``, each ``(mean, low, high)``."""
        return self._posterior.tail_dependence(self._pair(pair))

    def dependence_matrix(self, measure: str = "tau") -> pd.DataFrame:
        """The posterior mean of one measure of dependence, for every pair of columns.

        Parameters
        ----------
        measure : {"tau", "rho", "lower", "upper"}, default="tau"
            Kendall's tau, Spearman's rho, or lower or upper tail dependence, of the whole mixture.

        Returns
        -------
        DataFrame of shape (n_features, n_features)
            Labelled by column, with ones on the diagonal. Beyond three columns tau and rho may
            come from one large sample: they are then good to about 0.002, and the same on
            every call.
        """
        posterior = self._posterior
        return posterior.dependence_matrix(check_choice("measure", measure, dependence.MEASURES))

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
        return self._posterior.goodness()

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
        return self._posterior.diagnostics()

    def to_arviz(self) -> Any:
        """The quantities of `diagnostics` as the posterior group of an ArviZ object.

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

    def cdf(self, X: Any) -> Any:
        """Predictive probability that no column is above its level.

        Parameters
        ----------
        X : array-like of shape (n_features,) or (n_samples, n_features), or dict
            Levels, as for `exceedance_probability`.

        Returns
        -------
        float, or ndarray of shape (n_samples,)
        """
        rows, single = read_levels(self, "X", X, above=False)
        result = self._posterior.cdf(rows)
        return float(result[0]) if single else result

    def exceedance_probability(self, levels: Any) -> Estimate:
        """The probability that all columns are above their levels, as ``(mean, low, high)``.

        Parameters
        ----------
        levels : array-like of shape (n_features,) or (n_samples, n_features), or dict
            On the scale that `fit` was given. A dict or Series, keyed by position or name,
            bounds only the columns in it. At most 16 columns can be bounded.

        Returns
        -------
        named tuple of floats, or of arrays of shape (n_samples,)
            The 95% interval covers the uncertainty in the copula alone. That in the margins,
            how rare each level is by itself, is left out and is often the larger.
        """
        rows, single = read_levels(self, "levels", levels, above=True)
        result = self._posterior.exceedance(rows)
        return Estimate(*(float(part[0]) for part in result)) if single else result

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> tuple[Floats, Integers]:
        """Independent rows from the posterior predictive.

        Parameters
        ----------
        n_samples : int, default=1
        random_state : int, Generator, RandomState or None, default=None
            None gives new rows on every call.

        Returns
        -------
        X : ndarray of shape (n_samples, n_features)
            On the scale that `fit` was given, and within its range if rows were ranked.
        labels : ndarray of shape (n_samples,)
            Each row's reported component.
        """
        n_samples = check_integer("n_samples", n_samples, 1)
        return self._posterior.sample(n_samples, make_generator(random_state))

    def sample_conditional(
        self, given: Mapping[Any, float], n_samples: int = 1, random_state: Seed = None
    ) -> tuple[Floats, Integers]:
        """Like `sample`, with some columns held at given values.

        Parameters
        ----------
        given : dict or Series
            From column positions or names to values, on the scale that `fit` was given.
        n_samples : int, default=1
        random_state : int, Generator, RandomState or None, default=None
        """
        n_samples, rng = check_integer("n_samples", n_samples, 1), make_generator(random_state)
        posterior = self._posterior
        labels = posterior.table.labels
        row, columns = read_some("given", given, labels, np.nan)
        if len(columns) == self.n_features_in_:
            raise ValueError("given fixes every column. Leave at least one to be sampled.")
        posterior.margins.check(row, labels)
        lowest, highest = np.transpose([margin.record for margin in posterior.margins.columns])
        warn_if_beyond_record(labels, row > highest, row < lowest)
        return posterior.sample_given(row, columns, n_samples, rng)
