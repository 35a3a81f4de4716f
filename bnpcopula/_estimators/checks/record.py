"""Warn of answers that rest on more than the training values can say."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._compiled.arrays import Floats
from ..._data.exceptions import warn
from ..._data.margins.line import Line
from ..._data.margins.margin import Margin
from ..._data.margins.parametric import Parametric
from ..._data.margins.pareto import Tailed
from ..._data.margins.ranked import PseudoRanked, Ranked
from ..._data.margins.scales import Scale
from ..._posterior.posterior import Posterior
from ..._posterior.risk.losses import open_record

_HELD_PREDICTIONS = 0.05
_FAR = 1.5  # standard deviations past the record, on a learned scale
_FAR_IN_RANK = (
    "A copula sees only ranks, so it takes them for the most extreme training rows, and may find "
    "them typical. To score anomalies, use BayesianCopulaMixture."
)
_FAR_FROM_GROUPS = (
    "No group lies near them, so what is predicted from them is a guess. Check those values, or "
    "set them to NaN."
)


def remedy(margin: Margin) -> str:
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
            f"ranks say nothing. {remedy(posterior.margins.columns[j])}"
        )


def warn_of_quantiles(posterior: Posterior, column: int, quantiles: Floats) -> None:
    margin = posterior.margins.columns[column]
    held = np.isin(quantiles, open_record(margin)).any(axis=1)
    if held.mean() > _HELD_PREDICTIONS:
        warn(
            f"For {held.sum()} of {len(quantiles)} rows, a quantile of column "
            f"{posterior.names[column]!r} stops at the edge of the training values, past "
            f"which ranks say nothing. {remedy(margin)}"
        )


def _near(margin: Margin, training: Floats) -> tuple[float, float]:
    """Within one training range of the training values, unless the margin has its own scale."""
    margin = getattr(margin, "line", margin)
    if isinstance(margin, Scale):
        ends = margin.point(np.array([np.nanmin(training), np.nanmax(training)]))
        low, high = margin.unrounded(ends + np.array([-_FAR, _FAR]))
        return low, high
    if isinstance(margin, Line):  # a long tail may well go on for as long again
        (first, last), body = margin.seen, np.nanquantile(training, [0.16, 0.84])
        reach = np.maximum([body[0] - first, last - body[1]], _FAR * margin.spread)
        return first - reach[0], last + reach[1]
    if isinstance(margin, PseudoRanked):  # the transformer puts a value 19 ranges out here
        edge = 0.05 / (len(margin.ordered) + 1)
        return edge, 1 - edge
    if isinstance(margin, Ranked):
        low, high = margin.lowest, margin.highest
    elif isinstance(margin, Parametric):
        low, high = np.nanmin(training), np.nanmax(training)
    else:
        return -np.inf, np.inf
    return low - (high - low), high + (high - low)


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
