"""Choose between models by leave-one-out predictive density."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from sklearn.model_selection import BaseCrossValidator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest
from sklearn.utils.validation import check_is_fitted

from ._compiled.arrays import Floats, Integers
from ._estimators.base import MixtureEstimator
from ._estimators.questions.scoring import fair_scores, warn_of_lost_flags
from ._posterior.posterior import Posterior

__all__ = ["FullSample", "compare_models", "lpml_scorer"]

# Steps before the mixture may round differently in `transform` than in `fit_transform`.
_SAME_ROW = 1e-10


def _comparable(rows: Floats) -> Floats:
    """A missing cell matches another missing cell, and nothing else."""
    return np.nan_to_num(rows, nan=-1e100)


def _why_not_comparable(first: Posterior, second: Posterior) -> str | None:
    if first.model.own_margins != second.model.own_margins:
        return (
            "cannot be compared: the LPML of an ArchimedeanPDMixture is that of a copula, and a "
            "BayesianCopulaMixture's is in the data's units. Compare their copula_.logpdf on "
            "held-out pseudo-observations instead."
        )
    same_cells = first.rows.shape == second.rows.shape and np.array_equal(
        first.table.censored, second.table.censored
    )
    same_values = same_cells and np.array_equal(first.table.values, second.table.values, True)
    if first.model.own_margins:
        return None if same_values else "were fitted to different rows. Fit all to the same table."
    same_points = same_cells and (
        np.abs(_comparable(first.rows) - _comparable(second.rows)).max() <= _SAME_ROW
    )
    # Where cells are missing or censored, each model has its own estimate of the margins.
    estimated = first.table.censored is not None or np.isnan(first.rows).any()
    if not (same_points or (same_values and estimated)):
        return (
            "were fitted to different pseudo-observations. Fit all to the same rows, in the same "
            "order, with the same margins and tie seed."
        )
    spread = [np.less(*fit.margins.boxes(fit.table.values)) for fit in (first, second)]
    if (spread[0] != spread[1]).any():
        return "score tied values differently. Fit all with the same likelihood."
    return None


def _unwrap(estimator: Any) -> tuple[list[Any], MixtureEstimator]:
    """The transformers in front of a fitted mixture, and the mixture."""
    steps = []
    while not isinstance(estimator, MixtureEstimator):
        if isinstance(estimator, Pipeline):
            steps += [step for _, step in estimator.steps[:-1] if step not in (None, "passthrough")]
            estimator = estimator[-1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            raise TypeError(
                "Expected a fitted mixture of this package, or a Pipeline or search that ends "
                f"in one; got {type(estimator).__name__}."
            )
    check_is_fitted(estimator)
    return steps, estimator


def lpml_scorer(estimator: Any, X: ArrayLike, y: None = None, *, censored: Any = None) -> float:
    """The sum over rows of log p(row | the other training rows). Pass it as ``scoring``.

    A row that equals a training row is scored with that row left out, and any other by its
    predictive density. On the training set, in any order, the sum is ``lpml_``. No row is
    ever scored by a model that has seen it, so the score is honest under any ``cv``.

    Parameters
    ----------
    estimator : fitted mixture, or a Pipeline that ends in one
    X : array-like of shape (n_samples, n_features)
    y : ignored
    censored : array-like of shape (n_samples, n_features), default=None
        As for ``fit``; metadata routing passes it on. Training rows keep their own flags.
    """
    steps, mixture = _unwrap(estimator)
    for step in steps:
        X = step.transform(X)
    posterior, (values, sides, terms) = mixture._posterior, mixture._read_scored(X, censored)
    mixture.lpml_  # noqa: B018  (it warns if it is unreliable)
    rows = _comparable(posterior.margins.points(values))
    # Copies of a row estimate the same quantity; their mean makes the sum free of row order.
    distinct, which = np.unique(_comparable(posterior.rows), axis=0, return_inverse=True)
    log_cpo = np.bincount(which.ravel(), mixture.log_cpo_) / np.bincount(which.ravel())
    distance, nearest = KDTree(distinct).query(rows, p=np.inf, distance_upper_bound=_SAME_ROW)
    seen = np.isfinite(distance)
    total = log_cpo[nearest[seen]].sum() + terms.sum()
    if not seen.all():
        warn_of_lost_flags(posterior, censored)
        new = values[~seen], None if sides is None else sides[~seen]
        total += posterior.log_density(*new).sum()
    if (fair := fair_scores(posterior, values, sides)) is not None:
        total += (fair - posterior.log_density(values, sides)).sum()
    return float(total)


def _scorer_routing() -> MetadataRequest:
    request = MetadataRequest(owner="lpml_scorer")
    request.score.add_request(param="censored", alias=True)
    return request


lpml_scorer.get_metadata_routing = _scorer_routing  # type: ignore[attr-defined]


class FullSample(BaseCrossValidator):
    """A splitter with one split, and all rows on both sides.

    A search then fits each candidate once. Use it with `lpml_scorer` only: any other score
    would be measured on the rows that the model was fitted to.

    Examples
    --------
    >>> [(train.tolist(), test.tolist()) for train, test in FullSample().split([[1], [2]])]
    [([0, 1], [0, 1])]
    """

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[Integers, Integers]]:
        """Yield all row positions, twice."""
        n = X.shape[0] if hasattr(X, "shape") else len(X)
        yield np.arange(n), np.arange(n)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Always 1."""
        return 1


def compare_models(models: Mapping[Any, Any] | Sequence[Any]) -> pd.DataFrame:
    """Rank models fitted to the same rows by LPML, and show which differences are real.

    Parameters
    ----------
    models : dict or list of fitted mixtures of one kind, or of Pipelines that end in one

    Returns
    -------
    DataFrame
        A row a model, the best first: ``lpml``, its Monte Carlo error ``lpml_mcse``, its
        ``difference`` from the best, that difference's standard error over rows
        ``difference_se``, and ``n_components``. Within about two standard errors, models tie.
    """
    if not isinstance(models, Mapping | list | tuple) or not models:
        raise ValueError("models must be a dict or list of one or more fitted models.")
    named = models.items() if isinstance(models, Mapping) else enumerate(models)
    fits = [(name, _unwrap(model)[1]) for name, model in named]
    fits.sort(key=lambda item: -item[1].log_cpo_.sum())
    (best_name, best), lines = fits[0], []
    for name, fit in fits:
        if reason := _why_not_comparable(fit._posterior, best._posterior):
            raise ValueError(f"Models {name!r} and {best_name!r} {reason}")
        gaps = fit.log_cpo_ - best.log_cpo_
        lines.append(
            {
                "lpml": fit.lpml_,
                "lpml_mcse": fit.lpml_mcse_,
                "difference": gaps.sum(),
                "difference_se": gaps.std(ddof=1) * np.sqrt(len(gaps)),
                "n_components": fit.n_components_,
            }
        )
    return pd.DataFrame(
        lines, index=pd.Index([name for name, _ in fits], name="model", tupleize_cols=False)
    )
