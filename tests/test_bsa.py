"""The benchmarks' competitor must be right too, or the comparison means nothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from benchmarks import bsa
from bnpcopula.copulas import Clayton


def prior_hazards(count, n_pieces, spread=1.0):
    normals = spread * np.random.default_rng(0).standard_normal((count, n_pieces))
    return [hazard for hazard in map(bsa.hazard_of, normals) if bsa.is_copula(hazard)]


def evaluate(hazard, first, second):
    """The distribution function and the density, on a grid."""
    rows = np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1)
    logs = bsa.log_cdf_and_density(hazard, -np.log(rows.reshape(-1, 2)))
    return np.exp(logs).reshape(2, len(first), len(second))


def test_every_hazard_gives_a_copula_and_its_density():
    hazards = prior_hazards(40, 10, spread=0.6)
    assert {-1, 0, 1} == set(np.sign([hazard[bsa.SLOPE] for hazard in hazards]).flat)
    edges = np.linspace(1e-12, 1, 401)
    middles = (edges[1:] + edges[:-1]) / 2
    for hazard in hazards:
        cdf = evaluate(hazard, edges, edges)[0]
        assert_allclose([cdf[-1], cdf[:, -1]], [edges, edges], rtol=1e-9)
        assert_allclose([cdf[0], cdf[:, 0]], 0, atol=1e-11)
        masses = np.diff(np.diff(cdf, axis=0), axis=1)
        assert masses.min() > -1e-14
        # The density jumps along curves, so the midpoint rule is exact only off them.
        assert abs(evaluate(hazard, middles, middles)[1] / 400**2 - masses).sum() < 0.02


def test_flat_pieces_are_independence():
    ticks = np.array([0.01, 0.3, 0.95])
    cdf, density = evaluate(bsa.hazard_of(np.zeros(10)), ticks, ticks)
    assert_allclose(cdf, np.outer(ticks, ticks))
    assert_allclose(density, 1)


def test_a_fit_recovers_independence():
    fit = bsa.fit(np.random.default_rng(0).random((1000, 2)), n_draws=300, thin=20, n_chains=2)
    ticks = np.linspace(0.05, 0.95, 19)
    cdf = np.mean([evaluate(hazard, ticks, ticks)[0] for hazard in fit.hazards], axis=0)
    assert_allclose(cdf, np.outer(ticks, ticks), atol=0.01)
    assert abs(fit.lpml) < 3


def test_lpml_is_that_of_exact_leave_one_out():
    rows = Clayton(5).sample(16, random_state=0)
    logs = np.array([bsa.log_cdf_and_density(h, -np.log(rows))[1] for h in prior_hazards(10**5, 3)])
    total = logs.sum(axis=1, keepdims=True)
    exact = (logsumexp(total) - logsumexp(total - logs, axis=0)).sum()
    assert exact > 1
    assert bsa.fit(rows, n_pieces=3, n_draws=5000).lpml == pytest.approx(exact, abs=0.1)
