"""Value at risk and expected shortfall of a weighted sum of the columns, draw by draw.

Simulating each draw by itself would widen the interval with noise. So one large pool of rows is
drawn from all draws together, and thinned to a few thousand, densely near the level. Each draw
reweights those same rows by its own density, and passes them through its own margins.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from .._compiled.arrays import Floats, Integers
from .._data.margins.margin import Margin
from .._kernels.evaluation import log_mixture, log_sum
from .draws import Estimate
from .mixtures import Mixtures, margins_vary, on_real_line
from .scenarios import Conditioned, Given, conditioned, points

_STRATA = 4096
_POOL_CELLS = 2**23
_FEWEST_EFFECTIVE = 0.25  # below this share of the rows, draws are too far apart to share them
DOUBTFUL_SHAPE = 0.9  # the mean is infinite from 1, and beyond simulation a little before


class Risk(NamedTuple):
    """What each draw gives."""

    value_at_risk: Floats
    shortfall: Floats
    shapes: Floats  # the extreme-value shape of the sum's tail
    at_record: Floats  # (draw, column): the share of the tail that the column's record holds back
    n_beyond: float  # simulated rows beyond the level


class _Question(NamedTuple):
    level: float
    weights: Floats
    given: Given | None

    def values(self, mixtures: Mixtures, rows: Floats, draw: Integers | None) -> Floats:
        values = mixtures.margins.quantiles(rows, draw)
        return values if self.given is None else np.clip(values, *self.given)


def _pool(
    mixtures: Mixtures, boxes: Conditioned | None, size: int, rng: np.random.Generator
) -> tuple[Floats, Integers]:
    """Rows on the mixture's scale, equally from each mixture, and the mixtures that gave them."""
    masses = mixtures.weights if boxes is None else boxes.masses / boxes.totals[mixtures.owners]
    reach = np.cumsum(masses)
    chosen = np.searchsorted(reach, (np.arange(size) + rng.random()) * (reach[-1] / size))
    rows = points(mixtures, chosen, rng, boxes)
    if boxes is None and not on_real_line(mixtures.margins):
        for column in rows.T:  # uniform margins are known, so they need carry no noise
            column[np.argsort(column)] = (np.arange(size) + 0.5) / size
    return rows, mixtures.owners[chosen]


def _thinned(losses: Floats, level: float) -> tuple[Integers, Floats]:
    """The middle row of each stratum of the losses, and the strata's shares."""
    n, centre = len(losses), logit(level)
    first, last = np.arcsinh((np.array([-1, 1]) * np.log(n) - centre) / 2)
    cuts = n * expit(centre + 2 * np.sinh(np.linspace(first, last, _STRATA)))
    edges = np.unique(np.r_[0, np.round(cuts), n - np.arange(min(n, 256))]).astype(np.intp)
    return np.argsort(losses)[(edges[:-1] + edges[1:]) // 2], np.diff(edges) / n


def _reweighted(
    mixtures: Mixtures, boxes: Conditioned | None, rows: Floats, owners: Integers
) -> tuple[Floats, Floats]:
    """Each mixture's density over that of the pool, and its own version of the rows."""
    if boxes is None or not margins_vary(mixtures.margins):
        own, logs = (
            np.broadcast_to(rows, (mixtures.count, *rows.shape)),
            mixtures.log_boxes(rows, rows),
        )
    else:  # boxes differ, so a row keeps its place within the box
        widths = boxes.high - boxes.low
        places = (rows - boxes.low[owners]) / np.maximum(widths[owners], 1e-300)
        own = np.clip(boxes.low[:, None] + places * widths[:, None], 1e-300, 1 - 2**-53)
        parts = map(slice, mixtures.bounds[:-1], mixtures.bounds[1:])
        logs = np.array(
            [
                log_mixture(mixtures.components[part], mixtures.weights[part], theirs)
                for part, theirs in zip(parts, own, strict=True)
            ]
        )
        logs += np.log(np.where(widths > 0, widths, 1.0)).sum(axis=1, keepdims=True)
    if boxes is not None:
        logs -= np.log(boxes.totals)[:, None]
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(np.exp(logs - log_sum(logs, axis=0))), own


def _measures(losses: Floats, shares: Floats, level: float) -> tuple[float, float, float]:
    order = np.argsort(losses)
    wanted = np.array([level, 0.5, 0.999, 0.9999]) - 1e-12
    places = np.searchsorted(np.cumsum(shares[order]), wanted).clip(max=len(order) - 1)
    value, middle, far, further = losses[order[places]]
    shape = np.log10((further - middle) / (far - middle)) if far > middle else 0.0
    return value, value + shares @ np.maximum(losses - value, 0.0) / (1 - level), shape


def open_record(margin: Margin) -> Floats:
    """NaN on a side where the column really stops."""
    return np.where(getattr(margin, "bounded", False), np.nan, margin.record)


def _shared(
    mixtures: Mixtures, question: _Question, size: int, rng: np.random.Generator
) -> Floats | None:
    """A row for each mixture: its `_measures`, then `Risk.at_record`. None if they cannot share."""
    level, weights, given = question
    boxes = None if given is None else conditioned(mixtures, given)
    rows, owners = _pool(mixtures, boxes, size, rng)
    draw = mixtures.draws if mixtures.count == 1 else None
    kept, strata = _thinned(question.values(mixtures, rows, draw) @ weights, level)
    ratios, own = _reweighted(mixtures, boxes, rows[kept], owners[kept])
    if not np.median((ratios @ strata) ** 2 / (ratios**2 @ strata + 1e-300)) > _FEWEST_EFFECTIVE:
        return None
    records = np.array([open_record(margin) for margin in mixtures.margins.columns])
    record, found = np.where(weights > 0, records[:, 1], records[:, 0]), []
    fixed = None if margins_vary(mixtures.margins) else question.values(mixtures, own[0], None)
    for t, shares in enumerate(ratios * strata / (ratios @ strata + 1e-300)[:, None]):
        values = (
            question.values(mixtures, own[t], mixtures.draws[t, None]) if fixed is None else fixed
        )
        losses = values @ weights
        measures = _measures(losses, shares, level)
        tail = shares * (losses >= measures[0])
        found.append([*measures, *(tail @ (values == record) / max(tail.sum(), 1e-300))])
    return np.array(found)


def _tail_shapes(margin: Margin, side: float, draws: Integers) -> Floats:
    """From how fast far quantiles grow, which serves any distribution."""
    shares = np.array([0.5, 1e-11, 1e-13])
    middle, far, further = margin.quantile(1 - shares if side > 0 else shares, draws[:, None]).T
    with np.errstate(all="ignore"):
        return np.fmax(np.log10((further - middle) / (far - middle)) / 2, 0.0)


def risk(
    mixtures: Mixtures, level: float, weights: Floats, given: Given | None, n_rows: int, seed: int
) -> Risk:
    used = (weights != 0) | (False if given is None else given.bounded)
    used[np.flatnonzero(~used)[: max(2 - used.sum(), 0)]] = True  # a copula needs two columns
    columns, rng = np.flatnonzero(used), np.random.default_rng(seed)
    mixtures = mixtures.on(columns).thinned(max(1200 // len(columns), 200))
    low, high = np.full(len(columns), -np.inf), np.full(len(columns), np.inf)
    if given is not None:
        low, high = given = Given(given.low[columns], given.high[columns])
        totals = conditioned(mixtures, given).totals
        mixtures = mixtures.select(np.flatnonzero(totals > 1e-200))
    question = _Question(level, weights[columns], given)
    # Known margins leave a narrow interval, and the noise must be smaller still.
    known = not (margins_vary(mixtures.margins) or on_real_line(mixtures.margins))
    size = max(2**21 if known else 2**19, 20 * n_rows, 500 / min(level, 1 - level))
    size = int(min(size, _POOL_CELLS // len(columns))) // (1 if given is None else 4)
    found = _shared(mixtures, question, size, rng)
    if found is None:
        mixtures, size = mixtures.thinned(200 if given is None else 100), max(size // 32, 2**14)
        alone = (_shared(mixtures.select([t]), question, size, rng) for t in range(mixtures.count))
        found = np.vstack([each for each in alone if each is not None])
    shortfall, shapes, at_record = found[:, 1], found[:, 2], np.zeros((len(found), len(weights)))
    counts = np.isinf(np.where(question.weights > 0, high, low)) & (question.weights != 0)
    at_record[:, columns] = found[:, 3:] * counts
    if not on_real_line(mixtures.margins):
        shapes = np.zeros(mixtures.count)
        for j in np.flatnonzero(counts):
            own = _tail_shapes(mixtures.margins.columns[j], question.weights[j], mixtures.draws)
            shapes = np.maximum(shapes, own)
        if given is None:  # a condition may thin a tail
            shortfall = np.where(shapes > 0.999, np.inf, shortfall)
    return Risk(found[:, 0], shortfall, shapes, at_record, size * min(level, 1 - level))


def tempered_estimate(values: Floats) -> Estimate:
    """Draws outside the interval count as its ends, or one wild tail would rule the mean.

    If the interval reaches infinity, the median stands in for the mean.
    """
    low, median, high = np.quantile(values, [0.025, 0.5, 0.975], method="closest_observation")
    mean = np.clip(values, low, high).mean() if np.isfinite(high) else median
    return Estimate(float(np.clip(mean, low, high)), float(low), float(high))
