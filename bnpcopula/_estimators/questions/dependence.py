"""Questions about how the columns depend on each other."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._data.arguments import check_choice
from ..._data.table.labels import DEFAULT_PAIR
from ..._posterior.dependence import measures as dependence
from ..._posterior.draws import Estimate
from ...copulas import Copula
from ...copulas._base import TailDependence
from ...copulas._columns import on_columns
from ..checks import misfit
from .clustering import within
from .fitted import FittedMixture, Pair
from .risk_arguments import check_not_fixed, read_optional_given


class DependenceQuestions(FittedMixture):
    @property
    def copula_(self) -> Copula:
        """The posterior predictive copula, with all the methods of a `copulas.Copula`."""
        return on_columns(self._posterior.copula, self._schema.labels, self._schema.ordered)

    def _concordance(self, measure: int, pair: Pair, given: Any, cluster: Any) -> Estimate:
        posterior, columns = self._posterior, self._pair(pair)
        misfit.of_pairs(posterior, columns)
        if (given := read_optional_given(posterior, given)) is not None:
            check_not_fixed(posterior, given, columns)
            misfit.of_given(posterior, given, columns, margins=False)
        return within(posterior, cluster).concordance(measure, columns, given)

    def kendall_tau(
        self, pair: Pair = DEFAULT_PAIR, given: Any = None, *, cluster: int | None = None
    ) -> Estimate:
        """Kendall's tau of two columns under the whole mixture, as ``(mean, low, high)``.

        It is the tau of the continuous quantities behind any ties, such as heaps, counts or two
        levels. So with many ties it is stronger than the tau of the table itself.

        Parameters
        ----------
        pair : pair of labels or positions, default=the first two columns
        given : dict or Series, default=None
            Conditions, as for `exceedance_probability`: the answer is for rows that meet them.
        cluster : int, default=None
            A label, as in ``labels_``: the answer is within that cluster.

        Returns
        -------
        Estimate
            The posterior mean, and a 95% credible interval.
        """
        return self._concordance(dependence.TAU, pair, given, cluster)

    def spearman_rho(
        self, pair: Pair = DEFAULT_PAIR, given: Any = None, *, cluster: int | None = None
    ) -> Estimate:
        """Spearman's rho of two columns under the whole mixture; see `kendall_tau`."""
        return self._concordance(dependence.RHO, pair, given, cluster)

    def tail_dependence(
        self, pair: Pair = DEFAULT_PAIR, given: Any = None, *, cluster: int | None = None
    ) -> TailDependence:
        """Tail dependence of two columns: ``(lower, upper)``, each ``(mean, low, high)``.

        It is a limit, so it is 0 for normal groups however many joint extremes they show; for a
        finite level, use `exceedance_probability`. Where components have their own margins, or
        under ``given``, each one's limit counts by its share of the two columns' outer 5%, or of
        their outer ten rows if that is less. Strictly, only the widest component would count,
        however light.

        Parameters
        ----------
        pair, given, cluster
            As for `kendall_tau`. The conditions must be on other columns than the pair. One side of
            a straight cut has lost its tails, and is refused.
        """
        posterior, columns = self._posterior, self._pair(pair)
        given = read_optional_given(posterior, given)
        if given is not None and given.on(list(columns)).bounded.any():
            raise ValueError(
                "given limits a column of the pair, whose tails it would cut off. Give conditions "
                "on other columns, or use exceedance_probability."
            )
        sides = np.isin(range(self.n_features_in_), columns) * np.array([[-1], [1]])
        misfit.of_joint_tails(posterior, sides)
        misfit.of_given(posterior, given, columns, margins=False)
        return within(posterior, cluster).tail_dependence(columns, given)

    def dependence_matrix(
        self, measure: str = "tau", given: Any = None, *, cluster: int | None = None
    ) -> pd.DataFrame:
        """The posterior mean of one measure of dependence, for every pair of columns.

        Parameters
        ----------
        measure : {"tau", "rho", "lower", "upper", "information"}, default="tau"
            Kendall's tau, Spearman's rho, or lower or upper tail dependence, of the whole mixture.
            These leave out the categories that have no order. "information" covers every pair:
            sqrt(1 - exp(-2 I)) for its mutual information I in the posterior predictive. It runs
            from 0 to 1, and for a normal pair is the size of the correlation.
        given : dict or Series, default=None
            As for `kendall_tau`. The columns that it names are left out.
        cluster : int, default=None
            As for `kendall_tau`.

        Returns
        -------
        DataFrame of shape (n_features, n_features)
            Labelled by column, with ones on the diagonal. Beyond three columns tau and rho may
            come from one large sample: they are then those of ``copula_``, to about 0.002, and
            the same on every call. Where `kendall_tau` has a wide interval, its mean can differ.
        """
        posterior = self._posterior
        index = dependence.MEASURES.index(check_choice("measure", measure, dependence.MEASURES))
        given = read_optional_given(posterior, given)
        asked = range(self.n_features_in_) if measure == "information" else self._schema.ordered
        free = [j for j in asked if given is None or not given.bounded[j]]
        if len(free) < 2:
            raise ValueError(
                "A matrix needs two columns that have an order and that given does not name; "
                f"there are {len(free)}. For categories, use measure='information'."
            )
        if side := {"lower": -1, "upper": 1}.get(measure):
            misfit.of_joint_tails(posterior, side * np.isin(range(self.n_features_in_), free)[None])
        else:
            misfit.of_pairs(posterior, free)
        misfit.of_given(posterior, given, free, margins=False)
        values = within(posterior, cluster).pair_means(index, free, given)
        labels = pd.Index([posterior.table.labels[j] for j in free])
        return pd.DataFrame(dependence.symmetric(values, len(free)), labels, labels)
