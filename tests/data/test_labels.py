import datetime
import pickle

import numpy as np
import pandas as pd
import pytest

from bnpcopula._data.table.containers import column_labels
from bnpcopula._data.table.labels import DEFAULT_PAIR, column_indices, column_pair
from bnpcopula._data.table.tables import check_same_order


@pytest.mark.parametrize(
    ("labels", "keys", "columns"),
    [
        ([1, 2, 3], [1], [0]),
        ([1, 2, 3], [np.int64(3), 2], [2, 1]),
        ([1, 2, 3], [0, 1], [0, 1]),
        ([1, 2, 3], [-1], [2]),
        ([1, 0], [0, 1], [1, 0]),
        ([1.0, 2.0, 2.5], [1], [0]),
        ([0, 0, 1], [0, 2], [0, 2]),
        (["a", "b", "c"], ["c", 0], [2, 0]),
        (["1", "0"], [1], [1]),
        ([True, False], [False], [1]),
        ([True, False], [0], [0]),
    ],
)
def test_keys_that_are_all_labels_are_labels(labels, keys, columns):
    assert column_indices("given", keys, labels) == columns


@pytest.mark.parametrize(
    ("labels", "keys", "message"),
    [
        ([1, 2, 3], [0, 3], "mixes the label 3"),
        ([1, 2, 3], [4], r"not a column.*from \[1, 2, 3\]"),
        ([0, 1], [True], "not a column"),
        ([0, 1], ["rain"], "fit a data frame"),
        (["a", "b"], [np.arange(2)], "not a column"),
        ([0.5, 0.5, 1.5], [0.5], "several columns"),
    ],
)
def test_keys_that_name_no_single_column(labels, keys, message):
    with pytest.raises(ValueError, match=message):
        column_indices("given", keys, labels)


def test_only_the_default_pair_ignores_labels():
    assert DEFAULT_PAIR == (0, 1)
    assert column_pair(DEFAULT_PAIR, 2, [1, 0]) == (0, 1)
    assert column_pair((0, 1), 2, [1, 0]) == (1, 0)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([0.5, 1.5]),
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2)]),
        pd.date_range("2020-01-01", periods=2),
        pd.date_range("2020-01-01", periods=2, tz="UTC"),
        pd.Index([datetime.date(2020, 1, 1), datetime.date(2020, 1, 2)]),
        pd.to_timedelta([1, 2], unit="D"),
        pd.period_range("2020", periods=2, freq="Y"),
    ],
)
def test_labels_of_any_kind(index):
    frame = pd.DataFrame(np.eye(2), columns=index)
    labels, as_in_format_1 = column_labels(frame), [str(label) for label in index]
    assert labels == list(index)
    assert isinstance(index, pd.PeriodIndex) or b"pandas" not in pickle.dumps(labels)
    for kept in labels, as_in_format_1:
        assert column_indices("given", index[::-1], kept) == [1, 0]
        assert column_indices("given", as_in_format_1[1:], kept) == [1]
        check_same_order(kept, frame)
        with pytest.raises(ValueError, match="has moved"):
            check_same_order(kept, frame.iloc[:, ::-1])
