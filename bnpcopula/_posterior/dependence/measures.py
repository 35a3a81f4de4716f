"""Dependence of the whole mixture, draw by draw."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._compiled.arrays import Floats, Integers, evenly
from ..._kernels.boxes.concordance import (
    extrapolated,
    grid_concordance,
    grid_cost,
    grid_lines,
    kernel_tau,
    mixture_cdf_grid,
    pair_sign,
)
from ..._kernels.boxes.mixture_margins import systematic
from ..._kernels.draws.simulation import draw_mixture
from ..._kernels.families.tails import mixture_tails, tail_coefficients, tail_shares
from ..._kernels.layout import (
    FULL,
    correlations_of,
    dim_of,
    exponents_of,
    margin,
    with_uniform_margins,
)
from ..._sampler.component.base_measure import base_nodes
from ..._sampler.model import Model
from ..draws import Draws, Estimate, estimate

TAU, RHO, LOWER, UPPER, INFORMATION = range(5)
MEASURES = ("tau", "rho", "lower", "upper", "information")
_FINE, _COARSE = 256, np.s_[:, ::8]  # grid cells a side, and the lines of the coarse grid
_COARSE_COMPONENTS, _FINE_COMPONENTS = 8000, 64
_SIMULATED_CELLS, _BINS = 4_000_000, 128


def concordance_by_draw(
    measure: int,
    pairs: Floats,
    weights: Floats,
    bounds: Integers,
    unseen: tuple[Floats, Floats] | None = None,
) -> Floats:
    """Tau or rho of many similar mixtures.

    All are integrated on a coarse grid, and a few on a fine one. A line fitted to those few
    corrects the rest. The weight that a mixture lacks goes to the ``unseen`` components.
    """
    lines = grid_lines(pairs, weights, _FINE)
    # The mean of G0 is smooth, so the coarse grid serves both.
    rest = None if unseen is None else mixture_cdf_grid(*unseen, lines[_COARSE])
    coarse = grid_concordance(pairs, weights, bounds, lines[_COARSE], rest)[measure]
    count = min(max(_FINE_COMPONENTS * len(coarse) // grid_cost(pairs), 8), len(coarse))
    chosen = np.argsort(coarse)[(2 * np.arange(count) + 1) * len(coarse) // (2 * count)]
    members = np.concatenate([np.arange(bounds[t], bounds[t + 1]) for t in chosen])
    few = pairs[members], weights[members], np.r_[0, np.cumsum(np.diff(bounds)[chosen])]
    error = grid_concordance(*few, lines, rest)[measure] - coarse[chosen]
    centre = coarse[chosen].mean()
    spread = coarse[chosen] - centre
    slope = spread @ error / (spread @ spread + 1e-12)
    # The line is not trusted far beyond the mixtures that it was fitted to.
    offsets = np.clip(coarse - centre, -4 * np.ptp(spread), 4 * np.ptp(spread))
    return np.clip(coarse + error.mean() + slope * offsets, -1.0, 1.0)


def concordance(measure: int, draws: Draws, model: Model, pair: tuple[int, int]) -> Estimate:
    most = _COARSE_COMPONENTS * draws.n_draws // grid_cost(draws.components)
    draws = draws.thinned(max(most, 200))
    pairs = margin(draws.components, pair)
    if model.is_single_copula and measure == TAU and (exponents_of(pairs) == 1).all():
        return estimate(kernel_tau(pairs) * pair_sign(pairs))
    unseen = None
    if not model.is_single_copula:
        nodes, shares = base_nodes(model, draws.transforms)
        unseen = margin(nodes, pair), shares
    return estimate(concordance_by_draw(measure, pairs, draws.weights, draws.bounds, unseen))


def tail_level(n_rows: int) -> float:
    """The tails in which components' own margins are compared: as far out as ten rows reach."""
    return min(10 / n_rows, 0.05)


def _tails_by_draw(draws: Draws, model: Model, shares: Floats, pair: tuple[int, int]) -> Floats:
    values = mixture_tails(margin(draws.components, pair), shares, draws.bounds)
    if model.own_margins:  # where an unseen component would lie is the prior's guess alone
        return values
    nodes, weights = base_nodes(model)
    rest = np.maximum(1 - draws.total(draws.weights), 0.0)
    return values + np.outer(tail_coefficients(margin(nodes, pair)) @ weights, rest)


def _shares(draws: Draws, columns: Iterable[int]) -> Floats:
    components = margin(draws.components, list(columns))
    return tail_shares(components, draws.weights, draws.bounds, tail_level(draws.n_rows))


def tail_dependence(draws: Draws, model: Model, pair: tuple[int, int]) -> Floats:
    """Shape (2, draw). A column of two levels has none, like the normal that its tau is of."""
    if draws.categories is not None and draws.has_effects:
        if np.isin(pair, draws.categories.positions).any():
            return np.zeros((2, draws.n_draws))
        draws, pair = draws.on(pair), (0, 1)
    return _tails_by_draw(draws, model, _shares(draws, pair), pair)


def binned_concordance(measure: int, rows: Floats, side: int, shares: Any = (None,)) -> Floats:
    """Tau or rho of every pair of columns, on a grid of ``side`` quantiles each way.

    Shape (pair, weighting): each of ``shares`` weights the rows, or is None for equal weights.
    """
    n, dim = rows.shape
    bins = np.empty((dim, n), np.int16)
    for column, values in zip(bins, rows.T, strict=True):
        column[np.argsort(values)] = np.arange(n) * side // n
    grids, found = np.zeros((len(shares), side + 1, side + 1)), []
    for first, second in itertools.combinations(bins, 2):
        cells = first * side + second
        tables = np.array([np.bincount(cells, each, side**2) for each in shares])
        counts = tables.reshape(-1, side, side).cumsum(axis=1).cumsum(axis=2)
        grids[:, 1:, 1:] = counts / counts[:, -1:, -1:]
        found.append(extrapolated(grids)[measure])
    return np.array(found)


def simulated_concordance(measure: int, rows: Floats) -> list[float]:
    """For every pair of columns of a large sample."""
    return binned_concordance(measure, rows, _BINS)[:, 0].tolist()


def pair_means(
    index: int,
    draws: Draws,
    model: Model,
    predictive: tuple[Floats, Floats],
    columns: list[int],
    seed: int,
) -> list[float]:
    """The posterior mean of one of the `MEASURES` for every pair of these columns, or for all."""
    pairs = list(itertools.combinations(columns, 2))
    if model.has_like_pairs:
        pairs = pairs[:1]
    if index > RHO and draws.has_effects:
        draws = draws.thinned(50)
        values = [tail_dependence(draws, model, pair)[index - LOWER].mean() for pair in pairs]
    elif index > RHO:
        draws = draws.thinned(max(50_000 // len(pairs), 50))
        shares = _shares(draws, range(model.dim))
        values = [
            _tails_by_draw(draws, model, shares[..., p], p)[index - LOWER].mean() for p in pairs
        ]
    elif len(pairs) <= 3 or (model.is_single_copula and index == TAU and not model.asymmetric):
        values = [concordance(index, draws, model, pair).mean for pair in pairs]
    else:
        n = max(min(_SIMULATED_CELLS // len(columns), 400_000), 100_000)  # good to about 0.002
        chosen, rng = systematic(predictive[1], n // _BINS * _BINS), np.random.default_rng(seed)
        values = simulated_concordance(
            index, draw_mixture(margin(predictive[0], columns), chosen, rng)
        )
    return values


def symmetric(values: list[float], dim: int) -> Floats:
    """The matrix with these values above its diagonal, row by row, and ones on it."""
    matrix, upper = np.ones((dim, dim)), np.triu_indices(dim, 1)
    matrix[upper] = matrix.T[upper] = values
    return matrix


def strongest_pair(draws: Floats) -> Floats:
    """The copulas of one component's draws, on the two columns with the largest exponents."""
    columns = np.argsort(-exponents_of(draws).mean(axis=0), kind="stable")[:2]
    return with_uniform_margins(margin(draws, columns))


def rough_tau(draws: Floats) -> Floats:
    """`component_tau`, but for a guess at what exponents do; see `mean_pair_factor`."""
    pairs = strongest_pair(draws)
    first, second = exponents_of(pairs).T
    tau = kernel_tau(pairs) * first * second / np.maximum(first + second - first * second, 1e-300)
    if (whole := draws[:, FULL] > 0).any():
        tau[whole] = 2 / np.pi * np.arcsin(correlations_of(draws)[whole]).mean(axis=1)
    return tau * pair_sign(pairs) if dim_of(draws) == 2 else tau


def component_tau(draws: Floats) -> Floats:
    """Kendall's tau of one component's strongest pair in its draws, or in 400 of them.

    A reflection sets the sign only where there are just two columns. For a whole matrix it is
    the mean over all pairs, as theta is.
    """
    if (exponents_of(draws) == 1).all():
        return rough_tau(draws)
    pairs, chosen = strongest_pair(draws), evenly(len(draws), 400)
    pairs, rough = pairs[chosen], rough_tau(draws)[chosen]
    tau = concordance_by_draw(TAU, pairs, np.ones(len(pairs)), np.arange(len(pairs) + 1))
    tau = tau if dim_of(draws) == 2 else tau * pair_sign(pairs)
    return np.where(draws[chosen, FULL] > 0, rough, tau)
