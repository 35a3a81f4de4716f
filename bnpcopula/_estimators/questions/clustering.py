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
from ..._posterior.clusters.segments import Segment
from ..._posterior.posterior import Posterior
from ...copulas import Copula
from ...copulas._columns import on_columns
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
    if isinstance(wanted, int) and (found := len(np.unique(posterior.labels))) < wanted:
        warn(
            f"n_clusters is {wanted}, but the rows are too few or too alike for more than {found}, "
            "which are reported. Ask for fewer."
        )
    return posterior


def within(posterior: Posterior, cluster: Any) -> Posterior | Segment:
    """What answers a question that has this ``cluster`` argument."""
    if cluster is None:
        return posterior
    if not is_integer(cluster) or not 0 <= cluster < len(posterior.weights):
        raise ValueError(
            f"cluster must be None or a label from 0 to {len(posterior.weights) - 1}, as in "
            f"labels_; got {cluster!r}."
        )
    return posterior.within(int(cluster))


class ClusterQuestions(FittedMixture):
    __metadata_request__predict: ClassVar[dict[str, bool]] = {"censored": True}
    __metadata_request__predict_proba: ClassVar[dict[str, bool]] = {"censored": True}

    @property
    def components_(self) -> list[Copula]:
        """The clusters' copulas, as `bnpcopula.copulas` objects, the heaviest first."""
        posterior, schema = self._posterior, self._schema
        found = (
            c.copula() or posterior.group_of(k).copula for k, c in enumerate(posterior.reported)
        )
        return [on_columns(copula, schema.labels, schema.ordered) for copula in found]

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
            the share of the rows that have another. Dependence is that of the numeric columns,
            among rows with the same levels. ``stability``, from 0 to 1, is the share of rows that
            the cluster has in common with its best match in a posterior draw (the Jaccard index),
            on average. ``border`` is "gap" if the model itself sets the cluster apart, "cut" if it
            is a part of a larger one, made to reach ``n_clusters``, and "none" for a lone cluster.
            A cluster that is not one component has the family "mixture". Its ``tau`` is the mean
            over pairs of columns, and its ``theta`` the correlation of a Gaussian copula with it.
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

    def cluster_profile(self) -> pd.DataFrame:
        """Which columns set the clusters apart, and where each cluster lies in them.

        Returns
        -------
        DataFrame
            A row a column, the most telling first. ``separation`` is the share of the doubt about
            a row's label that this column alone removes (Goodman and Kruskal's tau, less what
            chance gives): 0 if the column is alike in all clusters, and 1 if it settles the label.
            ``overall``, ``cluster_0``, ``cluster_1``, ... hold its median or its commonest level.
        """
        return self._posterior.profile()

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
