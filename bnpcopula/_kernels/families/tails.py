"""Tail dependence of components and of their mixtures."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from ..._compiled.arrays import Floats, Integers
from ..layout import DF, THETA, dim_of, exponents_of, has_own_margins, reflections_of
from ..own_margins import rows_at, scores_of
from .registry import by_family


def tail_coefficients(pairs: Floats) -> Floats:
    """Lower and upper tail dependence of each two-column component; shape (2, components)."""
    corners = np.empty((3, len(pairs)))
    for family, members in by_family(pairs):
        theirs = pairs[members]
        corners[:, members] = family._corner_tails(
            theirs[:, THETA], theirs[:, DF], exponents_of(theirs)
        )
    reflected = reflections_of(pairs).sum(axis=1).astype(np.intp)
    return np.array([np.choose(reflected, corners[order]) for order in ([0, 2, 1], [1, 2, 0])])


def tail_shares(components: Floats, weights: Floats, bounds: Integers, level: float) -> Floats:
    """How much of its mixture's lower and upper tails each component holds, column by column.

    With uniform margins that is its weight. With own margins the strict limit gives all to the
    widest component, however light, so the tails are taken to be of probability ``level``.
    The shape is (2, components, dim).
    """
    if not has_own_margins(components):
        return np.broadcast_to(weights[:, None], (2, len(weights), dim_of(components)))
    starts, counts, sides = bounds[:-1], np.diff(bounds), np.array([1.0, -1.0])[:, None, None]
    weights = (weights / np.repeat(np.add.reduceat(weights, starts), counts))[:, None]
    own = sides * np.arcsinh(rows_at(components, sides * ndtri(level)))
    low, high = np.minimum.reduceat(own, starts, axis=1), np.maximum.reduceat(own, starts, axis=1)
    for _ in range(26):
        middle = (low + high) / 2
        levels = np.repeat(sides * np.sinh(middle), counts, axis=1)
        shares = weights * ndtr(sides * scores_of(components, levels))
        totals = np.add.reduceat(shares, starts, axis=1)
        low, high = np.where(totals < level, middle, low), np.where(totals < level, high, middle)
    return shares / np.repeat(totals, counts, axis=1)


def mixture_tails(pairs: Floats, shares: Floats, bounds: Integers) -> Floats:
    """Lower and upper tail dependence of each mixture, from its `tail_shares`; (2, mixtures)."""
    return mixed_tails(tail_coefficients(pairs), shares, bounds)


def mixed_tails(coefficients: Floats, shares: Floats, bounds: Integers) -> Floats:
    """`mixture_tails`, from the components' own coefficients."""
    less, more = shares.min(axis=2), shares.max(axis=2)
    # Unequal shares enter as in the logistic tail copula that has the same coefficient.
    with np.errstate(divide="ignore", invalid="ignore"):
        depth = np.log2(1 / coefficients)
        unequal = less * (1 + (less / more) ** (1 / depth)) ** -depth
    terms = np.where(less == more, less * coefficients, np.nan_to_num(unequal))
    return np.add.reduceat(terms, bounds[:-1], axis=1)
