"""Normal draws within intervals, a block at a time."""

from __future__ import annotations

import math

import numpy as np

from .jit import apart
from .normal_scores import normal_score, scaled_normal_tail
from .pointers import Pointer, scratch
from .random import fill_uniform
from .vector_math import exp, larger, smaller

_FAR = 4.0  # an interval that starts further out is past the reach of `normal_score`


@apart
def _to_levels(scores: Pointer, size: int) -> None:
    for i in range(size):
        z = larger(-30.0, smaller(30.0, scores[i]))
        tail = scaled_normal_tail(z) * exp(-0.5 * z * z)
        scores[i] = 1.0 - tail if z > 0 else tail


@apart
def redraw_truncated(
    low: Pointer, high: Pointer, scores: Pointer, size: int, rng: np.random.Generator
) -> None:
    """Replace standard normal scores, each within its interval.

    Far out, a score gets one try of Marsaglia's (1964) rejection method and else stays as it is.
    That too is reversible, since whether the try succeeds does not depend on the old score.
    """
    bottom, top, shares = scratch(), scratch(), scratch()
    fill_uniform(shares, size, rng)
    # An interval is mirrored into the lower half, where small tail areas keep their digits.
    for i in range(size):
        bottom[i], top[i] = smaller(low[i], -high[i]), smaller(high[i], -low[i])
    _to_levels(bottom, size)
    _to_levels(top, size)
    for i in range(size):
        top[i] = normal_score(bottom[i] + shares[i] * (top[i] - bottom[i]))
    for i in range(size):
        near, depth = larger(low[i], -high[i]), -top[i]
        if near > _FAR:
            far = larger(high[i], -low[i])
            drop = math.log1p(shares[i] * math.expm1(0.5 * (near - far) * (near + far)))
            depth = math.sqrt(near * near - 2.0 * drop)
            if rng.random() * depth > near:
                continue
        scores[i] = smaller(high[i], larger(low[i], depth if high[i] > -low[i] else -depth))
