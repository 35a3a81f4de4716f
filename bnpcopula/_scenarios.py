"""The estimator's probabilities and samples, on the scale that `fit` was given."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from . import _input, _ranks
from ._arguments import Seed, check_integer, column_index, is_number, make_generator
from ._assumptions import AssumptionWarning
from ._posterior import predictive
from ._posterior.components import membership
from ._posterior.draws import Estimate
from ._queries import PosteriorQueries
from .copulas._block import Floats
from .copulas._evaluation import Integers
from .copulas._probability import mixture_cdf
from .copulas._simulation import draw_rows

RANK_REMEDY = "Fit with margins='rank' to work with raw values."


class Scenarios(PosteriorQueries):
    """The part of `ArchimedeanPDMixture` that goes between the data's units and the copula."""

    _margin_fields: dict[str, Any] | None  # None if the rows were pseudo-observations already

    def _margins(self) -> _ranks.Margins | None:
        check_is_fitted(self)
        return _ranks.Margins(**self._margin_fields) if self._margin_fields else None

    def _predictive(self) -> tuple[Floats, Floats]:
        return predictive.predictive_mixture(*self._draws())

    def _read(self, X: ArrayLike) -> Floats:
        """New rows, as pseudo-observations."""
        margins, rows = self._margins(), _input.read_new_rows(self, X)
        if margins:
            return margins.transform(rows)
        _input.check_unit_interval(rows, self._columns, False, RANK_REMEDY)
        return rows

    def _read_some(self, name: str, values: Any) -> tuple[Floats, list[int]]:
        """A mapping from columns to values, as one row and the positions that it fills."""
        if isinstance(values, pd.Series):  # its integers are a frame's labels, not positions
            places = {label: j for j, label in enumerate(self._columns)}
            values = {places.get(key, key): value for key, value in values.items()}
        if not (isinstance(values, Mapping) and values and all(map(is_number, values.values()))):
            raise ValueError(
                f"{name} must map one or more columns to finite numbers, such as {{0: 0.9}}; "
                f"got {values!r}. Leave a column out to leave it free."
            )
        columns = [column_index(name, c, self.n_features_in_, self._columns) for c in values]
        if len(set(columns)) < len(columns):
            raise ValueError(f"{name} names a column twice: {values!r}. Give each column once.")
        row = np.full((1, self.n_features_in_), 0.5)
        row[0, columns] = list(values.values())
        return row, columns

    def _read_levels(self, name: str, levels: Any, above: bool) -> tuple[Floats, bool]:
        """Levels on the uniform scale, and whether just one set of them was given."""
        margins, dim = self._margins(), self.n_features_in_
        single = isinstance(levels, Mapping) or np.ndim(levels) == 1
        if single and not isinstance(levels, Mapping | pd.Series):
            if len(levels) != dim:
                raise ValueError(f"{name} must hold {dim} values, or be a dict by column.")
            levels = dict(enumerate(levels))
        if single:
            rows, columns = self._read_some(name, levels)
        else:
            rows, columns = _input.read_new_rows(self, levels), list(range(dim))
        if margins:
            # To exceed the largest value is to leave the range too.
            too_high = (rows.max(axis=0) >= margins.ordered[:, -1]) & above
            too_low = (rows.min(axis=0) < margins.ordered[:, 0]) & (not above)
            self._warn_if_beyond_training(columns, too_high, too_low, stacklevel=4)
            rows = _ranks.to_uniform(margins.ordered, rows, top_of_ties=True)
        else:
            _input.check_unit_interval(rows, self._columns, True, RANK_REMEDY)
        rows[:, np.setdiff1d(range(dim), columns)] = 0.0 if above else 1.0
        return rows, single

    def _warn_if_beyond_training(
        self, columns: list[int], too_high: Any, too_low: Any, stacklevel: int
    ) -> None:
        for j in columns:
            if too_high[j] or too_low[j]:
                warnings.warn(
                    f"The level of column {self._columns[j]!r} is "
                    f"{'at or above' if too_high[j] else 'below'} every training value, where "
                    "ranks say nothing. Model that margin's tail, and fit with margins='uniform'.",
                    AssumptionWarning,
                    stacklevel=stacklevel,
                )

    def cdf(self, X: Any) -> Any:
        """Predictive probability that no column is above its level.

        Parameters
        ----------
        X : array-like of shape (n_features,) or (n_samples, n_features), or dict
            Levels, as for `exceedance_probability`.

        Returns
        -------
        float, or ndarray of shape (n_samples,)
        """
        rows, single = self._read_levels("X", X, above=False)
        result = mixture_cdf(*self._predictive(), rows)
        return float(result[0]) if single else result

    def exceedance_probability(self, levels: Any) -> Estimate:
        """The probability that all columns are above their levels, as ``(mean, low, high)``.

        Parameters
        ----------
        levels : array-like of shape (n_features,) or (n_samples, n_features), or dict
            On the scale that `fit` was given. A dict or Series, keyed by position or name,
            bounds only the columns in it. At most 16 columns can be bounded.

        Returns
        -------
        named tuple of floats, or of arrays of shape (n_samples,)
            The 95% interval covers the uncertainty in the copula alone. That in the margins,
            how rare each level is by itself, is left out and is often the larger.
        """
        rows, single = self._read_levels("levels", levels, above=True)
        result = predictive.exceedance(*self._draws(), rows)
        return Estimate(*(float(part[0]) for part in result)) if single else result

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> tuple[Floats, Integers]:
        """Independent rows from the posterior predictive.

        Parameters
        ----------
        n_samples : int, default=1
        random_state : int, Generator, RandomState or None, default=None
            None gives new rows on every call.

        Returns
        -------
        X : ndarray of shape (n_samples, n_features)
            On the scale that `fit` was given, and within its range if rows were ranked.
        labels : ndarray of shape (n_samples,)
            Each row's reported component.
        """
        components, weights = self._predictive()
        n_samples, rng = check_integer("n_samples", n_samples, 1), make_generator(random_state)
        rows = draw_rows(components[rng.choice(len(weights), n_samples, p=weights)], rng)
        return self._labelled(rows, rng)

    def sample_conditional(
        self, given: Mapping[Any, float], n_samples: int = 1, random_state: Seed = None
    ) -> tuple[Floats, Integers]:
        """Like `sample`, with some columns held at given values.

        Parameters
        ----------
        given : dict or Series
            From column positions or names to values, on the scale that `fit` was given.
        n_samples : int, default=1
        random_state : int, Generator, RandomState or None, default=None
        """
        n_samples, rng = check_integer("n_samples", n_samples, 1), make_generator(random_state)
        margins = self._margins()
        row, columns = self._read_some("given", given)
        if len(columns) == self.n_features_in_:
            raise ValueError("given fixes every column. Leave at least one to be sampled.")
        points = row[:, columns]
        if margins:
            too_high, too_low = row[0] > margins.ordered[:, -1], row[0] < margins.ordered[:, 0]
            self._warn_if_beyond_training(columns, too_high, too_low, stacklevel=3)
            points = _ranks.points_of_ties(margins.ordered[columns], points, rng)
        else:
            _input.check_unit_interval(row, self._columns, False, RANK_REMEDY)
        rows = predictive.conditional_rows(*self._predictive(), columns, points, n_samples, rng)
        rows, labels = self._labelled(rows, rng)
        rows[:, columns] = row[:, columns]
        return rows, labels

    def _labelled(self, rows: Floats, rng: np.random.Generator) -> tuple[Floats, Integers]:
        # Drawn given the row, since specks and new components have no reported number.
        reach, margins = membership(self._aligned(), rows).cumsum(axis=1), self._margins()
        labels = (reach[:, :-1] < rng.random((len(rows), 1))).sum(axis=1)
        return _ranks.from_uniform(margins.ordered, rows) if margins else rows, labels
