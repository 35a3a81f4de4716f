import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bnpcopula._kernels import layout
from bnpcopula._kernels.boxes.events import log_each_box
from bnpcopula._kernels.draws.in_boxes import draw_in_boxes
from bnpcopula._kernels.draws.simulation import draw_rows
from bnpcopula._kernels.evaluation import log_each
from bnpcopula._kernels.transforms import log_slope, transformed, untransformed
from bnpcopula.copulas import Clayton, Gumbel, StudentT
from bnpcopula.copulas._fitted import PredictiveCopula

TRANSFORMS = [(0.0, 1e-9), (-0.2, 1e-4), (0.7, 0.5), (0.0, 2.0), (-9.0, 0.01)]
VALUES = np.array([-1e6, -30, -1, -1e-9, 0, 0.1, 2, 1e9])


@pytest.mark.parametrize(("skew", "tail"), TRANSFORMS)
def test_a_transform_is_a_shifted_asinh_with_that_slope_and_inverse(skew, tail):
    with mp.workdps(60):
        s, t = mp.mpf(skew), mp.mpf(tail)
        rate = mp.hypot(s, t)

        def exact(u):
            return (mp.asinh((rate**2 * u - s) / t) + mp.asinh(s / t)) / rate

        values = [float(exact(mp.mpf(u))) for u in VALUES]
        slopes = [float(mp.log(mp.diff(exact, mp.mpf(u)))) for u in VALUES]
    assert_allclose(transformed(VALUES, skew, tail), values, rtol=1e-8, atol=1e-30)
    assert_allclose(log_slope(VALUES, skew, tail), slopes, atol=1e-9)
    assert_allclose(untransformed(np.array(values), skew, tail), VALUES, rtol=1e-7, atol=1e-30)
    assert transformed(np.array([-np.inf, np.inf]), skew, tail).tolist() == [-np.inf, np.inf]


def lognormal(copula):
    """Each column is exp(1.5 z) - 1."""
    components = copula._parts()[0]
    skews, tails = layout.transforms_of(components)
    layout.scales_of(components)[:], skews[:], tails[:] = 1.5, -1.0, 1e-7
    return components


LAW = stats.lognorm(1.5, loc=-1)


@pytest.mark.parametrize("copula", [Gumbel(2, 3), Clayton(1, 3), StudentT(0.5, 4, 3)], ids=str)
def test_densities_boxes_and_draws_follow_the_transform(copula):
    components, rng = lognormal(copula), np.random.default_rng(0)
    u = copula.sample(20, 0)
    rows = LAW.ppf(u)
    expected = copula.logpdf(u) + LAW.logpdf(rows).sum(axis=1)
    assert_allclose(log_each(components, rows)[0], expected, atol=1e-6)
    thin = log_each_box(components, rows - 1e-5, rows + 1e-5)[0]
    assert_allclose(thin, expected + 3 * np.log(2e-5), atol=1e-4)
    below = log_each_box(components, np.full_like(rows, -np.inf), rows)[0]
    assert_allclose(np.exp(below), copula.cdf(u), atol=1e-3)
    many = np.repeat(components, 2000, axis=0)
    assert stats.kstest(draw_rows(many, rng)[:, 0], LAW.cdf).pvalue > 1e-3
    drawn = draw_in_boxes(many, np.array([5.0, -np.inf, -np.inf]), np.full(3, np.inf), rng)
    assert stats.kstest(LAW.sf(drawn[:, 0]) / LAW.sf(5), "uniform").pvalue > 1e-3


def test_a_transform_leaves_the_copula_alone():
    truth = Gumbel(2)
    copula, u = PredictiveCopula(lognormal(truth), np.ones(1), 0.01), truth.sample(20, 0)
    assert_allclose(copula.logpdf(u), truth.logpdf(u), atol=1e-4)
    assert copula.kendall_tau() == pytest.approx(0.5, abs=1e-3)
    assert_allclose(copula.tail_dependence(), truth.tail_dependence(), atol=1e-5)
