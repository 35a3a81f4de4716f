"""The grouped sampler leaves the posterior as it is, and these tests would see if it did not."""

import numpy as np
import pytest

from bnpcopula._kernels.families.registry import family_names
from bnpcopula._sampler.grouped import state
from bnpcopula._sampler.model import Model

from ..planted import errors_with_faults
from .invariants import broken_invariants
from .joint import chain_at, drifts, replicates

MIXING = {"discount_prior": (1.0, 5.0), "strength_prior": (2.0, 4.0)}
ALL = tuple(family_names())
PAIR = Model(2, ALL, rotations=True, own_margins=True, **MIXING)
TRIPLE = Model(3, ALL, rotations=True, full=True, own_margins=True, least_df=3.5, **MIXING)
UNIFORM = Model(3, ALL, rotations=True, asymmetric=True, full=True, **MIXING)
STUDENT = Model(5, ("t",), discount=0.0, strength=0.0, full=True)
CROWD = PAIR._replace(strength_prior=(8.0, 2.0), penalty=0.008)
CELL_MOVES = {state.CELLS, state.CELLS_AND_LABEL}
TRANSFORM_MOVES = {state.TRANSFORM, state.JOINT_TRANSFORM}
MATRIX_MOVES = {state.MATRIX_STEP, state.DF_ALONE}
# The first needs more rows, and the others need categories; see test_categories.py.
EVERY_MOVE = set(range(len(state.MOVES))) - {state.SHARP_STEP, state.EFFECT, state.RIDGE}
# The model, rows, whether cells are intervals, and the moves that must have been accepted.
CASES = {
    "pair": (
        PAIR,
        16,
        False,
        EVERY_MOVE - CELL_MOVES - MATRIX_MOVES - {state.EXPONENT, state.LEADING_STEP},
    ),
    "intervals": (TRIPLE, 16, True, EVERY_MOVE - {state.EXPONENT}),
    "uniform margins": (
        UNIFORM,
        16,
        False,
        EVERY_MOVE - CELL_MOVES - TRANSFORM_MOVES - {state.LEADING_STEP, state.LOCATION_STEP},
    ),
    "a crowd, with a penalty and few candidates": (
        CROWD,
        16,
        False,
        {state.SPLIT, state.MERGE, state.EJECT, state.ABSORB, state.BIRTH, state.DEATH},
    ),
    "one t copula": (STUDENT, 30, False, {state.STUDENT_STEP, state.DF_STEP, *MATRIX_MOVES}),
    "one t with margins": (
        STUDENT._replace(own_margins=True),
        30,
        False,
        {state.LEADING_STEP, state.LOCATION_STEP, *MATRIX_MOVES},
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
@pytest.mark.parametrize(
    "model", [PAIR._replace(penalty=0.03), UNIFORM], ids=["own margins", "uniform margins"]
)
@pytest.mark.parametrize("kind", [state.SPLIT, state.EJECT], ids=["split", "eject"])
def test_rarely_accepted_moves_keep_it_when_they_are_made_often(model, kind):
    def often(chain):
        frequencies = chain.state.moves["frequency"]
        frequencies[[state.SPLIT, state.EJECT]], frequencies[kind] = 0, state.MOST_SPLITS - 1

    changes, moves = drifts(model, 12, 2000, 12, tamper=often)
    assert largest(changes)[0] < LIMIT, largest(changes)
    assert moves[kind, 1] > 1000


def wrong_location_prior(chain):
    chain.state.shared[state.LOCATION_FACTOR] /= 1.5


def wrong_odds_of_t(chain):
    priors = chain.state.priors.copy()
    priors["probability"][ALL.index("t")] *= 2.5
    chain.state = chain.state._replace(priors=priors)


def wrong_shared_prior(chain):
    chain.state.settings["typical_variance"] *= 2


@pytest.mark.parametrize(
    ("fault", "case"),
    [
        (wrong_location_prior, "pair"),
        (wrong_odds_of_t, "uniform margins"),
        (wrong_shared_prior, "pair"),
    ],
)
def test_a_planted_fault_is_seen(fault, case):
    model, n, coarse, _ = CASES[case]
    assert largest(drifts(model, n, 500, 25, coarse, tamper=fault)[0])[0] > LIMIT


# The file, the term that is dropped from it, and the case that must show that. What stands before
# a bar only serves to find the term.
DROPPED = {
    "a transform's Jacobian": (
        "transforms.py",
        'trials[j]["log_jacobian"] - state.columns[j]["log_jacobian"]',
        "pair",
    ),
    "the Jacobian of a group's stretch": (
        "transforms.py",
        "(1 + count - n_bounded) * math.log(stretch)",
        "intervals",
    ),
    "a location's Jacobian": ("transport.py", "math.log(root * line[j])", "pair"),
    "the Hastings ratio of a cell": ("cells.py", "members[i]] - |falls[i]", "intervals"),
    "that of a cell and its label": ("cells.py", "back[row] - forward[i]", "intervals"),
    "that of a component's step": (
        "updates.py",
        "0.5 * (dot(trial, trial, count) - dot(noise, noise, count))",
        "pair",
    ),
    "that of an ejection": (
        "splits.py",
        "math.log(n_first / (n_second * (count + dividing)))",
        "pair",
    ),
    "the chance of an offer": (
        "labels.py",
        "/ |chances[i]",
        "a crowd, with a penalty and few candidates",
    ),
    "the penalty on a birth": (
        "labels.py",
        "top[i] - |toll",
        "a crowd, with a penalty and few candidates",
    ),
}
# The frequencies for faults that other moves would mend as fast as they are made.
ALONE = {
    "that of a cell and its label": {state.CELLS: 0, state.CELLS_AND_LABEL: 1},
    "that of an ejection": {state.SPLIT: 0, state.EJECT: state.MOST_SPLITS - 1},
}


def drift_without(number):
    """In a copy of the package that drops this term wherever the thinning says so."""
    model, n, coarse, _ = CASES[list(DROPPED.values())[number][2]]

    def switch(chain):
        chain.settings["thin"] += 1 + number
        for move, frequency in ALONE.get(list(DROPPED)[number], {}).items():
            chain.state.moves["frequency"][move] = frequency

    count = 7500 if list(DROPPED)[number] == "that of a component's step" else 2500  # the faintest
    return {name: abs(z) for name, z in drifts(model, n, count, 25, coarse, switch)[0].items()}


@pytest.mark.slow
def test_a_dropped_jacobian_or_hastings_ratio_is_seen(tmp_path):
    faults = []
    for k, (name, text, _) in enumerate(DROPPED.values()):
        before, _, term = text.rpartition("|")
        kept = f'(state.settings[0]["thin"] != {10**9 + 1 + k})'
        switched = f"(({term}) {'**' if before == '/ ' else '*'} {kept})"
        faults.append((f"grouped/{name}", before + term, before + switched))
    call = "from tests.sampler.grouped.test_exactness import *"
    found = errors_with_faults(tmp_path, faults, call, f"map(drift_without, range({len(faults)}))")
    assert min(found) > LIMIT, dict(zip(DROPPED, found, strict=True))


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
