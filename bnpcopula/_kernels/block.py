"""What a kernel is given: one component and one block of transformed rows.

A *kernel* is a function ``(theta, block, out)``. It is compiled on first use and called through
its address, so a fit compiles only the families it needs.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from .._compiled.arrays import Floats
from .._compiled.jit import inline, internal
from .._compiled.normal_scores import normal_scores, scaled_normal_tail
from .._compiled.pointers import BLOCK, Pointer, scratch, shifted
from .._compiled.vector_math import exp, exp_and_expm1, larger, log, log1p, log_of_either

# Transforms of a column u. Each odd one is the transform before it, applied to 1 - u.
U, U_BAR, LOG_U, LOG_U_BAR, LOG_LOG_U, LOG_LOG_U_BAR, SCORE, SCORE_BAR, N_FEATURES = range(9)
_SMALLEST = 1e-290  # of u and 1 - u when they come from scores; their logs go on


class Block(NamedTuple):
    """Up to ``BLOCK`` rows, and the question asked about them.

    The question is the log of the cdf differentiated once in each of the first ``order``
    columns: 0 asks for the cdf and ``dim`` for the density.
    """

    features: Pointer  # shape (N_FEATURES, dim, stride)
    stride: int
    dim: int
    size: int
    reflections: Pointer
    component: Pointer  # for whatever else a kernel needs; see `layout`
    order: int
    lowest_order: int  # a generator kernel may skip derivatives below this one
    generator: int  # address of the family's generator kernel
    generator_reads: int  # bit mask of the features that it reads
    work: Pointer


class Kernel(Protocol):
    def __call__(self, theta: float, block: Block, out: Pointer, /) -> None: ...


@inline
def column(block: Block, feature: int, j: int) -> Pointer:
    """One transform of column j, after the component's reflection."""
    side = 1 if block.reflections[j] else 0
    return shifted(block.features, ((feature ^ side) * block.dim + j) * block.stride)


@inline
def mirrored(wanted: int) -> int:
    """The bit mask of the features that a reflected column needs in place of these."""
    return (wanted & 0b01010101) << 1 | (wanted & 0b10101010) >> 1


@inline
def row(matrix: Pointer, index: int) -> Pointer:
    """One row of a work matrix whose rows are ``BLOCK`` long."""
    return shifted(matrix, index * BLOCK)


def workspace(dim: int) -> Floats:
    """Room for the hungriest kernel, Khoudraji's. Each thread needs its own."""
    return np.empty(((N_FEATURES + 3) * dim + 2) * BLOCK)


def transform(rows: Floats, wanted: int) -> Floats:
    """The features in the bit mask ``wanted``. The others are never written or read."""
    features = np.empty((N_FEATURES, *rows.shape[::-1]))
    u = features[U]
    u[:] = rows.T
    with np.errstate(divide="ignore"):
        if wanted >> U_BAR & 1:
            np.subtract(1.0, u, out=features[U_BAR])
        if wanted & (1 << LOG_U | 1 << LOG_LOG_U):
            np.log(u, out=features[LOG_U])
        if wanted & (1 << LOG_U_BAR | 1 << LOG_LOG_U_BAR):
            np.log1p(-u, out=features[LOG_U_BAR])
        for target, source in ((LOG_LOG_U, LOG_U), (LOG_LOG_U_BAR, LOG_U_BAR)):
            if wanted >> target & 1:
                np.log(-features[source], out=features[target])
    if wanted & (1 << SCORE | 1 << SCORE_BAR):
        normal_scores(u, features[SCORE])
        np.negative(features[SCORE], out=features[SCORE_BAR])
    return features


@internal
def transform_logs(features: Pointer, dim: int, j: int, size: int, wanted: int) -> None:
    """`transform` for one column of a work matrix, given its ``LOG_U``. No reflections."""
    log_u = row(features, LOG_U * dim + j)
    u, u_bar = row(features, U * dim + j), row(features, U_BAR * dim + j)
    if wanted & (1 << U | 1 << U_BAR | 1 << LOG_U_BAR):
        for i in range(size):
            u[i], minus_rest = exp_and_expm1(log_u[i])
            u_bar[i] = -minus_rest
    if wanted >> LOG_U_BAR & 1:
        log_u_bar = row(features, LOG_U_BAR * dim + j)
        for i in range(size):
            log_u_bar[i] = log_of_either(u_bar[i], -u[i])
    if wanted >> LOG_LOG_U & 1:
        log_log_u = row(features, LOG_LOG_U * dim + j)
        for i in range(size):
            log_log_u[i] = log(-log_u[i])


@internal
def transform_scores(
    features: Pointer, stride: int, dim: int, j: int, size: int, wanted: int
) -> None:
    """`transform` for up to ``BLOCK`` rows of column j, given its finite ``SCORE``."""
    first, step = shifted(features, j * stride), dim * stride
    z = shifted(first, SCORE * step)
    if wanted >> SCORE_BAR & 1:
        out = shifted(first, SCORE_BAR * step)
        for i in range(size):
            out[i] = -z[i]
    if not wanted & ((1 << SCORE) - 1):
        return
    tail, log_tail, log_bulk = scratch(), scratch(), scratch()
    for i in range(size):
        log_tail[i] = scaled_normal_tail(z[i])
    for i in range(size):
        tail[i] = larger(_SMALLEST, log_tail[i] * exp(-0.5 * z[i] * z[i]))
    if wanted & ((1 << SCORE) - (1 << LOG_U)):
        for i in range(size):
            log_tail[i] = log(log_tail[i]) - 0.5 * z[i] * z[i]
        for i in range(size):
            log_bulk[i] = log1p(-tail[i])
    for feature in range(SCORE):
        if not wanted >> feature & 1:
            continue
        out, sign = shifted(first, feature * step), -1.0 if feature & 1 else 1.0
        if feature < LOG_U:
            for i in range(size):
                out[i] = tail[i] if sign * z[i] < 0 else 1.0 - tail[i]
            continue
        for i in range(size):
            out[i] = log_tail[i] if sign * z[i] < 0 else log_bulk[i]
        if feature >= LOG_LOG_U:
            for i in range(size):
                value = log(-out[i])
                out[i] = log_tail[i] if sign * z[i] > 30.0 else value
