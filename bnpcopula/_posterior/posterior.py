"""The one door to every question. Each kind has its own folder."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._compiled.arrays import Floats, Integers
from .._kernels.layout import margin
from ..copulas._base import TailDependence
from ..copulas._fitted import PredictiveCopula
from .checks.answers import CheckAnswers
from .clusters.answers import ClusterAnswers
from .dependence import measures as dependence
from .draws import Estimate
from .mixtures import Mixtures, fixed_mixtures, margins_vary
from .prediction import cells as prediction
from .prediction import predictive, scenarios
from .prediction.imputations import sample_imputations
from .prediction.scenarios import Given, with_given
from .risk import contours
from .risk import losses as risk
from .risk.margin_table import margin_table
from .risk.probabilities import Chances, Event


class Posterior(ClusterAnswers, CheckAnswers):
    """Arguments are in the data's units, with columns by position, and are already checked."""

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
    def copula(self) -> PredictiveCopula:
        """The posterior predictive copula. It also maps the mixture's scale to (0, 1), and back."""
        return PredictiveCopula(*self.predictive, dependence.tail_level(self.draws.n_rows))

    def concordance(self, measure: int, pair: tuple[int, int]) -> Estimate:
        return dependence.concordance(measure, self.draws, self.model, pair)

    def tail_dependence(self, pair: tuple[int, int]) -> TailDependence:
        return dependence.tail_dependence(self.draws, self.model, pair)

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
        # Drawn given the row, since small components and new components have no reported number.
        reach = self._membership(rows, rows).cumsum(axis=1)
        return values, (reach[:, :-1] < rng.random((n, 1))).sum(axis=1)

    def replicates(self, n: int, count: int, rng: np.random.Generator) -> Floats:
        """Shape (count, n, columns): each table from one draw of the mixture and the margins."""
        return scenarios.replicates(self.mixtures, n, count, rng)
