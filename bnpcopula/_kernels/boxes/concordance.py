"""Kendall's tau and Spearman's rho of mixtures, from their cdf on a grid."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.special import ndtr

from ..._compiled.arrays import Floats
from ..evaluation import log_each, log_runs
from ..families.registry import are_elliptical, kernel_tau
from ..layout import (
    DF,
    THETA,
    has_own_margins,
    locations_of,
    reflections_of,
    unreflected,
    with_uniform_margins,
)
from ..own_margins import scores_of
from .cells import pieces
from .mixture_margins import MixtureMargin, systematic

_CELLS = 2**17  # grid values held at a time
_EDGE = 1e-6  # this near the edge of the square, every copula is the smaller of its arguments


def pair_sign(pairs: Floats) -> Floats:
    """-1 for the two-column components that reflect exactly one column, else 1."""
    return np.where(reflections_of(pairs).sum(axis=1) == 1, -1.0, 1.0)


def grid_cost(pairs: Floats) -> int:
    """In units of a component whose cdf has a closed form."""
    return len(pairs) + 7 * int(np.isfinite(pairs[:, DF]).sum())


def grid_lines(pairs: Floats, weights: Floats, cells: int) -> Floats:
    """For each column, the ends of cells that hold about equal shares of these components."""
    levels = np.linspace(0.0, 1.0, cells + 1)
    if not has_own_margins(pairs):
        return np.array([levels, levels])
    order = np.argsort(locations_of(pairs).sum(axis=1))
    few = pairs[order[systematic(weights[order], 256)]]
    return np.array([MixtureMargin(few, np.ones(256), j, 1e-3).quantile(levels) for j in (0, 1)])


def _own_cdf_grids(pairs: Floats, lines: Floats) -> Floats:
    signs = 1 - 2 * reflections_of(pairs)[..., None]
    scores = scores_of(pairs[:, None], lines.T).swapaxes(1, 2)
    levels = ndtr(signs * scores)
    u, v = np.broadcast_arrays(levels[:, 0, :, None], levels[:, 1, None, :])
    grids = np.minimum(u, v)
    inner = (grids > _EDGE) & (np.maximum(u, v) < 1 - _EDGE)
    copulas, rows = unreflected(with_uniform_margins(pairs)), np.column_stack([u[inner], v[inner]])
    grids[inner] = np.exp(log_runs(copulas, inner.sum(axis=(1, 2)), rows, 0))
    first, second = reflections_of(pairs).T > 0
    grids[first] = v[first] - grids[first]
    grids[second] = ndtr(scores[second, 0, :, None]) - grids[second]
    return grids


def _cdf_grids(pairs: Floats, lines: Floats) -> Floats:
    # A negative correlation is a reflected positive one, whose cdf is nowhere tiny.
    pairs = pairs.copy()
    turned = are_elliptical(pairs) & (pairs[:, THETA] < 0)
    pairs[turned, THETA] *= -1
    reflections_of(pairs)[turned, 0] = 1 - reflections_of(pairs)[turned, 0]
    if has_own_margins(pairs):
        return _own_cdf_grids(pairs, lines)
    edges, cells = lines[0], len(lines[0]) - 1
    inner = np.stack(np.meshgrid(edges[1:-1], edges[1:-1], indexing="ij"), axis=-1)
    grids = np.zeros((len(pairs), cells + 1, cells + 1))
    grids[:, -1], grids[:, :, -1] = edges, edges
    values = np.exp(log_each(unreflected(pairs), inner.reshape(-1, 2), order=0))
    grids[:, 1:-1, 1:-1] = values.reshape(len(pairs), cells - 1, cells - 1)
    first, second = reflections_of(pairs).T > 0
    grids[first] = edges - grids[first, ::-1]
    grids[second] = edges[:, None] - grids[second, :, ::-1]
    return grids


def mixture_cdf_grid(pairs: Floats, weights: Floats, lines: Floats) -> Floats:
    """The cdf of one mixture where the `grid_lines` cross."""
    parts = pieces(len(pairs), lines.shape[1] ** 2, _CELLS)
    return np.sum([np.tensordot(weights[p], _cdf_grids(pairs[p], lines), 1) for p in parts], axis=0)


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
    rho = 3 * (rise[:, None, :, -1] @ corners @ np.diff(grids[:, -1])[..., None]).ravel() - 3
    return np.array([np.einsum("gij,gij->g", mass, corners) - 1, rho])


def extrapolated(grids: Floats) -> Floats:
    """(tau, rho) from cdfs on grids; shape (2, grids).

    Richardson's step removes the leading error: 1 / cells in tau (at strong dependence), and
    1 / cells^2 in rho.
    """
    fine, coarse = _checkerboard(grids), _checkerboard(grids[:, ::2, ::2])
    return np.clip(fine + (fine - coarse) * np.array([[1.0], [1 / 3]]), -1.0, 1.0)


def table_tau(tables: np.ndarray) -> Floats:
    """Kendall's tau-a of the rows counted in the last two axes."""
    before = tables.cumsum(axis=-2) - tables
    left = before.cumsum(axis=-1)
    excess = (tables * (2 * left - before - left[..., -1:])).sum(axis=(-2, -1), dtype=float)
    return 2 * excess / np.maximum(tables.sum(axis=(-2, -1), dtype=float), 1) ** 2


def grid_concordance(
    pairs: Floats, weights: Floats, bounds: Any, lines: Floats, rest: Floats | None = None
) -> Floats:
    """(tau, rho) of each mixture ``pairs[bounds[g]:bounds[g + 1]]``; shape (2, groups).

    Tau is quadratic in the weights, so it is taken from the mixture's cdf on a grid. The cdf
    is bounded and smooth however strong the dependence, which a density is not.

    ``rest`` is the cdf grid of a copula that takes whatever weight a mixture lacks.
    """
    cells = lines.shape[1] - 1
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
            grids += np.tensordot(shares, _cdf_grids(pairs[part], lines), axes=1)
        if filler is not None:
            grids += (1 - grids[:, -1:, -1:]) * filler
        out[:, first:stop] = extrapolated(grids)
    return out


def large_mixture_concordance(pairs: Floats, weights: Floats) -> Floats:
    """(tau, rho) of one mixture of thousands of components, many of them alike.

    All go on a coarse grid. A few that stand for them say what a fine one would add.
    """
    lines, order = grid_lines(pairs, weights, 256), np.argsort(kernel_tau(pairs) * pair_sign(pairs))
    if has_own_margins(pairs):
        order = np.argsort(locations_of(pairs)[:, 0])
    few = pairs[order[systematic(weights[order], 24)]], np.full(24, 1 / 24), [0, 24]
    coarse = grid_concordance(pairs, weights, [0, len(pairs)], lines[:, ::8])
    gain = grid_concordance(*few, lines) - grid_concordance(*few, lines[:, ::8])
    return np.clip(coarse + gain, -1.0, 1.0)[:, 0]
