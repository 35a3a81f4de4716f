"""Which components of one draw are pieces of the same group.

Two components are joined if they overlap heavily, or if they are about equally dense and the rows
do not thin out between them. Joins chain, so a long or curved group holds together. Two things
stop a chain: components that share a centre and differ in dependence, and a link much sparser
than the groups on both its sides, such as a broad component of outliers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._compiled.arrays import Flags, Floats, Integers
from .._kernels.evaluation import log_each, log_sum
from .._kernels.own_margins import log_score_slopes, scores_of

# Two normal groups with one covariance and this Mahalanobis distance barely have two modes. Their
# Bhattacharyya coefficient is exp(-distance^2 / 8).
_NEAR = 2.7
_HEAVY_OVERLAP = np.exp(-(_NEAR**2) / 8)
_TOUCHING = np.exp(-(5.0**2) / 8)
_FRINGE = 1 / 3  # of a neighbour's rows
_WINDOW = 0.5  # in a component's standard deviations: the kernel that counts rows
_DIP = 2.0  # standard errors by which the count must fall between two components
_LEVEL = np.log(2.5)  # densities within this factor are alike
_SPARSE = 1.0
_SAME_CENTRE = 1.0  # a Mahalanobis distance
_SAME_DEPENDENCE = 0.85  # the Bhattacharyya coefficient of correlations 0.5 and -0.5 is 0.87


class Pieces(NamedTuple):
    """The components of one draw, as the rows see them."""

    scores: Floats  # (row, column), on the scale where each component's margins are normal
    log_shares: Floats  # (component, row): P(component | row)
    shares: Floats
    log_density: Floats  # of the mixture, at the scores

    @classmethod
    def of(cls, components: Floats, weights: Floats, rows: Floats) -> Pieces:
        logs = np.maximum(log_each(components, rows) + np.log(weights)[:, None], -1e15)
        total, first = log_sum(logs, axis=0), components[:1]  # a draw's components share a bend
        slopes = log_score_slopes(first, rows).sum(axis=-1)
        shares = np.exp(np.maximum(logs - total, -200.0))
        return cls(scores_of(first, rows), logs - total, shares, total - slopes)


def _moments(pieces: Pieces) -> tuple[Floats, Floats]:
    weights = pieces.shares / pieces.shares.sum(axis=1, keepdims=True)
    centres = weights @ pieces.scores
    covariances = np.array(
        [
            ((pieces.scores - centre).T * own) @ (pieces.scores - centre)
            for centre, own in zip(centres, weights, strict=True)
        ]
    )
    # A component may hold fewer rows than there are columns.
    diagonal = np.arange(centres.shape[1])
    covariances[:, diagonal, diagonal] *= 1 + 1e-6
    covariances[:, diagonal, diagonal] += 1e-30
    return centres, covariances


def _cross(centres: Floats, covariances: Floats, pairs: Integers) -> Flags:
    """Whether each pair shares a centre and differs in its correlations."""
    gaps = centres[pairs[0]] - centres[pairs[1]]
    steps = np.linalg.solve(covariances[pairs].mean(axis=0), gaps[..., None])[..., 0]
    spreads = np.sqrt(covariances.diagonal(0, 1, 2))
    matrices = (covariances / spreads[:, None] / spreads[..., None])[pairs]
    own, pooled = np.linalg.slogdet(matrices)[1], np.linalg.slogdet(matrices.mean(axis=0))[1]
    unlike = (own.mean(axis=0) - pooled) / 2 < np.log(_SAME_DEPENDENCE)
    return unlike & ((gaps * steps).sum(axis=1) < _SAME_CENTRE**2)


class _Half(NamedTuple):
    """For each pair, the way from one component's centre to their border."""

    length: Floats  # in that component's standard deviations
    fall: Floats  # (pair, row): sums to its rows near the centre, halved, less those at the border


def _half(
    pieces: Pieces, centres: Floats, covariances: Floats, own: Integers, ends: Floats
) -> _Half:
    """The rows are counted, since bell-shaped components dip between them where rows lie evenly."""
    gaps, shares = ends - centres[own], pieces.shares[own]
    directions = np.linalg.solve(covariances[own], gaps[..., None])[..., 0]
    length = np.sqrt(np.maximum((gaps * directions).sum(axis=1, keepdims=True), 1e-12))
    along = directions @ pieces.scores.T - (directions * centres[own]).sum(axis=1)[:, None]
    along = (along / length).clip(-8, 8)
    at_centre, at_border = (np.exp(-0.5 * ((along - at) / _WINDOW) ** 2) for at in (0.0, length))
    return _Half(length[:, 0], shares * (at_centre / 2 - at_border))


def _z_score(terms: Floats) -> Floats:
    return terms.sum(axis=1) / np.sqrt((terms**2).sum(axis=1) + 1e-300)


def groups_of(pieces: Pieces) -> Integers:
    """For each component, the lowest-numbered one in its group."""
    shares, groups = pieces.shares, np.arange(len(pieces.shares))
    sizes, roots = shares.sum(axis=1), np.sqrt(shares)
    overlaps = roots @ roots.T / np.sqrt(np.outer(sizes, sizes))
    pairs = np.array(np.nonzero(np.triu(overlaps > _TOUCHING, 1)))
    if not pairs.size:
        return groups
    pairs = np.take_along_axis(pairs, np.argsort(sizes[pairs], axis=0), axis=0)
    border = roots[pairs].prod(axis=0)
    ends = border @ pieces.scores / border.sum(axis=1, keepdims=True)
    centres, covariances = _moments(pieces)
    small, large = (_half(pieces, centres, covariances, own, ends) for own in pairs)
    levels = shares @ pieces.log_density / sizes
    lengths, dips = small.length + large.length, _z_score(small.fall + large.fall)
    heavy = (overlaps[tuple(pairs)] > _HEAVY_OVERLAP) | (lengths < _NEAR)
    even = (dips < _DIP) & (np.ptp(levels[pairs], axis=0) < _LEVEL)
    fringe = (sizes[pairs[0]] < _FRINGE * sizes[pairs[1]]) & (_z_score(small.fall) < _DIP)
    crossing = pairs[:, _cross(centres, covariances, pairs)]
    links, link_levels = np.flatnonzero(heavy | even | fringe), levels[pairs].min(axis=0)
    for link in links[np.lexsort((-overlaps[tuple(pairs)][links], -link_levels[links]))]:
        low, high = np.sort(groups[pairs[:, link]])
        if low == high or [low, high] in np.sort(groups[crossing].T).tolist():
            continue
        sparser = min(np.average(levels, weights=sizes * (groups == g)) for g in (low, high))
        if link_levels[link] > sparser - _SPARSE:
            groups[groups == high] = low
    return groups


def regrouped(pieces: Pieces, groups: Integers, count: int) -> Integers:
    """``count`` groups: those given joined further, or their components joined less.

    The pair to join is chosen by Ward's rule, with the Bhattacharyya distance.
    """
    within = groups if len(np.unique(groups)) < count else np.zeros_like(groups)
    groups = np.arange(len(groups)) if len(np.unique(groups)) < count else groups.copy()
    while len(names := np.unique(groups)) > count:
        logs = np.array([log_sum(pieces.log_shares[groups == g], axis=0) for g in names])
        sizes = np.exp(logs).sum(axis=1) + 1e-9
        a, b = np.nonzero(np.triu(within[names, None] == within[names], 1))
        distances = np.log(sizes[a] * sizes[b]) / 2 - log_sum((logs[a] + logs[b]) / 2, axis=1)
        best = np.argmin(distances / (1 / sizes[a] + 1 / sizes[b]))
        groups[groups == names[b[best]]] = names[a[best]]
    return groups
