"""The margin that saved models of format 2 have."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from bnpcopula._data.margins.margin import margin_from
from bnpcopula._estimators.saving.old_margins import Rounding, Scale

COUNTS = Scale(-1.0, 1.0, 1.0, 0.8, tuple(Rounding(0.0, 1.0, None, 0.0)))


def test_the_slope_is_that_of_the_map_and_quantile_undoes_it():
    scale, x = Scale(2.0, 0.5, 1.0, 0.8, tuple(Rounding())), np.array([-1e6, 0.0, 2.1, 50.0])
    step = 1e-6 * (1 + np.abs(x))
    slope = (scale.point(x + step) - scale.point(x - step)) / (2 * step)
    assert_allclose(np.exp(scale.log_scale(x)), slope, rtol=1e-6)
    assert_allclose(scale.quantile(scale.point(x)), x, atol=1e-12)
    assert_array_equal(margin_from(scale.fields()).point(x), scale.point(x))


def test_a_count_owns_the_interval_that_rounds_to_it():
    x, edges = np.array([-1, 0, 0.9, 1, 1.2]), COUNTS.point(np.array([0.5, 1.5]))
    assert_array_equal(COUNTS.top(x), [-np.inf, edges[0], edges[0], edges[1], edges[1]])
    assert_array_equal(COUNTS.bottom(x), [-np.inf, -np.inf, edges[0], edges[0], edges[1]])
    assert_array_equal(COUNTS.quantile(np.array([-9, *(edges + 1e-9)])), [0, 1, 2])
    low, high = COUNTS.interval(np.array([-3.0, 0.0]))
    assert low[0] == high[0]  # it cannot occur, and is scored as a point far out
    assert (low[1], high[1]) == (-np.inf, edges[0])
