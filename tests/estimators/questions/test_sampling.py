"""Rules between columns, and the questions about columns on mixed tables and on a single one."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bnpcopula.plotting import plot_columns
from tests.helpers import quick, short

pytestmark = pytest.mark.filterwarnings("error::bnpcopula.AssumptionWarning")

RNG = np.random.default_rng(0)
START = RNG.normal(0, 10, 300)
STAYS = pd.DataFrame(
    {
        "start": START,
        "end": np.where(np.arange(300) % 5, START + RNG.exponential(3, 300), np.nan),
        "ward": RNG.choice(list("abc"), 300, p=[0.6, 0.3, 0.1]),
        "code": pd.Categorical(RNG.choice([10, 20], 300)),
    }
)


def in_order(rows):
    return rows["end"] >= rows["start"]


@pytest.fixture(scope="module")
def model():
    return short("gaussian", discount=0, strength=0).fit(STAYS)


def test_rows_under_a_rule_are_the_free_rows_that_meet_it(model):
    def rule(rows):
        return in_order(rows) & (rows["ward"] == "c")

    free = model.sample(30_000, 0, as_frame=True)[0]
    rows, labels = model.sample(2000, 1, as_frame=True, where=rule)
    assert len(rows) == len(labels) == 2000 and rule(rows).all() and not in_order(free).all()
    assert stats.ks_2samp(rows.eval("end - start"), free[rule(free)].eval("end - start"))[1] > 0.01
    rows = model.sample_conditional({"start": 3}, 500, 0, as_frame=True, where=in_order)[0]
    assert (rows["start"] == 3).all() and rows["end"].min() >= 3


def test_a_rule_works_on_arrays_and_on_ranks():
    model = quick("gaussian").fit(STAYS[["start", "end"]].to_numpy())
    rows = model.sample(300, 0, where=lambda rows: rows[1] > rows[0] + 4)[0]
    assert rows.shape == (300, 2) and np.diff(rows).min() > 4


def test_imputations_meet_the_rule_and_observed_rows_stay(model):
    X = STAYS.copy()
    X.loc[1, "end"] = START[1] - 10
    assert not all(in_order(each.drop(1)).all() for each in model.sample_imputations(X, 5, 0))
    for each in model.sample_imputations(X, 5, 0, where=in_order):
        assert in_order(each.drop(1)).all()
        pd.testing.assert_frame_equal(each.mask(X.isna()), X)
    X.loc[1, "ward"] = np.nan
    with pytest.raises(ValueError, match="observed cells of row 1 may break it"):
        model.sample_imputations(X, 1, 0, where=in_order)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        (lambda rows: rows["end"] == rows["start"], "held in only 0 of 20,"),
        (lambda rows: rows["end"], "True or False for each row.*float64"),
        (lambda rows: True, "True or False for each row"),
        ("end > start", "must be a function"),
    ],
)
def test_a_rule_that_cannot_serve_is_refused(model, where, message):
    with pytest.raises(ValueError, match=message):
        model.sample(10, 0, where=where)


def test_a_level_that_was_never_seen_is_no_condition(model):
    with pytest.raises(ValueError, match="'code' has no level 30"):
        model.sample_conditional({"code": 30})


def test_one_cluster_gives_its_own_rows_and_probabilities():
    model = short().fit(RNG.normal(size=(200, 2)) + 10 * (np.arange(200) < 50)[:, None])
    rows, labels = model.sample(500, 0, cluster=1)
    assert (labels == 1).all() and rows.mean() == pytest.approx(10, abs=0.4)
    chance = model.exceedance_probability({0: 10}, cluster=1).mean
    assert chance == pytest.approx(np.mean(rows[:, 0] > 10), abs=0.07)


def test_every_kind_of_column_is_compared_and_drawn(model):
    table = model.column_fit()
    assert table.index.tolist() == list(STAYS) and table.p_value.min() > 0.05
    assert table.observed["ward"] == pytest.approx(np.mean(STAYS["ward"] == table.value["ward"]))
    panels = plot_columns(model)
    assert [len(axes.patches) for axes in panels] == [2, 3, 2, 2]  # only one has imputed values
    data, fit = (patch.get_data().values for patch in panels[2].patches)
    assert data == pytest.approx(STAYS["ward"].value_counts(normalize=True).sort_index())
    assert fit == pytest.approx(data, abs=0.02)
    assert plot_columns(model, columns=["end"], ax=plt.subplots()[1])[0].get_xlabel() == "end"
    plt.close("all")


def test_a_single_column_has_every_answer():
    truth = stats.gamma(2)
    model = short().fit(pd.DataFrame({"wait": truth.rvs(500, random_state=0)}))
    assert stats.kstest(model.sample(1000, 0)[0][:, 0], truth.cdf).statistic < 0.07
    for found, right in (
        (model.value_at_risk(0.99), truth.ppf(0.99)),
        (model.return_level(50, "wait"), truth.ppf(0.98)),
        (model.expected_shortfall(0.95), truth.expect(lb=truth.ppf(0.95), conditional=True)),
        (model.exceedance_probability({"wait": 5}), truth.sf(5)),
    ):
        assert found.low < right < found.high
    assert model.column_fit().p_value["wait"] > 0.05
    assert len(plot_columns(model)) == 1
    plt.close("all")
