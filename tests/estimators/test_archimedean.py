import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils import estimator_checks

from bnpcopula import ArchimedeanPDMixture, PseudoObservations, lpml_scorer
from bnpcopula.datasets import make_copula_mixture
from tests.helpers import assert_same_fit, quick

ROWS = make_copula_mixture(80, random_state=0)[0]


@estimator_checks.parametrize_with_checks(
    [ArchimedeanPDMixture(), PseudoObservations(), PseudoObservations(ties="random")]
)
def test_scikit_learn_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # or one check skips itself
    check(estimator)


@pytest.mark.parametrize("estimator", [ArchimedeanPDMixture(), PseudoObservations()], ids=repr)
def test_column_names_are_checked_as_scikit_learn_does(estimator):
    estimator_checks.check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_one_seed_gives_one_result_for_any_n_jobs(backend):
    with parallel_config(backend=backend):
        parallel = quick(n_chains=3, n_jobs=2).fit(ROWS)
    assert_same_fit(quick(n_chains=3).fit(ROWS), parallel)
    assert not np.array_equal(*parallel.posterior_.log_likelihood[:2])


def test_posterior_arrays_lead_with_chain_and_draw(rich):
    assert quick(n_iter=100, burn_in=30, thin=7, n_chains=3).fit(
        ROWS
    ).posterior_.strength.shape == (3, 10)
    draws = rich[2].posterior_
    assert {values.shape[:2] for values in draws.values()} == {(2, 600)}
    assert_array_equal((draws.sizes > 0).sum(axis=2), draws.n_components)
    assert_array_equal(np.isnan(draws.thetas), draws.families == "")
    assert (draws.strength > -draws.discount).all() and (draws.strength < 0).any()
    assert draws.reflections.shape == draws.exponents.shape == (*draws.sizes.shape, 3)
    assert (draws.exponents[draws.families == "gaussian"] == 1).all()


def test_three_ways_to_the_labels_agree():
    raw = np.exp(5 * ROWS).round(1)
    model = quick(n_iter=600)
    assert_array_equal(model.fit_predict(raw), model.labels_)
    assert_array_equal(model.predict(raw), model.labels_)
    assert model.score(raw) == pytest.approx(model.score_samples(raw).mean())
    assert model.lpml_ == pytest.approx(model.log_cpo_.sum())


def test_margins():
    assert quick().fit(ROWS).margins_ == "uniform"
    assert quick().fit(ROWS * 2).margins_ == "rank"
    assert_same_fit(
        quick(margins="rank").fit(ROWS), quick().fit(PseudoObservations().fit_transform(ROWS))
    )
    with pytest.raises(ValueError, match=r"Column \d .* strictly inside .* margins='rank'"):
        quick(margins="uniform").fit(ROWS * 2)
    with pytest.raises(ValueError, match="margins='rank'"):
        quick().fit(ROWS).predict(ROWS * 2)


def test_random_ties_are_those_of_the_transformer_whatever_the_family():
    tied = ROWS.round(1).clip(0.1, 0.9)
    expected = PseudoObservations("random", random_state=0).fit_transform(tied)
    for family in ("frank", "all"):
        model = quick(family, ties="random", likelihood="pseudo").fit(tied)
        assert model.margins_ == "rank"
        assert_array_equal(model._posterior.rows, expected)
        assert lpml_scorer(model, tied[::-1]) == pytest.approx(model.lpml_)


def test_family_spellings():
    assert_same_fit(quick("Gumbel").fit(ROWS), quick(["GUMBEL"]).fit(ROWS))
    assert_same_fit(quick(("joe", "amh")).fit(ROWS), quick(["AMH", "joe", "amh"]).fit(ROWS))


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.sampled_from([np.exp, np.cbrt, np.arctan]), st.floats(1e-3, 1e3))
def test_a_rising_map_of_a_column_changes_nothing(seed, rising, scale):
    raw = np.random.default_rng(seed).normal(size=(25, 2)).round(1)
    mapped = np.column_stack([scale * rising(raw[:, 0]), raw[:, 1] + scale])
    assert_same_fit(quick(random_state=seed).fit(raw), quick(random_state=seed).fit(mapped))


@settings(max_examples=5)
@given(st.permutations(range(80)), st.booleans())
def test_the_posterior_ignores_row_order_column_order_and_franks_symmetry(order, reflect):
    changed = ROWS[order, ::-1]
    first, second = (
        quick(n_iter=20_000).fit(rows) for rows in (ROWS, 1 - changed if reflect else changed)
    )
    assert_allclose(second.log_cpo_, first.log_cpo_[order], atol=0.06)


def test_later_settings_do_not_reach_into_a_fit():
    model = quick().fit(ROWS * 2)
    before = model.score_samples(ROWS)
    with config_context(transform_output="pandas"):
        assert_array_equal(
            model.set_params(family="joe", margins="uniform").score_samples(ROWS), before
        )


def test_a_failed_refit_leaves_the_earlier_fit(cross):
    model = quick().fit(cross[0])
    before = dict(vars(model))
    with pytest.raises(ValueError, match="constant"):
        model.fit(np.ones((9, 3)))
    with warnings.catch_warnings(), pytest.raises(ConvergenceWarning):
        warnings.simplefilter("error", ConvergenceWarning)
        model.set_params(tol=1e-3).fit(ROWS)  # fails at the last step
    model.set_params(tol=before["tol"])
    assert vars(model).keys() == before.keys()
    assert all(vars(model)[name] is value for name, value in before.items())
    assert not hasattr(model.fit(ROWS), "feature_names_in_")


@pytest.mark.parametrize(
    "method",
    [
        "summary",
        "partition",
        "kendall_tau",
        "spearman_rho",
        "tail_dependence",
        "diagnostics",
        "to_arviz",
        "sample",
    ],
)
def test_questions_need_a_fit(method):
    with pytest.raises(NotFittedError):
        getattr(ArchimedeanPDMixture(), method)()


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_progress_bar(capsys, n_jobs):
    quick(n_jobs=n_jobs).fit(ROWS)
    assert capsys.readouterr().err == ""
    quick(verbose=1, n_jobs=n_jobs).fit(ROWS)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"family": "student"},
            "'student'.*'amh', 'clayton', 'frank', 'gumbel', 'joe', 'gaussian'.*'all'",
        ),
        ({"family": []}, "Unknown family"),
        ({"rotations": "no"}, "rotations must be True or False"),
        ({"margins": "normal"}, "margins must be one of"),
        ({"ties": "first"}, "ties must be one of"),
        ({"ties": "random", "margins": "uniform"}, "Pass margins='rank'"),
        ({"burn_in": 60}, r"burn_in \(60\) must be less than n_iter \(60\).*Raise n_iter"),
        ({"n_iter": 1e4}, "n_iter must be an integer"),
        ({"thin": 0}, "thin"),
        ({"n_chains": True}, "n_chains"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"random_state": -1}, "random_state"),
        ({"discount": 1}, r"discount must be in \[0, 1\)"),
        (
            {"discount": 0.2, "strength": -0.2},
            r"strength must be above minus the discount \(-0.2\)",
        ),
        ({"strength": np.inf}, "strength"),
        ({"discount_prior": (0, 1)}, "discount_prior must be two positive"),
        ({"strength_prior": 3}, "strength_prior must be two positive"),
        ({"theta_prior": (0, -1)}, "theta_prior must be .*standard deviation"),
        ({"family": "joe", "theta_prior": (0, 4)}, r"theta_prior must be \(shape, rate\)"),
        ({"n_iter": 10**12}, "draws.*limit is 2,000,000. Raise thin"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_parameters(options, message):
    with pytest.raises(ValueError, match=message):
        quick(**options).fit(ROWS)


def test_a_base_measure_outside_the_familys_range():
    with pytest.raises(ValueError, match=r"theta_prior=.* almost no mass"):
        quick(theta_prior=(-50, 1)).fit(np.column_stack([ROWS, ROWS[::-1, 0]]))
