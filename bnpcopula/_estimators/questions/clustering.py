"""Questions about groups of rows."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._compiled.arrays import Floats, Integers
from ..._data.arguments import check_choice, is_integer
from ..._data.exceptions import warn
from ..._posterior.clusters.partition import LOSSES
from ..._posterior.posterior import Posterior
from ...copulas import Copula
from .fitted import FittedMixture

_MAX_SUMMARY_CLUSTERS = 1000


def checked_n_clusters(value: Any) -> int | str | None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return value
    if not is_integer(value) or value < 1:
        raise ValueError(
            f"n_clusters must be 'auto', an integer of 1 or more, or None; got {value!r}."
        )
    return int(value)


def clustered(posterior: Posterior, wanted: int | str | None) -> Posterior:
    posterior = posterior.with_clusters(wanted)
    if isinstance(wanted, int) and (found := len(posterior.weights)) < wanted:
        warn(
            f"n_clusters is {wanted}, but the model tells only {found} apart in these rows, and "
            "reports those. Use n_clusters='auto', or KMeans to cut a group into parts."
        )
    return posterior


class ClusterQuestions(FittedMixture):
    __metadata_request__predict: ClassVar[dict[str, bool]] = {"censored": True}
    __metadata_request__predict_proba: ClassVar[dict[str, bool]] = {"censored": True}

    @property
    def components_(self) -> list[Copula]:
        """The clusters' copulas, as `bnpcopula.copulas` objects, the heaviest first."""
        return self._posterior.copulas()

    def fit_predict(self, X: ArrayLike, y: None = None, *, censored: Any = None) -> Integers:
        """Fit, and return ``labels_``."""
        return self.fit(X, y, censored=censored).labels_.copy()

    def predict(self, X: ArrayLike, *, censored: Any = None) -> Integers:
        """Each row's likeliest cluster; shape (n_samples,). The training rows get ``labels_``.

        ``censored`` is as for `fit`. Without it cells count as exact or missing, though
        `BayesianCopulaMixture` knows a training row by its values, and keeps its flags.
        """
        return self.predict_proba(X, censored=censored).argmax(axis=1)

    def predict_proba(self, X: ArrayLike, *, censored: Any = None) -> Floats:
        """Each row's probability of each cluster; shape (n_samples, n_components_)."""
        if censored is None:
            return self._posterior.membership(self._read(X))
        rows, sides, _ = self._read_scored(X, censored)
        return self._posterior.membership(rows, sides)

    def summary(self, partition: ArrayLike | None = None) -> pd.DataFrame:
        """A table of the clusters, with 95% credible intervals.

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
            A row a label, the heaviest first: ``family``, then ``weight``, ``theta`` and
            ``tau``, each with ``_low`` and ``_high``. The options add ``family_probability``,
            ``reflected`` (column names) and ``exponents`` (medians). ``theta`` is given the
            likeliest family and reflections; with exponents it is not the mean, but the value that
            keeps the mean tau at their medians. ``tau`` is that of the component's most dependent
            pair of columns; a reflection changes its sign only if there are just two. For a
            whole correlation matrix, ``theta`` and ``tau`` are means over its pairs. Family "t"
            adds ``df``, a median.

            `BayesianCopulaMixture` adds a description of the training rows with that label: for
            each column, ``centre_<label>`` (their median) and ``spread_<label>`` (half the length
            of their central 68%, which is a normal's standard deviation), in the data's units;
            and ``n_rows``. For a column of levels, the centre is the commonest, and the spread is
            the share of the rows that have another. Dependence leaves out the categories that
            have no order. ``stability``, from 0 to 1, says how steadily the cluster holds
            together: the share of rows that it has in common with its best match in a posterior
            draw (the Jaccard index), on average. A cluster of several components has the family
            "mixture". Its ``tau`` is the mean over pairs of columns, and its ``theta`` the
            correlation of a Gaussian copula with that tau.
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
