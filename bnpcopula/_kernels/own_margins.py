"""Components with their own margins, normal after a transform, whose rows are real numbers."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri

from .._compiled.arrays import Floats
from .._compiled.pointers import BLOCK, Pointer, scratch, shifted
from .._compiled.student_scores import LARGEST_SCORE
from .._compiled.vector_math import larger, log, smaller
from .block import SCORE, Block, mirrored, row, transform_scores
from .layout import (
    has_own_margins,
    locations_at,
    locations_of,
    scales_at,
    scales_of,
    transforms_at,
    transforms_of,
    with_uniform_margins,
)
from .transforms import log_slope, transform_block, transformed, untransformed

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


def margins_kernel(theta: float, block: Block, out: Pointer) -> None:
    """The log density of the margins of the first ``order`` columns.

    ``block.features`` holds the columns themselves. The features in ``generator_reads``, of
    their standard scores, are left in ``block.work``.
    """
    for i in range(block.size):
        out[i] = 0.0
    transforms, inverse_slopes = transforms_at(block.component), scratch()
    for j in range(block.dim):
        y, z = shifted(block.features, j * block.stride), row(block.work, SCORE * block.dim + j)
        location, scale = locations_at(block.component)[j], scales_at(block.component)[j]
        if transforms[block.dim + j]:
            transform_block(
                y, block.size, transforms[j], transforms[block.dim + j], z, inverse_slopes
            )
            y = z
            for i in range(block.size if j < block.order else 0):
                out[i] -= log(inverse_slopes[i])
        for i in range(block.size):
            z[i] = larger(-LARGEST_SCORE, smaller(LARGEST_SCORE, (y[i] - location) * (1.0 / scale)))
        if j < block.order:
            constant = math.log(scale) + _LOG_ROOT_TWO_PI
            for i in range(block.size):
                out[i] -= 0.5 * z[i] * z[i] + constant
        wanted = mirrored(block.generator_reads) if block.reflections[j] else block.generator_reads
        transform_scores(block.work, BLOCK, block.dim, j, block.size, wanted)


def scale_ends(components: Floats) -> tuple[float, float]:
    """The ends of the scale on which these components' rows lie."""
    return (-math.inf, math.inf) if has_own_margins(components) else (0.0, 1.0)


def scores_of(components: Floats, rows: Floats) -> Floats:
    """The normal scores of rows, each under the margins of its own component."""
    if has_own_margins(components):
        return (
            transformed(rows, *transforms_of(components)) - locations_of(components)
        ) / scales_of(components)
    return np.asarray(ndtri(rows))


def rows_at(components: Floats, scores: Floats) -> Floats:
    """The inverse of `scores_of`, for components with their own margins."""
    return untransformed(
        locations_of(components) + scales_of(components) * scores, *transforms_of(components)
    )


def log_score_slopes(components: Floats, rows: Floats) -> Floats:
    """The log derivative of `scores_of` in each cell, for components with their own margins."""
    return log_slope(rows, *transforms_of(components)) - np.log(scales_of(components))


def placed(components: Floats, uniforms: Floats) -> Floats:
    """Rows of the components' copulas, one each, on the components' scale."""
    if has_own_margins(components):
        return rows_at(components, ndtri(uniforms))
    return uniforms


def standardised(components: Floats) -> Floats:
    """A copy of the components, with standard normal margins."""
    components = with_uniform_margins(components)
    scales_of(components)[:] = 1.0
    return components


def log_normal(scores: Floats) -> Floats:
    return -0.5 * scores**2 - _LOG_ROOT_TWO_PI
