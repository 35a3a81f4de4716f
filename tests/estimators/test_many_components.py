"""The penalty on a crowd of components, and the chain that offers each row only a few."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.metrics import adjusted_rand_score

from bnpcopula import BayesianCopulaMixture

from ..helpers import ANY_ERROR

SHORT = {"n_iter": 60, "n_chains": 1, "tol": ANY_ERROR, "random_state": 0}


@pytest.fixture(scope="module")
def lattice():
    """25 groups, ten spreads apart."""
    labels = np.arange(1500) % 25
    noise = np.random.default_rng(0).normal(size=(1500, 2))
    return 10.0 * np.column_stack(np.divmod(labels, 5)) + noise, labels


def test_clear_groups_are_found_beyond_the_free_ones(lattice):
    rows, labels = lattice
    model = BayesianCopulaMixture(**SHORT | {"n_iter": 900, "n_chains": 4}).fit(rows)
    assert adjusted_rand_score(labels, model.labels_) > 0.99
    beyond = model.posterior_.n_components + 1 - 16
    assert model.component_penalty_ == pytest.approx(0.0005 * beyond.mean())


def test_a_heavy_penalty_leaves_only_the_free_components(lattice):
    model = BayesianCopulaMixture(component_penalty=1.0, **SHORT | {"n_iter": 300}).fit(lattice[0])
    assert model.posterior_.n_components.max() <= 16


@pytest.mark.parametrize("options", [{"component_penalty": 0}, {"strength": 5.0}])
def test_it_can_be_turned_off(lattice, options):
    model = BayesianCopulaMixture(**SHORT, **options).fit(lattice[0])
    assert model.posterior_.n_components.min() > 16
    assert model.component_penalty_ == 0


def test_it_changes_nothing_where_components_are_few():
    rows = np.random.default_rng(0).lognormal(size=(100, 2))
    usual, without = (
        BayesianCopulaMixture(component_penalty=each, **SHORT).fit(rows) for each in ("auto", 0)
    )
    assert usual.component_penalty_ == 0
    assert_array_equal(usual.log_cpo_, without.log_cpo_)


@pytest.mark.parametrize("value", [-1, "none", None, np.nan])
def test_a_bad_penalty_is_refused(lattice, value):
    with pytest.raises(ValueError, match=r"component_penalty must be .* 0 turns it off"):
        BayesianCopulaMixture(component_penalty=value).fit(lattice[0])
