"""The copula of a fit to columns of two levels. Saved copulas name this module and its class."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.table.labels import column_pair
from .._kernels.boxes.mixture_margins import systematic
from .._kernels.boxes.two_levels import latent_concordance
from .._kernels.draws.simulation import draw_mixture
from ._fitted import PredictiveCopula

_ROWS = 2**18  # a tau is then good to about 0.002


@dataclass(frozen=True, eq=False, repr=False)
class TwoLevelCopula(PredictiveCopula):
    """The data fix a copula only where such a column is cut. Within a level this one is even.

    Its tau and rho there are those of a normal pair with that cut, as the estimators' are.
    """

    _two_level: tuple[bool, ...]

    def __reduce__(self) -> tuple[type, tuple]:
        return TwoLevelCopula, (*super().__reduce__()[1], self._two_level)

    def _latent(self, measure: int, pair: Any) -> float | None:
        if not any(flags := [self._two_level[j] for j in column_pair(pair, self.dim)]):
            return None
        pairs, weights = self._pair(pair)
        rows = draw_mixture(pairs, systematic(weights, _ROWS), np.random.default_rng(0))
        return float(latent_concordance(rows, flags, np.ones((1, _ROWS)))[measure, 0])

    def kendall_tau(self, pair: tuple[int, int] = (0, 1)) -> float:
        return super().kendall_tau(pair) if (tau := self._latent(0, pair)) is None else tau

    def spearman_rho(self, pair: tuple[int, int] = (0, 1)) -> float:
        return super().spearman_rho(pair) if (rho := self._latent(1, pair)) is None else rho
