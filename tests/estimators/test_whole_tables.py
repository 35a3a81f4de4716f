"""Generated tables of every kind of column: the answers agree with each other, in any form."""

import functools
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import stats

from bnpcopula import AssumptionWarning, Column, lpml_scorer
from tests.helpers import quick, short

N = 300
GRADES = ["poor", "fair", "good", "fine"]
# From uniforms, and further noise, to a column.
NUMBERS = {
    "real": lambda u, r: stats.norm.ppf(u),
    "rounded": lambda u, r: stats.norm(0, 2).ppf(u).round(1),
    "count": lambda u, r: stats.poisson(3).ppf(u),
    "price": lambda u, r: stats.expon(scale=5).ppf(u).round(2),
    "share": lambda u, r: stats.beta(5, 1).ppf(u),
    "zeros": lambda u, r: np.maximum(stats.norm.ppf(u), 0),
    "heap": lambda u, r: np.where(r < 0.3, 0.25, stats.norm.ppf(u)),
    "hours": lambda u, r: np.where(r < 0.4, 40, stats.norm(38, 6).ppf(u).round()),
    "codes": lambda u, r: np.take([1.0, 2, 5, 9], (4 * u).astype(int)),
}
ORDERED = NUMBERS | {
    "grade": lambda u, r: pd.Categorical.from_codes((4 * u**2).astype(int), GRADES, ordered=True),
    "day": lambda u, r: (
        pd.Timestamp("2020-01-01") + pd.to_timedelta(stats.norm(0, 20).ppf(u).round(), "D")
    ),
    "flag": lambda u, r: u > 0.7,
}
KINDS = ORDERED | {
    "site": lambda u, r: np.where(
        r < 0.01, "rare", np.where(r > 0.99, "odd", np.take(["b", "c", "a"], (3 * u).astype(int)))
    ),
}


def generated(names, seed=0):
    rng = np.random.default_rng(seed)
    uniform = stats.norm.cdf(0.8 * rng.normal(size=(N, 1)) + 0.6 * rng.normal(size=(N, len(names))))
    columns = zip(names, uniform.T, strict=True)
    return pd.DataFrame({name: KINDS[name](u, rng.random(N)) for name, u in columns})


def tables_of(kinds, width):
    """Every kind once, with random others."""
    order = np.random.default_rng(0).permutation(list(kinds)).tolist()
    return [tuple(np.roll(order, -k)[:width].tolist()) for k in range(0, len(order), width)]


def estimator(own_margins):
    return short(n_iter=150) if own_margins else quick("gaussian")


@functools.cache
def fitted(own_margins, names):
    X = generated(names)
    return estimator(own_margins).fit(X), X


def only(X, name, values):
    return pd.DataFrame({c: values if c == name else np.nan for c in X})


OWN, RANKED = tables_of(KINDS, 3), tables_of(ORDERED, 3)
FITS = [(True, names) for names in OWN] + [(False, names) for names in RANKED]


@pytest.mark.parametrize(("own_margins", "names"), FITS, ids=str)
def test_samples_keep_to_the_columns_and_agree_with_the_cdf(own_margins, names):
    model, X = fitted(own_margins, names)
    drawn = model.sample(6000, 0, as_frame=True)[0]
    assert_series_equal(drawn.dtypes, X.dtypes)
    assert (
        not model._schema.log_terms(model._schema.encode([c for _, c in drawn.items()])).min() < -10
    )
    for name in set(names) - {"site"}:
        for level in X[name].sort_values().iloc[[30, 150, 250]]:
            found = model.cdf({name: level})
            assert found == pytest.approx(np.mean(drawn[name] <= level), abs=0.025)
            assert found == pytest.approx(np.mean(X[name] <= level), abs=0.08)


@pytest.mark.parametrize("names", OWN, ids=str)
def test_scores_add_up_to_one_and_to_the_cdf(names):
    model, X = fitted(True, names)
    for name, facts in model.column_summary().iterrows():
        if facts.levels:
            values, widths = pd.Series(facts.levels), 1.0
        elif name == "day":
            values, widths = pd.Series(pd.date_range("2019-01-01", "2021-01-01")), 1.0
        elif facts.step:
            values = np.arange(-30 if facts.low is None else facts.low, 120, facts.step)
            values, widths = pd.Series(values.round(2)), facts.step
        else:  # the middles of narrow bins, and the heaps, whose scores are probabilities
            edges = np.linspace(-8 if facts.low is None else facts.low, facts.high or 8, 4001)
            values = pd.Series([*(edges[1:] + edges[:-1]) / 2, *facts.heaps])
            widths = np.r_[np.diff(edges), np.ones(len(facts.heaps))]
        masses = widths * np.exp(model.score_samples(only(X, name, values)))
        assert masses.sum() == pytest.approx(1, abs=0.01), name
        if name != "site":
            level = X[name].sort_values().iloc[150]
            below = values.astype(X[name].dtype) <= level
            assert masses[below].sum() == pytest.approx(model.cdf({name: level}), abs=0.015), name


def last_bits(X):
    rng, numbers = np.random.default_rng(0), X.select_dtypes(float)
    nudged = np.nextafter(numbers, rng.choice([-np.inf, np.inf], numbers.shape))
    return X.assign(**nudged.where(rng.random(numbers.shape) < 0.5, numbers))


FORMS = {
    "polars": lambda X: pl.from_pandas(X).with_columns(pl.col("grade").cast(pl.Enum(GRADES))),
    "pyarrow": pa.Table.from_pandas,
    "nullable": lambda X: X.convert_dtypes(),
    "last bits": last_bits,
    "single": lambda X: X.astype(dict.fromkeys(X.select_dtypes(float), np.float32)),
    "unit": lambda X: X.assign(
        **X.select_dtypes(float).drop(columns="share", errors="ignore") * 1000 / 3
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("own_margins", [True, False])
def test_the_form_of_a_table_does_not_change_what_the_sampler_is_given(own_margins, form):
    """Every kind at once. The same cells give the same posterior, so the chains can be short."""
    X = generated(list(KINDS if own_margins else ORDERED))
    first, second = (
        estimator(own_margins).set_params(n_iter=6, thin=1, n_chains=1).fit(each)._posterior
        for each in (X, FORMS[form](X))
    )
    for method in "boxes", "tops":
        found, expected = (
            getattr(as_sampled(p.margins), method)(p.table.values) for p in (second, first)
        )
        assert_allclose(found, expected, atol=1e-5)


def as_sampled(margins):
    """Without the corrections that follow the fit."""
    return replace(margins, columns=tuple(getattr(each, "line", each) for each in margins.columns))


@pytest.fixture(scope="module")
def mixed():
    return fitted(True, ("site", "real", "grade", "day", "flag"))


def test_level_probabilities_are_ratios_of_scores_and_agree_with_samples(mixed):
    model, X = mixed
    rows = X.iloc[5:25]
    for name in "site", "grade", "flag":
        found = model.conditional_proba(rows.drop(columns=name), name)
        assert found.index.equals(rows.index) and set(found) == set(X[name])
        scores = np.exp([model.score_samples(rows.assign(**{name: level})) for level in found])
        assert_allclose(found, (scores / scores.sum(axis=0)).T, atol=0.03)
    given = {"real": 1.0, "grade": "good", "day": "2020-01-11"}
    drawn = model.sample_conditional(given, 4000, 0, as_frame=True)[0]
    assert (drawn["grade"] == "good").all() and (drawn["day"] == "2020-01-11").all()
    expected = model.conditional_proba(drawn[:1].assign(flag=np.nan), "site").iloc[0]
    assert_allclose(drawn["site"].value_counts(normalize=True)[expected.index], expected, atol=0.04)


def test_a_level_is_a_condition(mixed):
    model, X = mixed
    for level in "a", "b", "rare":
        drawn = model.sample_conditional({"site": level}, 2000, 0, as_frame=True)[0]
        assert set(drawn["site"]) == {level}
        if level != "rare":
            assert drawn["real"].mean() == pytest.approx(
                X["real"][X["site"] == level].mean(), abs=0.25
            )


def test_gaps_get_the_likeliest_level_and_nothing_else_changes(mixed):
    model, X = mixed
    hidden = np.random.default_rng(0).random((60, 5)) < [0.3, 0.2, 0.2, 0.2, 0]
    gappy = X[:60].mask(hidden).astype(X.dtypes)
    for filled in model.impute(gappy), *model.sample_imputations(gappy, 2, 0):
        assert filled.notna().all(axis=None)
        assert_frame_equal(filled.mask(hidden).astype(X.dtypes), gappy)
    likeliest = model.conditional_proba(gappy, "site").idxmax(axis=1)
    assert (model.impute(gappy)["site"] == likeliest)[hidden[:, 0]].all()


def test_an_unseen_level_scores_low_and_predicts_as_a_gap(mixed):
    model, X = mixed
    new, rare, gap = (X[:20].assign(site=level) for level in ("new", "rare", np.nan))
    assert (model.score_samples(new) < model.score_samples(rare) - 3).all()
    assert np.isfinite(model.score(new))
    with pytest.warns(AssumptionWarning, match="'site' holds a level that was not seen .* 'new'"):
        assert_frame_equal(
            model.conditional_proba(new, "flag"), model.conditional_proba(gap, "flag")
        )
        assert_frame_equal(model.impute(new), new)


def test_rare_levels_count_in_lpml(mixed):
    model, X = mixed
    rare = X["site"].isin(["rare", "odd"])
    assert lpml_scorer(model, X) == pytest.approx(model.lpml_)
    assert np.median((model.log_cpo_ - model.score_samples(X))[rare]) < 0


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda m: m.kendall_tau(("site", "real")), "levels of column 'site' have none"),
        (lambda m: m.exceedance_probability({"site": "a"}), "levels of column 'site' have none"),
        (lambda m: m.value_at_risk(0.9, {"day": 1}), "'day' holds no numbers"),
        (lambda m: m.sample_conditional({"site": "z"}), "no level 'z'. Its levels are"),
        (lambda m: m.sample_conditional({"site": ["a", "b"]}), "Give one of"),
        (lambda m: m.cdf({"day": 3}), "'day' holds 3 where a date is expected"),
        (lambda m: m.conditional_proba(generated(m.feature_names_in_), "real"), "has no levels"),
    ],
)
def test_questions_that_a_column_cannot_answer(mixed, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(mixed[0])


def test_the_user_sees_only_their_own_columns_even_after_saving(mixed):
    model, X = pickle.loads(pickle.dumps(mixed[0])), mixed[1]
    assert model.n_features_in_ == 5 and list(model.column_summary().index) == list(X)
    assert list(model.dependence_matrix()) == ["real", "grade", "day", "flag"]
    assert model.sample_replicates(3, 2).shape == (2, 3, 5)
    assert_array_equal(model.score_samples(X), mixed[0].score_samples(X))


def test_a_category_of_one_level_and_a_declared_level_that_was_never_seen():
    X = generated(["real", "site"]).assign(country="NZ")
    levels = ["a", "b", "c", "odd", "rare", "new"]
    model = short(n_iter=60, columns={"site": Column("category", levels=levels)}).fit(X)
    assert set(model.sample(50, 0, as_frame=True)[0]["country"]) == {"NZ"}
    assert_allclose(
        model.score_samples(X[:9]), model.score_samples(X[:9].assign(country=None)), atol=0.02
    )
    assert 0 < model.conditional_proba(X, "site")["new"].mean() < 0.01


def test_ranks_refuse_a_category_and_name_the_other_estimator():
    with pytest.raises(ValueError, match=r"'site' holds text in no order.*BayesianCopulaMixture"):
        quick().fit(generated(["real", "site"]))
