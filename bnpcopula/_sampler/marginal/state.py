"""The arrays that a sweep reads and writes. Python allocates all of them."""

from __future__ import annotations

from typing import NamedTuple

from ..._compiled.arrays import Floats, Integers, Records, record_type
from ..._compiled.jit import inline
from ..mixing.pitman_yor import PRIOR_FLAGS, PRIOR_NUMBERS

# Moves made on each atom in turn; pairs of moves that undo each other.
THETA_MOVE, DF_MOVE, FAMILY_MOVE, REFLECTION_MOVE, EXPONENT_MOVE, SYMMETRY_MOVE = range(6)
REFORM_MOVE, WEIGHT_MOVE, RIDGE_MOVE = 6, 7, 8
BIRTH, DEATH, SPLIT, MERGE = range(9, 13)
SURROGATE_MOVE = 13
MOVES = (
    *("theta", "df", "family", "reflection", "exponent", "symmetry", "reform"),
    *("weight", "ridge", "birth", "death", "split", "merge", "stand-in"),
)


# `trial` is the mass under the proposal at hand; 0 takes the atom out.
ATOM = record_type("mass trial z log_prior", "n_rows")
SETTINGS = record_type(
    f"{PRIOR_NUMBERS} screen_margin sharpest",
    f"{PRIOR_FLAGS} dim n_families rotations asymmetric burn_in thin screen_rows n_rows headroom",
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
    counts: Floats  # how many rows each point of a surrogate speaks for; empty for the rows proper
    pool: Floats  # unused draws from G0, with z in place of theta
    tuning: Records
    mixing_moves: Records
    work: Floats


@inline
def swap(slots: Integers, first: int, second: int) -> None:
    slots[first], slots[second] = slots[second], slots[first]
