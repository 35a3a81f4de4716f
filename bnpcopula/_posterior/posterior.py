"""The one door to every question. Each kind has its own folder."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._compiled.arrays import Floats, Integers
from .._data.margins.joint import Margins
from .._sampler.component.base_measure import base_nodes
from ..copulas._base import TailDependence
from ..copulas._fitted import PredictiveCopula
from ..copulas._two_levels import TwoLevelCopula
from .checks.answers import CheckAnswers
from .clusters.answers import ClusterAnswers
from .dependence import conditional, information
from .dependence import measures as dependence
from .draws import Estimate, estimate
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
    def _is_merged(self) -> bool:
        """Whether `predictive` holds every draw, and the margins add nothing to it."""
        return predictive.can_merge(self.draws, self.model) and not margins_vary(self.margins)

    @cached_property
    def _predicting(self) -> Mixtures:
        """The posterior predictive in the data's units, as one mixture if that can hold it."""
        return self.scoring if self._is_merged else self._affordable

    @cached_property
    def _small_mixture(self) -> Mixtures:
        found = prediction.small_mixture(self.draws, self.model, self.margins)
        return found if self.refines else found._replace(finer=None)

    @cached_property
    def whole_copula(self) -> PredictiveCopula:
        """That of the predictive, on all columns. It maps the mixture's scale to (0, 1) too."""
        return PredictiveCopula(*self.predictive, dependence.tail_level(self.draws.n_rows))

    @cached_property
    def copula(self) -> PredictiveCopula:
        """Of the columns that have an order."""
        if self.categories is None:
            return self.whole_copula
        ordered, level = self.table.schema.ordered, dependence.tail_level(self.draws.n_rows)
        if any(two_level := tuple(map(self.scoring.is_category, ordered))):
            return TwoLevelCopula(*self.predictive_on(ordered), level, two_level)
        return PredictiveCopula(*self.predictive_on(ordered), level)

    def concordance(
        self, measure: int, pair: tuple[int, int], given: Given | None = None
    ) -> Estimate:
        if given or self.draws.has_effects:
            return estimate(conditional.concordance(measure, self.mixtures, pair, given, self.seed))
        return dependence.concordance(measure, self.draws, self.model, pair)

    def tail_dependence(self, pair: tuple[int, int], given: Given | None = None) -> TailDependence:
        if given:
            level = dependence.tail_level(self.draws.n_rows)
            found = conditional.tail_dependence(self.mixtures, pair, given, level, self.seed)
        else:
            draws = (
                self.draws.thinned(self.mixtures.count) if self.draws.has_effects else self.draws
            )
            found = dependence.tail_dependence(draws, self.model, pair)
        return TailDependence(*map(estimate, found))

    def pair_means(self, index: int, columns: list[int], given: Given | None) -> list[float]:
        """One of the `dependence.MEASURES` for every pair of these columns."""
        draws, seed = self.draws, self.seed
        if index == dependence.INFORMATION:
            return information.pair_values(self._affordable, columns, given, seed)
        if given or (draws.has_effects and index <= dependence.RHO):
            level = dependence.tail_level(draws.n_rows)
            return conditional.pair_means(index, self.mixtures, columns, given, level, seed)
        return dependence.pair_means(index, draws, self.model, self.predictive, columns, seed)

    def log_density(self, values: Floats, censored: Any = None) -> Floats:
        logs = self.scoring.log_rows(*self.margins.boxes(values, censored))[0]
        return logs + self.margins.log_scales(values, censored)

    def rough_log_density(self, margins: Margins, values: Floats, censored: Any) -> Floats:
        """Under other margins, and from a few draws: enough to compare those margins."""
        logs = self._small_mixture.log_rows(*margins.boxes(values, censored))[0]
        return logs + margins.log_scales(values, censored)

    def margin_summary(self) -> pd.DataFrame:
        return margin_table(self.margins, self.table.labels)

    def chances(self, event: Event, intervals: bool = True) -> Chances:
        if event.given is not None or not self._is_merged:
            return Chances(self._affordable, event)
        if not intervals:
            return Chances(self._predicting, event)
        draws = self.draws.thinned(predictive.MOST_DRAWS)
        seen = fixed_mixtures(draws.components, draws.weights, draws.bounds, self.margins)
        unseen = None if self.model.is_single_copula else base_nodes(self.model)
        return Chances(seen, event, unseen)

    def pair(self, event: Event, pair: tuple[int, int], most_draws: int = 4000) -> contours.Pair:
        used = with_given(pair, event.given)
        chances = Chances(self._affordable.thinned(most_draws).on(used), event.on(used))
        return contours.Pair(chances, self.predictive_on(pair))

    def risk(self, question: risk.Question) -> risk.Risk:
        return risk.risk(self.mixtures, question, self.draws.n_rows, self.seed)

    def conditional_cdf(self, values: Floats, column: int) -> Floats:
        return prediction.conditional_cdf(self._small_mixture, values, column)

    def conditional_masses(self, values: Floats, column: int, levels: Floats) -> Floats:
        return prediction.conditional_masses(self._small_mixture, values, column, levels)

    def conditional_quantiles(self, values: Floats, column: int, q: Floats) -> Floats:
        return prediction.conditional_quantiles(self._small_mixture, values, column, q)

    def impute(self, values: Floats) -> Floats:
        given = self._small_mixture, values
        return prediction.restrained(*given, prediction.impute(*given), self.table.values)

    def sample_imputations(self, values: Floats, count: int, rng: np.random.Generator) -> Floats:
        return sample_imputations(self.mixtures, values, count, rng)

    def sample(
        self, n: int, rng: np.random.Generator, given: Given | None = None
    ) -> tuple[Floats, Integers]:
        mixtures = self._predicting if self._is_merged or given else self.mixtures
        values, rows = scenarios.sample(mixtures, n, rng, given)
        return values, self.drawn_labels(values, rows, rng)

    def replicates(self, n: int, count: int, rng: np.random.Generator) -> Floats:
        """Shape (count, n, columns): each table from one draw of the mixture and the margins."""
        mixtures = self.mixtures._replace(margins=self.margins.by_draw())
        return scenarios.replicates(mixtures, n, count, rng)
