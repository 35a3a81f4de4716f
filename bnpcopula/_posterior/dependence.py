"""Dependence of the whole mixture, draw by draw."""

from __future__ import annotations

import numpy as np

from .._compiled.arrays import Floats, Integers, evenly
from .._kernels.concordance import (
    grid_concordance,
    kernel_tau,
    mixture_cdf_grid,
    pair_sign,
    tail_coefficients,
)
from .._kernels.layout import exponents_of, margin
from .._sampler.base_measure import base_nodes
from .._sampler.model import Model
from ..copulas._base import TailDependence
from .draws import Draws, Estimate, estimate

TAU, RHO = 0, 1
_COARSE, _FINE = 32, 256  # grid cells a side
_COARSE_COMPONENTS, _FINE_COMPONENTS = 8000, 64


def concordance_by_draw(
    measure: int, pairs: Floats, weights: Floats, bounds: Integers, unseen: Floats | None = None
) -> Floats:
    """Tau or rho of many similar mixtures.

    All are integrated on a coarse grid, and a few on a fine one. A line fitted to those few
    corrects the rest.
    """
    coarse = grid_concordance(pairs, weights, bounds, _COARSE, unseen)[measure]
    count = min(max(_FINE_COMPONENTS * len(coarse) // len(pairs), 8), len(coarse))
    chosen = np.argsort(coarse)[(2 * np.arange(count) + 1) * len(coarse) // (2 * count)]
    members = np.concatenate([np.arange(bounds[t], bounds[t + 1]) for t in chosen])
    few = pairs[members], weights[members], np.r_[0, np.cumsum(np.diff(bounds)[chosen])]
    error = grid_concordance(*few, _FINE, unseen)[measure] - coarse[chosen]
    centre = coarse[chosen].mean()
    spread = coarse[chosen] - centre
    slope = spread @ error / (spread @ spread + 1e-12)
    return np.clip(coarse + error.mean() + slope * (coarse - centre), -1.0, 1.0)


def concordance(measure: int, draws: Draws, model: Model, pair: tuple[int, int]) -> Estimate:
    draws = draws.thinned(max(_COARSE_COMPONENTS * draws.n_draws // len(draws.sizes), 200))
    pairs = margin(draws.components, pair)
    if model.is_single_copula and measure == TAU and (exponents_of(pairs) == 1).all():
        return estimate(kernel_tau(pairs) * pair_sign(pairs))
    unseen = None
    if not model.is_single_copula:
        # The mean of G0 is smooth, so the coarse grid serves both.
        nodes, shares = base_nodes(model)
        unseen = mixture_cdf_grid(margin(nodes, pair), shares, _COARSE)
    return estimate(concordance_by_draw(measure, pairs, draws.weights, draws.bounds, unseen))


def tail_dependence(draws: Draws, model: Model, pair: tuple[int, int]) -> TailDependence:
    seen = np.transpose(tail_coefficients(margin(draws.components, pair)))
    nodes, shares = base_nodes(model)
    unseen = np.array(tail_coefficients(margin(nodes, pair))) @ shares
    rest = np.maximum(1 - draws.total(draws.weights), 0.0)
    values = draws.total(draws.weights[:, None] * seen) + rest[:, None] * unseen
    return TailDependence(estimate(values[:, 0]), estimate(values[:, 1]))


def component_tau(draws: Floats) -> Floats:
    """Kendall's tau of one component's strongest pair, in each of its draws.

    A reflection sets the sign only where there are just two columns.
    """
    exponents = exponents_of(draws)
    if (exponents == 1).all():
        return kernel_tau(draws) * (pair_sign(draws) if exponents.shape[1] == 2 else 1.0)
    draws = draws[evenly(len(draws), 400)]
    pairs = margin(draws, np.argsort(-exponents.mean(axis=0), kind="stable")[:2])
    tau = concordance_by_draw(TAU, pairs, np.ones(len(pairs)), np.arange(len(pairs) + 1))
    return tau if exponents.shape[1] == 2 else tau * pair_sign(pairs)
