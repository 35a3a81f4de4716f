"""Fix each column's map onto the real line, from its support and its training values."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..._compiled.arrays import Floats, Integers
from ..columns.inference import crowding
from ..columns.support import Support, closest, spread_of
from ..table.tables import Table
from .joint import Margins
from .line import COARSE_STEP, Cuts, Line

_MOST_CUT_POINTS = 12  # of a bounded grid that is given cut points, like an ordinal column
_FAR = 3.0  # a gap is far if it is this many times as long as any group beside it
_MOST_FAR_GAPS = 50
_PILED_SHARE = 0.05
_WIDEST_JUMP = 4.0  # in spreads
_COARSE_SHARE = 0.08  # of the rows, on one point of a grid


def _cuts(support: Support, levels: Floats, values: Floats, sides: Any) -> Cuts:
    """Normal scores of the levels' shares. A censored cell is shared among those it may hold."""
    counts = np.bincount(closest(levels, values[sides == 0]), minlength=len(levels))
    counts = own = np.maximum(counts, 0.5)  # a declared level may not have been seen
    limits, repeats = np.unique(np.c_[values, sides][sides != 0], axis=0, return_counts=True)
    allowed = limits[:, 1:] * (levels - limits[:, :1]) >= 0
    for _ in range(30 * bool(len(limits))):
        counts = own + counts * (repeats / np.maximum(allowed @ counts, 0.5) @ allowed)
    shares = np.cumsum(counts)[:-1] / counts.sum()
    return Cuts(support._asdict(), levels, np.r_[-np.inf, ndtri(shares), np.inf])


def _closed_gaps(distinct: Floats) -> tuple[Floats, Floats]:
    """The knots and heights of a `Line`. Each group's tails run on for a third of a closed gap."""
    gaps = np.diff(distinct)
    widest = np.argsort(-gaps, kind="stable")[: min(len(distinct) // 5, _MOST_FAR_GAPS)]
    for count in range(len(widest), 0, -1):
        far = np.sort(widest[:count])
        reach = (distinct[np.r_[far, -1]] - distinct[np.r_[0, far + 1]]).max()
        if gaps[far].min() > _FAR * reach:
            knots = np.column_stack([distinct[far] + reach, distinct[far + 1] - reach]).ravel()
            lengths = np.diff(knots)
            lengths[::2] = (_FAR - 2) * reach
            heights = np.r_[0.0, np.cumsum(lengths)]
            # The middle of the column keeps its place, and so its digits.
            middle = min(int(np.searchsorted(knots, np.median(distinct))), len(knots) - 1)
            return knots, heights + (knots[middle] - heights[middle])
    return np.empty(0), np.empty(0)


def _beyond_a_logarithm(distances: Floats) -> float:
    """From 0 to 1: how much longer the near tail of the log distances is than the far one.

    Where they are alike, as in a lognormal column, the transform takes the logarithm by itself. A
    softplus would take it a second time, and the fit would need two components for one group.
    """
    near, _, far = np.diff(np.log(np.quantile(distances, [0.01, 0.2, 0.8, 0.99]) + 1e-300))
    return float(np.clip(2 * (near / far - 1.3), 0.0, 1.0)) if far > 0 else 1.0


def _with_bound(line: Line, values: Floats, side: int) -> Line:
    """A softplus, unless the bound has a pile. It stretches only values that crowd the bound."""
    support, k = line.support, int(side > 0)
    bound = (support.low, support.high)[k]
    if np.isinf(bound) or bound in support.heaps or np.mean(values == bound) >= _PILED_SHARE:
        return line
    inner = values[side * values < side * bound]
    # A value on the bound needs some room: half a step, or half way to the next value.
    room = support.step / 2 or np.abs(inner - bound).min() / 2 * (len(inner) < len(values))
    edge = float(line.level(np.array(bound + side * room)))
    distances = side * (edge - line.level(values))
    if distances.min() <= 0:  # a closed gap has cost the nearest values their last digits
        edge += side * (room := distances[distances > 0].min() / 2)
        distances += room
    need = crowding(distances) * _beyond_a_logarithm(distances)
    width = max(need * np.quantile(distances, 0.2), distances.min() / 40)
    if side > 0:
        return replace(line, edges=(line.edges[0], edge), widths=(line.widths[0], float(width)))
    return replace(line, edges=(edge, line.edges[1]), widths=(float(width), line.widths[1]))


def _jumps(line: Line, values: Floats) -> tuple[float, ...]:
    """Each heap's share, in normal scores, times the length that a score has beside it."""
    support, n = line.support, len(values)
    heaps, ordered = np.array(support.heaps), np.sort(values)
    loose = np.flatnonzero(~support.is_heap(ordered))
    if len(np.unique(ordered[loose])) < 2:
        return (spread_of(np.unique(line.level(values))),) * len(heaps)
    scores = ndtri(np.clip(np.arange(n + 1), 0.5, n - 0.5) / n)
    first, last = (np.searchsorted(ordered, heaps, side) for side in ("left", "right"))
    rises = np.maximum(scores[last] - scores[first], 1 / n)
    levels, climbed = line.level(ordered[loose]), np.r_[0, np.cumsum(np.diff(scores)[loose])]
    place, reach = np.searchsorted(loose, first), max(int(2 * np.sqrt(len(loose))), 2)
    start, stop = np.maximum(place - reach, 0), np.minimum(place + reach, len(loose))
    lengths = levels[stop - 1] - levels[start] + support.step
    slopes = lengths / np.maximum(climbed[stop] - climbed[start], 1 / n)
    jumps = np.minimum(rises * slopes, _WIDEST_JUMP * spread_of(levels)) - support.step
    at_bound = (heaps == support.low) | (heaps == support.high)
    return tuple(np.where(at_bound, 0.0, np.maximum(jumps, 0.0)).tolist())


def _standardised(line: Line, distinct: Floats, counts: Integers) -> Line:
    """Centre on the median, and scale by half the central 68%.

    A pile on a bound hides those quantiles. They are then carried on from the rest of the column,
    as a normal's would be.
    """
    tops = np.cumsum(counts) / counts.sum()
    low, high = line.bottom(distinct), line.top(distinct)
    exact = low >= high
    levels = np.where(exact, line.level(distinct), [low, high]).T.ravel()
    bottoms = tops - counts / counts.sum()
    shares = np.where(exact, (bottoms + tops) / 2, [bottoms, tops]).T.ravel()
    inner = np.isfinite(levels) & (shares > 1e-12) & (shares < 1 - 1e-12)
    levels, scores = levels[inner], ndtri(shares[inner])
    if len(levels) < 2 or not levels[-1] > levels[0]:
        return replace(
            line, centre=float(np.mean(line.level(distinct))), spread=line.support.spread
        )
    first, last = ndtr(scores[[0, -1]])
    wanted = np.array([min(0.16, 0.32 * last), max(0.84, 0.68 + 0.32 * first)])
    ends = np.clip(ndtri(wanted), scores[0], scores[-1])
    spread = np.diff(np.interp(ends, scores, levels))[0] / np.diff(ends)[0]
    if not spread > 0:
        spread = (levels[-1] - levels[0]) / (scores[-1] - scores[0])
    middle = np.clip(0.0, scores[0], scores[-1])
    centre = np.interp(middle, scores, levels) - middle * spread
    return replace(line, centre=float(centre), spread=float(spread))


def _without_unheld_bounds(support: Support, values: Floats, sides: Any) -> Support:
    """A bound that no row reaches, such as 0 for a concentration, is a limit and not a value."""
    if not support.step or support.levels is not None:
        return support
    inner = support.nearest(np.array([support.low + support.step, support.high - support.step]))
    values = support.nearest(values)
    low = inner[0] if values.min() > support.low and not (sides < 0).any() else support.low
    high = inner[1] if values.max() < support.high and not (sides > 0).any() else support.high
    return support._replace(low=float(low), high=float(high))


def line_margin(support: Support, values: Floats, sides: Any = None) -> Line | Cuts:
    """The margin of one column. ``values`` may hold NaN, and ``sides`` marks the censored ones."""
    known = ~np.isnan(values)
    values, sides = values[known], np.zeros(known.sum()) if sides is None else sides[known]
    support = _without_unheld_bounds(support, values, sides)
    levels = support.levels
    if support.step and support.high - support.low < _MOST_CUT_POINTS * support.step:
        grid = np.arange(support.low, support.high + support.step / 2, support.step)
        levels = support.nearest(grid)
    if levels is not None:
        return _cuts(support, levels, values, sides)
    values = np.clip(support.snapped(values), support.low, support.high)
    distinct, counts = np.unique(values, return_counts=True)
    line = Line(
        support._asdict(),
        *_closed_gaps(distinct),
        jumps=(0.0,) * len(support.heaps),
        seen=(float(distinct[0]), float(distinct[-1])),
    )
    line = _with_bound(_with_bound(line, values, -1), values, 1)
    if support.heaps:
        line = replace(line, jumps=_jumps(line, values))
    line = _standardised(line, distinct, counts)
    commonest = counts[~support.is_heap(distinct)].max(initial=0)
    crowded = commonest >= max(_COARSE_SHARE * len(values), 10)
    coarse = support.step and (crowded or support.step >= COARSE_STEP * line.spread)
    return replace(line, coarse=bool(coarse))


def line_margins(table: Table) -> Margins:
    """The margins of a mixture whose components have their own."""
    return Margins(
        tuple(
            line_margin(support, table.values[:, j], table.sides(j))
            for j, support in enumerate(table.supports)
        )
    )
