"""The fitted posterior: all that a fit leaves behind, and the one door to every question."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._compiled.arrays import Floats, Integers
from .._data import ranks
from .._data.margins import Margins
from .._data.ranked import Ranked
from .._data.tables import Table
from .._kernels.layout import THETA
from .._kernels.probability import mixture_cdf
from .._kernels.simulation import draw_rows
from .._sampler.model import Model, Sample
from ..copulas._base import Copula, TailDependence
from ..copulas._derived import as_copula
from ..copulas._fitted import FittedCopula
from . import dependence, goodness, predictive
from .components import Aligned, align, membership, representative
from .diagnostics import diagnostic_table
from .draws import Draws, Estimate, flattened, padded
from .partition import salso
from .replicas import Replicas
from .summary import summary_given_partition, summary_of_draws


@dataclass(frozen=True, eq=False)
class Posterior:
    """Arguments are in the data's units, with columns by position, and are already checked."""

    model: Model
    table: Table  # the training data
    margins: Margins
    arrays: dict[str, Any]  # the draws as users see them; see `padded`
    aligned: Aligned
    label_draws: Any
    log_cpo: Floats
    lpml_error: float
    acceptance: dict[str, float]
    seed: int  # of the answers that are simulated, so that every call gives the same

    @classmethod
    def from_sample(
        cls, sample: Sample, model: Model, table: Table, margins: Margins, rng: np.random.Generator
    ) -> Posterior:
        arrays = padded(sample, model)
        aligned = align(flattened(arrays, model), margins.points(table.values))
        summaries = sample.labels, sample.log_cpo, sample.lpml_error, sample.acceptance
        return cls(model, table, margins, arrays, aligned, *summaries, int(rng.integers(2**63)))

    def fields(self) -> dict[str, Any]:
        """Arrays and built-in values only, so that a saved model names no private class."""
        plain = {field.name: getattr(self, field.name) for field in fields(self)}
        tuples = {name: plain[name]._asdict() for name in ("model", "table", "aligned")}
        return plain | tuples | {"margins": self.margins.fields()}

    @classmethod
    def from_fields(cls, plain: dict[str, Any]) -> Posterior:
        whole: dict[str, Any] = {
            "model": Model(**plain["model"]),
            "table": Table(**plain["table"]),
            "aligned": Aligned(**plain["aligned"]),
            "margins": Margins.from_fields(plain["margins"]),
        }
        return cls(**plain | whole)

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
        return predictive.predictive_mixture(self.draws, self.model)

    @cached_property
    def representatives(self) -> Floats:
        """One component for each reported one, the heaviest first."""
        return np.array([representative(d) for d in self.aligned.components.swapaxes(0, 1)])

    @property
    def weights(self) -> Floats:
        return self.aligned.weights.mean(axis=0)

    @property
    def thetas(self) -> Floats:
        return self.representatives[:, THETA].copy()

    def copulas(self) -> list[Copula]:
        return [as_copula(component) for component in self.representatives]

    def summary(self, labels: Any = None) -> pd.DataFrame:
        if labels is None:
            return summary_of_draws(self.aligned, self.model, self.table, self.margins)
        rng = np.random.default_rng(self.seed)
        return summary_given_partition(
            labels, self.draws, self.model, self.table, self.margins, rng
        )

    @cached_property
    def copula(self) -> FittedCopula:
        """The posterior predictive copula. It also maps the mixture's scale to (0, 1), and back."""
        return FittedCopula(*self.predictive, dependence.tail_level(self.draws.n_rows))

    def dependence_matrix(self, measure: str) -> pd.DataFrame:
        values = dependence.dependence_matrix(
            measure, self.draws, self.model, self.predictive, self.seed
        )
        labels = pd.Index(self.table.labels)
        return pd.DataFrame(values, labels, labels)

    def replicas(self, most_cells: int) -> Replicas:
        most_rows = max(most_cells // self.model.dim, 2000)
        return Replicas(self.draws, self.model, self.table, self.margins, self.seed, most_rows)

    def goodness(self) -> pd.DataFrame:
        return goodness.goodness_table(self.replicas(goodness.TABLE_CELLS))

    def tail_misfit(self) -> str | None:
        return goodness.tail_misfit(self.replicas(goodness.WARNING_CELLS))

    def partition(self, loss: str) -> Integers:
        return salso(self.label_draws, loss, self.seed)

    def diagnostics(self) -> pd.DataFrame:
        return diagnostic_table(self.arrays, self.model, self.acceptance)

    def concordance(self, measure: int, pair: tuple[int, int]) -> Estimate:
        return dependence.concordance(measure, self.draws, self.model, pair)

    def tail_dependence(self, pair: tuple[int, int]) -> TailDependence:
        return dependence.tail_dependence(self.draws, self.model, pair)

    def membership(self, values: Floats) -> Floats:
        return membership(self.aligned, self.margins.points(values))

    def log_density(self, values: Floats) -> Floats:
        return predictive.log_density(*self.predictive, self.margins.points(values))

    def cdf(self, levels: Floats) -> Floats:
        """+inf leaves a column free."""
        return mixture_cdf(*self.predictive, self.margins.tops(levels))

    def exceedance(self, levels: Floats) -> Estimate:
        """-inf leaves a column free."""
        return predictive.exceedance(self.draws, self.model, self.margins.tops(levels))

    def sample(self, n: int, rng: np.random.Generator) -> tuple[Floats, Integers]:
        components, weights = self.predictive
        rows = draw_rows(components[rng.choice(len(weights), n, p=weights)], rng)
        return self._labelled(rows, rng)

    def sample_given(
        self, row: Floats, columns: list[int], n: int, rng: np.random.Generator
    ) -> tuple[Floats, Integers]:
        points, margins = row[:, columns], [self.margins.columns[j] for j in columns]
        if ordered := [margin.ordered for margin in margins if isinstance(margin, Ranked)]:
            points = ranks.points_of_ties(np.array(ordered), points, rng)
        rows = predictive.conditional_rows(*self.predictive, columns, points, n, rng)
        rows, labels = self._labelled(rows, rng)
        rows[:, columns] = row[:, columns]
        return rows, labels

    def _labelled(self, rows: Floats, rng: np.random.Generator) -> tuple[Floats, Integers]:
        # Drawn given the row, since specks and new components have no reported number.
        reach = membership(self.aligned, rows).cumsum(axis=1)
        labels = (reach[:, :-1] < rng.random((len(rows), 1))).sum(axis=1)
        return self.margins.quantiles(rows), labels
