"""Questions about probabilities, extremes and losses."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._compiled.arrays import Floats
from ..._data.columns.description import Description
from ..._data.exceptions import warn
from ..._data.table.labels import DEFAULT_PAIR
from ..._posterior.draws import Estimate, order_interval
from ..._posterior.risk import contours, probabilities
from ..._posterior.risk.losses import Question, Risk, open_ends
from ..._posterior.risk.probabilities import Event
from ..checks import extrapolation, misfit
from . import levels as asked
from . import risk_arguments as read
from .clustering import within
from .fitted import FittedMixture, Pair


def _estimate(found: Floats, single: bool) -> Estimate:
    """From rows of (mean, low, high)."""
    return Estimate(*found[0].tolist()) if single else Estimate(*found.T)


def _as_written(column: Description, codes: Any) -> list[Any]:
    """Floats, or the column's own levels or dates."""
    codes = np.array(codes, float)
    return (codes if column.is_number else column.values(codes)).tolist()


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

    def cdf(self, X: Any, given: Any = None) -> Any:
        """Predictive probability that no column is above its level.

        Parameters
        ----------
        X : array-like of shape (n_features,) or (n_samples, n_features), or dict
            Levels, as for `exceedance_probability`.
        given : dict or Series, default=None
            As for `exceedance_probability`.

        Returns
        -------
        float, or ndarray of shape (n_samples,)
        """
        posterior = self._posterior
        event = read.read_event(posterior, "all", "low", given)
        rows, single = read.read_event_levels(self, "X", X, event)
        misfit.of_levels(posterior, rows, event)
        result = posterior.chances(event, intervals=False).at(rows).mean
        return float(result[0]) if single else result

    def exceedance_probability(
        self,
        levels: Any,
        how: str = "all",
        given: Any = None,
        tail: Any = "high",
        *,
        cluster: int | None = None,
    ) -> Estimate:
        """The probability that columns pass their levels, as ``(mean, low, high)``.

        Parameters
        ----------
        levels : array-like of shape (n_features,) or (n_samples, n_features), or dict
            On the scale that `fit` was given. A dict or Series, keyed by label or position,
            asks only about the columns in it. Levels may be infinite.
        how : {"all", "any"}, default="all"
            Whether every column must pass its level, or at least one.
        given : dict or Series, default=None
            Conditions: from columns to a value, a level of a category, or a range
            ``(low, high)`` that includes its ends. An end may be None.
        tail : {"high", "low"} or dict of these, default="high"
            "high": a column passes its level by being above it. "low": by being at most that.
            Columns that a dict leaves out are "high".
        cluster : int, default=None
            A label, as in ``labels_``: only rows of that cluster.

        Returns
        -------
        Estimate of floats, or of arrays of shape (n_samples,)
            The 95% interval covers the uncertainty of the dependence and of the margins.
        """
        posterior = self._posterior
        event = read.read_event(posterior, how, tail, given)
        rows, single = read.read_event_levels(self, "levels", levels, event)
        source = within(posterior, cluster)
        misfit.of_levels(posterior, rows, event)
        return _estimate(np.transpose(source.chances(event).at(rows)), single)

    def return_period(
        self,
        levels: Any,
        how: str = "all",
        events_per_year: float = 1,
        given: Any = None,
        tail: Any = "high",
    ) -> Estimate:
        """The mean wait, in years, for a row that passes the levels.

        Parameters
        ----------
        levels, how, given, tail
            As for `exceedance_probability`.
        events_per_year : float, default=1
            Rows a year: 1 for yearly maxima, 365.25 for days. Rows are taken as independent.
            With ``given``, the period is that of years in which every row meets the conditions.

        Returns
        -------
        Estimate
            The reciprocals of the probability's mean and interval. ``high`` is infinite if a
            tail may end short of its level, and so is ``low`` if that is all but certain.
        """
        rate = asked.read_positive("events_per_year", events_per_year)
        chances = Estimate(*map(np.asarray, self.exceedance_probability(levels, how, given, tail)))
        periods = probabilities.return_period(chances, rate)
        return periods if np.ndim(periods.mean) else Estimate(*map(float, periods))

    def return_level(
        self,
        period: Any,
        column: Any,
        events_per_year: float = 1,
        given: Any = None,
        tail: Any = "high",
    ) -> Estimate:
        """The level that one column passes once in a period: the inverse of `return_period`.

        Parameters
        ----------
        period : float or array-like of shape (n_periods,)
            In years.
        column : label or position
        events_per_year, given, tail
            As for `return_period`.

        Returns
        -------
        Estimate of floats, or of arrays of shape (n_periods,)
            `return_period` of ``mean`` is ``period``, or for a discrete column the first longer
            one that can occur. From ``low`` to ``high``, its interval holds ``period``.
        """
        posterior, j = self._posterior, self._column(column)
        periods = list(period) if np.ndim(period) == 1 and len(period) else [period]
        wanted = [asked.read_period(each, events_per_year) for each in periods]
        event = read.read_event(posterior, "all", tail, given)
        read.check_not_fixed(posterior, event.given, [j])
        misfit.of_period(posterior, min(wanted), event, [j])
        chances = posterior.chances(event)
        found = np.array(
            [contours.return_level(chances, posterior.predictive, p, j) for p in wanted]
        )
        rarest, low = int(np.argmin(wanted)), event.low[j]
        held = found[rarest] == open_ends(posterior.margins.columns[j])[0 if low else 1]
        there = chances.at(
            np.where(np.arange(len(event.low)) == j, found[rarest, 0], event.free)[None]
        )
        if held.any():
            what = "it" if held[0] else "its interval"
            extrapolation.of_unreached_period(posterior, periods[rarest], event, [j], what)
        elif there.mean[0] > 1.1 * wanted[rarest]:
            warn(
                f"No level of column {posterior.names[j]!r} is as rare as once in "
                f"{periods[rarest]:g} years: even {found[rarest, 0]:g}, where it ends, comes once "
                f"in {1 / (there.mean[0] * events_per_year):.3g}. Ask for a shorter period."
            )
        described = self._schema.columns[j]
        if np.ndim(period):
            return Estimate(*described.array(found.T))
        return Estimate(*_as_written(described, found[0]))

    def design_event(
        self,
        period: float,
        how: str = "all",
        pair: Pair = DEFAULT_PAIR,
        events_per_year: float = 1,
        given: Any = None,
        tail: Any = "high",
        interval: bool = False,
    ) -> pd.Series:
        """The likeliest of all levels of two columns that have this return period.

        Parameters
        ----------
        period : float
            In years.
        how, events_per_year, given, tail
            As for `return_period`.
        pair : pair of labels or positions, default=the first two columns
        interval : bool, default=False
            Give each level as an `Estimate`, whose interval holds 95% of the design events of
            single posterior draws.

        Returns
        -------
        Series
            The two levels, by column label, at which the predictive density in the data's units
            is highest, leaving out each column's mildest 5%. Discrete levels have at least the
            period asked for.
        """
        posterior, columns = self._posterior, self._pair(pair)
        event = read.read_event(posterior, how, tail, given)
        chance = asked.read_period(period, events_per_year)
        read.check_not_fixed(posterior, event.given, columns)
        misfit.of_period(posterior, chance, event, columns)
        found = posterior.pair(event, columns).design_event(chance)
        if not found.known[0]:
            extrapolation.of_unreached_period(posterior, period, event, columns, "the event")
        codes = found.levels
        if interval:
            events = posterior.pair(event, columns, most_draws=300).design_events(chance)
            low, high = order_interval(events)
            codes = np.vstack([codes, np.minimum(low, codes), np.maximum(high, codes)])
        described = [self._schema.columns[j] for j in columns]
        levels = [
            Estimate(*each) if interval else each[0]
            for each in map(_as_written, described, codes.T)
        ]
        labels = pd.Index([each.label for each in described])
        return pd.Series(levels, index=labels, name=period)

    def _risk(self, method: str, level: float, weights: Floats, given: Any) -> Risk:
        posterior, means = self._posterior, method != "value_at_risk"
        level = float(asked.read_probabilities("level", level, single=True)[0])
        given = read.read_optional_given(posterior, given)
        extrapolation.of_percentiles(posterior, method, weights)
        if means:
            extrapolation.of_low_level(method, level, weights)
        side = 1 if level >= 0.5 or means else -1
        misfit.of_tails(posterior, 1 - level if side > 0 else level, side * np.sign(weights), given)
        found = posterior.risk(Question(level, weights, given, means))
        alone = (weights != 0) & ((weights != 0).sum(axis=1, keepdims=True) == 1) & (not means)
        alone &= given is None or given.low < given.high
        if alone.any(axis=1).all():
            found = found._replace(n_beyond=np.inf)
        extrapolation.of_risk(posterior, found, shortfall=means)
        # One column's quantile is solved for, so that it inverts exceedance_probability exactly.
        for k, j in np.argwhere(alone).tolist():
            chances = posterior.chances(Event("all", weights[k] < 0, given))
            ends = contours.return_level(
                chances, posterior.predictive, 1 - level, j, weights[k, j] > 0
            )
            mean, *interval = weights[k, j] * np.array(ends)
            found.value_at_risk[k] = mean, *sorted(interval)
        return found

    def value_at_risk(self, level: float, weights: Any = None, given: Any = None) -> Estimate:
        """A quantile of the weighted sum of the columns, as ``(mean, low, high)``.

        Parameters
        ----------
        level : float
            Such as 0.995. Large sums are the losses; for returns, give negative weights.
        weights : array-like of shape (n_features,) or (n_portfolios, n_features), default=None
            None adds all columns. A dict, a Series or a DataFrame names its columns, and gives
            weight 0 to the others. Many portfolios in one call share their simulated rows.
        given : dict or Series, default=None
            Conditions, as for `exceedance_probability`.

        Returns
        -------
        Estimate of floats, or of arrays of shape (n_portfolios,)
            ``mean`` is the quantile of the posterior predictive: a new row exceeds it with
            probability ``1 - level``. The same on every call.
        """
        rows, single = read.read_portfolios(self._posterior, weights)
        return _estimate(self._risk("value_at_risk", level, rows, given).value_at_risk, single)

    def expected_shortfall(self, level: float, weights: Any = None, given: Any = None) -> Estimate:
        """The mean of the weighted sum over its highest ``1 - level`` of outcomes.

        Parameters
        ----------
        level, weights, given
            As for `value_at_risk`.

        Returns
        -------
        Estimate of floats, or of arrays of shape (n_portfolios,)
            ``high`` is infinite if a tail may have no mean. ``mean`` is then the median of the
            posterior, which is infinite too if the tail most likely has none.
        """
        rows, single = read.read_portfolios(self._posterior, weights)
        return _estimate(self._risk("expected_shortfall", level, rows, given).shortfall, single)

    def risk_contributions(
        self, level: float, weights: Any = None, given: Any = None
    ) -> pd.DataFrame:
        """Each column's part of the expected shortfall: its weighted mean over the same outcomes.

        Parameters
        ----------
        level, weights, given
            As for `value_at_risk`, for one portfolio.

        Returns
        -------
        DataFrame
            A row a column, with ``mean``, ``low`` and ``high``. The means sum to that of
            `expected_shortfall`. A column that hedges the others has a negative part.
        """
        rows, single = read.read_portfolios(self._posterior, weights)
        if not single and len(rows) > 1:
            raise ValueError(
                f"risk_contributions takes the weights of one portfolio; got {len(rows)}. "
                "Call it for each."
            )
        parts = self._risk("risk_contributions", level, rows, given).contributions[0]
        labels = pd.Index(self._posterior.table.labels)
        return pd.DataFrame(parts, labels, pd.Index(Estimate._fields))
