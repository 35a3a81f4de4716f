"""With categories too, the grouped sampler leaves the posterior as it is."""

import numpy as np
import pytest

from bnpcopula._sampler.grouped import chain as grouped
from bnpcopula._sampler.grouped import state

from .invariants import broken_invariants
from .joint import chain_at, drifts, replicates
from .test_exactness import CROWD, LIMIT, TRIPLE, largest

NORMAL = CROWD._replace(families=("gaussian",))  # other families would correct the effects' draws
CASES = {"intervals": (TRIPLE, True), "a crowd": (CROWD, False), "normal": (NORMAL, False)}
MOVES = {state.EFFECT, state.RIDGE, state.CELLS_AND_LABEL, state.SPLIT, state.MERGE, state.ABSORB}


@pytest.mark.parametrize("count", [600, pytest.param(1500, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", CASES)
def test_sweeps_keep_the_joint_distribution(case, count):
    model, coarse = CASES[case]
    changes, moves = drifts(model, 16, count, 25, coarse, seed=count, levels=True)
    assert largest(changes)[0] < LIMIT, largest(changes)
    assert set(np.flatnonzero(moves[:, 1] >= 10)) >= MOVES


@pytest.mark.parametrize("case", CASES)
def test_invariants_hold_after_every_sweep(case):
    (model, coarse), rng = CASES[case], np.random.default_rng(0)
    for truth, rows in replicates(model, 16, 10, rng, levels=True):
        chain = chain_at(truth, rows, model, rng, coarse)
        for sweep in range(1, 20):
            chain.advance(sweep, lambda sweeps: None)
            assert broken_invariants(chain) == []


UPDATE = grouped.update_categories


def wrong_prior_of_the_pool(arrays, rng):
    arrays.levels.entries["prior"] *= 2
    UPDATE(arrays, False, rng)
    arrays.levels.entries["prior"] /= 2


def wrong_precision_of_effects(arrays, rng):
    arrays.whiteners[:] /= 8
    UPDATE(arrays, False, rng)
    arrays.whiteners[:] *= 8


def wrong_loadings(arrays, rng):
    arrays.levels.loadings[:, 0] *= -1
    UPDATE(arrays, False, rng)
    arrays.levels.loadings[:, 0] *= -1


def no_location_prior_on_the_ridge(arrays, rng):
    arrays.shared[state.LOCATION_FACTOR] *= 1024
    UPDATE(arrays, False, rng)
    arrays.shared[state.LOCATION_FACTOR] /= 1024


def wrong_odds_of_levels(arrays, rng):
    """Labels, splits and ejections read them."""
    UPDATE(arrays, False, rng)
    arrays.levels.entries["inverse"] = 1.0


def wrong_chances_of_missing_levels(arrays, rng):
    UPDATE(arrays, False, rng)
    arrays.levels.lookups["part"] = 1.0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "model", "coarse"),
    [
        (wrong_prior_of_the_pool, CROWD, False),
        (wrong_precision_of_effects, NORMAL, False),
        (wrong_loadings, CROWD, False),
        (no_location_prior_on_the_ridge, CROWD, False),
        (wrong_odds_of_levels, CROWD, False),
        (wrong_chances_of_missing_levels, TRIPLE, True),
    ],
)
def test_a_planted_fault_is_seen(fault, model, coarse, monkeypatch):
    def update(arrays, placing, rng):
        return UPDATE(arrays, True, rng) if placing else fault(arrays, rng)

    monkeypatch.setattr(grouped, "update_categories", update)
    changes = drifts(model, 16, 400, 25, coarse, levels=True)[0]
    assert largest(changes)[0] > LIMIT, largest(changes)
