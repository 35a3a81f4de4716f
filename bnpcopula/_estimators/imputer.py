"""A scikit-learn transformer that fills gaps from a mixture of copulas."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype
from sklearn.base import OneToOneFeatureMixin, TransformerMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._data.arguments import Seed, make_generator
from .._data.columns.column import Column, declarations
from .._data.columns.describing import check_finite, coding_of, keeps_spellings
from .._data.exceptions import warn
from .._data.table import tables
from .._data.table.cells import content_of, counts_of, gaps_of, meaning_of_text
from .._data.table.containers import column_labels, columns_of
from .._data.table.dtypes import cast_if_safe, plain_level, restored_level, with_cells
from .._data.table.labels import by_position
from .._data.table.outputs import transformed
from .._data.table.spellings import without_slips
from .base import MixtureEstimator
from .copula_mixture import BayesianCopulaMixture
from .parameters import check_flag
from .saving.persistence import SavedEstimator

# Medians gain next to nothing from more sweeps, and more from several chains than long ones.
# A run that misses its tol is spared the checks of its tails, which say nothing of medians.
_SHORT_RUN: dict[str, Any] = {"family": ("gaussian", "t"), "n_iter": 150, "tol": 0.01}


def _centre(seen: pd.Series, declared: Column, label: Any) -> Any:
    """The median of a column's cells, or the commonest of them if they have no order."""
    if not len(seen):
        return 0.0
    commonest = plain_level(seen.astype(object).value_counts().index[0])
    words = content_of(seen) == "text" and meaning_of_text(seen) == "labels"
    ordered = declared != Column() or getattr(seen.dtype, "ordered", False)
    if not _varies(seen, declared) or (words and not ordered):
        return commonest
    kind, coding, _ = coding_of(seen, declared, label, unordered=True)
    if kind == "category":
        return commonest
    codes = coding.encode(seen, label)
    if kind == "real" and infer_dtype(seen) in ("floating", "mixed-integer-float"):
        return float(np.median(codes))
    middle = np.argsort(codes)[(np.count_nonzero(~np.isnan(codes)) - 1) // 2]
    return plain_level(seen.iloc[middle])


def _varies(seen: pd.Series, declared: Column) -> bool:
    try:
        counts = counts_of(seen)
    except TypeError:  # no cell at all, which the model will say
        return True
    return len(counts if keeps_spellings(seen, declared) else without_slips(counts)[0]) > 1


def _filled(column: pd.Series, value: Any) -> pd.Series:
    gaps = gaps_of(column)
    cells = pd.Series([restored_level(value)] * gaps.sum())
    return with_cells(column, gaps, cells) if gaps.any() else column


def _blanked(column: pd.Series, placeholder: Any) -> pd.Series:
    """With gaps for the cells that equal ``placeholder``. False is not 0."""
    if pd.isna(placeholder) or (column.dtype.kind == "b" and not isinstance(placeholder, bool)):
        return column
    found = (column == placeholder).to_numpy(bool, na_value=False)
    if not found.any():
        return column
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub":
        column = pd.Series(pd.array(column.to_numpy()))  # floats would lose long integers
    return column.mask(found)


def _unblanked(filled: pd.Series, given: pd.Series) -> pd.Series:
    """Undo what `_blanked` did to the dtype."""
    if filled.dtype == given.dtype or filled.dtype.kind != given.dtype.kind:
        return filled
    return cast_if_safe(filled, given.dtype) if filled.dtype.kind in "iub" else filled


def _margins_of(margins: Any, labels: list[Any], modelled: list[int]) -> Any:
    """The ``margins`` parameter of a model that sees only some of the columns."""
    if isinstance(margins, Mapping):
        chosen = by_position("margins", margins, labels)
        return {labels[j]: chosen[j] for j in modelled if j in chosen}
    if isinstance(margins, list | tuple) and len(margins) == len(labels):
        return [margins[j] for j in modelled]
    return margins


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
    missing_values : number, str, date, np.nan, None or pandas.NA, default=np.nan
        A placeholder that marks a missing cell, such as -999 or "?". NaN, None and nulls are
        always missing too.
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
        missing_values: Any = np.nan,
        add_indicator: bool = False,
        keep_empty_features: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.estimator = estimator
        self.missing_values = missing_values
        self.add_indicator = add_indicator
        self.keep_empty_features = keep_empty_features
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _unfitted(self, labels: list[Any], declared: list[Column], modelled: list[int]) -> Any:
        model = (
            BayesianCopulaMixture(**_SHORT_RUN) if self.estimator is None else clone(self.estimator)
        )
        if self.random_state is not None:
            model.set_params(random_state=int(make_generator(self.random_state).integers(2**31)))
        if model.columns is not None:
            model.set_params(columns=[declared[j] for j in modelled])
        if hasattr(model, "margins"):
            model.set_params(margins=_margins_of(model.margins, labels, modelled))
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
        if not pd.api.types.is_scalar(self.missing_values):
            raise ValueError(
                "missing_values must be one value, such as -999 or '?'; got "
                f"{self.missing_values!r}. Replace the others with NaN first."
            )
        cells = [_blanked(column, self.missing_values) for column in columns_of(X)]
        labels = column_labels(X) or list(range(len(cells)))
        recorded = tables.recorded_columns(labels)
        declared = declarations(getattr(self.estimator, "columns", None), labels)
        seen = [column[~gaps_of(column)].reset_index(drop=True) for column in cells]
        kept = [j for j, values in enumerate(seen) if keep or len(values)]
        modelled = [j for j in kept if _varies(seen[j], declared[j])]
        model = None
        if len(modelled) > 1:
            model = self._unfitted(labels, declared, modelled)
            with _medians_only() if self.estimator is None else nullcontext():
                model.fit(_frame(cells, labels, modelled))
        else:
            modelled = []
        alone = [j for j in kept if j not in modelled]
        _refuse_infinite(cells, labels, alone)
        constants = {j: _centre(seen[j], declared[j], labels[j]) for j in alone}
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
        given, labels = tables.read_cells(self, X), self._columns
        cells = [_blanked(column, self.missing_values) for column in given]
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
        return transformed(self, X, {j: _unblanked(filled[j], given[j]) for j in self._kept}, flags)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the columns that `transform` gives, those of the indicators last."""
        names = super().get_feature_names_out(input_features)
        flags = [f"missingindicator_{name}" for name in names[self._indicated]]
        return np.array([*names[self._kept], *flags], dtype=object)
