"""Find the grid that a column was rounded to, whatever its unit, its dtype and its last bits."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._compiled.arrays import Floats, Integers

_MOST_STEPS, _TOLERANCE = 1e6, 0.01  # across a grid that is not decimal; of a step
# Arithmetic leaves a few versions of a value. More than that is a narrow group of values.
_MOST_VERSIONS = 8
_FEWEST_POINTS = 5  # fewer fit some grid by chance


class Grid(NamedTuple):
    """The fields of a `Support` that describe its grid."""

    step: float = 0.0
    origin: float = 0.0
    decimals: int | None = None
    marks: Any = None
    noise: float = 0.0


def _are_versions(noise: float, n_points: int) -> bool:
    """Whether values this far apart, in steps, can be one. Few points fit a grid all too easily."""
    return noise < (_TOLERANCE if n_points >= _FEWEST_POINTS else 1e-10 if n_points > 2 else 1e-14)


def _versions(steps: Floats) -> Integers:
    return np.unique(steps, return_counts=True)[1]


def _decimal_grid(distinct: Floats, n: int) -> Grid | None:
    """Values written with a fixed number of decimals, in double or in single precision."""
    single = np.array_equal(distinct.astype(np.float32), distinct)
    first = -math.floor(math.log10(distinct[-1] - distinct[0]))
    for decimals in range(first, min(13 - math.ceil(math.log10(np.abs(distinct).max())), 23) + 1):
        scaled = distinct * 10.0**decimals
        whole = np.round(scaled)
        errors = np.abs(scaled - whole)
        fits = bool((errors <= 1e-9 + 1e-15 * np.abs(scaled)).all())
        if single and not fits:
            allowed = 1e-9 + 1.3e-7 * np.abs(scaled)
            by_chance = np.log(np.minimum(2 * allowed[whole != 0], 1.0)).sum() > -10
            fits = bool((errors <= allowed).all() and not by_chance)
        if not fits:
            continue
        versions = _versions(whole)
        if len(versions) < (2 if versions.max() <= _MOST_VERSIONS else _FEWEST_POINTS):
            continue
        if not _are_versions(np.diff(scaled)[np.diff(whole) == 0].max(initial=0), len(versions)):
            continue
        factor = int(np.gcd.reduce(np.diff(whole).astype(np.int64))) if n >= 20 else 1
        unit = 10.0**decimals
        step, origin = (round(float(v / unit), decimals) for v in (factor, whole[0]))
        return Grid(
            step,
            origin,
            decimals,
            noise=max(1e-9 / unit, 0.0 if single else 4 * errors.max() / unit),
        )
    return None


def _common_step(points: Floats) -> float:
    """Euclid's algorithm, to a tolerance. 0 if the points lie on no grid."""
    gaps, offsets = np.diff(points), points - points[0]
    step = gaps.min()
    while offsets[-1] < _MOST_STEPS * step:
        counts = np.round(gaps / step)
        rests = np.abs(gaps - counts * step)
        fitted = offsets[-1] / counts.sum()
        if np.abs(offsets[1:] - np.cumsum(counts) * fitted).max() < _TOLERANCE * fitted:
            return float(fitted)
        if not (rests > _TOLERANCE * step).any():
            break
        step = rests[rests > _TOLERANCE * step].min()
    return 0.0


def commonest_versions(distinct: Floats, counts: Integers, apart: Any) -> tuple[Floats, Integers]:
    """Merge neighbours that are not ``apart`` into the commonest of them, with their total."""
    groups = np.r_[0, np.cumsum(apart)]
    starts = np.flatnonzero(np.r_[True, apart])
    return distinct[np.lexsort((-counts, groups))[starts]], np.add.reduceat(counts, starts)


def grid_through(step: float, origin: float, distinct: Floats, counts: Integers) -> Grid:
    """The grid with this step and origin, written as the values on it are."""
    steps = np.round((distinct - origin) / step)
    noise = max(4 * float(np.abs(distinct - origin - steps * step).max()), 1e-9 * step)
    first = -math.floor(math.log10(step))
    for decimals in range(first, min(first + 3, 22)):
        short, start = round(step, decimals), round(origin, decimals)
        if np.abs(distinct - start - steps * short).max() <= min(noise, _TOLERANCE * step):
            return Grid(short, start, decimals, noise=noise)
    marks = commonest_versions(distinct, counts, np.diff(steps) > 0)[0]
    return Grid(step, origin, None, marks, noise)


def _any_grid(distinct: Floats, counts: Integers) -> Grid | None:
    """Gaps far narrower than all the others may be noise, so each such cut is tried."""
    gaps = np.diff(distinct)
    ordered = np.sort(gaps)
    for noise in np.r_[0.0, ordered[:-1][ordered[:-1] < _TOLERANCE * ordered[1:]]][::-1]:
        apart = gaps > noise
        if _versions(np.r_[0, np.cumsum(apart)]).max() > _MOST_VERSIONS:
            continue
        points = commonest_versions(distinct, counts, apart)[0]
        step, few = _common_step(points), len(points) < _FEWEST_POINTS
        if (
            step
            and _are_versions(noise / step, len(points))
            and not (few and 20 * step < np.ptp(points))
        ):
            return grid_through(step, float(points[0]), distinct, counts)
    return None


def find_grid(distinct: Floats, counts: Integers) -> Grid:
    """From a column's distinct exact values, in order, and their counts."""
    n = int(counts.sum())
    with np.errstate(all="ignore"):
        if len(distinct) < 2 or len(distinct) == n < 6 or not 1e-290 < np.ptp(distinct) < 1e290:
            return Grid()
        return _decimal_grid(distinct, n) or _any_grid(distinct, counts) or Grid()
