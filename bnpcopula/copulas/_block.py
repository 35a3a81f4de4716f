"""What a kernel is given: one component and one block of transformed rows.

A *component* is a row of numbers: family code, theta, then one reflection flag a column,
then one exponent a column. A *kernel* is a function ``(theta, block, out)``. It is compiled
on first use and called through its address, so a fit compiles only the families it needs.
"""

from __future__ import annotations

import threading
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from .._jit import BLOCK, POINTER, Pointer, callback, inline, internal, shifted
from .._normal_scores import normal_scores
from .._vector_math import exp_and_expm1, log, log_of_either

Floats: TypeAlias = NDArray[np.float64]

FAMILY, THETA, FLAGS = 0, 1, 2

# Transforms of a column u. Each odd one is the transform before it, applied to 1 - u.
U, U_BAR, LOG_U, LOG_U_BAR, LOG_LOG_U, LOG_LOG_U_BAR, SCORE, SCORE_BAR = range(8)
N_FEATURES = 8

# The coefficients of a generator's d-th derivative grow like d!, and must fit a float.
MAX_COLUMNS = 150


class Block(NamedTuple):
    """Up to ``BLOCK`` rows, and the question asked about them.

    The question is the log of the cdf differentiated once in each of the first ``order``
    columns: 0 asks for the cdf and ``dim`` for the density.
    """

    features: Pointer  # shape (N_FEATURES, dim, stride)
    stride: int
    dim: int
    size: int
    flags: Pointer  # the component's reflections, then its exponents
    order: int
    lowest_order: int  # a generator kernel may skip derivatives below this one
    generator: int  # address of the family's generator kernel
    generator_reads: int  # bit mask of the features that it reads
    work: Pointer


class Kernel(Protocol):
    def __call__(self, theta: float, block: Block, out: Pointer, /) -> None: ...


_INTEGER = types.int64
_BLOCK_TYPE = types.NamedTuple([POINTER, *[_INTEGER] * 3, POINTER, *[_INTEGER] * 4, POINTER], Block)
_compiled: dict[Kernel, Any] = {}
_compiling = threading.Lock()


def address_of(kernel: Kernel) -> int:
    """Compile or load a kernel. The address holds in this process only."""
    if kernel not in _compiled:
        with _compiling:
            if kernel not in _compiled:
                signature = types.void(types.float64, _BLOCK_TYPE, POINTER)
                _compiled[kernel] = callback(kernel, signature)
    return int(_compiled[kernel].address)


@intrinsic
def call_kernel(typing_context: Any, address: Any, theta: Any, block: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments[1:]])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])
        return context.get_dummy_value()

    return types.void(_INTEGER, types.float64, _BLOCK_TYPE, POINTER), generate


@inline
def column(block: Block, feature: int, j: int) -> Pointer:
    """One transform of column j, after the component's reflection."""
    side = 1 if block.flags[j] else 0
    return shifted(block.features, ((feature ^ side) * block.dim + j) * block.stride)


@inline
def row(matrix: Pointer, index: int) -> Pointer:
    """One row of a work matrix whose rows are ``BLOCK`` long."""
    return shifted(matrix, index * BLOCK)


def workspace(dim: int) -> Floats:
    """Room for the hungriest kernel, Khoudraji's. Each thread needs its own."""
    return np.empty(((N_FEATURES + 3) * dim + 2) * BLOCK)


def pack(family: Any, theta: Any, dim: int, reflections: Any = 0.0, exponents: Any = 1.0) -> Floats:
    """Components, one row for each value of theta."""
    components = np.empty((np.size(theta), FLAGS + 2 * dim))
    components[:, FAMILY] = family
    components[:, THETA] = theta
    reflections_of(components)[:] = reflections
    exponents_of(components)[:] = exponents
    return components


def dim_of(components: Floats) -> int:
    return (components.shape[-1] - FLAGS) // 2


def reflections_of(components: Floats) -> Floats:
    return components[..., FLAGS : FLAGS + dim_of(components)]


def exponents_of(components: Floats) -> Floats:
    return components[..., FLAGS + dim_of(components) :]


def unreflected(components: Floats) -> Floats:
    """A copy of the components, without their reflections."""
    components = components.copy()
    reflections_of(components)[:] = 0.0
    return components


def margin(components: Floats, columns: Any) -> Floats:
    """The same components on some of their columns, in the order given."""
    columns = np.asarray(columns, dtype=np.intp)
    keep = np.r_[FAMILY, THETA, FLAGS + columns, FLAGS + dim_of(components) + columns]
    return np.ascontiguousarray(components[:, keep])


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
