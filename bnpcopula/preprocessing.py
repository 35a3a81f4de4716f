"""From raw columns to pseudo-observations, and back."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ._compiled.arrays import Floats
from ._data.arguments import Seed, check_choice, make_generator
from ._data.margins import ranks
from ._data.table import tables
from ._estimators.persistence import SavedEstimator

__all__ = ["PseudoObservations"]


class PseudoObservations(OneToOneFeatureMixin, TransformerMixin, SavedEstimator):
    """Map each column through its empirical distribution: rank / (n + 1).

    New values are interpolated between the training values. Beyond the training range they
    keep their order and stay strictly inside (0, 1). NaN passes through, and is not counted in n.

    Parameters
    ----------
    ties : {"average", "random"}, default="average"
        Tied values share their mean rank, or take their ranks in random order. The random
        order is fixed at `fit`: the same rows always get the same ranks. In front of a mixture
        keep "average": its rank likelihood is exact for ties that it can see, whereas random
        ranks hide them and weaken the dependence.
    random_state : int, Generator, RandomState or None, default=None
        Seeds ``ties="random"``.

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
    _margin_fields: dict[str, Any]

    def __init__(self, ties: str = "average", random_state: Seed = None) -> None:
        self.ties = ties
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: ArrayLike, y: None = None) -> PseudoObservations:
        """Learn each column's distribution from ``X``, of shape (n_samples, n_features)."""
        ties, rng = check_choice("ties", self.ties, ranks.TIES), make_generator(self.random_state)
        rows, columns = tables.read_training_rows(X)
        margins = ranks.learn_ranks(rows, ties, rng)
        self._commit_fit({**columns, "_margin_fields": margins._asdict()})
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """Pseudo-observations of the same shape as ``X``, strictly inside (0, 1)."""
        check_is_fitted(self)
        return ranks.Ranks(**self._margin_fields).transform(tables.read_new_rows(self, X))

    def inverse_transform(self, X: ArrayLike) -> Floats:
        """Values in [0, 1] back in the data's units, within the training range.

        A discrete column gets only values that it took in training.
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
        return ranks.from_uniform(self._margin_fields["ordered"], rows)
