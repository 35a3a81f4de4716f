import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score
from sklearn.utils import estimator_checks

from bnpcopula import ArchimedeanPDMixture, BayesianCopulaMixture
from bnpcopula._estimators import fitting
from bnpcopula.copulas import Clayton, Elliptical, Frank, Gumbel

from ..helpers import ANY_ERROR, assert_same_fit, short


def normal_rows(copula, n, seed=0):
    return stats.norm.ppf(copula.sample(n, random_state=seed))


@pytest.fixture(scope="module")
def three():
    """Three groups with a family each, on skewed columns: rows, true labels and a fit."""
    places = {Clayton: [0, 0, 0], Gumbel: [5, 0, 4], Frank: [2, 5, -3]}
    parts = [
        normal_rows(family.from_tau(0.55, 3), n, n) + place
        for (family, place), n in zip(places.items(), (400, 300, 200), strict=True)
    ]
    rows = pd.DataFrame(np.exp(np.vstack(parts) / 4), columns=["a", "b", "c"])
    return rows, np.repeat(range(3), (400, 300, 200)), short().fit(rows)


@estimator_checks.parametrize_with_checks(
    [BayesianCopulaMixture(n_iter=20, n_chains=2, tol=ANY_ERROR)]
)
def test_scikit_learn_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # or one check skips itself
    check(estimator)


def test_three_groups_are_found_with_their_families(three):
    _, labels, fit = three
    assert fit.summary()["family"].tolist() == ["clayton", "gumbel", "frank"]
    assert adjusted_rand_score(labels, fit.labels_) > 0.97


@pytest.mark.slow
def test_a_transform_does_not_hide_a_species_of_iris():
    rows, species = load_iris(return_X_y=True)
    labels = BayesianCopulaMixture(random_state=0).fit_predict(rows)
    assert adjusted_rand_score(species, labels) > 0.85


@pytest.mark.parametrize(("dim", "n", "spread"), [(2, 1000, 1.0), (4, 3000, 0.5), (2, 500, 2.0)])
def test_one_skewed_group_is_one_component(dim, n, spread):
    fit = short().fit(np.exp(spread * normal_rows(Gumbel(2, dim), n)))
    assert fit.summary()["family"].tolist() == ["gumbel"]
    assert fit.thetas_[0] == pytest.approx(2, abs=0.15)


def test_shifting_and_rescaling_change_only_the_units(three):
    rows = three[0] - 3  # a bound at 0 that is near the values would shape their tail
    units = np.array([1e-3, 50.0, 7.0])
    moved = rows * units + [5, -1000, 0]
    fit, other = short().fit(rows), short().fit(moved)
    assert_array_equal(other.labels_, fit.labels_)
    expected = fit.score_samples(rows) - np.log(units).sum()
    assert_allclose(other.score_samples(moved), expected, atol=1e-6)


@pytest.mark.parametrize("decimals", [12, 1])
def test_the_score_is_a_density_in_the_units_of_the_data(decimals):
    rows = (10 * np.exp(0.5 * normal_rows(Clayton(1.5), 200))).round(decimals)
    grid = 10 + 3 * np.sinh(np.linspace(-6, 6, 161))
    density = np.exp(
        short(n_iter=90).fit(rows).score_samples(np.dstack(np.meshgrid(grid, grid)).reshape(-1, 2))
    )
    widths = 3 * np.cosh(np.linspace(-6, 6, 161)) * 12 / 160
    assert density @ np.outer(widths, widths).ravel() == pytest.approx(1, abs=0.005)


def test_far_rows_score_lowest_and_samples_pass_the_record(three):
    rows, _, fit = three
    scores = fit.score_samples(pd.concat([rows, 1000 * rows.max().to_frame().T]))
    assert np.isfinite(scores[-1])
    assert scores[-1] < scores[:-1].min() - 10
    assert (fit.sample(20_000, random_state=0)[0].max(axis=0) > rows.max()).all()


def coarsened(kind, x):
    censored = np.zeros(x.shape, int)
    if kind == "rounded":
        x = x.round()
    elif kind == "zeros":
        x = np.maximum(x - 0.3, 0)
    elif kind == "missing":
        x[x[:, 0] > 0.3, 1] = np.nan
    else:
        limits = np.random.default_rng(0).normal(0.5, 1, x.shape)
        x, censored = np.minimum(x, limits), 1 * (x > limits)
    return x, censored


@pytest.mark.parametrize("kind", ["rounded", "zeros", "missing", "censored"])
def test_intervals_hide_neither_the_one_group_nor_its_dependence(kind):
    x, censored = coarsened(kind, normal_rows(Frank.from_tau(0.5), 1000))
    fit = short(n_iter=600).fit(x, censored=censored)
    assert fit.n_components_ == 1
    assert fit.kendall_tau().mean == pytest.approx(0.5, abs=0.06)
    drawn = fit.sample(5000, random_state=0)[0]
    if kind == "rounded":
        assert_array_equal(drawn, drawn.round())
    elif kind == "zeros":
        assert_allclose((drawn == 0).mean(axis=0), (x == 0).mean(axis=0), atol=0.03)
    else:  # the cells that were seen are too low on average
        assert_allclose(drawn.mean(axis=0), 0, atol=0.15)


@pytest.mark.parametrize("estimator", [ArchimedeanPDMixture, BayesianCopulaMixture])
def test_many_gaps_do_not_trap_a_chain_in_a_weak_family(estimator):
    x, _ = coarsened("missing", normal_rows(Frank.from_tau(0.5), 1000, seed=3))
    fit = estimator("all", n_iter=300, n_chains=8, tol=ANY_ERROR, random_state=7).fit(x)
    assert fit.posterior_.mean_tau.mean(axis=1).min() > 0.4  # AMH ends at a third


def test_no_component_collapses_onto_a_heap_of_round_numbers():
    x = np.exp(7 + normal_rows(Gumbel(1.5), 1000))
    x[::3, 0] = np.maximum(x[::3, 0].round(-3), 500)
    fit = short().fit(x)
    assert np.nanmin(fit.posterior_.scales[fit.posterior_.sizes > 20]) > 0.1


@pytest.mark.parametrize(
    "rows",
    [
        [[0, 1], [1, 3]],
        np.repeat(np.random.default_rng(0).normal(size=(60, 1)), 3, axis=1),
        np.random.default_rng(0).normal(size=(8, 20)),
        np.random.default_rng(0).integers(2, size=(80, 3)),
        np.vstack([np.random.default_rng(0).normal(size=(100, 2)), [1e12, -1e9]]),
        np.random.default_rng(0).standard_cauchy((100, 2)) * [1e-150, 1e150],
    ],
    ids=["two rows", "equal columns", "wide", "binary", "wild row", "extreme units"],
)
def test_awkward_tables_get_finite_answers(rows):
    fit = short(n_iter=60).fit(rows)
    assert np.isfinite([*fit.score_samples(rows), fit.lpml_]).all()
    assert np.isfinite(fit.sample(100, random_state=0)[0]).all()


def test_one_seed_gives_one_result_in_other_processes_and_after_saving(three):
    rows = three[0][::6].round(2)
    with parallel_config(backend="loky"):
        parallel = short(n_iter=60, n_jobs=2).fit(rows)
    opened = pickle.loads(pickle.dumps(short(n_iter=60).fit(rows)))
    assert_same_fit(opened, parallel)
    assert_array_equal(opened.score_samples(rows), parallel.score_samples(rows))


@pytest.mark.parametrize("likelihood", ["pseudo", "rank"])
def test_full_correlation_finds_two_blocks_of_columns_and_their_df(likelihood):
    matrix = np.eye(4)
    matrix[0, 1] = matrix[1, 0] = 0.8
    matrix[2, 3] = matrix[3, 2] = -0.6
    rows = Elliptical(matrix, df=4).sample(1000, random_state=0)
    options = {
        "n_iter": 300,
        "n_chains": 2,
        "tol": ANY_ERROR,
        "random_state": 0,
        "likelihood": likelihood,
    }
    fit = ArchimedeanPDMixture("all", correlation="full", **options).fit(rows)
    assert fit.summary()["family"].tolist() == ["t"]
    assert_allclose(fit.components_[0].correlation, matrix, atol=0.08)
    assert 3 < fit.components_[0].df < 6


def test_rows_are_scored_when_that_is_first_read_and_only_once(monkeypatch):
    calls, ordinates = [], fitting.ordinates
    monkeypatch.setattr(fitting, "ordinates", lambda *given: calls.append(1) or ordinates(*given))
    model = short(n_iter=60).fit(normal_rows(Gumbel(2), 100))
    assert not calls
    assert_array_equal(pickle.loads(pickle.dumps(model)).log_cpo_, model.recluster(2).log_cpo_)
    assert model.lpml_ == model.log_cpo_.sum() and len(calls) == 1
