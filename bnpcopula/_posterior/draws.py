"""The kept draws, in the padded form that users see and the flat form that formulas use."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._compiled.arrays import Floats, Integers, evenly
from .._kernels.boxes.probability import canonical
from .._kernels.families.registry import family_code, family_names
from .._kernels.layout import (
    DF,
    FAMILY,
    FULL,
    THETA,
    correlations_of,
    exponents_of,
    locations_of,
    pack,
    reflections_of,
    scales_of,
    transforms_of,
)
from .._sampler.model import Model, Sample


class Estimate(NamedTuple):
    """A posterior mean and its central 95% credible interval."""

    mean: Any
    low: Any
    high: Any


def estimate(values: Floats) -> Estimate:
    """Summarise along the first axis."""
    parts = values.mean(axis=0), *np.quantile(values, [0.025, 0.975], axis=0)
    return Estimate(*(part if np.ndim(part) else float(part) for part in parts))


class Draws(NamedTuple):
    """All chains' draws end to end. Draw t has the components ``bounds[t]:bounds[t + 1]``."""

    components: Floats
    sizes: Integers
    weights: Floats  # a draw's weights fall short of 1 by the mass of its unseen components
    bounds: Integers
    discount: Floats
    strength: Floats

    @property
    def n_draws(self) -> int:
        return len(self.discount)

    @property
    def n_rows(self) -> int:
        return int(self.sizes[: self.bounds[1]].sum())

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
        return Draws(*parts, bounds, self.discount[chosen], self.strength[chosen])

    def thinned(self, most: int) -> Draws:
        return self if self.n_draws <= most else self.select(evenly(self.n_draws, most))


def padded(sample: Sample, model: Model) -> dict[str, Any]:
    """Arrays that lead with (chain, draw); within a draw, the largest component first."""
    counts = sample.traces["n_components"].astype(np.int64)
    owners = np.repeat(np.arange(counts.size), counts.ravel())
    order = np.lexsort((-sample.sizes, owners))
    components, weights = sample.components[order], sample.weights[order]
    if model.rotations:
        components = canonical(components)
    present = np.arange(counts.max()) < counts[..., None]

    def pad(values: Any, filler: Any) -> Any:
        out = np.full(present.shape + values.shape[1:], filler, values.dtype)
        out[present] = values
        return out

    sizes = sample.sizes[order]
    arrays = {
        **sample.traces,
        "n_components": counts,
        "sizes": pad(sizes, 0),
        "weights": pad(weights, 0.0),
        "thetas": pad(components[:, THETA], np.nan),
    }
    if len(model.families) > 1:
        arrays["families"] = pad(np.array(family_names())[components[:, FAMILY].astype(int)], "")
    if model.rotations:
        arrays["reflections"] = pad(reflections_of(components) > 0, False)
    if model.asymmetric:
        arrays["exponents"] = pad(exponents_of(components), np.nan)
    if np.isfinite(components[:, DF]).any():
        arrays["dfs"] = pad(components[:, DF], np.nan)
    if model.full:
        whole = np.where(components[:, FULL, None], correlations_of(components), np.nan)
        arrays["correlations"] = pad(whole, np.nan)
    if model.own_margins:
        arrays["locations"] = pad(locations_of(components), np.nan)
        arrays["scales"] = pad(scales_of(components), np.nan)
        arrays["skews"], arrays["tails"] = (pad(part, np.nan) for part in transforms_of(components))
    return arrays


def flattened(arrays: Mapping[str, Any], model: Model) -> Draws:
    """The inverse of `padded`."""
    present = np.asarray(arrays["sizes"]) > 0
    components = pack(
        family_code(model.families[0]),
        arrays["thetas"][present],
        model.dim,
        arrays["reflections"][present] if model.rotations else 0.0,
        arrays["exponents"][present] if model.asymmetric else 1.0,
        arrays["dfs"][present] if "dfs" in arrays else np.inf,
        model.full,
    )
    if model.full:
        whole = arrays["correlations"][present]
        components[:, FULL] = ~np.isnan(whole[:, 0])
        correlations_of(components)[:] = np.nan_to_num(whole)
    if model.own_margins:
        locations_of(components)[:] = arrays["locations"][present]
        scales_of(components)[:] = arrays["scales"][present]
        for name, part in zip(("skews", "tails"), transforms_of(components), strict=True):
            part[:] = arrays[name][present] if name in arrays else 0.0
    for name in model.families[1:]:
        components[arrays["families"][present] == name, FAMILY] = family_code(name)
    return Draws(
        components,
        arrays["sizes"][present],
        arrays["weights"][present],
        np.r_[0, np.cumsum(arrays["n_components"])],
        arrays["discount"].ravel(),
        arrays["strength"].ravel(),
    )
