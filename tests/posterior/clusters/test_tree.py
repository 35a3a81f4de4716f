"""The hierarchy, on draws that are written down and not sampled."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from bnpcopula._kernels.boxes.rows import log_each_row
from bnpcopula._kernels.draws.simulation import draw_mixture
from bnpcopula._kernels.families.registry import family_code
from bnpcopula._kernels.layout import locations_of, pack, scales_of
from bnpcopula._posterior.clusters.clusters import Groups
from bnpcopula._posterior.clusters.tree import Tree, Votes
from bnpcopula._posterior.draws import Draws


def normals(centres, sizes, scales=1.0, correlations=0.0):
    components = pack(family_code("gaussian"), np.broadcast_to(correlations, len(centres)), 2)
    locations_of(components)[:], scales_of(components)[:] = centres, scales
    return components, np.broadcast_to(sizes, len(centres))


def drawn(components, sizes):
    labels = np.repeat(range(len(sizes)), sizes)
    return draw_mixture(components, labels, np.random.default_rng(0)), labels


def as_draws(mixtures):
    components, sizes = zip(*mixtures, strict=True)
    bounds, process = np.cumsum([0, *map(len, sizes)]), np.zeros((2, len(sizes)))
    weights = np.concatenate([own / own.sum() for own in sizes])
    return Draws(np.vstack(components), np.concatenate(sizes), weights, bounds, *process)


def tree_of(*mixtures, rows=None):
    rows, draws = drawn(*mixtures[0])[0] if rows is None else rows, as_draws(mixtures)
    return Tree.of(Votes.of(draws, log_each_row(draws.components, rows, rows)), 15)


@pytest.mark.parametrize("distance", [3, 4, 1e6])
def test_two_groups_that_every_draw_has_stay_two(distance):
    assert tree_of(normals([[0, 0], [distance, 0]], [500, 400])).n_auto == 2


def test_a_row_of_components_is_one_cluster_only_if_the_rows_lie_evenly():
    row = normals([[4 * k, 0] for k in range(5)], 300)
    even = np.column_stack([np.linspace(-2, 18, 1500), np.random.default_rng(0).normal(size=1500)])
    assert tree_of(row, rows=even).n_auto == 1
    assert tree_of(row).n_auto == 5


def test_groups_that_cross_stay_apart_however_many_they_are():
    scales = [[1, 1], [1, 1], [1.4, 0.2], [0.2, 1.4]]
    assert tree_of(normals([[0, 0]] * 4, 300, scales, [0.96, -0.96, 0, 0])).n_auto == 4


def test_a_broad_component_of_outliers_does_not_join_the_groups_under_it():
    centres = [[0, 0], [6, 0], [0, 6], [6, 6], [3, 3]]
    mixture = normals(centres, [300] * 4 + [200], [[1]] * 4 + [[6]])
    tree, truth = tree_of(mixture), drawn(*mixture)[1]
    assert adjusted_rand_score(truth[:1200], tree.labels(tree.n_auto)[:1200]) > 0.95


def test_a_stray_row_is_no_cluster():
    assert len(tree_of(normals([[0, 0], [50, 0]], [900, 1])).levels) == 1


def test_the_nearest_groups_are_joined_first_however_far_all_are():
    mixture = normals([[0, 0], [5000, 0], [5200, 0], [5205, 0]], 100)
    tree, truth = tree_of(mixture), drawn(*mixture)[1]
    assert adjusted_rand_score(np.minimum(truth, 1), tree.labels(2)) == 1
    assert adjusted_rand_score(np.minimum(truth, 2), tree.labels(3)) == 1


APART = normals([[20, 0], [0, 0], [7, 0]], [400, 300, 200])
JOINED = normals([[20, 0], [2.8, 0]], [400, 500], [[1, 1], [3.6, 1]])


@pytest.mark.parametrize(("n_apart", "count"), [(30, 3), (10, 2)])
def test_chains_that_disagree_are_outvoted_and_lower_the_stability(n_apart, count):
    tree, truth = tree_of(*[APART] * n_apart, *[JOINED] * (40 - n_apart)), drawn(*APART)[1]
    labels = tree.labels(tree.n_auto)
    assert adjusted_rand_score(np.minimum(truth, count - 1), labels) > 0.99
    own = labels[[0, 400, 700][:count]]
    found = [tree.stability(tree.levels[count - 1] == k, labels == k) for k in own]
    expected = [1, 0.75 + 0.25 * 0.6, 0.75 + 0.25 * 0.4] if count == 3 else [1, 0.75 + 0.25 * 0.6]
    assert_allclose(found, expected, atol=0.01)


def test_a_draw_that_merges_two_groups_does_not_describe_them():
    draws = as_draws([APART, JOINED] * 5)
    held = np.tile([*np.diag([400, 300, 200]), [400, 0, 0], [0, 300, 200]], (5, 1))
    groups = Groups.of(draws, np.arange(25), held)
    assert_allclose(groups.totals, np.tile(APART[1] / 900, (5, 1)))
    assert_array_equal(draws.components[groups.part(1)[0]], np.tile(APART[0][1], (5, 1)))
