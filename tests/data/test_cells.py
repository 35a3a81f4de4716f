"""Levels, dates and text on the way in and out, and what the user declares of them."""

import datetime
import pickle
import pickletools
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from bnpcopula import AssumptionWarning, Column, PseudoObservations
from bnpcopula._data.columns.summary import column_table
from bnpcopula._data.table.containers import columns_of
from bnpcopula._data.table.tables import read_training_table

RNG = np.random.default_rng(0)
FEW, MANY, OTHER = RNG.integers(4, size=60), RNG.integers(500, size=60), RNG.normal(size=60)
DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta(MANY, "D")
LETTERS = np.array(list("abcd"))[FEW]


def arrow(values):
    return pd.arrays.ArrowExtensionArray(values)


KINDS = {
    "category": {
        "text": LETTERS,
        "objects": pd.Series(LETTERS, dtype=object),
        "string": pd.array(LETTERS, "string"),
        "arrow string": arrow(pa.array(LETTERS)),
        "arrow dictionary": arrow(pa.array(LETTERS).dictionary_encode()),
        "categorical": pd.Categorical(LETTERS, list("dcbaz")),
        "categorical numbers": pd.Categorical(10 * FEW),
        "boolean": pd.array(FEW > 1, "boolean"),
        "postcodes": np.array(["02134", "10001", "60601", "94110"])[FEW],
    },
    "ordinal": {
        "ordered": pd.Categorical(LETTERS, list("dcbaz"), ordered=True),
        "ordered numbers": pd.Categorical(10 * FEW, [30, 10, 20, 0], ordered=True),
        "bins": pd.cut(MANY, 4),
    },
    "date": {
        "days": DAYS,
        "seconds": (DAYS + pd.to_timedelta(MANY**2, "s")).as_unit("s"),
        "local midnights": DAYS.tz_localize("Europe/Paris"),
        "zoned hours": (DAYS + pd.to_timedelta(FEW, "h"))
        .tz_localize("UTC")
        .tz_convert("Asia/Tokyo"),
        "date objects": DAYS.date,
        "arrow dates": arrow(pa.array(DAYS.date)),
        "times": [datetime.time(int(h), int(m) % 60) for h, m in zip(FEW, MANY, strict=True)],
        "durations": pd.to_timedelta(MANY, "min"),
        "periods": DAYS.to_period("M"),
        "month ends": DAYS + pd.offsets.MonthEnd(0),
        "dates as text": DAYS.strftime("%Y-%m-%d"),
    },
    "real": {
        "numbers as text": [f"{value / 10:g}" for value in MANY],
        "long integers": pd.array(2**60 + MANY, "Int64"),
        "unsigned": pd.array(MANY, "UInt16"),
        "single": (MANY / 10).astype(np.float32),
        "decimal": arrow(pa.array([Decimal(int(value)) / 100 for value in MANY])),
    },
}
CASES = {name: (kind, cells) for kind, named in KINDS.items() for name, cells in named.items()}


def to_arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


def to_polars(frame):
    """Its categories are text. Early releases refuse numbers there, and later ones decode them."""
    cells = to_arrow(frame)["c"]
    if pa.types.is_dictionary(cells.type) and "string" not in str(cells.type):
        cells = cells.cast(cells.type.value_type)
    return pl.from_arrow(to_arrow(frame).set_column(0, "c", cells))


CONTAINERS = {"polars": to_polars, "pyarrow": to_arrow}


def frame_of(cells):
    return pd.DataFrame({"c": cells, "x": OTHER}).set_axis(range(200, 140, -1))


def with_gaps(frame):
    return frame.assign(c=frame["c"].where(np.arange(60) % 10 != 3))


def schema_of(X, columns=None):
    return pickle.loads(pickle.dumps(read_training_table(X, None, columns, True)[0])).schema


@pytest.mark.parametrize("name", CASES)
def test_dtypes_labels_and_index_come_back_as_they_went_in(name):
    kind, whole = CASES[name][0], frame_of(CASES[name][1])
    schema = schema_of(gappy := with_gaps(whole))
    codes = schema.nearest(schema.without_unseen(schema.encode(columns_of(whole))))
    assert schema.columns[0].kind == kind
    assert_frame_equal(schema.filled(gappy, codes), whole, check_exact=True)
    assert_frame_equal(schema.frame(codes), whole.reset_index(drop=True), check_exact=True)
    assert_array_equal(schema.encode(columns_of(schema.array(codes))), codes)
    assert gappy["c"].isna().sum() == 6
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(schema.fields()))]
    assert not any(str(word).startswith(("pandas", "pyarrow", "bnpcopula")) for word in words)


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("name", [name for name in CASES if name not in ("bins", "periods")])
def test_other_containers_are_filled_in_their_own_types(name, container):
    frame = frame_of(CASES[name][1])
    whole, gappy = (CONTAINERS[container](each) for each in (frame, with_gaps(frame)))
    schema = schema_of(gappy)
    filled = schema.filled(gappy, schema.encode(columns_of(whole)))
    assert filled.schema == gappy.schema
    cells = (
        t["c"].to_list() if container == "polars" else t["c"].to_pylist() for t in (filled, whole)
    )
    assert next(cells) == next(cells)


def test_dates_keep_to_their_calendar():
    for name, holds in ("month ends", "is_month_end"), ("local midnights", "is_normalized"):
        schema = schema_of(frame_of(CASES[name][1]))
        codes = schema.nearest(np.linspace([590, 0], [700, 0], 500))
        assert np.all(getattr(pd.DatetimeIndex(schema.frame(codes)["c"]), holds))


def test_spellings_of_one_level_are_merged_unless_declared():
    untidy = frame_of(
        np.where(np.arange(60) < 5, np.char.add(" ", np.char.upper(LETTERS)), LETTERS)
    )
    with pytest.warns(AssumptionWarning, match="'c' has levels that differ only in case or spaces"):
        merged = schema_of(untidy)
    assert merged.columns[0].levels == list("abcd")
    assert_array_equal(merged.encode(columns_of(untidy))[:, 0], FEW)
    genes = frame_of(np.array(["AA", "Aa", "aa", "aa"])[FEW])
    kept = schema_of(genes, {"c": Column("category", levels=["AA", "Aa", "aa"])})
    assert_array_equal(kept.encode(columns_of(genes))[:, 0], np.minimum(FEW, 2))


def test_two_encodings_of_an_accent_are_one_level():
    names = np.array(["Zo\u00eb", "Zoe\u0308", "Ann", "Bo"])[FEW]
    assert len(schema_of(frame_of(names)).columns[0].levels) == 3


def test_blank_text_is_missing():
    codes = read_training_table(frame_of(np.where(FEW == 0, " ", LETTERS)), unordered=True)[
        0
    ].values
    assert_array_equal(np.isnan(codes[:, 0]), FEW == 0)


def test_the_summary_shows_what_is_declared_and_what_is_inferred():
    X = pd.DataFrame({"n": np.where(FEW == 0, np.nan, MANY), "day": DAYS, "grade": LETTERS})
    flags = np.c_[np.zeros(60), np.arange(60) < 6, np.zeros(60)]
    declared = {"n": Column(high=999, heaps=[100]), 2: Column(levels=list("dcbae"))}
    summary = column_table(read_training_table(X, flags, declared)[0].schema)
    assert summary.to_numpy().tolist() == [
        ["real", 0, 999, 1, (100,), None, np.mean(FEW == 0), 0, "declared", ("high", "heaps")],
        ["date", None, None, pd.Timedelta("1D"), (), None, 0, 0.1, "inferred", ()],
        ["ordinal", None, None, None, None, tuple("dcbae"), 0, 0, "declared", ("levels",)],
    ]


def test_a_declaration_overrules_each_guess():
    X = frame_of(np.maximum(MANY, 200))
    assert schema_of(X).columns[0].support[:3] == (200, np.inf, 1)
    free = schema_of(X, {"c": Column(low=-np.inf, step=0, heaps=[])}).columns[0].support
    assert (*free[:3], free.heaps) == (-np.inf, np.inf, 0, ())
    assert schema_of(frame_of(FEW), ["category", None]).columns[0].levels == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("cells", "declared", "wrong", "message"),
    [
        (MANY + 0.5, "positive", -1.5, "-1.5 in row 7.*at least 0"),
        (MANY / 500, "share", 1.25, "1.25 in row 7.*at most 1"),
        (MANY * 1.0, "count", 2.5, "2.5 in row 7.*steps of 1 from 0"),
        (FEW, Column(levels=[0, 1, 2, 3]), 9, r"9 in row 7.*levels \[0, 1, 2, 3\]"),
        (LETTERS, Column(levels=list("abcd")), "e", r"'e' in row 7.*levels \['a', 'b'"),
        (DAYS, Column(low="2020-01-01"), pd.Timestamp("2019-05-05"), "2019-05-05.*at least '2020"),
        (
            DAYS,
            Column(step="1D"),
            pd.Timestamp("2020-05-05 12:00"),
            "2020-05-05 12.*steps of 1 day",
        ),
    ],
)
def test_a_declared_fact_is_strict_in_training_and_after(cells, declared, wrong, message):
    good, bad = frame_of(cells), frame_of(cells)
    bad.iloc[7, 0] = wrong
    fitted = pickle.loads(pickle.dumps(PseudoObservations(columns={"c": declared}).fit(good)))
    assert fitted.columns == {"c": declared}
    for method in fitted.transform, fitted.fit:
        with pytest.raises(ValueError, match=f"Column 'c' holds {message}"):
            method(bad)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("count", "must be a dict"),
        (["count"], "has 1 entries, but X has 2"),
        ({"d": "count"}, "'d', which is not a column"),
        ({"x": "integer"}, "'integer' for column 'x'"),
        ({"x": Column(low=3, high=1)}, "low must be below high"),
        ({"x": Column(low="soon")}, "low='soon', which is not a number"),
        ({"x": Column(step=-1)}, "step=-1"),
        ({"x": "date"}, "'x' holds .* where a date is expected"),
        ({"c": "ordinal"}, "text has no order"),
        ({"c": "count"}, "'c' holds text .* where numbers are expected"),
    ],
)
def test_faults_in_columns(columns, message):
    with pytest.raises(ValueError, match=message):
        schema_of(frame_of(LETTERS), columns)


@pytest.mark.parametrize(
    "fields",
    [{"kind": "text"}, {"levels": "ab"}, {"levels": [1, 1]}, {"kind": "category", "low": 0}],
)
def test_faults_in_a_column(fields):
    with pytest.raises(ValueError, match=r"kind|levels"):
        Column(**fields)


@pytest.mark.parametrize("name", [*KINDS["ordinal"], *KINDS["date"]])
def test_levels_and_dates_are_ranked_and_come_back(name):
    frame = frame_of(CASES[name][1])
    ranks = PseudoObservations().fit(frame)
    uniform = ranks.transform(frame)
    assert_allclose(
        uniform[:, 0],
        frame["c"].astype(object if name == "arrow dates" else frame["c"].dtype).rank() / 61,
    )
    assert_array_equal(
        ranks.transform(pd.DataFrame(ranks.inverse_transform(uniform), columns=["c", "x"])), uniform
    )
