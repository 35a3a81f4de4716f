"""What every copula must satisfy. Each registered family takes part."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bnpcopula._kernels.draws.in_boxes import draw_in_boxes
from bnpcopula.copulas import (
    AMH,
    Clayton,
    Elliptical,
    Frank,
    Gaussian,
    Gumbel,
    Joe,
    Khoudraji,
    Mixture,
    Rotated,
    StudentT,
)
from tests.helpers import cube_quadrature

from .families import ARCHIMEDEAN, members

PAIRS, TRIPLES, NEGATIVE = members(0.45), members(0.45, 3), members(-0.18)
MATRIX = [[1, 0.6, -0.3], [0.6, 1, 0.3], [-0.3, 0.3, 1]]
SMOOTH = [
    *PAIRS,
    *NEGATIVE,
    *TRIPLES,
    AMH(1),
    Clayton(0),
    Gumbel(1, 3),
    *members(-0.6, 3),
    Frank(-6),
    Gaussian(-0.7),
    StudentT(0, 2.5),
    Elliptical(MATRIX),
    Rotated(Elliptical(MATRIX, 5), [1]),
    Elliptical([[1, 0.5, 0], [0.5, 1, -0.5], [0, -0.5, 1]]),  # its correlations average zero
    *(Rotated(copula, columns) for copula in PAIRS for columns in ([0], [1], [0, 1])),
    *(Rotated(copula, [0, 2]) for copula in TRIPLES),
    *(Khoudraji(copula, [0.5, 0.9]) for copula in PAIRS + NEGATIVE if type(copula) in ARCHIMEDEAN),
    *(Rotated(Khoudraji(copula, [1, 0.4, 0.8]), [1]) for copula in members(0.45, 3, ARCHIMEDEAN)),
    Khoudraji(Joe(3, 3), [0, 1, 0.6]),
    Khoudraji(Gumbel(3), [0, 0.6]),
    Mixture([Clayton(2), Rotated(Gumbel(2), [0]), Gaussian(0.3)], [0.5, 0.3, 0.2]),
]
EXTREME = [
    *(copula for share in (0.99, 0.9997) for copula in members(share, 3)),
    *members(1e-9),
    *members(-1e-9),
    Frank(-900),
    Clayton(-0.95),
    AMH(-1),
    StudentT(0.3, 1, 3),
    StudentT(-0.5, 1e12),
]
smooth = pytest.mark.parametrize("copula", SMOOTH, ids=repr)
every = pytest.mark.parametrize("copula", SMOOTH + EXTREME, ids=repr)


@smooth
def test_density_integrates_to_the_cdf_and_to_one(copula):
    nodes, weights = cube_quadrature(copula.dim, 300 if copula.dim == 2 else 80)
    assert weights @ copula.pdf(nodes) == pytest.approx(1, abs=3e-4)
    corner = np.array([0.7, 0.4, 0.9])[: copula.dim]
    mass = corner.prod() * weights @ copula.pdf(nodes * corner)
    assert mass == pytest.approx(copula.cdf(corner), abs=3e-4)


# Clayton(-0.95) is left out: much of its mass is within rounding of the edge of its support.
@pytest.mark.parametrize("copula", [c for c in SMOOTH + EXTREME if c != Clayton(-0.95)], ids=repr)
def test_density_is_finite_at_its_own_samples(copula):
    assert np.isfinite(copula.logpdf(copula.sample(5000, random_state=0))).all()


@smooth
def test_density_has_uniform_margins(copula):
    nodes, weights = cube_quadrature(copula.dim - 1, 2000 if copula.dim == 2 else 200)
    for column in range(copula.dim):
        for level in (0.1, 0.8):
            rows = np.insert(nodes, column, level, axis=1)
            assert weights @ copula.pdf(rows) == pytest.approx(1, abs=1e-4)


@every
def test_cdf_has_uniform_margins_and_is_grounded(copula):
    for level in (0.0, 0.37, 1.0):
        rows = np.where(np.eye(copula.dim), level, 1.0)
        assert_allclose(copula.cdf(rows), level, atol=1e-7)
    assert copula.cdf([0.0] + [0.5] * (copula.dim - 1)) == 0


@every
def test_samples_match_the_cdf_and_tau(copula):
    rows = copula.sample(40_000, random_state=0)
    assert ((rows > 0) & (rows < 1)).all()
    for column in rows.T:
        assert stats.kstest(column, "uniform").pvalue > 1e-4
    points = np.random.default_rng(1).uniform(0.05, 1, (25, copula.dim))
    observed = (rows[:, None] <= points).all(axis=2).mean(axis=0)
    assert_allclose(observed, copula.cdf(points), atol=0.01)  # four standard errors
    last = copula.dim - 1
    tau, rho = (f(rows[:, 0], rows[:, last])[0] for f in (stats.kendalltau, stats.spearmanr))
    assert copula.kendall_tau((0, last)) == pytest.approx(tau, abs=0.013)
    assert copula.spearman_rho((0, last)) == pytest.approx(rho, abs=0.02)


@pytest.mark.parametrize("copula", SMOOTH[:-1], ids=repr)
def test_conditional_draws_match_the_slope_of_the_cdf(copula):
    rng, n = np.random.default_rng(0), 6000
    low, high = np.array([[0.8, 0, 0], [0.8, 1, 1]])[:, : copula.dim]
    rows = draw_in_boxes(copula._parts()[0].repeat(n, axis=0), low, high, rng)
    point, step = np.array([0.8, 0.6, 0.7])[: copula.dim], 1e-4 * np.eye(copula.dim)[0]
    expected = (copula.cdf(point + step) - copula.cdf(point - step)) / 2e-4
    assert (rows[:, 1:] <= point[1:]).all(axis=1).mean() == pytest.approx(expected, abs=2 / n**0.5)


@smooth
def test_tail_dependence_is_the_limit_of_the_cdf(copula):
    q, rest = 1e-7, [1.0] * (copula.dim - 2)
    lower, upper = copula.tail_dependence()
    # An elliptical copula's ratio reaches its limit only as a small power of q.
    tolerance = 0.002 if all(f not in repr(copula) for f in ("Gaussian", "Elliptical")) else 0.02
    assert copula.cdf([q, q, *rest]) / q == pytest.approx(lower, abs=tolerance)
    assert (2 * q - 1 + copula.cdf([1 - q, 1 - q, *rest])) / q == pytest.approx(
        upper, abs=tolerance
    )


@every
def test_is_an_immutable_value(copula):
    twin = pickle.loads(pickle.dumps(copula))
    assert twin == copula and hash(twin) == hash(copula)
    with pytest.raises(AttributeError):
        copula.dim = 5
