"""What a user expects of categories, from the table to the answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from bnpcopula._estimators.checks import misfit
from tests.helpers import short


def test_every_item_has_its_own_price():
    rng, prices = np.random.default_rng(0), 10 + 5 * np.arange(20)
    items = rng.integers(20, size=600)
    table = pd.DataFrame({"item": [f"i{k}" for k in items], "price": rng.normal(prices[items], 1)})
    hidden = rng.random(600) < 0.2
    model = short().fit(gaps := table.assign(price=table["price"].mask(hidden)))
    assert_allclose(model.impute(gaps)["price"][hidden], prices[items[hidden]], atol=1.0)
    assert (model.impute(table.assign(item=None))["item"] == table["item"]).mean() > 0.95


@pytest.mark.parametrize("shift", [0.0, 0.6])
def test_a_level_that_moves_related_columns_together_keeps_its_effect(shift):
    rng = np.random.default_rng(0)
    member = rng.random(300) < 0.5
    trait = rng.normal(size=300) + shift * member
    items = 0.85 * trait[:, None] + 0.53 * rng.normal(size=(300, 8))
    table = pd.DataFrame(items).add_prefix("item").assign(member=member)
    drawn = short().fit(table).sample(5000, 0, as_frame=True)[0]
    found, seen = (rows.groupby("member").mean().diff().iloc[1].mean() for rows in (drawn, table))
    assert found == pytest.approx(seen, abs=0.11)  # one standard error of what was seen


def test_the_remedy_for_a_missed_tail_suits_a_table_with_categories():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(60, 2))).add_prefix("x")
    model = short().fit(table.assign(kind=rng.choice([*"abc"], 60)))
    message = misfit._tail_message(model._posterior, {0: 0.1, 1: 0.1}, 6, 1)
    assert message.endswith("Fit BayesianCopulaMixture to these columns alone.")


def test_more_families_are_no_remedy_for_a_single_number():
    rng = np.random.default_rng(0)
    flags = pd.DataFrame(rng.random((60, 2)) < 0.5).add_prefix("flag")
    model = short(["gaussian"]).fit(flags.assign(x=rng.normal(size=60)))
    assert model._posterior.model.dim == 1
    assert "alone" in misfit._remedy_for_pair(model._posterior, 0.5)


def test_cities_stay_in_their_states():
    rng = np.random.default_rng(0)
    cities = rng.integers(30, size=600)
    names = {"city": [f"c{k}" for k in cities], "state": [f"s{k % 3}" for k in cities]}
    table = pd.DataFrame(names).assign(size=rng.normal(size=600))
    model = short().fit(table)
    assert model._posterior.categories.n_rows == 600
    drawn = model.sample(4000, 0, as_frame=True)[0]
    possible = set(zip(*names.values(), strict=True))
    assert np.mean([pair in possible for pair in zip(drawn.city, drawn.state, strict=True)]) > 0.99
    assert model.impute(table.assign(state=None))["state"].tolist() == names["state"]
    information = model.dependence_matrix("information")
    assert information.loc["city", "state"] == pytest.approx(np.sqrt(1 - 3.0**-2), abs=0.01)
    assert information.loc["city", "size"] < 0.1


def test_dummies_keep_one_1():
    rng = np.random.default_rng(0)
    table = np.column_stack([np.eye(4)[rng.integers(4, size=400)], rng.normal(size=400)])
    table[:60, :4] = np.nan
    assert (short().fit(table).impute(table)[:, :4].sum(axis=1) == 1).all()


def test_irrelevant_categories_leave_the_clusters_alone():
    rows, groups = make_blobs(300, centers=[[0, 0], [8, 0], [0, 8]], random_state=0)
    noise = np.random.default_rng(0).choice(list("abcde"), (300, 6))
    table = pd.concat([pd.DataFrame(rows), pd.DataFrame(noise)], axis=1, ignore_index=True)
    assert adjusted_rand_score(groups, short().fit(table).labels_) > 0.95


def test_latent_classes_are_found_in_a_table_of_categories_alone():
    rng = np.random.default_rng(0)
    classes = rng.integers(3, size=300)
    chances = np.where(np.arange(12) // 4 == np.arange(3)[:, None], 0.85, 0.15)
    table = rng.random((300, 12)) < chances[classes]
    model = short().fit(table)
    best = np.where(table[:, None], np.log(chances), np.log(1 - chances)).sum(axis=2).argmax(axis=1)
    assert adjusted_rand_score(classes, model.labels_) > adjusted_rand_score(classes, best) - 0.05
    both = np.mean(table[:, 0] & table[:, 1])
    assert model.exceedance_probability({0: 0, 1: 0}).mean == pytest.approx(both, abs=0.03)


@pytest.fixture(scope="module")
def latent():
    """A flag that is cut from one of three normal columns, after a category."""
    rng = np.random.default_rng(0)
    x, y, z = rng.multivariate_normal(np.zeros(3), 0.5 + 0.5 * np.eye(3), 1000).T
    table = pd.DataFrame({"site": rng.choice(list("abc"), 1000), "x": x, "flag": z > 0.5, "y": y})
    return short().fit(table), table


def test_two_levels_keep_their_place_and_the_scale_of_their_tau(latent):
    model, table = latent
    matrix = model.dependence_matrix()
    assert list(matrix) == ["x", "flag", "y"]
    for pair in ("x", "flag"), ("flag", "y"), ("x", "y"):
        mean, low, high = model.kendall_tau(pair)
        assert low < 1 / 3 < high < low + 0.15
        places = tuple(map(table.columns.get_loc, pair))
        for found in matrix.loc[pair], model.copula_.kendall_tau(places):
            assert found == pytest.approx(mean, abs=0.02)
    seen = np.mean(table["flag"] & (table["x"] > 1))
    mean, low, high = model.exceedance_probability({"flag": False, "x": 1})
    assert low < seen < high and high - low == pytest.approx(4 * np.sqrt(seen / 1000), rel=0.35)
    with pytest.raises(ValueError, match="site"):
        model.copula_.kendall_tau((0, 1))


def test_the_draws_have_the_columns_in_their_own_positions(latent):
    draws = latent[0].posterior_
    assert np.isnan(draws.locations[..., 0, :]).all(axis=(0, 1)).tolist() == [1, 0, 1, 0]
    assert draws.effects.shape == (*draws.discount.shape, 3 + 2, 2)


def test_a_row_does_not_score_its_own_levels():
    """Among unrelated columns a row's fitted score is flattering, and its CPO must not be."""
    table = pd.DataFrame(np.random.default_rng(0).integers(25, size=(400, 3))).astype("category")
    model = short().fit(table[:200])
    assert model.log_cpo_.mean() == pytest.approx(model.score(table[200:]), abs=0.12)
    assert model.score(table[:200]) > model.log_cpo_.mean() + 0.2


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_table_may_have_no_pair_of_ordered_columns():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"flag": rng.random(200) < 0.3, "site": rng.choice(list("abc"), 200)})
    assert short(n_iter=60).fit(table).copula_.sample(5, 0).shape == (5, 1)
    alone = short(n_iter=60).fit(table[["flag"]])
    chances = alone.conditional_proba(table[["flag"]][:1], "flag")
    assert chances[True].item() == pytest.approx(table["flag"].mean(), abs=0.03)
    with pytest.raises(ValueError, match="has only one"):
        alone.kendall_tau()
