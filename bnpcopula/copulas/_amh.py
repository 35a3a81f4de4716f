"""Ali-Mikhail-Haq: phi(u) = log((1 - theta (1 - u)) / u) / (1 - theta).

Dividing by 1 - theta changes no copula, and keeps theta = 1, which is Clayton(1).
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import exprel, xlogy

from .._compiled.arrays import Floats
from .._compiled.pointers import Pointer, scratch
from .._compiled.vector_math import exp, log
from .._kernels.block import LOG_U, U_BAR, Block, U, column, row
from .._kernels.families.archimedean import (
    Recurrence,
    fill_derivatives,
    frailty_arguments,
    odds_polynomial,
)
from .._kernels.families.frailty import DEPTH, integer_rule
from ._family import Family

_LEAST_GAP = 1e-30  # of 1 - theta


def _pair_density(theta: float, block: Block, out: Pointer) -> None:
    u, v = column(block, U, 0), column(block, U, 1)
    u_bar, v_bar = column(block, U_BAR, 0), column(block, U_BAR, 1)
    gap, cross = 1.0 - theta, theta * (1.0 + theta)
    # One rational function, arranged for each sign of theta so that nothing cancels.
    if theta > 0:
        for i in range(block.size):
            scale = 1.0 / (gap + theta * (u[i] + u_bar[i] * v[i]))
            g, x, y = gap * scale, u[i] * scale, v[i] * scale
            out[i] = log((g * (g + theta * (x + y)) + cross * x * y) * scale)
    else:
        for i in range(block.size):
            both = u_bar[i] * v_bar[i]
            above = (1.0 + theta) - 2.0 * theta * (u_bar[i] + v_bar[i]) + cross * both
            below = 1.0 - theta * both
            out[i] = log(above / (below * below * below))


def _density(theta: float, block: Block, out: Pointer) -> None:
    # The generator's formulas with h = theta prod p, after the logs of each column cancel.
    size, gap = block.size, max(1.0 - theta, 1e-290)
    h, rest, scales = scratch(), scratch(), scratch()
    for i in range(size):
        h[i], rest[i], scales[i], out[i] = theta, 1.0, 1.0, 0.0
    for j in range(block.dim):
        u, u_bar = column(block, U, j), column(block, U_BAR, j)
        for i in range(size):
            scale = 1.0 / (gap + theta * u[i])
            rest[i] += h[i] * u_bar[i] * scale
            h[i] *= u[i] * scale
            scales[i] *= scale
        # A scale is at most 1 / gap, so this many of them cannot overflow.
        if j == block.dim - 1 or j % 16 == 15 or theta == 1:
            for i in range(size):
                out[i] += 2.0 * log(scales[i])
                scales[i] = 1.0
    for i in range(size):
        out[i] -= (block.dim + 1) * log(rest[i])
        rest[i] *= gap
    odds_polynomial(block, h, rest, Recurrence(1.0, 0.0, 1.0, 1.0, 1), scales)
    for i in range(size):
        out[i] += log(scales[i])


def _generator(theta: float, block: Block, out: Pointer) -> None:
    # With p_j = u_j / (1 - theta (1 - u_j)): psi = prod p / (1 + theta s),
    # where s = (1 - prod p) / (1 - theta) is summed from positive terms.
    size, gap = block.size, 1.0 - theta
    product, s, log_psi = scratch(), scratch(), row(out, block.dim)
    for i in range(size):
        product[i], s[i], log_psi[i] = 1.0, 0.0, 0.0
    for j in range(block.dim):
        u, u_bar, log_u = column(block, U, j), column(block, U_BAR, j), column(block, LOG_U, j)
        slope = row(out, j)
        for i in range(size):
            scale = 1.0 / (gap + theta * u[i])
            s[i] += product[i] * u_bar[i] * scale
            product[i] *= u[i] * scale
            slope[i] = log(scale)
        for i in range(size):
            log_psi[i] += log_u[i] + slope[i]
            slope[i] -= log_u[i]
    for i in range(size):
        log_psi[i] -= log(1.0 + theta * s[i])

    if theta > 0:
        log_gap = math.log(gap) if gap > 0 else -750.0  # below the log of any float
        step, log_r, log_theta = product, s, math.log(theta)
        for i in range(size):
            step[i], log_r[i] = log_gap, log_theta + log_psi[i] - log_gap
        fill_derivatives(block, out, log_psi, step, log_r, Recurrence(1.0, 0.0, 1.0, 1.0, 1))
    elif block.order:
        first, second = row(out, 3), row(out, 4)
        for i in range(size):
            first[i] = log_psi[i] + log(gap + theta * exp(log_psi[i]))
            second[i] = first[i] + log((1.0 + theta) - 2.0 * theta * s[i] / (1.0 + theta * s[i]))


class AMH(Family):
    """The Ali-Mikhail-Haq copula: weak dependence, with tau between -0.18 and 1/3.

    Parameters
    ----------
    theta : float
        From -1 to 1 for two columns, from 0 to 1 for more. 0 is independence.
    dim : int, default=2
        Number of columns, up to 150.

    Examples
    --------
    >>> round(AMH(0.8).kendall_tau(), 4)
    0.2337
    """

    _name = "amh"
    _independence = 0.0
    _prior = ("beta", 1.0, 1.0)
    _pair_kernel = staticmethod(_pair_density)
    _pair_reads = (U, U_BAR)
    _density_kernel = staticmethod(_density)
    _generator_kernel = staticmethod(_generator)
    _generator_reads = (U, U_BAR, LOG_U)

    @staticmethod
    def _theta_range(dim: int) -> tuple[float, float]:
        return (-1.0 if dim == 2 else 0.0), 1.0

    @staticmethod
    def _tau(theta: Floats) -> Floats:
        small = np.abs(theta) < 0.1
        safe = np.where(small, 0.5, theta)
        closed = 1 - 2 * (safe + xlogy((1 - safe) ** 2, 1 - safe)) / (3 * safe**2)
        j = np.arange(14.0, 0.0, -1.0)
        return np.where(small, theta * np.polyval(4 / (3 * j * (j + 1) * (j + 2)), theta), closed)

    @staticmethod
    def _lower_tail(theta: Floats) -> Floats:
        return np.where(theta == 1, 0.5, 0.0)

    @staticmethod
    def _log_generator(theta: Floats, log_u: Floats, log_u_bar: Floats) -> tuple[Floats, Floats]:
        # Without the division by 1 - theta, so that the frailty is a whole number.
        gap = np.maximum(1 - theta, _LEAST_GAP)
        log_odds = np.log(gap) + log_u_bar - log_u
        log_phi = np.where(log_odds < -40, log_odds, np.log(np.logaddexp(0.0, log_odds)))
        return log_phi, np.log(gap) - log_u - np.log(gap + theta * np.exp(log_u))

    @staticmethod
    def _frailty_rule(theta: float, step: float) -> Floats:
        gap = max(1 - theta, _LEAST_GAP)
        decay = -math.log1p(-gap)
        return integer_rule(
            lambda log_k: math.log(gap) - decay * np.expm1(log_k), math.log(5 * DEPTH / decay), step
        )

    @staticmethod
    def _draw(theta: Floats, dim: int, rng: np.random.Generator) -> Floats:
        # The frailty is 1 - theta times a geometric variate: in the limit, an exponential.
        gap = np.maximum(1 - theta, 1e-100)
        rate = np.where(theta < 1, -np.log(theta), gap)
        frailty = gap * (1 + np.floor(rng.standard_exponential(len(theta)) / rate))
        t = np.exp(frailty_arguments(rng, np.log(frailty), dim))
        return 1 / (1 + t * exprel(gap[:, None] * t))

    @staticmethod
    def _draw_second(theta: Floats, u: Floats, level: Floats) -> Floats:
        # dC/du = level is a quadratic equation in v.
        k = theta * (1 - u)
        a, b, c = theta - level * k**2, 1 - theta - 2 * level * k * (1 - k), level * (1 - k) ** 2
        return 2 * c / (b + np.sqrt(np.maximum(b**2 + 4 * a * c, 0.0)))
