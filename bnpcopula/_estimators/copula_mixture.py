"""The mixture whose components have their own margins."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._data.arguments import Seed, make_generator
from .._data.margins.line_fit import line_margins
from .._data.table import tables
from .._sampler.mixing.pitman_yor import FREE_GROUPS
from .base import MixtureEstimator
from .fitting import fit_posterior
from .parameters import check_execution, checked_model, checked_schedule
from .questions.clustering import checked_n_clusters, clustered
from .repeated_rows import distinct_table, with_copies


class BayesianCopulaMixture(MixtureEstimator):
    """A Poisson-Dirichlet mixture whose components have their own margins and their own copula.

    It stands in for `sklearn.mixture.BayesianGaussianMixture`. Groups may differ in place, spread
    and dependence, and their number is learned. Each numeric column gets a learned scale and tails
    of its own, so skewed and heavy-tailed columns need no preparation. Rounded, zero-heavy, missing
    and censored cells count as the intervals that they are. A category has level probabilities in
    each group, and its levels move the numbers.

    Parameters
    ----------
    family : str or list of str, default="all"
        The copulas that a component may choose from: "amh", "clayton", "frank", "gumbel", "joe",
        "gaussian" and "t". The Archimedean ones may reflect any columns, and the last two have a
        whole correlation matrix.
    columns : dict or list, default=None
        What you know about the columns: a `Column` or its shorthand, such as "count", by label or
        position. The rest is inferred, and `column_summary` shows the result. A column may
        hold numbers, dates, or levels with or without an order.
    n_clusters : "auto", int or None, default="auto"
        The clusters to report. "auto" gives the groups that the model's draws agree on, with the
        pieces of a curved or evenly spread group joined; None does not join those. A number joins
        groups, or cuts the largest, until there are that many, and `summary` marks the cuts.
        Densities are the same whichever you choose, and `recluster` changes it without a new fit.
    discount, strength : float or None, default=None
        The Poisson-Dirichlet parameters a in [0, 1) and b > -a. None learns one, a number
        fixes it. Larger values favour more components. Both 0 fits a single one.
    discount_prior : pair of float, default=(1, 20)
        The shapes of the beta prior of a.
    strength_prior : pair of float, default=(1, 20)
        The shape and rate of the gamma prior of a + b.
    component_penalty : "auto" or float, default="auto"
        Keeps a large or intricate table from growing hundreds of components, and a fit from taking
        hours. The first 16 components are free. The 17th must raise the mean log density of a row
        by this much, the 18th by twice as much, and so on. 0 turns it off. "auto" is 0.0005, or 0
        if you give ``discount`` or ``strength``.
    n_iter : int or "auto", default="auto"
        Sweeps of each chain, burn-in included; a sweep updates every unknown once. "auto" runs
        until the answers are steady to within ``tol``, or gives up with a warning.
    tol : float, default=0.1
        The Monte Carlo error allowed in an answer, such as a tau or a probability, as a share of
        its posterior standard deviation. Half the ``tol`` takes about four times as long.
    max_time : float or None, default=None
        Seconds for `fit`, compiling aside. With it, the result depends on the machine's speed.
    warm_start : bool, default=False
        Let a further `fit` on the same rows, with the same model, carry the chains on. A number
        for ``n_iter`` then counts the sweeps that are added.
    burn_in : int or None, default=None
        Sweeps discarded; None discards a third of a given ``n_iter``.
    thin : int or None, default=None
        Keep one draw in this many sweeps; None chooses.
    n_chains : int, default=4
        Chains, each from its own random start.
    n_jobs : int or None, default=None
        Chains run at once, through joblib. It does not change the result.
    random_state : int, Generator, RandomState or None, default=None
        None takes fresh entropy.
    verbose : int, default=0
        1 shows a progress bar.

    Attributes
    ----------
    n_components_ : int
        The number of clusters. A group of under sqrt(n_samples) / 2 rows does not count.
    weights_, thetas_ : ndarray of shape (n_components_,)
        Their posterior means, the heaviest first. For a whole correlation matrix, theta is the
        mean correlation; for a cluster of several components, it is that of a Gaussian copula
        with the same tau. `summary` has each column's centre and spread.
    components_ : list of Copula
        The clusters' copulas, as `bnpcopula.copulas` objects.
    copula_ : Copula
        The copula of the whole posterior predictive.
    labels_ : ndarray of shape (n_samples,)
        `predict` of the training rows.
    lpml_ : float
        Log pseudo-marginal likelihood in the data's units, the sum of ``log_cpo_``.
    lpml_mcse_ : float
        Its Monte Carlo standard error.
    log_cpo_ : ndarray of shape (n_samples,)
        Each row's log density given all the other rows.
    posterior_ : Bunch
        The kept draws, as for `ArchimedeanPDMixture`, with the ``skews`` and ``tails`` of each
        column's learned scale, and the ``locations`` and ``scales`` of the components on it.
        These are NaN in the columns of categories, which ``correlations`` leaves out. ``effects``
        has the shape (chain, draw, level, numeric column): how far each level of each category
        moves the locations.
    acceptance_rates_ : dict
        For each kind of move, the share accepted after burn-in.
    component_penalty_ : float
        The rise in the mean log density of a row that one more component would have had to bring,
        on average over the draws. 0 means that no draw had enough components to be held back.
    converged_ : bool
        Whether the answers are steady to within ``tol``; see `diagnostics`.
    n_iter_ : int
        The sweeps that each chain made.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Only if ``X`` had string column names.

    See Also
    --------
    ArchimedeanPDMixture : Groups that differ in dependence alone, whatever the margins.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.stats import lognorm
    >>> from bnpcopula.copulas import Clayton, Gumbel
    >>> cheap = lognorm(0.5, scale=10).ppf(Gumbel(3).sample(300, random_state=0))
    >>> dear = lognorm(0.3, scale=100).ppf(Clayton(4).sample(100, random_state=1))
    >>> model = BayesianCopulaMixture(random_state=0).fit(np.vstack([cheap, dear]))
    >>> model.weights_.round(2).tolist()
    [0.75, 0.25]
    """

    def __init__(
        self,
        family: str | Sequence[str] = "all",
        *,
        columns: Any = None,
        n_clusters: int | str | None = "auto",
        discount: float | None = None,
        strength: float | None = None,
        discount_prior: tuple[float, float] = (1, 20),
        strength_prior: tuple[float, float] = (1, 20),
        component_penalty: float | str = "auto",
        n_iter: int | str = "auto",
        tol: float = 0.1,
        max_time: float | None = None,
        warm_start: bool = False,
        burn_in: int | None = None,
        thin: int | None = None,
        n_chains: int = 4,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.family = family
        self.columns = columns
        self.n_clusters = n_clusters
        self.discount = discount
        self.strength = strength
        self.discount_prior = discount_prior
        self.strength_prior = strength_prior
        self.component_penalty = component_penalty
        self.n_iter = n_iter
        self.tol = tol
        self.max_time = max_time
        self.warm_start = warm_start
        self.burn_in = burn_in
        self.thin = thin
        self.n_chains = n_chains
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self, X: ArrayLike, y: None = None, *, censored: ArrayLike | None = None
    ) -> BayesianCopulaMixture:
        """Sample the posterior. If this fails or is interrupted, any earlier fit stays whole.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Numbers, dates, text or categories, in 1 to 150 columns. NaN is a missing cell.
        y : None
            Ignored.
        censored : array-like of shape (n_samples, n_features), default=None
            1 where the true value is at least the one given, -1 where it is at most that, else 0.

        Returns
        -------
        BayesianCopulaMixture
            The estimator itself.

        Warns
        -----
        ConvergenceWarning
            If the fit stops before its answers are steady.
        AssumptionWarning
            If many rows are copies of others. Each is then fitted once, and all get labels.
        """
        check_execution(self.n_jobs, self.verbose)
        wanted = checked_n_clusters(self.n_clusters)
        rng, parameters = make_generator(self.random_state), self.get_params(deep=False)
        table, columns = tables.read_copula_table(X, censored, self.columns, unordered=True)
        tables.warn_if_flags(y, table)
        table, copies = distinct_table(X, table, self.columns)
        model = checked_model(parameters, len(table.labels), own_margins=True)
        schedule = checked_schedule(parameters, model)
        margins = line_margins(table.without_empty_rows())
        posterior, of_run = fit_posterior(self, table, margins, None, model, schedule, rng)
        beyond = (posterior.arrays["n_components"] + 1 - FREE_GROUPS).clip(0)
        of_run["component_penalty_"] = model.penalty * float(beyond.mean())
        posterior = posterior if copies is None else with_copies(posterior, copies)
        self._commit_posterior(clustered(posterior, wanted), columns | of_run)
        return self

    def recluster(self, n_clusters: int | str | None) -> BayesianCopulaMixture:
        """A fitted copy with another ``n_clusters``, from the same draws. This one is unchanged.

        Parameters
        ----------
        n_clusters : "auto", int or None
            As for the constructor. `plotting.plot_cluster_tree` shows the choices.

        Returns
        -------
        BayesianCopulaMixture
            What `fit` would have given with that ``n_clusters`` and the same seed.
        """
        posterior = clustered(self._posterior, checked_n_clusters(n_clusters))
        other = object.__new__(type(self))  # copy() would pack and unpack the draws
        other.__dict__ = dict(vars(self))
        columns = tables.recorded_columns(posterior.table.labels)
        other._commit_posterior(posterior, columns | {"n_clusters": n_clusters})
        return other
