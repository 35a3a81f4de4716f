"""Any number of clusters, and questions within one."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.metrics import adjusted_rand_score

from bnpcopula import AssumptionWarning

from ...helpers import short


def survey(n, seed):
    """Two groups of opposite dependence, beside a column of noise and an irrelevant category."""
    rng = np.random.default_rng(seed)
    (x, y, noise), small = rng.normal(size=(3, n)), rng.random(n) < 0.25
    columns = {
        "region": rng.choice(["north", "south", "west"], n),
        "noise": noise,
        "age": 40 + 5 * x + 40 * small,
        "spend": np.exp(0.3 * (np.where(small, -0.8, 0.8) * x + 0.6 * y)),
    }
    return pd.DataFrame(columns), small


@pytest.fixture(scope="module")
def fit():
    return short().fit(survey(800, 0)[0])


@pytest.fixture(scope="module")
def four(fit):
    return fit.recluster(4)


def test_a_number_beyond_the_groups_gives_segments_whose_cuts_are_marked(fit, four):
    (table, small), summary = survey(800, 0), four.summary()
    assert fit.summary()["border"].tolist() == ["gap", "gap"]
    assert summary["n_rows"].min() > 100
    assert_array_equal(summary["border"] == "gap", np.arange(4) == four.labels_[small][0])
    assert_array_equal(summary["stability"] > 0.6, summary["border"] == "gap")
    assert_array_equal(four.predict(table), four.labels_)
    assert_allclose(four.weights_, summary["n_rows"] / 800, atol=0.02)
    assert_allclose(four.weights_, summary["weight"])
    assert (np.diff(four.weights_) <= 0).all()
    drawn, labels = four.sample(2000, random_state=0, as_frame=True)
    assert np.mean(four.predict(drawn) == labels) > 0.995
    assert_allclose(np.bincount(labels) / 2000, four.weights_, atol=0.04)


def test_recluster_is_a_fit_with_that_number_and_leaves_the_original(fit, four):
    table = survey(800, 0)[0]
    assert (fit.n_clusters, fit.n_components_, four.n_clusters) == ("auto", 2, 4)
    assert_array_equal(four.feature_names_in_, table.columns)
    assert_array_equal(four.score_samples(table[:9]), fit.score_samples(table[:9]))
    assert_array_equal(short(n_clusters=4).fit(table).labels_, four.labels_)
    opened = pickle.loads(pickle.dumps(four))
    assert_array_equal(opened.predict(table), four.labels_)
    assert_array_equal(opened.recluster("auto").labels_, fit.labels_)
    with pytest.raises(ValueError, match="n_clusters must be"):
        fit.recluster(0)


def test_a_row_with_gaps_is_shared_between_the_sides_of_a_cut(four):
    chances = four.predict_proba(survey(50, 1)[0].assign(spend=np.nan))
    assert_allclose(chances.sum(axis=1), 1)
    assert 0.3 < chances.max(axis=1).min() < 0.9


def test_the_profile_names_the_columns_that_set_clusters_apart(fit):
    table, profile = survey(800, 0)[0], fit.cluster_profile()
    assert profile.index[0] == "age" and profile["separation"].iloc[0] > 0.9
    assert (profile["separation"].iloc[1:] < 0.03).all()
    centres = [table["age"].median(), *table["age"].groupby(fit.labels_).median()]
    assert_allclose(
        profile.loc["age", ["overall", "cluster_0", "cluster_1"]].astype(float), centres
    )
    assert profile.loc["region", "overall"] == table["region"].mode()[0]


@pytest.mark.parametrize(("which", "k"), [("fit", 0), ("fit", 1), ("four", 3)])
def test_answers_within_a_cluster_are_those_of_new_rows_with_its_label(request, which, k):
    model, new, pair = request.getfixturevalue(which), survey(8000, 1)[0], ("age", "spend")
    own = new[model.predict(new) == k]
    tau, low, high = model.kendall_tau(pair, cluster=k)
    assert low < tau < high < low + 0.25
    assert tau == pytest.approx(stats.kendalltau(own["age"], own["spend"])[0], abs=0.06)
    assert model.dependence_matrix(cluster=k).loc[pair] == pytest.approx(tau, abs=0.02)
    for columns in pair, (2, 3):
        assert model.components_[k].kendall_tau(columns) == pytest.approx(tau, abs=0.02)
    assert model.dependence_matrix("information", cluster=k).loc["region", "noise"] < 0.15
    rho = model.spearman_rho(pair, given={"region": "west"}, cluster=k).mean
    assert rho == pytest.approx(stats.spearmanr(own["age"], own["spend"])[0], abs=0.09)
    levels = own[list(pair)].median()
    found = model.exceedance_probability(levels, cluster=k).mean
    assert found == pytest.approx((own[list(pair)] > levels).all(axis=1).mean(), abs=0.05)
    drawn, labels = model.sample(500, random_state=0, as_frame=True, cluster=k)
    assert set(labels) == {k} and np.mean(model.predict(drawn) == k) > 0.99


def test_what_a_cut_cannot_answer_is_said(fit, four):
    assert fit.tail_dependence(("age", "spend"), cluster=0).upper.low >= 0
    with pytest.raises(ValueError, match="one side of a cut"):
        four.tail_dependence(("age", "spend"), cluster=3)
    with pytest.warns(AssumptionWarning, match="are simulated"):
        four.exceedance_probability(
            {"noise": 2.2, "age": 55, "spend": 0.5}, tail={"spend": "low"}, cluster=3
        )


@pytest.mark.parametrize("cluster", [-1, 2, 0.0, True, "0"])
def test_a_bad_cluster_is_refused(fit, cluster):
    with pytest.raises(ValueError, match="cluster must be None or a label from 0 to 1"):
        fit.kendall_tau((2, 3), cluster=cluster)


def test_a_components_copula_refuses_a_category(fit):
    with pytest.raises(ValueError, match="'region', whose levels have no order"):
        fit.components_[0].kendall_tau((0, 2))
    assert pickle.loads(pickle.dumps(fit.components_)) == fit.components_


def test_answers_within_an_archimedean_component_are_its_own(cross):
    model = cross[2]
    for k, line in model.summary().iterrows():
        expected = line[["tau", "tau_low", "tau_high"]].astype(float)
        assert_allclose(model.kendall_tau(cluster=k), expected, atol=0.01)
        drawn = model.sample(3000, random_state=0, cluster=k)[0]
        assert stats.kendalltau(*drawn.T)[0] == pytest.approx(line["tau"], abs=0.03)


def test_many_latent_classes_that_overlap_are_not_taken_for_one_shape():
    rng, truth = np.random.default_rng(0), np.arange(750) % 5
    answers = rng.random((750, 12)) < np.where(rng.random((5, 12)) < 0.5, 0.85, 0.15)[truth]
    model = short().fit(pd.DataFrame(answers))
    assert model.n_components_ == 5 and adjusted_rand_score(truth, model.labels_) > 0.7
    assert model.recluster(7).summary()["n_rows"].min() > 25


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", [2, 3])
def test_saved_models_keep_their_labels_and_can_be_reclustered(version):
    saved = pickle.loads(
        (Path(__file__).parents[2] / f"saved/format_{version}.pickle").read_bytes()
    )
    for model, rows, *_ in saved["models"]:
        rows = pd.DataFrame(rows) if isinstance(rows, dict) else rows
        assert "border" not in model.summary()
        assert len(model.cluster_profile()) == model.n_features_in_
        assert -1 < model.kendall_tau(tuple(model._schema.ordered[:2]), cluster=0).mean < 1
        if hasattr(model, "recluster"):
            assert_array_equal(model._posterior.labels, model.labels_)
            three = model.recluster(3)
            assert three.predict_proba(rows).shape[1] == len(set(three.labels_)) == 3
