"""Clusters of one or more components, agreed on by the draws of all chains.

1. In each of a few dozen draws, `joining` puts the components into groups, and so some probe rows.
2. The most typical of those partitions is corrected by a vote of them all.
3. Each component of a few hundred draws goes to the cluster that holds most of its probe rows.

A row's cluster then follows from the components alone, so the cost is linear in the rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._compiled.arrays import Floats, Integers, evenly
from ..._kernels.boxes.cells import pieces
from ..._kernels.boxes.rows import log_each_row, log_rows
from ..._kernels.draws.simulation import draw_rows
from ..draws import Draws
from .components import Aligned, least_counted_size, normalised
from .joining import Pieces, groups_of, regrouped

_VOTERS, _VOTING_COMPONENTS, _MOST_DRAWS = (40, 100), 400, 400
_MOST_VOTES = 10
# A cluster of under this many times the least size that counts must have this stability.
_SMALL, _STEADY = 2, 0.6
_PROBES = 1500
_PROBES_A_CLUSTER = 48
_MOSTLY_EXACT = 0.75
_FIRST_DRAWS, _DECIDING_DRAWS = 4, 64
_CLEAR = 0.998


class Clusters(NamedTuple):
    """The components of those draws that hold every cluster, draw after draw."""

    components: Floats
    weights: Floats  # summing to 1 in each draw
    draws: Integers  # each component's draw
    owners: Integers  # each component's cluster; the heaviest is 0
    stability: Floats  # of each cluster: the mean Jaccard index with its best match in a draw

    @classmethod
    def of_components(cls, aligned: Aligned) -> Clusters:
        """Each aligned component as a cluster of its own."""
        draws, owners = np.indices(aligned.weights.shape).reshape(2, -1)
        parts = aligned.components[draws, owners], aligned.weights.ravel(), draws, owners
        return cls(*parts, np.full(aligned.weights.shape[1], np.nan))

    @property
    def n_clusters(self) -> int:
        return len(self.stability)

    @property
    def n_draws(self) -> int:
        return int(self.draws[-1]) + 1

    @property
    def totals(self) -> Floats:
        """The clusters' weights; shape (draw, cluster)."""
        return _crossed(self.draws, self.owners, self.weights)

    def thinned(self, most: int) -> Clusters:
        return self.select(np.isin(self.draws, evenly(self.n_draws, most)))

    def select(self, kept: np.ndarray) -> Clusters:
        draws = np.unique(self.draws[kept], return_inverse=True)[1]
        parts = self.components[kept], self.weights[kept], draws, self.owners[kept]
        return Clusters(*parts, self.stability)

    def membership(self, low: Floats, high: Floats, n_rows: int) -> Floats:
        """P(cluster | box). A few draws settle the clear rows, and more are spent on the rest.

        The more rows were fitted, the closer the draws are, and the fewer of them are needed.
        """
        if self.n_clusters == 1:
            return np.ones((len(low), 1))
        shares = self.thinned(_FIRST_DRAWS)._shares(low, high)
        unclear = np.flatnonzero(shares.max(axis=1) < _CLEAR)
        most = int(np.clip(2**18 // n_rows, 4 * _FIRST_DRAWS, _DECIDING_DRAWS))
        shares[unclear] = self.thinned(most)._shares(low[unclear], high[unclear])
        return shares

    def _shares(self, low: Floats, high: Floats) -> Floats:
        order, out = np.argsort(self.owners, kind="stable"), np.empty((len(low), self.n_clusters))
        components, weights = self.components[order], self.weights[order]
        bounds = np.r_[0, np.cumsum(np.bincount(self.owners))]
        for part in pieces(len(low), low.shape[1] * len(weights), 2**23):
            logs = log_rows(components, weights, bounds, low[part], high[part])
            out[part] = normalised(logs, self.totals.mean(axis=0)).T
        return out


def _crossed(first: Integers, second: Integers, weights: Floats | None = None) -> Floats:
    """The table of two labellings."""
    shape = first.max() + 1, second.max() + 1
    cells = np.bincount(first * shape[1] + second, weights, shape[0] * shape[1])
    return cells.reshape(shape).astype(float)


def _compact(labels: Integers) -> Integers:
    return np.unique(labels, return_inverse=True)[1]


def _without_small_components(draws: Draws, least: float) -> Draws:
    kept = draws.sizes >= least
    kept[draws.bounds[:-1]] = True  # a draw's largest component always counts
    bounds = np.r_[0, np.cumsum(draws.total(kept.astype(np.int64)))]
    weights = np.maximum(draws.weights[kept], 1e-300)
    weights /= np.repeat(np.add.reduceat(weights, bounds[:-1]), np.diff(bounds))
    parts = draws.components[kept], draws.sizes[kept], weights, bounds
    return Draws(*parts, draws.discount, draws.strength)


def _with_enough(draws: Draws, count: int) -> Draws:
    """The draws that have ``count`` components, or come nearest; small ones count if they must."""
    large = _without_small_components(draws, least_counted_size(draws.n_rows))
    if np.diff(large.bounds).max() < count:
        ranks = np.arange(len(draws.sizes)) - draws.bounds[draws.owners]
        large = _without_small_components(
            draws._replace(sizes=np.where(ranks < count, draws.sizes, 0)), 1
        )
    counts = np.diff(large.bounds)
    return large.select(np.flatnonzero(counts >= min(count, counts.max())))


def _component_shares(draws: Draws, low: Floats, high: Floats) -> Floats:
    """P(component | box) within each draw; shape (component, row)."""
    logs = log_each_row(draws.components, low, high)
    logs = np.maximum(logs + np.log(draws.weights)[:, None], -1e15)
    terms = np.exp(logs - np.maximum.reduceat(logs, draws.bounds[:-1])[draws.owners])
    return terms / draws.total(terms)[draws.owners]


def _partitions(
    draws: Draws, low: Floats, high: Floats, wanted: int | str | None, rng: np.random.Generator
) -> Integers:
    """Each draw's groups of the probe rows; shape (draw, row).

    Groups are judged on exact rows. Gaps and open intervals blur them, so such a row is replaced
    by one simulated from its component. If there are many, the others are no fair sample, and all
    are replaced.
    """
    is_open = np.asarray(np.isinf(high - low).any(axis=1))
    with np.errstate(invalid="ignore"):
        rows = np.where(is_open[:, None], 0.0, low + (high - low) * rng.random(low.shape))
    is_open |= is_open.mean() > 1 - _MOSTLY_EXACT
    if is_open.any():
        blurred = _component_shares(draws, low[is_open], high[is_open])
    found = np.zeros((draws.n_draws, len(low)), np.int64)
    for t in np.flatnonzero(np.diff(draws.bounds) > 1):
        own = slice(*draws.bounds[t : t + 2])
        components = draws.components[own]
        if is_open.any():
            chosen = (blurred[own].cumsum(axis=0)[:-1] < rng.random(is_open.sum())).sum(axis=0)
            rows[is_open] = draw_rows(components[chosen], rng)
        parts = Pieces.of(components, draws.weights[own], rows)
        groups = np.arange(len(components)) if wanted is None else groups_of(parts, draws.n_rows)
        groups = _compact(regrouped(parts, groups, wanted) if isinstance(wanted, int) else groups)
        if is_open.any():
            parts.shares[:, is_open] = blurred[own]
        found[t] = (np.eye(groups.max() + 1)[groups].T @ parts.shares).argmax(axis=0)
    return found


def _agreed(partitions: Integers, least: float, keep_count: bool) -> Integers:
    """Start from the partition with the least Binder loss to the others, and let all vote.

    A group votes for the cluster that holds most of its rows. So a cluster lasts only if most
    draws set it apart.
    """
    counts = partitions.max(axis=1) + 1
    starts = np.cumsum(counts) - counts
    groups = partitions + starts[:, None]
    members = np.zeros((counts.sum(), partitions.shape[1]), np.float32)
    np.put_along_axis(members, groups, 1.0, axis=0)
    squares = np.square(members @ members.T, dtype=float)
    together = np.add.reduceat(np.add.reduceat(squares, starts), starts, axis=1)
    losses = together.diagonal() - 2 * together.mean(axis=1)
    if keep_count:
        used = np.add.reduceat(members.any(axis=1), starts, dtype=int)
        losses[used < used.max()] = np.inf
    labels = _compact(partitions[losses.argmin()])
    for _ in range(_MOST_VOTES):
        choices = np.eye(labels.max() + 1, dtype=np.float32)
        votes = members.T @ choices[(members @ choices[labels]).argmax(axis=1)]
        sizes = np.bincount(votes.argmax(axis=1), minlength=len(choices))
        if keep_count and not sizes.all():
            break
        lasting = sizes >= least
        if (doubtful := lasting & (sizes < _SMALL * least)).any():
            lasting &= ~doubtful | (_stability(partitions, labels) >= _STEADY)
        lasting |= keep_count | (sizes == sizes.max())
        previous, labels = labels, _compact(votes[:, lasting].argmax(axis=1))
        if np.array_equal(labels, previous):
            break
    return labels if keep_count else _without_wandering_cuts(members, labels)


def _without_wandering_cuts(members: Floats, labels: Integers) -> Integers:
    """Join two clusters whose rows share a group at least half as often as their own rows do.

    Most draws may cut a group in two, but each at another place. ``members`` marks the rows of
    every group of every draw.
    """
    while labels.any():
        table = members @ np.eye(labels.max() + 1, dtype=np.float32)[labels]
        meetings = table.T @ table
        ratios = np.triu(meetings / np.sqrt(np.outer(*[meetings.diagonal()] * 2)), 1)
        if ratios.max() <= 0.5:
            break
        first, second = np.unravel_index(ratios.argmax(), ratios.shape)
        labels = _compact(np.where(labels == second, first, labels))
    return labels


def _stability(partitions: Integers, labels: Integers) -> Floats:
    tables = [_crossed(labels, partition) for partition in partitions]
    jaccard = [t / (t.sum(axis=1)[:, None] + t.sum(axis=0) - t) for t in tables]
    return np.mean([each.max(axis=1) for each in jaccard], axis=0)


def _assigned(
    draws: Draws, low: Floats, high: Floats, labels: Integers, stability: Floats
) -> Clusters:
    """Give each component to a cluster, and keep the draws that leave none without."""
    owners = np.zeros(len(draws.sizes), np.int64)
    if labels.any():
        sizes = np.bincount(labels)
        few = np.concatenate(
            [np.flatnonzero(labels == k)[:_PROBES_A_CLUSTER] for k in range(len(sizes))]
        )
        stands_for = np.eye(len(sizes))[labels[few]] * np.maximum(sizes / _PROBES_A_CLUSTER, 1)
        owners = (_component_shares(draws, low[few], high[few]) @ stands_for).argmax(axis=1)
    present = _crossed(draws.owners, owners) > 0
    whole = (present == present[present.sum(axis=1).argmax()]).all(axis=1)
    found = Clusters(draws.components, draws.weights, draws.owners, owners, stability)
    return _by_weight(found.select(whole[draws.owners]))


def _by_weight(clusters: Clusters) -> Clusters:
    """Number the clusters that own a component, the heaviest first."""
    weights = clusters.weights / np.bincount(clusters.draws, clusters.weights)[clusters.draws]
    totals = np.bincount(clusters.owners, weights)
    order = np.argsort(-totals, kind="stable")
    return clusters._replace(
        weights=weights,
        owners=np.argsort(order)[clusters.owners],
        stability=clusters.stability[order[: np.count_nonzero(totals)]],
    )


def without_empty(clusters: Clusters, labels: Integers) -> Clusters:
    """Drop the clusters that are the likeliest of no row."""
    return _by_weight(clusters.select(np.isin(clusters.owners, labels)))


def probe_rows(n_rows: int, rng: np.random.Generator) -> Integers:
    """Enough rows that the smallest cluster that counts has about eight, in random order."""
    count = max(_PROBES, int(8 * n_rows / least_counted_size(n_rows)))
    return rng.choice(n_rows, min(count, n_rows), replace=False)


def find_clusters(
    draws: Draws, low: Floats, high: Floats, wanted: int | str | None, rng: np.random.Generator
) -> Clusters:
    """``low`` and ``high`` are the boxes of the `probe_rows`. ``wanted`` is ``n_clusters``."""
    least = least_counted_size(draws.n_rows) * len(low) / draws.n_rows
    draws = _with_enough(draws, wanted if isinstance(wanted, int) else 1).thinned(_MOST_DRAWS)
    # A close vote needs many voters, and those of few components are cheap.
    n_voters = np.clip(_VOTING_COMPONENTS * draws.n_draws // len(draws.sizes), *_VOTERS)
    partitions = _partitions(draws.thinned(int(n_voters)), low, high, wanted, rng)
    labels = _agreed(partitions, least, keep_count=isinstance(wanted, int))
    return _assigned(draws, low, high, labels, _stability(partitions, labels))
