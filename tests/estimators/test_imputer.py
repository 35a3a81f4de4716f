"""`CopulaImputer` does what a user of scikit-learn's imputers expects, on any kind of column."""

import datetime
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from bnpcopula import CopulaImputer
from bnpcopula.copulas import Gaussian

from ..helpers import quick, short

TINY = short("gaussian", n_iter=20, n_chains=1)
FRAME_CHECKS = [
    "check_transformer_get_feature_names_out",
    "check_transformer_get_feature_names_out_pandas",
    "check_get_feature_names_out_error",
    "check_dataframe_column_names_consistency",
    "check_set_output_transform",
    "check_set_output_transform_pandas",
    "check_global_output_transform_pandas",
    "check_set_output_transform_polars",
]


def numbers(n=200, seed=0):
    rng = np.random.default_rng(seed)
    return np.exp(0.5 * (rng.normal(size=(n, 1)) + 0.3 * rng.normal(size=(n, 3))))


def hidden(table, share=0.15):
    gaps = np.random.default_rng(1).random(table.shape) < share
    return table.mask(gaps) if isinstance(table, pd.DataFrame) else np.where(gaps, np.nan, table)


def mixed(n=240):
    u = Gaussian(0.85, 7).sample(n, 0)
    columns = {
        "price": (100 * u[:, 0] ** 2).round(2).astype("float32"),
        "visits": pd.array((5 * u[:, 1]).astype(int), "Int64"),
        "town": np.array(["Bath", "York", "Ely"])[(3 * u[:, 2]).astype(int)],
        "size": pd.cut(u[:, 3], [0, 0.3, 0.7, 1], labels=["S", "M", "L"]),
        "member": pd.array(u[:, 4] > 0.5, "boolean"),
        "day": pd.Timestamp("2020-01-01") + pd.to_timedelta((400 * u[:, 5]).round(), "D"),
        "serial": pd.array(2**60 + (1e6 * u[:, 6]).astype(np.int64), "Int64"),
        "shop": "north",
    }
    return pd.DataFrame(columns).set_axis(np.arange(n)[::-1] + 1000)


@pytest.fixture(scope="module")
def fitted():
    model = short("gaussian", n_iter=100, n_chains=1)
    return CopulaImputer(model).fit(hidden(mixed()))


@estimator_checks.parametrize_with_checks([CopulaImputer(TINY, add_indicator=True)])
def test_scikit_learn_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # or one check skips itself
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("name", FRAME_CHECKS)
def test_scikit_learn_checks_of_names_and_frames(name):
    getattr(estimator_checks, name)("CopulaImputer", CopulaImputer(TINY))


@pytest.mark.filterwarnings("error")
def test_the_default_serves_a_pipeline_without_a_warning():
    whole, imputer = numbers(), CopulaImputer(random_state=0)
    gaps, y = hidden(whole), whole.sum(axis=1)
    ours, plain = (make_pipeline(i, LinearRegression()) for i in (imputer, SimpleImputer()))
    assert 1 - ours.fit(gaps, y).score(gaps, y) < 0.5 * (1 - plain.fit(gaps, y).score(gaps, y))
    assert_array_equal(clone(imputer).fit_transform(gaps), imputer.transform(gaps))
    assert_array_equal(gaps, hidden(whole))


def test_every_kind_of_column_keeps_its_dtype_and_its_observed_cells(fitted):
    whole, gaps = mixed(), hidden(mixed())
    filled = pickle.loads(pickle.dumps(fitted)).set_output(transform="pandas").transform(gaps)
    assert_frame_equal(gaps, hidden(mixed()))
    assert filled.notna().all(axis=None)
    assert_frame_equal(filled.mask(gaps.isna()), gaps, check_exact=True)
    for name, chance in {"town": 0.34, "size": 0.4, "member": 0.5, "shop": 0.85}.items():
        assert (filled[name] == whole[name])[gaps[name].isna()].mean() > chance + 0.1
    array = fitted.transform(gaps)
    assert array.dtype == object and array.tolist() == filled.to_numpy(object).tolist()


def test_polars_goes_in_and_comes_out(fitted):
    gaps = hidden(mixed())
    cells = gaps.astype(object).where(gaps.notna(), None).to_dict("list")
    frame = pl.DataFrame(cells, schema_overrides={"price": pl.Float32, "size": pl.Enum([*"SML"])})
    imputer = pickle.loads(pickle.dumps(fitted)).set_output(transform="polars")
    filled = imputer.transform(frame)
    assert filled.schema == frame.schema and filled.null_count().sum_horizontal().item() == 0
    assert filled.rows() == imputer.transform(gaps).rows()


@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.parametrize("estimator", [TINY, quick("gaussian")], ids=["own margins", "ranks"])
@pytest.mark.filterwarnings("ignore:Skipping features")
def test_odd_rows_and_columns_are_treated_as_simple_imputer_treats_them(estimator, keep):
    train = pd.DataFrame(numbers(), columns=[*"abc"]).assign(empty=np.nan, constant=7.0)
    train.loc[::5, ["a", "constant"]] = np.nan
    train.loc[3] = np.nan
    new = pd.DataFrame([[np.nan] * 5, [1.0, 1.0, 1.0, 2.0, 9.0]], columns=train.columns)
    options = {"add_indicator": True, "keep_empty_features": keep}
    ours = CopulaImputer(estimator, **options).fit(train)
    theirs = SimpleImputer(strategy="median", **options).fit(train)
    assert_array_equal(ours.get_feature_names_out(), theirs.get_feature_names_out())
    assert_allclose(ours.transform(new), theirs.transform(new), rtol=0.15)
    assert_array_equal(ours.transform(new)[:, 3:], theirs.transform(new)[:, 3:])


def test_a_dropped_column_is_named_and_late_gaps_are_filled():
    train = pd.DataFrame(numbers(), columns=[*"abc"]).assign(empty=np.nan)
    imputer = CopulaImputer(TINY, add_indicator=True).fit(train)
    with pytest.warns(UserWarning, match=r"\['empty'\].*keep_empty_features"):
        filled = imputer.transform(train.assign(b=None))
    assert filled.shape == (200, 4) and np.corrcoef(filled[:, 1], train["b"])[0, 1] > 0.8


@pytest.mark.parametrize(
    ("cells", "filler"),
    [([1.0, 2.0, 4.0, 9.0], 3.0), (["a", "b", "b", "c"], "b"), (["x", "X ", "x", "x"], "x")],
    ids=str,
)
def test_a_column_alone_gets_its_median_or_commonest_level(cells, filler):
    imputer = CopulaImputer().fit(pd.DataFrame({"only": [*cells, None]}))
    assert imputer.estimator_ is None
    assert imputer.transform(pd.DataFrame({"only": [None, cells[0]]})).tolist() == [
        [filler],
        [cells[0]],
    ]


SKEWED = [900, 14, 15, None, 16, 1]
HOLDERS = {
    "floats": float,
    "integers": int,
    "decimals": Decimal,
    "text": str,
    "dates": lambda days: datetime.date(2020, 1, 1) + datetime.timedelta(days),
    "times": lambda minutes: datetime.time(*divmod(minutes, 60)),
    "periods": lambda months: pd.Period("2020-01") + months,
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_column_of_objects_alone_gets_its_median(holder):
    rows = [[cell and HOLDERS[holder](cell)] for cell in SKEWED]
    imputer = pickle.loads(pickle.dumps(CopulaImputer().fit(rows)))
    assert imputer.transform(rows)[3, 0] == HOLDERS[holder](15)


def test_a_column_alone_keeps_to_what_is_declared():
    rows = [[1], [1], [2], [3], [4], [None]]
    imputer = CopulaImputer(clone(TINY).set_params(columns=["category"]))
    assert imputer.fit_transform(rows)[-1, 0] == 1


@pytest.mark.parametrize("width", [1, 3])
def test_nan_in_an_arrow_column_is_a_gap(width):
    frame = pd.DataFrame(hidden(numbers())[:, :width], columns=[*"abc"][:width])
    table = pa.table({name: frame[name].to_numpy() for name in frame})
    assert table["a"].null_count == 0
    imputer = CopulaImputer(TINY, add_indicator=True)
    expected = imputer.fit_transform(frame)
    assert_array_equal(imputer.fit_transform(table), expected)
    assert_array_equal(imputer.fit_transform(table.to_pandas(types_mapper=pd.ArrowDtype)), expected)


@pytest.mark.parametrize("margins", [{1: "pareto"}, {"a": "pareto"}, ["rank", "pareto", "rank"]])
def test_margins_keep_their_places_beside_a_constant_column(margins):
    frame = pd.DataFrame(numbers(), columns=["same", "a", "b"]).assign(same=1.0)
    imputer = CopulaImputer(quick("gaussian", margins=margins)).fit(frame)
    assert imputer.estimator_.margins_ == ["pareto", "rank"]


@pytest.mark.parametrize("placeholder", [-999, 0, "?", None, pd.NA], ids=repr)
def test_a_placeholder_is_filled_as_a_gap_is(placeholder):
    whole = pd.DataFrame(1 + (9 * numbers()).astype(int), columns=[*"abc"]).assign(same=4)
    gaps = hidden(whole).isna()
    marked = whole.astype(int if isinstance(placeholder, int) else object).mask(gaps, placeholder)
    imputer = CopulaImputer(TINY, add_indicator=True).set_output(transform="pandas")
    expected = imputer.fit_transform(whole.mask(gaps))
    before = marked.copy()
    filled = imputer.set_params(missing_values=placeholder).fit_transform(marked)
    assert_frame_equal(filled, expected, check_dtype=False)
    assert filled.dtypes[:4].equals(marked.dtypes) and marked.equals(before)


def test_a_placeholder_of_zero_spares_false_and_text():
    frame = pd.DataFrame({"flag": [False] * 4, "code": ["0"] * 4, "n": [0, 2, 3, 4]})
    imputer = CopulaImputer(missing_values=0, add_indicator=True)
    assert imputer.fit_transform(frame)[0].tolist() == [False, "0", 3, True]


@pytest.mark.parametrize("columns", [{2: "count"}, [None, None, "count", None]], ids=str)
def test_declared_columns_keep_their_places_beside_a_constant_one(columns):
    rows = np.insert(numbers() * [1, 5, 1], 0, 1.0, axis=1)
    rows[:, 2] = rows[:, 2].round()
    imputer = CopulaImputer(clone(TINY).set_params(columns=columns)).fit(rows)
    assert imputer.estimator_.columns[1].step == 1 and len(imputer.estimator_.columns) == 3


def test_bad_input_is_named_and_leaves_the_last_fit():
    imputer = CopulaImputer(TINY).fit(numbers())
    with pytest.raises(ValueError, match="Column 0 is infinite"):
        imputer.fit([[1.0], [np.inf]])
    for name, value in {
        "estimator": LinearRegression(),
        "add_indicator": "yes",
        "missing_values": [0],
    }.items():
        with pytest.raises(ValueError, match=name):
            clone(imputer).set_params(**{name: value}).fit(numbers())
    assert imputer.transform(hidden(numbers())).shape == (200, 3)
