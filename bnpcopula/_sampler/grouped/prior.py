"""The part of G0 that `base_measure` lacks: locations, scales and whole correlation matrices.

An elliptical component has a covariance S and, with own margins, a location m:

    S ~ inverse Wishart(dim - 1 + firmness, firmness * typical),    m ~ N(0, S / closeness).

Its copula has the correlations of S. With uniform margins the rest of S is idle. The components
share, and so learn from each other, the ``typical`` covariance (Wishart), the ``firmness`` with
which they keep to it (log-uniform), and the ``closeness`` (gamma).

An Archimedean component has independent normal locations and lognormal scales. With those, it
prefers the fewer reflections to their opposite: data can hardly tell Clayton from Joe reflected.

A scale above `LARGEST_SCALE` counts as that. The way back to the data's units is exponential, so
the rare wide components of an unbounded prior would make every mean infinite.
"""

from __future__ import annotations

import numpy as np
from scipy import stats

from ..._compiled.arrays import Floats
from ..._kernels.layout import (
    THETA,
    locations_of,
    reflections_of,
    scales_of,
    set_correlations,
    widened,
)
from ..._kernels.registry import by_family
from ..model import Model

# All for columns of mean 0 and variance 1.
LARGEST_SCALE = 1.6
FIRMNESS_RANGE = (3.0, 100.0)
CLOSENESS_SHAPE, CLOSENESS_RATE = 1.0, 3.0
TYPICAL_VARIANCE, TYPICAL_EXTRA_DF = 0.4, 1.0  # its mean, and its degrees of freedom less dim
LOCATION_SD = 0.9
LOG_SCALE_MEAN, LOG_SCALE_SD = -0.6, 0.6
FEWER_REFLECTIONS = 0.8  # their share, beside the opposite ones

_NODES, _FARTHEST_NODE = 256, 2.5


def draw_shared(dim: int, rng: np.random.Generator) -> tuple[Floats, float, float]:
    """The typical covariance, the firmness and the closeness, from their prior."""
    df = dim + TYPICAL_EXTRA_DF
    typical = stats.wishart.rvs(df, np.eye(dim) * TYPICAL_VARIANCE / df, random_state=rng)
    firmness = float(np.exp(rng.uniform(*np.log(FIRMNESS_RANGE))))
    return typical, firmness, rng.gamma(CLOSENESS_SHAPE, 1 / CLOSENESS_RATE)


def dressed(
    model: Model, components: Floats, shared: list[tuple], rng: np.random.Generator
) -> Floats:
    """Draws from `BaseMeasure`, each completed under its own `draw_shared`."""
    components, dim = widened(components) if model.full else components.copy(), model.dim
    locations = rng.normal(0.0, LOCATION_SD, (len(components), dim))
    scales = rng.lognormal(LOG_SCALE_MEAN, LOG_SCALE_SD, locations.shape)
    for family, members in by_family(components):
        for k in np.flatnonzero(members & family._is_elliptical):
            typical, firmness, closeness = shared[k]
            matrix = stats.invwishart.rvs(dim - 1 + firmness, firmness * typical, random_state=rng)
            locations[k] = np.linalg.cholesky(matrix / closeness) @ rng.standard_normal(dim)
            scales[k] = np.sqrt(np.diag(matrix))
            matrix /= np.outer(scales[k], scales[k])
            components[k, THETA], reflections_of(components)[k] = matrix[1, 0], 0.0
            if model.full:
                set_correlations(components, k, matrix)
    if model.own_margins:
        flags = reflections_of(components)
        turned = (flags.sum(axis=1) > dim / 2) & (
            rng.random(len(flags)) < 2 * FEWER_REFLECTIONS - 1
        )
        flags[turned] = 1 - flags[turned]
        locations_of(components)[:] = locations
        scales_of(components)[:] = np.minimum(scales, LARGEST_SCALE)
    return components


def prior_nodes(model: Model, components: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Weighted components that stand for an unseen one, from the nodes of `BaseMeasure`.

    What the components share is drawn from its prior too, so an unseen one may be unlike them all.
    """
    rng = np.random.default_rng(0)
    chosen = rng.choice(len(weights), _NODES, p=weights)
    shared = [draw_shared(model.dim, rng) for _ in chosen]
    nodes = dressed(model, components[chosen], shared, rng)
    np.clip(locations_of(nodes), -_FARTHEST_NODE, _FARTHEST_NODE, out=locations_of(nodes))
    return nodes, np.full(_NODES, 1 / _NODES)
