"""The arrays that a sweep reads and writes. Python allocates all of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._compiled.arrays import Floats, Integers, Record, Records, record_type
from ..._compiled.jit import inline

# Atoms lighter than this, in rows, sit out a sweep. Any positive value gives the same posterior.
LIGHTEST_MASS = 0.2
MAX_COMPONENTS = 5000

# Moves made on each atom in turn; pairs of moves that undo each other; hyperparameter moves.
THETA_MOVE, DF_MOVE, FAMILY_MOVE, REFLECTION_MOVE, EXPONENT_MOVE, SYMMETRY_MOVE = range(6)
REFORM_MOVE, WEIGHT_MOVE, RIDGE_MOVE = 6, 7, 8
BIRTH, DEATH, SPLIT, MERGE = range(9, 13)
DISCOUNT_MOVE, STRENGTH_MOVE, STAND_IN_MOVE = 13, 14, 15
MOVES = (
    *("theta", "df", "family", "reflection", "exponent", "symmetry", "reform"),
    *("weight", "ridge", "birth", "death", "split", "merge", "discount", "strength", "stand-in"),
)


# `trial` is the mass under the proposal at hand; 0 takes the atom out.
ATOM = record_type("mass trial z log_prior", "n_rows")
TUNING = record_type("frequency step", "tried accepted")
SETTINGS = record_type(
    "discount_p discount_q strength_shape strength_rate fixed_strength screen_margin sharpest",
    "dim n_families rotations asymmetric single learn_discount learn_strength burn_in thin "
    "screen_rows n_rows headroom",
)
SCALARS = record_type(
    "discount discount_plus_strength log_rate head_log_likelihood tail_log_likelihood "
    "log_scale_sum",
    "sweep n_held n_atoms n_staged n_light_candidates n_candidates pool_left rows_held",
)


class Target(NamedTuple):
    """What does not change during a chain."""

    settings: Records
    features: Floats
    kernels: Records
    priors: Records
    knots: Floats


class State(NamedTuple):
    """An atom lives in a slot of ``atoms``, ``components`` and ``densities``.

    ``slots`` lists them all: ``n_held`` atoms that sit out this sweep, the live ones up to
    ``n_atoms``, then ``n_staged`` that a proposal would add, then the free slots.
    """

    scalars: Records
    slots: Integers
    atoms: Records
    components: Floats
    densities: Floats  # (slot, row), divided by exp(log_scale)
    log_scale: Floats  # for each row, keeps its densities within the range of a float
    labels: Floats  # each row's slot; floats share vector lanes with the densities
    held: Floats  # 1 for the rows of held atoms
    counts: Floats  # how many rows each point of a stand-in speaks for; empty for the rows proper
    pool: Floats  # unused draws from G0, with z in place of theta
    tuning: Records
    work: Floats


@inline
def unseen_mass(now: Record) -> float:
    """b + a m: the weight of a new component in the urn scheme."""
    return now["discount_plus_strength"] + now["discount"] * (now["n_atoms"] - 1)


@inline
def swap(slots: Integers, first: int, second: int) -> None:
    slots[first], slots[second] = slots[second], slots[first]


@inline
def below(rng: np.random.Generator, count: int) -> int:
    """A uniform integer from 0 to count - 1."""
    return int(rng.random() * count)


@inline
def jump(rng: np.random.Generator) -> float:
    """A symmetric step that avoids zero, and so wastes fewer evaluations than a normal one."""
    u = 2.0 * rng.random() - 1.0
    return u + (0.5 if u > 0 else -0.5)


@inline
def tally(
    move: Record, accepted: bool, adapting: bool, aim: float = 0.3, largest: float = 50.0
) -> None:
    """Count a proposal. In burn-in, and only then, steer its step toward this acceptance rate."""
    move["tried"] += 1
    move["accepted"] += accepted
    if adapting:
        gain = 2.0 / np.sqrt(move["tried"] + 20.0)
        move["step"] = min(move["step"] * (1.0 + gain * (accepted - aim)), largest)
