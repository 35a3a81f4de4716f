"""Dependence, the copula and summaries of mixtures whose components have their own margins."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bnpcopula import BayesianCopulaMixture
from bnpcopula._kernels import layout
from bnpcopula._kernels.boxes.mixture_margins import MixtureMargin
from bnpcopula._kernels.draws.simulation import draw_mixture
from bnpcopula._kernels.families.tails import mixture_tails, tail_shares
from bnpcopula._kernels.layout import locations_of, scales_of
from bnpcopula._posterior.dependence.measures import RHO, TAU, concordance_by_draw
from bnpcopula.copulas import Clayton, Elliptical, Gaussian, Gumbel, Mixture, Rotated, StudentT
from bnpcopula.copulas._fitted import PredictiveCopula
from tests.helpers import cube_quadrature


def placed(copulas, weights, locations, scales):
    components, weights = Mixture(copulas, weights)._parts()
    locations_of(components)[:], scales_of(components)[:] = locations, scales
    return components, weights


GROUPS = placed(
    [Rotated(Gumbel(2), [1]), StudentT(-0.5, 4), Clayton(3)],
    [0.5, 0.3, 0.2],
    [[-1, -1], [0.5, 1], [1.5, 0.8]],
    [[0.5, 0.3], [0.4, 0.8], [0.15, 0.2]],
)


@pytest.fixture(scope="module")
def copula():
    return PredictiveCopula(*GROUPS, 0.01)


def test_a_mixtures_margin_and_its_inverse():
    own = MixtureMargin(*GROUPS, 0)
    values = np.array([-15, -3, -1, 0.3, 1.4, 2.5])
    exact = stats.norm.cdf(values[:, None], [-1, 0.5, 1.5], [0.5, 0.4, 0.15]) @ GROUPS[1]
    assert_allclose(own.cdf(values), exact, rtol=1e-5)
    assert_allclose(own.quantile(exact), values, atol=1e-5)
    assert own.cdf(own.quantile(np.array([0.0, 1.0]))).tolist() == [0, 1]


def test_the_copula_has_uniform_margins_and_integrates_to_its_cdf(copula):
    # Integrated on the mixture's scale, where the density is smooth.
    line = np.linspace(-6, 6, 4001)
    for column in range(2):
        ends = copula.to_copula_scale(np.c_[line, line])[:, column].clip(1e-300, 1 - 1e-16)
        for level in (0.1, 0.8):
            rows = np.insert((ends[1:, None] + ends[:-1, None]) / 2, 1 - column, level, axis=1)
            assert np.diff(ends) @ copula.pdf(rows) == pytest.approx(1, abs=1e-3)
    nodes, weights = cube_quadrature(2, 400)
    mass = 0.4 * 0.45 * weights @ copula.pdf(nodes * [0.4, 0.45])
    assert copula.cdf([0.4, 0.45]) == pytest.approx(mass, abs=1e-3)
    assert_allclose(copula.cdf([[0.3, 1], [1, 0.9], [0, 0.5]]), [0.3, 0.9, 0], atol=1e-6)


def test_the_copulas_samples_have_its_tau_and_rho(copula):
    rows = copula.sample(200_000, 0)
    assert min(stats.kstest(column, "uniform").pvalue for column in rows.T) > 1e-3
    assert copula.kendall_tau() == pytest.approx(stats.kendalltau(*rows.T)[0], abs=0.004)
    assert copula.spearman_rho() == pytest.approx(stats.spearmanr(rows)[0], abs=0.004)


def test_the_copula_is_an_immutable_value(copula):
    twin = pickle.loads(pickle.dumps(copula))
    assert twin == copula and hash(twin) == hash(copula)
    with pytest.raises(AttributeError):
        copula.dim = 3
    with pytest.raises(ValueError, match="cannot be part of"):
        Rotated(copula, [0]).sample()


def test_one_components_margins_do_not_matter():
    truth = Elliptical([[1, 0.6, -0.3], [0.6, 1, 0.3], [-0.3, 0.3, 1]], 4)
    copula = PredictiveCopula(*placed([truth], [1], [3, -2, 0], [0.1, 5, 1]), 0.01)
    points = truth.sample(20, 0)
    assert_allclose(copula.logpdf(points), truth.logpdf(points), atol=1e-7)
    assert_allclose(copula.tail_dependence((0, 2)), truth.tail_dependence((0, 2)))
    assert copula.kendall_tau((2, 0)) == pytest.approx(truth.kendall_tau((0, 2)), abs=0.001)


def test_tau_and_rho_of_each_draw_have_that_draws_margins():
    rng, (components, _) = np.random.default_rng(0), GROUPS
    pairs, weights = np.tile(components, (40, 1)), rng.dirichlet([50, 30, 20], 40).ravel()
    locations_of(pairs)[:] += rng.normal(0, 0.1, (120, 2))
    taus, rhos = (concordance_by_draw(m, pairs, weights, 3 * np.arange(41)) for m in (TAU, RHO))
    for t in (0, 17, 39):
        chosen = 3 * t + rng.choice(3, 200_000, p=weights[3 * t : 3 * t + 3])
        rows = draw_mixture(pairs, chosen, rng)
        assert taus[t] == pytest.approx(stats.kendalltau(*rows.T)[0], abs=0.005)
        assert rhos[t] == pytest.approx(stats.spearmanr(rows)[0], abs=0.005)


def test_each_tail_belongs_to_the_component_that_lies_there():
    pairs, weights = placed([Clayton(2), Gumbel(3)], [0.7, 0.3], [[-3], [3]], 1.0)
    bounds = np.array([0, 2])
    tails = mixture_tails(pairs, tail_shares(pairs, weights, bounds, 0.01), bounds)[:, 0]
    expected = Clayton(2).tail_dependence().lower, Gumbel(3).tail_dependence().upper
    assert_allclose(tails, expected, atol=1e-6)
    locations_of(pairs)[:, 1] *= -1  # now no component is extreme in both columns
    assert mixture_tails(pairs, tail_shares(pairs, weights, bounds, 0.01), bounds).max() < 1e-6


@pytest.mark.slow
def test_a_fit_reports_its_groups_in_the_datas_units():
    groups = [stats.norm.ppf(Gaussian.from_tau(0.5).sample(n, n)) for n in (400, 200)]
    X = pd.DataFrame(
        np.vstack([groups[0] * [1, 10], groups[1] * [2, 5] + [12, -70]]), columns=["a", "b"]
    )
    model = BayesianCopulaMixture(random_state=0).fit(X)
    table = model.summary()
    spreads = table[["spread_a", "spread_b"]].to_numpy()
    ends = [np.quantile(rows, stats.norm.cdf([-1, 1]), axis=0) for rows in (X[:400], X[400:])]
    assert_allclose(spreads, [(high - low) / 2 for low, high in ends], rtol=0.05)
    assert (
        abs(table[["centre_a", "centre_b"]].to_numpy() - [[0, 0], [12, -70]]) < 0.25 * spreads
    ).all()
    assert_allclose(table.tau, 0.5, atol=0.07)
    tau = X.corr("kendall").iloc[0, 1]
    assert model.kendall_tau().mean == pytest.approx(tau, abs=0.03)
    assert model.copula_.kendall_tau() == pytest.approx(tau, abs=0.03)
    assert model.goodness_of_fit().p_value.min() > 0.01


def test_a_margin_is_found_wherever_its_widest_component_lies():
    for location in np.linspace(-1, 1, 40):
        component = layout.pack(0, 0.5, 2)
        layout.locations_of(component)[:], layout.scales_of(component)[:] = location, 0.3
        median = MixtureMargin(component, np.ones(1), 0).quantile(np.array([0.5]))
        assert median == pytest.approx(location, abs=1e-6)
