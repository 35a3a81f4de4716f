"""The grouped sampler leaves the posterior as it is, and these tests would see if it did not."""

import numpy as np
import pytest

from bnpcopula._kernels.registry import family_names
from bnpcopula._sampler.grouped import state
from bnpcopula._sampler.model import Model

from .invariants import broken_invariants
from .joint import chain_at, drifts, replicates

MIXING = {"discount_prior": (1.0, 5.0), "strength_prior": (2.0, 4.0)}
ALL = tuple(family_names())
PAIR = Model(2, ALL, rotations=True, own_margins=True, **MIXING)
TRIPLE = Model(3, ALL, rotations=True, full=True, own_margins=True, **MIXING)
UNIFORM = Model(3, ALL, rotations=True, asymmetric=True, full=True, **MIXING)
STUDENT = Model(5, ("t",), discount=0.0, strength=0.0, full=True)
CELL_MOVES = {state.NARROW_CELLS, state.WIDE_CELLS, state.CELLS_AND_LABEL}
MATRIX_MOVES = {state.MATRIX_STEP, state.DF_ALONE}
EVERY_MOVE = set(range(len(state.MOVES))) - {state.SHARP_STEP}  # that needs more rows
# The model, rows, whether cells are intervals, and the moves that must have been accepted.
CASES = {
    "pair": (
        PAIR,
        16,
        False,
        EVERY_MOVE - CELL_MOVES - MATRIX_MOVES - {state.EXPONENT, state.LEADING_STEP},
    ),
    "intervals": (TRIPLE, 16, True, EVERY_MOVE - {state.EXPONENT}),
    "uniform margins": (UNIFORM, 16, False, EVERY_MOVE - CELL_MOVES - {state.LEADING_STEP}),
    "one t copula": (STUDENT, 30, False, {state.STUDENT_STEP, state.DF_STEP, *MATRIX_MOVES}),
    "one t with margins": (
        STUDENT._replace(own_margins=True),
        30,
        False,
        {state.LEADING_STEP, *MATRIX_MOVES},
    ),
    "rows enough for Newton's step": (
        PAIR,
        64,
        False,
        {state.SHARP_STEP, state.SPLIT, state.MERGE},
    ),
}
LIMIT = 4.0  # standard errors; some 150 statistics are looked at


def largest(changes):
    name = max(changes, key=lambda name: abs(changes[name]))
    return abs(changes[name]), name


@pytest.mark.parametrize("count", [500, pytest.param(2000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", CASES)
def test_sweeps_keep_the_joint_distribution(case, count):
    model, n, coarse, wanted = CASES[case]
    changes, moves = drifts(model, n, count, 25, coarse, seed=count)
    assert largest(changes)[0] < LIMIT, largest(changes)
    assert wanted <= set(np.flatnonzero(moves[:, 1] >= 10))


@pytest.mark.slow
@pytest.mark.parametrize("model", [PAIR, UNIFORM], ids=["own margins", "uniform margins"])
@pytest.mark.parametrize("kind", [state.SPLIT, state.EJECT], ids=["split", "eject"])
def test_rarely_accepted_moves_keep_it_when_they_are_made_often(model, kind):
    def often(chain):
        frequencies = chain.state.moves["frequency"]
        frequencies[[state.SPLIT, state.EJECT]], frequencies[kind] = 0, state.MOST_SPLITS - 1

    changes, moves = drifts(model, 12, 2000, 12, tamper=often)
    assert largest(changes)[0] < LIMIT, largest(changes)
    assert moves[kind, 1] > 1000


def wrong_closeness(chain):
    chain.state.settings["closeness"] *= 2.5


def wrong_odds_of_t(chain):
    priors = chain.state.priors.copy()
    priors["probability"][ALL.index("t")] *= 2.5
    chain.state = chain.state._replace(priors=priors)


def wrong_shared_prior(chain):
    chain.state.settings["typical_variance"] *= 2


def wrong_bounds(chain):
    chain.state.bounds[0][np.isinf(chain.state.bounds[0])] = -3.0


@pytest.mark.parametrize(
    ("fault", "case"),
    [
        (wrong_closeness, "pair"),
        (wrong_odds_of_t, "uniform margins"),
        (wrong_shared_prior, "pair"),
        (wrong_bounds, "intervals"),
    ],
)
def test_a_planted_fault_is_seen(fault, case):
    model, n, coarse, _ = CASES[case]
    assert largest(drifts(model, n, 500, 25, coarse, tamper=fault)[0])[0] > LIMIT


@pytest.mark.parametrize("case", CASES)
def test_invariants_hold_after_every_sweep(case):
    (model, n, coarse, _), rng = CASES[case], np.random.default_rng(0)
    for truth, rows in replicates(model, n, 10, rng):
        chain = chain_at(truth, rows, model, rng, coarse)
        for sweep in range(1, 20):
            chain.advance(sweep, lambda sweeps: None)
            assert broken_invariants(chain) == []
    chain.state.atoms["log_likelihood"][0] += 0.01
    assert broken_invariants(chain) == ["likelihoods are up to date"]
