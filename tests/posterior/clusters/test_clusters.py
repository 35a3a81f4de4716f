"""Joining and voting, on draws that are written down and not sampled."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from bnpcopula._kernels.draws.simulation import draw_mixture
from bnpcopula._kernels.families.registry import family_code
from bnpcopula._kernels.layout import locations_of, pack, scales_of
from bnpcopula._posterior.clusters import joining
from bnpcopula._posterior.clusters.clusters import find_clusters
from bnpcopula._posterior.clusters.joining import Pieces, regrouped
from bnpcopula._posterior.draws import Draws


def groups_of(parts):
    return joining.groups_of(parts, len(parts.rows))


def normals(centres, scales=1.0, correlations=0.0):
    components = pack(family_code("gaussian"), np.broadcast_to(correlations, len(centres)), 2)
    locations_of(components)[:], scales_of(components)[:] = centres, scales
    return components


def drawn(components, sizes):
    labels = np.repeat(range(len(sizes)), sizes)
    return draw_mixture(components, labels, np.random.default_rng(0)), labels


def pieces(components, sizes, rows=None):
    rows = drawn(components, sizes)[0] if rows is None else rows
    return Pieces.of(components, np.divide(sizes, sum(sizes)), rows)


@pytest.mark.parametrize(("distance", "expected"), [(2, [0, 0]), (4, [0, 1]), (1e6, [0, 1])])
def test_two_normal_groups_are_joined_unless_they_have_two_clear_modes(distance, expected):
    assert_array_equal(groups_of(pieces(normals([[0, 0], [distance, 0]]), [500, 400])), expected)


def test_a_row_of_components_is_one_group_only_if_the_rows_lie_evenly():
    components = normals([[3.6 * k, 0] for k in range(4)])
    rng = np.random.default_rng(0)
    even = np.column_stack([np.linspace(-1.8, 12.6, 1200), rng.normal(size=1200)])
    assert_array_equal(groups_of(pieces(components, [300] * 4, even)), 0)
    assert_array_equal(groups_of(pieces(components, [300] * 4)), range(4))


def test_a_shared_centre_joins_unlike_spreads_but_not_unlike_dependence():
    centres = [[0, 0]] * 3
    nested = normals(centres, [[1], [2], [4]], 0.6)
    assert_array_equal(groups_of(pieces(nested, [500, 300, 100])), 0)
    groups = groups_of(pieces(normals(centres, 1.0, [0.8, -0.8, 0]), [450, 450, 100]))
    assert groups[0] != groups[1]


def test_a_broad_component_of_outliers_does_not_join_the_groups_under_it():
    components = normals([[0, 0], [5, 0], [2.5, 0]], [[1], [1], [3]])
    groups = groups_of(pieces(components, [400, 400, 150]))
    assert groups[0] != groups[1]
    assert groups[2] in groups[:2]


def test_a_wanted_number_joins_the_nearest_groups_however_far_all_are():
    parts = pieces(normals([[0, 0], [5000, 0], [5200, 0], [5201, 0]]), [100] * 4)
    groups = groups_of(parts)
    assert_array_equal(regrouped(parts, groups, 2), [0, 1, 1, 1])
    assert_array_equal(regrouped(parts, groups, 3), [0, 1, 2, 2])
    assert_array_equal(regrouped(parts, groups, 4), range(4))


@pytest.mark.parametrize(("n_apart", "count"), [(30, 3), (10, 2)])
def test_chains_that_disagree_are_outvoted_and_lower_the_stability(n_apart, count):
    apart = normals([[20, 0], [0, 0], [5, 0]]), [400, 300, 200]
    joined = normals([[2, 0], [20, 0]], [[2.6, 1], [1, 1]]), [500, 400]
    components, sizes = zip(*[apart] * n_apart, *[joined] * (40 - n_apart), strict=True)
    bounds, sizes = np.cumsum([0, *map(len, sizes)]), np.concatenate(sizes)
    draws = Draws(np.vstack(components), sizes, sizes / 900, bounds, np.zeros(40), np.ones(40))
    rows, truth = drawn(*apart)
    found = find_clusters(draws, rows, rows, "auto", np.random.default_rng(0))
    labels = found.membership(rows, rows, 900).argmax(axis=1)
    assert adjusted_rand_score(np.minimum(truth, count - 1), labels) > 0.97
    expected = [1, 0.75 + 0.25 * 0.6, 0.75 + 0.25 * 0.4] if count == 3 else [0.75 + 0.25 * 0.6, 1]
    assert_allclose(found.stability, expected, atol=0.01)


def test_crossed_groups_stay_apart_though_each_is_cut_in_two():
    halves = normals(
        0.6 * np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]]), 0.8, [0.7, 0.7, -0.7, -0.7]
    )
    assert_array_equal(groups_of(pieces(halves, [250] * 4)), [0, 0, 2, 2])


def test_a_group_that_every_draw_cuts_at_another_place_is_one_cluster():
    angles = np.linspace(0, np.pi, 40, endpoint=False)
    ways = np.column_stack([np.cos(angles), np.sin(angles)])
    components = normals(np.stack([ways, -ways], axis=1).reshape(-1, 2))
    parts = np.full(80, 300), np.full(80, 0.5), np.arange(0, 81, 2), np.zeros(40), np.ones(40)
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(600, 2))
    assert find_clusters(Draws(components, *parts), rows, rows, None, rng).n_clusters == 1
