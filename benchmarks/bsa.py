"""A semiparametric Archimedean copula for two columns, after BSA, the paper's competitor.

The inverse generator is S = exp(-H). Its hazard h = H' is continuous and piecewise linear, with
h(0) = 1. That makes a copula if h > 0 and h' <= h^2. The idea is that of Hoyos-Argüelles and
Nieto-Barajas (2020); the knots, the prior and the sampler are our own choices.

A hazard is built from standard normal numbers, one for each piece.
"""

import math
from typing import NamedTuple

import numba
import numpy as np
from scipy.special import logsumexp, ndtri

from bnpcopula._sampler.convergence import r_hat

N_PIECES = 10
FLAT = float(ndtri(0.75))  # a number within this of 0 makes its piece flat: half of the prior
STEP_SCALE = 2.0  # of the log ratio of the hazard at a piece's two ends
KNOT, HEIGHT, SLOPE, AREA = range(4)  # the rows of a hazard: t, h, h' and H where a piece starts


@numba.njit
def hazard_of(normals):
    """Knot k lies where S is 1 - k / K, so that every piece holds as much of a margin.

    The last piece never ends, so it cannot fall.
    """
    count = len(normals)
    hazard = np.zeros((4, count))
    hazard[HEIGHT, 0] = 1.0
    for k in range(count - 1):
        area = math.log((count - k) / (count - k - 1))
        step = math.copysign(STEP_SCALE * max(abs(normals[k]) - FLAT, 0.0), normals[k])
        start, end = hazard[HEIGHT, k], hazard[HEIGHT, k] * math.exp(step)
        width = 2 * area / (start + end)
        hazard[SLOPE, k] = (end - start) / width
        hazard[KNOT, k + 1] = hazard[KNOT, k] + width
        hazard[HEIGHT, k + 1] = end
        hazard[AREA, k + 1] = hazard[AREA, k] + area
    hazard[SLOPE, -1] = -math.expm1(-max(normals[-1], 0.0)) * hazard[HEIGHT, -1] ** 2
    return hazard


@numba.njit
def is_copula(hazard):
    # A rising piece is lowest at its start, and a falling one always passes.
    return (hazard[SLOPE] <= hazard[HEIGHT] ** 2).all()


@numba.njit(inline="always")
def _piece(hazard, row, value):
    k = 0
    for j in range(1, hazard.shape[1]):
        k += hazard[row, j] <= value
    return k


@numba.njit(inline="always")
def _invert(hazard, area):
    """The t at which H is ``area``, and h there."""
    k = _piece(hazard, AREA, area)
    rest, start = area - hazard[AREA, k], hazard[HEIGHT, k]
    height = math.sqrt(max(start * start + 2 * hazard[SLOPE, k] * rest, 0.0))
    return hazard[KNOT, k] + 2 * rest / (start + height), height


@numba.njit(error_model="numpy")
def log_cdf_and_density(hazard, areas):
    """``areas`` is -log of the rows."""
    out = np.empty((2, len(areas)))
    for i in range(len(areas)):
        a, height_a = _invert(hazard, areas[i, 0])
        b, height_b = _invert(hazard, areas[i, 1])
        k = _piece(hazard, KNOT, a + b)
        run, slope = a + b - hazard[KNOT, k], hazard[SLOPE, k]
        height = hazard[HEIGHT, k] + slope * run
        out[0, i] = -hazard[AREA, k] - run * (hazard[HEIGHT, k] + height) / 2
        factor = (height * height - slope) / (height_a * height_b)
        out[1, i] = math.log(factor) + out[0, i] + areas[i, 0] + areas[i, 1]
    return out


@numba.njit
def _log_likelihood(normals, areas):
    hazard = hazard_of(normals)
    return log_cdf_and_density(hazard, areas)[1].sum() if is_copula(hazard) else -np.inf


@numba.njit(nogil=True)
def _metropolis(normals, areas, steps, thresholds, power):
    """The path of a random walk on prior x likelihood ** power."""
    path = np.empty_like(steps)
    now = power * _log_likelihood(normals, areas) - (normals**2).sum() / 2
    for i in range(len(steps)):
        proposal = normals + steps[i]
        then = power * _log_likelihood(proposal, areas) - (proposal**2).sum() / 2
        if then - now > thresholds[i]:
            normals, now = proposal, then
        path[i] = normals
    return path


def run_chain(areas, size, n_draws, thin, rng):
    """Kept draws. A warm-up as long brings the data in by degrees, and learns the proposal."""

    def walk(start, n_steps, power):
        # Steps of many sizes, since the posterior has both plateaus and narrow ridges.
        sizes = np.exp(rng.uniform(-2.5, 0, (n_steps, 1)))
        steps = sizes * rng.standard_normal((n_steps, size)) @ shape.T
        alone = rng.random(n_steps) < 0.3
        single = np.eye(size)[rng.integers(size, size=n_steps)] * rng.standard_normal((n_steps, 1))
        steps[alone] = (2 * sizes * single)[alone]
        return _metropolis(start, areas, steps, -rng.exponential(size=n_steps), power)

    shape, paths = np.eye(size), [np.zeros((1, size))]
    for power in [*np.geomspace(0.01, 1, 10), *np.ones(10)]:
        paths.append(walk(paths[-1][-1], n_draws * thin // 20, power))
        shape = np.linalg.cholesky(np.cov(np.vstack(paths[-4:]).T) + 1e-6 * np.eye(size))
    return walk(paths[-1][-1], n_draws * thin, 1.0)[::thin]


class Fit(NamedTuple):
    hazards: np.ndarray  # of all chains
    lpml: float
    lpml_error: float  # from the spread of the chains' own values
    r_hat: float  # of the log likelihood


def fit(rows, n_pieces=N_PIECES, n_draws=1000, thin=40, n_chains=4, seed=0):
    """With no labels to sum over, the package's CPO is the harmonic mean of a row's density."""
    areas = np.ascontiguousarray(-np.log(np.asarray(rows, dtype=float)))
    streams = np.random.default_rng(seed).spawn(n_chains)
    draws = np.vstack([run_chain(areas, n_pieces, n_draws, thin, rng) for rng in streams])
    hazards = np.array([hazard_of(normals) for normals in draws])
    logs = np.array([log_cdf_and_density(hazard, areas)[1] for hazard in hazards])
    chains = logs.reshape(n_chains, n_draws, -1)
    error = np.std([_lpml(chain) for chain in chains], ddof=1) / math.sqrt(n_chains)
    return Fit(hazards, _lpml(logs), error, r_hat(chains.sum(axis=2)))


def _lpml(logs):
    return float((math.log(len(logs)) - logsumexp(-logs, axis=0)).sum())
