"""Gumbel: phi(u) = (-log u)^theta, psi(t) = exp(-x) with x = t^(1 / theta)."""

from __future__ import annotations

import math

import numpy as np

from .._compiled.arrays import Floats
from .._compiled.pointers import Pointer, scratch
from .._compiled.vector_math import exp, larger, log, log1p
from .._kernels.archimedean import (
    Recurrence,
    fill_derivatives,
    frailty_arguments,
    log_exponential,
    logistic_tail,
)
from .._kernels.block import LOG_LOG_U, LOG_U, Block, column, row
from ._family import Family


def _pair_density(theta: float, block: Block, out: Pointer) -> None:
    a, b = column(block, LOG_LOG_U, 0), column(block, LOG_LOG_U, 1)
    log_u, log_v = column(block, LOG_U, 0), column(block, LOG_U, 1)
    beta, excess, x = 1.0 / theta, theta - 1.0, scratch()
    for i in range(block.size):
        x[i] = exp(-theta * abs(a[i] - b[i]))
    for i in range(block.size):
        x[i] = log1p(x[i])
    for i in range(block.size):
        high = larger(a[i], b[i])
        out[i] = (beta - 2.0) * x[i] - excess * abs(a[i] - b[i]) - high - log_u[i] - log_v[i]
        x[i] = exp(high + beta * x[i])
    for i in range(block.size):
        out[i] += log(x[i] + excess) - x[i]


def _generator(theta: float, block: Block, out: Pointer) -> None:
    size, beta, log_theta = block.size, 1.0 / theta, math.log(theta)
    high, total, step = scratch(), scratch(), scratch()
    for i in range(size):
        high[i], total[i] = -1e300, 0.0
    for j in range(block.dim):
        log_log_u, log_u, slope = column(block, LOG_LOG_U, j), column(block, LOG_U, j), row(out, j)
        for i in range(size):
            high[i] = larger(log_log_u[i], high[i])
            slope[i] = log_theta + (theta - 1.0) * log_log_u[i] - log_u[i]
    for j in range(block.dim):
        log_log_u = column(block, LOG_LOG_U, j)
        for i in range(size):
            total[i] += exp(theta * (log_log_u[i] - high[i]))
    for i in range(size):
        high[i] += beta * log(total[i])
    log_psi, log_r, base = row(out, block.dim), high, total
    for i in range(size):
        log_x = high[i]
        log_psi[i] = -exp(log_x)
        log_r[i], step[i] = log_x - log_theta, -theta * log_x
        base[i] = log_psi[i] + log_r[i]
    rule = Recurrence((theta - 1.0) / theta, 1.0, 0.0, 1.0, 0)
    fill_derivatives(block, out, base, step, log_r, rule)


class Gumbel(Family):
    """The Gumbel copula: columns are large together (upper tail dependence).

    Parameters
    ----------
    theta : float
        1 or more. 1 is independence.
    dim : int, default=2
        Number of columns, up to 150.

    Examples
    --------
    >>> round(Gumbel(20, dim=3).pdf([0.7, 0.7, 0.7]), 2)
    469.15
    """

    _name = "gumbel"
    _independence = 1.0
    _prior = ("gamma", 4.0, 1.0)
    _pair_kernel = staticmethod(_pair_density)
    _pair_reads = (LOG_U, LOG_LOG_U)
    _generator_kernel = staticmethod(_generator)
    _generator_reads = (LOG_U, LOG_LOG_U)
    _upper_tail = staticmethod(logistic_tail)

    @staticmethod
    def _theta_range(dim: int) -> tuple[float, float]:
        return 1.0, math.inf

    @staticmethod
    def _tau(theta: Floats) -> Floats:
        return (theta - 1) / theta

    @classmethod
    def _theta(cls, tau: Floats) -> Floats:
        return 1 / (1 - tau)

    @staticmethod
    def _draw(theta: Floats, dim: int, rng: np.random.Generator) -> Floats:
        # Kanter's representation of the positive stable frailty.
        angle = np.pi * (1 - rng.random(len(theta)))
        log_frailty = (
            np.log(np.sin(angle / theta))
            - theta * np.log(np.sin(angle))
            + (theta - 1) * np.log(np.sin(angle * (theta - 1) / theta))
            - (theta - 1) * log_exponential(rng, len(theta))
        )
        return np.exp(-np.exp(frailty_arguments(rng, log_frailty, dim) / theta[:, None]))
