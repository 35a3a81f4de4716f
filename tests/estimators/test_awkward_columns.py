"""Ordinary columns that invite a wrong guess: grids, bounds, heaps and limits, in any dtype."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline

from bnpcopula import Column, PseudoObservations
from bnpcopula.copulas import Gumbel
from tests.helpers import quick, short

U = Gumbel(2).sample(1000, random_state=0)
Z = stats.norm.ppf(U)
u, z = U[:, 0], Z[:, 0]
BOTH = pytest.mark.parametrize("make", [lambda: quick("gumbel"), short], ids=["ranks", "own"])


def beside(first):
    return pd.DataFrame({"first": first, "second": Z[:, 1]})


def above(model, level):
    return model.exceedance_probability({"first": level}).mean


def drawn(model, n=5000):
    return model.sample(n, 0)[0][:, 0]


def scores(model, values):
    return model.score_samples(pd.DataFrame({"first": values, "second": np.nan}))


def test_a_floor_in_single_precision():
    first = (np.maximum(z, 0).round(1) + 0.1).astype(np.float32)
    model = quick("gumbel").fit(beside(first))
    assert above(model, 0.1) == above(model, first.min()) == pytest.approx(0.48, abs=0.03)


def test_differences_of_rounded_prices_are_on_their_grid():
    changes = np.diff(np.round(100 + np.cumsum(0.02 * Z, axis=0), 2), axis=0)
    noisy, clean = (short().fit(X[:-299]).score(X[-299:]) for X in (changes, changes.round(2)))
    assert noisy == pytest.approx(clean, abs=1e-9) and clean == pytest.approx(5.2, abs=0.15)


def test_one_refund_does_not_hide_the_zeros():
    first = np.where(u < 0.6, 0, np.exp(3 + z))
    first[0] = -5
    model = short(n_iter=1500).fit(beside(first))
    assert above(model, 0) == pytest.approx(np.mean(first > 0), abs=0.03)
    assert np.mean(drawn(model) == 0) == pytest.approx(np.mean(first == 0), abs=0.03)


@pytest.mark.parametrize("spread", [10, 3])
def test_a_heap_inside_a_grid(spread):
    first = np.where(np.random.default_rng(0).random(1000) < 0.45, 40, np.round(38 + spread * z))
    model, grid = short().fit(beside(first)), np.arange(0.0, 150)
    assert above(model, 40) == pytest.approx(np.mean(first > 40), abs=0.03)
    assert np.exp(scores(model, grid)).sum() == pytest.approx(1, abs=0.01)
    assert np.exp(scores(model, [40])) == pytest.approx(np.mean(first == 40), abs=0.03)


@BOTH
def test_a_count_goes_on_past_its_censored_cap(make):
    counts = stats.poisson(4).ppf(u)
    flags = np.c_[counts >= 6, np.zeros(1000)]
    model = make().fit(beside(np.minimum(counts, 6)), censored=flags)
    assert above(model, 5) == pytest.approx(0.215, abs=0.03)
    assert model.column_summary().loc["first", "high"] is None


@pytest.mark.parametrize("seed", [1, 25, 28])
def test_a_chance_tie_is_no_bound(seed):
    counts = stats.poisson(1.5).ppf(Gumbel(2).sample(40, random_state=seed))
    model = short().fit(counts)
    assert all(model.exceedance_probability({j: counts[:, j].max()}).mean > 1e-3 for j in (0, 1))


@BOTH
def test_samples_of_prices_and_shares_can_occur(make):
    X = np.c_[stats.expon(scale=50_000).ppf(u).round(2), stats.beta(5, 1).ppf(U[:, 1])]
    prices, shares = make().fit(X).sample(5000, 0)[0].T
    assert (prices == prices.round(2)).all() and prices.min() >= 0 and shares.max() <= 1
    assert np.mean(prices == 0) + np.mean(shares == 1) < 0.002
    for made, real in (prices, X[:, 0]), (shares, X[:, 1]):
        assert stats.ks_2samp(made, real).statistic < 0.05


def test_levels_keep_their_own_order():
    levels = pd.Categorical.from_codes((3 * u).astype(int), [30, 10, 20], ordered=True)
    model = quick("gumbel", n_iter=300).fit(beside(levels))
    assert model.kendall_tau().mean == pytest.approx(0.5, abs=0.05)
    assert above(model, 10) == pytest.approx(1 / 3, abs=0.04)


@BOTH
@pytest.mark.parametrize("unit", [1, 2**40])
def test_imputing_alters_no_long_integer(make, unit):
    X = beside(pd.array(2**60 + 1 + unit * stats.rankdata(z).astype(int), "Int64"))
    truth, X.loc[7, "first"] = X["first"][7], pd.NA
    filled = make().fit(X).impute(X)
    pd.testing.assert_frame_equal(filled.drop(7), X.drop(7), check_exact=True)
    assert abs(filled["first"][7] - truth) < 600 * unit


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_a_value_past_a_bound_scores_far_below_any_real_one(unit):
    first = np.where(u < 0.4, 0, unit * np.exp(z))
    model = short().fit(beside(first))
    near, far = scores(model, [-0.2 * unit, -200 * unit])
    assert -np.inf < far < near < scores(model, first).min() - 5


def test_nothing_piles_up_against_a_bound_that_the_values_keep_away_from():
    first = stats.gamma(4).ppf(u)
    model = short().fit(beside(first))
    assert (scores(model, [1e-300, 1e-9, 1e-3]) < np.median(scores(model, first))).all()
    assert drawn(model, 20_000).min() >= first.min() / 1000


def test_limits_pass_through_a_pipeline():
    true, limits = stats.expon.ppf(u), np.random.default_rng(0).uniform(0.2, 3, 1000)
    X, flags = beside(np.minimum(true, limits)), np.c_[true > limits, np.zeros(1000)]
    direct = above(quick("gumbel").fit(X, censored=flags), 1)
    pipeline = make_pipeline(PseudoObservations(), quick("gumbel"))
    pipeline.fit(X, archimedeanpdmixture__censored=flags)
    level = pipeline[0].transform(beside(1.0)[:1])[0, 0]
    # The two interpolate between neighbouring values on different scales: a rank or two apart.
    assert pipeline[1].exceedance_probability({0: level}).mean == pytest.approx(direct, abs=3e-3)
    assert direct == pytest.approx(np.exp(-1), abs=0.04)


@BOTH
@pytest.mark.parametrize("codes", [[1, 2, 5, 9], [1, 2, 3, 4], [10, 20, 30, 99]])
def test_samples_hold_only_codes_that_exist(make, codes):
    assert set(drawn(make().fit(beside(np.take(codes, (4 * u).astype(int)))))) == set(codes)


def test_a_pareto_tail_ignores_the_unit_and_the_dtype():
    first, found = np.round(stats.genpareto(0.2, 5, 4).ppf(u)), []
    for unit, dtype in (1, int), (0.1, float), (0.1, np.float32), (1 / 3, float), (1e-15, float):
        model = quick("gumbel", margins="pareto").fit(beside((first * unit).astype(dtype)))
        found.append([above(model, level * unit) for level in (10, 25, 25.5, 80)])
    assert_allclose(found, [found[0]] * 5, rtol=1e-3)
    assert found[0][1] == found[0][2] > found[0][3] > 0


def test_a_declared_bound_ends_a_pareto_tail():
    first = stats.expon.ppf(u)
    model = quick("gumbel", margins="pareto", columns={"first": Column(high=first.max() + 0.1)})
    model.fit(beside(first))
    assert above(model, first.max() + 0.1) == 0 < above(model, first.max())
    assert drawn(model, 20_000).max() <= first.max() + 0.1
