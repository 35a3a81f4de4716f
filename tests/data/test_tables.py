from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from bnpcopula import PseudoObservations
from tests.helpers import assert_same_fit, quick

CLEAN = (
    np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 60) * 40
).round()
FRAME = pd.DataFrame(CLEAN, columns=["rain", "flow"])


def read_only(_):
    rows = CLEAN.copy()
    rows.flags.writeable = False
    return rows


def memory_mapped(folder):
    np.save(folder / "rows.npy", CLEAN)
    return np.load(folder / "rows.npy", mmap_mode="r")


FORMS = {
    "pandas": lambda _: FRAME,
    "odd index": lambda _: FRAME.set_axis([7] * 60),
    "integer labels": lambda _: FRAME.set_axis([5, 2], axis=1),
    "polars": lambda _: pl.DataFrame({"rain": CLEAN[:, 0], "flow": CLEAN[:, 1].astype(int)}),
    "pyarrow": lambda _: pa.table({"rain": CLEAN[:, 0], "flow": CLEAN[:, 1].astype(int)}),
    "named like attributes": lambda _: FRAME.set_axis(["column_names", "collect"], axis=1),
    "nullable": lambda _: FRAME.astype({"rain": "Int64", "flow": "Float64"}),
    "object": lambda _: FRAME.astype(object),
    "decimal": lambda _: FRAME.map(Decimal),
    "lists": lambda _: CLEAN.tolist(),
    "fortran": lambda _: np.asfortranarray(CLEAN),
    "strided": lambda _: np.repeat(CLEAN, 2, axis=1)[:, ::2],
    "big-endian": lambda _: CLEAN.astype(">f8"),
    "read-only": read_only,
    "memory-mapped": memory_mapped,
    "percent ranks": lambda _: FRAME.rank(pct=True),
    "min-max": lambda _: (FRAME - FRAME.min()) / (FRAME.max() - FRAME.min()),
    "huge": lambda _: CLEAN * 1e298,
    "largest floats": lambda _: CLEAN / abs(CLEAN).max() * 1.7e308,
    "tiny": lambda _: CLEAN * 1e-320,
    "integers": lambda _: CLEAN.astype(np.int16),
    "float32": lambda _: CLEAN.astype(np.float32),
}


@pytest.mark.parametrize("form", FORMS)
def test_gives_the_same_fit_as_the_clean_array(form, tmp_path):
    X, clean = FORMS[form](tmp_path), quick().fit(CLEAN)
    before, model = np.array(X), quick().fit(X)
    assert_same_fit(clean, model)
    assert_array_equal(model.score_samples(X), clean.score_samples(CLEAN))
    assert np.isfinite(model.sample(50, 0)[0]).all()
    assert_array_equal(
        PseudoObservations().fit_transform(X), PseudoObservations().fit_transform(CLEAN)
    )
    assert_array_equal(np.array(X), before)


def test_the_fit_keeps_its_own_copy():
    rows = PseudoObservations().fit_transform(CLEAN)
    model = quick().fit(rows)
    assert not np.shares_memory(model._posterior.rows, rows)


DEGENERATE = {
    "identical": CLEAN[:, [0, 0]],
    "opposite": CLEAN[:, [0, 0]] * [1, -1],
    "identical triple": CLEAN[:, [0, 0, 0]],
    "duplicates": np.repeat(CLEAN[:6], 10, axis=0),
    "three rows": CLEAN[:3],
    "at the edges": np.array(
        [[1e-300, 1e-300], [1 - 1e-16, 1e-12], [0.5, 0.4], [1 - 1e-16, 1 - 1e-16]]
    ),
}
KERNELS = [{"family": name} for name in ("amh", "clayton", "frank", "gumbel", "joe", "gaussian")]


@pytest.mark.parametrize(
    "options", [*KERNELS, {"family": "all", "rotations": True, "asymmetric": True}], ids=str
)
@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_data_give_finite_results(case, options):
    rows = DEGENERATE[case]
    model, dim = quick(n_iter=300, thin=10, **options).fit(rows), rows.shape[1]
    far = (
        rows
        if model.margins_ == "uniform"
        else np.array([[1e308] * dim, [-1e308] * dim, [1e9] + [-1e9] * (dim - 1)])
    )
    results = [
        model.log_cpo_,
        model.summary().select_dtypes("number").filter(regex="^(?!df)"),  # NaN unless t
        model.score_samples(far),
        model.predict_proba(far),
        model.cdf(far),
        model.sample(20, 0)[0],
        model.sample_conditional({0: far[0, 0]}, 5, 0)[0],
    ]
    assert [bool(np.isfinite(np.asarray(result)).all()) for result in results] == [True] * 7


def with_cell(value, dtype=object):
    frame = FRAME.astype({"flow": dtype})
    frame.loc[3, "flow"] = value
    return frame


DAYS = pd.date_range("2020-01-01", periods=60)
FAULTS = {
    "all missing": (FRAME.assign(gauge=np.nan), "'gauge' has no observed value.*Drop"),
    "one value": (FRAME.assign(gauge=[2.0] + [None] * 59), "'gauge' is constant.*Drop"),
    "infinite": (with_cell(-np.inf, float), "'flow' is infinite"),
    "constant": (FRAME.assign(gauge=1.5), "'gauge' is constant.*Drop"),
    "text cell": (with_cell("n/a"), "'flow' holds text .*'n/a' in row 3.*to_numeric"),
    "identifiers": (FRAME.assign(code=[f"A{i}" for i in range(60)]), "'code' .*identifier.*Drop"),
    "category": (FRAME.assign(site=pd.Categorical(["x", "y"] * 30)), "'site' holds text"),
    "text in a list": ([[1, "a"], [2, "b"], [3, "c"]], "Column 1 holds text"),
    "dates as text": (FRAME.assign(day=DAYS.strftime("%d/%m/%Y")), "'day' .*01/01/2020.*format="),
    "thousands": (FRAME.assign(pay=[f"1,{i}00" for i in range(60)]), "'pay' .*separators"),
    "polars text": (pl.DataFrame({"rain": [1, 2], "site": ["x", "y"]}), "'site' holds text"),
    "polars arrays": (
        pl.DataFrame({"rain": [1, 2], "both": np.eye(2)}),
        "'both' holds several values.*unnest",
    ),
    "polars structs": (
        pl.DataFrame({"rain": [1, 2], "both": [{"a": 1, "b": 2}, {"a": 3, "b": 4}]}),
        "'both' holds several values.*unnest",
    ),
}


@pytest.mark.parametrize("estimator", [quick(), PseudoObservations()], ids=["mixture", "ranks"])
@pytest.mark.parametrize("fault", FAULTS)
def test_errors_name_the_column_and_the_remedy(fault, estimator):
    X, message = FAULTS[fault]
    with pytest.raises(ValueError, match=message):
        estimator.fit(X)


@pytest.mark.parametrize("X", [FRAME[["rain"]], FRAME.rain, CLEAN[:, 0], [[1.0], [2.0]]])
def test_one_column(X):
    with pytest.raises(ValueError, match="at least two columns"):
        quick().fit(X)


def test_a_file_read_with_the_wrong_separator():
    with pytest.raises(ValueError, match="'rain;flow': its file was read with the wrong separator"):
        quick().fit(pd.DataFrame({"rain;flow": ["1;2", "3;4"]}))


def test_too_many_columns_are_refused_before_any_copy():
    with pytest.raises(ValueError, match="1,000,000 columns; the limit is 150"):
        quick().fit(np.broadcast_to(0.5, (10**6, 10**6)))


@pytest.mark.parametrize("frame", [FRAME, pd.DataFrame(CLEAN)], ids=["names", "integers"])
def test_reordered_columns(frame):
    for method in (quick().fit(frame).predict, PseudoObservations().fit(frame).transform):
        with pytest.raises(ValueError, match=rf"Column {frame.columns[1]!r} has moved. Pass X\[\["):
            method(frame.iloc[:, ::-1])
