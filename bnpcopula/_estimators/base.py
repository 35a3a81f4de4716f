"""What both estimators answer: each method checks its arguments and asks the posterior."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin
from sklearn.utils import Bunch, Tags
from sklearn.utils.validation import check_is_fitted

from .._compiled.arrays import Floats, Integers
from .._data.arguments import Seed, check_choice, check_integer, make_generator
from .._data.exceptions import warn
from .._data.table import tables
from .._data.table.labels import DEFAULT_PAIR, column_index, column_pair
from .._posterior import dependence, probabilities
from .._posterior.diagnostics import monitored
from .._posterior.draws import Estimate
from .._posterior.partition import LOSSES
from .._posterior.posterior import Posterior
from .._posterior.risk import Risk, tempered_estimate
from ..copulas import Copula
from ..copulas._base import TailDependence
from . import levels as asked
from . import record
from .persistence import SavedEstimator

_MAX_SUMMARY_CLUSTERS = 1000
_MOST_DOUBTFUL_CPO = 0.02

Pair = tuple[Any, Any]
Sampled = tuple[Any, Integers]


class MixtureEstimator(DensityMixin, SavedEstimator):
    """A subclass supplies its parameters and a ``fit`` that ends in `_commit_posterior`."""

    n_features_in_: int
    n_components_: int
    weights_: Floats
    thetas_: Floats
    labels_: Integers
    log_cpo_: Floats
    lpml_mcse_: float
    posterior_: Bunch
    acceptance_rates_: dict[str, float]
    _fitted_posterior: Posterior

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
            "labels_": posterior.membership(posterior.table.values).argmax(axis=1),
            "log_cpo_": posterior.log_cpo,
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

    def fit_predict(self, X: ArrayLike, y: None = None, *, censored: Any = None) -> Integers:
        """Fit, and return ``labels_``."""
        return self.fit(X, y, censored=censored).labels_.copy()

    def predict(self, X: ArrayLike) -> Integers:
        """Each row's likeliest reported component; shape (n_samples,)."""
        return self.predict_proba(X).argmax(axis=1)

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Probabilities of the reported components; shape (n_samples, n_components_)."""
        return self._posterior.membership(self._read(X))

    def score_samples(self, X: ArrayLike) -> Floats:
        """Log posterior predictive density of each row's observed cells; shape (n_samples,).

        It includes the chance of a new component, and averages over the interval that a tied
        value stands for. `BayesianCopulaMixture` gives it in the data's units.
        `ArchimedeanPDMixture` gives the copula's, which leaves out the margins: independence
        scores 0, and a value does not score low for being extreme.
        """
        rows = self._read(X)
        record.warn_if_far_outside(self._posterior, rows, predicting=False)
        return self._posterior.log_density(rows)

    def score(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """The mean of `score_samples`. On training rows it is optimistic; see `lpml_scorer`."""
        scores = self.score_samples(X)
        return float(np.average(scores, weights=asked.read_row_weights(sample_weight, len(scores))))

    def margin_summary(self) -> pd.DataFrame:
        """The thresholds and parameters of Pareto tails and of `scipy.stats` margins.

        Returns
        -------
        DataFrame
            A row for each column, part and parameter, with ``mean``, ``low`` and ``high``. A side
            that is not extended has a ``bound``. Columns that are only ranked have no rows.
        """
        return self._posterior.margin_summary()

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

    def kendall_tau(self, pair: Pair = DEFAULT_PAIR) -> Estimate:
        """Kendall's tau of two columns under the whole mixture, as ``(mean, low, high)``.

        ``pair`` holds positions or names. The interval is a 95% credible interval.
        """
        return self._posterior.concordance(dependence.TAU, self._pair(pair))

    def spearman_rho(self, pair: Pair = DEFAULT_PAIR) -> Estimate:
        """Spearman's rho of two columns under the whole mixture, as ``(mean, low, high)``."""
        return self._posterior.concordance(dependence.RHO, self._pair(pair))

    def tail_dependence(self, pair: Pair = DEFAULT_PAIR) -> TailDependence:
        """Tail dependence of two columns: ``(lower, upper)``, each ``(mean, low, high)``.

        It is a limit, so it is 0 for normal groups however many joint extremes they show; for a
        finite level, use `exceedance_probability`. Where components have their own margins, each
        one's limit counts by its share of the two columns' outer 5%, or of their outer ten rows if
        that is less. Strictly, only the widest component would count, however light.
        """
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
            come from one large sample: they are then those of ``copula_``, to about 0.002, and
            the same on every call.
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
        rows, single = asked.read_levels(self, "X", X, free=np.inf)
        record.warn_of_levels(self._posterior, rows, above=False)
        result = self._posterior.cdf(rows)
        return float(result[0]) if single else result

    def exceedance_probability(self, levels: Any, how: str = "all") -> Estimate:
        """The probability that columns are above their levels, as ``(mean, low, high)``.

        Parameters
        ----------
        levels : array-like of shape (n_features,) or (n_samples, n_features), or dict
            On the scale that `fit` was given. A dict or Series, keyed by label or position,
            asks only about the columns in it. Levels may be infinite.
        how : {"all", "any"}, default="all"
            Whether every column must be above its level, or at least one.

        Returns
        -------
        Estimate of floats, or of arrays of shape (n_samples,)
            The 95% interval covers the uncertainty of the dependence and of the margins.
        """
        how = check_choice("how", how, probabilities.EVENTS)
        rows, single = asked.read_levels(
            self, "levels", levels, -np.inf if how == "all" else np.inf
        )
        record.warn_of_levels(self._posterior, rows, above=True)
        result = self._posterior.exceedance(rows, how)
        return Estimate(*(float(part[0]) for part in result)) if single else result

    def return_period(self, levels: Any, how: str = "all", events_per_year: float = 1) -> Estimate:
        """The mean wait, in years, for a row that exceeds the levels.

        Parameters
        ----------
        levels, how
            As for `exceedance_probability`.
        events_per_year : float, default=1
            Rows a year: 1 for yearly maxima, 365.25 for days. Rows are taken as independent.

        Returns
        -------
        Estimate
            The reciprocals of the probability's mean and interval. ``high`` is infinite if a
            tail may end below its level, and so is ``low`` if that is all but certain.
        """
        rate = asked.read_positive("events_per_year", events_per_year)
        chances = Estimate(*map(np.asarray, self.exceedance_probability(levels, how)))
        periods = probabilities.return_period(chances, rate)
        return periods if np.ndim(periods.mean) else Estimate(*map(float, periods))

    def design_event(
        self, period: float, how: str = "all", pair: Pair = DEFAULT_PAIR, events_per_year: float = 1
    ) -> pd.Series:
        """The likeliest of all levels of two columns that have this return period.

        Parameters
        ----------
        period : float
            In years.
        how, events_per_year
            As for `return_period`.
        pair : pair of labels or positions, default=the first two columns

        Returns
        -------
        Series
            The two levels, by column label, at which the predictive density in the data's units
            is highest, leaving out each column's lowest 5%. Pass it to `return_period` for its
            uncertainty. Discrete levels have at least the period asked for.
        """
        how, columns = check_choice("how", how, probabilities.EVENTS), self._pair(pair)
        event = self._posterior.design_event(
            asked.read_period(period, events_per_year), how, columns
        )
        labels = [self._posterior.table.labels[j] for j in columns]
        if not event.known[0]:
            record.warn_of_period(self._posterior, period, columns)
        return pd.Series(event.levels[0], index=pd.Index(labels), name=period)

    def _risk(self, level: float, weights: Any, given: Any) -> Risk:
        posterior = self._posterior
        return posterior.risk(
            float(asked.read_probabilities("level", level, single=True)[0]),
            asked.read_weights(weights, posterior.table.labels),
            None if given is None else asked.read_given(posterior, given),
        )

    def value_at_risk(self, level: float, weights: Any = None, given: Any = None) -> Estimate:
        """A quantile of the weighted sum of the columns, as ``(mean, low, high)``.

        Parameters
        ----------
        level : float
            Such as 0.995. Large sums are the losses; for returns, give negative weights.
        weights : array-like of shape (n_features,), dict or Series, default=None
            None adds all columns. A column that a dict leaves out has weight 0.
        given : dict or Series, default=None
            Conditions, as for `sample_conditional`. The result is then a CoVaR.

        Returns
        -------
        Estimate
            Over posterior draws of the dependence and the margins; the same on every call. In
            the mean, draws outside the 95% interval count as its ends.
        """
        found = self._risk(level, weights, given)
        record.warn_of_risk(self._posterior, found, shortfall=False)
        return tempered_estimate(found.value_at_risk)

    def expected_shortfall(self, level: float, weights: Any = None, given: Any = None) -> Estimate:
        """The mean of the weighted sum over its worst ``1 - level`` of outcomes.

        Parameters
        ----------
        level, weights, given
            As for `value_at_risk`.

        Returns
        -------
        Estimate
            ``high`` is infinite if a tail may have no mean, and ``mean`` is then the median.
        """
        found = self._risk(level, weights, given)
        record.warn_of_risk(self._posterior, found, shortfall=True)
        return tempered_estimate(found.shortfall)

    def _column(self, column: Any) -> int:
        labels = self._posterior.table.labels
        return column_index("column", column, len(labels), labels)

    def conditional_cdf(self, X: ArrayLike, column: Any) -> Floats:
        """For each row, the probability of at most its value in ``column``, given its other cells.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Missing cells are left out of the condition.
        column : label or position

        Returns
        -------
        ndarray of shape (n_samples,)
            NaN where that cell is missing. Near 0 or 1, the cell is a surprise.
        """
        column, rows = self._column(column), self._read(X)
        record.warn_if_far_outside(self._posterior, rows)
        return self._posterior.conditional_cdf(rows, column)

    def conditional_quantile(self, X: ArrayLike, column: Any, q: ArrayLike) -> Floats:
        """For each row, quantiles of ``column`` given the row's other cells.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Its values in ``column`` are ignored, and a frame may lack that column. Any cell may
            be missing.
        column : label or position
        q : float or array-like of shape (n_quantiles,)
            Strictly between 0 and 1. ``[0.05, 0.95]`` gives a 90% prediction interval.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_quantiles)
        """
        posterior, column, shares = (
            self._posterior,
            self._column(column),
            asked.read_probabilities("q", q),
        )
        rows = tables.read_predictors(self, X, column)
        posterior.margins.check(rows, posterior.table.labels)
        record.warn_if_far_outside(posterior, rows)
        found = posterior.conditional_quantiles(rows, column, shares)
        record.warn_of_quantiles(posterior, column, found)
        return found if np.ndim(q) else found[:, 0]

    def impute(self, X: Any) -> Any:
        """A copy of ``X``, in the same container, with each missing cell at its conditional median.

        Each is given the observed cells of its row. Medians vary less than real values do: for
        multiple imputation, use `sample_conditional`.
        """
        rows = self._read(X)
        record.warn_if_far_outside(self._posterior, rows[np.isnan(rows).any(axis=1)])
        return tables.like_input(X, self._posterior.impute(rows))

    def _sample(self, n_samples: int, random_state: Seed, given: Any, as_frame: bool) -> Sampled:
        n_samples, rng = check_integer("n_samples", n_samples, 1), make_generator(random_state)
        rows, labels = self._posterior.sample(n_samples, rng, given)
        return tables.as_frame(rows, self._posterior.table) if as_frame else rows, labels

    def sample(
        self, n_samples: int = 1, random_state: Seed = None, as_frame: bool = False
    ) -> Sampled:
        """Independent rows from the posterior predictive.

        Parameters
        ----------
        n_samples : int, default=1
        random_state : int, Generator, RandomState or None, default=None
            None gives new rows on every call.
        as_frame : bool, default=False
            Give a DataFrame with the training labels and dtypes.

        Returns
        -------
        X : ndarray or DataFrame of shape (n_samples, n_features)
            On the scale that `fit` was given. A ranked column stays within its training range,
            and a discrete one takes only values that can occur.
        labels : ndarray of shape (n_samples,)
            Each row's reported component.
        """
        return self._sample(n_samples, random_state, None, as_frame)

    def sample_conditional(
        self,
        given: Mapping[Any, Any],
        n_samples: int = 1,
        random_state: Seed = None,
        as_frame: bool = False,
    ) -> Sampled:
        """Like `sample`, with some columns held at values, or within ranges.

        Parameters
        ----------
        given : dict or Series
            From column labels or positions to a value, or to a range ``(low, high)`` that
            includes its ends. An end may be infinite, or None.
        n_samples, random_state, as_frame
            As for `sample`.
        """
        conditions = asked.read_given(self._posterior, given)
        return self._sample(n_samples, random_state, conditions, as_frame)

    def sample_replicates(self, n_samples: int, n_draws: int, random_state: Seed = None) -> Floats:
        """Whole tables, each from one posterior draw of the dependence and the margins.

        The spread of a statistic over the tables is its posterior uncertainty, together with the
        noise of ``n_samples`` rows.

        Parameters
        ----------
        n_samples, n_draws : int
            Rows a table, and tables.
        random_state : int, Generator, RandomState or None, default=None

        Returns
        -------
        ndarray of shape (n_draws, n_samples, n_features)
        """
        sizes = check_integer("n_samples", n_samples, 1), check_integer("n_draws", n_draws, 1)
        return self._posterior.replicates(*sizes, make_generator(random_state))
