import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bnpcopula._data.columns.rounding import Rounding, find_rounding, tie_intervals
from bnpcopula._data.margins.margin import margin_from
from bnpcopula._data.margins.scales import Scale

NORMAL = np.random.default_rng(0).normal(size=1000)
COUNTS = Scale(-1.0, 1.0, 1.0, 0.8, tuple(Rounding(0.0, 1.0, None, 0.0)))


@pytest.mark.parametrize(("shift", "unit"), [(0, 1), (-1234.5, 1 / 3), (7e-9, 1e-9)])
@pytest.mark.parametrize(
    ("values", "step", "lowest", "highest"),
    [
        (NORMAL, 0, -np.inf, np.inf),
        (NORMAL.round(1), 0.1, -np.inf, np.inf),
        (NORMAL.round(2).astype(np.float32).astype(float), 0.01, -np.inf, np.inf),
        (np.exp(NORMAL + 8).round()[:40], 1, -np.inf, np.inf),  # no two are neighbours
        (np.maximum(NORMAL, 0), 0, 0, np.inf),
        (np.minimum(NORMAL, 1), 0, -np.inf, 1),
        (np.floor(np.exp(NORMAL)), 1, 0, np.inf),
        (1.0 * (NORMAL > 2.7), 1, 0, 1),
    ],
)
def test_grids_and_bounds_are_found_in_any_units(values, step, lowest, highest, shift, unit):
    found = find_rounding(shift + unit * values)
    assert found.step == pytest.approx(unit * step, rel=1e-6, abs=0)
    assert (found.lowest, found.highest) == (shift + unit * lowest, shift + unit * highest)


def test_a_few_uneven_levels_are_the_only_values():
    levels = np.array([1.0, np.e, 10.0, 250.0])
    found = find_rounding(np.repeat(levels, 20))
    assert_array_equal(found.nearest(np.array([-5, 2.5, 100, 1e9, np.nan])), [*levels, np.nan])


def test_a_decimal_grid_gives_back_its_own_floats():
    values = (NORMAL + 5).round(1)
    assert_array_equal(find_rounding(values).nearest(values + 0.03), values)


def test_a_heap_is_spread_wider_than_its_grid():
    values = np.r_[(1000 * NORMAL).round(), np.full(60, 500.0)]
    low, high = tie_intervals(find_rounding(values), values)
    assert ((values > low[-1]) & (values < high[-1])).sum() > 120
    assert np.median(high - low) == 1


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
