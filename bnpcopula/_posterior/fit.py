"""All that a fit leaves behind, and what every kind of question takes from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._compiled.arrays import Floats, Integers
from .._data.margins.coupling import coupled
from .._data.margins.joint import Margins
from .._data.table.tables import Table
from .._kernels.boxes.rows import log_rows
from .._kernels.forest import Forest
from .._sampler.model import Model, Sample
from .categories.categorical import Categorical
from .checks.cpo import Ordinates
from .clusters.clusters import Clusters
from .clusters.components import Aligned, align
from .draws import Draws, padded
from .mixtures import Mixtures, whole_mixtures
from .prediction import predictive

if TYPE_CHECKING:
    from typing_extensions import Self


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    table: Table  # the training data
    margins: Margins
    draws: Draws
    traces: dict[str, Floats]  # each of shape (chain, draw)
    aligned: Aligned | None  # the reported components, unless `clusters` are reported
    label_draws: Any
    # Scoring every row takes longer than a large table's sampling, so it waits until it is read.
    ordinates: Callable[[], Ordinates]
    acceptance: dict[str, float]
    seed: int  # of the answers that are simulated, so that every call gives the same
    clusters: Clusters | None = None
    answers: dict[str, Floats] | None = None  # those that the run watched, by (chain, draw)
    refines: bool = True  # whether odd rows are predicted from a finer mixture

    @classmethod
    def from_sample(
        cls,
        sample: Sample,
        model: Model,
        table: Table,
        margins: Margins,
        ordinates: Callable[[], Ordinates],
        rng: np.random.Generator,
        forest: Forest | None = None,
    ) -> Self:
        draws = Draws.of(sample, model, forest)
        aligned = None if model.own_margins else align(draws, margins.points(table.values))
        summaries = sample.labels, cache(ordinates), sample.acceptance
        seed = int(rng.integers(2**63))
        margins = coupled(margins, table.values, np.random.default_rng(seed))
        return cls(model, table, margins, draws, sample.traces, aligned, *summaries, seed)

    def with_log_cpo(self, change: Callable[[Floats], Floats]) -> Self:
        earlier = self.ordinates
        return replace(
            self, ordinates=cache(lambda: earlier()._replace(log_cpo=change(earlier().log_cpo)))
        )

    def fields(self) -> dict[str, Any]:
        """Arrays and built-in values only, so that a saved model names no private class."""
        plain = {field.name: getattr(self, field.name) for field in fields(self)}
        tuples = {name: plain[name].fields() for name in ("table", "margins", "draws")}
        tuples |= {name: plain[name] and plain[name]._asdict() for name in ("aligned", "clusters")}
        tuples |= plain.pop("ordinates")()._asdict()
        return plain | tuples | {"model": self.model._asdict()}

    @classmethod
    def from_fields(cls, plain: dict[str, Any]) -> Self:
        plain = dict(plain)
        scores = {name: plain.pop(name) for name in Ordinates._fields if name in plain}
        whole: dict[str, Any] = {
            "ordinates": partial(Ordinates, **scores),
            "model": Model(**plain["model"]),
            "table": Table.from_fields(plain["table"]),
            "draws": Draws.from_fields(plain["draws"]),
            "aligned": plain["aligned"] and Aligned(**plain["aligned"]),
            "clusters": plain.get("clusters") and Clusters(**plain["clusters"]),
            "margins": Margins.from_fields(plain["margins"]),
        }
        return cls(**plain | whole)

    @property
    def names(self) -> list[Any]:
        """What warnings call the columns."""
        return self.table.labels

    @cached_property
    def arrays(self) -> dict[str, Any]:
        """The draws as users see them."""
        return padded(self.draws, self.traces, self.model)

    def restricted(self, chosen: Integers, weights: Floats, bounds: Integers) -> Self:
        """The same fit with `Draws.restricted`, for questions about a part of it."""
        return replace(self, draws=self.draws.restricted(chosen, weights, bounds))

    @cached_property
    def rows(self) -> Floats:
        """The training rows on the mixture's scale; NaN where a cell is missing."""
        return self.margins.points(self.table.values)

    @property
    def categories(self) -> Categorical | None:
        return self.draws.categories

    @property
    def numbers(self) -> Integers:
        """The positions of the columns that are no categories."""
        return np.arange(self.model.dim) if self.categories is None else self.categories.numbers

    @cached_property
    def scoring(self) -> Mixtures:
        """The posterior predictive, as one mixture. Do not write to it."""
        size = predictive.scoring_size(self.draws, self.model)
        return predictive.predictive_mixture(self.draws, self.model, self.margins, size)

    def predictive_on(self, columns: Any) -> tuple[Floats, Floats]:
        """`scoring` as ordinary weighted components; see `Mixtures.embedded`."""
        found = self.scoring.embedded(columns)
        return found.components, found.weights

    @cached_property
    def predictive(self) -> tuple[Floats, Floats]:
        if self.categories is None:
            return self.scoring.components, self.scoring.weights
        return self.predictive_on(range(len(self.table.labels)))

    @cached_property
    def mixtures(self) -> Mixtures:
        chosen = predictive.whole_draws(self.draws)
        return whole_mixtures(self.draws, self.model, self.margins, chosen, self.seed)

    def log_mixtures(
        self, chosen: Integers, weights: Floats, bounds: Any, low: Floats, high: Floats
    ) -> Floats:
        """Shape (mixture, box): log measures under mixtures of these of `draws.components`."""
        measure = self.categories.select(chosen).log_rows if self.categories else log_rows
        return measure(self.draws.components[chosen], weights, bounds, low, high)
