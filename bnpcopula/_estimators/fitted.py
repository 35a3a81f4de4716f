"""What every question needs of a fitted estimator: its posterior, and the user's arguments."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import DensityMixin
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from .._compiled.arrays import Floats, Integers
from .._data.table import tables
from .._data.table.labels import column_index, column_pair
from .._posterior.posterior import Posterior
from .persistence import SavedEstimator

Pair = tuple[Any, Any]


class FittedMixture(DensityMixin, SavedEstimator):
    n_features_in_: int
    labels_: Integers
    posterior_: Bunch
    _fitted_posterior: Posterior

    @property
    def _posterior(self) -> Posterior:
        check_is_fitted(self)
        return self._fitted_posterior

    def _read(self, X: ArrayLike) -> Floats:
        posterior, rows = self._posterior, tables.read_new_rows(self, X)
        posterior.margins.check(rows, posterior.table.labels)
        return rows

    def _pair(self, pair: Pair) -> tuple[int, int]:
        return column_pair(pair, self.n_features_in_, self._posterior.table.labels)

    def _column(self, column: Any) -> int:
        labels = self._posterior.table.labels
        return column_index("column", column, len(labels), labels)
