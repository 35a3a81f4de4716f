"""The Gaussian copula with one correlation, theta, for every pair of columns."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import log_ndtr, ndtr

from .._compiled.arrays import Floats
from .._compiled.pointers import BLOCK, Pointer, scratch
from .._compiled.vector_math import exp, larger, log
from .._kernels.block import SCORE, Block, Kernel, U, column, row
from .._kernels.families.elliptical import normal_density, owen_cdf
from .._kernels.layout import FULL
from ._family import EllipticalFamily

_PANEL_NODES, _PANEL_WEIGHTS = (tuple(part) for part in np.polynomial.legendre.leggauss(10))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)


def _density(theta: float, block: Block, out: Pointer) -> None:
    if block.component[FULL]:
        normal_density(theta, block, out)
        return
    # The correlation matrix has eigenvalue `along` on the diagonal direction, `across` elsewhere.
    dim, mean = block.dim, scratch()
    along, across = 1.0 + (dim - 1) * theta, 1.0 - theta
    for i in range(block.size):
        mean[i] = 0.0
    for j in range(dim):
        z = column(block, SCORE, j)
        for i in range(block.size):
            mean[i] += z[i] * (1.0 / dim)
    constant = -0.5 * ((dim - 1) * math.log1p(-theta) + math.log(along))
    gain, loss = 0.5 * dim * (dim - 1) * theta / along, 0.5 * theta / across
    for i in range(block.size):
        out[i] = constant + gain * mean[i] * mean[i]
    for j in range(dim):
        z = column(block, SCORE, j)
        for i in range(block.size):
            out[i] -= loss * (z[i] - mean[i]) * (z[i] - mean[i])


def _pair_cdf(theta: float, block: Block, out: Pointer) -> None:
    # Plackett: dC/dtheta is the normal density. It is integrated over log(arccos |theta|),
    # which crowds the nodes where a correlation near 1 makes the integrand steep.
    x, y = column(block, SCORE, 0), column(block, SCORE, 1)
    u, v = column(block, U, 0), column(block, U, 1)
    sign, start = math.copysign(1.0, theta), math.log(math.acos(abs(theta)))
    length = math.log(math.pi / 2) - start
    panels = int(length / 0.8) + 1
    for i in range(block.size):
        out[i] = u[i] * v[i]
    for panel in range(panels):
        for node in range(len(_PANEL_NODES)):
            angle = math.exp(start + length * (panel + 0.5 + 0.5 * _PANEL_NODES[node]) / panels)
            weight = sign * _PANEL_WEIGHTS[node] * angle * length / (4 * math.pi * panels)
            apart, together = 0.5 / math.sin(angle) ** 2, sign / (1.0 + math.cos(angle))
            for i in range(block.size):
                gap = x[i] - sign * y[i]
                term = exp(-apart * gap * gap - together * x[i] * y[i])
                out[i] += weight * term if term >= 0.0 else 0.0  # NaN where u is 1
    # Where that sum has cancelled, or its integrand is too peaked, Owen's split takes over.
    features, positions, exact, count = row(block.work, 8), scratch(), scratch(), 0
    for i in range(block.size):
        if not out[i] > larger(1e-4 * u[i] * v[i], 1e-9):
            row(features, 2 * SCORE)[count], row(features, 2 * SCORE + 1)[count] = x[i], y[i]
            positions[count] = i
            count += 1
    for i in range(block.size):
        out[i] = log(larger(out[i], 0.0))
    if count:
        flags = scratch()
        flags[0] = flags[1] = 0.0
        small = Block(features, BLOCK, 2, count, flags, block.component, 0, 0, 0, 0, block.work)
        owen_cdf(theta, small, exact)
        for i in range(count):
            out[int(positions[i])] = exact[i]


def _common_factor_cdf(theta: float, scores: Floats) -> Floats:
    """Given one common normal factor the columns are independent: integrate it out."""
    load, noise = math.sqrt(theta), math.sqrt(1 - theta)
    # Outside this window the conditional probability is 1 or 0, or the factor is never seen.
    lowest = scores.min(axis=1)
    start = np.clip((lowest - 8.5 * noise) / load, -12.0, 9.0)
    half = (np.clip((lowest + 8.5 * noise) / load, -12.0, 9.0) - start) / 2
    factor = start[:, None] + half[:, None] * (_NODES + 1)
    integrand = np.exp(-(factor**2) / 2) / math.sqrt(2 * math.pi)
    for score in scores.T:
        integrand *= ndtr((score[:, None] - load * factor) / noise)
    return ndtr(start) + half * (integrand @ _WEIGHTS)


def _imaginary_factor_cdf(theta: float, scores: Floats) -> Floats:
    """The same integral holds for a negative correlation, with an imaginary loading."""
    decay = (1 + (scores.shape[1] - 1) * theta) / (1 - theta)
    step = 0.25
    factor = np.arange(step / 2, min(9 / math.sqrt(decay), 400.0), step)
    log_terms = np.zeros((len(scores), 1)) - factor**2 / 2 + 0j
    for score in np.minimum(scores, 40.0).T:
        argument = (score[:, None] - 1j * math.sqrt(-theta) * factor) / math.sqrt(1 - theta)
        log_terms += np.where(score[:, None] < 40.0, log_ndtr(argument), 0.0)
    return np.exp(log_terms).real.sum(axis=1) * step * math.sqrt(2 / math.pi)


def _equal_cdf(theta: float, scores: Floats) -> Floats:
    if abs(theta) < 1e-100:
        return ndtr(scores).prod(axis=1)
    integral = _common_factor_cdf if theta > 0 else _imaginary_factor_cdf
    return np.concatenate(
        [integral(theta, s) for s in np.array_split(scores, len(scores) // 1024 + 1)]
    )


class Gaussian(EllipticalFamily):
    """The Gaussian copula with the same correlation for every pair of columns.

    Parameters
    ----------
    theta : float
        The correlation, strictly between -1 / (dim - 1) and 1. 0 is independence.
    dim : int, default=2
        Number of columns, up to 150.

    Examples
    --------
    >>> round(Gaussian(0.5).cdf([0.5, 0.5]), 6)
    0.333333
    """

    _name = "gaussian"
    _independence = 0.0
    _equal_cdf = staticmethod(_equal_cdf)

    @classmethod
    def _special_kernel(cls, dim: int, order: int) -> tuple[Kernel, tuple[int, ...]]:
        return (_density, (SCORE,)) if order == dim else (_pair_cdf, (U, SCORE))
