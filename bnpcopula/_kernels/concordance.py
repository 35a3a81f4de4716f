"""Kendall's tau, Spearman's rho and tail dependence of components and their mixtures."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.interpolate import RectBivariateSpline

from .._compiled.arrays import Floats
from .evaluation import log_each
from .layout import DF, THETA, exponents_of, reflections_of, unreflected
from .registry import are_elliptical, by_family
from .registry import kernel_tau as kernel_tau

_CELLS = 2**17  # grid values held at a time


def pair_sign(pairs: Floats) -> Floats:
    """-1 for the two-column components that reflect exactly one column, else 1."""
    return np.where(reflections_of(pairs).sum(axis=1) == 1, -1.0, 1.0)


def tail_coefficients(pairs: Floats) -> tuple[Floats, Floats]:
    """Lower and upper tail dependence of each two-column component."""
    corners = np.empty((3, len(pairs)))
    for family, members in by_family(pairs):
        theirs = pairs[members]
        corners[:, members] = family._corner_tails(
            theirs[:, THETA], theirs[:, DF], exponents_of(theirs)
        )
    reflected = reflections_of(pairs).sum(axis=1).astype(np.intp)
    return np.choose(reflected, corners[[0, 2, 1]]), np.choose(reflected, corners[[1, 2, 0]])


def _cdf_grids(pairs: Floats, cells: int) -> Floats:
    edges = np.linspace(0.0, 1.0, cells + 1)
    inner = np.stack(np.meshgrid(edges[1:-1], edges[1:-1], indexing="ij"), axis=-1)
    grids = np.zeros((len(pairs), cells + 1, cells + 1))
    grids[:, -1], grids[:, :, -1] = edges, edges
    # A negative correlation is a reflected positive one, whose cdf is nowhere tiny.
    pairs = pairs.copy()
    turned = are_elliptical(pairs) & (pairs[:, THETA] < 0)
    pairs[turned, THETA] *= -1
    reflections_of(pairs)[turned, 0] = 1 - reflections_of(pairs)[turned, 0]
    values = np.exp(log_each(unreflected(pairs), inner.reshape(-1, 2), order=0))
    grids[:, 1:-1, 1:-1] = values.reshape(len(pairs), cells - 1, cells - 1)
    first, second = reflections_of(pairs).T > 0
    grids[first] = edges - grids[first, ::-1]
    grids[second] = edges[:, None] - grids[second, :, ::-1]
    return grids


def mixture_cdf_grid(pairs: Floats, weights: Floats, cells: int) -> Floats:
    """The cdf of one mixture at the corners of a grid; shape (cells + 1, cells + 1)."""
    batches = np.array_split(np.arange(len(pairs)), len(pairs) * cells**2 // _CELLS + 1)
    return np.sum(
        [np.tensordot(weights[b], _cdf_grids(pairs[b], cells), 1) for b in batches], axis=0
    )


def _refined(grid: Floats, cells: int) -> Floats:
    """A smooth cdf on a finer grid."""
    if len(grid) == cells + 1:
        return grid
    known, wanted = np.linspace(0, 1, len(grid)), np.linspace(0, 1, cells + 1)
    return RectBivariateSpline(known, known, grid)(wanted, wanted)


def _checkerboard(grids: Floats) -> Floats:
    """(tau, rho) of the copulas that spread each cell's mass evenly over it."""
    rise, level = np.diff(grids, axis=1), grids[:, 1:] + grids[:, :-1]
    mass, corners = np.diff(rise, axis=2), level[:, :, 1:] + level[:, :, :-1]
    return np.array([np.einsum("gij,gij->g", mass, corners) - 1, 3 * corners.mean((1, 2)) - 3])


def grid_concordance(
    pairs: Floats, weights: Floats, bounds: Any, cells: int, rest: Floats | None = None
) -> Floats:
    """(tau, rho) of each mixture ``pairs[bounds[g]:bounds[g + 1]]``; shape (2, groups).

    Tau is quadratic in the weights, so it is taken from the mixture's cdf on a grid. The cdf
    is bounded and smooth however strong the dependence, which a density is not. Richardson's
    step removes the leading error: 1 / cells in tau (at strong dependence), 1 / cells^2 in rho.

    ``rest`` is the cdf grid of a copula that takes whatever weight a mixture lacks.
    """
    bounds, per_batch = np.asarray(bounds), max(_CELLS // cells**2, 1)
    n_groups = len(bounds) - 1
    owners = np.repeat(np.arange(n_groups), np.diff(bounds))
    out, filler = np.empty((2, n_groups)), None if rest is None else _refined(rest, cells)
    for first in range(0, n_groups, per_batch):
        stop = min(first + per_batch, n_groups)
        grids = np.zeros((stop - first, cells + 1, cells + 1))
        for start in range(bounds[first], bounds[stop], 4 * per_batch):
            part = slice(start, min(start + 4 * per_batch, bounds[stop]))
            shares = (owners[part] == np.arange(first, stop)[:, None]) * weights[part]
            grids += np.tensordot(shares, _cdf_grids(pairs[part], cells), axes=1)
        if filler is not None:
            grids += (1 - grids[:, -1:, -1:]) * filler
        fine, coarse = _checkerboard(grids), _checkerboard(grids[:, ::2, ::2])
        out[:, first:stop] = fine + (fine - coarse) * np.array([[1.0], [1 / 3]])
    return np.clip(out, -1.0, 1.0)
