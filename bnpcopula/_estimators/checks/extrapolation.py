"""Warn of answers that rest on more than the training values can say."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._compiled.arrays import Floats
from ..._data.exceptions import warn
from ..._data.margins.line import Line
from ..._data.margins.margin import FAR_SPREADS, Margin
from ..._data.margins.pareto import Tailed
from ..._data.margins.uniformity import are_pseudo_observations
from ..._posterior.posterior import Posterior
from ..._posterior.prediction.scenarios import Given
from ..._posterior.risk.losses import DOUBTFUL_SHAPE, Risk, open_ends
from ..._posterior.risk.probabilities import Event

_HELD_PREDICTIONS = 0.05
# The share of a tail that may be held back at the record. With a quarter, the interval of a
# quantile reaches the record itself; a mean feels far less.
_HELD_QUANTILE, _HELD_MEAN = 0.25, 0.01
_FEWEST_SIMULATED = 50
_RAREST_GIVEN = 0.25  # rows as extreme as a given value, expected in a table of this length
_FAR_IN_RANK = (
    "A copula sees only ranks, so it takes them for the most extreme training rows, and may find "
    "them typical. To score anomalies, use BayesianCopulaMixture."
)
_FAR_FROM_GROUPS = (
    "No group lies near them, so what is predicted from them is a guess. Check those values, or "
    "set them to NaN."
)


def _remedy(margin: Margin) -> str:
    if isinstance(margin, Tailed):
        return (
            "No tail was fitted there: the column ends at a bound, or has too few values. If it "
            "goes on, give it a scipy.stats distribution in margins."
        )
    return "Fit with margins='pareto' to go beyond the record."


def warn_if_beyond(posterior: Posterior, too_high: Any, too_low: Any) -> None:
    for j in np.flatnonzero((too_high | too_low).any(axis=0)):
        warn(
            f"The level of column {posterior.names[j]!r} is "
            f"{'at or above' if too_high[:, j].any() else 'below'} every training value, where "
            f"ranks say nothing. {_remedy(posterior.margins.columns[j])}"
        )


def warn_of_quantiles(posterior: Posterior, column: int, quantiles: Floats) -> None:
    margin = posterior.margins.columns[column]
    held = np.isin(quantiles, open_ends(margin)).any(axis=1)
    if held.mean() > _HELD_PREDICTIONS:
        warn(
            f"For {held.sum()} of {len(quantiles)} rows, a quantile of column "
            f"{posterior.names[column]!r} stops at the edge of the training values, past "
            f"which ranks say nothing. {_remedy(margin)}"
        )


def _near(margin: Margin, training: Floats) -> tuple[float, float]:
    """`Margin.near_range`. On a `Line`, a long tail may well go on for as long again."""
    if not isinstance(line := getattr(margin, "line", margin), Line):
        return margin.near_range(training)
    (first, last), body = line.seen, np.nanquantile(training, [0.16, 0.84])
    reach = np.maximum([body[0] - first, last - body[1]], FAR_SPREADS * line.spread)
    return first - reach[0], last + reach[1]


def warn_if_far_outside(posterior: Posterior, rows: Floats, predicting: bool = True) -> None:
    """Own margins can score any row. But given a far one, they predict by the prior alone."""
    table = posterior.table
    if posterior.model.own_margins and not predicting:
        return
    low, high = np.transpose(list(map(_near, posterior.margins.columns, table.values.T)))
    far = (rows < low) | (rows > high)
    if far.any():
        i, j = np.argwhere(far)[0]
        shown = table.schema.columns[j].shown(rows[i, j])
        warn(
            f"{far.any(axis=1).sum()} of {len(rows)} rows lie far outside the training range, such "
            f"as {shown} in column {posterior.names[j]!r}. "
            + (_FAR_FROM_GROUPS if posterior.model.own_margins else _FAR_IN_RANK)
        )


def of_given(posterior: Posterior, given: Given) -> bool:
    """Whether it lies past the data. A margin that was chosen to go there may go a little way."""
    values, margins = posterior.table.values, posterior.margins
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    if not posterior.model.own_margins:
        rare = np.full(len(low), _RAREST_GIVEN / len(values))
        low = np.fmin(low, margins.quantiles(rare))
        high = np.fmax(high, margins.quantiles(1 - rare))
    past = (given.high < low) | (given.low > high)
    lowest, highest = margins.known_ranges  # past these, reading ``given`` has warned already
    for j in np.flatnonzero(past & (given.low <= highest) & (given.high >= lowest)):
        warn(
            f"given puts column {posterior.names[j]!r} "
            f"{'above' if given.low[j] > high[j] else 'below'} the range of the training data. No "
            "rows support the answer there, so it only extrapolates the model, and can be far "
            "outside its interval. Ask within the range of the data."
        )
    return bool(past.any())


def of_levels(posterior: Posterior, levels: Floats, event: Event) -> None:
    (lowest, highest), finite = posterior.margins.known_ranges, np.isfinite(levels)
    # To exceed the largest value is to leave the record too.
    too_high, too_low = (levels >= highest) & ~event.low, (levels < lowest) & event.low
    warn_if_beyond(posterior, finite & too_high, finite & too_low)


def of_unreached_period(
    posterior: Posterior, period: float, event: Event, columns: Iterable[int], what: str = "it"
) -> None:
    ends = posterior.margins.known_ranges
    column = min(columns, key=lambda j: np.abs(ends[0 if event.low[j] else 1, j]))
    warn(
        f"A period of {period:g} years needs levels past the training values of column "
        f"{posterior.names[column]!r}, where ranks say nothing, so {what} stops at them. "
        f"{_remedy(posterior.margins.columns[column])}"
    )


def of_risk(posterior: Posterior, risk: Risk, shortfall: bool) -> None:
    name, held = "expected shortfall" if shortfall else "value at risk", risk.held_back.max(axis=0)
    if held.max() > (_HELD_MEAN if shortfall else _HELD_QUANTILE):
        j = int(held.argmax())
        warn(
            f"This {name} is understated: in {held[j]:.0%} of the outcomes beyond it, column "
            f"{posterior.names[j]!r} would pass every training value, where ranks say "
            f"nothing. {_remedy(posterior.margins.columns[j])}"
        )
    if (doubt := risk.doubt.max(axis=0)).max() > 0.025:
        which = f"the tail of column {posterior.names[int(doubt.argmax())]!r}"
        if np.isinf(risk.shortfall[:, 0]).any():
            finding = f"The expected shortfall is infinite: {which} is too heavy to have a mean."
        else:
            finding = (
                f"The mean is in doubt: with probability {doubt.max():.0%}, {which} is so heavy "
                f"(shape above {DOUBTFUL_SHAPE}) that the expected shortfall is infinite, or "
                "nearly."
            )
        warn(f"{finding} Use value_at_risk.")
    if risk.n_beyond < _FEWEST_SIMULATED:
        warn(
            f"This {name} rests on {risk.n_beyond:.0f} simulated rows, so it is noisy. Ask at a "
            "less extreme level."
        )


def of_low_level(method: str, level: float, weights: Floats) -> None:
    """Users of returns write the share of the tail, and mean their lowest sums."""
    if level >= 0.5:
        return
    negated = "-weights"
    if len(weights) == 1 and weights.size <= 30:
        own = weights[0]
        negated = f"[{', '.join(f'{0.0 - weight:g}' for weight in own)}]"
    warn(
        f"{method}({level:g}) is for the highest {1 - level:.1%} of the sums, since large sums "
        f"count as losses. For the lowest {level:.1%}, as of returns, call "
        f"{method}({1 - level:g}, weights={negated}); a loss then comes out positive.".replace(
            ".0%", "%"
        )
    )


def of_percentiles(posterior: Posterior, method: str, weights: Floats) -> None:
    """A model behind `PseudoObservations` never sees the data's units."""
    columns = posterior.table.values[:, weights.any(axis=0)].T
    if all(are_pseudo_observations(column[~np.isnan(column)]) for column in columns):
        warn(
            f"The model was fitted to pseudo-observations, so {method} adds up percentiles, not "
            "the data's own values. Fit it to the raw columns, without PseudoObservations: it "
            "ranks them itself, and answers in their units."
        )
