"""With categories too, the grouped sampler leaves the posterior as it is."""

import numpy as np
import pytest

from bnpcopula._sampler.grouped import state

from .invariants import broken_invariants
from .joint import chain_at, drifts, replicates
from .test_exactness import CROWD, LIMIT, TRIPLE, largest

CASES = {"intervals": (TRIPLE, True), "a crowd": (CROWD, False)}
MOVES = {state.EFFECT, state.RIDGE, state.CELLS_AND_LABEL, state.SPLIT, state.MERGE, state.ABSORB}


@pytest.mark.parametrize("count", [500, pytest.param(3000, marks=pytest.mark.slow)])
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
