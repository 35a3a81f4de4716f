"""Find the correction that makes a mixture's margin follow one column: see `calibrated`.

The body gets knots only where the data clearly differ from the mixture. Each tail is held within
a standard error of a generalised Pareto tail. So a column that the mixture has right is left nearly
as it is, but what lies past the record comes from the column's own extremes.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import rel_entr

from ..._compiled.arrays import Flags, Floats, evenly
from . import ensemble
from .calibrated import Calibrated, off_tail_scale, onto_tail_scale, rising
from .line import Line, through
from .positions import stored_positions
from .tail import SHARES, Prior, Tail, pareto_draws

_KNOT_COST = 3.5  # in log likelihood. A lesser gap passes Kolmogorov's test at 5%
_MOST_SLACK = 1.4  # between the mixture's tail and the Pareto one
_MOST_CUTS = 128
_DIGITS = 10  # on the line, so that neighbouring cells share their end exactly
_FEW_EXCESSES = 8  # cannot show that their tail is wrong


class Unseen(NamedTuple):
    """A column's missing and censored cells, as the mixture draws them."""

    probabilities: Floats  # increasing: the mixture's cdf at each drawn cell
    n_cells: int  # of the cells that they stand for

    def below(self, probabilities: Any) -> Floats:
        drawn = self.probabilities
        return np.searchsorted(drawn, probabilities) * self.n_cells / max(len(drawn), 1)


def _cuts(cells: Floats) -> Floats:
    """Some ends of these cells, which are in order: the lower ends, and then the upper."""
    low, high = cells
    chosen = np.union1d(evenly(len(low), _MOST_CUTS), stored_positions(low) - 1)
    ends = np.union1d(low[chosen], high[chosen])
    return ends[(ends >= high[0]) & (ends <= low[-1])]


def _counts_below(cells: Floats, cuts: Floats) -> Floats:
    """A point on a cut counts half."""
    return (np.searchsorted(cells[0], cuts) + np.searchsorted(cells[1], cuts, "right")) / 2


def _gains(held: Floats, due: Floats, n: float) -> Floats:
    """The log likelihood ratios of shares of n rows. No stretch counts as narrower than one row."""
    held, due = held.clip(0, 1), due.clip(1 / (n + 1), n / (n + 1))
    return n * (rel_entr(held, due) + rel_entr(1 - held, 1 - due))


def _worst_stretch(seen: Floats, fitted: Floats, n: float, is_knot: Flags) -> Flags:
    """From two cdfs at some cuts: those of the stretch whose knots gain most, if any gain."""
    seen, fitted, costs = np.r_[0, seen, 1], np.r_[0, fitted, 1], np.r_[0, ~is_knot, 0]
    start, stop = np.triu_indices(len(seen), 1)
    gains = _gains(seen[stop] - seen[start], fitted[stop] - fitted[start], n)
    new = costs[start] + costs[stop]
    best = np.argmax(gains := (gains - _KNOT_COST * new) * (new > 0))
    return np.isin(np.arange(1, len(seen) - 1), [start[best], stop[best]]) & (gains[best] > 0)


def _tail_prior(excesses: Floats, half: Floats) -> Prior:
    """About what the outer ``half`` of the column suggests, by its L-moments.

    A few excesses cannot show a heavy tail or an end, so the prior opens as they grow many.
    """
    half, opening = half - half[0], 1 / (1 + (_FEW_EXCESSES / max(len(excesses), 3)) ** 2)
    spread = np.linspace(-1, 1, len(half)) @ half / len(half)
    shape = opening * np.clip(2 - half.mean() / (spread + 1e-300), -0.15, 0.4)
    log_scale = np.log(max(excesses.mean(), half.mean() / 2))

    def log_prior(log_scales: Floats, shapes: Floats) -> Floats:
        gaps = (shapes - shape) / np.where(shapes > shape, 0.3, 0.6)
        squares = (gaps / opening) ** 2 + (log_scales - log_scale) ** 2 / opening
        return np.where(shapes > -1, -squares / 2, -np.inf)

    return log_prior


def _pareto(low: Floats, high: Floats, half: Floats, rng: np.random.Generator) -> Floats:
    """Scales and shapes, from the excesses of cells."""
    points, wide = ensemble.cells(low[low == high], np.empty(0), np.empty(0)), low < high
    ends, counts = np.unique(np.c_[low[wide], high[wide]], axis=0, return_counts=True)
    chosen = evenly(len(ends), _MOST_CUTS)  # each stands for its neighbours
    cells = points._replace(
        lows=ends[chosen, 0], highs=ends[chosen, 1], interval_counts=np.add.reduceat(counts, chosen)
    )
    prior = _tail_prior(np.where(np.isinf(high), low, low / 2 + high / 2), half)
    scales, shapes = pareto_draws(cells, prior, rng)
    shapes[0] = max(shapes[0], 0.1)  # however plain an end is, a row past it must have a score
    return np.array([scales, shapes])


def _tail(line: Line, side: int, cells: Floats, limits: Floats, rng: Any) -> Tail | None:
    """Of the m^(2/3) most extreme cells, as for ranks; or of fewer, until they follow it."""
    inner, outer = side * onto_tail_scale(line, cells[::side, ::side], side)
    limits = side * onto_tail_scale(line, limits, side)
    m = len(inner) - np.unique(inner, return_counts=True)[1].max() + 1
    wanted, tail = int(min(m ** (2 / 3), m / 3)), None
    while (beyond := outer > (start := outer[-wanted - 1])).any() and np.isfinite(outer[beyond][0]):
        low, high = (inner[beyond] - start).clip(0), outer[beyond] - start
        past, half = limits[limits > start] - start, outer[-(m // 2) - 1 :]
        excesses = np.r_[low, past], np.r_[high, past + np.inf]
        tail = Tail(side, side * float(start), len(low) + len(past), 0.0, False)
        tail = tail.with_draws(*_pareto(*excesses, half[np.isfinite(half)], rng))
        cuts = _cuts(own := np.array([low, high]))
        cuts = cuts[cuts < past.min(initial=np.inf)]
        seen = _counts_below(own, cuts) / tail.count
        fitted = 1 - tail.survival(side * (start + cuts), None, inclusive=False)
        if len(low) <= _FEW_EXCESSES or (_gains(seen, fitted, tail.count) < _KNOT_COST).all():
            break
        wanted = len(low) // 2
    return tail


def _fading(knots: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """With one more knot on each side, at which the correction has died away."""
    if not len(knots):
        return knots, heights
    first, last = knots[[0, -1]] + (1 + 2 * np.abs(heights - knots)[[0, -1]]) * [-1, 1]
    return np.r_[first, knots, last], np.r_[first, heights, last]


def _knots(cells: Floats, unseen: Unseen, mixture: Any) -> tuple[Floats, Floats]:
    """Knots and their heights, which put the mixture's cdf on the column's."""
    cuts, n = _cuts(cells), cells.shape[1] + unseen.n_cells
    noise = 1 / n + (unseen.n_cells / n) ** 2 / max(len(unseen.probabilities), 1)
    counts, fitted = _counts_below(cells, cuts), mixture.cdf(cuts)
    is_knot, heights = np.zeros(len(cuts), bool), np.empty(0)
    while True:
        new = _worst_stretch((counts + unseen.below(fitted)) / n, fitted, 1 / noise, is_knot)
        if not new.any():
            return cuts[is_knot], heights
        is_knot |= new
        cdf = fitted[is_knot]
        for _ in range(10 if unseen.n_cells else 1):  # drawn cells move with the correction
            rows = np.diff(np.r_[0, counts[is_knot] + unseen.below(cdf), n]) + 0.5
            cdf = np.cumsum(rows)[:-1] / rows.sum()
        heights = mixture.quantile(cdf)
        fitted = mixture.cdf(through(cuts, *_fading(cuts[is_knot], heights)))


def _tail_knots(line: Line, tail: Tail, others: Floats) -> Floats:
    """From the tail's start outwards, with those of the ``others`` that lie there."""
    side, places = tail.side, off_tail_scale(line, tail.value(SHARES, None), tail.side)
    if line.support.step:  # a knot inside a cell would part its density from its mass
        places[1:] = (line.top if side > 0 else line.bottom)(line.quantile(places[1:]))
    places = side * np.r_[places, others].round(_DIGITS)
    return side * np.unique(places[np.isfinite(places) & (places >= places[0])])


def _band(line: Line, tail: Tail, places: Floats, cells: Floats) -> Floats:
    """The least and the greatest share of the tail that may lie beyond each place."""
    shares = tail.survival(onto_tail_scale(line, places, tail.side), None, inclusive=False)
    slack = np.minimum(1 + 1 / np.sqrt(shares * tail.count + 1e-300), _MOST_SLACK)
    # One wild value can make the tail too heavy for all the others, so their ranks limit it too.
    below = _counts_below(cells, places)
    beyond = tail.count - np.abs(below - below[0])
    by_ranks = np.where(beyond >= 1, beyond + 1 + np.sqrt(beyond.clip(0) + 1), np.inf) / tail.count
    most = shares * slack + 1e-300
    most *= np.minimum.accumulate(np.minimum(by_ranks, most) / most)
    return np.array([np.minimum(shares / slack, most), most])


def calibrated(
    line: Line, values: Floats, sides: Any, unseen: Unseen, mixture: Any, rng: np.random.Generator
) -> Calibrated:
    """``values`` has no gaps. ``mixture`` has the ``cdf`` and ``quantile`` of the line."""
    exact = np.sort(values[sides == 0])
    cells = np.maximum.accumulate(line.training_interval(exact), axis=1).round(_DIGITS)
    found, n = _knots(cells, unseen, mixture), len(exact) + unseen.n_cells
    body, middle = _fading(*found), cells[0, len(exact) // 2]
    knots, tails = np.union1d(body[0], middle[np.isfinite(middle)]), []
    heights = through(knots, *body)
    for side in (-1, 1):
        limits = (line.bottom if side > 0 else line.top)(values[sides == side])
        if not (tail := _tail(line, side, cells, limits, rng)):
            continue
        places = _tail_knots(line, tail, knots)
        cdf = mixture.cdf(through(places, *body))
        hidden = abs(unseen.n_cells * (side > 0) - float(unseen.below(cdf[0])))
        hidden -= int(np.sum(side * (limits - places[0]) > 0))  # the tail has counted these
        if hidden / tail.count > 0.25 + 1.5 * unseen.n_cells / len(exact):
            continue  # cells go unseen here far more than elsewhere, so only the mixture knows
        band = _band(line, tail, places, cells) * (tail.count + max(hidden, 0.0) + 0.5) / n
        masses = np.clip(1 - cdf if side > 0 else cdf, *band)
        inner = side * (knots - places[0]) < 0
        knots = np.r_[knots[inner], places]
        heights = np.r_[heights[inner], mixture.quantile(1 - masses if side > 0 else masses)]
        tails.append(tail._asdict())
    order = np.argsort(knots)
    correction = rising(knots[order], heights[order])
    correction["optimism"] = _KNOT_COST * len(found[0])
    return Calibrated(line.facts, line.fields(), tails=tuple(tails), **correction)
