"""The clusters that a fit reports: groups of components, some of which may be cut into parts.

A row's cluster follows from the components and the cuts alone, so the cost is linear in the rows.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._compiled.arrays import Floats, Integers, evenly
from ..._kernels.boxes.cells import pieces
from ..draws import Draws
from .components import normalised

_FIRST_DRAWS, _DECIDING_DRAWS = 4, 64
_DECIDING_ROWS = 2**18  # those draws times the training rows
_CLEAR = 0.998


class Groups(NamedTuple):
    """Some draws' components, draw after draw, each in a group."""

    chosen: Integers  # positions among all of the fit's components
    weights: Floats  # summing to 1 in each draw
    draws: Integers  # each component's draw, counted from 0
    owners: Integers  # each component's group

    @classmethod
    def of(cls, draws: Draws, chosen: Integers, held: Floats) -> Groups:
        """Each component joins the group of which it holds the most rows; ``held`` counts those.

        A draw that lacks a group has merged it into another, and misdescribes both. So such draws
        are left out, as far as a quarter remain, and every group is in some.
        """
        steps = np.unique(draws.owners[chosen], return_inverse=True)[1]
        owners = held.argmax(axis=1)
        owners[held.argmax(axis=0)] = np.arange(held.shape[1])
        totals = cls(chosen, draws.weights[chosen] + 1e-300, steps, owners).totals
        present = totals > totals.mean(axis=0) / 2
        counts = present.sum(axis=1)
        enough = min(np.quantile(counts, 0.75), (present.T * counts).max(axis=1).min())
        kept = (counts >= enough)[steps]
        steps, weights = np.unique(steps[kept], return_inverse=True)[1], draws.weights[chosen[kept]]
        weights = (weights + 1e-300) / np.bincount(steps, weights + 1e-300)[steps]
        return cls(chosen[kept], weights, steps, owners[kept])

    @property
    def totals(self) -> Floats:
        """The groups' weights; shape (draw, group)."""
        totals = np.zeros((self.draws[-1] + 1, self.owners.max() + 1))
        np.add.at(totals, (self.draws, self.owners), self.weights)
        return totals

    def part(self, group: int) -> tuple[Integers, Floats, Integers]:
        """One group as a mixture in each draw that has it: the arguments of `Fit.restricted`."""
        own = self.owners == group
        draws, weights = self.draws[own], self.weights[own]
        bounds = np.r_[np.unique(draws, return_index=True)[1], len(draws)]
        return self.chosen[own], weights / np.bincount(draws, weights)[draws], bounds

    def membership(self, log_mixtures: Callable, low: Floats, high: Floats, n_rows: int) -> Floats:
        """P(group | box). A few draws settle the clear rows, and more are spent on the rest.

        The more rows were fitted, the closer the draws are, and the fewer of them are needed.
        """
        if not self.owners.any():
            return np.ones((len(low), 1))
        shares = self._shares(log_mixtures, _FIRST_DRAWS, low, high)
        if (most := min(_DECIDING_ROWS // n_rows, _DECIDING_DRAWS)) > _FIRST_DRAWS:
            unclear = np.flatnonzero(shares.max(axis=1) < _CLEAR)
            shares[unclear] = self._shares(log_mixtures, most, low[unclear], high[unclear])
        return shares

    def _shares(self, log_mixtures: Callable, most: int, low: Floats, high: Floats) -> Floats:
        totals, members, weights = self.totals, [], []
        for group, present in enumerate(map(np.flatnonzero, totals.T)):
            few = present[evenly(len(present), most)]
            members.append(np.flatnonzero((self.owners == group) & np.isin(self.draws, few)))
            weights.append(self.weights[members[-1]] * (len(present) / len(totals) / len(few)))
        bounds = np.cumsum([0, *map(len, members)])
        mixtures = self.chosen[np.concatenate(members)], np.concatenate(weights), bounds
        out = np.empty((len(low), len(members)))
        for part in pieces(len(low), low.shape[1] * bounds[-1], 2**23):
            logs = log_mixtures(*mixtures, low[part], high[part])
            out[part] = normalised(logs, totals.mean(axis=0)).T
        return out


class Clusters(NamedTuple):
    """Each array has an entry for each cluster, the heaviest first."""

    grouped: dict[str, Any]  # the fields of the `Groups`
    group: Integers
    share: Floats  # of its group; under 1 if that is cut
    stability: Floats
    is_cut: Any = None  # whether "auto" would join it to another; None if that was not recorded
    cuts: dict[str, Any] | None = None  # the fields of the `Cuts`

    @property
    def groups(self) -> Groups:
        return Groups(**self.grouped)

    @property
    def weights(self) -> Floats:
        return self.groups.totals.mean(axis=0)[self.group] * self.share
