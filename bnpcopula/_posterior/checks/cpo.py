"""Leave-one-out densities from the draws whose labels were kept.

A chain with latent cells cannot add these up as it goes, for it never sees a row as a new row
would be scored: at its plug-in point, or over its whole interval. Each row's ordinate is the
harmonic mean of that score under the urn scheme of the other rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.special import logsumexp

from ..._compiled.arrays import Floats, Integers, evenly
from ..._kernels.boxes.cells import log_groups, pieces
from ..._kernels.boxes.rows import log_rows
from ..._kernels.forest import Forest
from ..._sampler.component.base_measure import base_nodes
from ..._sampler.convergence import lpml_error
from ..._sampler.mixing.pitman_yor import group_weight, new_group_weight
from ..._sampler.model import Model, Partitions, Sample
from ..categories.categorical import log_each_row
from ..categories.levels import Levels, mean_cases

_MOST_CELLS, _FEWEST_DRAWS = 8_000_000, 4  # components x rows x columns in all; draws of a chain
_BOX_DRAWS = 120
_OUTLYING_ROWS, _MOVED_NODES = 300, 128
# Beyond this variance of a row's log density, a few draws carry its whole harmonic mean.
_WILD_VARIANCE = 2.0


class Ordinates(NamedTuple):
    log_cpo: Floats
    lpml_error: float  # of their sum
    doubtful_cpo: float = 0.0  # the share of rows whose ordinate cannot be trusted


class _Labelled(NamedTuple):
    """Some of the draws whose labels were kept."""

    components: Floats
    sizes: Integers
    owners: Integers  # each component's draw, among these
    counts: Floats  # these three are by draw
    discount: Floats
    strength: Floats
    categories: Levels | None

    @classmethod
    def of(cls, partitions: Partitions, chosen: Integers, forest: Forest | None) -> _Labelled:
        names = "n_components", "discount", "strength"
        counts, discount, strength = (partitions.traces[name].ravel() for name in names)
        owners = np.repeat(np.arange(len(counts)), counts.astype(np.int64))
        members, categories = np.flatnonzero(np.isin(owners, chosen)), None
        if forest and partitions.categories:
            categories = Levels.of(forest, partitions.categories, members, owners[members])
        parts = partitions.components[members], partitions.sizes[members]
        by_draw = counts[chosen], discount[chosen], strength[chosen]
        return cls(*parts, np.searchsorted(chosen, owners[members]), *by_draw, categories)


def _log_seen(
    draws: _Labelled, labels: Integers, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """For (draw, row), without that row: log sum (n_k - a) f_k, and the mass of a new component."""
    draw, sizes = draws.owners, draws.sizes
    starts = np.searchsorted(draw, np.arange(len(labels)))
    logs = log_each_row(draws.components, draws.categories, low, high)
    own, discount = starts[:, None] + labels, draws.discount[:, None]
    # A singleton vanishes with its row.
    kept = group_weight(sizes[own] - 1, discount)
    with np.errstate(divide="ignore"):
        own_logs = np.take_along_axis(logs, own, axis=0) + np.log(kept)
        if draws.categories:
            own_logs += draws.categories.log_left_out(own, low, high)
        logs += np.log(group_weight(sizes, discount[draw, 0]))[:, None]
        np.put_along_axis(logs, own, own_logs, axis=0)
    n_groups = draws.counts[:, None] - (sizes[own] == 1)
    unseen = new_group_weight(n_groups, discount, draws.strength[:, None])
    return log_groups(logs, np.r_[starts, len(logs)]), unseen


def _log_unseen(
    draws: _Labelled, nodes: Floats, shares: Floats, low: Floats, high: Floats, floor: Floats
) -> Floats:
    """Under a new component."""
    if draws.categories is None:
        return log_rows(nodes, shares, [0, len(nodes)], low, high, floor)
    few = evenly(len(nodes), _MOVED_NODES)
    new = draws.categories.select(few * len(draws.sizes) // len(nodes), np.ones(len(few), bool))
    return new.log_rows(nodes[few], shares[few] / shares[few].sum(), [0, len(few)], low, high)


def ordinates(
    sample: Sample,
    model: Model,
    low: Floats,
    high: Floats,
    n_jobs: int | None = None,
    forest: Forest | None = None,
) -> Ordinates:
    """The log measure of each training row's box, given the other rows."""
    partitions, n = sample.partitions, len(low)
    n_chains, length = partitions.traces["discount"].shape
    cells = low.size * (mean_cases(forest, low, high) if forest else 1)
    affordable = int(_MOST_CELLS / cells / partitions.traces["n_components"].mean())
    most = max(affordable, min(_BOX_DRAWS, 2 * affordable))
    intervals = np.delete(low < high, forest.columns if forest else [], axis=1)
    if intervals.sum(axis=1).max() > 2:  # such boxes are dear, and vary little between draws
        most = min(most, _BOX_DRAWS)
    few = evenly(length, max(most // n_chains, _FEWEST_DRAWS))
    chosen = (length * np.arange(n_chains)[:, None] + few).ravel()
    draws = _Labelled.of(partitions, chosen, forest)
    log_total = np.log(draws.strength[:, None] + n - 1 + 1e-300)
    n_batches = min(len(few), 5)

    def of_rows(rows: Integers) -> tuple[Floats, Floats, int]:
        labels = sample.labels[chosen, rows[0] : rows[-1] + 1].astype(np.int64)
        logs, unseen = _log_seen(draws, labels, low[rows], high[rows])
        if not model.is_single_copula:
            # Among many rows a new component matters only to those that the others fit worst.
            worst = np.argsort(logs.min(axis=0))[: max(_OUTLYING_ROWS * len(rows) // n, 1)]
            floor = logs.min(axis=0)[worst] - np.log(max(unseen.max(), 1e-300))
            nodes = base_nodes(model, sample.transforms)
            new = _log_unseen(draws, *nodes, low[rows[worst]], high[rows[worst]], floor)
            with np.errstate(divide="ignore"):
                new = new + np.log(np.maximum(unseen[:, worst], 0.0))
            logs[:, worst] = np.logaddexp(logs[:, worst], new)
        logs = np.maximum(logs - log_total, -1e100)
        batches = [
            (np.log(part.shape[1]) - logsumexp(-part, axis=1)).sum(axis=1)
            for part in np.array_split(logs.reshape(n_chains, len(few), -1), n_batches, 1)
        ]
        n_doubtful = int((logs.var(axis=0) > _WILD_VARIANCE).sum())
        return np.log(len(chosen)) - logsumexp(-logs, axis=0), np.transpose(batches), n_doubtful

    parts = np.array_split(np.arange(n), len(list(pieces(n, len(draws.sizes)))))
    found = Parallel(n_jobs, require="sharedmem")(map(delayed(of_rows), parts))
    log_cpo, batches, n_doubtful = zip(*found, strict=True)
    return Ordinates(np.concatenate(log_cpo), lpml_error(np.sum(batches, 0)), sum(n_doubtful) / n)
