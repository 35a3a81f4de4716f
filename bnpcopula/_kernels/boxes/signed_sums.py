"""Boxes by inclusion and exclusion: derivatives of the cdf, added up over the corners."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._compiled.arrays import Floats, Integers
from ..layout import THETA, reflections_of
from ..own_margins import scale_ends
from .cells import ABOVE, BELOW, BETWEEN, POINT, Boxes, alike, log_at, pieces

_ROUNDING = 4e-16


def _both_ends(components: Floats, kinds: Integers) -> np.ndarray:
    """The columns that double the terms: those that do not start where the copula's cdf does."""
    reflected = reflections_of(components) > 0
    return (kinds == BETWEEN) | np.where(reflected, kinds == BELOW, kinds == ABOVE)


def n_doublings(components: Floats, kinds: Integers) -> Integers:
    return _both_ends(components, kinds).sum(axis=1)


def corners_of(count: int) -> tuple[Integers, Floats]:
    """Of a box with this many intervals: which end of each a corner takes, and its term's sign."""
    bits = np.arange(2**count)[:, None] >> np.arange(count) & 1
    return bits, (-1.0) ** bits.sum(axis=1)


def log_signed_sums(
    components: Floats,
    boxes: Boxes,
    kinds: Integers,
    log_derivative: Callable[[Floats, Floats, int], Floats] = log_at,
) -> tuple[Floats, Floats]:
    """For boxes of one pattern, the logs of their measures and of the rounding errors in them."""
    order, (start, end) = int((kinds == POINT).sum()), scale_ends(components)
    both, (_, n, dim) = _both_ends(components, kinds), boxes.low.shape
    logs, errors = np.empty((2, len(components), n))
    for members in alike(both):
        doubled, theirs = np.flatnonzero(both[members[0]]), components[members]
        bits, signs = corners_of(len(doubled))
        upper = np.tile(kinds != ABOVE, (len(bits), 1))
        upper[:, doubled] = bits
        reflected = reflections_of(theirs)
        noise = _ROUNDING * (2 + order * (3 + np.abs(theirs[:, THETA, None])))
        own = boxes.of(members)
        for part in pieces(n, len(bits) * (len(members) + len(own.low) * dim)):
            low, high = own.at(part)
            corners = np.where(upper[:, None], high[:, None], low[:, None]).reshape(
                len(low), -1, dim
            )
            terms = log_derivative(theirs, corners, order)
            # A corner at which a column's cdf starts adds nothing, whatever the kernel says.
            for edge, starts in ((corners <= start, 1 - reflected), (corners >= end, reflected)):
                if edge.any():
                    terms[(edge @ starts[..., None])[..., 0] > 0] = -np.inf
            if len(bits) == 1:
                logs[members, part], errors[members, part] = terms, -np.inf
                continue
            terms = terms.reshape(len(members), len(bits), -1)
            top = terms.max(axis=1)
            with np.errstate(divide="ignore", invalid="ignore"):
                total = np.abs(signs @ np.exp(terms - np.fmax(top, -1e300)[:, None]))
                logs[members, part] = top + np.log(total)
                size = np.minimum(np.abs(top), 1e300)
                errors[members, part] = top + np.log(len(bits) ** 0.5 * (noise + _ROUNDING * size))
    return logs, errors
