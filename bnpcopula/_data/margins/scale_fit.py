"""Choose a column's `Scale`, so that the column is normal within given groups.

In units u of the column's spread about its median, the slope of a scale is proportional to
1 / hypot(1 - skew u, tail u). The search is over (skew, tail), where (0, 0) is a straight line.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ..._compiled.arrays import Floats, Integers
from ..columns.rounding import find_rounding
from .scales import Scale

_STENCIL = np.array(list(itertools.product((0.0, -1.0, 1.0), repeat=2)))  # the centre is first
_STRAIGHT = 1e-3  # a bend this slight stands for none
_FEWEST_IN_GROUP, _MOST_STEPS = 6, 40
_PENALTY = 2.0  # times log(1 + bend^2): a few rows do not earn a sharp bend


class Expected(NamedTuple):
    """For each cell: its group, its standard score there, and that score's mean and standard
    deviation given the rest of its row."""

    groups: Integers
    scores: Floats
    means: Floats
    spreads: Floats


def _middle_and_spread(values: Floats) -> tuple[float, float]:
    low, middle, high = np.quantile(values, [0.16, 0.5, 0.84])
    return float(middle), float((high - low) / 2 or np.ptp(values) / 2 or 1.0)


def first_scale(values: Floats, exact: Floats) -> Scale:
    """All but straight. ``exact`` is ``values`` with NaN for the censored cells."""
    middle, spread = _middle_and_spread(np.unique(values[~np.isnan(values)]))
    rounding = find_rounding(exact[~np.isnan(exact)])
    return Scale(middle, spread / _STRAIGHT, 0.0, _STRAIGHT, tuple(rounding))


def is_bent(scale: Scale) -> bool:
    """Whether the slope changes by a hundredth within the column."""
    return scale.factor > 10 * _STRAIGHT


class _Profile:
    """The log likelihood of bends. Under each, every group keeps its scores' mean and spread."""

    def __init__(self, x: Floats, limits: Floats, inner: np.ndarray, expected: Expected) -> None:
        """``x`` counts where ``inner``. Elsewhere, ``limits`` has one finite end or none."""
        self.middle, self.spread = _middle_and_spread(x[inner])
        self.ordered = np.sort(x[inner] - self.middle) / self.spread
        sizes = np.bincount(expected.groups[inner], minlength=expected.groups.max() + 1)
        counted = sizes[expected.groups] >= _FEWEST_IN_GROUP
        bounded = np.isfinite(limits)
        beyond = np.flatnonzero(counted & ~inner & bounded.any(axis=0))
        self.cells = np.r_[np.flatnonzero(counted & inner), beyond]
        self.n_inner, self.sides = len(self.cells) - len(beyond), 2.0 * bounded[1, beyond] - 1
        ends = np.where(bounded[0], limits[0], limits[1])
        self.u = (np.where(inner, x, ends)[self.cells] - self.middle) / self.spread
        self.means, self.spreads = expected.means[self.cells], expected.spreads[self.cells]
        labels, self.groups = np.unique(expected.groups[self.cells], return_inverse=True)
        self.sizes = sizes[labels]
        self.averager = np.eye(len(labels))[self.groups[: self.n_inner]] / self.sizes
        self.score_means, self.score_spreads = self._moments(expected.scores[self.cells])

    def _moments(self, values: Floats) -> tuple[Floats, Floats]:
        inner = values[..., : self.n_inner]
        means = inner @ self.averager
        return means, np.sqrt(np.maximum(inner**2 @ self.averager - means**2, 1e-300))

    def shape(self, bends: Floats) -> tuple[Floats, Floats]:
        """The centre and spread of each, in units of u. No spike forms on a few close values."""
        skew, tail = bends[:, 0], np.hypot(bends[:, 1], _STRAIGHT)
        centre, spread = np.array([skew, tail]) / (skew**2 + tail**2)
        near = np.searchsorted(self.ordered, centre)[:, None] + np.arange(-4, 4)
        gaps = np.abs(self.ordered[near % len(self.ordered)] - centre[:, None])
        return centre, np.maximum(
            spread, 0.25 * np.sort(gaps, axis=1)[:, 3] * (np.abs(centre) < 30)
        )

    def __call__(self, bends: Floats) -> tuple[Floats, Floats]:
        """The penalised log likelihoods, and the cells' new scores."""
        centre, spread = (part[:, None] for part in self.shape(bends))
        gaps = (self.u - centre) / spread
        roots = np.sqrt(1 + gaps * gaps)
        levels = np.copysign(np.log(np.abs(gaps) + roots), gaps) + np.arcsinh(centre / spread)
        means, spreads = self._moments(levels)
        stretch = self.score_spreads / spreads
        shift = self.score_means - stretch * means
        scores = levels * stretch.take(self.groups, axis=1) + shift.take(self.groups, axis=1)
        residuals, count = (scores - self.means) / self.spreads, self.n_inner
        value = np.log(stretch / spread) @ self.sizes - np.log(roots[:, :count]).sum(axis=1)
        value -= np.einsum("bn,bn->b", residuals[:, :count], residuals[:, :count]) / 2
        value += log_ndtr(self.sides * residuals[:, count:]).sum(axis=1)
        return np.nan_to_num(value, nan=-np.inf) - _PENALTY * np.log1p(
            (bends**2).sum(axis=1)
        ), scores


def _climb(profile: _Profile, bend: Floats, step: float) -> tuple[Floats, Floats]:
    """A compass search, until the bends about the best are about as likely as it is."""
    for _ in range(_MOST_STEPS):
        bends = bend + step * _STENCIL
        values, scores = profile(bends)
        best = int(np.argmax(values - 1e-6 * np.arange(len(values))))  # rounding breaks no tie
        bend, step = bends[best], step * (1.2 if best else 0.4)
        if values[best] - values.min() < (0.3 if best else 2.0):
            break
    # A bend must earn its place, as by Schwarz's criterion, or it only adds noise.
    straight, straight_scores = profile(np.zeros((1, 2)))
    if values[best] - straight[0] < 0.5 * np.log(profile.n_inner):
        return np.zeros(2), straight_scores[0]
    return bend, scores[best]


def refitted(
    scale: Scale,
    levels: Floats,
    low: Floats,
    high: Floats,
    expected: Expected,
    as_scores: bool = False,
) -> tuple[Scale, Floats, Floats]:
    """A better scale for cells that lie at ``levels`` on this one, between limits in the data's
    units; then their new levels and scores. Bounded cells keep the mean and spread of their levels
    or, if ``as_scores``, take those of their scores."""
    inner, x, scores = (
        np.isfinite(low) & np.isfinite(high),
        scale.unrounded(levels),
        expected.scores,
    )
    if not inner.any() or np.bincount(expected.groups[inner]).max() < _FEWEST_IN_GROUP:
        return scale, levels, scores
    profile = _Profile(x, np.array([low, high]), inner, expected)
    shape = np.array([scale.centre - profile.middle, scale.spread]) / profile.spread
    bend, new_scores = _climb(profile, shape / (shape @ shape), 0.4 if as_scores else 0.1)
    centre, spread = (float(part[0]) * profile.spread for part in profile.shape(bend[None]))
    bent = replace(scale, centre=profile.middle + centre, spread=spread, offset=0.0, factor=1.0)
    points, kept = bent.point(x[inner]), (scores if as_scores else levels)[inner]
    factor = float(points.std() / kept.std())
    if not 0 < factor < np.inf:
        return scale, levels, scores
    bent = replace(bent, offset=float(points.mean() - factor * kept.mean()), factor=factor)
    scores = scores.copy()
    scores[profile.cells[: profile.n_inner]] = new_scores[: profile.n_inner]
    return bent, np.where(inner, bent.point(x), levels), scores
