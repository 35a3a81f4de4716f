"""The kept draws, end to end as formulas use them, and padded as users see them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._compiled.arrays import Floats, Integers, evenly
from .._kernels.boxes.probability import canonical
from .._kernels.families.registry import family_names
from .._kernels.forest import Forest
from .._kernels.layout import (
    DF,
    FAMILY,
    FULL,
    THETA,
    correlations_of,
    exponents_of,
    locations_of,
    reflections_of,
    scales_of,
    transforms_of,
)
from .._sampler.model import Model, Sample, Transforms
from .categories.categorical import KINDS, Categorical
from .categories.levels import Levels


class Estimate(NamedTuple):
    """A posterior mean and its central 95% credible interval."""

    mean: Any
    low: Any
    high: Any


def estimate(values: Floats) -> Estimate:
    """Summarise along the first axis."""
    parts = values.mean(axis=0), *np.quantile(values, [0.025, 0.975], axis=0)
    return Estimate(*(part if np.ndim(part) else float(part) for part in parts))


def order_interval(values: Floats) -> Floats:
    """Along the first axis, by order statistics, which may be infinite or levels of a column."""
    return np.quantile(values, [0.025, 0.975], axis=0, method="closest_observation")


class Draws(NamedTuple):
    """All chains' draws end to end. Draw t has the components ``bounds[t]:bounds[t + 1]``."""

    components: Floats
    sizes: Integers
    weights: Floats  # a draw's weights fall short of 1 by the mass of its unseen components
    bounds: Integers
    discount: Floats
    strength: Floats
    origins: Any = None  # each draw's position among all of the fit's; None if it is its own
    categories: Categorical | None = None  # if there are any, components lack their columns
    transforms: Transforms = ()  # see `Sample`

    @classmethod
    def of(cls, sample: Sample, model: Model, forest: Forest | None) -> Draws:
        """Within a draw, the largest component comes first."""
        counts = sample.traces["n_components"].astype(np.int64).ravel()
        owners = np.repeat(np.arange(counts.size), counts)
        order = np.lexsort((-sample.sizes, owners))
        components, categories = sample.components[order], None
        if forest and sample.categories:
            categories = Levels.of(forest, sample.categories, order, owners)
        return cls(
            canonical(components) if model.rotations and model.dim > 1 else components,
            sample.sizes[order],
            sample.weights[order],
            np.r_[0, np.cumsum(counts)],
            sample.traces["discount"].ravel(),
            sample.traces["strength"].ravel(),
            categories=categories,
            transforms=sample.transforms,
        )

    def fields(self) -> dict[str, Any]:
        """Most numbers of a component are the same in all, and are saved once."""
        varying = (self.components != self.components[0]).any(axis=0)
        parts = self.components[0], varying, self.components[:, varying]
        categories = self.categories and (self.categories.kind, self.categories.fields())
        return self._asdict() | {"components": parts, "categories": categories}

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Draws:
        first, varying, values = fields["components"]
        components = np.tile(first, (len(values), 1))
        components[:, varying] = values
        whole: dict[str, Any] = {"components": components}
        if saved := fields["categories"]:
            whole["categories"] = KINDS[saved[0]].from_fields(saved[1])
        return cls(**fields | whole)

    @property
    def positions(self) -> Integers:
        """Of the draws among all of the fit's, by which margins are paired with them."""
        return np.arange(self.n_draws) if self.origins is None else self.origins

    @property
    def has_effects(self) -> bool:
        """Whether categories move the numbers, so that components alone do not describe those."""
        return self.categories is not None and self.categories.has_effects

    @property
    def n_draws(self) -> int:
        return len(self.discount)

    @property
    def n_rows(self) -> int:
        return round(self.sizes[: self.bounds[1]].sum())

    @property
    def owners(self) -> Integers:
        """The draw that each component belongs to."""
        return np.repeat(np.arange(self.n_draws), np.diff(self.bounds))

    def total(self, values: Any) -> Any:
        """The sum over each draw's components."""
        return np.add.reduceat(values, self.bounds[:-1], axis=0)

    def select(self, chosen: Integers) -> Draws:
        """The draws at these increasing positions."""
        kept = np.isin(self.owners, chosen)
        bounds = np.r_[0, np.cumsum(np.diff(self.bounds)[chosen])]
        parts = self.components[kept], self.sizes[kept], self.weights[kept]
        process = self.discount[chosen], self.strength[chosen]
        categories = self.categories and self.categories.select(np.flatnonzero(kept))
        return Draws(*parts, bounds, *process, self.positions[chosen], categories, self.transforms)

    def restricted(self, chosen: Integers, weights: Floats, bounds: Integers) -> Draws:
        """Draws that are just the mixtures of ``chosen[bounds[t]:bounds[t + 1]]``."""
        count = len(bounds) - 1
        sizes: Any = weights * max(self.sizes[chosen].sum() / count, 1.0)
        origins, (discount, strength) = self.positions[self.owners[chosen]], np.zeros((2, count))
        parts = self.components[chosen], sizes, weights, np.asarray(bounds)
        categories = self.categories and self.categories.select(chosen)
        return Draws(*parts, discount, strength, origins[bounds[:-1]], categories, self.transforms)

    def on(self, columns: Any) -> Draws:
        """In ordinary components, on some of the numeric columns of a table with categories."""
        assert self.categories is not None
        components, shares, owners = self.categories.summed_out(self.components, columns)
        sizes: Any = self.sizes[owners] * shares
        weights, bounds = self.weights[owners] * shares, np.searchsorted(owners, self.bounds)
        return Draws(components, sizes, weights, bounds, self.discount, self.strength, self.origins)

    def thinned(self, most: int) -> Draws:
        return self if self.n_draws <= most else self.select(evenly(self.n_draws, most))


def padded(draws: Draws, traces: dict[str, Floats], model: Model) -> dict[str, Any]:
    """Arrays that lead with (chain, draw)."""
    counts, components = traces["n_components"].astype(np.int64), draws.components
    present = np.arange(counts.max()) < counts[..., None]

    def pad(values: Any, filler: Any) -> Any:
        out = np.full(present.shape + values.shape[1:], filler, values.dtype)
        out[present] = values
        return out

    # A component lacks the columns of categories, and here positions are the user's.
    levels = draws.categories if isinstance(draws.categories, Levels) else None

    def by_column(values: Any, filler: Any) -> Any:
        positions: Any = (
            [] if levels is None else levels.positions - np.arange(len(levels.positions))
        )
        return pad(np.insert(values, positions, filler, axis=1), filler)

    arrays = {
        **traces,
        "n_components": counts,
        "sizes": pad(draws.sizes, 0),
        "weights": pad(draws.weights, 0.0),
        "thetas": pad(components[:, THETA], np.nan),
    }
    if len(model.families) > 1:
        arrays["families"] = pad(np.array(family_names())[components[:, FAMILY].astype(int)], "")
    if model.rotations:
        arrays["reflections"] = by_column(reflections_of(components) > 0, False)
    if model.asymmetric:
        arrays["exponents"] = pad(exponents_of(components), np.nan)
    if np.isfinite(components[:, DF]).any():
        arrays["dfs"] = pad(components[:, DF], np.nan)
    if model.full:
        whole = np.where(components[:, FULL, None], correlations_of(components), np.nan)
        arrays["correlations"] = pad(whole, np.nan)
    if model.own_margins:
        parts = locations_of(components), scales_of(components), *transforms_of(components)
        for name, part in zip(("locations", "scales", "skews", "tails"), parts, strict=True):
            arrays[name] = by_column(part, np.nan)
    if levels is not None:
        effects = levels.draws.effects
        arrays["effects"] = effects.reshape(*counts.shape, *effects.shape[1:])
    return arrays
