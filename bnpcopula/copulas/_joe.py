"""Joe: phi(u) = -log p(u), with p(u) = 1 - (1 - u)^theta.

psi = 1 - (1 - h)^(1 / theta), where h = prod p(u_j).
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import digamma, gammaln, zeta

from .._compiled.arrays import Floats
from .._compiled.jit import internal
from .._compiled.pointers import Pointer, scratch
from .._compiled.vector_math import exp, exp_and_expm1, expm1, larger, log, log1p
from .._kernels.block import LOG_U_BAR, Block, column, row
from .._kernels.families.archimedean import (
    Recurrence,
    fill_derivatives,
    frailty_arguments,
    log1mexp,
    log_gamma,
    log_geometric,
    log_minus_log,
    logistic_tail,
    odds_polynomial,
)
from .._kernels.families.frailty import DEPTH, integer_rule
from ._family import Family


def _pair_density(theta: float, block: Block, out: Pointer) -> None:
    a, b = column(block, LOG_U_BAR, 0), column(block, LOG_U_BAR, 1)
    power, excess, scaled = 1.0 / theta - 2.0, theta - 1.0, scratch()
    for i in range(block.size):
        largest = exp(theta * larger(a[i], b[i]))
        scaled[i] = 1.0 + exp(-theta * abs(a[i] - b[i])) * (1.0 - largest)
        out[i] = excess + largest * scaled[i]
    for i in range(block.size):
        out[i] = log(out[i]) - excess * abs(a[i] - b[i]) - larger(a[i], b[i])
    for i in range(block.size):
        out[i] += power * log(scaled[i])


@internal
def _fold_columns(
    theta: float, block: Block, factors: Pointer, h: Pointer, log_rest: Pointer
) -> None:
    """Each column's p, then h and log(1 - h). 1 - h is summed from positive terms."""
    size, high, power, deep = block.size, scratch(), scratch(), 0
    for i in range(size):
        high[i], log_rest[i], h[i] = -1e300, 0.0, 1.0
    for j in range(block.dim):
        log_u_bar = column(block, LOG_U_BAR, j)
        for i in range(size):
            high[i] = larger(log_u_bar[i], high[i])
    for i in range(size):
        deep += theta * high[i] < -600.0
    for j in range(block.dim):
        log_u_bar, p = column(block, LOG_U_BAR, j), row(factors, j)
        for i in range(size):
            power[i], fall = exp_and_expm1(theta * log_u_bar[i])
            p[i] = -fall
        if deep:  # scale by each row's largest term, against underflow
            for i in range(size):
                power[i] = exp(theta * (log_u_bar[i] - high[i]))
        for i in range(size):
            log_rest[i] += h[i] * power[i]
            h[i] *= p[i]
    for i in range(size):
        log_rest[i] = log(log_rest[i]) + (theta * high[i] if deep else 0.0)


def _density(theta: float, block: Block, out: Pointer) -> None:
    h, rest, log_rest = scratch(), scratch(), scratch()
    _fold_columns(theta, block, block.work, h, log_rest)
    for i in range(block.size):
        rest[i] = 1.0 - h[i]
    if theta < 1.001:  # the top coefficient vanishes, so the last digits of 1 - h count
        for i in range(block.size):
            rest[i] = exp(log_rest[i])
    odds_polynomial(block, h, rest, Recurrence(1.0, 0.0, 1.0, (theta - 1.0) / theta, 0), out)
    constant, power = (block.dim - 1) * math.log(theta), 1.0 / theta - block.dim
    for i in range(block.size):
        out[i] = constant + log(out[i]) + power * log_rest[i]
    for j in range(block.dim):
        log_u_bar = column(block, LOG_U_BAR, j)
        for i in range(block.size):
            out[i] += (theta - 1.0) * log_u_bar[i]


def _generator(theta: float, block: Block, out: Pointer) -> None:
    size, beta, log_theta = block.size, 1.0 / theta, math.log(theta)
    h, log_rest, log_h = scratch(), scratch(), scratch()
    _fold_columns(theta, block, out, h, log_rest)
    for i in range(size):
        log_h[i] = 0.0
    for j in range(block.dim):
        log_u_bar, slope = column(block, LOG_U_BAR, j), row(out, j)
        for i in range(size):
            log_p = log(slope[i])
            log_h[i] += log_p
            slope[i] = log_theta + (theta - 1.0) * log_u_bar[i] - log_p
    if block.lowest_order == 0:
        log_psi = row(out, block.dim)
        for i in range(size):
            log_psi[i] = -expm1(beta * (log1p(-h[i]) if h[i] < 0.5 else log_rest[i]))
        for i in range(size):
            log_psi[i] = log_h[i] - log_theta if log_h[i] < -40.0 else log(log_psi[i])
    base, step, log_r = log_rest, h, log_h
    for i in range(size):
        log_r[i] = log_h[i] - log_rest[i]
        base[i], step[i] = beta * log_rest[i] + log_r[i] - log_theta, 0.0
    rule = Recurrence(1.0, 0.0, 1.0, (theta - 1.0) / theta, 0)
    fill_derivatives(block, out, base, step, log_r, rule)


class Joe(Family):
    """The Joe copula: strong upper tail dependence, and little elsewhere.

    Parameters
    ----------
    theta : float
        1 or more. 1 is independence. Below 1 the formula is not a copula; for negative
        dependence use `Rotated`.
    dim : int, default=2
        Number of columns, up to 150.

    Examples
    --------
    >>> round(Joe(2).tail_dependence().upper, 4)
    0.5858
    """

    _name = "joe"
    _independence = 1.0
    _prior = ("gamma", 4.0, 1.0)
    _pair_kernel = staticmethod(_pair_density)
    _pair_reads = (LOG_U_BAR,)
    _density_kernel = staticmethod(_density)
    _generator_kernel = staticmethod(_generator)
    _generator_reads = (LOG_U_BAR,)
    _upper_tail = staticmethod(logistic_tail)

    @staticmethod
    def _theta_range(dim: int) -> tuple[float, float]:
        return 1.0, math.inf

    @staticmethod
    def _tau(theta: Floats) -> Floats:
        # A difference quotient of digamma, which near theta = 2 is taken from its series.
        delta = 2 / theta - 1
        near = np.abs(delta) < 0.01
        quotient = (digamma(2 + delta) - digamma(2)) / np.where(near, 1.0, delta)
        series = np.polyval(zeta(np.arange(8, 1, -1), 2), -delta)
        return np.where(theta == 1, 0.0, 1 - 2 / theta * np.where(near, series, quotient))

    @staticmethod
    def _log_generator(theta: Floats, log_u: Floats, log_u_bar: Floats) -> tuple[Floats, Floats]:
        log_p = log1mexp(np.log(theta) + log_minus_log(log_u_bar, log_u))
        log_slope = np.log(theta) + (theta - 1) * log_u_bar - log_p
        return log_minus_log(log_p, theta * log_u_bar), log_slope

    @staticmethod
    def _frailty_rule(theta: float, step: float) -> Floats:
        def log_mass(log_k: Floats) -> Floats:  # Sibuya's
            k, beta = np.exp(np.minimum(log_k, 15.0)), 1 / theta
            ratio = gammaln(k - beta) - gammaln(k + 1) - (1 + beta) * np.maximum(log_k - 15, 0.0)
            return math.log(beta) + ratio - gammaln(1 - beta)

        return integer_rule(log_mass, DEPTH * theta, step)

    @staticmethod
    def _draw(theta: Floats, dim: int, rng: np.random.Generator) -> Floats:
        # The Sibuya frailty is geometric, with a Beta(1 / theta, 1 - 1 / theta) success rate.
        odds_against = log_gamma(rng, (theta - 1) / theta) - log_gamma(rng, 1 / theta)
        log_t = frailty_arguments(rng, log_geometric(rng, -np.logaddexp(0.0, odds_against)), dim)
        return -np.expm1(log1mexp(log_t) / theta[:, None])
