"""The fitted posterior: all that a fit leaves behind, and the one door to every question."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._compiled.arrays import Floats, Integers, evenly
from .._data.margins.coupling import coupled
from .._data.margins.joint import Margins
from .._data.table.pipelines import known_names
from .._data.table.tables import Table
from .._kernels.layout import margin
from .._sampler.model import Model, Sample
from ..copulas._base import Copula, TailDependence
from ..copulas._fitted import PredictiveCopula
from . import contours, dependence, goodness, prediction, predictive, risk, scenarios
from .cluster_summary import Cluster, summary_of_clusters
from .clusters import Clusters, find_clusters, probe_rows, without_empty
from .column_misfit import ColumnShares, count_shares
from .components import Aligned, align, membership
from .diagnostics import diagnostic_table
from .draws import Draws, Estimate, flattened, padded
from .imputations import sample_imputations
from .known_rows import known_censoring
from .margin_table import margin_table
from .misfit import Corners, count_corners
from .mixtures import Mixtures, fixed_mixtures, margins_vary, whole_mixtures
from .partition import salso
from .probabilities import Chances, Event
from .replicas import Replicas
from .scenarios import Given, with_given
from .summary import summary_given_partition, summary_of_draws


@dataclass(frozen=True, eq=False)
class Posterior:
    """Arguments are in the data's units, with columns by position, and are already checked."""

    model: Model
    table: Table  # the training data
    margins: Margins
    arrays: dict[str, Any]  # the draws as users see them; see `padded`
    aligned: Aligned | None  # the reported components, unless `clusters` are reported
    label_draws: Any
    log_cpo: Floats
    lpml_error: float
    acceptance: dict[str, float]
    seed: int  # of the answers that are simulated, so that every call gives the same
    doubtful_cpo: float = 0.0  # the share of rows whose CPO cannot be trusted
    pipeline_names: Any = None  # the columns' `known_names` when the model was fitted
    clusters: Clusters | None = None
    answers: dict[str, Floats] | None = None  # those that the run watched, by (chain, draw)
    pair_misfit: str | None = None  # the fit's warning, if it clearly misses some pair's tau

    @classmethod
    def from_sample(
        cls, sample: Sample, model: Model, table: Table, margins: Margins, rng: np.random.Generator
    ) -> Posterior:
        arrays = padded(sample, model)
        aligned = None
        if not model.own_margins:
            aligned = align(flattened(arrays, model), margins.points(table.values))
        summaries = sample.labels, sample.log_cpo, sample.lpml_error, sample.acceptance
        seed, doubtful = int(rng.integers(2**63)), sample.doubtful_cpo
        margins = coupled(margins, table.values, np.random.default_rng(seed))
        return cls(
            model,
            table,
            margins,
            arrays,
            aligned,
            *summaries,
            seed,
            doubtful,
            known_names(table.labels),
        )

    def with_clusters(self, wanted: int | str | None) -> Posterior:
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

    def fields(self) -> dict[str, Any]:
        """Arrays and built-in values only, so that a saved model names no private class."""
        plain = {field.name: getattr(self, field.name) for field in fields(self)}
        tuples = {name: plain[name]._asdict() for name in ("model", "table")}
        tuples |= {name: plain[name] and plain[name]._asdict() for name in ("aligned", "clusters")}
        return plain | tuples | {"margins": self.margins.fields()}

    @classmethod
    def from_fields(cls, plain: dict[str, Any]) -> Posterior:
        whole: dict[str, Any] = {
            "model": Model(**plain["model"]),
            "table": Table(**plain["table"]),
            "aligned": plain["aligned"] and Aligned(**plain["aligned"]),
            "clusters": plain.get("clusters") and Clusters(**plain["clusters"]),
            "margins": Margins.from_fields(plain["margins"]),
        }
        return cls(**plain | whole)

    @property
    def names(self) -> list[Any]:
        """What warnings call the columns."""
        return self.pipeline_names or self.table.labels

    @cached_property
    def draws(self) -> Draws:
        return flattened(self.arrays, self.model)

    @cached_property
    def rows(self) -> Floats:
        """The training rows on the mixture's scale; NaN where a cell is missing."""
        return self.margins.points(self.table.values)

    @cached_property
    def predictive(self) -> tuple[Floats, Floats]:
        """The posterior predictive, as weighted components. Do not write to them."""
        size = predictive.scoring_size(self.draws, self.model)
        return predictive.predictive_mixture(self.draws, self.model, size)

    @cached_property
    def mixtures(self) -> Mixtures:
        chosen = evenly(self.draws.n_draws, predictive.MOST_DRAWS)
        return whole_mixtures(self.draws, self.model, self.margins, chosen, self.seed)

    @cached_property
    def _affordable(self) -> Mixtures:
        """The draws that a probability is computed for."""
        mixtures = self.mixtures
        return mixtures.thinned(max(2048 * mixtures.count // len(mixtures.weights), 300))

    @cached_property
    def _is_pooled(self) -> bool:
        """Whether `predictive` holds every draw, and the margins add nothing to it."""
        return predictive.can_pool(self.draws, self.model) and not margins_vary(self.margins)

    @cached_property
    def _predicting(self) -> Mixtures:
        """The posterior predictive in the data's units, as one mixture if that can hold it."""
        if not self._is_pooled:
            return self._affordable
        return fixed_mixtures(*self.predictive, [0, len(self.predictive[1])], self.margins)

    @cached_property
    def _small_mixture(self) -> prediction.Mixture:
        return prediction.small_mixture(self.draws, self.model)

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

    @cached_property
    def copula(self) -> PredictiveCopula:
        """The posterior predictive copula. It also maps the mixture's scale to (0, 1), and back."""
        return PredictiveCopula(*self.predictive, dependence.tail_level(self.draws.n_rows))

    def replicas(self, most_cells: int) -> Replicas:
        most_rows = max(most_cells // self.model.dim, 2000)
        return Replicas(self.draws, self.model, self.table, self.margins, self.seed, most_rows)

    def goodness(self) -> pd.DataFrame:
        return goodness.goodness_table(self.replicas(goodness.TABLE_CELLS))

    @cached_property
    def corners(self) -> Corners:
        return count_corners(self.replicas(goodness.TABLE_CELLS), goodness.TABLE_CELLS)

    @cached_property
    def column_shares(self) -> ColumnShares:
        return count_shares(self.draws, self.table, self.margins)

    def partition(self, loss: str) -> Integers:
        return salso(self.label_draws, loss, self.seed)

    def diagnostics(self) -> pd.DataFrame:
        return diagnostic_table(self.answers, self.arrays, self.model, self.acceptance)

    def concordance(self, measure: int, pair: tuple[int, int]) -> Estimate:
        return dependence.concordance(measure, self.draws, self.model, pair)

    def tail_dependence(self, pair: tuple[int, int]) -> TailDependence:
        return dependence.tail_dependence(self.draws, self.model, pair)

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

    def log_density(self, values: Floats, censored: Any = None) -> Floats:
        logs = predictive.log_scores(*self.predictive, *self.margins.boxes(values, censored))
        return logs + self.margins.log_scales(values, censored)

    def margin_summary(self) -> pd.DataFrame:
        return margin_table(self.margins, self.table.labels)

    def chances(self, event: Event, intervals: bool = True) -> Chances:
        if event.given is not None or not self._is_pooled:
            return Chances(self._affordable, event)
        if not intervals:
            return Chances(self._predicting, event)
        draws = self.draws.thinned(predictive.MOST_DRAWS)
        seen = fixed_mixtures(draws.components, draws.weights, draws.bounds, self.margins)
        unseen = None if self.model.is_single_copula else predictive.unseen_components(self.model)
        return Chances(seen, event, unseen)

    def pair(self, event: Event, pair: tuple[int, int], most_draws: int = 4000) -> contours.Pair:
        (components, weights), used = self.predictive, with_given(pair, event.given)
        chances = Chances(self._affordable.on(used).thinned(most_draws), event.on(used))
        return contours.Pair(chances, (margin(components, pair), weights))

    def risk(self, question: risk.Question) -> risk.Risk:
        return risk.risk(self.mixtures, question, self.draws.n_rows, self.seed)

    def conditional_cdf(self, values: Floats, column: int) -> Floats:
        return prediction.conditional_cdf(self._small_mixture, self.margins, values, column)

    def conditional_masses(self, values: Floats, column: int, levels: Floats) -> Floats:
        given = self._small_mixture, self.margins, values
        return prediction.conditional_masses(*given, column, levels)

    def conditional_choices(self, values: Floats, columns: list[int], choices: Floats) -> Floats:
        given = self._small_mixture, self.margins, values
        return prediction.conditional_choices(*given, columns, choices)

    def conditional_quantiles(self, values: Floats, column: int, q: Floats) -> Floats:
        given = self._small_mixture, self.margins, values
        return prediction.conditional_quantiles(*given, column, q)

    def impute(self, values: Floats, wanted: Any = None) -> Floats:
        given = self._small_mixture, self.margins, values
        return prediction.restrained(*given, prediction.impute(*given, wanted), self.table.values)

    def sample_imputations(self, values: Floats, count: int, rng: np.random.Generator) -> Floats:
        return sample_imputations(self.mixtures, values, count, rng)

    def sample(
        self, n: int, rng: np.random.Generator, given: Given | None = None
    ) -> tuple[Floats, Integers]:
        mixtures = self._predicting if self._is_pooled or given else self.mixtures
        values, rows = scenarios.sample(mixtures, n, rng, given)
        # Drawn given the row, since specks and new components have no reported number.
        reach = self._membership(rows, rows).cumsum(axis=1)
        return values, (reach[:, :-1] < rng.random((n, 1))).sum(axis=1)

    def replicates(self, n: int, count: int, rng: np.random.Generator) -> Floats:
        """Shape (count, n, columns): each table from one draw of the mixture and the margins."""
        return scenarios.replicates(self.mixtures, n, count, rng)
