"""The posterior predictive copula, and the probabilities and draws that it gives."""

from __future__ import annotations

import numpy as np
from scipy.special import softmax

from .._compiled.arrays import Floats
from .._kernels.concordance import kernel_tau
from .._kernels.evaluation import log_each, log_mixture
from .._kernels.layout import THETA, dim_of, margin, reflections_of
from .._kernels.probability import cdf_each, mixture_cdf
from .._kernels.simulation import complete_rows
from .._sampler.base_measure import base_nodes
from .._sampler.model import Model
from .draws import Draws, Estimate, estimate

_MOST_DRAWS = 4000
_BIN = 0.002  # of atanh(tau). Pooling within it moves a log density by about 1e-6


def _pooled(components: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Replace components that differ only in a hair of theta by their weighted mean."""
    keys = components.copy()
    keys[:, THETA] = np.floor(np.arctanh(kernel_tau(components).clip(-1 + 1e-15, 1 - 1e-15)) / _BIN)
    order = np.lexsort(keys.T)
    components, weights = components[order], weights[order]
    starts = np.flatnonzero(np.r_[True, (keys[order[1:]] != keys[order[:-1]]).any(axis=1)])
    pooled, totals, theta = (
        components[starts],
        np.add.reduceat(weights, starts),
        components[:, THETA],
    )
    mean = np.add.reduceat(weights * theta, starts) / totals
    # Rounding must not carry a mean past the end of its family's range.
    pooled[:, THETA] = mean.clip(
        np.minimum.reduceat(theta, starts), np.maximum.reduceat(theta, starts)
    )
    return pooled, totals


def predictive_mixture(draws: Draws, model: Model) -> tuple[Floats, Floats]:
    """The mean over draws of [sum_j (n_j - a) f_j + (b + a m) int f dG0] / (b + n)."""
    draws = draws.thinned(_MOST_DRAWS)
    owners, components = draws.owners, draws.components
    weights = (draws.sizes - draws.discount[owners]) / (draws.strength[owners] + draws.n_rows)
    weights /= draws.n_draws
    unseen = 1 - weights.sum()
    if not model.is_single_copula and unseen > 0:
        nodes, shares = base_nodes(model)
        components, weights = np.vstack([components, nodes]), np.r_[weights, unseen * shares]
    components, weights = _pooled(components, weights)
    return components, weights / weights.sum()


def log_density(components: Floats, weights: Floats, rows: Floats) -> Floats:
    # In pieces of a fraction of a second, so that Ctrl-C gets through.
    pieces = np.array_split(rows, min(rows.size * len(weights) // 2**23 + 1, len(rows)))
    return np.concatenate([log_mixture(components, weights, piece) for piece in pieces])


def _survival(components: Floats) -> Floats:
    components = components.copy()
    reflections_of(components)[:] = 1.0 - reflections_of(components)
    return components


def exceedance(draws: Draws, model: Model, levels: Floats) -> Estimate:
    """P(U > levels in every column) under each draw's mixing measure."""
    n_bounded = int((levels > 0).any(axis=0).sum())
    draws = draws.thinned(max(_MOST_DRAWS >> max(n_bounded - 8, 0), 200))
    unseen = np.zeros(len(levels))
    if not model.is_single_copula:
        nodes, shares = base_nodes(model)
        unseen = mixture_cdf(_survival(nodes), shares, 1 - levels)
    survival, rest = _survival(draws.components), np.maximum(1 - draws.total(draws.weights), 0.0)
    parts = []
    for start in range(0, len(levels), 256):
        piece = slice(start, start + 256)
        seen = draws.total(draws.weights[:, None] * cdf_each(survival, 1 - levels[piece]))
        parts.append(estimate(np.minimum(seen + rest[:, None] * unseen[piece], 1.0)))
    return Estimate(*np.concatenate(parts, axis=1))


def conditional_rows(
    components: Floats,
    weights: Floats,
    given: list[int],
    points: Floats,
    n: int,
    rng: np.random.Generator,
) -> Floats:
    """Rows from a mixture, given that these columns are at one of ``points``."""
    columns = [*given, *(j for j in range(dim_of(components)) if j not in given)]
    logs = np.repeat(np.log(weights)[:, None], len(points), axis=1)
    if len(given) > 1:  # one column alone is uniform under every component
        logs += log_each(margin(components, given), points)
    cells = rng.multinomial(n, softmax(logs.ravel())).reshape(logs.shape)
    counts, values = cells.sum(axis=1), points[np.repeat(cells.nonzero()[1], cells[cells > 0])]
    rows = complete_rows(margin(components[counts > 0], columns), counts[counts > 0], values, rng)
    rows[:, : len(given)] = values
    return rng.permutation(rows)[:, np.argsort(columns)]
