"""One hierarchy of clusters, read from how some draws share out some probe rows.

1. Rows that have the same likeliest component in most draws form a *piece*.
2. The model tiles a curve or an even stretch with many pieces, between which the density does not
   dip. Those are joined first, and what is then left is the answer "auto".
3. Joining goes on until one cluster is left, small and overlapping ones first.

No distance between rows is needed, so the columns' units do not matter.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import squareform
from scipy.special import entr, logsumexp

from ..._compiled.arrays import Flags, Floats, Integers
from ..draws import Draws

_TOUCHING = 0.05  # the overlap of two like normals that are 3.7 standard deviations apart
_DIP = 0.85  # in log density. Tiles of an even stretch have borders up to about this much sparser
_FEW_COMPONENTS = 3.2  # three that overlap, and a few strays, are likelier groups than tiles
_OTHER_LEVELS = 0.25  # a Bhattacharyya distance: that of shares of 0.2 and 0.8
_STEADY = 1 / 3  # the least stability of a piece


def marks(labels: Integers, count: int | None = None) -> Floats:
    """Shape (label, item): 1 where the item has that label."""
    return np.eye(labels.max() + 1 if count is None else count)[labels].T


def _highest(draws: Draws, scores: Floats) -> Flags:
    """Which component of each draw has the highest score, in each column of ``scores``."""
    return scores == np.maximum.reduceat(scores, draws.bounds[:-1])[draws.owners]


class Votes(NamedTuple):
    """How the components of some draws share out the probe rows."""

    draws: Draws
    log_shares: Floats  # (component, row): P(component | row) within its draw
    shares: Floats
    claims: Any  # float32 marks of each row's likeliest component in each draw
    log_density: Floats  # of each row, over all these draws

    @classmethod
    def of(cls, draws: Draws, log_measures: Floats) -> Votes:
        logs = np.maximum(log_measures + np.log(draws.weights + 1e-300)[:, None], -1e15)
        totals = np.logaddexp.reduceat(logs, draws.bounds[:-1])
        logs -= totals[draws.owners]
        claims = _highest(draws, logs).astype(np.float32)
        return cls(draws, logs, np.exp(logs), claims, logsumexp(totals, axis=0))

    def membership(self, owned: Floats) -> Floats:
        """Shape (piece, row). ``owned`` marks each piece's components."""
        return owned @ self.shares / self.draws.n_draws


def _overlaps(membership: Floats) -> Floats:
    """The rows that each two pieces share, as a part of the smaller. NaN if one has none."""
    sizes = membership.sum(axis=1)
    with np.errstate(invalid="ignore"):
        return membership @ membership.T / np.minimum.outer(sizes, sizes)


def _steadiness(votes: Votes, rows: Floats) -> Floats:
    """For marks of some sets of rows, the mean Jaccard index with the best match in a draw."""
    shared = votes.claims @ rows.T
    either = votes.claims.sum(axis=1, keepdims=True) + rows.sum(axis=1) - shared
    return np.maximum.reduceat(shared / np.maximum(either, 1), votes.draws.bounds[:-1]).mean(axis=0)


def _pieces(votes: Votes, least: float) -> tuple[Floats, Floats]:
    """Marks of the rows at each piece's core, and of the components that hold mostly those.

    The weakest piece is dissolved until all are steady and have ``least`` rows, or twice that if
    they touch another: a small fringe comes and goes with the seed.
    """
    apart = squareform(1 - votes.claims.T @ votes.claims / votes.draws.n_draws, checks=False)
    labels = fcluster(linkage(apart.clip(0), "average"), 0.5, "distance")
    sizes = np.bincount(labels)
    cores = 1.0 * (labels == np.flatnonzero(sizes >= min(least, sizes.max()))[:, None])
    while True:
        owned = marks((votes.shares @ cores.T).argmax(axis=1), len(cores))
        membership = votes.membership(owned)
        rows = marks(membership.argmax(axis=0), len(cores))
        touches = np.triu(_overlaps(membership), 1) > _TOUCHING
        needed = least * (1 + (touches | touches.T).any(axis=1))
        strengths = np.minimum(rows.sum(axis=1) / needed, _steadiness(votes, rows) / _STEADY)
        if strengths.min() >= 1 or len(cores) == 1:
            return cores, owned
        cores = np.delete(rows, strengths.argmin(), axis=0)


def _have_like_levels(membership: Floats, categories: Integers) -> Flags:
    """For each two pieces: whether their categories differ by little more than chance."""
    sizes, distances = membership.sum(axis=1), np.zeros((len(membership),) * 2)
    for codes in categories:
        roots = np.sqrt([np.bincount(codes, own / own.sum()) for own in membership])
        chance = codes.max() / 8 * np.add.outer(1 / sizes, 1 / sizes)
        distances -= np.log(roots @ roots.T + 1e-300) + chance
    return distances < _OTHER_LEVELS


def _abutting(votes: Votes, owned: Floats) -> Flags:
    """Which pieces touch, at a border about as dense as the denser of them.

    Where the border is much the denser, they cross: such groups differ in dependence.
    """
    membership, draws = votes.membership(owned), votes.draws
    levels = membership @ votes.log_density / membership.sum(axis=1)
    borders = (membership * votes.log_density) @ membership.T / (membership @ membership.T + 1e-300)
    rise = borders - np.maximum.outer(levels, levels)
    # A few draws may lay one broad component across a gap, so most must show some of the overlap.
    each = (owned[:, own] @ votes.shares[own] for own in map(slice, draws.bounds, draws.bounds[1:]))
    usual = np.ma.median(np.ma.masked_invalid(list(map(_overlaps, each))), axis=0).filled(np.inf)
    touching = np.minimum(_overlaps(membership), 3 * usual) > _TOUCHING
    return touching & (rise > -_DIP) & (rise < _DIP / 2)


def _shapes(votes: Votes, owned: Floats, categories: Integers) -> Integers:
    """For each piece, a number that it shares with the other tiles of its shape."""
    links = _abutting(votes, owned) & _have_like_levels(votes.membership(owned), categories)
    draws = votes.draws
    stretches = connected_components(links)[1]
    weights = marks(stretches) @ owned * draws.weights
    totals = draws.total(weights.T)
    entropies = draws.total(entr(weights.T / (totals[draws.owners] + 1e-300)))
    n_components = np.exp(entropies.sum(axis=0) / (totals > 0).sum(axis=0))
    is_tiled = n_components[stretches] > _FEW_COMPONENTS
    return np.where(is_tiled, stretches, len(stretches) + np.arange(len(stretches)))


def _levels(votes: Votes, owned: Floats, shapes: Integers) -> list[Integers]:
    """Each piece's cluster, among 1, 2, ... clusters. Joins follow Ward's rule, on -log overlap."""
    logs = [logsumexp(votes.log_shares[own > 0], axis=0) for own in owned]
    logs = np.array(logs) - np.log(votes.draws.n_draws)
    levels = [np.arange(len(logs))]
    shared = np.array([logsumexp(one + logs, axis=1) for one in logs])
    sizes = np.exp(logs).sum(axis=1)
    while len(sizes) > 1:
        same = np.triu(shapes[:, None] == shapes, 1)
        a, b = np.nonzero(same) if same.any() else np.triu_indices(len(sizes), 1)
        costs = (np.log(sizes[a] * sizes[b]) / 2 - shared[a, b]) / (1 / sizes[a] + 1 / sizes[b])
        kept, gone = a[costs.argmin()], b[costs.argmin()]
        shared[kept] = shared[:, kept] = np.logaddexp(shared[kept], shared[gone])
        sizes[kept] += sizes[gone]
        sizes, shapes = np.delete(sizes, gone), np.delete(shapes, gone)
        shared = np.delete(np.delete(shared, gone, 0), gone, 1)
        levels.append(np.where(levels[-1] == gone, kept, levels[-1] - (levels[-1] > gone)))
    return levels[::-1]


class Tree(NamedTuple):
    votes: Votes
    cores: Floats  # (piece, probe row): marks
    owned: Floats  # (piece, component of the votes): marks
    levels: list[Integers]  # the k-th gives each piece's group among k + 1
    n_auto: int

    @classmethod
    def of(cls, votes: Votes, least: float, categories: Any = ()) -> Tree:
        """``least`` probe rows count as a cluster. ``categories`` has each one's codes."""
        cores, owned = _pieces(votes, least)
        shapes = _shapes(votes, owned, categories)
        return cls(votes, cores, owned, _levels(votes, owned, shapes), len(np.unique(shapes)))

    def labels(self, count: int) -> Integers:
        """Each probe row's group, among ``count``. Those of one count nest in those of a lower."""
        return self.levels[count - 1][self.votes.membership(self.owned).argmax(axis=0)]

    def stability(self, pieces: Flags, rows: Flags) -> float:
        """The mean Jaccard index of some rows with a draw's match for the pieces that hold them."""
        votes, claims = self.votes, self.votes.claims > 0
        match = _highest(votes.draws, claims @ (1.0 * rows) / (claims | rows).sum(axis=1))
        if pieces.sum() > 1:
            match |= self.owned[pieces].any(axis=0)
        found = votes.draws.total(claims & match[:, None]) > 0
        return float(np.mean((found & rows).sum(axis=1) / (found | rows).sum(axis=1)))
