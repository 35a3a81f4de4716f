"""Which components of one draw are pieces of the same group.

Two components that touch are joined in any of three cases:

- they overlap heavily, as the pieces of a skewed group do;
- they are about equally dense, and the rows do not thin out between them, as in a uniform or a
  curved group;
- one is small, and no fewer of its rows lie toward the other: it is a fringe.

Joins chain, so a long group holds together. Two things stop a chain: components that share a
centre and differ in dependence, and a link much sparser than the groups on both its sides, such as
a broad component of outliers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._compiled.arrays import Flags, Floats, Integers
from .._kernels.evaluation import log_each, log_sum
from .._kernels.own_margins import log_score_slopes, scores_of

# Mahalanobis distances. Two normal groups of one size and covariance have two modes from 2 on,
# and at 2.5 the density between them has fallen by an eighth.
_SAME_CENTRE, _NEAR, _TOUCHING = 1.0, 2.5, 5.0
_SAME_DEPENDENCE = 0.85  # the Bhattacharyya coefficient of correlations 0.5 and -0.5 is 0.87
_FRINGE = 1 / 3  # of its neighbour's rows
_SPARSE = 1.0  # in log density
_WINDOW = 0.5  # in a component's standard deviations: the kernel that counts rows
_DIP = 2.0  # standard errors by which the count must fall


class Pieces(NamedTuple):
    """The components of one draw, as exact rows see them."""

    rows: Floats
    scores: Floats  # the same rows, on the scale where the components' margins are normal
    log_shares: Floats  # (component, row): P(component | row)
    shares: Floats
    levels: Floats  # each component's mean log density of the mixture, at its rows
    score_levels: Floats  # the same, of the density of the scores

    @classmethod
    def of(cls, components: Floats, weights: Floats, rows: Floats) -> Pieces:
        logs = np.maximum(log_each(components, rows) + np.log(weights)[:, None], -1e15)
        total, first = log_sum(logs, axis=0), components[:1]  # a draw's components share a bend
        shares = np.exp(np.maximum(logs - total, -200.0))
        densities = total, total - log_score_slopes(first, rows).sum(axis=-1)
        levels = (shares @ each / shares.sum(axis=1) for each in densities)
        return cls(rows, scores_of(first, rows), logs - total, shares, *levels)


class _Cloud:
    """Rows that the components share, with each component's mean and covariance."""

    def __init__(self, rows: Floats, shares: Floats) -> None:
        self.rows, self.shares = rows, shares
        weights = shares / shares.sum(axis=1, keepdims=True)
        self.centres = weights @ rows
        offsets = (rows - centre for centre in self.centres)
        self.covariances = np.array([(x.T * w) @ x for x, w in zip(offsets, weights, strict=True)])
        # A component may hold fewer rows than there are columns.
        j = np.arange(rows.shape[1])
        self.covariances[:, j, j] = self.covariances[:, j, j] * (1 + 1e-6) + 1e-30

    def ways(self, pairs: Integers) -> tuple[Floats, Floats]:
        """From each centre of a pair to the mean of their border, which follows a curve.

        The lengths, in the component's standard deviations, have the shape (2, pair). The other
        array gives each row's place along the way, in those units. Rows are projected by the
        pair's mean covariance: a thin piece's own would take its curvature for a way across it.
        """
        border = np.sqrt(self.shares[pairs].prod(axis=0))
        gaps = border @ self.rows / border.sum(axis=1, keepdims=True) - self.centres[pairs]
        own = self.covariances[pairs]
        directions = np.linalg.solve(own.mean(axis=0), gaps[..., None])[..., 0]
        variances = np.einsum("...i,...ij,...j", directions, own, directions)
        directions /= np.sqrt(variances + 1e-300)[..., None]
        lengths = (gaps * directions).sum(axis=2)
        starts = (directions * self.centres[pairs]).sum(axis=2, keepdims=True)
        return lengths, directions @ self.rows.T - starts

    def falls(self, pairs: Integers, excess: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """The lengths of the `ways`, and terms that sum to how much the rows thin out on them.

        The rows are counted, since bell-shaped components have dips between them even where the
        rows lie evenly. At the border each component has half of them.
        """
        lengths, places = self.ways(pairs)
        at_centre, at_border = (
            np.exp(-0.5 * np.minimum(((places - at) / _WINDOW) ** 2, 100))
            for at in (0.0, lengths[..., None])
        )
        return lengths, self.shares[pairs] * (excess * at_centre / 2 - at_border)

    def crosses(self, pairs: Integers) -> Flags:
        """Whether each pair shares a centre and differs in its correlations."""
        gaps, covariances = np.subtract(*self.centres[pairs]), self.covariances[pairs]
        steps = np.linalg.solve(covariances.mean(axis=0), gaps[..., None])[..., 0]
        spreads = np.sqrt(covariances.diagonal(0, 2, 3))
        matrices = covariances / spreads[..., None] / spreads[..., None, :]
        own, pooled = np.linalg.slogdet(matrices)[1], np.linalg.slogdet(matrices.mean(axis=0))[1]
        unlike = (own.mean(axis=0) - pooled) / 2 < np.log(_SAME_DEPENDENCE)
        return unlike & ((gaps * steps).sum(axis=1) < _SAME_CENTRE**2)


def _z_score(terms: Floats) -> Floats:
    return terms.sum(axis=1) / np.sqrt((terms**2).sum(axis=1) + 1e-300)


def _links(pieces: Pieces) -> tuple[Integers, Integers]:
    """The pairs to join, the nearest first, and those to keep apart. Each has shape (pair, 2)."""
    sizes, roots = pieces.shares.sum(axis=1), np.sqrt(pieces.shares)
    # For two normals with one covariance, the Bhattacharyya coefficient gives their distance.
    overlaps = np.minimum(roots @ roots.T / np.sqrt(np.outer(sizes, sizes)), 1.0)
    distances = np.sqrt(-8 * np.log(overlaps))
    pairs = np.argwhere(np.triu(distances < _TOUCHING, 1))
    pairs = pairs[np.argsort(distances[tuple(pairs.T)])].T
    if not pairs.size:
        return pairs.T, pairs.T
    small, large = pairs = np.take_along_axis(pairs, np.argsort(sizes[pairs], axis=0), axis=0)
    normal = _Cloud(pieces.scores, pieces.shares)
    lengths, falls = normal.falls(pairs)
    heavy = np.minimum(distances[small, large], lengths.sum(axis=0)) < _NEAR
    fringe = (sizes[small] < _FRINGE * sizes[large]) & (_z_score(falls[0]) < _DIP)
    # Evenness is judged on the columns' own scale: a bend would make dips of its own. The border
    # must be as full as the denser component, which exceeds the pair's mean by this factor.
    excess = np.exp(np.minimum(np.ptp(pieces.levels[pairs], axis=0) / 2, 10))
    lengths, falls = _Cloud(pieces.rows, pieces.shares).falls(pairs, excess[:, None])
    dips = _z_score(falls.sum(axis=0))
    even = (dips < _DIP) & (lengths.min(axis=0) > 2 * _WINDOW)
    return pairs.T[heavy | even | fringe], pairs.T[normal.crosses(pairs)]


def groups_of(pieces: Pieces) -> Integers:
    """For each component, the lowest-numbered one in its group."""
    sizes, levels = pieces.shares.sum(axis=1), pieces.score_levels
    groups, (links, crossing) = np.arange(len(sizes)), _links(pieces)
    for link in links[np.argsort(-levels[links].min(axis=1), kind="stable")]:
        ends = sorted(groups[link].tolist())
        if ends[0] == ends[1] or ends in np.sort(groups[crossing]).tolist():
            continue
        sparser = min(np.average(levels, weights=sizes * (groups == end)) for end in ends)
        if levels[link].min() > sparser - _SPARSE:
            groups[groups == ends[1]] = ends[0]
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
