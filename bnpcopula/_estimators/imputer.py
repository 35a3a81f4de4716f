"""A scikit-learn transformer that fills gaps from a mixture of copulas."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import OneToOneFeatureMixin, TransformerMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._data.arguments import Seed, make_generator
from .._data.columns.column import declarations
from .._data.columns.describing import check_finite
from .._data.exceptions import warn
from .._data.table import tables
from .._data.table.cells import content_of, gaps_of, spelling
from .._data.table.containers import column_labels, columns_of
from .._data.table.dtypes import with_cells
from .._data.table.outputs import transformed
from .base import MixtureEstimator
from .copula_mixture import BayesianCopulaMixture
from .parameters import check_flag
from .saving.persistence import SavedEstimator

# Medians gain next to nothing from more sweeps, and more from several chains than long ones.
# A run that misses its tol is spared the checks of its tails, which say nothing of medians.
_SHORT_RUN: dict[str, Any] = {"family": ("gaussian", "t"), "n_iter": 150, "tol": 0.01}


def _centre(seen: pd.Series) -> Any:
    """The median of a column, or its commonest value if it has no order."""
    if seen.dtype.kind == "f":
        return float(seen.median())
    if seen.dtype.kind in "iuMm" or getattr(seen.dtype, "ordered", False):
        centre = seen.sort_values().iloc[(len(seen) - 1) // 2]
    else:
        centre = seen.value_counts().index[0]
    return centre.item() if isinstance(centre, np.generic) else centre


def _varies(seen: pd.Series) -> bool:
    try:
        values = pd.unique(seen)
    except TypeError:  # no cell at all, which the model will say
        return True
    return len(set(map(spelling, values)) if content_of(seen) == "text" else values) > 1


def _filled(column: pd.Series, value: Any) -> pd.Series:
    gaps = gaps_of(column)
    return with_cells(column, gaps, pd.Series([value] * gaps.sum())) if gaps.any() else column


@contextmanager
def _medians_only() -> Iterator[None]:
    """A short run is too rough for intervals of taus and tails, which nobody asks of it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield


def _frame(cells: list[pd.Series], labels: list[Any], chosen: list[int]) -> pd.DataFrame:
    names = pd.Index([labels[j] for j in chosen], dtype=object, tupleize_cols=False)
    return pd.concat([cells[j] for j in chosen], axis=1).set_axis(names, axis=1)


def _refuse_infinite(cells: list[pd.Series], labels: list[Any], chosen: list[int]) -> None:
    for j in chosen:
        if cells[j].dtype.kind == "f":
            check_finite(cells[j].to_numpy(float, na_value=np.nan), labels[j])


class CopulaImputer(OneToOneFeatureMixin, TransformerMixin, SavedEstimator):
    """Fill each missing cell from the other cells of its row, under a mixture of copulas.

    A number, date or ordered level gets its conditional median, and a category its likeliest
    level. Observed cells are never altered. Any column may have gaps in `transform`, whether or
    not it had them in `fit`.

    Parameters
    ----------
    estimator : BayesianCopulaMixture, ArchimedeanPDMixture or None, default=None
        The model, which is cloned. None is a `BayesianCopulaMixture` with a run that is just
        long enough for medians, so its ``converged_`` is False. Pass one of your own to
        declare its ``columns``, or to ask ``estimator_`` other questions.
    add_indicator : bool, default=False
        Append a column of 0 and 1 for each column that had gaps in `fit`, to mark its gaps.
    keep_empty_features : bool, default=False
        A column with no observed value in `fit` is dropped, with a warning. True keeps it, and
        fills it with 0.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the fit. None leaves the estimator's own seed.

    Attributes
    ----------
    estimator_ : estimator or None
        The model, fitted to the columns that vary. A constant column is filled with its value. If
        only one column varies there is no model, and it gets its median or commonest level.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Only if ``X`` had string column names.

    See Also
    --------
    BayesianCopulaMixture.sample_imputations : Several completed tables, for inference.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 300)
    >>> CopulaImputer(random_state=0).fit(X).transform([[1.0, np.nan]]).round().tolist()
    [[1.0, 1.0]]
    """

    estimator_: MixtureEstimator | None
    n_features_in_: int
    _columns: list[Any]
    _modelled: list[int]  # positions, as are all the following
    _constants: dict[int, Any]
    _kept: list[int]
    _indicated: list[int]

    def __init__(
        self,
        estimator: MixtureEstimator | None = None,
        *,
        add_indicator: bool = False,
        keep_empty_features: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.estimator = estimator
        self.add_indicator = add_indicator
        self.keep_empty_features = keep_empty_features
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _unfitted(self, labels: list[Any], modelled: list[int]) -> Any:
        model = (
            BayesianCopulaMixture(**_SHORT_RUN) if self.estimator is None else clone(self.estimator)
        )
        if self.random_state is not None:
            model.set_params(random_state=int(make_generator(self.random_state).integers(2**31)))
        if model.columns is not None:
            declared = declarations(model.columns, labels)
            model.set_params(columns=[declared[j] for j in modelled])
        return model

    def fit(self, X: Any, y: Any = None) -> CopulaImputer:
        """Fit the model to ``X``, of shape (n_samples, n_features), gaps and all."""
        indicate = check_flag("add_indicator", self.add_indicator)
        keep = check_flag("keep_empty_features", self.keep_empty_features)
        if not isinstance(self.estimator, MixtureEstimator | None):
            raise ValueError(
                "estimator must be a BayesianCopulaMixture, an ArchimedeanPDMixture or None; "
                f"got {self.estimator!r}."
            )
        cells = columns_of(X)
        labels = column_labels(X) or list(range(len(cells)))
        recorded = tables.recorded_columns(labels)
        seen = [column[~gaps_of(column)] for column in cells]
        kept = [j for j, values in enumerate(seen) if keep or len(values)]
        modelled = [j for j in kept if _varies(seen[j])]
        model = None
        if len(modelled) > 1:
            model = self._unfitted(labels, modelled)
            with _medians_only() if self.estimator is None else nullcontext():
                model.fit(_frame(cells, labels, modelled))
        else:
            modelled = []
        constants = {
            j: _centre(seen[j]) if len(seen[j]) else 0.0 for j in kept if j not in modelled
        }
        _refuse_infinite(cells, labels, list(constants))
        indicated = [j for j, values in enumerate(seen) if indicate and len(values) < len(cells[j])]
        fitted = {"_modelled": modelled, "_constants": constants, "_kept": kept}
        self._commit_fit(recorded | fitted | {"estimator_": model, "_indicated": indicated})
        return self

    def transform(self, X: Any) -> Any:
        """``X`` with its gaps filled, and then the indicators.

        The result is an array: of floats if all columns hold numbers, and else of objects. After
        ``set_output(transform="pandas")`` or ``"polars"`` it is a frame with the dtypes of ``X``.
        """
        check_is_fitted(self)
        cells, labels = tables.read_cells(self, X), self._columns
        _refuse_infinite(cells, labels, list(self._constants))
        filled = {j: _filled(cells[j], value) for j, value in self._constants.items()}
        if self.estimator_ is not None:
            found = self.estimator_.impute(_frame(cells, labels, self._modelled))
            filled |= zip(self._modelled, columns_of(found), strict=True)
        if dropped := [label for j, label in enumerate(labels) if j not in filled]:
            warn(
                f"Skipping features without any observed values in fit: {dropped}. Drop them, or "
                "pass keep_empty_features=True.",
                UserWarning,
            )
        flags = [gaps_of(cells[j]) for j in self._indicated]
        return transformed(self, X, {j: filled[j] for j in self._kept}, flags)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the columns that `transform` gives, those of the indicators last."""
        names = super().get_feature_names_out(input_features)
        flags = [f"missingindicator_{name}" for name in names[self._indicated]]
        return np.array([*names[self._kept], *flags], dtype=object)
