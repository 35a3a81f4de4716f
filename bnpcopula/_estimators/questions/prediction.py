"""Questions about some cells of a row, given its others."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._compiled.arrays import Floats
from ..._data.arguments import Seed, check_integer, make_generator
from ..._data.columns.description import Description
from ..checks import extrapolation, misfit
from . import levels as asked
from .fitted import FittedMixture
from .rules import Rule, completed

_MOST_VALUES = 100  # of a grid that is read as levels


def _level_codes(column: Description, training: Floats) -> Floats:
    """The column's levels or, for a short grid, its points over the training range."""
    support, first, last = column.support, np.nanmin(training), np.nanmax(training)
    if support.levels is not None:
        return support.levels
    if support.step and last - first < _MOST_VALUES * support.step:
        return np.unique(support.nearest(np.arange(first, last + support.step / 2, support.step)))
    raise ValueError(
        f"Column {column.label!r} has no levels to give the probabilities of. Use "
        "conditional_quantile or conditional_cdf, or declare it 'ordinal' or a 'category' in "
        "columns and fit again."
    )


class PredictionQuestions(FittedMixture):
    def conditional_cdf(self, X: ArrayLike, column: Any) -> Floats:
        """For each row, the probability of at most its value in ``column``, given its other cells.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Missing cells are left out of the condition.
        column : label or position

        Returns
        -------
        ndarray of shape (n_samples,)
            NaN where that cell is missing. Near 0 or 1, the cell is a surprise.
        """
        column, rows = self._column(column), self._read(X)
        extrapolation.warn_if_far_outside(self._posterior, rows)
        return self._posterior.conditional_cdf(rows, column)

    def conditional_quantile(self, X: ArrayLike, column: Any, q: ArrayLike) -> Floats:
        """For each row, quantiles of ``column`` given the row's other cells.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Its values in ``column`` are ignored, and a frame may lack that column. Any cell may
            be missing.
        column : label or position
        q : float or array-like of shape (n_quantiles,)
            Strictly between 0 and 1. ``[0.05, 0.95]`` gives a 90% prediction interval.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_quantiles)
        """
        posterior, column = self._posterior, self._column(column)
        shares = asked.read_probabilities("q", q)
        rows, described = self._read(X, without=column), self._schema.columns[column]
        extrapolation.warn_if_far_outside(posterior, rows)
        found = posterior.conditional_quantiles(rows, column, shares)
        extrapolation.warn_of_quantiles(posterior, column, found)
        found = described.array(described.support.nearest(found))
        return found if np.ndim(q) else found[:, 0]

    def conditional_proba(self, X: ArrayLike, column: Any) -> pd.DataFrame:
        """For each row, the probability of each level of ``column``, given the row's other cells.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Its values in ``column`` are ignored, and a frame may lack that column. Any cell may
            be missing.
        column : label or position
            A category, an ordinal column, or numbers on a short grid, such as a count. The first
            and the last value of a grid take in whatever lies beyond the training range.

        Returns
        -------
        DataFrame of shape (n_samples, n_levels)
            With the index of ``X``, and a column for each level. Each row sums to 1.
        """
        posterior, schema, column = self._posterior, self._schema, self._column(column, False)
        described = schema.columns[column]
        codes = _level_codes(described, posterior.table.values[:, column])
        rows = self._read(X, without=column)
        extrapolation.warn_if_far_outside(posterior, rows)
        return pd.DataFrame(
            posterior.conditional_masses(rows, column, codes),
            X.index if isinstance(X, pd.DataFrame) else None,
            pd.Index(described.values(codes).tolist(), name=described.label, tupleize_cols=False),
        )

    def impute(self, X: Any) -> Any:
        """A copy of ``X``, in the same container, with each missing cell at its conditional median.

        A row's missing categories get their likeliest combination of levels. Each cell is given the
        observed cells of its row, which are never altered. Medians vary less than real values do:
        for multiple imputation, use `sample_imputations`.

        A median that is past the training range, and very unsure, is drawn back to the end of that
        range, or to the value that the cell passes with a probability of 90% if that is further.
        """
        rows, schema = self._read(X), self._schema
        extrapolation.warn_if_far_outside(self._posterior, rows[np.isnan(rows).any(axis=1)])
        return schema.filled(X, schema.nearest(self._posterior.impute(rows)))

    def sample_imputations(
        self, X: Any, n_draws: int = 20, random_state: Seed = None, *, where: Rule | None = None
    ) -> list[Any]:
        """Copies of ``X`` whose missing cells are drawn at random, for multiple imputation.

        Each copy takes one posterior draw of the model, and draws each row's gaps together, given
        its observed cells. So the copies differ both by the noise of the cells and by what is
        unsure of the model, as Rubin's rules require. Fit the model to the same table, with every
        column that the later analysis will use.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        n_draws : int, default=20
            The number of copies.
        random_state : int, Generator, RandomState or None, default=None
            None gives new copies on every call.
        where : callable, default=None
            A rule, as for `sample`. A row with gaps is completed again until it meets the rule.
            Rows without gaps are left as they are.

        Returns
        -------
        list
            Completed tables in the container of ``X``. Observed cells are the same in all.
        """
        count, rng = check_integer("n_draws", n_draws, 1), make_generator(random_state)
        rows = self._read(X)
        extrapolation.warn_if_far_outside(self._posterior, rows[np.isnan(rows).any(axis=1)])
        posterior, schema = self._posterior, self._schema
        misfit.doubt(misfit.in_columns(posterior, np.c_[np.isnan(rows).any(axis=0)]))
        if where is None:
            filled = schema.nearest(posterior.sample_imputations(rows, count, rng))
        else:
            filled = completed(where, posterior, rows, count, rng)
        return [schema.filled(X, codes) for codes in filled]
