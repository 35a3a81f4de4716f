"""Missing and censored cells on the way in; labels, dtypes and containers on the way out."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from bnpcopula import PseudoObservations
from bnpcopula._data.table import tables

GAPPY = {"rain": [1.5, 2.5, 0.5, 4.0], "flow": [3, None, 1, 2]}
VALUES = np.array([[1.5, 3], [2.5, np.nan], [0.5, 1], [4, 2]])
FRAME = pd.DataFrame(GAPPY, index=list("wxyz"))
CODED = pa.table({"rain": GAPPY["rain"], "flow": pa.array(GAPPY["flow"]).dictionary_encode()})
FORMS = {
    "nan": FRAME,
    "NA": FRAME.astype({"flow": "Int64"}),
    "None": pd.DataFrame(GAPPY, dtype=object),
    "category": FRAME.astype({"flow": "category"}),
    "arrow-backed": FRAME.astype({"flow": "int64[pyarrow]"}),
    "arrow-backed dictionary": CODED.to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame(GAPPY),
    "pyarrow": pa.table(GAPPY),
    "pyarrow batch": pa.RecordBatch.from_pydict(GAPPY),
    "pyarrow dictionary": CODED,
    "masked": np.ma.masked_equal(np.nan_to_num(VALUES, nan=-9), -9),
    "lists": [list(row) for row in zip(*GAPPY.values(), strict=True)],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_kind_of_gap_is_a_missing_cell(form):
    table = tables.read_copula_table(FORMS[form])[0]
    assert_array_equal(table.values, VALUES)
    fitted = PseudoObservations().fit(FORMS[form])
    assert_array_equal(tables.read_new_rows(fitted, FORMS[form]), VALUES)
    assert_array_equal(tables.as_rows(table.schema.frame(VALUES)), VALUES)


@pytest.mark.parametrize("filling", [2, 2.25, np.nan])
@pytest.mark.parametrize("form", FORMS)
def test_rows_come_back_in_the_callers_container(form, filling):
    X, filled = FORMS[form], np.nan_to_num(VALUES, nan=filling)
    back = tables.read_copula_table(X)[0].schema.filled(X, filled)
    assert type(back) is (np.ndarray if form in ("masked", "lists") else type(X))
    assert tables.column_labels(back) == tables.column_labels(X)
    assert_array_equal(tables.as_rows(back), filled)
    assert_array_equal(tables.as_rows(X), VALUES)
    if isinstance(X, pd.DataFrame):
        assert back.index.equals(X.index)
    if filling == 2 and form in ("NA", "category", "arrow-backed", "polars"):
        assert list(back.dtypes) == list(X.dtypes)


def test_infinite_cells_are_refused():
    fitted, X = PseudoObservations().fit(FRAME.dropna()), FRAME.fillna(np.inf)
    with pytest.raises(ValueError, match=r"'flow' is infinite .* row 1"):
        tables.read_new_rows(fitted, X)


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_other_names_are_refused_in_any_frame(make):
    fitted = PseudoObservations().fit(make({"rain": [1, 2], "flow": [2, 1]}))
    assert fitted.feature_names_in_.tolist() == ["rain", "flow"]
    with pytest.raises(ValueError, match="unseen at fit time:\n- snow"):
        fitted.transform(make({"snow": [1, 2], "flow": [2, 1]}))


def test_a_lazy_frame_is_refused():
    with pytest.raises(TypeError, match=r"collect\(\)"):
        tables.read_copula_table(pl.LazyFrame(GAPPY))


TYPED = pd.DataFrame(
    {
        "count": np.array([1, 200, 3], "uint8"),
        "open": [True, False, True],
        "single": np.array([0.1, 0.2, 0.3], "float32"),
        "nullable": pd.array([1, None, 3], "Int32"),
        "flag": pd.array([True, None, False], "boolean"),
        "grade": pd.Categorical([3, 1, 2], ordered=True),
    }
)


@pytest.mark.parametrize(
    "labels",
    [
        TYPED.columns,
        pd.Index(np.arange(6) / 2),
        pd.MultiIndex.from_product([["a", "b"], [1, 2, 3]]),
        pd.DatetimeIndex([f"2020-01-0{day}" for day in range(1, 7)]),
    ],
)
def test_as_frame_restores_labels_and_dtypes(labels):
    frame = TYPED.set_axis(labels, axis=1)
    table = tables.read_copula_table(frame)[0]
    assert_frame_equal(table.schema.frame(table.values), frame)


def test_as_frame_never_truncates():
    values = np.array([[256, 0.5, 1e300, 1.5, 2, 4], [1, 1, 1, 1, 1, 1]])
    frame = tables.read_copula_table(TYPED)[0].schema.frame(values)
    assert set(frame.dtypes) == {np.dtype("float64")}
    assert_array_equal(frame, values)


def test_censored_cells():
    sides = np.array([[1, 0], [0, np.nan], [0, -1], [0, 0]])
    for given in sides, sides.tolist(), pd.DataFrame(sides, FRAME.index, FRAME.columns):
        read = tables.read_copula_table(FRAME, given)[0].censored
        assert read.dtype == np.int8
        assert_array_equal(read, np.nan_to_num(sides))
    assert tables.read_copula_table(FRAME, FRAME > 3)[0].censored.tolist()[3] == [1, 0]
    assert tables.read_copula_table(FRAME, FRAME.isna())[0].censored is None


@pytest.mark.parametrize(
    ("censored", "message"),
    [
        ([0, 0, 0, 1], r"shape of X, \(4, 2\); got \(4,\)"),
        ({"rain": 1}, "table of numbers"),
        (np.full((4, 2), "right"), "table of numbers"),
        (np.full((4, 2), 2), "holds 2 in row 0 of column 'rain'"),
        (np.full((4, 2), np.nan), "holds nan in row 0"),
        ((FRAME > 3).iloc[:, ::-1], "same, in that order"),
        ((FRAME > 3).iloc[::-1], r"censored.loc\[X.index\]"),
        (FRAME > 1.5, "'flow' has fewer than two distinct values that are not censored"),
    ],
)
def test_faults_in_censored(censored, message):
    with pytest.raises(ValueError, match=message):
        tables.read_copula_table(FRAME, censored)
