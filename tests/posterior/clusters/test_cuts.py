import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from bnpcopula._posterior.clusters.cuts import cut_up


def cut(rows, count, categories=()):
    flags = [j in categories for j in range(rows.shape[1])]
    return cut_up(rows, flags, np.zeros(len(rows), int), count)


def factor_rows(n=2000):
    rng = np.random.default_rng(0)
    factor = rng.normal(size=n)
    return factor[:, None] + 0.6 * rng.normal(size=(n, 4)), rng


def test_noise_and_units_do_not_steer_the_cuts():
    rows, rng = factor_rows()
    noise = np.column_stack([100 * rng.normal(size=(2000, 8)), rng.integers(2, size=(2000, 4))])
    noisy = cut(np.hstack([rows * [1, 10, 0.1, 1], noise]), 4, range(12, 16))[0]
    assert adjusted_rand_score(cut(rows, 4)[0], noisy) > 0.85


def test_a_far_row_does_not_get_a_segment():
    rows = factor_rows()[0]
    rows[0] = 1e4
    assert np.bincount(cut(rows, 4)[0]).min() > 250


def test_the_cuts_give_back_their_own_rows_and_nest():
    rows = factor_rows()[0].round()
    labels, _, cuts = cut(rows, 5)
    assert_array_equal(cuts.shares(rows), np.eye(5)[labels])
    assert len(set(zip(labels, cut(rows, 3)[0], strict=True))) == 5


def test_a_row_with_gaps_gets_calibrated_chances():
    rows = factor_rows(20_000)[0]
    labels, _, cuts = cut(rows, 2)
    rows[:, :2] = np.nan
    chances = cuts.shares(rows)[:, 1]
    for low in 0.0, 0.25, 0.5, 0.75:
        own = (chances >= low) & (chances <= low + 0.25)
        assert_allclose(labels[own].mean(), chances[own].mean(), atol=0.06)


def test_categories_alone_are_cut_by_those_that_go_together():
    rng = np.random.default_rng(0)
    truth, rows = rng.integers(2, size=500), rng.integers(2, size=(500, 7)).astype(float)
    rows[:, 4:] = truth[:, None] ^ (rng.random((500, 3)) < 0.05)
    assert adjusted_rand_score(truth, cut(rows, 2, range(7))[0]) > 0.9
