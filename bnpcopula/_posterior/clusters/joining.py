"""Which components of one draw are pieces of the same group.

Two components that touch are joined in any of three cases:

- they overlap heavily, as the pieces of a skewed group do;
- they are about equally dense, and the rows do not thin out between them, as in a uniform or a
  curved group;
- one is small, and its rows do not thin out toward the other: it is a fringe.

Joins chain, so a long group holds together. Two things stop a chain: groups that share a
centre and differ in dependence, and a link much sparser than the groups on both its sides, such as
a broad component of outliers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._compiled.arrays import Flags, Floats, Integers
from ..._kernels.evaluation import log_each, log_sum
from ..._kernels.own_margins import log_score_slopes, scores_of

# Mahalanobis distances. Two normal groups of one size and covariance have two modes from 2 on,
# and at 2.5 the density between them has fallen by an eighth.
_SAME_CENTRE, _NEAR, _TOUCHING = 1.0, 2.5, 5.0
_OTHER_DEPENDENCE = 0.15  # a Bhattacharyya distance: that of correlations 0.5 and -0.5 is 0.14
_UNLIKE = 2.0  # in the order of links, other dependence counts as this fall in log density
_FRINGE = 1 / 3  # of its neighbour's rows
_ALIKE, _SPARSE = 0.5, 1.0  # differences in log density
_WINDOW = 0.5  # in a component's standard deviations: the kernel that counts rows
_ROWS_A_PARAMETER = 20  # fewer cannot be trusted to show a dip
_DIP = 2.25  # standard errors by which the count must fall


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
        total, first = (
            log_sum(logs, axis=0),
            components[:1],
        )  # a draw's components share a transform
        shares = np.exp(np.maximum(logs - total, -200.0))
        densities = total, total - log_score_slopes(first, rows).sum(axis=-1)
        levels = (shares @ each / shares.sum(axis=1) for each in densities)
        return cls(rows, scores_of(first, rows), logs - total, shares, *levels)


class _Moments(NamedTuple):
    size: Floats
    centre: Floats
    covariance: Floats


class _Cloud:
    """Rows that the components share, with each component's mean and covariance."""

    def __init__(self, rows: Floats, shares: Floats) -> None:
        self.rows, self.shares, self.sizes = rows, shares, shares.sum(axis=1)
        weights = shares / self.sizes[:, None]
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

    def union(self, members: Flags) -> _Moments:
        """Of several components together."""
        sizes, centres = self.sizes[members], self.centres[members]
        shares = sizes / sizes.sum()
        offsets = centres - shares @ centres
        within = np.tensordot(shares, self.covariances[members], 1)
        return _Moments(sizes.sum(), shares @ centres, within + (offsets.T * shares) @ offsets)

    def each(self, chosen: Integers) -> _Moments:
        return _Moments(self.sizes[chosen], self.centres[chosen], self.covariances[chosen])


def _unlikeness(first: _Moments, second: _Moments) -> Floats:
    """How far two correlation matrices differ beyond chance, where 1 is clearly.

    It is their Bhattacharyya distance, less twice what sampling alone would give.
    """
    covariances = np.array([first.covariance, second.covariance])
    spreads = np.sqrt(covariances.diagonal(0, -2, -1))
    matrices = covariances / spreads[..., None] / spreads[..., None, :]
    own, pooled = np.linalg.slogdet(matrices)[1], np.linalg.slogdet(matrices.mean(axis=0))[1]
    dim = spreads.shape[-1]
    chance = dim * (dim - 1) / 8 * (1 / first.size + 1 / second.size)
    return np.maximum((pooled - own.mean(axis=0)) / 2 - chance, 0.0) / _OTHER_DEPENDENCE


def _cross(first: _Moments, second: _Moments) -> bool:
    """Whether two groups share a centre and differ in dependence."""
    gap, covariance = first.centre - second.centre, (first.covariance + second.covariance) / 2
    is_near = gap @ np.linalg.solve(covariance, gap) < _SAME_CENTRE**2
    return bool(is_near and _unlikeness(first, second) > 1)


def _z_score(terms: Floats) -> Floats:
    return terms.sum(axis=1) / np.sqrt((terms**2).sum(axis=1) + 1e-300)


def _links(pieces: Pieces, normal: _Cloud, n_rows: int) -> Integers:
    """The pairs to join, the nearest first; shape (pair, 2). ``normal`` holds the scores."""
    sizes, roots = normal.sizes, np.sqrt(pieces.shares)
    # For two normals with one covariance, the Bhattacharyya coefficient gives their distance.
    overlaps = np.minimum(roots @ roots.T / np.sqrt(np.outer(sizes, sizes)), 1.0)
    distances = np.sqrt(-8 * np.log(overlaps))
    pairs = np.argwhere(np.triu(distances < _TOUCHING, 1))
    pairs = pairs[np.argsort(distances[tuple(pairs.T)])].T
    if not pairs.size:
        return pairs.T
    small, large = pairs = np.take_along_axis(pairs, np.argsort(sizes[pairs], axis=0), axis=0)
    lengths, falls = normal.falls(pairs)
    heavy = np.minimum(distances[small, large], lengths.sum(axis=0)) < _NEAR
    fringe = (sizes[small] < _FRINGE * sizes[large]) & (_z_score(falls[0]) < _DIP)
    # Evenness is judged on the columns' own scale: a transform would make dips of its own. Where
    # one component is the denser, the border must be fuller by as much.
    excess = np.exp(np.clip(np.ptp(pieces.levels[pairs], axis=0) - _ALIKE, 0, 10))
    lengths, falls = _Cloud(pieces.rows, pieces.shares).falls(pairs, excess[:, None])
    # A component that earned many parameters on few rows is seldom a mere piece, and so few rows
    # cannot show a dip. They must then show that there is none.
    dim, rows = pieces.rows.shape[1], n_rows * sizes[pairs].sum(axis=0) / sizes.sum()
    shortage = np.maximum(_ROWS_A_PARAMETER * dim * (dim + 3) / 2 / rows - 1, 0)
    even = _z_score(falls.sum(axis=0)) < _DIP - shortage
    even &= lengths.min(axis=0) > _WINDOW  # or the border is not between the centres
    return pairs.T[heavy | even | fringe]


def groups_of(pieces: Pieces, n_rows: int) -> Integers:
    """For each component, the lowest-numbered one in its group. ``n_rows`` were fitted.

    Links between dense components with like dependence come first. So each group is whole by the
    time that a link out of it is judged.
    """
    normal, levels = _Cloud(pieces.scores, pieces.shares), pieces.score_levels
    groups, links = np.arange(len(levels)), _links(pieces, normal, n_rows)
    doubts = _unlikeness(*map(normal.each, links.T)) * _UNLIKE - levels[links].min(axis=1)
    for link in links[np.argsort(doubts, kind="stable")]:
        low, high = np.sort(groups[link])
        sides = groups == low, groups == high
        if low == high or _cross(*map(normal.union, sides)):
            continue
        sparser = min(np.average(levels[side], weights=normal.sizes[side]) for side in sides)
        if levels[link].min() > sparser - _SPARSE:
            groups[sides[1]] = low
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
