"""A fit's copula that lacks some of its columns. Saved copulas name this module and its class."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compiled.arrays import Floats
from .._data.table.labels import DEFAULT_PAIR, column_pair
from ._base import Copula, TailDependence


@dataclass(frozen=True)
class OnColumns(Copula):
    """A copula of the ``covered`` columns of a table. A pair names the table's own columns.

    Points have only the covered ones, in the table's order.
    """

    copula: Copula
    labels: tuple[Any, ...]
    covered: tuple[int, ...]

    @property
    def dim(self) -> int:  # type: ignore[override]
        return self.copula.dim

    def __getattr__(self, name: str) -> Any:
        """Parameters, such as ``theta``."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.copula, name)

    def _own(self, pair: Any) -> Any:
        if pair is DEFAULT_PAIR and len(self.covered) > 1:
            return 0, 1
        columns = column_pair(pair, len(self.labels), self.labels)
        for j in columns:
            if j not in self.covered:
                raise ValueError(
                    f"pair names column {self.labels[j]!r}, whose levels have no order, so this "
                    "copula leaves it out. Use dependence_matrix('information') for such a column."
                )
        return tuple(map(self.covered.index, columns))

    def kendall_tau(self, pair: tuple[Any, Any] = DEFAULT_PAIR) -> float:
        return self.copula.kendall_tau(self._own(pair))

    def spearman_rho(self, pair: tuple[Any, Any] = DEFAULT_PAIR) -> float:
        return self.copula.spearman_rho(self._own(pair))

    def tail_dependence(self, pair: tuple[Any, Any] = DEFAULT_PAIR) -> TailDependence:
        return self.copula.tail_dependence(self._own(pair))

    def _parts(self) -> tuple[Floats, Floats]:
        return self.copula._parts()

    def _log_density(self, rows: Floats) -> Floats:
        return self.copula._log_density(rows)

    def _cdf(self, rows: Floats) -> Floats:
        return self.copula._cdf(rows)

    def _draws(self, count: int, rng: np.random.Generator) -> Floats:
        return self.copula._draws(count, rng)


def on_columns(copula: Copula, labels: list[Any], covered: list[int]) -> Copula:
    return copula if len(covered) == len(labels) else OnColumns(copula, (*labels,), (*covered,))
