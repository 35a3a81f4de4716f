"""Each shortcut gives what the general way gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr, ndtri

from bnpcopula._kernels.boxes.events import log_each_box
from bnpcopula._kernels.boxes.probability import canonical
from bnpcopula._kernels.evaluation import log_each, log_runs
from bnpcopula._kernels.families.registry import FAMILIES, family_code
from bnpcopula._kernels.layout import DF, FAMILY, correlation_matrices, set_correlations, widened
from bnpcopula._kernels.own_margins import log_normal, standardised
from bnpcopula.copulas import Gaussian, Rotated

from ..copulas.families import ARCHIMEDEAN, member, members


def points(dim):
    """More than one block of rows, some far out."""
    return ndtr(np.random.default_rng(dim).normal(0, 1.8, (400, dim)))


@pytest.mark.parametrize("dim", [2, 3, 20])
@pytest.mark.parametrize("family", ARCHIMEDEAN)
def test_density_kernels_match_the_generator(family, dim, monkeypatch):
    copulas = [c for share in (-0.4, 0.01, 0.5, 0.95) for c in members(share, dim, [family])]
    fast = [copula.logpdf(points(dim)) for copula in copulas]
    monkeypatch.setattr(family, "_special_kernel", lambda dim, order: (None, ()))
    assert_allclose(fast, [copula.logpdf(points(dim)) for copula in copulas], 1e-9, 1e-9)


@pytest.mark.parametrize("dim", [3, 7])
@pytest.mark.parametrize("family", [f for f in FAMILIES if f._is_elliptical])
def test_one_correlation_matches_the_whole_matrix(family, dim):
    for share in (-0.9, 0.6):
        copula = Rotated(member(family, share, dim), [1])
        whole = widened(copula._parts()[0])
        set_correlations(whole, [0], correlation_matrices(whole))
        for components in (whole, canonical(whole)):
            assert_allclose(
                log_each(components, points(dim))[0], copula.logpdf(points(dim)), 1e-9, 1e-9
            )


@pytest.mark.parametrize("theta", [-0.999, -0.4, 0.2, 0.999])
def test_the_gaussian_kernels_match_students_without_end(theta):
    normal = Gaussian(theta)._parts()[0]
    student = normal.copy()
    student[:, FAMILY] = family_code("t")
    assert student[0, DF] == np.inf
    for order in (0, 2):
        expected = log_each(student, points(2), order)
        assert_allclose(log_each(normal, points(2), order), expected, 1e-8, 1e-8)


@pytest.mark.parametrize("theta", [-0.3, 0.2, 0.9])
def test_the_gaussian_factor_integral_matches_separation_of_variables(theta):
    rows = np.random.default_rng(0).uniform(0.2, 1, (6, 4))
    for copula in (Gaussian(theta, 4), Rotated(Gaussian(theta, 4), [2])):
        expected = np.exp(log_each_box(copula._parts()[0], 0 * rows, rows)[0])
        assert_allclose(copula.cdf(rows), expected, atol=1e-4)


@pytest.mark.parametrize("dim", [2, 5])
@pytest.mark.parametrize("family", FAMILIES)
def test_features_from_scores_match_those_from_uniforms(family, dim):
    components, rows = Rotated(member(family, 0.6, dim), [1])._parts()[0], points(dim)
    expected = log_each(components, rows)[0] + log_normal(ndtri(rows)).sum(axis=1)
    own = standardised(components)
    assert_allclose(log_each(own, ndtri(rows))[0], expected, 1e-9, 1e-9)
    assert_allclose(log_runs(own, [len(rows)], ndtri(rows), dim), expected, 1e-9, 1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_own_margins_are_finite_and_symmetric_far_out(family):
    copula, levels = member(family, 0.6, 3), [-1e9, -300, -38, 0, 9, 45, 1e6]
    rows = np.array(np.meshgrid(levels, levels, levels)).reshape(3, -1).T
    logs = log_each(standardised(copula._parts()[0]), rows)
    assert np.isfinite(logs).all()
    assert_allclose(log_each(standardised(Rotated(copula, range(3))._parts()[0]), -rows), logs)


@pytest.mark.parametrize("width", [1e-3, 0.02, 0.1])
@pytest.mark.parametrize("family", FAMILIES)
def test_narrow_cells_match_the_integral_of_the_density(family, width):
    copula = member(family, 0.5, 3)
    low = 0.05 + 0.8 * copula.sample(20, 0)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    index = np.indices([6] * 3).reshape(3, -1).T
    inside = low[:, None] + width * (nodes[index] + 1) / 2
    mass = copula.pdf(inside.reshape(-1, 3)).reshape(20, -1) @ weights[index].prod(axis=1)
    actual = log_each_box(copula._parts()[0], low, low + width)[0]
    assert_allclose(actual, np.log(mass * (width / 2) ** 3), atol=0.005)
