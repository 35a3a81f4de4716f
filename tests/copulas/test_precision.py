import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm

from bnpcopula._kernels.families.registry import FAMILIES
from bnpcopula.copulas import (
    AMH,
    Clayton,
    Elliptical,
    Frank,
    Gaussian,
    Gumbel,
    Joe,
    Khoudraji,
    Rotated,
    StudentT,
)

from . import reference
from .families import ARCHIMEDEAN, member, members

# Values at which a formula changes, or is apt to fail. Other families get a spread of tau.
POSITIVE = {
    AMH: [0, 1e-9, 0.3, 0.99, 1 - 1e-9, 1],
    Clayton: [0, 1e-9, 0.5, 7, 200, 1e5],
    Frank: [0, 1e-9, 0.5, 7, 40, 200],
    Gumbel: [1, 1 + 1e-9, 1.5, 7, 200, 1e5],
    Joe: [1, 1 + 1e-9, 1.5, 7, 200, 1e5],
    Gaussian: [0, 1e-9, -0.01, 0.5, 1 - 1e-9],
}
NEGATIVE = {
    AMH: [-1e-9, -0.5, -1],
    Clayton: [-1e-9, -0.3, -0.5, -0.9],
    Frank: [-1e-9, -3, -200, -800, 800],
    Gaussian: [-1e-9, -0.7, -1 + 1e-9],
}
EDGES = np.array([1e-12, 1e-6, 0.02, 0.3, 0.7, 0.98, 1 - 1e-6, 1 - 1e-12])


def positive(family, dim):
    listed = [family(theta, dim) for theta in POSITIVE.get(family, []) if theta > -1 / dim]
    return listed or [member(family, share, dim) for share in (1e-9, 0.1, 0.5, 0.9, 0.9999)]


def negative(family, dim):
    listed = [family(theta) for theta in NEGATIVE.get(family, []) if dim == 2]
    return listed or members(-0.5, dim, [family])


def hard_points(dim):
    if dim == 2:
        return np.array([(u, v) for u in EDGES for v in EDGES])
    rng = np.random.default_rng(dim)
    level = np.repeat(EDGES[[0, 3, -2, -1], None], dim, axis=1)
    return np.vstack([level, rng.choice(EDGES, (3, dim)), rng.random((1, dim))])


def assert_agrees(actual, expected, copula):
    expected = np.array(expected)
    finite = np.isfinite(expected)
    assert np.array_equal(actual[~finite], expected[~finite]), copula
    error = np.abs(actual[finite] - expected[finite]) / np.maximum(1, np.abs(expected[finite]))
    assert error.max() <= 1e-8, copula


@pytest.mark.parametrize("dim", [2, 3, 10, 100, 150])
@pytest.mark.parametrize("family", FAMILIES)
def test_log_density_matches_mpmath(family, dim):
    points = hard_points(dim)
    for copula in positive(family, dim) + negative(family, dim):
        expected = [reference.log_density(copula, point) for point in points]
        assert_agrees(copula.logpdf(points), expected, copula)


@pytest.mark.parametrize("df", [1, 1.3, 2.7, 12, 150, 2500])
def test_t_log_density_matches_mpmath_for_any_df(df):
    matrix = np.corrcoef(np.random.default_rng(0).normal(size=(6, 8)))
    for copula in (
        StudentT(0, df),
        StudentT(-0.98, df),
        StudentT(0.7, df, 40),
        Elliptical(matrix, df),
    ):
        points = hard_points(copula.dim)
        assert_agrees(
            copula.logpdf(points), [reference.log_density(copula, p) for p in points], copula
        )


@pytest.mark.parametrize("df", [1, 4.5, 60, np.inf])
@pytest.mark.parametrize("theta", [-0.9, 0.0, 0.4, 0.99])
def test_an_elliptical_pair_cdf_keeps_its_digits(theta, df):
    points = [[1e-12, 1e-12], [1e-4, 1e-6], [0.02, 0.7], [0.5, 0.5], [0.5005, 0.3], [0.98, 0.7]]
    expected = [reference.elliptical_pair_cdf(theta, df, point) for point in points]
    assert_allclose(StudentT(theta, df).cdf(points), expected, rtol=1e-7)
    assert_allclose(Rotated(StudentT(-theta, df), [1]).cdf(points), expected, rtol=1e-7)


def test_small_gaussian_cdfs():
    levels = np.array([[1e-2], [1e-3], [1e-4]])
    expected = [2.05905e-27, 1.26630e-45, 2.23471e-64]
    assert_allclose(Gaussian(-0.9).cdf(levels * [1, 1]), expected, rtol=1e-5)
    pair, triple = Gaussian(-0.4), Gaussian(-0.4, 3)
    whole = triple.cdf([1e-4, 1e-4, 1 - 1e-12]) + Rotated(triple, [2]).cdf([1e-4, 1e-4, 1e-12])
    assert whole == pytest.approx(pair.cdf([1e-4, 1e-4]), rel=2e-3, abs=0)


@pytest.mark.parametrize("columns", [[0], [0, 1]], ids=str)
@pytest.mark.parametrize("family", ARCHIMEDEAN)
def test_a_reflected_pair_cdf_keeps_its_digits(family, columns):
    for copula in members(0.5, 2, [family]) + members(-0.3, 2, [family]):
        for q in (1e-3, 1e-6, 1e-10):
            with mp.workdps(200):
                cdf, rest = reference.khoudraji_cdf(copula, [1, 1]), 1 - mp.mpf(q)
                mass = (
                    q - cdf(rest, mp.mpf(q)) if columns == [0] else 1 - 2 * rest + cdf(rest, rest)
                )
            actual = Rotated(copula, columns).cdf([q, q])
            assert actual == pytest.approx(float(mass), rel=2e-3, abs=0), (copula, q)


@pytest.mark.parametrize("copula", members(0.5, 3, ARCHIMEDEAN), ids=repr)
def test_the_closed_forms_are_derivatives_of_the_cdf(copula):
    point = [0.2, 0.5, 0.9]
    direct = reference.differentiated_log_density(copula, [1, 1, 1], point)
    assert reference.log_density(copula, point) == pytest.approx(direct, abs=1e-12)


def test_values_that_trip_other_libraries():
    assert Gumbel(20, 3).pdf([0.7, 0.7, 0.7]) == pytest.approx(469.15, abs=0.005)
    assert Gumbel(63.3).pdf([1 - 0.002115107, 1 - 0.002104631]) == pytest.approx(7290.77, abs=0.005)


@pytest.mark.parametrize("exponents", [(0.4, 0.9), (1, 0.2), (0.7, 1, 0.01), (1, 0, 0.5, 1)])
@pytest.mark.parametrize("family", ARCHIMEDEAN)
def test_khoudraji_density_matches_mpmath(family, exponents):
    dim = len(exponents)
    thetas = {AMH: [1e-9, 0.9], Gumbel: [1 + 1e-9, 2.5, 20], Joe: [1 + 1e-9, 2.5, 20]}
    below = [copula.theta for copula in negative(family, dim)[:3]]
    points = hard_points(dim)[:: 3 if dim == 2 else 1]
    for theta in thetas.get(family, [1e-9, 2.5, 20]) + below:
        base = family(theta, dim)
        expected = [reference.differentiated_log_density(base, exponents, p, 700) for p in points]
        assert_agrees(Khoudraji(base, exponents).logpdf(points), expected, base)


@pytest.mark.parametrize("family", ARCHIMEDEAN)
def test_khoudraji_with_a_free_column_is_the_smaller_copula(family):
    points = hard_points(100)
    for theta in [copula.theta for copula in positive(family, 2)[:5]]:
        copula = Khoudraji(family(theta, 100), [0] + [1] * 99)
        assert_agrees(copula.logpdf(points), family(theta, 99).logpdf(points[:, 1:]), copula)


@pytest.mark.parametrize("family", FAMILIES)
def test_reflection_loses_no_digits_at_the_edge(family):
    points = np.array([[2.0**-40, 0.25, 0.5], [1 - 2.0**-40, 2.0**-30, 0.75]])
    copula = positive(family, 3)[3]
    expected = [reference.log_density(copula, [1 - u, v, 1 - w]) for u, v, w in points]
    assert_agrees(Rotated(copula, [0, 2]).logpdf(points), expected, copula)


@pytest.mark.parametrize("dim", [2, 4])
@pytest.mark.parametrize("family", ARCHIMEDEAN)
def test_cdf_matches_mpmath(family, dim):
    points = hard_points(dim)
    for copula in positive(family, dim)[1:5] + negative(family, dim)[:3]:
        with mp.workdps(200):
            cdf = reference.khoudraji_cdf(copula, [1] * dim)
            expected = [float(cdf(*map(mp.mpf, point))) for point in points]
        assert_allclose(copula.cdf(points), expected, rtol=1e-9, atol=1e-300, err_msg=repr(copula))


@pytest.mark.parametrize(
    ("theta", "dim", "tolerance"),
    [(t, 2, 1e-11) for t in (-0.999999, -0.6, 0.3, 0.95, 0.999999)]
    + [(t, 3, 3e-5) for t in (-0.499, -0.2, 1e-6, 0.5, 0.999)]
    + [(-0.2, 5, 3e-5)],
)
def test_gaussian_cdf_matches_scipy(theta, dim, tolerance):
    points = np.random.default_rng(0).uniform(0.2, 0.99, (5, dim))
    points[0] = 0.6
    correlation = np.full((dim, dim), theta) + (1 - theta) * np.eye(dim)
    expected = multivariate_normal(cov=correlation, seed=0).cdf(norm.ppf(points))
    assert_allclose(Gaussian(theta, dim).cdf(points), expected, atol=tolerance, rtol=0)


@pytest.mark.parametrize(
    "copula",
    [AMH(t) for t in (-1, -0.09, 1e-6, 0.11, 0.999)]
    + [Clayton(t) for t in (-0.7, 3)]
    + [Frank(t) for t in (-30, 1e-6, 0.99, 1.01, 8)]
    + [Gumbel(3)]
    + [Joe(t) for t in (1.001, 1.97, 1.99, 2, 2.03, 30)],
    ids=repr,
)
def test_tau_matches_the_generator_integral(copula):
    with mp.workdps(60):
        phi, _ = reference.generator(type(copula), mp.mpf(copula.theta))
        ratio = lambda u: phi(u) / mp.diff(phi, u, h=mp.mpf(10) ** -25 * u * (1 - u))  # noqa: E731
        expected = 1 + 4 * mp.quad(ratio, [1e-15, 0.1, 0.5, 0.9, 1 - 1e-15], maxdegree=5)
    assert copula.kendall_tau() == pytest.approx(float(expected), abs=1e-11)
