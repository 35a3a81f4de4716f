"""Posterior draws as whole models: each a mixture whose weights sum to 1, with its own margins."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from .._compiled.arrays import Floats, Integers, evenly
from .._data.margins import ranks
from .._data.margins.joint import Margins
from .._kernels.boxes.events import log_boxes
from .._kernels.layout import joined, margin
from .._sampler.component.base_measure import base_nodes
from .._sampler.model import Model
from .draws import Draws

_NARROW = 0.1  # a tie that spans fewer normal scores than this is given as its middle


class Mixtures(NamedTuple):
    """Mixture t has the components ``bounds[t]:bounds[t + 1]``."""

    components: Floats
    weights: Floats
    bounds: Integers
    margins: Margins
    draws: Integers  # the draw of the margins that goes with each mixture
    n_points: int | None = None  # for `log_boxes`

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
        return Mixtures(*parts, bounds, self.margins, self.draws[chosen], self.n_points)

    def thinned(self, most: int) -> Mixtures:
        return self if self.count <= most else self.select(evenly(self.count, most))

    def on(self, columns: Any) -> Mixtures:
        margins = Margins(tuple(self.margins.columns[j] for j in columns))
        return self._replace(components=margin(self.components, columns), margins=margins)

    def levels(self, values: Floats, strictly: bool = False) -> Floats:
        """Rows on the mixture's scale: (mixture, row, column), or (1, ...) if all agree."""
        draws = self.draws[:, None] if margins_vary(self.margins) else self.draws[:1, None]
        return (self.margins.bottoms if strictly else self.margins.tops)(values, draws)

    def log_boxes(self, low: Floats, high: Floats) -> Floats:
        return log_boxes(self.components, self.weights, self.bounds, low, high, self.n_points)


def margins_vary(margins: Margins) -> bool:
    """Whether any margin differs from draw to draw."""
    return any(
        getattr(each, "latents", None) is not None or len(getattr(each, "parameters", ())) > 1
        for each in margins.columns
    )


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
    places = draws.positions
    if model.is_single_copula:
        return Mixtures(draws.components, np.ones(len(chosen)), draws.bounds, margins, places)
    nodes, shares = base_nodes(model)
    new = nodes[np.random.default_rng(seed).choice(len(nodes), len(chosen), p=shares)]
    rest = np.maximum(1 - draws.total(draws.weights), 0.0)
    order = np.argsort(np.r_[draws.owners, np.arange(len(chosen))], kind="stable")
    components, weights = joined([draws.components, new])[order], np.r_[draws.weights, rest][order]
    return Mixtures(components, weights, draws.bounds + np.arange(len(chosen) + 1), margins, places)


def on_real_line(margins: Margins) -> bool:
    return bool(np.isinf(margins.columns[0].ends[0]))


def given_cells(margins: Margins, values: Floats, draws: Any = None) -> tuple[Floats, Floats]:
    """What each value says of its cell, as a box on the mixture's scale. NaN says nothing."""
    if on_real_line(margins):
        return margins.boxes(values)
    low, high = margins.bottoms(values), margins.tops(values)
    with np.errstate(invalid="ignore"):
        narrow = ~(ndtri(high) - ndtri(low) > _NARROW)
    if draws is not None:
        low, high = margins.bottoms(values, draws), margins.tops(values, draws)
    middle, free = ranks.inside((low + high) / 2), np.isnan(values)
    return (
        np.where(free, 0.0, np.where(narrow, middle, low)),
        np.where(free, 1.0, np.where(narrow, middle, high)),
    )
