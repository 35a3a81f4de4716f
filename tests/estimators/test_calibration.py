"""BayesianCopulaMixture gives each column its own distribution, in every kind of answer."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from bnpcopula._data.margins.calibrated import Calibrated
from bnpcopula.copulas import Gaussian, Gumbel
from tests.helpers import short

pytestmark = pytest.mark.filterwarnings("ignore")

U = Gaussian(0.5, 5).sample(800, 0)
SMOKED = stats.gamma(3, scale=7).ppf(U[:, 2])
COLUMNS = {
    "an abrupt end": np.floor(25 + 50 * U[:, 0]),
    "two peaks": np.where(U[:, 1] < 0.3, U[:, 1], 1 + U[:, 1] ** 4) - 2,
    "heaps": np.where(np.arange(800) % 3, 10 * np.ceil(SMOKED / 10), np.ceil(SMOKED)),
    "a power law": stats.pareto(2.5).ppf(U[:, 3]),
    "zeros": stats.lognorm(1).ppf(np.clip(4 * U[:, 4] - 3, 0, 1)),
}
X = np.column_stack(list(COLUMNS.values()))


def one_bell(rows, **arguments):
    """A single normal group, so that the correction has to do all the work."""
    return short("gaussian", discount=0, strength=0).fit(rows, **arguments)


@pytest.fixture(scope="module")
def model():
    return one_bell(X)


@pytest.fixture(scope="module")
def drawn(model):
    return model.sample(40_000, random_state=0)[0]


@pytest.mark.parametrize("j", range(5), ids=list(COLUMNS))
def test_samples_and_probabilities_follow_the_column(model, drawn, j):
    assert stats.ks_2samp(drawn[:, j], X[:, j], method="asymp").pvalue > 0.05
    assert np.mean(drawn[:, j] > np.quantile(X[:, j], 0.995)) < 0.0125
    for level in np.quantile(X[:, j], [0.8, 0.97]):
        chance = model.exceedance_probability({j: level}).mean
        assert chance == pytest.approx(np.mean(drawn[:, j] > level), rel=0.1)


def test_an_abrupt_end_is_kept(drawn):
    assert np.mean((drawn[:, 0] < 25) | (drawn[:, 0] > 74)) < 0.003


def test_scores_are_the_density_of_the_samples(model, drawn):
    rows = np.full((4000, 5), np.nan)
    rows[:, 1] = grid = np.linspace(-3, 1, 4000)
    cdf = np.cumsum(np.exp(model.score_samples(rows))) * (grid[1] - grid[0])
    assert_allclose(cdf, np.searchsorted(np.sort(drawn[:, 1]), grid) / len(drawn), atol=0.012)
    rows = np.full((200, 5), np.nan)
    rows[:, 2] = np.arange(200)
    shares = np.bincount(drawn[:, 2].astype(int), minlength=200)[:200] / len(drawn)
    assert_allclose(np.exp(model.score_samples(rows)), shares, atol=0.006)


def test_ordinates_are_a_little_below_the_scores_of_the_training_rows(model):
    assert 0 < model.score(X) - model.log_cpo_.mean() < 0.3


def test_each_draw_of_a_margin_is_its_own_inverse(model):
    margin, draws = model._posterior.margins.columns[3].by_draw(), np.arange(200)[:, None]
    assert isinstance(margin, Calibrated) and margin.varies
    values = np.quantile(X[:, 3], [0.001, 0.05, 0.5, 0.95, 0.999])
    levels = margin.top(values, draws)
    assert_allclose(margin.quantile(levels, draws), np.tile(values, (200, 1)), rtol=1e-6)
    assert levels[:, 2].std() < 1e-12 < levels[:, -1].std()


def test_a_saved_model_keeps_its_margins(model):
    again = pickle.loads(pickle.dumps(model))
    assert_array_equal(again.score_samples(X[:50]), model.score_samples(X[:50]))
    assert again.value_at_risk(0.99, {3: 1}) == model.value_at_risk(0.99, {3: 1})


def test_a_far_quantile_of_a_power_law_is_in_its_interval(model):
    _, low, high = model.value_at_risk(0.999, {3: 1})
    assert low < stats.pareto(2.5).ppf(0.999) < high < 100


def test_an_exact_relation_is_not_bent():
    parts = np.random.default_rng(0).gamma(3, size=(500, 2))
    rows = np.c_[parts, parts.sum(axis=1) + np.random.default_rng(1).normal(0, 0.01, 500)]
    drawn = short().fit(rows).sample(5000, random_state=0)[0]
    assert np.quantile(np.abs(drawn @ [1, 1, -1]), 0.9) < 0.04


def test_gaps_and_limits_do_not_pull_a_column_to_its_observed_values():
    scores = stats.norm.ppf(Gaussian(0.7, 3).sample(1500, 0))
    rows = np.c_[scores[:, :2], scores[:, 2].clip(None, 0.5)]
    rows[(scores[:, 0] > 0.3) & (np.arange(1500) % 4 > 0), 1] = np.nan
    model = short().fit(rows, censored=(scores > [np.inf, np.inf, 0.5]) * 1)
    drawn = model.sample(20_000, random_state=0)[0]
    assert_allclose(np.mean(drawn > 1, axis=0), stats.norm.sf(1), atol=0.03)


def test_a_bound_that_no_row_holds_is_not_drawn():
    rows = np.ceil(stats.lognorm(1.2, scale=12).ppf(Gumbel(2).sample(150, 0)))
    rows[::3, 0] = np.nan
    model = short().fit(rows)
    assert model.column_summary()["low"].tolist() == [0, 0]
    assert model.sample(50_000, random_state=0)[0].min() == 1
    assert np.min(model.sample_imputations(rows, 100, random_state=0)) == 1


def test_ten_rows_give_no_wild_samples():
    model = short().fit(np.random.default_rng(0).normal(size=(10, 3)))
    sizes = np.abs(model.sample(10_000, random_state=0)[0]).max(axis=1)
    assert np.mean(sizes > 10) < 0.001 and sizes.max() < 30


def test_a_shortfall_of_costs_is_steady_between_seeds():
    costs = stats.lognorm(1, scale=200).ppf(np.clip(4 * Gumbel(1.5, 3).sample(1000, 1) - 3, 0, 1))
    found = [short(random_state=k).fit(costs).expected_shortfall(0.99).mean for k in range(3)]
    assert max(found) < 1.2 * min(found)


def test_a_condition_on_an_unrelated_level_keeps_the_uncertainty_of_a_tail():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"loss": rng.pareto(3, 400), "site": rng.choice(["a", "b"], 400)})
    model = short(n_iter=1500).fit(table)
    whole, part = (
        model.exceedance_probability({"loss": 8}, given=g) for g in (None, {"site": "a"})
    )
    assert part.high - part.low == pytest.approx(whole.high - whole.low, rel=0.25)
    mean, low, high = model.value_at_risk(0.999, {"loss": 1}, given={"site": "a"})
    assert low < mean < high and low < 9 < high
