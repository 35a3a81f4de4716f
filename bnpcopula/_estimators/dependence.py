"""Questions about how the columns depend on each other."""

from __future__ import annotations

import pandas as pd

from .._data.arguments import check_choice
from .._data.table.labels import DEFAULT_PAIR
from .._posterior import dependence
from .._posterior.draws import Estimate
from ..copulas import Copula
from ..copulas._base import TailDependence
from .fitted import FittedMixture, Pair


class DependenceQuestions(FittedMixture):
    @property
    def copula_(self) -> Copula:
        """The posterior predictive copula, with all the methods of a `copulas.Copula`."""
        return self._posterior.copula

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
