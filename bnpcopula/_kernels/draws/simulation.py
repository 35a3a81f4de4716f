"""Draw rows from components. `box_draws` does so given something of each row."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from ..._compiled.arrays import Floats, Integers
from ..boxes.cells import pieces
from ..families.registry import by_family
from ..layout import THETA, dim_of, exponents_of, reflections_of
from ..own_margins import placed
from .elliptical import complete_scores

_SMALLEST, _LARGEST = np.finfo(float).tiny, np.nextafter(1.0, 0.0)


def inside(rows: Floats) -> Floats:
    """A value that has rounded to an edge becomes the nearest float inside it."""
    return np.clip(rows, _SMALLEST, _LARGEST)


def _reflect(rows: Floats, components: Floats) -> Floats:
    return inside(np.where(reflections_of(components) > 0, 1 - rows, rows))


def draw_rows(components: Floats, rng: np.random.Generator) -> Floats:
    """One row from each component, on the components' scale."""
    dim, exponents = dim_of(components), exponents_of(components)
    rows = np.empty((len(components), dim))
    for family, members in by_family(components):
        if family._is_elliptical:
            rows[members] = ndtr(complete_scores(components[members], rows[members, :0], rng))
        else:
            rows[members] = family._sample(components[members, THETA], dim, rng)
    if (exponents != 1).any():
        with np.errstate(divide="ignore", over="ignore"):
            noise = rng.random(rows.shape) ** (1 / (1 - exponents))
            rows = np.maximum(rows ** (1 / exponents), noise)
    return placed(components, _reflect(rows, components))


def draw_mixture(components: Floats, chosen: Integers, rng: np.random.Generator) -> Floats:
    """One row from each of ``components[chosen]``, in bounded memory."""
    parts = pieces(len(chosen), components.shape[1], 2**23)
    return np.concatenate([draw_rows(components[chosen[part]], rng) for part in parts])
