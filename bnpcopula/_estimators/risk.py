"""Questions about probabilities, extremes and losses."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._data.arguments import check_choice
from .._data.table.labels import DEFAULT_PAIR
from .._posterior import probabilities
from .._posterior.draws import Estimate
from .._posterior.risk import Risk, tempered_estimate
from . import levels as asked
from . import record
from .fitted import FittedMixture, Pair


class RiskQuestions(FittedMixture):
    def margin_summary(self) -> pd.DataFrame:
        """The thresholds and parameters of Pareto tails and of `scipy.stats` margins.

        Returns
        -------
        DataFrame
            A row for each column, part and parameter, with ``mean``, ``low`` and ``high``. A side
            that is not extended has a ``bound``. Columns that are only ranked have no rows.
        """
        return self._posterior.margin_summary()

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
        rows, single = asked.read_levels(self, "X", X, free=np.inf)
        record.warn_of_levels(self._posterior, rows, above=False)
        result = self._posterior.cdf(rows)
        return float(result[0]) if single else result

    def exceedance_probability(self, levels: Any, how: str = "all") -> Estimate:
        """The probability that columns are above their levels, as ``(mean, low, high)``.

        Parameters
        ----------
        levels : array-like of shape (n_features,) or (n_samples, n_features), or dict
            On the scale that `fit` was given. A dict or Series, keyed by label or position,
            asks only about the columns in it. Levels may be infinite.
        how : {"all", "any"}, default="all"
            Whether every column must be above its level, or at least one.

        Returns
        -------
        Estimate of floats, or of arrays of shape (n_samples,)
            The 95% interval covers the uncertainty of the dependence and of the margins.
        """
        how = check_choice("how", how, probabilities.EVENTS)
        rows, single = asked.read_levels(
            self, "levels", levels, -np.inf if how == "all" else np.inf
        )
        record.warn_of_levels(self._posterior, rows, above=True)
        result = self._posterior.exceedance(rows, how)
        return Estimate(*(float(part[0]) for part in result)) if single else result

    def return_period(self, levels: Any, how: str = "all", events_per_year: float = 1) -> Estimate:
        """The mean wait, in years, for a row that exceeds the levels.

        Parameters
        ----------
        levels, how
            As for `exceedance_probability`.
        events_per_year : float, default=1
            Rows a year: 1 for yearly maxima, 365.25 for days. Rows are taken as independent.

        Returns
        -------
        Estimate
            The reciprocals of the probability's mean and interval. ``high`` is infinite if a
            tail may end below its level, and so is ``low`` if that is all but certain.
        """
        rate = asked.read_positive("events_per_year", events_per_year)
        chances = Estimate(*map(np.asarray, self.exceedance_probability(levels, how)))
        periods = probabilities.return_period(chances, rate)
        return periods if np.ndim(periods.mean) else Estimate(*map(float, periods))

    def design_event(
        self, period: float, how: str = "all", pair: Pair = DEFAULT_PAIR, events_per_year: float = 1
    ) -> pd.Series:
        """The likeliest of all levels of two columns that have this return period.

        Parameters
        ----------
        period : float
            In years.
        how, events_per_year
            As for `return_period`.
        pair : pair of labels or positions, default=the first two columns

        Returns
        -------
        Series
            The two levels, by column label, at which the predictive density in the data's units
            is highest, leaving out each column's lowest 5%. Pass it to `return_period` for its
            uncertainty. Discrete levels have at least the period asked for.
        """
        how, columns = check_choice("how", how, probabilities.EVENTS), self._pair(pair)
        event = self._posterior.design_event(
            asked.read_period(period, events_per_year), how, columns
        )
        labels = [self._posterior.table.labels[j] for j in columns]
        if not event.known[0]:
            record.warn_of_period(self._posterior, period, columns)
        return pd.Series(event.levels[0], index=pd.Index(labels), name=period)

    def _risk(self, level: float, weights: Any, given: Any) -> Risk:
        posterior = self._posterior
        return posterior.risk(
            float(asked.read_probabilities("level", level, single=True)[0]),
            asked.read_weights(weights, posterior.table.labels),
            None if given is None else asked.read_given(posterior, given),
        )

    def value_at_risk(self, level: float, weights: Any = None, given: Any = None) -> Estimate:
        """A quantile of the weighted sum of the columns, as ``(mean, low, high)``.

        Parameters
        ----------
        level : float
            Such as 0.995. Large sums are the losses; for returns, give negative weights.
        weights : array-like of shape (n_features,), dict or Series, default=None
            None adds all columns. A column that a dict leaves out has weight 0.
        given : dict or Series, default=None
            Conditions, as for `sample_conditional`. The result is then a CoVaR.

        Returns
        -------
        Estimate
            Over posterior draws of the dependence and the margins; the same on every call. In
            the mean, draws outside the 95% interval count as its ends.
        """
        found = self._risk(level, weights, given)
        record.warn_of_risk(self._posterior, found, shortfall=False)
        return tempered_estimate(found.value_at_risk)

    def expected_shortfall(self, level: float, weights: Any = None, given: Any = None) -> Estimate:
        """The mean of the weighted sum over its worst ``1 - level`` of outcomes.

        Parameters
        ----------
        level, weights, given
            As for `value_at_risk`.

        Returns
        -------
        Estimate
            ``high`` is infinite if a tail may have no mean, and ``mean`` is then the median.
        """
        found = self._risk(level, weights, given)
        record.warn_of_risk(self._posterior, found, shortfall=True)
        return tempered_estimate(found.shortfall)
