"""The kernel of Khoudraji's construction, C(u) = A(v) prod u_j^(1 - alpha_j), v_j = u_j^alpha_j.

Differentiating in some columns gives sum_k psi^(k)(t) e_k, where e_k is the coefficient of x^k
in the product over those columns of (1 - alpha_j) / v_j + x alpha_j phi'(v_j). That is O(d^2)
work, and no term is negative.
"""

from __future__ import annotations

import math

from ..._compiled.calls import call_kernel
from ..._compiled.jit import internal
from ..._compiled.pointers import BLOCK, Pointer, scratch
from ..._compiled.vector_math import exp, larger, log
from ..block import LOG_U, N_FEATURES, Block, column, row, transform_logs
from ..layout import exponents_at


def khoudraji_kernel(theta: float, block: Block, out: Pointer) -> None:
    exponents = exponents_at(block.component)
    size = block.size
    # A column with exponent 0 is independent of the rest, and stays out of A.
    dim = order = 0
    for j in range(block.dim):
        dim += exponents[j] > 0
        order += exponents[j] > 0 and j < block.order
    if dim < 2:
        dim = order = 0
    for i in range(size):
        out[i] = 0.0
    for j in range(block.order, block.dim):
        log_u, power = column(block, LOG_U, j), 1.0 - exponents[j] if dim else 1.0
        for i in range(size):
            out[i] += power * log_u[i]
    if dim == 0:
        return

    features, kept_exponents, unreflected = block.work, scratch(), scratch()
    kept = 0
    for j in range(block.dim):
        alpha = exponents[j]
        if alpha > 0:
            log_u, log_v = column(block, LOG_U, j), row(features, LOG_U * dim + kept)
            for i in range(size):
                log_v[i] = alpha * log_u[i]
            transform_logs(features, dim, kept, size, block.generator_reads)
            kept_exponents[kept], unreflected[kept] = alpha, 0.0
            kept += 1
    generated = row(features, N_FEATURES * dim)
    # Each differentiated column with exponent 1 takes the lowest derivative out of the sum.
    lowest = 0
    for j in range(order):
        lowest += kept_exponents[j] == 1.0
    lowest = max(min(lowest, order - 1), 0)
    inner = Block(
        features, BLOCK, dim, size, unreflected, block.component, order, lowest, 0, 0, generated
    )
    call_kernel(block.generator, theta, inner, generated)
    if order:
        _add_log_sum(inner, kept_exponents, out)
    else:
        log_cdf = row(generated, dim)
        for i in range(size):
            out[i] += log_cdf[i]


@internal
def _add_log_sum(block: Block, exponents: Pointer, out: Pointer) -> None:
    """Add log sum_k psi^(k) e_k. x is rescaled by the growth of psi^(k), so floats hold it."""
    size, order, lowest, degree = block.size, block.order, block.lowest_order, 0
    derivatives = row(block.work, block.dim)
    coefficients = row(derivatives, block.dim + 1)
    scale, constant, linear = scratch(), scratch(), scratch()
    first, second = row(derivatives, lowest), row(derivatives, lowest + 1)
    before, last = row(derivatives, order - 1), row(derivatives, order)
    for i in range(size):
        growth = larger(last[i] - before[i], second[i] - first[i])
        scale[i] = growth if abs(growth) < math.inf else 0.0
        coefficients[i] = 1.0

    for j in range(order):
        log_v, slope = row(block.features, LOG_U * block.dim + j), row(block.work, j)
        log_alpha, log_rest = math.log(exponents[j]), math.log1p(-exponents[j])
        if exponents[j] == 1.0:  # the factor is a multiple of x
            for i in range(size):
                out[i] += slope[i] + scale[i]
            continue
        for i in range(size):
            log_constant, log_linear = log_rest - log_v[i], log_alpha + slope[i] + scale[i]
            ratio = exp(-abs(log_constant - log_linear))
            out[i] += larger(log_constant, log_linear)
            constant[i] = 1.0 if log_constant > log_linear else ratio
            linear[i] = ratio if log_constant > log_linear else 1.0
        degree += 1
        newest = row(coefficients, degree)
        for i in range(size):
            newest[i] = 0.0
        for k in range(degree - 1, -1, -1):
            lower, upper = row(coefficients, k), row(coefficients, k + 1)
            for i in range(size):
                upper[i] += lower[i] * linear[i]
                lower[i] *= constant[i]

    top, total = constant, linear
    for i in range(size):
        top[i] = larger(larger(first[i] - lowest * scale[i], last[i] - order * scale[i]), -1e300)
        total[i] = 0.0
    for k in range(order - degree, order + 1):
        derivative, coefficient = row(derivatives, k), row(coefficients, k - order + degree)
        for i in range(size):
            total[i] += coefficient[i] * exp(derivative[i] - k * scale[i] - top[i])
    for i in range(size):
        out[i] += top[i] + log(total[i])
