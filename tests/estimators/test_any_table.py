"""Whatever a small table holds, a fit gives answers, or one of the package's own refusals."""

import traceback
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy.stats import rankdata

import bnpcopula
from bnpcopula import ArchimedeanPDMixture, BayesianCopulaMixture, CopulaImputer

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore:Skipping features"
)


def cut(x, n_levels):
    return x.argsort(kind="stable").argsort() * n_levels // len(x)


def days(x):
    return np.datetime64("2021-06-01", "s") + (30 * x).astype("m8[D]")


def with_first(cells, value, count=1):
    return np.where(np.arange(len(cells)) < count, value, cells)


# Each makes a column from hidden numbers, which are a few units in size.
ORDERED = {
    "plain": lambda x: x,
    "skewed": lambda x: np.exp(3 * x),
    "cents": lambda x: np.exp(x).round(2),
    "counts": lambda x: np.exp(x / 2).astype(int),
    "mostly zero": lambda x: np.maximum(x - np.quantile(x, 0.8), 0),
    "all but one tied": lambda x: 1.0 * (x == x.max()),
    "capped": lambda x: x.clip(*np.quantile(x, [0.3, 0.7])),
    "shares": lambda x: 1 / (1 + np.exp(-3 * x)),
    "ranks": lambda x: rankdata(x) / (len(x) + 1),
    "huge": lambda x: x * 1e300,
    "tiny": lambda x: x * 1e-300,
    "far from zero": lambda x: x + 1e15,
    "one outlier": lambda x: with_first(x, 1e12),
    "a code for missing": lambda x: with_first(x.round(1), -9999, len(x) // 4),
    "single precision": lambda x: x.astype(np.float32),
    "long integers": lambda x: 2**62 + cut(x, 1000),
    "decimals": lambda x: [Decimal(f"{value:.2f}") for value in x],
    "numbers as text": lambda x: x.round().astype(int).astype(str),
    "flags": lambda x: pd.array(cut(x, 2) > 0, "boolean"),
    "grades": lambda x: pd.Categorical.from_codes(cut(x, 3), ["lo", "mid", "hi"], ordered=True),
    "dates": days,
    "a date in year 1": lambda x: with_first(days(x), np.datetime64("0001-01-01", "s")),
    "local midnights": lambda x: pd.DatetimeIndex(days(x)).tz_localize("Europe/Paris"),
    "months": lambda x: pd.DatetimeIndex(days(10 * x)).to_period("M"),
    "durations": lambda x: pd.to_timedelta(np.exp(x / 2), "h"),
}
UNORDERED = {
    "one level": lambda x: ["same"] * len(x),
    "two levels": lambda x: np.array(["no", "yes"])[cut(x, 2)],
    "five levels": lambda x: np.array([*"edcab"])[cut(x, 5)],
    "rare levels": lambda x: [f"L{k}" for k in cut(x, max(len(x) // 3, 1))],
    "codes": lambda x: pd.Categorical(10 * cut(x, 3)),
}


def make_table(kinds, n_rows, n_groups, spread, tie, missing, seed):
    """``spread`` is that of a group, and ``tie`` the correlation of the columns within it."""
    rng, dim = np.random.default_rng(seed), len(kinds)
    noise = tie**0.5 * rng.normal(size=(n_rows, 1)) + (1 - tie) ** 0.5 * rng.normal(
        size=(n_rows, dim)
    )
    hidden = rng.uniform(-5, 5, (n_groups, dim))[rng.integers(n_groups, size=n_rows)]
    columns = zip(kinds, (hidden + spread * noise).T, strict=True)
    makers = ORDERED | UNORDERED
    table = pd.DataFrame({f"{kind} {j}": makers[kind](x) for j, (kind, x) in enumerate(columns)})
    return table.mask(rng.random(table.shape) < missing)


def tables(kinds):
    return st.builds(
        make_table,
        kinds=st.lists(st.sampled_from(list(kinds)), min_size=1, max_size=4),
        n_rows=st.sampled_from([30, 80, 12, 5, 2]),
        n_groups=st.integers(1, 6),
        spread=st.sampled_from([1, 0.02, 1e-6, 0]),
        tie=st.sampled_from([0, 0.9, 1]),
        missing=st.sampled_from([0, 0.1, 0.6]),
        seed=st.integers(0, 1000),
    )


def is_refusal(error):
    """A ValueError from a ``raise`` of ours, and not from arithmetic or a library."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    ours = Path(last.filename).is_relative_to(Path(bnpcopula.__file__).parent)
    return ours and last.line.startswith("raise ") and type(error) is ValueError


def check_answers(model, table):
    try:
        model.fit(table)
    except ValueError as error:
        if not is_refusal(error):
            raise
        return
    if isinstance(model, CopulaImputer):
        assert not pd.isna(model.transform(table)).any()
        return
    filled = model.impute(table)
    assert filled.notna().all(axis=None)
    assert_frame_equal(filled.mask(table.isna()), table, check_dtype=False, check_exact=True)
    assert np.isfinite(model.score_samples(table)).all()
    assert np.allclose(model.predict_proba(table).sum(axis=1), 1)
    assert model.sample(20, 0, as_frame=True)[0].notna().all(axis=None)
    assert len(model.summary()) == model.n_components_


ESTIMATORS = {
    "own margins": (BayesianCopulaMixture, ORDERED | UNORDERED),
    "ranks": (ArchimedeanPDMixture, ORDERED),
    "imputer": (CopulaImputer, ORDERED | UNORDERED),
}
SHORT = {"n_iter": 60, "n_chains": 2}


@pytest.mark.parametrize(
    ("n_tables", "run"), [(20, SHORT), pytest.param(80, {}, marks=pytest.mark.slow)], ids=str
)
@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_fit_answers_or_refuses(name, n_tables, run):
    estimator, kinds = ESTIMATORS[name]

    @settings(max_examples=n_tables, suppress_health_check=list(HealthCheck))
    @given(tables(kinds))
    def check(table):
        check_answers(estimator(random_state=0, **({} if name == "imputer" else run)), table)

    check()


@pytest.mark.parametrize(
    "recipe",
    [
        (["one level"], 5, 1, 1, 0, 0.6, 1),
        (["plain", "plain", "skewed", "plain"], 80, 4, 1, 0.9, 0, 2),
    ],
    ids=["one observed row", "values near a bound, far below a gap"],
)
def test_tables_that_once_broke_a_fit(recipe):
    check_answers(BayesianCopulaMixture(random_state=0, **SHORT), make_table(*recipe))
