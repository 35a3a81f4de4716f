"""Value at risk and expected shortfall of weighted sums of the columns, draw by draw.

The same `SharedRows` serve all portfolios. Each keeps a few of them, most densely near its level,
and each draw reweights those and passes them through its own margins. Portfolios prefer the same
rows, those that come first, so a row is seldom worked out for one portfolio alone.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..._compiled.arrays import Floats, Integers
from ..._data.margins.margin import Margin
from ..draws import order_interval
from ..mixtures import Mixtures, margins_vary, on_real_line
from ..prediction.scenarios import Given
from .far_tails import FarTails, far_rows, far_tails
from .probabilities import Chances, Event, with_margin_draws
from .shared_rows import SharedRows

DOUBTFUL_SHAPE = 0.9  # the mean is infinite from 1, and hardly known a little before
_MOST_CELLS = 2**23  # of the shared rows, and of the rows under all draws that are held at a time
_NEAR_LEVEL, _IN_BODY, _FEWEST = 170, 260, 8  # rows kept; see `_thinned`


class Question(NamedTuple):
    level: float
    weights: Floats  # (portfolio, column)
    given: Given | None
    means: bool  # whether the expected shortfall and its contributions are wanted


class Risk(NamedTuple):
    """Arrays that lead with the portfolio. The last axis of an estimate is (mean, low, high)."""

    value_at_risk: Floats
    held_back: Floats  # (column): the share of the tail that stops at its `open_ends`
    shortfall: Floats
    contributions: Floats  # (column, 3)
    doubt: Floats  # (column): the probability of a tail so heavy that it may have no mean
    n_beyond: float  # simulated rows beyond the level


class _Scenarios(NamedTuple):
    """One portfolio's rows under every draw, the `far_rows` first."""

    values: Floats  # (column, draw, row), in the data's units; one draw serves if all agree
    shares: Floats  # (draw, row); each draw's sum to 1
    far: FarTails | None


def open_ends(margin: Margin) -> Floats:
    """Its `known_range`, with NaN on a side where the column really stops."""
    return np.where(getattr(margin, "bounded", False), np.nan, margin.known_range)


def _values(mixtures: Mixtures, own: Floats, given: Given | None) -> Floats:
    """Shape (column, draw, row), from (draw, row, column) on the mixture's scale."""
    draws = mixtures.draws[:, None] if margins_vary(mixtures.margins) else None
    values = mixtures.margins.quantiles(own, draws)
    values = values if given is None else np.clip(values, *given)
    return np.moveaxis(np.nan_to_num(values, posinf=1e150, neginf=-1e150), 2, 0).copy()


def _tabulated(shared: SharedRows, given: Given | None) -> tuple[Floats, np.ndarray]:
    """`_values` of some order statistics of each column, and for each cell the nearest of them.

    Rounding to a node, unlike interpolation, keeps a discrete column to its own values.
    """
    size = len(shared.rows)
    # Rounding then moves a tail's probability by about as much as the rows' own noise does.
    count = int(np.sqrt(size)) * (2 if margins_vary(shared.mixtures.margins) else 32)
    ranks = np.round(expit(np.linspace(-1, 1, count) * np.log(3 * size)) * (size - 1))
    ranks = np.unique(ranks).astype(np.intp)
    by_rank = np.repeat(
        np.arange(len(ranks)), np.diff(np.r_[0, (ranks[1:] + ranks[:-1] + 1) // 2, size])
    )
    nodes, nearest = [], np.empty(shared.rows.T.shape, np.int32)
    for column, cells in zip(shared.relative.T, nearest, strict=True):
        order = np.argsort(column)
        cells[order] = by_rank
        nodes.append(column[order[ranks]])
    return _values(shared.mixtures, shared.own_rows(np.transpose(nodes)), given), nearest


def _thinned(losses: Floats, level: float) -> tuple[Integers, Floats]:
    """Some rows, and how many of all the losses are nearest to each.

    The losses are cut into zones one logit wide, and each zone gives the first of its rows.
    """
    n, ordered = len(losses), np.sort(losses)
    logits = np.arange(-40.5, 41)
    counts = np.diff(np.round(n * expit(logit(level) + logits))).astype(np.intp)
    wanted = _NEAR_LEVEL / (1 + (logits[1:] - 0.5) ** 2 / 2) + _IN_BODY * counts / n + _FEWEST
    ends, kept = np.cumsum(counts), []
    for zone in np.flatnonzero(counts).tolist():
        first = losses[: int(n * wanted[zone] / counts[zone]) + 1]
        low, high = ordered[ends[zone] - counts[zone]], ordered[ends[zone] - 1]
        kept.append(np.flatnonzero((first >= low) & (first <= high))[: 2 * int(wanted[zone])])
    rows = np.unique(np.concatenate(kept))
    distinct, which, copies = np.unique(losses[rows], return_inverse=True, return_counts=True)
    cuts = np.searchsorted(ordered, distinct[1:] / 2 + distinct[:-1] / 2, side="right")
    return rows, (np.diff(np.r_[0, cuts, n]) / copies)[which]


def _far_tails(
    shared: SharedRows, question: Question, own: Floats, values: Floats, shares: Floats
) -> FarTails | None:
    """Components with their own margins have tails that a simulation reaches."""
    if not question.means or on_real_line(shared.mixtures.margins):
        return None
    event = Event("all", np.zeros(own.shape[2], bool), question.given)
    weighted = np.flatnonzero(question.weights.any(axis=0))
    return far_tails(Chances(shared.mixtures, event), own, values, shares, weighted)


def _together(shared: SharedRows, question: Question, reweighted: bool) -> Iterator[_Scenarios]:
    count, size, far = shared.mixtures.count, len(shared.rows), far_rows(shared.relative)
    (tables, nearest), others = _tabulated(shared, question.given), np.delete(np.arange(size), far)

    def values_of(rows: Integers) -> Floats:
        values = np.empty((*tables.shape[:2], len(rows)))
        for table, cells, out in zip(tables, nearest, values, strict=True):
            table.take(cells[rows], axis=1, out=out, mode="clip")
        return values

    def ratios_of(rows: Integers) -> Floats:
        return shared.ratios(rows) if reweighted else np.ones((count, len(rows)))

    own, far_ratios = shared.own_rows(shared.relative[far]), ratios_of(far)
    tails = _far_tails(shared, question, own, values_of(far), far_ratios / size)
    typical = np.take_along_axis(np.median(tables, axis=1), nearest[:, others], axis=1)
    chosen = [_thinned(weights @ typical, question.level) for weights in question.weights]
    while chosen:
        batch, union = [chosen[0]], chosen.pop(0)[0]
        while chosen and len(union) * count < _MOST_CELLS:
            batch.append(chosen.pop(0))
            union = np.union1d(union, batch[-1][0])
        ratios = ratios_of(others[union])
        for rows, counts in batch:
            shares = np.hstack([far_ratios, ratios.take(np.searchsorted(union, rows), 1) * counts])
            shares /= shares.sum(axis=1, keepdims=True) + 1e-300
            yield _Scenarios(values_of(np.r_[far, others[rows]]), shares, tails)


def _apart(shared: SharedRows, question: Question) -> Iterator[_Scenarios]:
    own = shared.apart()
    values = _values(shared.mixtures, own, question.given)
    shares = np.full(own.shape[:2], 1 / own.shape[1])
    tails = _far_tails(shared, question, own, values, shares)
    return (_Scenarios(values, shares, tails) for _ in question.weights)


def _quantiles(losses: Floats, shares: Floats, levels: Any) -> Floats:
    """Shape (level, draw). ``losses`` has a row for each draw, or one for all."""
    order = np.argsort(losses, axis=1)
    reach = np.cumsum(np.take_along_axis(shares, order, axis=1), axis=1)
    ranks = np.transpose([(reach < level - 1e-12).sum(axis=1) for level in levels])
    rows = np.take_along_axis(order, ranks.clip(max=order.shape[1] - 1), axis=1)
    return np.take_along_axis(losses, rows, axis=1).T


def _predictive_quantile(losses: Floats, shares: Floats, level: float, by_draw: Floats) -> float:
    """That of the mean of the draws' distributions, which lies among their own quantiles."""
    if len(losses) == 1:
        shares = shares.mean(axis=0, keepdims=True)
    below = losses < by_draw.min()
    between = ~below & (losses <= by_draw.max())
    rest = len(shares) * level - shares[below].sum()
    return float(_quantiles(losses[between][None], shares[between][None], [rest]).item())


def _tail(losses: Floats, shares: Floats, edges: Any, level: float, axis: int | None) -> Floats:
    """The rows' shares of the worst ``1 - level``, in which a tie at the edge has only a part."""
    beyond, at = shares * (losses > edges), shares * (losses == edges)
    lacking = 1 - level - beyond.sum(axis=1, keepdims=True).mean(axis=axis, keepdims=True)
    tied = at.sum(axis=1, keepdims=True).mean(axis=axis, keepdims=True)
    return (beyond + at * (lacking / (tied + 1e-300)).clip(0, 1)) / (1 - level)


def _parts(found: _Scenarios, tail: Floats, weights: Floats) -> Floats:
    """Each column's part of each draw's mean over ``tail``; shape (draw, column)."""
    parts = (found.values[:, :, None] @ tail[..., None])[..., 0, 0].T
    if found.far is not None:
        parts += np.einsum("tr,jtr->tj", tail[:, : found.far.lifts.shape[2]], found.far.lifts)
    return parts * weights


def _shortfall(
    found: _Scenarios, losses: Floats, weights: Floats, level: float, edges: Floats, centre: float
) -> tuple[Floats, Floats]:
    """The expected shortfall, and each column's part of it.

    Some draws always have a wild tail, which would rule the predictive's mean. So the 2.5% that
    exceed the value at risk by most count as the next one does. If even that one has no mean,
    the median of the draws stands in.
    """
    own = _parts(found, _tail(losses, found.shares, edges[:, None], level, 1), weights)
    tail = _tail(losses, found.shares, centre, level, None)
    parts, at_edge = _parts(found, tail, weights), centre * tail.sum(axis=1)
    excess = parts.sum(axis=1) - at_edge
    if found.far is not None:
        lower, upper = found.far.have_no_mean
        endless = (upper & (weights > 0)) | (lower & (weights < 0))
        own[endless], excess[endless.any(axis=1)] = np.inf, np.inf
    totals, cap = own.sum(axis=1), order_interval(excess)[1]
    if np.isfinite(cap):
        mean = centre + np.minimum(excess, cap).mean()
        with np.errstate(divide="ignore", invalid="ignore"):
            kept = np.nan_to_num((at_edge + cap) / parts.sum(axis=1)).clip(0, 1)
        means = np.where(excess > cap, kept, 1.0) @ parts / len(parts)
    else:
        middle = np.argsort(totals)[len(totals) // 2]
        mean = max(totals[middle], centre)
        # One draw's split would follow whichever of its tails happens to be the heaviest.
        means = np.median(own, axis=0) if np.isfinite(mean) else own[middle]
    if np.isfinite(mean):
        means = means + (mean - means.sum()) * (np.abs(means) / (np.abs(means).sum() + 1e-300))
    return np.r_[mean, order_interval(totals)], np.column_stack([means, *order_interval(own)])


def _doubt(found: _Scenarios, losses: Floats, weights: Floats, parts: Floats) -> Floats:
    """By column. If it is seen only in the sum, it goes to the column with the largest part."""
    if found.far is not None:
        lower, upper = found.far.shapes
        return np.mean(upper * (weights > 0) + lower * (weights < 0) > DOUBTFUL_SHAPE, axis=0)
    middle, far, further = _quantiles(losses, found.shares, [0.5, 0.999, 0.9999])
    heavy = (far > middle) & (further - middle > 10**DOUBTFUL_SHAPE * (far - middle))
    return heavy.mean() * (parts == parts.max())


def _measured(
    found: _Scenarios, question: Question, weights: Floats, extremes: Floats
) -> list[Any]:
    """The fields of a `Risk`, but for the last, of one portfolio."""
    level, dim, shares = question.level, len(weights), found.shares
    losses = np.tensordot(weights, found.values, axes=1)
    edges = _quantiles(losses, shares, [level])[0]
    centre = _predictive_quantile(losses, shares, level, edges)
    few, ends = slice(None, None, 8), np.where(weights > 0, extremes[:, 1], extremes[:, 0])
    tail = shares[few] * (losses[few] >= edges[few, None])
    held = (tail * (found.values[:, few] == ends[:, None, None])).sum(axis=(1, 2))
    held_back = held / (tail.sum() + 1e-300) * (weights != 0)
    means = np.full(3, np.nan), np.full((dim, 3), np.nan), np.zeros(dim)
    if question.means:
        shortfall, parts = _shortfall(found, losses, weights, level, edges, centre)
        means = shortfall, parts, _doubt(found, losses, weights, parts[:, 0])
    return [np.r_[centre, order_interval(edges)], held_back, *means]


def _n_simulated(mixtures: Mixtures, question: Question, n_rows: int) -> int:
    # Known margins leave a narrow interval, and the noise must be smaller still.
    known = not (margins_vary(mixtures.margins) or on_real_line(mixtures.margins))
    dim, rarity = len(mixtures.margins.columns), min(question.level, 1 - question.level)
    size = max(2**22 // dim**2 * known, 2**18, 20 * n_rows, 1000 / rarity)
    return int(min(size, _MOST_CELLS // dim)) // (1 if question.given is None else 2)


def risk(mixtures: Mixtures, question: Question, n_rows: int, seed: int) -> Risk:
    level, weights, given, means = question
    used: Any = weights.any(axis=0) | (False if given is None else given.bounded)
    # One uniform column is the same under every draw of the copula.
    reweighted = used.sum() > 1 or given is not None or on_real_line(mixtures.margins)
    used[np.flatnonzero(~used)[: max(2 - used.sum(), 0)]] = True  # a copula needs two columns
    columns, rng = np.flatnonzero(used), np.random.default_rng(seed)
    question = Question(level, weights[:, columns], given and given.on(columns), means)
    mixtures = with_margin_draws(mixtures.thinned(max(1000 // len(columns), 200)), given).on(
        columns
    )
    size = _n_simulated(mixtures, question, n_rows)
    if not reweighted or SharedRows(mixtures, question.given, 256, rng).can_be_shared():
        scenarios = _together(SharedRows(mixtures, question.given, size, rng), question, reweighted)
    else:
        size = min(_MOST_CELLS // len(columns), 4 * size)
        shared = SharedRows(mixtures.thinned(100), question.given, size, rng)
        scenarios, size = _apart(shared, question), size // 10
    extremes = np.array([open_ends(margin) for margin in mixtures.margins.columns])
    if question.given is not None:  # a column that a condition bounds is not held back by its ranks
        extremes[np.isfinite(np.transpose(question.given))] = np.nan
    found = [
        _measured(rows, question, own, extremes)
        for rows, own in zip(scenarios, question.weights, strict=True)
    ]
    value, held, shortfall, parts, doubt = map(np.array, zip(*found, strict=True))

    def by_column(values: Floats) -> Floats:
        whole = np.zeros((*weights.shape, *values.shape[2:]))
        whole[:, columns] = values
        return whole

    n_beyond = size * min(level, 1 - level)
    return Risk(value, by_column(held), shortfall, by_column(parts), by_column(doubt), n_beyond)
