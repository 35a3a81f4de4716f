import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from bnpcopula import PseudoObservations

VALUES = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-3, 3).map(float)
COLUMNS = arrays(float, st.tuples(st.integers(2, 30), st.just(1)), elements=VALUES)
TRAINING = COLUMNS.filter(lambda column: column.min() < column.max())
TIES = st.sampled_from(["average", "random"])


@given(TRAINING)
def test_training_rows_get_rank_over_n_plus_one(column):
    expected = stats.rankdata(column, axis=0) / (len(column) + 1)
    assert_array_equal(PseudoObservations().fit_transform(column), expected)


@given(TRAINING, COLUMNS, TIES)
def test_new_rows_keep_their_order_strictly_inside_the_interval(column, new, ties):
    new = np.unique(np.r_[new, column])[:, None]
    uniform = PseudoObservations(ties, random_state=0).fit(column).transform(new).ravel()
    assert uniform[0] > 0 and uniform[-1] < 1 and (np.diff(uniform) >= 0).all()


@given(TRAINING, TIES)
def test_inverse_gives_the_training_rows_back(column, ties):
    ranks = PseudoObservations(ties, random_state=0)
    assert_array_equal(ranks.inverse_transform(ranks.fit_transform(column)), column)


def test_beyond_the_training_range():
    ranks = PseudoObservations().fit(np.c_[[0, 0, 0, 1, 2]])
    uniform = ranks.transform(np.c_[[-90, -9, 0, 0.5, 9, 90]]).ravel()
    assert (np.diff(np.r_[0, uniform, 1]) > 0).all()
    assert_allclose(ranks.inverse_transform(uniform[:, None]).ravel(), [0, 0, 0, 0.5, 2, 2])


def test_random_ties_are_independent_fixed_and_free_of_row_order():
    rng = np.random.default_rng(0)
    rows = rng.integers(3, size=(3000, 2))
    ranks = PseudoObservations("random", random_state=0)
    uniform = ranks.fit_transform(rows)
    assert_allclose(np.sort(uniform, axis=0).T, [np.arange(1, 3001) / 3001] * 2)
    corner = (rows == 0).all(axis=1)
    assert stats.kendalltau(*uniform[corner].T).pvalue > 0.01
    assert stats.kendalltau(np.flatnonzero(corner), uniform[corner, 0]).pvalue > 0.01
    shuffled = ranks.transform(rng.permutation(rows))
    assert_array_equal(np.unique(shuffled, axis=0), np.unique(uniform, axis=0))
    assert not np.array_equal(PseudoObservations("random", 1).fit_transform(rows), uniform)


def test_names_and_set_output():
    frame = pd.DataFrame({"rain": [3.0, 1.0, 2.0], "flow": [1, 5, 9]}, index=list("xyz"))
    ranks = PseudoObservations().set_output(transform="pandas")
    pd.testing.assert_frame_equal(ranks.fit_transform(frame), frame.rank() / 4)
    assert list(ranks.get_feature_names_out()) == ["rain", "flow"]
    assert ranks.set_output(transform="polars").transform(frame).columns == ["rain", "flow"]


def test_bad_arguments():
    with pytest.raises(ValueError, match="ties must be one of 'average', 'random'"):
        PseudoObservations("max").fit([[1], [2]])
    with pytest.raises(ValueError, match=r"Column 0 holds 3 .* in \[0, 1\]"):
        PseudoObservations().fit([[1], [2]]).inverse_transform([[3]])
