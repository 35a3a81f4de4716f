"""Gumbel: phi(u) = (-log u)^theta, psi(t) = exp(-x) with x = t^(1 / theta)."""

from __future__ import annotations

import math

import numpy as np

from .._compiled.arrays import Floats
from .._compiled.pointers import Pointer, scratch
from .._compiled.vector_math import exp, larger, log, log1p
from .._kernels.block import LOG_LOG_U, LOG_U, Block, column, row
from .._kernels.families.archimedean import (
    Recurrence,
    fill_derivatives,
    frailty_arguments,
    log_exponential,
    log_minus_log,
    logistic_tail,
)
from .._kernels.families.frailty import DEPTH, MOST_NODES, condensed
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


def _kanter(theta: Floats | float, angle: Floats, rest: Floats) -> Floats:
    """log V + (theta - 1) log E for a positive stable V. ``rest`` is pi minus the uniform angle."""
    return (
        np.log(np.sin(angle / theta))
        - theta * np.log(np.sin(np.minimum(angle, rest)))
        + (theta - 1) * np.log(np.sin(angle * (theta - 1) / theta))
    )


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
    def _log_generator(theta: Floats, log_u: Floats, log_u_bar: Floats) -> tuple[Floats, Floats]:
        log_log_u = log_minus_log(log_u, log_u_bar)
        return theta * log_log_u, np.log(theta) + (theta - 1) * log_log_u - log_u

    @staticmethod
    def _frailty_rule(theta: float, step: float) -> Floats:
        # Kanter's two variables, each by the trapezoid rule, so that together they are smooth.
        excess, step = theta - 1, max(step, 2 * DEPTH * theta / MOST_NODES)
        t = np.arange(0.5, DEPTH / (gap := min(max(step, excess / 2) / theta, 0.2))) * gap / 2
        rest = 2 * np.pi / (1 + np.exp(2 * t))  # pi minus the angle
        noise = np.arange(min(4 + excess, 5.5), -DEPTH, -min(step / excess, 0.25))
        nodes = _kanter(theta, np.pi - rest, rest)[:, None] - excess * noise
        weights = np.outer(np.cosh(t) ** -2, np.exp(noise - np.exp(noise)))
        kept = weights > weights.max() * math.exp(-DEPTH)
        kept[:, noise > 0] = True
        nodes, weights = nodes[kept], weights[kept] / weights.sum()
        rise = nodes - nodes.min()  # the density is steepest at its lower end
        bins = rise / step + 32 * np.tanh(rise / (6 * excess))
        return condensed(nodes, weights, bins.astype(np.int64))

    @staticmethod
    def _draw(theta: Floats, dim: int, rng: np.random.Generator) -> Floats:
        rest = np.pi * np.maximum(rng.random(len(theta)), 1e-17)
        noise = (theta - 1) * log_exponential(rng, len(theta))
        log_frailty = _kanter(theta, np.pi - rest, rest) - noise
        return np.exp(-np.exp(frailty_arguments(rng, log_frailty, dim) / theta[:, None]))
