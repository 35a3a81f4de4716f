"""One hierarchy of clusters, read from how some draws share out some probe rows.

1. Rows that have the same likeliest component in most draws form a *piece*.
2. The model tiles a curve or an even stretch with many pieces, between which the density does not
   dip. Those are joined first, and what is then left is the answer "auto".
3. Joining goes on until one cluster is left, small and overlapping ones first.

Only probabilities are read, so the kinds and units of the columns do not matter.
"""

from __future__ import annotations

from typing import NamedTuple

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


def marks(labels: Integers, count: int | None = None) -> Floats:
    """Shape (label, item): 1 where the item has that label."""
    return np.eye(labels.max() + 1 if count is None else count)[labels].T


class Votes(NamedTuple):
    """How the components of some draws share out the probe rows."""

    draws: Draws
    log_shares: Floats  # (component, row): P(component | row) within its draw
    shares: Floats
    log_density: Floats  # of each row, over all these draws

    @classmethod
    def of(cls, draws: Draws, log_measures: Floats) -> Votes:
        logs = np.maximum(log_measures + np.log(draws.weights + 1e-300)[:, None], -1e15)
        totals = np.logaddexp.reduceat(logs, draws.bounds[:-1])
        logs -= totals[draws.owners]
        return cls(draws, logs, np.exp(logs), logsumexp(totals, axis=0))

    def likeliest(self, scores: Floats) -> Flags:
        """Which component of each draw has the highest score, in each column of ``scores``."""
        return scores == np.maximum.reduceat(scores, self.draws.bounds[:-1])[self.draws.owners]

    def membership(self, owned: Floats) -> Floats:
        """Shape (piece, row). ``owned`` marks each piece's components."""
        return owned @ self.shares / self.draws.n_draws


def _overlaps(membership: Floats) -> Floats:
    """The rows that each two pieces share, as a part of the smaller. NaN if one has none."""
    sizes = membership.sum(axis=1)
    with np.errstate(invalid="ignore"):
        return membership @ membership.T / np.minimum.outer(sizes, sizes)


def _pieces(votes: Votes, least: float) -> Floats:
    """Marks of each piece's components.

    A piece needs ``least`` rows, and twice that if it touches another: a small fringe comes and
    goes with the seed.
    """
    claims = votes.likeliest(votes.log_shares).astype(np.float32)
    apart = squareform(1 - claims.T @ claims / votes.draws.n_draws, checks=False)
    labels = fcluster(linkage(apart.clip(0), "average"), 0.5, "distance")
    sizes = np.bincount(labels)
    held = votes.shares @ (labels[:, None] == np.flatnonzero(sizes >= min(least, sizes.max())))
    while True:
        owned = marks(held.argmax(axis=1), held.shape[1])
        membership = votes.membership(owned)
        touches = np.triu(_overlaps(membership), 1) > _TOUCHING
        needed = least * (1 + (touches | touches.T).any(axis=1))
        fullness = marks(membership.argmax(axis=0), len(owned)).sum(axis=1) / needed
        if fullness.min() >= 1 or len(owned) == 1:
            return owned
        held = np.delete(held, fullness.argmin(), axis=1)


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


def _shapes(votes: Votes, owned: Floats, by_numbers: Votes | None) -> Integers:
    """For each piece, a number that it shares with the other tiles of its shape."""
    links, draws = _abutting(votes, owned), votes.draws
    if by_numbers is not None:  # pieces that their categories tell apart are no tiles
        whole, part = (_overlaps(each.membership(owned)) for each in (votes, by_numbers))
        links &= whole > part / 2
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
    owned: Floats  # (piece, component of the votes): marks
    levels: list[Integers]  # the k-th gives each piece's group among k + 1
    n_auto: int

    @classmethod
    def of(cls, votes: Votes, least: float, by_numbers: Votes | None = None) -> Tree:
        """``least`` probe rows count as a cluster. ``by_numbers`` did not see the categories."""
        owned = _pieces(votes, least)
        shapes = _shapes(votes, owned, by_numbers)
        return cls(votes, owned, _levels(votes, owned, shapes), len(np.unique(shapes)))

    def labels(self, count: int) -> Integers:
        """Each probe row's group, among ``count``. Those of one count nest in those of a lower."""
        return self.levels[count - 1][self.votes.membership(self.owned).argmax(axis=0)]

    def stability(self, pieces: Flags, rows: Flags) -> float:
        """The mean Jaccard index of some rows with a draw's match for the pieces that hold them."""
        votes, claims = self.votes, self.votes.likeliest(self.votes.log_shares)
        match = votes.likeliest(claims[:, rows].sum(axis=1))
        if pieces.sum() > 1:
            match |= self.owned[pieces].any(axis=0)
        found = votes.draws.total(claims & match[:, None]) > 0
        return float(np.mean((found & rows).sum(axis=1) / (found | rows).sum(axis=1)))
