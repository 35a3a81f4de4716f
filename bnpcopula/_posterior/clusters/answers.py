"""What a fit says of groups of rows."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._compiled.arrays import Flags, Floats, Integers, evenly
from ..._data.table.repeats import fitted_rows
from ..draws import Draws
from ..fit import Fit
from ..prediction import predictive
from .centres import centres_and_spreads
from .cluster_summary import Cluster, CutCluster, described_columns
from .components import membership
from .cuts import Cuts
from .hierarchy import Hierarchy, on_model_scale
from .known_rows import known_censoring
from .partition import salso
from .profile import profile, separation
from .segments import CutGroup, Segment
from .summary import summary_given_partition, summary_of_draws

if TYPE_CHECKING:
    from typing_extensions import Self


def _cut_shares(fit: Fit, values: Floats) -> Floats:
    assert fit.clusters is not None and fit.clusters.cuts is not None
    return Cuts(**fit.clusters.cuts).shares(on_model_scale(fit, values))


def _sides(fit: Fit, own: Flags, values: Floats) -> Integers:
    """Each row's label among the clusters ``own``, which make up one group."""
    return (_cut_shares(fit, values) * own).argmax(axis=1)


class ClusterAnswers(Fit):
    @cached_property
    def hierarchy(self) -> Hierarchy:
        return Hierarchy(replace(self))  # a copy, so that nothing refers to itself

    def with_clusters(self, wanted: int | str | None) -> Self:
        """The same posterior, reporting clusters. ``wanted`` is ``n_clusters``."""
        return replace(self, clusters=self.hierarchy.clusters(wanted), aligned=None)

    def group_of(self, label: int) -> Self:
        """The posterior of the components that a cluster is made of, or is cut from."""
        if self.aligned is None:
            assert self.clusters is not None
            found = self.restricted(*self.clusters.groups.part(self.clusters.group[label]))
            return replace(found, clusters=None)
        components, weights, origins = self.aligned
        ones = np.ones(len(weights))
        sizes: Any = ones * max(weights[:, label].mean() * self.draws.n_rows, 1)
        origins = evenly(self.draws.n_draws, len(ones)) if origins is None else origins
        parts = components[:, label].copy(), sizes, ones, np.arange(len(ones) + 1)
        return replace(self, draws=Draws(*parts, 0 * ones, 0 * ones, origins), aligned=None)

    def _cut_group(self, label: int) -> CutGroup:
        assert self.clusters is not None
        group, own = self.group_of(label), self.clusters.group == self.clusters.group[label]
        sides = partial(_sides, replace(self), own)  # a copy, so that nothing refers to itself
        return CutGroup(
            group.mixtures, sides, described_columns(self), group.draws.n_rows, self.seed
        )

    @cached_property
    def _segments(self) -> dict[int, Segment]:
        """The clusters that are one side of a straight cut."""
        if (clusters := self.clusters) is None:
            return {}
        labels = np.flatnonzero(clusters.share < 1).tolist()
        any_of = {clusters.group[k]: k for k in labels}
        groups = {group: self._cut_group(k) for group, k in any_of.items()}
        return {k: Segment(groups[clusters.group[k]], k, clusters.share[k]) for k in labels}

    def within(self, label: int) -> Self | Segment:
        """What answers questions of dependence, of probability and of samples, in one cluster."""
        return self._segments.get(label) or self.group_of(label)

    def _cluster(self, label: int) -> Cluster:
        shared = self.group_of(label), self.draws.n_rows
        if self.clusters is None:
            assert self.aligned is not None
            return Cluster(*shared, self.aligned.weights[:, label])
        totals = self.clusters.groups.totals[:, self.clusters.group[label]]
        segment = self._segments.get(label)
        return CutCluster(*shared, totals, segment) if segment else Cluster(*shared, totals)

    @cached_property
    def reported(self) -> list[Cluster]:
        """What each label stands for, the heaviest first."""
        return list(map(self._cluster, range(len(self.weights))))

    @cached_property
    def labels(self) -> Integers:
        return self.membership(self.table.values).argmax(axis=1)

    @cached_property
    def weights(self) -> Floats:
        if self.clusters is not None:
            return self.clusters.weights
        return np.ones(1) if self.aligned is None else self.aligned.weights.mean(axis=0)

    @property
    def thetas(self) -> Floats:
        return np.array([cluster.theta() for cluster in self.reported])

    def _rows_by_cluster(self) -> list[Floats]:
        return [cluster.completed(self.labels == k) for k, cluster in enumerate(self.reported)]

    def summary(self, labels: Any = None) -> pd.DataFrame:
        if labels is not None:
            return summary_given_partition(labels, self, np.random.default_rng(self.seed))
        if self.clusters is None:
            assert self.aligned is not None
            return summary_of_draws(self.aligned, self.model, self.table.labels, self.margins)
        each = zip(self.reported, self._rows_by_cluster(), strict=True)
        lines = [
            cluster.describe() | centres_and_spreads(rows, self.table.schema)
            for cluster, rows in each
        ]
        table = pd.DataFrame(lines).rename_axis("component")
        table["n_rows"] = np.bincount(self.labels, minlength=len(table))
        table["stability"] = self.clusters.stability
        if self.clusters.is_cut is not None:
            table["border"] = np.where(self.clusters.is_cut, "cut", "gap" if lines[1:] else "none")
        return table

    @cached_property
    def separations(self) -> Floats:
        rows = fitted_rows(self.table)
        columns = zip(self.table.schema.columns, self.table.values[rows].T, strict=True)
        return np.array([separation(*each, self.labels[rows]) for each in columns])

    def profile(self) -> pd.DataFrame:
        return profile(self._rows_by_cluster(), self.separations, self.table.schema)

    def partition(self, loss: str) -> Integers:
        return salso(self.label_draws, loss, self.seed)

    def membership(self, values: Floats, censored: Any = None) -> Floats:
        if len(self.weights) == 1:  # ranking the rows would be wasted
            return np.ones((len(values), 1))
        if censored is None and self.aligned is None:
            censored = known_censoring(self.table, values)
        return self._membership(values, *self.margins.boxes(values, censored))

    def drawn_labels(self, values: Floats, rows: Floats, rng: np.random.Generator) -> Integers:
        """For simulated rows, given each: small and new components have no label of their own."""
        if len(self.weights) == 1:
            return np.zeros(len(rows), np.int64)
        reach = self._membership(values, rows, rows).cumsum(axis=1)
        return (reach[:, :-1] < rng.random((len(rows), 1))).sum(axis=1)

    def _membership(self, values: Floats, low: Floats, high: Floats) -> Floats:
        clusters, n_rows = self.clusters, self.draws.n_rows
        if clusters is None:
            assert self.aligned is not None
            return membership(predictive.deciding_draws(self.aligned, n_rows), low, high)
        if clusters.is_cut is None:  # format 3 spent as many draws on any larger table
            n_rows = min(n_rows, 2**14)
        shares = clusters.groups.membership(self.log_mixtures, low, high, n_rows)[:, clusters.group]
        return shares if clusters.cuts is None else shares * _cut_shares(self, values)
