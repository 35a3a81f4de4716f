"""The part of G0 that `base_measure` lacks: locations, scales and whole correlation matrices.

With own margins, each column is transformed (see `_kernels.transforms`) and then standardised. Its
skew and tail have a Cauchy prior about the straight line. All that follows is on that standardised
scale.

An elliptical component has a covariance S ~ inverse Wishart(dim - 1 + prior_df, prior_df *
typical), and its copula has the correlations of S. With uniform margins the rest of S is idle. The
components share, and so learn from each other, the ``typical`` covariance (Wishart) and the
``prior_df`` with which they keep to it (log-uniform).

Each scale of an Archimedean component has the prior that it would have in S, so that families
compete by their copulas alone. With own margins such a component prefers the fewer reflections to
their opposite, since data can hardly tell Clayton from Joe reflected.

Every component's location has the same Student prior, shaped like the table. It does not involve
the component's scales, so a group's spread owes nothing to how far it lies from the others.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import stats

from ..._compiled.arrays import Floats
from ..._compiled.jit import compact
from ..._kernels.families.registry import by_family
from ..._kernels.layout import (
    THETA,
    locations_of,
    reflections_of,
    scales_of,
    set_correlations,
    transforms_of,
    widened,
)
from ..model import Model

# All for columns of mean 0 and variance 1.
PRIOR_DF_RANGE = (8.0, 40.0)  # a lower floor cut more real groups into pieces
LOCATION_VARIANCE, LOCATION_DF = 1.0, 5.0  # as the table itself: groups lie among its rows
TRANSFORM_WIDTH, STEEPEST_TRANSFORM = 0.25, 200.0  # the Cauchy's scale, and where it is cut
_WIDEST_TAIL = 0.8  # of a further normal prior; t with 4 df needs 0.5, and a Cauchy column 2
_SHARPEST = 0.05  # the least width of a transform, as a share of the span of the four nearest nodes
LEAST_TAIL = 1e-4  # as a share of the skew; below it a transform loses its digits
# The typical covariance's mean variance, and its degrees of freedom less dim. Its prior has a thin
# upper tail, so a mean near the usual value would shrink a group that fills its whole column.
TYPICAL_VARIANCE, TYPICAL_EXTRA_DF = 1.5, 1.0
USUAL_VARIANCE = 0.4  # of a group: for the start of a chain, and for a group not yet seen
FEWER_REFLECTIONS = 0.8  # their share, beside the opposite ones

_LOG_NODE_SCALE = (-0.6, 0.6)  # about the mean and spread of a log scale under this prior
_NODES, _FARTHEST_NODE, _WIDEST_NODE = 256, 2.5, 1.6


def prior_df_range(dim: int) -> tuple[float, float]:
    """Its top grows as the correlations do in number, or among many columns no gap would pay for a
    second matrix of them."""
    return PRIOR_DF_RANGE[0], max(PRIOR_DF_RANGE[1], dim**2)


@compact
def log_scale_prior(scale: float, typical: float, prior_df: float) -> float:
    """The density of a log scale: that of one column of the inverse Wishart."""
    half = 0.5 * prior_df * typical / (scale * scale)
    return math.log(2.0) + 0.5 * prior_df * math.log(half) - half - math.lgamma(0.5 * prior_df)


@compact
def log_transform_prior(skew: float, tail: float, width: float, nodes: Any, count: int) -> float:
    """Up to a constant. ``nodes`` are some of the column's values, in order.

    A transform is steepest at one point. Were it much sharper there than the nearby values are
    spaced, it would put a spike of density on one of them, so the prior falls away quickly.
    """
    square = skew * skew + tail * tail
    point, first = skew / square, -2
    for k in range(count):
        first += nodes[k] < point
    first = max(min(first, count - 4), 0)
    low, high = nodes[first], nodes[min(first + 3, count - 1)]
    outside = max(low - point, point - high, 0.0)
    bluntness = math.sqrt(outside**2 + (tail / square) ** 2) / (_SHARPEST * (high - low))
    cauchy = -1.5 * math.log1p(square / width**2)
    return cauchy - 0.5 * (tail / _WIDEST_TAIL) ** 2 + 50.0 * math.log(min(bluntness, 1.0))


def _draw_covariance(dim: int, rng: np.random.Generator) -> Floats:
    df = dim + TYPICAL_EXTRA_DF
    typical = stats.wishart.rvs(df, np.eye(dim) * USUAL_VARIANCE / df, random_state=rng)
    prior_df = np.exp(rng.uniform(*np.log(PRIOR_DF_RANGE)))
    return stats.invwishart.rvs(dim - 1 + prior_df, prior_df * typical, random_state=rng)


def prior_nodes(model: Model, components: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Weighted components that stand for an unseen one, from the nodes of `BaseMeasure`.

    What the components share is drawn from its prior too, so an unseen one may be unlike them all.
    Its location is not: the vague prior would put it far from the data, where it would rule means.
    The answers of saved models rest on these nodes, so they must stay as they are.
    """
    rng, dim = np.random.default_rng(0), model.dim
    nodes = components[rng.choice(len(weights), _NODES, p=weights)]
    nodes = widened(nodes) if model.full else nodes
    scales = rng.lognormal(*_LOG_NODE_SCALE, (_NODES, dim))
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
        scales_of(nodes)[:] = np.minimum(scales, _WIDEST_NODE)
    return nodes, np.full(_NODES, 1 / _NODES)


def on_transformed_columns(nodes: Floats, transforms: Any) -> Floats:
    """A copy of standardised components, on the line of a fit with these `Sample.transforms`."""
    nodes = nodes.copy()
    skews, tails = transforms_of(nodes)
    skews[:], tails[:], centres, units = np.reshape(transforms, (-1, 4)).T
    locations_of(nodes)[:] = centres + units * locations_of(nodes)
    scales_of(nodes)[:] *= units
    return nodes
