"""From raw columns to pseudo-observations, and back."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ._compiled.arrays import Floats
from ._data.arguments import Seed, check_choice, make_generator
from ._data.columns.schema import Schema
from ._data.columns.summary import column_table
from ._data.margins import ranks
from ._data.table import tables
from ._data.table.containers import columns_of
from ._estimators.saving.persistence import SavedEstimator

__all__ = ["PseudoObservations"]

_FEWEST_TO_ROUND = 32  # fewer rows cannot show that two close values were meant to be tied


class PseudoObservations(OneToOneFeatureMixin, TransformerMixin, SavedEstimator):
    """Map each column through its empirical distribution: rank / (n + 1).

    New values are interpolated between the training values. Beyond the training range they
    keep their order and stay strictly inside (0, 1). NaN passes through, and is not counted in n.
    In a Pipeline, give ``censored`` to the mixture alone: it then uses only the order of the ranks.

    Parameters
    ----------
    ties : {"average", "random"}, default="average"
        Tied values share their mean rank, or take their ranks in random order. The random
        order is fixed at `fit`: the same rows always get the same ranks. In front of a mixture
        keep "average": its rank likelihood is exact for ties that it can see, whereas random
        ranks hide them and weaken the dependence.
    random_state : int, Generator, RandomState or None, default=None
        Seeds ``ties="random"``.
    columns : dict or list, default=None
        What you know about the columns, by label or position: see `Column`. Ordered levels and
        dates are ranked like numbers. Levels in no order have no ranks, and are refused.

    Attributes
    ----------
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Only if ``X`` had string column names.

    Examples
    --------
    >>> ranks = PseudoObservations().fit([[10.0], [30.0], [20.0]])
    >>> ranks.transform([[10.0], [25.0]]).ravel().tolist()
    [0.25, 0.625]
    >>> ranks.inverse_transform([[0.625]]).item()
    25.0
    """

    n_features_in_: int
    _columns: list[Any]
    _fitted_schema: Schema
    _margin_fields: dict[str, Any]

    def __init__(
        self, ties: str = "average", random_state: Seed = None, *, columns: Any = None
    ) -> None:
        self.ties = ties
        self.random_state = random_state
        self.columns = columns

    @property
    def _schema(self) -> Schema:
        check_is_fitted(self)
        return self._fitted_schema

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_fitted_schema" in state:
            state["_described"] = state.pop("_fitted_schema").fields()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_described" in vars(self):
            self._fitted_schema = Schema.from_fields(self.__dict__.pop("_described"))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: ArrayLike, y: None = None) -> PseudoObservations:
        """Learn each column's distribution from ``X``, of shape (n_samples, n_features)."""
        ties, rng = check_choice("ties", self.ties, ranks.TIES), make_generator(self.random_state)
        table, attributes = tables.read_training_table(X, columns=self.columns)
        schema, codes = table.schema, table.values
        if len(codes) < _FEWEST_TO_ROUND:
            schema = schema.without_guesses(range(codes.shape[1]))
            codes = schema.encode(columns_of(X))
        margins = ranks.learn_ranks(codes, ties, rng)._asdict()
        self._commit_fit({**attributes, "_margin_fields": margins, "_fitted_schema": schema})
        return self

    def column_summary(self) -> pd.DataFrame:
        """What each column is taken to hold, as for `BayesianCopulaMixture.column_summary`."""
        return column_table(self._schema)

    def transform(self, X: ArrayLike) -> Floats:
        """Pseudo-observations of the same shape as ``X``, strictly inside (0, 1)."""
        check_is_fitted(self)
        return ranks.Ranks(**self._margin_fields).transform(tables.read_new_rows(self, X))

    def inverse_transform(self, X: ArrayLike) -> np.ndarray:
        """Values in [0, 1] back in the data's units, within the training range.

        Each column gets only values that it can hold. Levels and dates come as objects.
        """
        check_is_fitted(self)
        tables.check_same_order(self._columns, X)
        rows = tables.as_rows(X)
        if rows.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {rows.shape[1]} features, but PseudoObservations is expecting "
                f"{self.n_features_in_} features as input."
            )
        tables.check_unit_interval(rows, self._columns, True, "Pass transformed or sampled rows.")
        return self._schema.array(self._codes(rows))

    def _codes(self, rows: Floats) -> Floats:
        schema = self._schema
        discrete = [column.support.is_discrete for column in schema.columns]
        return schema.nearest(ranks.from_uniform(self._margin_fields["ordered"], rows, discrete))
