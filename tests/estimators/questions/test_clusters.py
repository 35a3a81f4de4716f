import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.metrics import adjusted_rand_score

from bnpcopula import AssumptionWarning

from ...helpers import short


def curved(n, rng):
    angles = np.pi * rng.random(n)
    return 4 * np.column_stack([np.cos(angles), 1 - np.sin(angles)]) + 0.25 * rng.normal(
        size=(n, 2)
    )


@pytest.fixture(scope="module")
def two():
    """A curved group, which takes several components, and a normal one far off."""
    rng = np.random.default_rng(0)
    normal = rng.multivariate_normal([12, 3], [[1, -0.7], [-0.7, 1]], 250)
    rows = pd.DataFrame(np.vstack([curved(550, rng), normal]), columns=["a", "b"])
    return rows, np.repeat([0, 1], [550, 250]), short().fit(rows)


def test_the_pieces_of_a_curved_group_are_one_cluster(two):
    rows, truth, fit = two
    assert adjusted_rand_score(truth, fit.labels_) > 0.99
    assert fit.summary()["family"][0] == "mixture"
    assert (fit.summary()["stability"] > 0.85).all()
    unmerged = short(n_clusters=None).fit(rows)
    assert unmerged.n_components_ > 2
    assert_array_equal(unmerged.score_samples(rows[:50]), fit.score_samples(rows[:50]))


def test_a_label_means_one_thing_everywhere(two):
    rows, _, fit = two
    summary, groups = fit.summary(), rows.groupby(fit.labels_)
    assert_array_equal(fit.predict(rows), fit.labels_)
    assert_array_equal(fit.predict_proba(rows).argmax(axis=1), fit.labels_)
    assert_array_equal(summary["n_rows"], groups.size())
    assert_allclose(summary[["centre_a", "centre_b"]], groups.median())
    low, high = (groups["a"].quantile(q) for q in stats.norm.cdf([-1, 1]))
    assert_allclose(summary["spread_a"], (high - low) / 2)
    assert_allclose(summary["weight"], fit.weights_)
    assert_allclose(summary["theta"], fit.thetas_)
    assert_allclose(fit.weights_, groups.size() / len(rows), atol=0.02)
    for k, own in groups:
        tau = stats.kendalltau(own["a"], own["b"])[0]
        assert summary["tau_low"][k] < tau < summary["tau_high"][k]
        assert fit.components_[k].kendall_tau() == pytest.approx(summary["tau"][k], abs=0.02)
    drawn, labels = fit.sample(2000, random_state=0, as_frame=True)
    assert_allclose(drawn.groupby(labels).median(), groups.median(), atol=0.25)


def test_the_copula_of_a_curved_cluster_is_curved(two):
    u = two[2].components_[0].sample(2000, random_state=0)
    assert stats.spearmanr(abs(u[:, 0] - 0.5), u[:, 1])[0] > 0.65


def test_a_row_has_the_same_probabilities_alone_and_after_saving(two):
    fit, between = two[2], pd.DataFrame({"a": np.linspace(0, 12, 50), "b": 5.0})
    opened = pickle.loads(pickle.dumps(fit))
    alone = np.vstack([opened.predict_proba(between[k : k + 1]) for k in range(0, 50, 5)])
    assert_allclose(alone, fit.predict_proba(between)[::5])
    pd.testing.assert_frame_equal(opened.summary(), fit.summary())
    assert opened.components_ == fit.components_


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_number_gives_that_many_and_never_joins_across_a_gap_first(two, count):
    rows, truth, _ = two
    fit = short(n_clusters=count).fit(rows)
    assert fit.n_components_ == len(set(fit.labels_)) == len(fit.summary()) == count
    assert count == 1 or not set(fit.labels_[truth == 0]) & set(fit.labels_[truth == 1])


def test_more_clusters_than_there_are_distinct_rows_warns():
    rows = np.random.default_rng(0).integers(2, size=(100, 2))
    with pytest.warns(AssumptionWarning, match="n_clusters is 30, but"):
        fit = short(n_clusters=30, n_iter=60).fit(rows)
    assert fit.n_components_ == len(set(fit.labels_)) == 4


@pytest.mark.parametrize("value", [0, 2.0, True, "many", [2]])
def test_a_bad_number_of_clusters_is_refused(value):
    with pytest.raises(ValueError, match="n_clusters must be"):
        short(n_clusters=value).fit(np.eye(3))


def test_groups_that_share_a_centre_and_differ_in_dependence_stay_apart():
    x, noise = np.random.default_rng(0).normal(size=(2, 1000))
    rows = np.column_stack([x, np.repeat([0.8, -0.8], [550, 450]) * x + 0.6 * noise])
    fit = short("gaussian").fit(rows)
    truth = [np.corrcoef(own.T)[0, 1] for own in (rows[550:], rows[:550])]
    assert_allclose(np.sort(fit.thetas_), truth, atol=0.08)


def test_censored_and_missing_cells_leave_the_clusters_and_their_centres_right():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(600, 3)) + np.repeat([[0, 0, 0], [6, 6, 6]], [400, 200], axis=0)
    limits = np.where(np.arange(3) == 0, np.repeat([[0], [6]], [400, 200], axis=0), np.inf)
    limits = limits + rng.normal(size=rows.shape)
    censored, rows = 1 * (rows > limits), np.minimum(rows, limits)
    rows[::4, 1] = np.nan
    fit = short().fit(rows, censored=censored)
    assert_array_equal(fit.predict(rows), fit.labels_)
    assert_allclose(fit.summary()["centre_0"], [0, 6], atol=0.3)
    assert_allclose(fit.summary()["centre_1"], [0, 6], atol=0.3)


def test_a_training_row_that_was_censored_early_keeps_its_group():
    rng, truth = np.random.default_rng(0), np.repeat([0, 1], [300, 200])
    rows = rng.normal(size=(500, 2)) + np.outer(truth, [12, 4])
    censored = np.zeros(rows.shape, int)
    rows[-40:, 0], censored[-40:, 0] = rng.uniform(1, 3, 40), 1
    fit = short().fit(rows, censored=censored)
    assert np.mean(fit.labels_[-40:] == 1) > 0.9
    assert_array_equal(fit.predict(rows[::-3]), fit.labels_[::-3])
    assert fit.predict([[2.0, 4.0]]) == 0  # a new row's cells are exact
    assert fit.predict([[2.0, 4.0]], censored=[[1, 0]]) == 1


def test_the_summary_speaks_in_the_users_levels_and_dates():
    rng, truth = np.random.default_rng(0), np.repeat([0, 1], [160, 100])
    days = (400 * truth + 30 * rng.normal(size=260)).round()
    table = pd.DataFrame(
        {
            "town": np.where(rng.random(260) < 0.3, "Ayr", np.array(["Ely", "Rye"])[truth]),
            "member": rng.random(260) < 0.2 + 0.6 * truth,
            "joined": pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"),
            "spend": rng.normal(size=260) + 6 * truth,
        }
    )
    fit = short(n_iter=150, n_chains=6).fit(table)
    assert_array_equal(fit.labels_, truth)
    assert fit.components_[0].dim == 3
    groups = table.groupby(truth)
    for summary in fit.summary(), fit.summary(partition=truth):
        assert summary["centre_town"].tolist() == ["Ely", "Rye"]
        assert_allclose(summary["spread_town"], (table["town"] == "Ayr").groupby(truth).mean())
        assert list(map(str, summary["centre_member"])) == ["False", "True"]
        assert (abs(summary["centre_joined"] - groups["joined"].median()).dt.days == 0).all()
        assert_allclose(summary["spread_joined"].dt.days, 30, atol=7)
