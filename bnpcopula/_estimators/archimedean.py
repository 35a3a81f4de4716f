"""The mixture whose components differ in dependence alone."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from .._data import ranks, tables
from .._data.arguments import Seed, make_generator
from .._data.exceptions import warn
from .._data.margin import Uniform
from .._data.margins import Margins
from .._posterior.diagnostics import monitored, r_hat
from .._posterior.posterior import Posterior
from .._sampler.base_measure import base_measure
from .._sampler.model import Model, Schedule
from .._sampler.run import sample_posterior
from .assumptions import broken_assumptions, misfits
from .base import MixtureEstimator
from .parameters import check_execution, checked_margins, checked_model, checked_schedule

_R_HAT_LIMIT = 1.05


class ArchimedeanPDMixture(MixtureEstimator):
    """A Poisson-Dirichlet mixture of copulas, fitted by Markov chain Monte Carlo.

    It finds groups of rows that differ in how the columns depend on each other, not in where
    they lie, and learns how many groups there are.

    Parameters
    ----------
    family : str or list of str, default="frank"
        "amh", "clayton", "frank", "gumbel", "joe" or "gaussian", in any letter case. With a
        list of them, or "all", each component chooses its own.
    rotations : bool, default=False
        Let each component reflect any of its columns (u becomes 1 - u).
    asymmetric : bool, default=False
        Give each Archimedean component one Khoudraji exponent a column, so that pairs of
        columns can differ in dependence.
    margins : {"auto", "rank", "uniform"}, default="auto"
        "uniform": the rows are pseudo-observations, strictly inside (0, 1). "rank": rank them
        first. "auto": "uniform" if every training value is strictly inside (0, 1), else "rank".
    ties : {"average", "random"}, default="average"
        How ranking treats equal values; see `PseudoObservations`. "random" always ranks.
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
        AMH, Gaussian: shapes of a beta on (-1, 1), (1, 1). Several families: shapes of a beta
        for Kendall's tau on (-1, 1), (2, 2). Each is cut to the valid range.
    n_iter : int, default=4500
        Sweeps a chain, burn-in included.
    burn_in : int or None, default=None
        Sweeps discarded; None discards a third.
    thin : int, default=5
        Keep one draw in this many sweeps.
    n_chains : int, default=4
    n_jobs : int or None, default=None
        Chains run at once, through joblib. It does not change the result.
    random_state : int, Generator, RandomState or None, default=None
    verbose : int, default=0
        1 shows a progress bar.

    Attributes
    ----------
    n_components_ : int
        The number of reported components. Specks of under sqrt(n_samples) / 2 rows do not count.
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
        The kept draws. Of shape (chain, draw): ``n_components`` (specks included), ``discount``,
        ``strength``, ``log_likelihood``, ``mean_tau``. Of shape (chain, draw, component), the
        largest first and padded with 0 or NaN: ``sizes``, ``weights``, ``thetas`` and, with
        several families, ``families``. With a further axis of columns, under their options:
        ``reflections`` and ``exponents``.
    acceptance_rates_ : dict
        For each kind of move, the share accepted after burn-in.
    margins_ : {"rank", "uniform"}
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

    margins_: str

    def __init__(
        self,
        family: str | Sequence[str] = "frank",
        *,
        rotations: bool = False,
        asymmetric: bool = False,
        margins: str = "auto",
        ties: str = "average",
        discount: float | None = None,
        strength: float | None = None,
        discount_prior: tuple[float, float] = (1, 20),
        strength_prior: tuple[float, float] = (1, 20),
        theta_prior: tuple[float, float] | None = None,
        n_iter: int = 4500,
        burn_in: int | None = None,
        thin: int = 5,
        n_chains: int = 4,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.family = family
        self.rotations = rotations
        self.asymmetric = asymmetric
        self.margins = margins
        self.ties = ties
        self.discount = discount
        self.strength = strength
        self.discount_prior = discount_prior
        self.strength_prior = strength_prior
        self.theta_prior = theta_prior
        self.n_iter = n_iter
        self.burn_in = burn_in
        self.thin = thin
        self.n_chains = n_chains
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: ArrayLike, y: None = None) -> ArchimedeanPDMixture:
        """Sample the posterior. If this fails or is interrupted, any earlier fit stays whole.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Finite numbers, in 2 to 150 columns.
        y : ignored

        Warns
        -----
        AssumptionWarning
            If the data's dependence is beyond the model, or a column is heavily tied, or not
            uniform when taken to be.
        ConvergenceWarning
            If the chains disagree.
        """
        scale = checked_margins(self.margins, self.ties)
        check_execution(self.n_jobs, self.verbose)
        rng, parameters = make_generator(self.random_state), self.get_params(deep=False)
        rows, columns = tables.read_copula_rows(X)
        model = checked_model(parameters, rows.shape[1])
        schedule = checked_schedule(parameters, rows.shape[1])
        base_measure(model)  # refuses a theta_prior outside the family's range

        if scale == "auto":
            scale = "uniform" if rows.min() > 0 and rows.max() < 1 else "rank"
        table = tables.Table(rows, columns["_columns"])
        if scale == "uniform":
            margins = Margins((Uniform(),) * model.dim)
            margins.check(rows, table.labels)
        else:
            margins = Margins.from_ranks(ranks.learn_ranks(rows, self.ties, rng))
        rows = margins.points(rows)
        # Before sampling, so that the user of a long fit can stop it.
        doubts = broken_assumptions(rows, table.labels, model, scale == "uniform")
        for message in doubts:
            warn(message)

        with _progress_bar(schedule) if self.verbose else nullcontext() as bar:
            sample = sample_posterior(rows, model, schedule, rng, self.n_jobs, bar)
        posterior = Posterior.from_sample(sample, model, table, margins, rng)
        if disagreement := _disagreement(posterior.arrays, model, schedule):
            warn(disagreement, ConvergenceWarning)
        elif not doubts:
            for message in misfits(rows, table.labels, model, posterior.draws, rng):
                warn(message)
        self._commit_posterior(posterior, columns | {"margins_": scale})
        return self


def _progress_bar(schedule: Schedule) -> Any:
    from tqdm.auto import tqdm  # late: on import it looks for notebook widgets, and may warn

    return tqdm(total=schedule.n_chains * schedule.n_iter, unit="sweep", desc="Sampling")


def _disagreement(posterior: dict[str, Any], model: Model, schedule: Schedule) -> str | None:
    values = {name: r_hat(posterior[name]) for name in monitored(model)}
    high = [f"{value:.3f} for {name}" for name, value in values.items() if value > _R_HAT_LIMIT]
    if not high:
        return None
    return (
        f"The chains disagree: R-hat is {', '.join(high)} (above {_R_HAT_LIMIT}). Raise n_iter "
        f"from {schedule.n_iter} to {4 * schedule.n_iter} or more, and see diagnostics()."
    )
