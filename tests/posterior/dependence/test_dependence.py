import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bnpcopula._posterior.dependence.measures import RHO, TAU, concordance_by_draw
from bnpcopula.copulas import Clayton, Copula, Frank, Gumbel, Joe, Khoudraji, Mixture, Rotated
from tests.helpers import quick


@pytest.mark.parametrize(
    "build",
    [
        lambda s: Mixture([Gumbel(40 * s), Gumbel(200 * s)]),
        lambda s: Mixture([Clayton(-0.5 * s), Clayton(10 * s)], [0.4 * s, 1 - 0.4 * s]),
        lambda s: Mixture([Frank(-60 * s), Rotated(Joe(15 * s), [0])]),
        lambda s: Mixture([Khoudraji(Gumbel(30 * s), [0.7 * s, 1]), Clayton(30 * s)]),
    ],
)
def test_each_draw_is_integrated_to_three_decimals(build):
    mixtures = [build(scale) for scale in np.random.default_rng(0).normal(1, 0.1, 200)]
    components, weights = map(np.concatenate, zip(*(m._parts() for m in mixtures), strict=True))
    for measure, exact in ((TAU, Mixture.kendall_tau), (RHO, Mixture.spearman_rho)):
        values = concordance_by_draw(measure, components, weights, 2 * np.arange(201))
        assert_allclose(values[::20], [exact(m) for m in mixtures[::20]], atol=0.0015)


def test_the_interval_is_that_of_the_mixtures_tau(cross):
    frame, _, model = cross
    mean, low, high = model.kendall_tau(("rain", "flow"))
    assert low < Mixture([Frank(10), Frank(-8)], [0.7, 0.3]).kendall_tau() < high
    assert high - low < 0.15  # the components' own taus are 1.3 apart
    assert mean == pytest.approx(stats.kendalltau(frame.rain, frame.flow)[0], abs=0.03)


def test_new_components_count():
    """On ten rows with a large strength, most of the mass is the base measure's."""
    model = quick("gumbel", strength=20.0, n_iter=3000).fit(Gumbel(1.2).sample(10, 0))
    rows = model.sample(1_000_000, random_state=0)[0]
    assert model.spearman_rho().mean == pytest.approx(stats.spearmanr(rows)[0], abs=0.004)
    assert model.kendall_tau().mean == pytest.approx(stats.kendalltau(*rows.T)[0], abs=0.005)
    q = 1e-6
    upper = model.exceedance_probability([1 - q, 1 - q]).mean / q
    assert model.tail_dependence().upper.mean == pytest.approx(upper, abs=0.001)
    assert model.tail_dependence().lower == (0, 0, 0)


def test_a_single_copula_agrees_with_its_summary():
    model = quick("clayton", discount=0, strength=0, n_iter=900).fit(Clayton(12).sample(200, 0))
    line = model.summary().iloc[0]
    assert_allclose(model.kendall_tau(), [line.tau, line.tau_low, line.tau_high])
    assert model.tail_dependence().lower.mean == pytest.approx(
        np.mean(2 ** (-1 / model.posterior_.thetas))
    )


@pytest.mark.parametrize("pair", [(0, 1), (2, 0), (1, 2)])
def test_pairs_differ_under_the_options(rich, pair):
    truth, frame, model = rich
    empirical = stats.kendalltau(*frame.to_numpy()[:, pair].T)[0]
    truth = Mixture(truth, [0.65, 0.35])
    assert model.kendall_tau(pair).mean == pytest.approx(empirical, abs=0.03)
    assert_allclose(
        [t.mean for t in model.tail_dependence(pair)], truth.tail_dependence(pair), atol=0.07
    )


@pytest.mark.parametrize("measure", ["tau", "rho", "lower", "upper"])
def test_the_matrix_holds_each_pairs_mean(rich, measure):
    _, frame, model = rich
    matrix, pair = model.dependence_matrix(measure), ("c", "a")
    tails = model.tail_dependence(pair)._asdict()
    one = tails.get(measure) or {"tau": model.kendall_tau, "rho": model.spearman_rho}[measure](pair)
    assert list(matrix.index) == list(matrix.columns) == list(frame.columns)
    assert_allclose(matrix, matrix.T)
    assert matrix.loc[pair] == pytest.approx(one.mean, abs=1e-3) and matrix.loc["b", "b"] == 1


def test_a_matrix_of_many_columns_is_simulated_to_three_decimals():
    truth = Mixture([Rotated(Gumbel(2, 5), [1, 3]), Gumbel(12, 5)], [0.4, 0.6])
    model = quick("gumbel", rotations=True, n_iter=300).fit(truth.sample(300, 0))
    for measure, method in (
        ("tau", model.copula_.kendall_tau),
        ("rho", model.copula_.spearman_rho),
    ):
        matrix = model.dependence_matrix(measure)
        for pair in ((0, 1), (1, 3), (4, 2)):
            assert matrix.loc[pair] == pytest.approx(method(pair), abs=0.004)
    with pytest.raises(ValueError, match="'upper'"):
        model.dependence_matrix("pearson")


def test_the_fitted_copula_is_the_predictive_one(cross):
    frame = cross[0]
    model = quick(n_iter=300).fit(frame)  # so few draws that every answer uses them all
    copula, points = pickle.loads(pickle.dumps(model.copula_)), frame.to_numpy()[:20]
    assert isinstance(copula, Copula) and copula == model.copula_ and copula.dim == 2
    assert_allclose(copula.logpdf(points), model.score_samples(frame[:20]))
    assert_allclose(Rotated(copula, [0]).pdf(abs([1, 0] - points)), copula.pdf(points))
    assert copula.kendall_tau() == pytest.approx(model.kendall_tau().mean, abs=0.002)
    assert copula.spearman_rho() == pytest.approx(model.spearman_rho().mean, abs=0.002)
