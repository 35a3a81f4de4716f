import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from bnpcopula._kernels.forest import MISSING, ROOT
from bnpcopula._kernels.links import learn_forest


def forest_of(*columns):
    codes = np.column_stack(columns)
    return learn_forest(np.arange(len(columns)), codes, codes.max(axis=0) + 1)


def test_cities_hang_from_their_states_and_noise_from_nothing():
    rng = np.random.default_rng(0)
    city = rng.integers(30, size=600)
    forest = forest_of(city, rng.integers(5, size=600), city // 10, rng.integers(2, size=600))
    assert_array_equal(forest.parents, [2, ROOT, ROOT, ROOT])
    assert forest.order == [1, 2, 3, 0]
    entries, parts = forest.lookups[0]
    prior = forest.prior[entries] * parts
    assert_allclose(prior / prior.sum(axis=1, keepdims=True), [forest.shares[:30]] * 3)


def test_entries_grow_with_the_cells_and_their_parts_sum_to_one():
    rng = np.random.default_rng(1)
    first = rng.integers(1000, size=5000)
    second = np.where(rng.random(5000) < 0.1, MISSING, (first + rng.integers(2, size=5000)) % 1000)
    forest = forest_of(first, second)
    assert (forest.parents != ROOT).sum() == 1
    assert len(forest.prior) < 4100
    total = sum(np.bincount(e.ravel(), p.ravel(), len(forest.prior)) for e, p in forest.lookups)
    assert_allclose(total, 1.0)
    assert (forest.prior > 0).all()


def test_items_of_latent_classes_are_not_linked_but_a_city_still_is():
    rng = np.random.default_rng(2)
    chances = np.where(rng.random((3, 12)) < 0.5, 0.85, 0.15)
    items = 1 * (rng.random((600, 12)) < chances[rng.integers(3, size=600)])
    city = rng.integers(30, size=600)
    assert_array_equal(forest_of(*items.T, city // 10, city).parents, [ROOT] * 13 + [12])


def test_a_chain_of_items_is_not_taken_for_classes():
    flips = np.random.default_rng(3).random((600, 8)) < [0.5, *[0.15] * 7]
    assert_array_equal(forest_of(*(flips.cumsum(axis=1) % 2).T).parents, [ROOT, *range(7)])


def test_a_plain_association_of_the_only_two_categories_is_a_link():
    """Shares of 70% and 84%, which Pearson's test rejects at 0.0002."""
    first, second = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], [86, 201, 33, 180], axis=1)
    assert_array_equal(forest_of(first, second).parents, [ROOT, 0])
