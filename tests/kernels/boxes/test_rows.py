"""The quick measure of a table's rows, and the laws of its cells, against those of boxes."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp, ndtr

from bnpcopula._compiled.student_tails import log_student_density, student_tail
from bnpcopula._kernels.boxes.events import log_boxes, log_each_box
from bnpcopula._kernels.boxes.rows import log_each_row, log_rows
from bnpcopula._kernels.families.registry import are_elliptical
from bnpcopula._kernels.layout import joined, transforms_of
from bnpcopula._kernels.own_margins import placed
from bnpcopula._posterior.categories.categorical import Cases
from bnpcopula._posterior.prediction.conditionals import Conditionals
from bnpcopula.copulas import Elliptical, Gumbel, Rotated

from .test_events import FOURS, MATRIX, parts, with_margins

ALL = joined([parts(copula) for copula in FOURS])
WEIGHTS = np.arange(1.0, len(ALL) + 1) / np.arange(len(ALL) + 1).sum()
scales = pytest.mark.parametrize("transformed", [False, True])


def cells(kinds, n, seed=0):
    """Rows of uniforms whose columns are exact, missing, narrow, wide or open, in any order."""
    rng = np.random.default_rng(seed)
    u = Elliptical(MATRIX, 5.0).sample(n, seed)
    kind = rng.permuted(np.tile(list(kinds), (n, 1)), axis=1)
    steps = np.select([kind == name for name in "mnwo"], [1, 200, 5, 2], 1)
    low = np.floor(u * steps) / steps
    return np.where(kind == "e", u, low), np.where(kind == "e", u, (low + 1 / steps).round(9))


def on_scale(components, transformed, *ends):
    if not transformed:
        return components, *ends
    components = with_margins(components, np.linspace(0.8, 1.2, len(components))[:, None])
    transforms_of(components)[0][:], transforms_of(components)[1][:] = 0.4, 0.1
    return components, *(placed(components[:1], end) for end in ends)


def test_student_tails_match_scipy():
    df, t = np.array([1, 2, 3.5, 10, 100, 1e30])[:, None], np.linspace(-30, 30, 1201)
    law = stats.t(np.minimum(df, 1e14))
    assert_allclose(student_tail(df, t), law.sf(t), rtol=1e-5)
    assert_allclose(log_student_density(df, t), law.logpdf(t), atol=1e-7)
    assert student_tail(df, np.array([-np.inf, np.inf])).round(30).tolist() == [[1, 0]] * 6


@scales
@pytest.mark.parametrize("kinds", ["eeee", "eemm", "emmm", "mmmm", "eeew", "eemo", "emmn", "wmmm"])
def test_rows_with_at_most_one_interval_are_exact(kinds, transformed):
    components, low, high = on_scale(ALL, transformed, *cells(kinds, 12))
    expected = log_each_box(components, low, high)
    assert_allclose(
        log_each_row(components, low, high), expected, atol=2e-3 if "n" in kinds else 1e-4
    )


@scales
@pytest.mark.parametrize(
    ("kinds", "normal", "heavy"),
    [("ennn", 0.001, 0.003), ("eeoo", 0.003, 0.02), ("emww", 0.003, 0.01), ("wwoo", 0.02, 0.1)],
)
def test_rows_with_several_intervals_are_close(kinds, normal, heavy, transformed):
    components, low, high = on_scale(ALL, transformed, *cells(kinds, 12))
    errors = log_each_row(components, low, high) - log_each_box(components, low, high, 512)
    assert np.abs(errors[~are_elliptical(components)]).max() < 0.01
    assert (np.abs(errors[-2:]).mean(axis=1) < [normal, heavy]).all()  # Gaussian, and t with df 3


def test_the_boxes_of_a_grid_add_up_to_one():
    edges = np.array([0, 0.3, 0.7, 1])
    grid = np.array(list(itertools.product(range(3), repeat=4)))
    assert_allclose(
        logsumexp(log_each_row(ALL, edges[grid], edges[grid + 1]), axis=1), 0, atol=0.01
    )


def test_many_flags_and_gaps_under_one_factor():
    """Given the factor the columns are independent, so the answer is one integral."""
    rng, dim = np.random.default_rng(0), 20
    loads = rng.uniform(0.3, 0.8, dim) * rng.choice([-1, 1], dim)
    copula = Elliptical(np.outer(loads, loads) + np.diag(1 - loads**2))
    cuts, rows = rng.uniform(0.1, 0.9, dim), copula.sample(50, 0)
    yes, seen = rows > cuts, rng.random(rows.shape) < 0.75
    factor = np.linspace(-7, 7, 281)[:, None, None]
    no = ndtr((stats.norm.ppf(cuts) - loads * factor) / np.sqrt(1 - loads**2))
    given = np.where(seen, np.where(yes, 1 - no, no), 1).prod(axis=2)
    expected = np.log(0.05 * stats.norm.pdf(factor.ravel()) @ given)
    low, high = np.where(seen & yes, cuts, 0), np.where(seen & ~yes, cuts, 1)
    errors = log_each_row(parts(copula), low, high)[0] - expected
    assert np.abs(errors).mean() < 0.03 and np.abs(errors).max() < 0.15


def test_many_intervals_under_an_archimedean_copula_match_boxes():
    copula = Rotated(Gumbel(2, 9), [1, 4])
    low = np.floor(copula.sample(6, 0) * 3) / 3
    high = (low + 1 / 3).round(9)
    low[::2, 3], high[::2, 3], high[:, 0], low[:, 0] = 0, 1, 0.4, 0.4
    expected = log_each_box(parts(copula), low, high)
    assert_allclose(log_each_row(parts(copula), low, high), expected, atol=5e-3)


def test_light_components_are_never_missed_where_they_matter():
    components = joined([parts(Elliptical(np.full((4, 4), 0.99) + 0.01 * np.eye(4))), ALL[:5]])
    weights, (low, high) = np.r_[1, np.full(5, 1e-7)], cells("eeem", 40)
    expected = log_boxes(components, weights, [0, 6], low, high)
    assert_allclose(log_rows(components, weights, [0, 6], low, high), expected, atol=5e-3)


@scales
def test_a_row_depends_on_no_other(transformed):
    ends = np.hstack([cells(kinds, 2) for kinds in ("eeee", "eewo", "mnwo", "emmm", "oooo")])
    components, low, high = on_scale(ALL, transformed, *ends)
    mixtures = components, WEIGHTS, [0, 5, len(ALL)]
    alone = np.hstack([log_rows(*mixtures, low[[i]], high[[i]]) for i in range(len(low))])
    assert_allclose(log_rows(*mixtures, low, high), alone, atol=1e-9)


def test_rows_far_out_are_finite_and_empty_ones_are_not():
    ends = [(-np.inf, np.inf), (90, 90), (-300, -299.9), (25, np.inf), (-np.inf, 0), (1e7, 1e7 + 1)]
    chosen = np.random.default_rng(0).integers(len(ends), size=(60, 4))
    components = with_margins(ALL[are_elliptical(ALL)])
    assert np.isfinite(log_each_row(components, *np.moveaxis(np.array(ends)[chosen], 2, 0))).all()
    low, high = np.array([[[0, 0.5, 0, 0], [0, 0, 0, 1]], [[1, 0.4, 1, 1], [1, 1, 0.5, 1]]])
    assert (log_each_row(ALL, low, high) == -np.inf).all()
    assert log_each_row(ALL, low[:0], high[:0]).shape == (len(ALL), 0)


@scales
@pytest.mark.parametrize(("kinds", "error"), [("eemm", 3e-4), ("mmmm", 3e-4), ("eomm", 0.004)])
def test_conditional_laws_match_ratios_of_boxes(kinds, error, transformed):
    low, high = cells(kinds, 6)
    wanted = (low == 0) & (high == 1)
    components, low, high = on_scale(ALL, transformed, low, high)
    cases = Cases.of_numbers(np.arange(len(low)), low, high)
    given, (rows, columns) = Conditionals(components, WEIGHTS, cases, wanted), wanted.nonzero()
    mixture = components, WEIGHTS, [0, len(ALL)]
    for q in (0.001, 0.5, 0.9):
        levels, tops = given.quantiles(q), high[rows]
        tops[np.arange(len(rows)), columns] = levels
        logs = log_boxes(*mixture, low[rows], tops) - log_boxes(*mixture, low[rows], high[rows])
        assert_allclose(np.exp(logs[0]), q, atol=error, rtol=0)
        assert_allclose(np.exp(logs[0]), q, rtol=0.1)
        assert_allclose(given.mass(levels, False) + given.mass(levels, True), 1, atol=1e-4)


def test_the_order_of_an_array_in_memory_changes_nothing():
    low, high = cells("ewom", 20)
    by_column = log_each_row(ALL, np.asfortranarray(low), np.asfortranarray(high))
    assert_allclose(by_column, log_each_row(ALL, low, high), atol=1e-12)
