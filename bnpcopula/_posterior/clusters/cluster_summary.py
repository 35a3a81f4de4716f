"""What is reported of each cluster: its copula, its dependence, and the rows with its label."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._compiled.arrays import Flags, Floats, Integers, evenly
from ..._data.margins.joint import Margins
from ..._data.table.tables import Table
from ..._kernels.boxes.rows import log_each_row
from ..._kernels.draws.in_boxes import draw_in_boxes
from ..._kernels.draws.simulation import draw_mixture
from ..._kernels.families.registry import family_names
from ..._kernels.layout import FAMILY, THETA, dim_of, margin
from ..._sampler.model import Model
from ...copulas._base import Copula
from ...copulas._derived import as_copula
from ...copulas._fitted import PredictiveCopula
from ..dependence.measures import component_tau, tail_level
from .centres import places
from .clusters import Clusters
from .components import kindred, likeliest_form, representative
from .summary import describe_component, in_order, with_interval, without_dependence

_WHOLE = 0.9  # a component with this share of a cluster's weight stands for it
_MIXTURE_DRAWS = 48
_SIMULATED_ROWS, _SIMULATED_CELLS = 20_000, 200_000
_MOST_CENSORED_ROWS = 5000


class Cluster:
    """One cluster's components in all draws. Its dependence is that of the ``ordered`` columns."""

    def __init__(
        self, clusters: Clusters, label: int, ordered: list[int], n_rows: int, seed: int
    ) -> None:
        self.whole = clusters.select(clusters.owners == label)
        self.n_rows, self.seed = n_rows, seed
        self.columns, self.parts = in_order(ordered, self.whole.components), self.whole
        if len(self.columns) < dim_of(self.whole.components):
            self.parts = self.whole._replace(components=margin(self.whole.components, self.columns))
        self.has_pair = len(ordered) > 1
        self.weights = clusters.totals[:, label]
        shares = self.parts.weights / self.weights[self.parts.draws]
        self.alone = self.parts.components[shares >= _WHOLE]
        self.share_alone = len(self.alone) / len(self.weights)

    @property
    def is_mixture(self) -> bool:
        """Odds under two to one do not earn it a second component."""
        return self.share_alone < 1 / 3

    @cached_property
    def typical(self) -> Floats:
        """The component that stands for a cluster that is no mixture."""
        return representative(self.alone)

    @property
    def family(self) -> str:
        return "mixture" if self.is_mixture else family_names()[int(self.typical[FAMILY])]

    def _pooled(self) -> tuple[Floats, Floats]:
        few = self.parts.thinned(_MIXTURE_DRAWS)
        return few.components, few.weights / few.weights.sum()

    def copula(self) -> Copula:
        if not self.is_mixture:
            return as_copula(self.typical)
        n_own = max(int(self.n_rows * self.weights.mean()), 1)
        return PredictiveCopula(*self._pooled(), tail_level(n_own))

    def _mean_tau(self) -> float:
        return _simulated_tau(*self._pooled(), _SIMULATED_ROWS, np.random.default_rng(self.seed))

    def theta(self) -> float:
        """For a mixture, the correlation of a Gaussian copula with its tau."""
        if not self.has_pair:
            return np.nan
        if self.is_mixture:
            return float(np.sin(np.pi / 2 * self._mean_tau()))
        return float(self.typical[THETA])

    def thetas(self) -> Floats:
        """A single component's theta, in the draws with its likeliest family and reflections."""
        kept = kindred(self.alone)
        return kept[likeliest_form(kept), THETA]

    def taus(self) -> Floats:
        """Its tau in some draws. A mixture's is simulated, with rows enough to add little noise."""
        if not self.is_mixture:
            return component_tau(kindred(self.alone))
        few, rng = self.parts.thinned(_MIXTURE_DRAWS), np.random.default_rng(self.seed)
        size = int(np.clip(10 * self.n_rows * self.weights.mean(), 1000, _SIMULATED_ROWS))
        members = (few.draws == t for t in range(few.n_draws))
        return np.array(
            [_simulated_tau(few.components[own], few.weights[own], size, rng) for own in members]
        )

    def describe(self, model: Model, labels: list[Any]) -> dict[str, Any]:
        line = self._describe(model, [labels[j] for j in self.columns])
        return line if self.has_pair else without_dependence(line)

    def _describe(self, model: Model, columns: list[Any]) -> dict[str, Any]:
        if not self.is_mixture:
            line = describe_component(self.alone, self.weights, model, columns)
            if "family_probability" in line:
                line["family_probability"] *= self.share_alone
            return line
        line = {"family": self.family}
        if len(model.families) > 1:
            line["family_probability"] = 1 - self.share_alone
        taus = self.taus()
        return (
            line
            | with_interval("weight", self.weights)
            | with_interval("theta", np.sin(np.pi / 2 * taus), self.theta())
            | with_interval("tau", taus, self._mean_tau())
            | {"reflected": ()}
        )

    def completed(self, low: Floats, high: Floats) -> Floats:
        """A row of this cluster in each box."""
        few, rng = self.whole.thinned(8), np.random.default_rng(self.seed)
        logs = log_each_row(few.components, low, high) + np.log(few.weights)[:, None]
        chosen = (logs + rng.gumbel(size=logs.shape)).argmax(axis=0)
        return draw_in_boxes(few.components[chosen], low, high, rng)


def _simulated_tau(components: Floats, weights: Floats, n: int, rng: np.random.Generator) -> float:
    """Kendall's tau of a mixture, as the mean over all pairs of columns."""
    dim = dim_of(components)
    n = min(n, _SIMULATED_CELLS // dim)
    rows = draw_mixture(components, rng.choice(len(weights), n, p=weights / weights.sum()), rng)
    sums = [np.sign(rows[lag:] - rows[:-lag]).sum(axis=1) for lag in range(1, 9)]
    return float((np.mean(np.concatenate(sums) ** 2) - dim) / (dim * (dim - 1)))


def _codes(cluster: Cluster, table: Table, margins: Margins, own: Flags) -> Floats:
    """The rows with one label. A censored cell is drawn from beyond its limit."""
    codes = table.values[own]
    if table.censored is None or not table.censored[own].any():
        return codes
    few, width = evenly(len(codes), _MOST_CENSORED_ROWS), codes.shape[1]
    codes, values, censored = codes[few], table.values[own][few], table.censored[own][few]
    rows = censored.any(axis=1)
    drawn = margins.quantiles(cluster.completed(*margins.boxes(values[rows], censored[rows])))
    codes[rows] = np.where(censored[rows, :width] != 0, drawn[:, :width], codes[rows])
    return codes


def summary_of_clusters(
    clusters: list[Cluster], labels: Integers, model: Model, table: Table, margins: Margins
) -> pd.DataFrame:
    schema = table.schema
    lines = [
        cluster.describe(model, table.labels)
        | places(_codes(cluster, table, margins, labels == k), schema)
        | {"n_rows": int((labels == k).sum()), "stability": cluster.parts.stability[k]}
        for k, cluster in enumerate(clusters)
    ]
    return pd.DataFrame(lines).rename_axis("component")
