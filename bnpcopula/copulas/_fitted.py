"""The copula of a fitted model. Saved copulas name this module and its class."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._compiled.arrays import Floats
from .._data.table.labels import column_pair
from .._kernels.boxes.concordance import large_mixture_concordance
from .._kernels.boxes.mixture_margins import MixtureMargin
from .._kernels.boxes.probability import mixture_cdf
from .._kernels.draws.simulation import draw_mixture, inside
from .._kernels.evaluation import log_mixture
from .._kernels.families.tails import mixture_tails, tail_shares
from .._kernels.layout import dim_of, has_own_margins, margin
from ._base import Copula, TailDependence


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCopula(Copula):
    """The copula of weighted components, which may be thousands and have their own margins."""

    _components: Floats
    _weights: Floats
    _tail_level: float  # at which own margins say how much of a tail each component holds

    @property
    def dim(self) -> int:  # type: ignore[override]
        return dim_of(self._components)

    def _key(self) -> tuple[bytes, bytes, float]:
        return self._components.tobytes(), self._weights.tobytes(), self._tail_level

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PredictiveCopula) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[type, tuple]:
        return PredictiveCopula, (self._components, self._weights, self._tail_level)

    def __repr__(self) -> str:
        return f"<posterior predictive copula of {self.dim} columns>"

    @cached_property
    def _margins(self) -> list[MixtureMargin]:
        """Empty if the margins are uniform."""
        columns = range(self.dim * has_own_margins(self._components))
        return [MixtureMargin(self._components, self._weights, j) for j in columns]

    def to_mixture_scale(self, rows: Floats) -> Floats:
        columns = [own.quantile(rows[:, j]) for j, own in enumerate(self._margins)]
        return np.column_stack(columns) if columns else rows

    def to_copula_scale(self, rows: Floats) -> Floats:
        columns = [own.cdf(rows[:, j]) for j, own in enumerate(self._margins)]
        return np.column_stack(columns) if columns else rows

    def _parts(self) -> tuple[Floats, Floats]:
        if has_own_margins(self._components):
            raise ValueError(
                "The copula_ of a BayesianCopulaMixture cannot be part of a Rotated or a Mixture. "
                "Call its own methods, at 1 - u for a reflected column, and weight the answers."
            )
        return self._components.copy(), self._weights.copy()

    def _log_density(self, rows: Floats) -> Floats:
        rows = self.to_mixture_scale(rows)
        logs = log_mixture(self._components, self._weights, rows)
        for j in range(len(self._margins)):
            logs -= log_mixture(margin(self._components, [j]), self._weights, rows[:, [j]])
        return logs

    def _cdf(self, rows: Floats) -> Floats:
        values = mixture_cdf(self._components, self._weights, self.to_mixture_scale(rows))
        return np.minimum(values, rows.min(axis=1))

    def _draws(self, count: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self._weights), count, p=self._weights)
        return inside(self.to_copula_scale(draw_mixture(self._components, chosen, rng)))

    def _pair(self, pair: Any) -> tuple[Floats, Floats]:
        return margin(self._components, column_pair(pair, self.dim)), self._weights

    def _concordance(self, pairs: Floats, weights: Floats) -> Floats:
        return large_mixture_concordance(pairs, weights)

    def _tails(self, pairs: Floats, weights: Floats) -> TailDependence:
        bounds = np.array([0, len(pairs)])
        shares = tail_shares(pairs, weights, bounds, self._tail_level)
        return TailDependence(*mixture_tails(pairs, shares, bounds)[:, 0].tolist())
