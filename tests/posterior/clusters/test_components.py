import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bnpcopula import ArchimedeanPDMixture
from bnpcopula._posterior.clusters.components import Aligned, align, membership
from bnpcopula._posterior.clusters.summary import summary_of_draws
from bnpcopula._posterior.draws import Draws
from bnpcopula._sampler.model import Model
from bnpcopula.copulas import (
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
from bnpcopula.datasets import make_copula_mixture
from tests.helpers import ANY_ERROR


def test_alignment_undoes_label_switching_and_ignores_small_components():
    """The two real components share their weight and tau, so no ordering tells them apart."""
    rng, parts, sizes = np.random.default_rng(0), [], []
    for _ in range(200):
        draw = [(Clayton(rng.normal(2, 0.1)), 199), (Gumbel(rng.normal(2, 0.1)), 198), (Joe(9), 3)]
        for k in rng.permutation(3):
            parts.append(draw[k][0])
            sizes.append(draw[k][1])
    weights = np.array(sizes) / 400 * rng.uniform(0.9, 1.1, 600)
    draws = Draws(
        Mixture(parts)._parts()[0],
        np.array(sizes),
        weights,
        3 * np.arange(201),
        *np.zeros((2, 200)),
    )
    aligned = align(
        draws.select(np.flatnonzero(draws.sizes[::3] > 3)), Mixture(parts[:3]).sample(400, 0)
    )
    families = aligned.components[:, :, 0]
    assert families.shape[1] == 2 and (families == families[0]).all()


def test_summary_and_attributes_agree_and_hold_the_truth(cross):
    frame, truth, model = cross
    table = model.summary()
    names = [f"{name}{end}" for name in ("weight", "theta", "tau") for end in ("", "_low", "_high")]
    assert list(table.columns) == ["family", *names]
    assert model.components_ == [Frank(theta) for theta in model.thetas_]
    assert_allclose(table[["weight", "theta"]].T, [model.weights_, model.thetas_])
    assert ((table.theta_low < [10, -8]) & (table.theta_high > [10, -8])).all()
    assert ((table.weight_low < [0.7, 0.3]) & (table.weight_high > [0.7, 0.3])).all()
    best = 0.3 * Frank(-8).pdf(frame) > 0.7 * Frank(10).pdf(frame)
    assert np.mean(model.labels_ == truth) > np.mean(best == truth) - 0.02
    assert_allclose(model.predict_proba(frame).sum(axis=1), 1)
    assert_array_equal(model.predict(frame), model.labels_)


@pytest.mark.parametrize(
    "copula", [Frank(4), Gumbel(2), Clayton(2, 4), Gaussian(-0.3, 3)], ids=repr
)
def test_a_single_copula_gives_one_component(copula):
    model = ArchimedeanPDMixture(type(copula).__name__, random_state=0).fit(copula.sample(400, 0))
    assert model.n_components_ == 1
    assert model.components_[0].kendall_tau() == pytest.approx(copula.kendall_tau(), abs=0.05)


def test_families_that_share_a_tau_are_told_apart():
    rows, _ = make_copula_mixture(
        3000, [Clayton.from_tau(0.7), Gumbel.from_tau(0.7)], random_state=0
    )
    model = ArchimedeanPDMixture("all", n_iter=1500, n_chains=2, random_state=0).fit(rows)
    table = model.summary()
    assert sorted(table.family) == ["clayton", "gumbel"]
    assert (table.family_probability > 0.9).all()
    assert_allclose(table.tau, 0.7, atol=0.03)


def test_every_chain_keeps_moving_between_families_that_fit_alike():
    model = ArchimedeanPDMixture("all", rotations=True, n_iter=4500, random_state=0)
    model.fit(Joe(3).sample(300, 0))
    heaviest = model.posterior_.families[:, :, 0]  # Joe and reflected Clayton are near twins
    assert ((heaviest[:, 1:] != heaviest[:, :-1]).sum(axis=1) > 10).all()


def test_reflections_and_exponents_are_recovered(rich):
    _, _, model = rich
    table = model.summary()
    assert table.family[0] == "gumbel" and table.reflected[0] == ()
    assert_allclose(table.exponents[0], [1, 1, 0.4], atol=0.06)
    assert (table.family[1], table.reflected[1]) in [("clayton", ("a",)), ("joe", ("b", "c"))]
    assert isinstance(model.components_[0], Khoudraji) and isinstance(model.components_[1], Rotated)
    assert table.tau[0] == pytest.approx(model.components_[0].kendall_tau((0, 1)), abs=0.01)


@pytest.mark.parametrize(
    "copula", [Clayton(0.5), Frank(2), Frank(-3), Rotated(Gumbel(1.3, 3), [0])], ids=repr
)
def test_theta_goes_with_the_reported_exponents(copula):
    """Weak dependence leaves a ridge from a small theta to a large one with small exponents."""
    rotated = isinstance(copula, Rotated)
    family = type(copula.copula if rotated else copula).__name__
    model = ArchimedeanPDMixture(family, asymmetric=True, rotations=rotated, random_state=0)
    line = model.fit(copula.sample(300, random_state=0)).summary().iloc[0]
    pair = tuple(np.argsort(line.exponents)[-2:])
    assert abs(model.components_[0].kendall_tau(pair)) == pytest.approx(abs(line.tau), abs=0.02)
    assert line.theta == model.thetas_[0] and line.theta_low < line.theta < line.theta_high


def test_reflections_are_found_among_a_million_patterns():
    truth = Rotated(Gumbel(2, 20), [1, 4, 5, 11, 17])
    model = ArchimedeanPDMixture("gumbel", rotations=True, n_iter=600, n_chains=2, random_state=0)
    assert model.fit(truth.sample(200, 0)).components_[0].columns == truth.columns


@pytest.mark.parametrize("family", ["frank", "gaussian"])
def test_a_reflection_that_only_negates_theta_is_not_reported(family):
    model = ArchimedeanPDMixture(family, rotations=True, random_state=0).fit(
        Frank(-7).sample(300, 0)
    )
    line = model.summary().iloc[0]
    assert line.reflected == () and line.theta_high < 0 and line.tau_high < 0


@pytest.mark.parametrize(
    ("usual", "stray", "n_strays"),
    [
        (lambda s: Gaussian(-1 + 3e-6 * s), Frank(1), 2),
        (lambda s: Frank(60 * s, 3), Gumbel(1.3, 3), 20),
        (
            lambda s: Khoudraji(Frank(60 * s, 3), [1, 1, 0.3]),
            Khoudraji(Frank(60, 3), [0.3, 1, 1]),
            30,
        ),
    ],
)
def test_a_summary_row_agrees_with_itself_when_draws_do_not(usual, stray, n_strays):
    own = [usual(s) for s in np.random.default_rng(0).uniform(0.7, 1.3, 100 - n_strays)]
    components = Mixture(own + [stray] * n_strays)._parts()[0][:, None]
    model = Model(stray.dim, ("frank", "gumbel", "gaussian"), asymmetric=True)
    columns = range(stray.dim)
    line = summary_of_draws(Aligned(components, np.ones((100, 1))), model, columns, None).iloc[0]
    assert line.tau_low < line.tau < line.tau_high and line.theta_low < line.theta < line.theta_high
    family = type(own[0].copula if isinstance(own[0], Khoudraji) else own[0])
    ends = [family(theta).kendall_tau() for theta in (line.theta_low, line.theta_high)]
    assert_allclose([line.tau_low, line.tau_high], ends, atol=0.005)


def test_the_tau_of_a_whole_matrix_is_not_averaged_with_that_of_a_reflected_family():
    matrix = Elliptical(1.15 * np.eye(3) - 0.15)
    draws = Mixture([matrix] * 6 + [Rotated(Frank(0.3, 3), [0])] * 4)._parts()[0][:, None]
    model = Model(3, ("frank", "gaussian"), rotations=True, full=True)
    line = summary_of_draws(Aligned(draws, np.ones((10, 1))), model, range(3), None).iloc[0]
    assert line.tau == pytest.approx(matrix.kendall_tau())


def test_t_is_reported_with_its_degrees_of_freedom():
    model = ArchimedeanPDMixture("t", discount=0, strength=0, random_state=0)
    line = model.fit(StudentT(0.5, 3).sample(1500, 0)).summary().iloc[0]
    assert line.df_low < 3 < line.df_high < 6
    assert model.components_ == [StudentT(line.theta, line.df)]


def test_membership_uses_the_cells_that_a_row_has():
    parts = [Clayton(4, 3), Rotated(Gumbel(3, 3), [0])]
    aligned = Aligned(Mixture(parts)._parts()[0][None], np.array([[0.6, 0.4]]))
    low = np.array([[0.2, 0.3, 0], [0.2, 0, 0], [0, 0, 0]])
    high = np.array([[0.2, 0.3, 1], [0.2, 1, 1], [0.3, 0.4, 0.5]])
    pairs = Clayton(4).pdf([0.2, 0.3]), Gumbel(3).pdf([0.8, 0.3])
    terms = np.array([pairs, [1, 1], [part.cdf(high[2]) for part in parts]]) * [0.6, 0.4]
    assert_allclose(membership(aligned, low, high), terms / terms.sum(axis=1, keepdims=True))


def test_a_summary_given_labels_allows_for_ties_and_gaps():
    rows = np.floor(4 * Frank(8, 3).sample(400, 0))
    rows[::5, 1] = np.nan
    model = ArchimedeanPDMixture(n_iter=600, tol=ANY_ERROR, random_state=0).fit(rows)
    line = model.summary(np.zeros(400)).iloc[0]
    assert (
        line.theta == pytest.approx(model.thetas_[0], abs=0.4)
        and line.theta_low < 8 < line.theta_high
    )
