"""A fit's tree and cuts together, from which any number of clusters is read."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._compiled.arrays import Flags, Floats, Integers, evenly
from ..._data.table.repeats import fitted_rows
from ..._kernels.layout import transforms_of
from ..._kernels.transforms import transformed
from ..._sampler.model import least_counted_size
from ..categories.categorical import log_each_row
from ..fit import Fit
from ..prediction.imputations import sample_imputations
from .clusters import Clusters, Groups
from .cuts import Cuts, cut_up
from .tree import Tree, Votes, marks

_VOTING_DRAWS, _REPORTED_DRAWS = 64, 384
_PROBES, _PROBES_A_PIECE = (1500, 4000), 48


def on_model_scale(fit: Fit, values: Floats) -> Floats:
    """Each numeric column after its typical learned transform."""
    rows, numbers, draws = fit.margins.points(values), fit.numbers, fit.draws
    own = draws.components[evenly(len(draws.components), _REPORTED_DRAWS)]
    columns = slice(None) if draws.has_effects else numbers
    transforms = (np.median(part[:, columns], axis=0) for part in transforms_of(own))
    rows[:, numbers] = transformed(rows[:, numbers], *transforms)
    return rows


class Level(NamedTuple):
    """One number of clusters, as the probe rows have them."""

    pieces: Integers  # each piece's group
    labels: Integers  # each probe row's cluster
    group: Integers  # each cluster's
    stability: Floats
    is_cut: Flags
    cuts: Cuts | None


class Hierarchy:
    """Built on probe rows: enough that the smallest cluster that counts has about eight.

    Their gaps are drawn, since rows with gaps would make any two groups seem to touch.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit, rng, table = fit, np.random.default_rng(fit.seed), fit.table
        least = least_counted_size(fit.draws.n_rows) / fit.draws.n_rows
        self.rows = rng.permutation(fitted_rows(table))[: int(np.clip(8 / least, *_PROBES))]
        self.values = table.values[self.rows]
        self.censored = None if table.censored is None else table.censored[self.rows]
        if np.isnan(self.values).any():
            parts = np.array_split(self.values, 8)  # each under its own draw
            self.values = np.vstack([sample_imputations(fit.mixtures, p, 1, rng)[0] for p in parts])
        levels = np.delete(self.values, fit.numbers, axis=1).T
        categories = [np.unique(column, return_inverse=True)[1] for column in levels]
        votes = self._votes(_VOTING_DRAWS)
        self.tree = Tree.of(votes, max(least * len(self.rows), 3), categories)

    def _chosen(self, count: int) -> Integers:
        draws = self.fit.draws
        return np.flatnonzero(np.isin(draws.owners, evenly(draws.n_draws, count)))

    def _votes(self, count: int, rows: slice | Integers = slice(None)) -> Votes:
        censored = None if self.censored is None else self.censored[rows]
        boxes = self.fit.margins.boxes(self.values[rows], censored)
        draws = self.fit.draws.thinned(count)
        if len(draws.sizes) == draws.n_draws:  # one component has every row
            return Votes.of(draws, np.zeros((draws.n_draws, len(boxes[0]))))
        return Votes.of(draws, log_each_row(draws.components, draws.categories, *boxes))

    @cached_property
    def _held(self) -> Floats:
        """Shape (component, piece): how many of its rows those of many draws hold, from a few."""
        pieces = self.tree.cores
        if len(pieces) == 1:
            return np.ones((len(self._chosen(_REPORTED_DRAWS)), 1))
        few = np.concatenate([np.flatnonzero(own)[:_PROBES_A_PIECE] for own in pieces])
        stands_for = pieces[:, few].T * pieces.sum(axis=1) / pieces[:, few].sum(axis=1)
        return self._votes(_REPORTED_DRAWS, few).shares @ stands_for

    def level(self, wanted: int | str | None) -> Level:
        """``wanted`` is ``n_clusters``."""
        tree, most = self.tree, len(self.tree.levels)
        count = wanted if isinstance(wanted, int) else tree.n_auto if wanted else most
        pieces = tree.levels[min(count, most) - 1]
        labels, group, cuts = tree.labels(min(count, most)), np.arange(pieces.max() + 1), None
        if count > most:
            is_category = [j not in self.fit.numbers for j in range(self.values.shape[1])]
            rows = on_model_scale(self.fit, self.values)
            labels, group, cuts = cut_up(rows, is_category, labels, min(count, len(rows)))
        stability = [tree.stability(pieces == g, labels == k) for k, g in enumerate(group)]
        natural = tree.levels[tree.n_auto - 1][np.unique(pieces, return_index=True)[1]][group]
        is_cut = np.bincount(natural)[natural] > 1
        return Level(pieces, labels, group, np.array(stability), is_cut, cuts)

    def clusters(self, wanted: int | str | None) -> Clusters:
        level = self.level(wanted)
        held = self._held @ marks(level.pieces).T
        groups = Groups.of(self.fit.draws, self._chosen(_REPORTED_DRAWS), held)
        sizes = np.bincount(level.labels)
        shares = sizes / np.bincount(level.group, sizes)[level.group]
        order = np.argsort(-groups.totals.mean(axis=0)[level.group] * shares, kind="stable")
        cuts = level.cuts and level.cuts._replace(sides=level.cuts.sides[order])._asdict()
        stability, is_cut = level.stability[order], level.is_cut[order]
        return Clusters(
            groups._asdict(), level.group[order], shares[order], stability, is_cut, cuts
        )
