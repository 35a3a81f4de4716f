"""The common factors are those within groups, and not the lines between them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context

from bnpcopula._kernels.links import learn_forest
from bnpcopula._sampler.component.columns import describe_columns
from bnpcopula._sampler.grouped.factors import common_factors
from bnpcopula._sampler.model import Categories, Cells


def factors_of(rows):
    """Beside a category of random levels."""
    codes, cells = (
        np.random.default_rng(1).integers(3, size=(len(rows), 1)),
        Cells(rows, rows, False),
    )
    forest = learn_forest(np.array([rows.shape[1]]), codes, np.array([3]), None, rows.shape[1])
    return common_factors(cells, describe_columns(cells), Categories(forest, codes))


@pytest.mark.parametrize("n_groups", [1, 2, 3])
def test_only_what_moves_columns_within_a_group_is_a_factor(n_groups):
    rng, signs = np.random.default_rng(0), np.resize([1, -1], 6)
    rows = 4.0 * rng.integers(n_groups, size=(400, 1)) + rng.normal(size=(400, 6))
    assert factors_of(rows).shape == (0, 6)
    (loadings,) = factors_of(rows + 1.5 * rng.normal(size=(400, 1)) * signs)
    assert_allclose(loadings / loadings[0], signs, atol=0.2)


@pytest.mark.parametrize("n_rows", [3, 200])
def test_copies_of_a_column_are_one_factor(n_rows):
    assert len(factors_of(np.random.default_rng(0).normal(size=(n_rows, 1)).repeat(5, 1))) == 1


def test_the_array_api_setting_changes_nothing(monkeypatch):
    pytest.importorskip("sklearn", minversion="1.8")  # before that, mixtures ignore it
    pytest.importorskip("scipy", minversion="1.14")
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(200, 1)) + rng.normal(size=(200, 6))
    usual = factors_of(rows)
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")
    with config_context(array_api_dispatch=True):
        assert_allclose(factors_of(rows), usual)
