"""Clayton: phi(u) = (u^-theta - 1) / theta, psi(t) = S^(-1 / theta) with S = 1 + theta t."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import log_softmax

from .._compiled.arrays import Floats
from .._compiled.jit import inline
from .._compiled.pointers import Pointer, scratch
from .._compiled.vector_math import exp_and_expm1, expm1, larger, log1p, log_of_either, smaller
from .._kernels.block import LOG_U, Block, column, row
from .._kernels.families.archimedean import frailty_arguments, log1mexp, log_gamma, log_minus_log
from .._kernels.families.frailty import DEPTH, MOST_NODES
from ._family import Family

# Powers u^-theta beyond exp(600) are scaled down. The ones in S then no longer count.
_LARGEST_LOG = 600.0


@inline
def _log_sum_of_negative_pair(theta: float, log_u: float, log_v: float) -> float:
    """log S for theta < 0; NaN or -inf outside the support."""
    low, low_minus_one = exp_and_expm1(-theta * smaller(log_u, log_v))
    high_minus_one = expm1(-theta * larger(log_u, log_v))
    return log_of_either(low + high_minus_one, low_minus_one + high_minus_one)


def _pair_density(theta: float, block: Block, out: Pointer) -> None:
    log_u, log_v = column(block, LOG_U, 0), column(block, LOG_U, 1)
    if theta > 0:
        for i in range(block.size):
            a, b = -theta * log_u[i], -theta * log_v[i]
            shift = larger(larger(a, b) - _LARGEST_LOG, 0.0)
            out[i] = expm1(a - shift) + expm1(b - shift)
        for i in range(block.size):
            shift = larger(-theta * smaller(log_u[i], log_v[i]) - _LARGEST_LOG, 0.0)
            out[i] = shift + log1p(out[i])
    else:
        for i in range(block.size):
            out[i] = _log_sum_of_negative_pair(theta, log_u[i], log_v[i])
    constant, power = math.log1p(theta), 2.0 + 1.0 / theta
    for i in range(block.size):
        inside = constant - (1.0 + theta) * (log_u[i] + log_v[i]) - power * out[i]
        out[i] = inside if out[i] > -math.inf else -math.inf


def _generator(theta: float, block: Block, out: Pointer) -> None:
    size, shift, log_sum = block.size, scratch(), scratch()
    for i in range(size):
        shift[i], log_sum[i] = 0.0, 0.0
    for j in range(block.dim):
        log_u, slope = column(block, LOG_U, j), row(out, j)
        for i in range(size):
            shift[i] = larger(-theta * log_u[i] - _LARGEST_LOG, shift[i])
            slope[i] = -(1.0 + theta) * log_u[i]
    if theta > 0:
        for j in range(block.dim):
            log_u = column(block, LOG_U, j)
            for i in range(size):
                log_sum[i] += expm1(-theta * log_u[i] - shift[i])
        for i in range(size):
            log_sum[i] = shift[i] + log1p(log_sum[i])
    else:
        log_u, log_v = column(block, LOG_U, 0), column(block, LOG_U, 1)
        for i in range(size):
            log_sum[i] = _log_sum_of_negative_pair(theta, log_u[i], log_v[i])
    constant = 0.0
    for k in range(block.order + 1):
        if k >= block.lowest_order:
            derivative, power = row(out, block.dim + k), k + 1.0 / theta
            for i in range(size):
                inside = constant - power * log_sum[i]
                derivative[i] = inside if log_sum[i] > -math.inf else -math.inf
        if k < block.order:
            constant += math.log1p(k * theta)


class Clayton(Family):
    """The Clayton copula: columns are small together (lower tail dependence).

    Parameters
    ----------
    theta : float
        Above -1 for two columns, 0 or more for more. 0 is independence. Below 0 the density
        is zero near the origin, and below -1/2 it is unbounded at the edge of that region.
    dim : int, default=2
        Number of columns, up to 150.

    Examples
    --------
    >>> Clayton.from_tau(0.5)
    Clayton(theta=2.0, dim=2)
    """

    _name = "clayton"
    _independence = 0.0
    _prior = ("gamma", 4.0, 1.0)
    _pair_kernel = staticmethod(_pair_density)
    _pair_reads = (LOG_U,)
    _generator_kernel = staticmethod(_generator)
    _generator_reads = (LOG_U,)

    @staticmethod
    def _theta_range(dim: int) -> tuple[float, float]:
        return (-1.0 if dim == 2 else 0.0), math.inf

    @classmethod
    def _singular_thetas(cls, dim: int) -> tuple[float, ...]:
        return (-1.0,)

    @staticmethod
    def _tau(theta: Floats) -> Floats:
        return theta / (theta + 2)

    @classmethod
    def _theta(cls, tau: Floats) -> Floats:
        return 2 * tau / (1 - tau)

    @staticmethod
    def _lower_tail(theta: Floats) -> Floats:
        return np.exp2(-1 / np.maximum(theta, 1e-4))  # 2^-10000 is already 0

    @staticmethod
    def _log_generator(theta: Floats, log_u: Floats, log_u_bar: Floats) -> tuple[Floats, Floats]:
        log_phi = log1mexp(np.log(theta) + log_minus_log(log_u, log_u_bar)) - theta * log_u
        return log_phi - np.log(theta), -(1 + theta) * log_u

    @staticmethod
    def _frailty_rule(theta: float, step: float) -> Floats:
        # Gamma with mean 1 and variance theta.
        spread = math.sqrt(4 * DEPTH * theta)
        start, end = -spread - DEPTH * theta, math.log1p(spread + 4 * DEPTH * theta)
        count = min(int((end - start) / min(step, math.sqrt(theta) / 2)), MOST_NODES)
        nodes = np.linspace(start, end, count)
        return np.array([nodes, log_softmax((nodes - np.expm1(nodes)) / theta)])

    @staticmethod
    def _draw(theta: Floats, dim: int, rng: np.random.Generator) -> Floats:
        log_t = frailty_arguments(rng, log_gamma(rng, 1 / theta), dim)
        return np.exp(-np.logaddexp(0.0, log_t) / theta[:, None])

    @staticmethod
    def _draw_second(theta: Floats, u: Floats, level: Floats) -> Floats:
        excess = u**-theta * np.expm1(-theta / (1 + theta) * np.log(level))
        return np.exp(-np.log1p(excess) / theta)
