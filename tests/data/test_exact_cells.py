"""Cells that are easily misread: far dates, look-alike levels, long numbers and odd layouts."""

import datetime
import re
from decimal import Decimal
from fractions import Fraction

import dateutil.tz
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_series_equal

from bnpcopula import AssumptionWarning, BayesianCopulaMixture, PseudoObservations
from bnpcopula._data.table.containers import columns_of
from tests.helpers import ANY_ERROR, quick

from .test_cells import DAYS, FEW, LETTERS, MANY, OTHER, frame_of, schema_of, with_gaps

ROW = np.arange(60)


def codes_of(schema, X):
    return schema.encode(columns_of(X))


def refilled(whole, gappy, columns=None):
    """``gappy`` with the cells of ``whole``, by way of their codes."""
    schema = schema_of(whole, columns)
    return schema.filled(gappy, schema.nearest(schema.without_unseen(codes_of(schema, whole))))


def between(schema, X):
    """The cells that lie between two training values."""
    codes = codes_of(schema, X)
    return schema.frame(schema.nearest(np.linspace(codes.min(0), codes.max(0), 500)))["c"]


def with_placeholder(placeholder, unit, count=1):
    days = DAYS.to_numpy().astype(f"M8[{unit}]")
    return np.where(count > ROW, np.datetime64(placeholder, unit), days)


FAR_DATES = {
    "year 1": with_placeholder("0001-01-01", "s"),
    "year 9999": with_placeholder("9999-12-31", "us", 20),
    "last microsecond": with_placeholder("9999-12-31T23:59:59.999999", "us", 20),
    "both ends": np.where(ROW == 1, with_placeholder("0001-01-01", "s", 2), DAYS.as_unit("s")),
    "before the calendar": with_placeholder("-0500-01-01", "s"),
    "first nanosecond": with_placeholder(pd.Timestamp.min.to_datetime64(), "ns"),
    "last nanosecond": with_placeholder(pd.Timestamp.max.to_datetime64(), "ns"),
    "date objects": np.where(ROW < 9, datetime.date.min, DAYS.date),
    "months": np.where(ROW < 9, np.datetime64("0001-01"), DAYS.to_numpy().astype("M8[M]")).astype(
        "M8[s]"
    ),
    "month ends": np.where(
        ROW < 9, np.datetime64("9999-12-31", "s"), (DAYS + pd.offsets.MonthEnd(0)).as_unit("s")
    ),
    "zoned": pd.Series(with_placeholder("9999-12-31", "s", 9)).dt.tz_localize("UTC").array,
    "long durations": (np.where(ROW < 9, 10**6, MANY) * 86400).astype("m8[s]"),
}


@pytest.mark.parametrize("name", FAR_DATES)
def test_a_far_date_and_its_neighbours_come_back(name):
    whole = frame_of(FAR_DATES[name])
    schema = schema_of(whole)
    back = schema.frame(schema.nearest(codes_of(schema, whole)))["c"]
    assert_series_equal(back, whole["c"].reset_index(drop=True))


@pytest.mark.skipif(pd.__version__ < "3", reason="it reads text only from 1677 to 2262")
def test_far_dates_as_text_come_back():
    whole = frame_of(np.where(ROW < 9, "0001-01-01", DAYS.strftime("%Y-%m-%d")))
    assert refilled(whole, with_gaps(whole)).equals(whole)


@pytest.mark.parametrize(("name", "share"), [("year 1", 0.0), ("year 9999", 1 / 3)])
def test_a_fit_draws_dates_beside_a_placeholder(name, share):
    table = frame_of(FAR_DATES[name])
    own = BayesianCopulaMixture(n_iter=60, n_chains=1, tol=ANY_ERROR, random_state=0)
    for model in own, quick("gaussian"):
        drawn = model.fit(table).sample(500, 0, as_frame=True)[0]["c"]
        assert (drawn == table["c"].iloc[0]).mean() == pytest.approx(share, abs=0.12)
        assert drawn.dt.year.between(2019, 2022).mean() == pytest.approx(1 - share, abs=0.12)


ZONES = [
    "Europe/London",
    "dateutil/America/New_York",
    dateutil.tz.tzoffset("odd", 19_800),
    datetime.timezone(datetime.timedelta(hours=-3), "CET"),
]


@pytest.mark.parametrize("hour", [0, 9])
@pytest.mark.parametrize("zone", ZONES, ids=str)
def test_one_local_hour_is_a_grid(zone, hour):
    if "dateutil/" in str(zone) and pd.__version__ < "3":
        pytest.skip("this pandas cannot read the zones of a recent dateutil")
    table = frame_of((DAYS + pd.Timedelta(hours=hour)).tz_localize(zone))
    local = between(schema_of(table), table).dt.tz_convert(table["c"].dt.tz)
    assert set(local.dt.time) == {datetime.time(hour)}


@pytest.mark.parametrize("length", ["15min", "6h", "2D", "3M", "W"])
def test_periods_of_several_units_keep_to_their_grid(length):
    grid = pd.period_range("2020-01-01", periods=500, freq=length)
    table = frame_of(grid[MANY])
    assert between(schema_of(table), table).isin(grid).all()
    assert refilled(table, with_gaps(table)).equals(table)


@pytest.mark.parametrize(
    ("cells", "new"),
    [
        (pd.Categorical(10 + 10 * (FEW > 1)), 30),
        (pd.Categorical(10 + 10 * (FEW > 1)), 15),
        (pd.Categorical(10 + 10 * (FEW > 1)), "other"),
        (pd.Categorical(10 * FEW), 15),
        (pd.Categorical(FEW, ordered=True), "4+"),
        (FEW > 1, "maybe"),
        (FEW.astype(str), "4+"),
        (pd.Categorical(np.array(["AA", "Aa", "aa", "aa"])[FEW]), "aA"),
        (pd.Categorical(np.array(["3.1", "3.2", "3.9", "3.9"])[FEW]), "3.10"),
        (pd.Categorical(10**18 + FEW), 10**18 + 7),
    ],
)
def test_an_unseen_level_is_missing_with_a_warning(cells, new):
    schema = schema_of(frame_of(cells))
    rows = pd.DataFrame({"c": pd.Series([new, cells[0]], dtype=object), "x": 0.0})
    codes = codes_of(schema, rows)
    with pytest.warns(AssumptionWarning, match=f"not seen in training, '?{re.escape(str(new))}"):
        schema.warn_of_unseen(columns_of(rows), codes)
    assert np.isnan(schema.without_unseen(codes)[:, 0]).tolist() == [True, False]
    assert -30 < schema.log_terms(codes)[0] < -10
    assert schema.filled(rows, np.zeros((2, 2))).equals(rows)


def test_a_word_among_many_numbers_is_still_refused():
    with pytest.raises(ValueError, match="'1,200' in row 0"):
        codes_of(schema_of(frame_of(MANY.astype(str))), pd.DataFrame({"c": ["1,200"], "x": 0.0}))


@pytest.mark.parametrize(
    ("present", "expected"),
    [
        (["lo", "hi"], ["lo", "mid", "hi"]),
        (["hi"], ["lo", "mid", "hi"]),
        (["hi", "lo"], ["hi", "mid", "lo"]),
        (["lo", "hi", "top"], ["lo", "mid", "hi", "top"]),
        ([], ["lo", "mid", "hi"]),
    ],
)
def test_a_filled_level_takes_its_place_in_the_order(present, expected):
    whole = frame_of(pd.Categorical.from_codes(FEW % 3, ["lo", "mid", "hi"], ordered=True))
    gappy = whole.assign(c=whole["c"].cat.set_categories(present))
    filled = refilled(whole, gappy)["c"]
    assert filled.cat.ordered and filled.cat.categories.tolist() == expected
    assert filled.tolist() == whole["c"].tolist()
    cells = gappy["c"].astype(object).where(gappy["c"].notna(), None).tolist()
    enum = pl.DataFrame({"c": pl.Series(cells, dtype=pl.Enum(present)), "x": OTHER})
    assert refilled(whole, enum)["c"].dtype == pl.Enum(expected)


LONG = [1234567890123456789, 1234567890123456788, 7234567890123456789, 7234567890123456781]
LOOK_ALIKES = {
    "versions": ["3.1", "3.10", "3.2", "3.9"],
    "genotypes": ["AA", "Aa", "aa", "BB"],
    "spaces": ["a", "a ", "b", "c"],
    "long codes": LONG,
    "long codes as text": list(map(str, LONG)),
    "close codes as text": [str(LONG[0] + k) for k in range(4)],
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("how", ["inferred", "declared", "dtype"])
@pytest.mark.parametrize("name", LOOK_ALIKES)
def test_levels_that_look_alike_stay_apart(name, how):
    cells = pd.array(np.array(LOOK_ALIKES[name])[FEW])
    whole = frame_of(pd.Categorical(cells) if how == "dtype" else cells)
    columns = {"c": "category"} if how == "declared" else None
    assert len(set(codes_of(schema_of(whole, columns), whole)[:, 0])) == 4
    assert refilled(whole, with_gaps(whole), columns).equals(whole)


def test_a_rare_level_stays_where_case_is_seen_to_count():
    cells = np.repeat(["AA", "Aa", "aa", " AA"], [40, 18, 1, 1])
    with pytest.warns(AssumptionWarning, match="' AA' and 'AA'"):
        assert schema_of(frame_of(cells)).columns[0].levels == ["AA", "Aa", "aa"]
    assert len(schema_of(frame_of(cells), {"c": "category"}).columns[0].levels) == 4


def test_numbers_written_with_and_without_a_point_stay_numbers():
    cells = np.where(ROW % 2, FEW.astype(str), FEW.astype(float).astype(str))
    assert_array_equal(codes_of(schema_of(frame_of(cells)), frame_of(cells))[:, 0], FEW)


def test_a_thousand_levels_are_a_category():
    table = pd.DataFrame({"c": [f"L{k % 1000}" for k in range(2000)], "x": np.arange(2000)})
    assert len(schema_of(table).columns[0].levels) == 1000


def test_other_numeric_labels_are_refused_as_text_labels_are():
    rows = np.c_[OTHER, MANY]
    fitted = PseudoObservations().fit(pd.DataFrame(rows, columns=[2019, 2020]))
    with pytest.raises(ValueError, match=r"unseen at fit time:\n- 2021\n.*now missing:\n- 2019"):
        fitted.transform(pd.DataFrame(rows, columns=[2020, 2021]))
    assert_array_equal(fitted.transform(pd.DataFrame(rows)), fitted.transform(rows))


@pytest.mark.parametrize(
    "table", [pd.DataFrame(np.eye(2), columns=[0, 0]), pa.table([[1, 2], [2, 1]], ["a", "a"])]
)
def test_repeated_labels_are_refused(table):
    with pytest.raises(ValueError, match=r"2 columns labelled .* Rename them"):
        PseudoObservations().fit(table)


GAPS = ROW % 10 == 3
GAPPY_LETTERS = np.where(GAPS, None, LETTERS).tolist()
LAYOUTS = {
    "views": lambda: pa.array(GAPPY_LETTERS, pa.string_view()),
    "dictionary of views": lambda: pa.DictionaryArray.from_arrays(
        pa.array(FEW, pa.uint32(), mask=GAPS), pa.array(list("abcd"), pa.string_view())
    ),
    "null in the dictionary": lambda: pa.array(GAPPY_LETTERS).dictionary_encode("encode"),
    "two dictionaries": lambda: pa.chunked_array(
        [pa.array(part).dictionary_encode() for part in (GAPPY_LETTERS[:7], GAPPY_LETTERS[7:])]
    ),
    "runs": lambda: pytest.importorskip("pyarrow.compute").run_end_encode(pa.array(GAPPY_LETTERS)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_arrow_layout_of_text(layout):
    if "views" in layout and not hasattr(pa, "string_view"):
        pytest.skip("this pyarrow has no views")
    table = pa.table({"c": LAYOUTS[layout](), "x": OTHER})
    schema = schema_of(table)
    assert_array_equal(codes_of(schema, table)[:, 0], np.where(GAPS, np.nan, FEW))
    assert schema.filled(table, np.c_[FEW, OTHER])["c"].to_pylist() == LETTERS.tolist()


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="this polars has no such dtype")
@pytest.mark.parametrize("start", [0, 10**30])
def test_polars_integers_of_128_bits(start):
    cells = [start + int(value) for value in MANY]
    whole = pl.DataFrame({"c": pl.Series(cells, dtype=pl.Int128), "x": OTHER})
    gappy = whole.with_columns(pl.when(pl.Series(~GAPS)).then(pl.col("c")))
    filled = refilled(whole, gappy)["c"]
    assert filled.dtype == pl.Int128 and filled.to_list() == cells


OBJECTS = {
    "decimals": [Decimal(int(value)).scaleb(-2) for value in 10 * MANY],
    "fractions": [Fraction(int(value), 3) for value in MANY],
    "integers": MANY.tolist(),
    "17 digits": [str(10**16 + int(value)) for value in MANY],
    "17 round digits": [str(10**16 * int(value)) for value in MANY],
    "fixed decimals": [f"{value / 10:.2f}" for value in MANY],
    "points": FEW.astype(float).astype(str).tolist(),
}


@pytest.mark.parametrize("name", OBJECTS)
def test_a_filled_object_is_written_as_its_neighbours_are(name):
    whole = frame_of(pd.Series(OBJECTS[name], dtype=object))
    filled = refilled(whole, with_gaps(whole))["c"]
    assert list(map(repr, filled)) == list(map(repr, OBJECTS[name]))


@pytest.mark.parametrize("cells", [MANY, FEW > 1, LETTERS, DAYS], ids=lambda c: str(c.dtype))
def test_an_empty_column_of_any_dtype_gets_the_kind_of_the_training_column(cells):
    whole = frame_of(cells)
    for gap in pd.NaT, np.nan, None, pd.array([None] * 60, "string"):
        assert refilled(whole, whole.assign(c=gap))["c"].tolist() == whole["c"].tolist()
    for dtype in pl.Datetime, pl.Null, pl.String, pl.Float64:
        empty = pl.DataFrame({"c": pl.Series([None] * 60, dtype=dtype), "x": OTHER})
        assert refilled(whole, empty)["c"].to_list() == whole["c"].tolist()
    for dtype in pa.timestamp("us"), pa.null(), pa.string(), pa.float64():
        empty = pa.table({"c": pa.nulls(60, dtype), "x": OTHER})
        assert refilled(whole, empty)["c"].to_pylist() == whole["c"].tolist()


@pytest.mark.parametrize(
    ("length", "layout"),
    [
        *(("Q", layout) for layout in ("%Y Q%q", "%YQ%q", "%Y-Q%q", "Q%q %Y")),
        *(("M", layout) for layout in ("%Y %b", "%B %Y", "%b-%y", "%Y-%m", "%YM%m", "%m/%Y")),
        ("W", "%G-W%V"),
    ],
)
def test_periods_as_text_are_refused_with_a_conversion_that_works(length, layout):
    periods = pd.period_range("1987-01-05", periods=60, freq=length)
    cells = (periods.start_time if length == "W" else periods).strftime(layout)
    X = with_gaps(frame_of(cells))
    with pytest.raises(ValueError, match="'c' holds periods as text") as refusal:
        schema_of(X)
    conversion = re.search("Convert them with (.*), or drop", str(refusal.value))[1]
    converted = X.assign(c=eval(conversion, {"pandas": pd, "X": X}))
    column = schema_of(converted).columns[0]
    steps = (column.encode(converted["c"]) - column.encode(converted["c"])[0]) / column.support.step
    assert_array_equal(steps, np.where(GAPS, np.nan, ROW))
