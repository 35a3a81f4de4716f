"""Boxes: every way of measuring them against an exact answer, and draws against the measures."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import logsumexp, ndtr

from bnpcopula._kernels.boxes.events import log_boxes, log_each_box
from bnpcopula._kernels.draws.in_boxes import draw_in_boxes
from bnpcopula._kernels.evaluation import log_each
from bnpcopula._kernels.families.frailty import log_frailty_boxes
from bnpcopula._kernels.families.registry import FAMILIES
from bnpcopula._kernels.layout import joined, locations_of, margin, scales_of
from bnpcopula.copulas import Elliptical, Khoudraji, Rotated

from ...copulas import reference
from ...copulas.families import ARCHIMEDEAN, member

MATRIX = np.array(
    [[1, 0.7, -0.3, 0.2], [0.7, 1, -0.5, 0.4], [-0.3, -0.5, 1, 0.1], [0.2, 0.4, 0.1, 1]]
)


FOURS = [
    *(Rotated(member(family, 0.5, 4), [1]) for family in FAMILIES),
    *(Rotated(Khoudraji(member(f, 0.6, 4), [1, 0.5, 0.8, 0]), [0, 3]) for f in ARCHIMEDEAN),
    Elliptical(MATRIX),
    Rotated(Elliptical(MATRIX, 3.0), [2]),
]
fours = pytest.mark.parametrize("copula", FOURS, ids=lambda copula: repr(copula)[:60])


def parts(copula):
    return copula._parts()[0]


def with_margins(components, location=1.0, scale=2.0):
    components = components.copy()
    locations_of(components)[:], scales_of(components)[:] = location, scale
    return components


def exact_log_box(copula, exponents, low, high, digits=120):
    """By inclusion and exclusion in high precision; an exact cell is a very thin one."""
    with mp.workdps(digits):
        cdf, total, volume = reference.khoudraji_cdf(copula, exponents), 0, 1
        ends = [[mp.mpf(float(a)), mp.mpf(float(b))] for a, b in zip(low, high, strict=True)]
        for pair in ends:
            if pair[0] == pair[1]:
                pair[1] += mp.mpf(10) ** -20
                volume *= mp.mpf(10) ** -20
        for corner in itertools.product([0, 1], repeat=len(ends)):
            point = [pair[side] for pair, side in zip(ends, corner, strict=True)]
            total += (-1) ** (len(ends) - sum(corner)) * cdf(*point) if min(point) > 0 else 0
        return float(mp.log(total / volume))


BOXES = np.array(
    [
        [[0.2, 0.4, 0.0, 0.5], [0.5, 0.6, 0.7, 1.0]],
        [[0.3, 0.4, 0.0, 0.0], [0.3, 0.6, 1.0, 0.4]],
        [[0.9, 0.8, 0.95, 0.0], [0.9, 0.8, 0.95, 0.9]],
        [[0.0, 0.0, 0.0, 0.0], [0.01, 0.02, 0.01, 0.05]],
        [[1 - 1e-8] * 4, [1.0] * 4],
        [[0.0, 0.999, 0.0, 0.0], [0.001, 1.0, 1.0, 1.0]],
        [[0.5, 0.52, 0.4, 0.6], [0.5001, 0.5201, 0.4001, 0.9]],
        [[0.5, 0.52, 0.4, 0.6], [0.5001, 0.5201, 0.4001, 0.6001]],
    ]
).swapaxes(0, 1)


@pytest.mark.parametrize("exponents", [[1, 1, 1, 1], [0.6, 1, 0, 0.9]], ids=str)
@pytest.mark.parametrize("share", [0.01, 0.3, 0.8])
@pytest.mark.parametrize("family", ARCHIMEDEAN)
def test_archimedean_boxes_match_mpmath(family, share, exponents):
    copula = member(family, share, 4)
    components = parts(Khoudraji(copula, exponents))
    expected = [exact_log_box(copula, exponents, *box, 250) for box in BOXES.swapaxes(0, 1)]
    assert_allclose(log_each_box(components, *BOXES)[0], expected, atol=5e-3, rtol=0)
    assert_allclose(log_each_box(components, *BOXES[:, :4])[0], expected[:4], atol=2e-5, rtol=0)
    by_frailty = log_frailty_boxes(family, components.repeat(8, axis=0), *stats.norm.ppf(BOXES))
    assert_allclose(by_frailty, expected, atol=5e-3, rtol=0)


@pytest.mark.parametrize("family", ARCHIMEDEAN)
def test_many_wide_cells_match_mpmath(family):
    copula = member(family, 0.5, 9)
    low = np.floor(copula.sample(3, 0) * 5) / 5
    expected = [exact_log_box(copula, [1] * 9, row, (row + 0.2).round(1), 40) for row in low]
    actual = log_each_box(parts(copula), low, (low + 0.2).round(1), n_points=64)[0]
    assert_allclose(actual, expected, atol=5e-3, rtol=0)


@fours
def test_cells_add_up_to_the_density_of_the_exact_ones(copula):
    edges, components = [0.0, 0.1, 0.55, 0.6, 1.0], parts(copula)
    for count in range(4):
        cells = np.array(list(itertools.product(range(4), repeat=4 - count)))
        points = np.tile([0.3, 0.6, 0.45][:count], (len(cells), 1))
        low, high = (np.hstack([points, np.take(edges, cells + side)]) for side in (0, 1))
        expected = log_each(margin(components, range(count)), points[:1]).item() if count else 0
        total = logsumexp(log_each_box(components, low, high))
        assert total == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("df", [2.5, np.inf])
def test_elliptical_boxes_match_scipy(df):
    low, high = BOXES[0, [0, 0, 0]], BOXES[1, [0, 0, 0]]
    low[1], high[1] = [0.4, 0.5, 0.3, 0.6], [0.5, 0.6, 0.4, 0.7]
    low[2, :2], high[2, :2] = 0, 1
    law = stats.multivariate_t(shape=MATRIX, df=min(df, 1e7), seed=0)
    a, b = stats.t.ppf([low, high], df)
    expected = [law.cdf(b[i], lower_limit=a[i], maxpts=40_000) for i in range(3)]
    actual = np.exp(log_each_box(parts(Elliptical(MATRIX, df)), low, high)[0])
    assert_allclose(actual, expected, rtol=3e-3)


@fours
def test_own_margins_only_change_the_scale(copula):
    low, high = 1 + 2 * stats.norm.ppf(BOXES[:, [0, 1, 2, 3, 6, 7]])
    density = np.where(low == high, stats.norm.logpdf(low, 1, 2), 0).sum(axis=1)
    expected = log_each_box(parts(copula), *BOXES[:, [0, 1, 2, 3, 6, 7]])[0] + density
    assert_allclose(log_each_box(with_margins(parts(copula)), low, high)[0], expected, atol=1e-4)


@pytest.mark.parametrize("copula", [c for c in FOURS if "Khoudraji" not in repr(c)], ids=repr)
def test_boxes_far_out_are_finite_and_can_be_drawn_from(copula):
    cells = [(-np.inf, np.inf), (90, 90), (-300, -299.9), (25, np.inf), (-np.inf, 0), (0, 1)]
    chosen = np.random.default_rng(0).integers(len(cells), size=(40, 4))
    low, high = np.moveaxis(np.array(cells)[chosen], 2, 0)
    components = with_margins(parts(copula))
    assert np.isfinite(log_each_box(components, low, high, 64)).all()
    rows = draw_in_boxes(components.repeat(6, axis=0), low[:6], high[:6], np.random.default_rng(0))
    assert (np.isfinite(rows) & (low[:6] <= rows) & (rows <= high[:6])).all()


def test_groups_weights_and_rows_of_their_own():
    components = joined([parts(copula) for copula in FOURS])
    weights = np.random.default_rng(0).random(len(components))
    bounds = [0, 3, 4, 9, len(components)]
    each = log_each_box(components, *BOXES) + np.log(weights)[:, None]
    expected = [logsumexp(each[a:b], axis=0) for a, b in itertools.pairwise(bounds)]
    assert_allclose(log_boxes(components, weights, bounds, *BOXES), expected, atol=1e-5)
    own = BOXES[:, None] ** np.array([1, 1.1, 0.9, 1.2])[:, None, None]
    expected = [log_boxes(components, weights, bounds, *own[:, g])[g] for g in range(4)]
    assert_allclose(log_boxes(components, weights, bounds, *own), expected, atol=1e-9)


def test_a_row_does_not_depend_on_the_others():
    components = joined([parts(copula) for copula in FOURS])
    alone = np.hstack([log_each_box(components, *BOXES[:, [i]]) for i in range(8)])
    assert_allclose(log_each_box(components, *np.tile(BOXES, (1, 2, 1)))[:, 8:], alone, atol=1e-9)


def test_empty_and_whole_boxes():
    components = joined([parts(copula) for copula in FOURS])
    low = np.array([[0, 0, 0, 0], [0, 0, 0, 1], [0, 0.5, 0, 0.2], [0, 0.3, 0.1, 0]])
    high = np.array([[1, 1, 1, 1], [1, 1, 0.5, 1], [1, 0.4, 1, 0.2], [0, 0.3, 0.6, 1]])
    assert_array_equal(
        log_each_box(components, low, high), [[0, -np.inf, -np.inf, -np.inf]] * len(components)
    )
    assert log_each_box(components, low[:0], high[:0]).shape == (len(components), 0)


@fours
@pytest.mark.parametrize("own", [False, True])
def test_draws_match_the_measure_of_smaller_boxes(copula, own):
    low, high = np.array([[0.6, 0.0, 0.3, 0.0], [1.0, 0.5, 0.3, 1.0]])
    components, n = parts(copula), 3000
    if own:
        scores = stats.norm.ppf([low, high])
        repeated = with_margins(components, 0, 1).repeat(n, axis=0)
        rows = ndtr(draw_in_boxes(repeated, *scores, np.random.default_rng(0)))
    else:
        rows = draw_in_boxes(components.repeat(n, axis=0), low, high, np.random.default_rng(1))
    assert ((rows >= low - 1e-15) & (rows <= high + 1e-15)).all()
    tops = np.array(
        [[0.8, 0.5, 0.3, 1], [1, 0.2, 0.3, 1], [1, 0.5, 0.3, 0.5], [0.9, 0.3, 0.3, 0.7]]
    )
    logs = log_each_box(components, low, np.vstack([high, tops]))[0]
    observed = (rows[:, None] <= tops + 1e-15).all(axis=2).mean(axis=0)
    assert_allclose(observed, np.exp(logs[1:] - logs[0]), atol=2 / n**0.5)
