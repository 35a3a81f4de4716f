"""Posterior draws as whole models: each a mixture whose weights sum to 1, with its own margins."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._compiled.arrays import Floats, Integers, evenly
from .._data.margins import ranks
from .._data.margins.joint import Margins
from .._kernels.boxes.cells import alike, log_groups, pieces
from .._kernels.boxes.events import log_boxes
from .._kernels.boxes.rows import log_rows
from .._kernels.families.registry import family_code
from .._kernels.layout import DF, FAMILY, THETA, joined, margin
from .._sampler.component.base_measure import base_nodes
from .._sampler.model import Model
from .categories.categorical import Atoms, Cases, Categorical
from .draws import Draws

_MOST_SUMMED = 16  # sets of levels that one call sums the other categories out for


class Mixtures(NamedTuple):
    """Mixture t has the components ``bounds[t]:bounds[t + 1]``.

    With ``categories`` the components lack those columns, so only the methods here can read them.
    """

    components: Floats
    weights: Floats
    bounds: Integers
    margins: Margins
    draws: Integers  # the draw of the margins that goes with each mixture
    n_points: int | None = None  # for `log_boxes`
    categories: Categorical | None = None
    finer: Any = None  # the same mixture in more components, for the rows that need them

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.draws)

    @property
    def owners(self) -> Integers:
        return np.repeat(np.arange(self.count), np.diff(self.bounds))

    def select(self, chosen: Any) -> Mixtures:
        """The mixtures at these increasing positions."""
        kept = np.isin(self.owners, chosen)
        bounds = np.r_[0, np.cumsum(np.diff(self.bounds)[chosen])]
        parts = self.components[kept], self.weights[kept]
        categories = self.categories and self.categories.select(np.flatnonzero(kept))
        return Mixtures(*parts, bounds, self.margins, self.draws[chosen], self.n_points, categories)

    def thinned(self, most: int) -> Mixtures:
        return self if self.count <= most else self.select(evenly(self.count, most))

    def pooled(self) -> Mixtures:
        """Their mean, as one mixture with the margins of the first."""
        weights = self.weights / self.count
        return self._replace(weights=weights, bounds=self.bounds[[0, -1]], draws=self.draws[:1])

    def in_turn(self, count: int, rng: np.random.Generator) -> Integers:
        """So many positions, evenly spaced and shuffled. None comes twice before all have come."""
        spaced = (evenly(self.count, count) + rng.integers(self.count)) % self.count
        return np.resize(rng.permutation(spaced), count)

    def is_category(self, column: int) -> bool:
        return self.categories is not None and column in self.categories.positions

    def viewing(self, columns: Any) -> Mixtures:
        """On these columns, exactly. The other categories still move the numbers."""
        margins = Margins(tuple(self.margins.columns[j] for j in columns))
        inner, categories = self.categories.on(columns) if self.categories else (columns, None)
        components = margin(self.components, inner)
        if categories and len(inner) == 1:  # no copula is left, and some cannot draw one column
            components[:, [FAMILY, THETA, DF]] = family_code("gaussian"), 0.0, np.inf
        return self._replace(components=components, margins=margins, categories=categories)

    def of_atoms(self, atoms: Atoms) -> Mixtures:
        """With ordinary components in place of those that have categories."""
        return self._replace(
            components=atoms.components,
            weights=self.weights[atoms.owners] * atoms.shares,
            bounds=np.searchsorted(atoms.owners, self.bounds),
            categories=None,
        )

    def on(self, columns: Any) -> Mixtures:
        """`viewing`; but if no category is among the columns, in ordinary components."""
        found = self.viewing(columns)
        is_asked = any(map(self.is_category, columns))
        if self.categories is None or found.categories is None or is_asked:
            return found
        return found.of_atoms(self.categories.summed_out(self.components, columns))

    def embedded(self, columns: Any) -> Mixtures:
        """`on`, in ordinary components. A category is roughly a column of narrow, far groups."""
        found = self.on(columns)
        if found.categories is None:
            return found
        return found.of_atoms(found.categories.embedded(found.components))

    def levels(self, values: Floats, strictly: bool = False) -> Floats:
        """Rows on the mixture's scale: (mixture, row, column), or (1, ...) if all agree."""
        draws = self.draws[:, None] if margins_vary(self.margins) else self.draws[:1, None]
        return (self.margins.bottoms if strictly else self.margins.tops)(values, draws)

    def log_boxes(self, low: Floats, high: Floats) -> Floats:
        """Shape (mixture, box); see `events.log_boxes`."""
        if self.categories is None:
            return log_boxes(self.components, self.weights, self.bounds, low, high, self.n_points)
        low, high = (ends.reshape(-1, *ends.shape[-2:]) for ends in np.broadcast_arrays(low, high))
        codes, possible = self.categories.codes(low[0], high[0])
        groups = [np.flatnonzero(possible)[rows] for rows in alike(codes[possible])]
        if len(groups) > _MOST_SUMMED and len(low) == 1:
            return self.log_rows(low[0], high[0])
        low, high = self.categories.numeric_boxes(low, high)
        columns = np.flatnonzero(((low > -np.inf) | (high < np.inf)).any(axis=(0, 1)))
        out = np.full((self.count, len(codes)), -np.inf)
        for rows in groups:
            plain = self.of_atoms(self.categories.atoms(self.components, codes[rows[0]], columns))
            if len(columns):
                out[:, rows] = plain.log_boxes(*(end[:, rows][..., columns] for end in (low, high)))
            else:
                with np.errstate(divide="ignore"):
                    out[:, rows] = log_groups(np.log(plain.weights)[:, None], plain.bounds)
        return out

    def cases(self, low: Floats, high: Floats, rng: Any = None) -> Iterator[Cases]:
        """See `Categorical.cases`."""
        if self.categories is not None:
            yield from self.categories.cases(self.components, low, high, rng)
            return
        for part in pieces(len(low), len(self.weights) * low.shape[1], 2**19):
            yield Cases.of_numbers(np.arange(len(low))[part], low, high)

    def log_rows(self, low: Floats, high: Floats) -> Floats:
        """Shape (mixture, row); see `rows.log_rows`. Short pieces let Ctrl-C get through."""
        out = np.empty((self.count, len(low)))
        measure = log_rows if self.categories is None else self.categories.log_rows
        for part in pieces(len(low), low.shape[1] * len(self.weights), 2**25):
            out[:, part] = measure(
                self.components, self.weights, self.bounds, low[part], high[part]
            )
        return out


def margins_vary(margins: Margins) -> bool:
    """Whether any margin differs from draw to draw."""
    return any(each.varies for each in margins.columns)


def fixed_mixtures(components: Floats, weights: Floats, bounds: Any, margins: Margins) -> Mixtures:
    """With margins that never vary, intervals are narrow, so integrals need more digits."""
    draws = np.zeros(len(bounds) - 1, np.int64)
    return Mixtures(components, weights, np.asarray(bounds), margins, draws, n_points=512)


def whole_mixtures(
    draws: Draws, model: Model, margins: Margins, chosen: Integers, seed: int
) -> Mixtures:
    """The chosen draws. Each gives the mass that no row has claimed to one new component.

    Most of that mass belongs to the first new component anyway, since the strength is small.
    """
    draws = draws.select(chosen)
    rng = np.random.default_rng(seed)
    components, weights, bounds = draws.components, np.ones(len(chosen)), draws.bounds
    categories = draws.categories
    if not model.is_single_copula:
        nodes, shares = base_nodes(model, draws.transforms)
        new = nodes[rng.choice(len(nodes), len(chosen), p=shares)]
        rest = np.maximum(1 - draws.total(draws.weights), 0.0)
        order = np.argsort(np.r_[draws.owners, np.arange(len(chosen))], kind="stable")
        siblings = np.r_[np.arange(len(components)), bounds[:-1]][order]
        categories = categories and categories.select(siblings, order >= len(components))
        components, weights = joined([components, new])[order], np.r_[draws.weights, rest][order]
        bounds = bounds + np.arange(len(chosen) + 1)
    categories = categories and categories.drawn(rng)
    return Mixtures(components, weights, bounds, margins, draws.positions, None, categories)


def on_real_line(margins: Margins) -> bool:
    return bool(np.isinf(margins.columns[0].ends[0]))


def given_cells(margins: Margins, values: Floats, draws: Any = None) -> tuple[Floats, Floats]:
    """What each value says of its cell, as a box on the mixture's scale. NaN says nothing."""
    if on_real_line(margins):
        return margins.boxes(values)
    low, high = margins.bottoms(values), margins.tops(values)
    narrow = ~ranks.is_wide(low, high)
    if draws is not None:
        low, high = margins.bottoms(values, draws), margins.tops(values, draws)
    middle, free = ranks.inside((low + high) / 2), np.isnan(values)
    return (
        np.where(free, 0.0, np.where(narrow, middle, low)),
        np.where(free, 1.0, np.where(narrow, middle, high)),
    )
