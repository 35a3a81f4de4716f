"""`block.transform` in compiled code, for rows that move during a chain."""

from __future__ import annotations

from .._compiled.arrays import Floats
from .._compiled.jit import apart
from .._compiled.normal_scores import normal_score
from .._compiled.pointers import Pointer, pointer_to, shifted
from .._compiled.vector_math import log, log1p
from .block import LOG_LOG_U, LOG_U, SCORE, SCORE_BAR, U_BAR, U


@apart
def transform_uniforms(
    u: Pointer, size: int, wanted: int, features: Floats, j: int, start: int
) -> None:
    """Write the ``wanted`` features of column j, from row ``start``. u is 1e-10 inside (0, 1)."""
    _, dim, stride = features.shape
    first, gap = shifted(pointer_to(features), j * stride + start), dim * stride
    plain, mirrored = shifted(first, U * gap), shifted(first, U_BAR * gap)
    for i in range(size):
        plain[i], mirrored[i] = u[i], 1.0 - u[i]
    for side in range(2):
        logs = shifted(first, (LOG_U + side) * gap)
        if wanted >> side & (1 << LOG_U | 1 << LOG_LOG_U):
            if side:
                for i in range(size):
                    logs[i] = log1p(-u[i])
            else:
                for i in range(size):
                    logs[i] = log(u[i])
        if wanted >> (LOG_LOG_U + side) & 1:
            log_logs = shifted(first, (LOG_LOG_U + side) * gap)
            for i in range(size):
                log_logs[i] = log(-logs[i])
    if wanted & (1 << SCORE | 1 << SCORE_BAR):
        scores, negated = shifted(first, SCORE * gap), shifted(first, SCORE_BAR * gap)
        for i in range(size):
            scores[i] = normal_score(u[i])
        for i in range(size):
            negated[i] = -scores[i]
