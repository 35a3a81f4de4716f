import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp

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
    Mixture,
    Rotated,
    StudentT,
)
from bnpcopula.copulas._derived import as_copula
from bnpcopula.datasets import make_copula_mixture
from tests.helpers import cube_quadrature

UNIT = st.floats(1e-9, 1 - 1e-9)


@st.composite
def copulas_and_points(draw):
    family, dim = draw(st.sampled_from(FAMILIES)), draw(st.integers(2, 5))
    low, high = family._tau_range(dim)
    copula = family.from_tau(low + (high - low) * draw(st.floats(0.001, 0.999)), dim)
    if not family._is_elliptical and draw(st.booleans()):
        copula = Khoudraji(
            copula, draw(st.lists(st.just(1) | st.floats(0, 1), min_size=dim, max_size=dim))
        )
    copula = Rotated(copula, draw(st.sets(st.integers(0, dim - 1))))
    return copula, np.array(draw(st.lists(UNIT, min_size=dim, max_size=dim)))


def slack(copula):
    """Beyond two columns a t cdf is a quadrature at quasi-random points."""
    return 2e-4 if copula.dim > 2 and "StudentT" in repr(copula) else 1e-5


@given(copulas_and_points())
def test_cdf_obeys_the_frechet_bounds_and_the_density_is_a_number(case):
    copula, point = case
    assert point.sum() - copula.dim + 1 - slack(copula) <= copula.cdf(point) <= point.min()
    assert copula.logpdf(point) < np.inf


@given(copulas_and_points(), st.floats(0, 1))
def test_cdf_rises_no_faster_than_a_margin(case, level):
    copula, point = case
    rise = (copula.cdf([level, *point[1:]]) - copula.cdf(point)) * np.sign(level - point[0])
    assert -slack(copula) <= rise <= abs(level - point[0]) + slack(copula)


@given(st.sampled_from(FAMILIES), st.floats(0, 0.33), st.lists(UNIT, min_size=2, max_size=8))
def test_families_are_exchangeable(family, tau, point):
    copula = family.from_tau(tau, len(point))
    assert copula.logpdf(point[::-1]) == pytest.approx(copula.logpdf(point), abs=1e-9)


@given(st.sampled_from(FAMILIES), st.floats(0.001, 0.999))
def test_from_tau_inverts_tau(family, share):
    low, high = family._tau_range(2)
    tau = low + share * (high - low)
    assert family.from_tau(tau).kendall_tau() == pytest.approx(tau, abs=1e-12)


def test_amh_tau_has_the_square_of_one_minus_theta():
    assert_allclose([AMH(0.8).kendall_tau(), AMH(-0.8).kendall_tau()], [0.2337, -0.1504], atol=5e-5)


def test_mixture_tau_is_quadratic_in_the_weights_and_rho_linear():
    pair = Mixture([Clayton(-0.5), Clayton(10)])
    assert pair.kendall_tau() == pytest.approx(0.203, abs=5e-4)
    assert pair.spearman_rho() == pytest.approx(
        np.mean([c.spearman_rho() for c in pair.components])
    )
    triple = Mixture([Clayton(theta, 4) for theta in (1, 5, 15)], [0.2, 0.3, 0.5])
    assert triple.kendall_tau((1, 3)) == pytest.approx(0.700, abs=5e-4)


@pytest.mark.parametrize("tau", [0.3, 0.9, 0.98, 0.995, 0.999])
def test_integrated_tau_and_rho_keep_their_accuracy(tau):
    for family in (Clayton, Frank, Gumbel, Gaussian):
        copula = family.from_tau(tau)
        assert Mixture([copula, copula]).kendall_tau() == pytest.approx(tau, abs=5e-4)
    assert copula.spearman_rho() == pytest.approx(6 / np.pi * np.arcsin(copula.theta / 2), abs=1e-5)


def test_negative_clayton_has_an_empty_region_and_an_unbounded_edge():
    assert Clayton(-0.5).pdf([0.1, 0.1]) == 0 == Clayton(-0.5).cdf([0.1, 0.1])
    edge = 0.5 ** (1 / 0.8)
    assert Clayton(-0.8).pdf([edge + 1e-12] * 2) > 1e7
    nodes, weights = cube_quadrature(2, 1500)
    assert weights @ Clayton(-0.45).pdf(nodes) == pytest.approx(1, abs=2e-3)


def test_nested_mixtures_and_reflections_compose():
    points, parts = Frank(1).sample(50, 0), [Clayton(-0.6), Joe(3), Gaussian(0.2)]
    nested = Rotated(
        Mixture([Mixture(parts[:2], [0.25, 0.75]), parts[2], AMH(0)], [0.8, 0.2, 0]), [1]
    )
    terms = [part.logpdf(abs([0, 1] - points)) for part in parts]
    assert_allclose(nested.logpdf(points), logsumexp(terms, axis=0, b=[[0.2], [0.6], [0.2]]))
    assert_allclose(Rotated(Rotated(Joe(3), [0]), [0]).logpdf(points), Joe(3).logpdf(points))


def test_any_number_of_columns_may_be_reflected():
    copula = Rotated(Frank(6, 20), range(17))
    rows, point = copula.sample(40_000, 0), [0.8] * 17 + [0.9] * 3
    assert copula.cdf(point) == pytest.approx((rows <= point).all(axis=1).mean(), abs=0.01)


def test_elliptical_copulas_agree_where_they_overlap():
    points = Frank(1, 3).sample(50, 0)
    matrix = np.full((3, 3), 0.4) + 0.6 * np.eye(3)
    for df, same in ((np.inf, Gaussian(0.4, 3)), (3.5, StudentT(0.4, 3.5, 3))):
        assert_allclose(Elliptical(matrix, df).logpdf(points), same.logpdf(points), atol=1e-10)
        assert_allclose(StudentT(0.4, df, 3).logpdf(points), same.logpdf(points))
        assert as_copula(Elliptical(matrix, df)._parts()[0][0]) == Elliptical(matrix, df)
        assert as_copula(same._parts()[0][0]) == same
    assert StudentT(0.4, 3) != StudentT(0.4, 4)
    assert eval(repr(StudentT(0.4, 3, 5))) == StudentT(theta=0.4, df=3, dim=5)


def test_t_has_tail_dependence_in_all_four_corners():
    copula, q = StudentT(0.3, 2), 1e-12
    assert copula.tail_dependence() == pytest.approx([copula.cdf([q, q]) / q] * 2, abs=1e-9)
    turned = Rotated(copula, [0])
    assert turned.tail_dependence() == pytest.approx([turned.cdf([q, q]) / q] * 2, abs=1e-9)
    assert 0.05 < turned.tail_dependence().lower < copula.tail_dependence().lower


def test_shapes():
    assert isinstance(Frank(2).logpdf([0.2, 0.3]), float)
    assert Frank(2).pdf(np.empty((0, 2))).shape == Frank(2).cdf(np.empty((0, 2))).shape == (0,)
    many = Frank(2).sample(40_000, 0)
    assert_allclose(Frank(2).logpdf(many)[-3:], Frank(2).logpdf(many[-3:]))


def test_make_copula_mixture():
    rows, labels = make_copula_mixture(4000, [Frank(20), Frank(-20)], [0.25, 0.75], random_state=0)
    assert labels.mean() == pytest.approx(0.75, abs=0.03)
    assert (
        np.corrcoef(rows[labels == 0].T)[0, 1] > 0.9 > -0.9 > np.corrcoef(rows[labels == 1].T)[0, 1]
    )
    assert_allclose(make_copula_mixture(random_state=1)[0], make_copula_mixture(random_state=1)[0])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Joe(0.3), r"theta of Joe .* \[1, inf\)"),
        (lambda: Clayton(-1), r"\(-1, inf\)"),
        (lambda: Frank(-1, dim=3), r"3 columns .* \[0, inf\)"),
        (lambda: AMH(-0.1, dim=3), r"\[0, 1\]"),
        (lambda: Gaussian(-0.5, dim=3), r"\(-0.5, 1\)"),
        (lambda: Gumbel(float("nan")), "theta"),
        (lambda: Gumbel(2, dim=1), "dim"),
        (lambda: Gumbel(2, dim=151), "limit is 150"),
        (lambda: AMH.from_tau(0.5), "between -0.1817 and 0.3333"),
        (lambda: Frank(2).logpdf([[0.5, 1.0]]), "Column 1 .* strictly inside"),
        (lambda: Frank(2).cdf([[np.nan, 0.5]]), "Column 0"),
        (lambda: Frank(2).pdf([0.1, 0.2, 0.3]), "dim="),
        (lambda: Frank(2).kendall_tau((0, 0)), "two different columns"),
        (lambda: Frank(2).sample(0), "n_samples"),
        (lambda: Rotated(Frank(2), [2]), "not a column"),
        (lambda: Rotated(Frank(2), [True, False]), "not a column"),
        (lambda: StudentT(0.5, 0.5), "df must be 1 or more"),
        (lambda: StudentT(0.5, np.nan), "df must be"),
        (lambda: StudentT(-0.6, 4, 3), r"\(-0.5, 1\)"),
        (lambda: Elliptical(0.5), "square matrix"),
        (lambda: Elliptical([[1, "a"], [0, 1]]), "matrix of numbers"),
        (lambda: Elliptical([[1, np.nan], [np.nan, 1]]), "finite"),
        (lambda: Elliptical([[2, 1], [1, 2]]), "covariance"),
        (lambda: Elliptical([[1, 0.9, 0], [0.9, 1, 0.9], [0, 0.9, 1]]), "positive definite"),
        (lambda: Elliptical(np.eye(2), df=0), "df must be"),
        (lambda: Khoudraji(StudentT(0.2, 3), [1, 1]), "Archimedean"),
        (lambda: Khoudraji(Gaussian(0.2), [1, 1]), "Archimedean"),
        (lambda: Khoudraji(Frank(2), [1, 1.2]), "exponents"),
        (lambda: Mixture([Frank(2), Frank(2, 3)]), "same dim"),
        (lambda: Mixture([Frank(2), Frank(3)], [0.5, 0.6]), "sum to 1"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(ValueError, match=message):
        build()
