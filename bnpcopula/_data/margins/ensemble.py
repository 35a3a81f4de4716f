"""The posterior of a few parameters, given one column."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._compiled.arrays import Floats

# A margin cycles through its draws. A prime, so that thinning the posterior meets them all.
N_DRAWS = 1021

_WALKERS, _WARM_UP, _THIN, _BINS = 48, 70, 3, 400


class Cells(NamedTuple):
    """A column as its likelihood sees it: exact values, and intervals (low, high], with counts."""

    points: Floats
    point_counts: Floats
    lows: Floats
    highs: Floats
    interval_counts: Floats


def _binned(values: Floats) -> tuple[Floats, Floats]:
    """Means of runs of neighbours, and their lengths. The extremes stand alone."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= _BINS:
        return distinct, counts.astype(np.float64)
    reach = np.log(len(values))
    shares = np.r_[expit(np.linspace(-reach, reach, _BINS)), np.linspace(0, 1, _BINS // 2)]
    starts = np.unique(np.r_[0, 1, np.round(shares * (len(distinct) - 1))]).astype(np.intp)
    totals = np.add.reduceat(counts, starts)
    return np.add.reduceat(distinct * counts, starts) / totals, totals.astype(np.float64)


def cells(exact: Floats, at_least: Floats, at_most: Floats, step: float = 0.0) -> Cells:
    """With a ``step``, every value stands for the interval of that width around it."""
    (x, n), (low, n_low), (high, n_high) = map(_binned, (exact, at_least, at_most))
    rounded, half = np.full(len(x), step > 0), step / 2
    return Cells(
        x[~rounded],
        n[~rounded],
        np.r_[x[rounded], low, np.full(len(high), -np.inf)] - half,
        np.r_[x[rounded], np.full(len(low), np.inf), high] + half,
        np.r_[n[rounded], n_low, n_high],
    )


def log_tail_prior(shape: Floats) -> Floats:
    """For an extreme-value shape: wide enough for rain (0.1), returns (0.3) and fires (0.8).

    Below -1 the likelihood has no maximum.
    """
    return np.where(shape > -1, -0.5 * ((shape - 0.25) / 0.6) ** 2, -np.inf)


def posterior_draws(
    log_density: Callable[[Floats], Floats], start: Floats, spread: float, rng: np.random.Generator
) -> Floats:
    """``N_DRAWS`` rows, the likeliest first. ``log_density`` takes rows, and is finite at start.

    Two halves of an ensemble move in turn, by differential evolution (ter Braak, 2006). That needs
    no gradient or tuning, and copes with a support that depends on the parameters.
    """

    def evaluate(rows: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = log_density(rows)
        return np.where(np.isfinite(values), values, -np.inf)

    half, dim = _WALKERS // 2, len(start)
    trials = start + spread * rng.standard_normal((4 * _WALKERS, dim))
    trials[0] = start
    heights = evaluate(trials)
    best = np.resize(np.argsort(-heights)[: np.isfinite(heights).sum()], _WALKERS)
    walkers, heights, kept = trials[best], heights[best], []
    warm_up = _WARM_UP * max(dim - 1, 1)
    for step in range(warm_up + _THIN * (N_DRAWS // _WALKERS + 1)):
        for side in (0, 1):
            own, others = np.arange(half) + side * half, rng.permutation(half) + (1 - side) * half
            gaps = walkers[others] - walkers[np.roll(others, 1)]
            lengths = 2.38 / np.sqrt(2 * dim) * np.exp(rng.uniform(-1.0, 0.3, (half, 1)))
            moved = walkers[own] + lengths * gaps + 1e-3 * spread * rng.standard_normal(gaps.shape)
            new = evaluate(moved)
            accepted = new > heights[own] - rng.standard_exponential(half)
            walkers[own[accepted]], heights[own[accepted]] = moved[accepted], new[accepted]
        if step == warm_up // 2:  # a walker that is still far behind would never catch up
            lost = heights < np.median(heights) - 6 - dim
            leaders = rng.choice(np.flatnonzero(~lost), lost.sum())
            walkers[lost], heights[lost] = walkers[leaders], heights[leaders]
        if step >= warm_up and (step - warm_up) % _THIN == 0:
            kept.append(np.column_stack([heights, walkers]))
    draws = rng.permutation(np.vstack(kept))[:N_DRAWS]
    return np.roll(draws[:, 1:], -draws[:, 0].argmax(), axis=0)
