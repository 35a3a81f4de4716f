"""The part of G0 that `base_measure` lacks: locations, scales and whole correlation matrices.

An elliptical component has a covariance S and, with own margins, a location m:

    S ~ inverse Wishart(dim - 1 + firmness, firmness * typical),    m ~ N(0, S / CLOSENESS).

Its copula has the correlations of S. With uniform margins the rest of S is idle. The components
share, and so learn from each other, the ``typical`` covariance (Wishart) and the ``firmness`` with
which they keep to it (log-uniform).

An Archimedean component has a diagonal S, of lognormal scales. With own margins it prefers the
fewer reflections to their opposite, since data can hardly tell Clayton from Joe reflected.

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
# A lower floor cut more real groups into pieces.
FIRMNESS_RANGE = (8.0, 40.0)
# Small, so that a further group must earn its place. Learning it cut real groups into pieces.
CLOSENESS = 0.05
TYPICAL_VARIANCE, TYPICAL_EXTRA_DF = 0.4, 1.0  # its mean, and its degrees of freedom less dim
LOG_SCALE_MEAN, LOG_SCALE_SD = -0.6, 0.6
FEWER_REFLECTIONS = 0.8  # their share, beside the opposite ones

_NODES, _FARTHEST_NODE = 256, 2.5


def _draw_covariance(dim: int, rng: np.random.Generator) -> Floats:
    df = dim + TYPICAL_EXTRA_DF
    typical = stats.wishart.rvs(df, np.eye(dim) * TYPICAL_VARIANCE / df, random_state=rng)
    firmness = np.exp(rng.uniform(*np.log(FIRMNESS_RANGE)))
    return stats.invwishart.rvs(dim - 1 + firmness, firmness * typical, random_state=rng)


def prior_nodes(model: Model, components: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Weighted components that stand for an unseen one, from the nodes of `BaseMeasure`.

    What the components share is drawn from its prior too, so an unseen one may be unlike them all.
    Its location is not: the vague prior would put it far from the data, where it would rule means.
    """
    rng, dim = np.random.default_rng(0), model.dim
    nodes = components[rng.choice(len(weights), _NODES, p=weights)]
    nodes = widened(nodes) if model.full else nodes
    scales = rng.lognormal(LOG_SCALE_MEAN, LOG_SCALE_SD, (_NODES, dim))
    for family, members in by_family(nodes):
        for k in np.flatnonzero(members & family._is_elliptical):
            matrix = _draw_covariance(dim, rng)
            scales[k] = np.sqrt(np.diag(matrix))
            matrix /= np.outer(scales[k], scales[k])
            nodes[k, THETA], reflections_of(nodes)[k] = matrix[1, 0], 0.0
            if model.full:
                set_correlations(nodes, k, matrix)
    if model.own_margins:
        flags = reflections_of(nodes)
        turned = (flags.sum(axis=1) > dim / 2) & (rng.random(_NODES) < 2 * FEWER_REFLECTIONS - 1)
        flags[turned] = 1 - flags[turned]
        locations_of(nodes)[:] = rng.standard_normal(scales.shape).clip(
            -_FARTHEST_NODE, _FARTHEST_NODE
        )
        scales_of(nodes)[:] = np.minimum(scales, LARGEST_SCALE)
    return nodes, np.full(_NODES, 1 / _NODES)
