import pickle

import numpy as np
import pytest
from scipy import stats
from sklearn import config_context
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from bnpcopula import AssumptionWarning, FullSample, PseudoObservations, compare_models, lpml_scorer
from bnpcopula.copulas import Gumbel
from tests.helpers import quick, short

ROWS = Gumbel(2.5).sample(200, random_state=0)
TIED = np.r_[ROWS, ROWS[:30]].round(2) * 100


@pytest.mark.parametrize(
    "steps",
    [[], ["passthrough"], [PseudoObservations()], [PseudoObservations("random", 0)]],
    ids=repr,
)
def test_the_training_set_in_any_order_scores_lpml(steps):
    pipeline = make_pipeline(*steps, quick()).fit(TIED)
    shuffled = np.random.default_rng(0).permutation(TIED)
    assert lpml_scorer(pipeline, shuffled) == pytest.approx(pipeline[-1].lpml_, abs=1e-9)


def test_rounding_in_an_earlier_step_does_not_make_training_rows_new():
    pipeline = make_pipeline(PCA(), make_pipeline(PseudoObservations(), quick())).fit(ROWS)
    assert lpml_scorer(pipeline, ROWS) == pytest.approx(pipeline[-1][-1].lpml_)


def test_seen_rows_are_left_out_and_unseen_ones_predicted():
    model, scorer = quick().fit(ROWS[:150]), pickle.loads(pickle.dumps(lpml_scorer))
    expected = model.log_cpo_[100:].sum() + model.score_samples(ROWS[150:]).sum()
    assert scorer(model, ROWS[100:]) == pytest.approx(expected)


def test_lpml_is_what_real_cross_validation_finds():
    model = quick("gumbel", n_iter=900)
    held_out = cross_val_score(model, ROWS, scoring=lpml_scorer, cv=20).sum()
    assert model.fit(ROWS).lpml_ == pytest.approx(held_out, abs=1)


def test_a_search_fits_once_and_finds_the_family():
    grid = {"archimedeanpdmixture__family": ["clayton", "frank", "gumbel"]}
    pipeline = make_pipeline(PseudoObservations(), quick(n_iter=600))
    search = GridSearchCV(pipeline, grid, scoring=lpml_scorer, cv=FullSample()).fit(ROWS)
    assert search.n_splits_ == 1 and search.best_estimator_[-1].family == "gumbel"
    assert search.best_score_ == pytest.approx(search.best_estimator_[-1].lpml_)


def test_comparison_shows_clear_wins_and_ties():
    fits = {name: quick(name, n_iter=900).fit(ROWS) for name in ("clayton", "gumbel", "all")}
    table = compare_models(fits)
    gaps = fits["clayton"].log_cpo_ - fits[table.index[0]].log_cpo_
    assert table.index[-1] == "clayton" and table.difference.iloc[0] == 0
    assert table.difference_se["clayton"] == pytest.approx(np.sqrt(200 * gaps.var(ddof=1)))
    assert table.difference["clayton"] < -2 * table.difference_se["clayton"]
    assert table.difference.iloc[1] > -2
    with pytest.raises(ValueError, match="different pseudo-observations"):
        compare_models([fits["gumbel"], quick().fit(ROWS[::-1])])
    with pytest.raises(TypeError, match="got PCA"):
        compare_models([PCA()])


@pytest.fixture(scope="module")
def limited():
    rows = np.exp(stats.norm.ppf(Gumbel(2).sample(1000, random_state=0)))
    limits = np.column_stack([np.random.default_rng(0).uniform(0.2, 1.5, 1000), [np.inf] * 1000])
    return np.minimum(rows, limits), rows > limits


@pytest.mark.parametrize("scoring", [None, lpml_scorer], ids=["score", "lpml"])
def test_a_search_scores_limits_as_limits_or_says_that_it_cannot(limited, scoring):
    grid = {"family": ["frank", "gumbel"]}
    search = GridSearchCV(quick(n_iter=150), grid, cv=3, scoring=scoring, error_score="raise")
    with config_context(enable_metadata_routing=True):
        assert search.fit(limited[0], censored=limited[1]).best_params_ == {"family": "gumbel"}
    with pytest.warns(AssumptionWarning, match="Column 0 had censored.*enable_metadata_routing"):
        search.set_params(estimator=quick(), cv=2).fit(limited[0], censored=limited[1])


def test_a_censored_cell_scores_all_the_values_beyond_its_limit():
    groups = np.r_[stats.norm.ppf(ROWS), stats.norm.ppf(ROWS[:100]) + np.array([9, 0])]
    model, grid = short().fit(groups), np.linspace(1, 30, 3000)
    beyond = np.exp(model.score_samples(np.column_stack([grid, 0 * grid]))).mean() * 29
    row, flags = [[1.0, 0.0]], [[1, 0]]
    assert np.exp(model.score(row, censored=flags)) == pytest.approx(beyond, rel=0.02)
    assert (model.predict(row), model.predict(row, censored=flags)) == (0, 1)
    with config_context(enable_metadata_routing=True):
        assert make_pipeline("passthrough", model).predict(row, censored=flags) == 1


@pytest.mark.parametrize("wrong", ["uniform", stats.norm(0.3, 0.5)], ids=["uniform", "known"])
@pytest.mark.parametrize(
    "options", [{"cv": 3}, {"cv": FullSample(), "scoring": lpml_scorer}], ids=["score", "lpml"]
)
def test_a_wrong_margin_does_not_win_a_search(wrong, options):
    search = GridSearchCV(quick("gumbel", n_iter=200), {"margins": [wrong, "rank"]}, **options)
    with pytest.warns(AssumptionWarning, match="Column 0, 1 clearly .* scored by its ranks"):
        search.fit(stats.beta(2, 5).ppf(Gumbel(2).sample(400, random_state=0)))
    assert search.best_params_ == {"margins": "rank"}
