"""Figures checked with an independent sampler, on the public data of the paper."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from bnpcopula import ArchimedeanPDMixture, FullSample, PseudoObservations, lpml_scorer
from bnpcopula.copulas import Gaussian

FAMILIES = ["amh", "clayton", "frank", "gumbel", "joe"]
# Between seeds the integers move by up to 1.5 and the others by up to 0.3.
CHECKED_LPML = {
    "occupancy_ranks": (73.2, 80.4, 93.6, 104.8, 91.3),
    "gaussian_single": (113.2, 113.1, 152.7, 157.6, 129.9),
    "gaussian_mix": (7.7, 7, 34.6, 0.1, 0.1),
    "wine_ranks": (515, 550, 680.1, 709.7, 631.4),
}
WINE = ["fixed acidity", "citric acid", "density"]


def paper(family, **options):
    prior = {"amh": (1, 1), "frank": (0, 4)}.get(family, (4, 1))
    return ArchimedeanPDMixture(
        family, likelihood="pseudo", theta_prior=prior, random_state=0, **options
    )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * ("wine" in name)) for name in CHECKED_LPML],
)
def test_the_papers_model_converges_and_gives_the_checked_lpml(load, name, family):
    expected = CHECKED_LPML[name][FAMILIES.index(family)]
    with warnings.catch_warnings():
        warnings.simplefilter("error", ConvergenceWarning)
        model = paper(family, n_iter=4500).fit(load(name))
    if isinstance(expected, float) and model.lpml_mcse_ > 0.1:  # too rough to test a decimal
        model.set_params(n_iter=30_000 if len(model.labels_) < 1000 else 12_000).fit(load(name))
    assert model.lpml_ == pytest.approx(expected, abs=1.5 if isinstance(expected, int) else 0.3)


@pytest.mark.parametrize(
    ("family", "expected"), [("frank", [0, 0.68, 0.23]), ("gumbel", [0.83, 0.13, 0.03])]
)
def test_number_of_components_on_occupancy(load, family, expected):
    model = paper(family, n_iter=15_000).fit(load("occupancy_ranks"))
    assert_allclose(
        [np.mean(model.posterior_.n_components == k) for k in (1, 2, 3)], expected, atol=0.03
    )


def test_the_published_amh_figure_for_wine_is_that_of_two_columns(load):
    model = paper("amh").fit(load("wine_ranks").iloc[:, :2])
    assert model.lpml_ == pytest.approx(279, abs=1.5)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "columns"), [("occupancy", ["CO2", "HR"]), ("wine", WINE)])
def test_the_grid_search_picks_gumbel(load, name, columns):
    search = GridSearchCV(
        make_pipeline(PseudoObservations(), ArchimedeanPDMixture(random_state=0)),
        {"archimedeanpdmixture__family": FAMILIES},
        scoring=lpml_scorer,
        cv=FullSample(),
        n_jobs=-1,
    ).fit(load(name)[columns])
    assert set(search.best_estimator_[-1].summary().family) == {"gumbel"}


def test_frank_on_occupancy_has_a_large_positive_and_a_small_negative_component(load):
    model = ArchimedeanPDMixture("frank", random_state=0).fit(load("occupancy"))
    assert np.sign(model.thetas_).tolist() == [1, -1] and model.weights_[0] > 0.75


@pytest.mark.parametrize("family", ["gaussian", "all"])
def test_new_kernels_beat_frank_on_a_gaussian_mixture(load, family):
    assert ArchimedeanPDMixture(family, random_state=0).fit(load("gaussian_mix")).lpml_ > 34.6 + 3


@pytest.mark.parametrize("name", ["gaussian_single", "gaussian_mix"])
def test_one_gaussian_copula_has_the_lpml_of_quadrature(load, name):
    rows = load(name).to_numpy()
    terms = np.array([Gaussian(theta).logpdf(rows) for theta in np.linspace(-0.9, 0.9, 901)])
    total = terms.sum(axis=1, keepdims=True)
    exact = (logsumexp(total) - logsumexp(total - terms, axis=0)).sum()
    model = ArchimedeanPDMixture("gaussian", discount=0, strength=0, n_iter=30_000, random_state=0)
    assert model.fit(rows).lpml_ == pytest.approx(exact, abs=0.1)
