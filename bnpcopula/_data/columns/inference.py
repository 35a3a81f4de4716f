"""Infer from a column's values whatever the user has not declared of its `Support`.

This is the only place that guesses. Apart from the bounds 0, 1 and 100, nothing here depends on
the column's origin or unit.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrc

from ..._compiled.arrays import Flags, Floats, Integers
from .grids import Grid, commonest_versions, find_grid, grid_through
from .support import Support, spread_of

MOST_LEVELS = 30  # of numbers that are not declared to be levels
_NEIGHBOURS = 4  # distinct values on each side, which a heap must stand out from
_FALSE_HEAP = 0.01  # the chance of finding one in a column that has none
_TELLING_ABSENCE = 7.0  # where this many rows were due, none comes once in a thousand times


class Facts(NamedTuple):
    """A `Column` in numbers. None leaves a fact to be inferred."""

    low: float | None = None
    high: float | None = None
    step: float | None = None
    heaps: tuple[float, ...] | None = None
    levels: Any = None
    real: bool = False  # so few values are not to be taken for levels
    natural: tuple[float, ...] = (0.0, 1.0, 100.0)  # the bounds that such a column may have


class _Seen(NamedTuple):
    values: Floats  # with the limits of censored cells
    sides: Any
    distinct: Floats  # of the exact values
    counts: Integers


def is_recurring(counts: Integers) -> bool:
    """Whether many of a column's distinct values are tied. Only their order counts."""
    return bool(counts.sum() >= 10 and (counts > 1).sum() >= 0.2 * len(counts))


def crowding(distances: Floats) -> float:
    """From 0 if values thin out on their way to a bound, to 1 if they come right up to it.

    Under a density that stays level up to the bound, the nearest hundredth of the values lie 20
    times as close as the nearest fifth. Under a gamma of shape 2 they lie 5 times as close.
    """
    ordered = np.sort(distances)
    near, far = np.quantile(ordered, [0.01, 0.2])
    if len(ordered) < 20 or not far > 0 or 2 * ordered[0] > ordered[9] > ordered[0]:
        return 0.0
    return float(np.clip((0.2 - near / far) / 0.1, 0.0, 1.0))


def _grid(distinct: Floats, counts: Integers, facts: Facts) -> Grid:
    if facts.step is None:
        return find_grid(distinct, counts)
    if not facts.step:
        return Grid()
    anchors = [end for end in (facts.low, facts.high) if end is not None and math.isfinite(end)]
    steps = distinct / facts.step
    through_zero = counts[np.abs(steps - np.round(steps)) < 0.01].sum() >= counts.sum() / 2
    origin = anchors[0] if anchors else 0.0 if through_zero else float(distinct[counts.argmax()])
    steps = (distinct - origin) / facts.step
    on = np.abs(steps - np.round(steps)) < 0.01
    return (
        grid_through(facts.step, origin, distinct[on], counts[on])
        if on.any()
        else Grid(facts.step, origin)
    )


def _are_levels(distinct: Floats, counts: Integers, step: float) -> bool:
    """Two values, or a few that recur and leave holes that chance cannot explain."""
    if len(distinct) == 2:
        return True
    if len(distinct) > MOST_LEVELS or (counts > 1).mean() <= 0.8 or counts.mean() < 5:
        return False
    holes = np.diff(distinct) > 1.5 * step
    telling = np.minimum(counts[1:], counts[:-1]) >= _TELLING_ABSENCE
    return bool(3 * step * len(distinct) < distinct[-1] - distinct[0] or (holes & telling).any())


def _stands_out(distinct: Floats, counts: Integers, usual: Any, step: float) -> Flags:
    """Whether each count is over twice what ``usual`` has on either side of it."""
    m = len(distinct)
    index, totals = np.arange(m), np.r_[0, np.cumsum(usual)]
    at_end, found = (index == 0) | (index == m - 1), np.ones(m, bool)
    for side in (-1, 1):
        far, near = ((index + side * k).clip(0, m - 1) for k in (_NEIGHBOURS, 1))
        rows = totals[far + 1] - totals[index + 1] if side > 0 else totals[index] - totals[far]
        mean = np.maximum(rows / np.maximum(np.abs(far - index), 1), 1.0)
        clear = counts >= 2 * mean + 4 * np.sqrt(mean - 1) + np.where(at_end, 1, 4)
        if step:  # rounding alone ties values, the more so where the grid is full
            points = np.round(np.abs(distinct[far] - distinct) / step)
            chance = bdtrc(counts - 1, counts + rows.astype(np.int64), 2 / (2 + points))
            beside = usual[near] * (np.abs(distinct[near] - distinct) < 1.5 * step)
            clear &= chance < _FALSE_HEAP / np.where(at_end, 4, m)
            clear &= counts > 2 * (beside + np.sqrt(beside))
        found &= clear | (far == index)
    return found


def _heaps(distinct: Floats, counts: Integers, step: float) -> Flags:
    """A great heap hides a lesser one near it, so those found are levelled for a further look."""
    found, usual = np.zeros(len(distinct), bool), counts
    while len(distinct) > 1 and counts.max() > 2:
        new = _stands_out(distinct, counts, usual, step) & ~found
        if not new.any() or (found | new).all():
            break
        found |= new
        levelled = np.interp(np.arange(len(found)), np.flatnonzero(~found), counts[~found])
        usual = np.minimum(counts, np.ceil(levelled))
    return found


def _stops(distinct: Floats, counts: Integers, step: float) -> bool:
    """Whether the next point of the grid, past the last value, would have been seen by now."""
    if not step or len(distinct) < 2:
        return False
    inner = counts[-2] if abs(distinct[-1] - distinct[-2]) < 1.5 * step else 0
    return bool(0.7 * counts[-1] ** 2 / max(inner, counts[-1]) >= _TELLING_ABSENCE)


def _natural_bound(values: Floats, side: int) -> float:
    """0 for a column of one sign, 1 for a share, and 100 for percentages that come up to it."""
    if (side * values <= 0).all():
        return 0.0
    if side > 0 and values.min() >= 0:
        if 0.5 < values.max() <= 1:
            return 1.0
        if values.max() <= 100 and crowding(100 - values) > 0.5:
            return 100.0
    return side * math.inf


def _bound(support: Support, seen: _Seen, natural: tuple[float, ...], side: int) -> float:
    """A censored cell that lies at or past the end shows that the column goes on."""
    distinct, counts = seen.distinct[::side], seen.counts[::side]
    end = float(distinct[-1])
    if not (end in support.heaps or _stops(distinct, counts, support.step)):
        end = _natural_bound(seen.values, side)
        is_count = end == 1 and support.step >= 1  # of rare events, and no share
        end = end if end in natural and not is_count else side * math.inf
    return side * math.inf if (side * seen.values[seen.sides == side] >= side * end).any() else end


def infer_support(values: Floats, sides: Any = None, facts: Facts | None = None) -> Support:
    """``values`` may hold NaN. ``sides`` is the column of ``censored``, or None."""
    facts, known = facts or Facts(), ~np.isnan(values)
    values, sides = values[known], np.zeros(known.sum()) if sides is None else sides[known]
    distinct, counts = np.unique(values[sides == 0], return_counts=True)
    if facts.levels is not None:
        return _of_levels(facts.levels, counts)
    with np.errstate(over="ignore", invalid="ignore"):
        spread = spread_of(distinct)
        support = Support(spread=spread, **_grid(distinct, counts, facts)._asdict())
        if support.step:
            apart = np.diff(meant := support.snapped(distinct)) > 0
        else:  # a value that should be 0 keeps the last bits of the numbers that it came from
            meant, sizes = distinct, np.abs(distinct)
            slack = 1e-15 * sizes[1:] + 1e-14 * spread * (sizes[1:] < 1e-14 * spread)
            apart = np.diff(distinct) > slack
        if apart.any():
            distinct, counts = commonest_versions(meant, counts, apart)
        free = not (facts.real or sides.any() or facts[:4] != (None,) * 4)
        if free and _are_levels(distinct, counts, support.step):
            return _of_levels(distinct, counts)._replace(noise=support.noise)
        heaps = facts.heaps
        if heaps is None:
            heaps = tuple(distinct[_heaps(distinct, counts, support.step)].tolist())
        heaps = tuple(np.unique(support.snapped(np.array(heaps, float))).tolist())
        noise = support.noise or 1e-14 * spread * bool(heaps)
        support = support._replace(heaps=heaps, noise=noise, recurring=is_recurring(counts))
        seen = _Seen(support.snapped(values), sides, distinct, counts)
        low, high = (
            _bound(support, seen, facts.natural, side) if given is None else given
            for side, given in ((-1, facts.low), (1, facts.high))
        )
        if support.step:  # a bound between two points of the grid is the inner one
            low = float(support.rounded_up(np.array(low)))
            high = float(support.rounded_down(np.array(high)))
        return support._replace(low=float(low) + 0.0, high=float(high) + 0.0)


def _of_levels(levels: Floats, counts: Integers) -> Support:
    ends = float(levels[0]), float(levels[-1])
    return Support(*ends, levels=levels, recurring=is_recurring(counts), spread=spread_of(levels))
