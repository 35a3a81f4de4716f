"""What every question needs of a fitted estimator: its posterior, and the user's arguments."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from ..._compiled.arrays import Floats, Integers
from ..._data.columns.schema import Schema
from ..._data.table import tables
from ..._data.table.cells import gaps_of
from ..._data.table.labels import column_index, column_pair
from ..._posterior.posterior import Posterior
from ..saving.persistence import SavedEstimator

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

    @property
    def _schema(self) -> Schema:
        return self._posterior.table.schema

    def _read(self, X: ArrayLike, without: int | None = None) -> Floats:
        """The model's rows. The column ``without`` is missing in them, and a frame may lack it."""
        posterior, rows = self._posterior, tables.read_new_rows(self, X, without)
        posterior.margins.check(rows, posterior.table.labels)
        return rows

    def _read_scored(self, X: ArrayLike, censored: Any = None) -> tuple[Floats, Any, Floats]:
        """The model's rows, their censored cells or None, and what to add to their scores."""
        schema, cells, sides = self._schema, tables.read_cells(self, X), None
        if censored is not None:
            gaps = np.column_stack(list(map(gaps_of, cells)))
            sides = tables.read_censored(censored, X, gaps, schema.labels)
        codes = schema.encode(cells, True if sides is None else sides == 0)
        rows = schema.without_unseen(codes)
        self._posterior.margins.check(rows, self._posterior.table.labels)
        if sides is None:
            return rows, None, schema.log_terms(codes)
        schema.check_ordered(np.flatnonzero(sides.any(axis=0)), "A censored cell")
        terms = schema.log_terms(np.where(sides, np.nan, codes))
        return rows, sides, terms

    def _pair(self, pair: Pair) -> tuple[int, int]:
        schema = self._schema
        columns = column_pair(pair, self.n_features_in_, schema.labels)
        schema.check_ordered(columns, "A question about a pair of columns")
        return columns

    def _column(self, column: Any, ordered: bool = True) -> int:
        schema = self._schema
        found = column_index("column", column, self.n_features_in_, schema.labels)
        schema.check_ordered([found] * ordered, "This question")
        return found
