"""The mixture whose components differ in dependence alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._data.arguments import Seed, check_choice, make_generator
from .._data.margins.choice import margin_specs
from .._data.table import tables
from .._sampler.component.base_measure import base_measure
from .base import MixtureEstimator
from .fitting import fit_posterior
from .likelihood import Likelihood
from .parameters import check_execution, checked_model, checked_schedule, checked_ties


class ArchimedeanPDMixture(MixtureEstimator):
    """A Poisson-Dirichlet mixture of copulas, fitted by Markov chain Monte Carlo.

    It finds groups of rows that differ in how the columns depend on each other, not in where
    they lie, and learns how many groups there are.

    Parameters
    ----------
    family : str or list of str, default="frank"
        "amh", "clayton", "frank", "gumbel", "joe", "gaussian" or "t", in any letter case. With a
        list of them, or "all", each component chooses its own.
    rotations : bool, default=False
        Let each component reflect any of its columns (u becomes 1 - u).
    asymmetric : bool, default=False
        Give each Archimedean component one Khoudraji exponent a column, so that pairs of
        columns can differ in dependence.
    correlation : {"equal", "full"}, default="equal"
        "full" gives each Gaussian and t component a whole correlation matrix.
    columns : dict or list, default=None
        What you know about the columns: a `Column` or its shorthand, such as "count", by label or
        position. The rest is inferred, and `column_summary` shows the result. Ordered levels
        and dates are ranked like numbers; levels in no order are refused.
    margins : str, scipy.stats distribution, or list or dict of these, default="auto"
        "rank": use each column's order. "pareto": the same, with generalised Pareto tails that
        reach past the record. "uniform": the rows are on the copula's scale, strictly inside
        (0, 1). "auto": "uniform" if all values are inside (0, 1) and no column is clearly not
        uniform, else "rank". A frozen distribution is taken as known, and any other is fitted.
        Columns that a dict leaves out are ranked.
    likelihood : {"auto", "rank", "pseudo"}, default="auto"
        "rank": the exact likelihood of the columns' orders, which allows for ties, gaps and
        limits, and for not knowing the margins. "pseudo": the paper's, which takes
        pseudo-observations as exact. "auto": "rank" if a margin is estimated, if cells are missing
        or censored, or if ``margins="auto"`` finds the output of `PseudoObservations`.
    ties : {"average", "random"}, default="average"
        How the pseudo-likelihood ranks equal values; see `PseudoObservations`. "random" always
        ranks. The rank likelihood needs neither.
    discount, strength : float or None, default=None
        The Poisson-Dirichlet parameters a in [0, 1) and b > -a. None learns one, a number
        fixes it. Both 0 fits a single copula.
    discount_prior : pair of float, default=(1, 20)
        The shapes of the beta prior of a.
    strength_prior : pair of float, default=(1, 20)
        The shape and rate of the gamma prior of a + b.
    theta_prior : pair of float or None, default=None
        The base measure. Frank: mean and standard deviation of a normal, by default (0, 4).
        Clayton, Gumbel, Joe: shape and rate of a gamma that starts at the lowest theta, (4, 1).
        AMH, Gaussian, t: shapes of a beta on (-1, 1), (1, 1). Several families: shapes of a beta
        for Kendall's tau on (-1, 1), (2, 2). Each is cut to the valid range. None spreads
        5% of a normal or gamma default evenly over tau, so that no dependence is ruled out.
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
        Sweeps discarded. None discards a third of a given ``n_iter``, and otherwise chooses.
    thin : int or None, default=None
        Keep one draw in this many sweeps. None is 5 for a given ``n_iter``, and otherwise chooses.
    n_chains : int, default=4
    n_jobs : int or None, default=None
        Chains run at once, through joblib. It does not change the result.
    random_state : int, Generator, RandomState or None, default=None
    verbose : int, default=0
        1 shows a progress bar.

    Attributes
    ----------
    n_components_ : int
        The number of reported components. One of under sqrt(n_samples) / 2 rows does not count.
    weights_, thetas_ : ndarray of shape (n_components_,)
        Their posterior means, the heaviest first. The weights sum to 1. For theta under
        ``asymmetric``, see `summary`.
    components_ : list of Copula
        The same components as `bnpcopula.copulas` objects.
    labels_ : ndarray of shape (n_samples,)
        `predict` of the training rows.
    lpml_ : float
        Log pseudo-marginal likelihood, the sum of ``log_cpo_``. Higher is better.
    lpml_mcse_ : float
        Its Monte Carlo standard error.
    log_cpo_ : ndarray of shape (n_samples,)
        Each row's log density given all the other rows.
    posterior_ : Bunch
        The kept draws. Of shape (chain, draw): ``n_components`` (of any size), ``discount``,
        ``strength``, ``log_likelihood``, ``mean_tau``. Of shape (chain, draw, component), the
        largest first and padded with 0 or NaN: ``sizes``, ``weights``, ``thetas`` and, with
        several families, ``families``; with t, ``dfs``. With a further axis, under their options:
        ``reflections``, ``exponents``, and ``correlations`` (below the diagonal, row by row).
    acceptance_rates_ : dict
        For each kind of move, the share accepted after burn-in.
    margins_ : str or list of str
        What ``margins`` came to: "rank", "uniform", "pareto" or a distribution's name; a list if
        the columns differ.
    likelihood_ : {"rank", "pseudo"}
    converged_ : bool
        Whether the answers are steady to within ``tol``; see `diagnostics`.
    n_iter_ : int
        The sweeps that each chain made.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Only if ``X`` had string column names.

    Examples
    --------
    >>> from bnpcopula.copulas import Frank
    >>> from bnpcopula.datasets import make_copula_mixture
    >>> X, _ = make_copula_mixture(600, [Frank(12), Frank(-8)], [0.7, 0.3], random_state=0)
    >>> model = ArchimedeanPDMixture(family="frank", random_state=0).fit(X)
    >>> model.n_components_
    2
    >>> model.weights_.round(1).tolist()
    [0.7, 0.3]
    """

    margins_: str | list[str]
    likelihood_: str

    def __init__(
        self,
        family: str | Sequence[str] = "frank",
        *,
        columns: Any = None,
        rotations: bool = False,
        asymmetric: bool = False,
        correlation: str = "equal",
        margins: Any = "auto",
        likelihood: str = "auto",
        ties: str = "average",
        discount: float | None = None,
        strength: float | None = None,
        discount_prior: tuple[float, float] = (1, 20),
        strength_prior: tuple[float, float] = (1, 20),
        theta_prior: tuple[float, float] | None = None,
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
        self.rotations = rotations
        self.asymmetric = asymmetric
        self.correlation = correlation
        self.margins = margins
        self.likelihood = likelihood
        self.ties = ties
        self.discount = discount
        self.strength = strength
        self.discount_prior = discount_prior
        self.strength_prior = strength_prior
        self.theta_prior = theta_prior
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
    ) -> ArchimedeanPDMixture:
        """Sample the posterior. If this fails or is interrupted, any earlier fit stays whole.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Numbers, dates or ordered levels, in 2 to 150 columns. NaN is a missing cell.
        y : ignored
        censored : array-like of shape (n_samples, n_features), default=None
            1 where the true value is at least the one given, -1 where it is at most that, else 0.

        Warns
        -----
        AssumptionWarning
            If the data's dependence is beyond the model, or a column is not what the likelihood
            takes it to be.
        ConvergenceWarning
            If the fit stops before its answers are steady.
        """
        check_choice("likelihood", self.likelihood, ("auto", "rank", "pseudo"))
        check_execution(self.n_jobs, self.verbose)
        rng, parameters = make_generator(self.random_state), self.get_params(deep=False)
        table, columns = tables.read_copula_table(X, censored, self.columns)
        tables.warn_if_flags(y, table)
        specs = margin_specs(self.margins, table.labels)
        ties = checked_ties(self.ties, specs)
        model = checked_model(parameters, len(table.labels))
        schedule = checked_schedule(parameters, model)
        base_measure(model)  # refuses a theta_prior outside the family's range

        likelihood = Likelihood.choose(table.without_empty_rows(), specs, ties, self.likelihood)
        table = table._replace(schema=likelihood.table.schema)
        margins = likelihood.margins_before(ties, rng)
        margins.check(table.values, table.labels)
        # Before sampling, so that the user of a long fit can stop it.
        doubted = likelihood.warn_of_ties(margins)
        posterior, of_run = fit_posterior(
            *(self, table, margins, likelihood.cells(margins), model, schedule, rng),
            margins_after=lambda sample: likelihood.margins_after(margins, sample.latents, rng),
            doubted=doubted,
        )
        settled = {"margins_": likelihood.margin_names, "likelihood_": likelihood.name}
        self._commit_posterior(posterior, columns | settled | of_run)
        return self
