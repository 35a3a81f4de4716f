"""What is inferred of a column of numbers, and the map onto the line that follows from it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from bnpcopula._data.columns.inference import Facts, infer_support
from bnpcopula._data.margins.line_fit import line_margin, line_margins
from bnpcopula._data.margins.margin import margin_from
from bnpcopula._data.table.tables import read_training_table

RNG = np.random.default_rng(0)
Z = RNG.normal(size=1000)
U, COIN = stats.norm.cdf(Z), RNG.random(1000)
PRICES = np.round(100 + np.cumsum(0.02 * Z), 2)
INF = np.inf
# The values; then their step, bounds and heaps, apart from the bounds 0 and 1 of any column.
COLUMNS = {
    "real": (Z, 0, -INF, INF, []),
    "rounded": (Z.round(1), 0.1, -INF, INF, []),
    "single precision": (Z.round(2).astype(np.float32).astype(float), 0.01, -INF, INF, []),
    "differences": (np.diff(PRICES), 0.01, -INF, INF, []),
    "differences of singles": (
        np.diff(PRICES.astype(np.float32)).astype(float),
        0.01,
        -INF,
        INF,
        [],
    ),
    "sparse grid": (np.exp(Z + 8).round()[:40], 1, -INF, INF, []),
    "floor": (np.maximum(Z, 0), 0, 0, INF, [0]),
    "cap": (np.minimum(Z, 1), 0, -INF, 1, [1]),
    "count": (stats.geom(0.3).ppf(U), 1, 1, INF, []),
    "grades": (np.ceil(5 * U), 1, 1, 5, []),
    "heap": (np.where(COIN < 0.2, 0.5, Z), 0, -INF, INF, [0.5]),
    "heaps on a grid": (
        np.where(COIN < 0.3, np.where(Z > 0, 45, 30), np.round(38 + 10 * Z)),
        1,
        -INF,
        INF,
        [30, 45],
    ),
    "resampled": (RNG.choice(Z, 1000), 0, -INF, INF, []),
    "far groups": (Z + 1e6 * (np.arange(1000) % 5), 0, -INF, INF, []),
}


@pytest.mark.parametrize(("shift", "unit"), [(0, 1), (-1234.5, 1 / 3), (7e-9, 1e-9)])
@pytest.mark.parametrize("name", COLUMNS)
def test_grids_bounds_and_heaps_are_found_in_any_units(name, shift, unit):
    values, step, low, high, heaps = COLUMNS[name]
    found = infer_support(shift + unit * values, facts=Facts(natural=()))
    assert found.step == pytest.approx(unit * step, rel=1e-4, abs=0)
    assert_allclose(
        (np.array([found.low, found.high, *found.heaps]) - shift) / unit,
        [low, high, *heaps],
        atol=1e-9,
    )


@pytest.mark.parametrize(
    ("values", "bounds"),
    [
        (np.exp(Z), (0, INF)),
        (-np.exp(Z), (-INF, 0)),
        (stats.beta(2, 5).ppf(U), (0, 1)),
        (100 * stats.beta(5, 1).ppf(U), (0, 100)),
        (50 + 12 * Z, (0, INF)),
        (np.where(np.arange(1000) < 3, 1.0, 0.0), (0, INF)),
    ],
)
def test_natural_bounds(values, bounds):
    assert infer_support(values, facts=Facts(real=True))[:2] == bounds


def test_chance_rarely_makes_a_heap_or_a_bound():
    rng = np.random.default_rng(1)
    columns = [
        draw(n)
        for n in [40] * 40 + [500] * 10
        for draw in (lambda n: 1.0 * rng.poisson(1.5, n), lambda n: rng.normal(size=n).round(1))
    ]
    assert sum(bool(s.heaps) or s.high < INF for s in map(infer_support, columns)) <= 2


def test_a_few_uneven_values_are_the_only_ones():
    levels = np.array([1.0, np.e, 10.0, 250.0])
    found = infer_support(np.repeat(levels, 20))
    assert_array_equal(found.nearest(np.array([-5, 2.5, 100, 1e9, np.nan])), [*levels, np.nan])


def test_a_huge_code_does_not_merge_the_other_values():
    values = np.where(COIN < 0.1, 5e12, 1.0 * (Z > 0))
    assert_array_equal(infer_support(values).snapped(values), values)


LINES = {name: case[0] for name, case in COLUMNS.items()} | {
    "exponential": stats.expon.ppf(U),
    "cents": stats.expon(scale=50).ppf(U).round(2),
    "share": stats.beta(5, 1).ppf(U),
    "yes or no": 1.0 * (Z > 1),
    "missing codes": np.where(COIN < 0.02, -9999, Z),
    "nearly all zeros": np.where(U < 0.98, 0, Z),
}


def fitted(values):
    support = infer_support(values)
    return margin_from(line_margin(support, support.snapped(values)).fields())


@pytest.mark.parametrize("name", LINES)
def test_each_value_owns_its_part_of_the_line(name):
    margin = fitted(LINES[name])
    values = np.unique(margin.support.snapped(LINES[name]))
    low, point, high = margin.bottom(values), margin.point(values), margin.top(values)
    assert (low <= point).all() and (point <= high).all() and (high[:-1] <= low[1:] + 1e-9).all()
    assert_allclose(margin.quantile(point), values, atol=1e-9, rtol=1e-12)
    anywhere = np.linspace(point[0] - 3, point[-1] + 3, 2001)
    drawn = margin.quantile(anywhere)
    assert not margin.support.excludes(drawn).any()
    inner = np.abs(anywhere - np.clip(anywhere, point[0], point[-1])) < 1e-9
    assert (margin.bottom(drawn) <= anywhere + 1e-6)[inner].all()
    assert (anywhere - 1e-6 <= margin.top(drawn))[inner].all()


@pytest.mark.parametrize("name", ["real", "exponential", "share", "far groups", "heap"])
def test_the_score_holds_the_slope_of_the_map(name):
    margin = fitted(LINES[name])
    x = margin.quantile(np.linspace(*np.quantile(margin.point(LINES[name]), [0, 1]), 200))
    x = x[~margin.support.is_heap(x)]
    step = 1e-5 * np.exp(-margin.log_scale(x))
    slope = (margin.top(x + step) - margin.top(x - step)) / (2 * step)
    assert_allclose(np.exp(margin.log_scale(x)), slope, rtol=1e-3)


@pytest.mark.parametrize("values", [Z, np.exp(0.2 * Z) - 1])
def test_a_column_that_happens_to_be_positive_is_mapped_as_if_it_were_not(values):
    shift = -2 * values.min()
    assert_allclose(
        fitted(values + shift).point(values + shift), fitted(values).point(values), atol=1e-9
    )
    assert_allclose(
        np.quantile(fitted(values).point(values), [0.16, 0.5, 0.84]), [-1, 0, 1], atol=0.15
    )


@pytest.mark.parametrize("far", [np.arange(1000) >= 500, np.arange(1000) < 1], ids=["group", "row"])
def test_the_map_is_the_same_however_far_a_group_lies(far):
    near, distant = (fitted(Z + gap * far).point(Z + gap * far) for gap in (300, 1e6))
    assert_allclose(near, distant, atol=1e-8)


@pytest.mark.parametrize("name", ["rounded", "resampled", "heap", "floor"])
def test_no_tie_is_a_point_in_training(name):
    table = read_training_table(LINES[name][:, None])[0]
    low, high = line_margins(table).boxes(table.values, training=True)
    _, places, counts = np.unique(table.values[:, 0], return_inverse=True, return_counts=True)
    assert (low < high)[counts[places] > 2].all()
