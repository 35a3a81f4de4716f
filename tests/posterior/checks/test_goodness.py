import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from bnpcopula._estimators.checks.misfit import in_corners
from bnpcopula._kernels.boxes.concordance import table_tau
from bnpcopula.copulas import Clayton, Elliptical, Frank, Gumbel
from tests.helpers import quick

pytestmark = pytest.mark.filterwarnings("ignore")  # short fits, some of them wrong on purpose


def fitted(family, X, censored=None):
    return quick(family, n_iter=300).fit(X, censored=censored)


@pytest.fixture(scope="module")
def frame():
    return pd.DataFrame(np.exp(3 * Gumbel(2).sample(900, 0)), columns=["rain", "flow"])


def test_the_table_holds_the_datas_own_figures_and_passes_the_true_family(frame):
    model = fitted("gumbel", frame)
    table = model.goodness_of_fit()
    assert list(table.columns) == ["observed", "expected", "low", "high", "p_value"]
    assert (
        table.observed["rain high, flow high"] == (frame > frame.quantile(0.95)).all(axis=1).sum()
    )
    assert table.observed["rain low, flow low"] == (frame < frame.quantile(0.05)).all(axis=1).sum()
    assert table.observed["tau of rain and flow"] == pytest.approx(frame.corr("kendall").iloc[0, 1])
    expected = 900 * (Gumbel(2).cdf([0.95, 0.95]) - 0.9)
    assert table.expected["rain high, flow high"] == pytest.approx(expected, abs=1.5)
    assert table.p_value.min() > 0.01 and in_corners(model._posterior) is None
    pd.testing.assert_frame_equal(model.goodness_of_fit(), table)


def test_frank_fails_on_gumbel_data_and_the_message_says_what_to_try(frame):
    model = fitted("frank", frame)
    line = model.goodness_of_fit().loc["rain high, flow high"]
    assert line.observed > line.high and line.p_value < 0.01
    message = in_corners(model._posterior)
    assert "'rain' in its top" in message and "too low" in message and "family='all'" in message


def test_the_worst_pair_is_named():
    matrix = np.full((4, 4), 0.5) + 0.5 * np.eye(4)
    matrix[1, 3] = matrix[3, 1] = 0.85
    X = pd.DataFrame(Elliptical(matrix).sample(400, 0), columns=list("abcd"))
    line = fitted("gaussian", X).goodness_of_fit().loc["tau of b and d"]
    assert line.observed > line.high and line.p_value < 0.01


def test_replicates_have_the_datas_ties_and_gaps():
    rows = Clayton(3, 3).sample(600, 0)
    rows[:, 2] = np.floor(4 * rows[:, 2])
    rows[rows[:, 0] > 0.7, 1] = np.nan
    model = fitted("clayton", rows)
    check = model._posterior.check
    for table in check.positions[:4]:
        pairs = zip(check.ordered, table, strict=True)
        values = np.column_stack([np.r_[ordered, np.nan][own] for ordered, own in pairs])
        assert_array_equal(np.sort(values, axis=0), np.sort(rows, axis=0))
        assert np.isnan(values[values[:, 0] > 0.75, 1]).mean() > 0.95
    assert model.goodness_of_fit().p_value.min() > 0.01


@pytest.mark.parametrize("side", [1, -1])
def test_replicates_are_censored_as_the_data_are(side):
    """Limits hide dependence, so replicates without them would have far too much."""
    rows = Frank(12).sample(600, 0)
    limits = np.column_stack([np.random.default_rng(1).uniform(0.1, 1.3, 600), np.ones(600)])
    seen = side * np.minimum(rows, limits)
    table = fitted("frank", seen * 100, side * (rows > limits)).goodness_of_fit()
    assert table.observed.iloc[-1] < Frank(12).kendall_tau() - 0.1
    assert table.p_value.min() > 0.01


@pytest.mark.parametrize("rows", [[[1, 2], [2, 3]], [[0, 1], [1, 0], [1, np.nan], [np.nan, 1]]])
def test_the_smallest_tables_have_an_answer(rows):
    model = quick().fit(rows)
    assert np.isfinite(model.goodness_of_fit()).all(axis=None)
    assert in_corners(model._posterior) is None


def test_tau_of_a_table_counts_concordant_pairs():
    x, y = np.floor(Frank(-4).sample(60, 0) * 5).T
    expected = np.mean(np.sign(x[:, None] - x) * np.sign(y[:, None] - y))
    assert table_tau(stats.contingency.crosstab(x, y).count) == pytest.approx(expected)


def test_columns_may_have_labels_in_several_levels(frame):
    labels = pd.MultiIndex.from_product([["upstream"], frame.columns])
    model = quick("gumbel").fit(frame.set_axis(labels, axis=1))
    assert model.column_fit().index.equals(labels)
