"""What a fit says of groups of rows."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._compiled.arrays import Floats, Integers
from ...copulas._base import Copula
from ..fit import Fit
from ..prediction import predictive
from .cluster_summary import Cluster, summary_of_clusters
from .clusters import Clusters, find_clusters, probe_rows, without_empty
from .components import membership
from .known_rows import known_censoring
from .partition import salso
from .summary import summary_given_partition, summary_of_draws

if TYPE_CHECKING:
    from typing_extensions import Self


class ClusterAnswers(Fit):
    def with_clusters(self, wanted: int | str | None) -> Self:
        """The same posterior, reporting clusters. ``wanted`` is ``n_clusters``."""
        rng = np.random.default_rng(self.seed)
        values, censored = self.table.values, self.table.censored
        probes = probe_rows(len(values), rng)
        boxes = self.margins.boxes(values[probes], None if censored is None else censored[probes])
        clusters = find_clusters(self.draws, *boxes, wanted, rng)
        while True:
            found = replace(self, clusters=clusters)
            if len(np.unique(found.labels)) == clusters.n_clusters:
                return found
            clusters = without_empty(clusters, found.labels)

    @cached_property
    def _reported_draws(self) -> Clusters:
        found = self.clusters if self.aligned is None else Clusters.of_components(self.aligned)
        assert found is not None
        return found

    @cached_property
    def reported(self) -> list[Cluster]:
        """What each label stands for, the heaviest first."""
        found, shared = (
            self._reported_draws,
            (self.table.schema.ordered, self.draws.n_rows, self.seed),
        )
        return [Cluster(found, k, *shared) for k in range(found.n_clusters)]

    @cached_property
    def labels(self) -> Integers:
        return self.membership(self.table.values).argmax(axis=1)

    @property
    def weights(self) -> Floats:
        return self._reported_draws.totals.mean(axis=0)

    @property
    def thetas(self) -> Floats:
        return np.array([cluster.theta() for cluster in self.reported])

    def copulas(self) -> list[Copula]:
        return [cluster.copula() for cluster in self.reported]

    def summary(self, labels: Any = None) -> pd.DataFrame:
        fit = self.model, self.table, self.margins
        if labels is None and self.aligned is None:
            return summary_of_clusters(self.reported, self.labels, *fit)
        if labels is None and self.aligned is not None:
            return summary_of_draws(self.aligned, *fit)
        rng = np.random.default_rng(self.seed)
        return summary_given_partition(labels, self.draws, *fit, rng)

    def partition(self, loss: str) -> Integers:
        return salso(self.label_draws, loss, self.seed)

    def membership(self, values: Floats, censored: Any = None) -> Floats:
        if len(self.weights) == 1:  # ranking the rows would be wasted
            return np.ones((len(values), 1))
        if censored is None and self.aligned is None:
            censored = known_censoring(self.table, values)
        return self._membership(*self.margins.boxes(values, censored))

    def _membership(self, low: Floats, high: Floats) -> Floats:
        if self.aligned is None:
            return self._reported_draws.membership(low, high, self.draws.n_rows)
        return membership(predictive.deciding_draws(self.aligned, self.draws.n_rows), low, high)
