"""Draw rows from components, freely or given some of the columns."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from .._compiled.arrays import Floats, Integers
from .cells import pieces
from .elliptical_draws import complete_scores
from .evaluation import log_runs
from .layout import THETA, dim_of, exponents_of, margin, reflections_of, unreflected
from .own_margins import placed
from .registry import by_family

_SMALLEST, _LARGEST = np.finfo(float).tiny, np.nextafter(1.0, 0.0)


def inside(rows: Floats) -> Floats:
    """A value that has rounded to an edge becomes the nearest float inside it."""
    return np.clip(rows, _SMALLEST, _LARGEST)


def _reflect(rows: Floats, components: Floats) -> Floats:
    return inside(np.where(reflections_of(components)[:, : rows.shape[1]] > 0, 1 - rows, rows))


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


def _next_column(
    components: Floats, counts: Integers, known: Floats, rng: np.random.Generator
) -> Floats:
    """Invert the conditional cdf of one more column, by bisection."""
    order = known.shape[1]
    components = margin(components, range(order + 1))
    rows = np.column_stack([known, np.ones(len(known))])
    target = log_runs(components, counts, rows, order) - rng.standard_exponential(len(rows))
    rows[:, order] = 0.5
    for bit in range(2, 46):
        too_low = log_runs(components, counts, rows, order) < target
        rows[:, order] += np.where(too_low, 2.0**-bit, -(2.0**-bit))
    return rows


def complete_rows(
    components: Floats, counts: Integers, given: Floats, rng: np.random.Generator
) -> Floats:
    """``counts[k]`` rows from component k, in order, whose leading columns equal ``given``.

    ``given`` is one row for all, or a row each.
    """
    dim, repeated = dim_of(components), np.repeat(components, counts, axis=0)
    known = _reflect(np.broadcast_to(given, (len(repeated), given.shape[-1])), repeated)
    rows = np.empty((len(repeated), dim))
    for family, members in by_family(components):
        theirs = np.repeat(members, counts)
        part, plain = known[theirs], unreflected(components[members])
        if family._is_elliptical:
            part = np.hstack([part, ndtr(complete_scores(repeated[theirs], ndtri(part), rng))])
        while part.shape[1] < dim:
            part = _next_column(plain, counts[members], part, rng)
        rows[theirs] = part
    return _reflect(rows, repeated)
