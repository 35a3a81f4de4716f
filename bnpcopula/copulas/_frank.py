"""Frank: phi(u) = -log p(u), with p(u) = (1 - exp(-theta u)) / (1 - exp(-theta)).

psi = -log(1 - h) / theta, where h = (1 - exp(-theta)) prod p(u_j).
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import bernoulli, factorial, spence

from .._compiled.arrays import Floats
from .._compiled.jit import internal
from .._compiled.pointers import Pointer, scratch
from .._compiled.vector_math import exp, exp_and_expm1, expm1, larger, log, log1p, smaller
from .._kernels.block import U_BAR, Block, U, column, row
from .._kernels.families.archimedean import (
    Recurrence,
    fill_derivatives,
    frailty_arguments,
    log1mexp,
    log_geometric,
    log_minus_log,
    odds_polynomial,
)
from .._kernels.families.frailty import DEPTH, integer_rule
from ._family import Family

_EVEN = np.arange(20, 0, -2)
_TAU_SERIES = 4 * bernoulli(20)[_EVEN] / factorial(_EVEN + 1)


def _pair_density(theta: float, block: Block, out: Pointer) -> None:
    # Reflecting one column changes the sign of theta.
    u, v = column(block, U, 0), column(block, U if theta > 0 else U_BAR, 1)
    theta = abs(theta)
    constant = math.log(-theta * math.expm1(-theta))
    if 0.001 < theta < 600.0:  # here the textbook form neither cancels nor underflows
        floor = math.exp(-theta)
        for i in range(block.size):
            x, y = exp(-theta * u[i]), exp(-theta * v[i])
            out[i] = (x - floor) + y * (1.0 - x)
        for i in range(block.size):
            out[i] = constant - theta * (u[i] + v[i]) - 2.0 * log(out[i])
        return
    for i in range(block.size):
        high = larger(u[i], v[i])
        decay = exp(-theta * abs(u[i] - v[i]))
        out[i] = -expm1(-theta * high) - decay * expm1(-theta * (1.0 - high))
    for i in range(block.size):
        out[i] = constant - theta * abs(u[i] - v[i]) - 2.0 * log(out[i])


@internal
def _negative_generator(size: float, block: Block, out: Pointer) -> None:
    """For theta = -size and two columns. h is negative, and log_h is the log of -h."""
    log_h, log_size = scratch(), math.log(size)
    log_norm = size + math.log(-math.expm1(-size))
    for i in range(block.size):
        log_h[i] = -log_norm
    for j in range(2):
        u, slope = column(block, U, j), row(out, j)
        for i in range(block.size):
            log_rise = log(-expm1(-size * u[i]))
            log_h[i] += size * u[i] + log_rise
            slope[i] = log_size - log_rise
    log_psi, first, second = row(out, 2), row(out, 3), row(out, 4)
    for i in range(block.size):
        softplus = larger(log_h[i], 0.0) + log1p(exp(-abs(log_h[i])))
        log_psi[i] = (log_h[i] if log_h[i] < -40.0 else log(softplus)) - log_size
        first[i] = log_h[i] - softplus - log_size
        second[i] = first[i] - softplus


@internal
def _fold_columns(
    theta: float, block: Block, factors: Pointer, h: Pointer, rest: Pointer, log_rest: Pointer
) -> None:
    """Each column's p, then h, 1 - h and its log. 1 - h is summed from positive terms."""
    size, norm, shift, floor = block.size, -math.expm1(-theta), scratch(), scratch()
    scaled, least = theta > 600.0, math.exp(-theta)
    for i in range(size):
        h[i], shift[i], floor[i], rest[i] = 1.0, theta * scaled, least, least
    if scaled:  # by exp(theta min u), against underflow
        for j in range(block.dim):
            u = column(block, U, j)
            for i in range(size):
                shift[i] = smaller(theta * u[i], shift[i])
        for i in range(size):
            floor[i] = rest[i] = exp(shift[i] - theta)
    for j in range(block.dim):
        u, p = column(block, U, j), row(factors, j)
        for i in range(size):
            decay, fall = exp_and_expm1(-theta * u[i])
            log_rest[i], p[i] = decay, fall * (-1.0 / norm)
        if scaled:
            for i in range(size):
                log_rest[i] = exp(shift[i] - theta * u[i])
        for i in range(size):
            rest[i] += h[i] * (log_rest[i] - floor[i])
            h[i] *= p[i]
    for i in range(size):
        h[i] *= norm
        log_rest[i] = log(rest[i]) - shift[i]
        rest[i] = 1.0 - h[i] if scaled else rest[i]


def _density(theta: float, block: Block, out: Pointer) -> None:
    h, rest, log_rest = scratch(), scratch(), scratch()
    _fold_columns(theta, block, block.work, h, rest, log_rest)
    odds_polynomial(block, h, rest, Recurrence(1.0, 0.0, 1.0, 1.0, 0), out)
    constant = (block.dim - 1) * math.log(-theta / math.expm1(-theta))
    for i in range(block.size):
        out[i] = constant + log(out[i]) - block.dim * log_rest[i]
    for j in range(block.dim):
        u = column(block, U, j)
        for i in range(block.size):
            out[i] -= theta * u[i]


def _generator(theta: float, block: Block, out: Pointer) -> None:
    if theta < 0:
        _negative_generator(-theta, block, out)
        return
    size, log_norm, log_theta = block.size, math.log(-math.expm1(-theta)), math.log(theta)
    h, rest, log_rest, log_h = scratch(), scratch(), scratch(), scratch()
    _fold_columns(theta, block, out, h, rest, log_rest)
    for i in range(size):
        log_h[i] = log_norm
    for j in range(block.dim):
        u, slope = column(block, U, j), row(out, j)
        for i in range(size):
            log_p = log(slope[i])
            log_h[i] += log_p
            slope[i] = (log_theta - log_norm) - theta * u[i] - log_p
    if block.lowest_order == 0:
        log_psi = row(out, block.dim)
        for i in range(size):
            depth = -log1p(-h[i]) if h[i] < 0.5 else -log_rest[i]
            log_psi[i] = (log_h[i] if log_h[i] < -40.0 else log(depth)) - log_theta
    base, step, log_r = h, rest, log_h
    for i in range(size):
        log_r[i] = log_h[i] - log_rest[i]
        base[i], step[i] = log_r[i] - log_theta, 0.0
    fill_derivatives(block, out, base, step, log_r, Recurrence(1.0, 0.0, 1.0, 1.0, 0))


class Frank(Family):
    """The Frank copula: dependence of either sign, with none in the tails.

    Parameters
    ----------
    theta : float
        Any number for two columns, 0 or more for more. 0 is independence.
    dim : int, default=2
        Number of columns, up to 150.

    Examples
    --------
    >>> round(Frank(-5).kendall_tau(), 4)
    -0.4567
    """

    _name = "frank"
    _independence = 0.0
    _prior = ("normal", 0.0, 4.0)
    _pair_kernel = staticmethod(_pair_density)
    _pair_reads = (U, U_BAR)
    _density_kernel = staticmethod(_density)
    _generator_kernel = staticmethod(_generator)
    _generator_reads = (U,)

    @staticmethod
    def _theta_range(dim: int) -> tuple[float, float]:
        return (-math.inf if dim == 2 else 0.0), math.inf

    @staticmethod
    def _is_radially_symmetric(dim: int) -> bool:
        return dim == 2

    @staticmethod
    def _tau(theta: Floats) -> Floats:
        size, small = np.maximum(np.abs(theta), 1.0), np.clip(theta, -1.0, 1.0)
        rise = -np.expm1(-size)
        debye = (np.pi**2 / 6 - spence(rise)) / size + np.log(rise)
        closed = np.sign(theta) * (1 - 4 * (1 - debye) / size)
        return np.where(size > 1, closed, small * np.polyval(_TAU_SERIES, small**2))

    @staticmethod
    def _log_generator(theta: Floats, log_u: Floats, log_u_bar: Floats) -> tuple[Floats, Floats]:
        log_theta, u = np.log(theta), np.exp(log_u)
        log_rise, log_norm = log1mexp(log_theta + log_u), log1mexp(log_theta)
        log_rest = log1mexp(log_theta + log_u_bar) - theta * u - log_norm
        return log_minus_log(log_rise - log_norm, log_rest), log_theta - theta * u - log_rise

    @staticmethod
    def _frailty_rule(theta: float, step: float) -> Floats:
        log_decay = -theta if theta > 40 else math.log(-math.log1p(-math.exp(-theta)))
        return integer_rule(
            lambda log_k: -np.exp(np.minimum(log_k + log_decay, 700)) - log_k - math.log(theta),
            math.log(5 * DEPTH) - log_decay,
            step,
        )

    @staticmethod
    def _draw(theta: Floats, dim: int, rng: np.random.Generator) -> Floats:
        # The logarithmic frailty is geometric, with success probability exp(-theta U).
        log_t = frailty_arguments(rng, log_geometric(rng, -theta * rng.random(len(theta))), dim)
        theta, t = theta[:, None], np.exp(log_t)
        h = -np.expm1(-theta) * np.exp(-t)
        near_one = np.logaddexp(-theta - t, log1mexp(log_t))
        return -np.where(h < 0.5, np.log1p(-np.minimum(h, 0.5)), near_one) / theta

    @staticmethod
    def _draw_second(theta: Floats, u: Floats, level: Floats) -> Floats:
        log_other = np.log1p(-level) - theta * u
        log_gain = np.log(level) - theta + np.log(-np.expm1(theta))
        return -np.logaddexp(0.0, log_gain - np.logaddexp(np.log(level), log_other)) / theta
