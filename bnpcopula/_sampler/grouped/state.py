"""The arrays that a grouped sweep reads and writes. Python allocates all of them."""

from __future__ import annotations

from typing import NamedTuple

from ..._compiled.arrays import Floats, Integers, Records, record_type
from ..._compiled.jit import apart, compact, inline
from ..._compiled.matrices import copy
from ..._compiled.pointers import Pointer, row_of
from ..._kernels.layout import FAMILY
from ..mixing.pitman_yor import PRIOR_FLAGS, PRIOR_NUMBERS
from .categories.levels import Levels

NORMAL_STEP, STUDENT_STEP, LEADING_STEP, LOCATION_STEP, ARCHIMEDEAN_STEP, SHARP_STEP = range(6)
WALK, EXPONENT, DF_STEP, FORM = range(6, 10)
SPLIT, MERGE, EJECT, ABSORB, BIRTH, DEATH = range(10, 16)
CELLS, CELLS_AND_LABEL, SHARED, MATRIX_STEP, DF_ALONE, TRANSFORM, JOINT_TRANSFORM = range(16, 23)
EFFECT, RIDGE = range(23, 25)
MOVES = (
    *("theta", "theta", "theta", "theta", "theta", "theta", "walk", "exponent", "df", "family"),
    *("split", "merge", "eject", "absorb", "birth", "death", "cell", "cell", "shared"),
    *("correlations", "df", "bend", "bend", "effect", "effect"),
)
MOST_SPLITS = 8  # and ejections, in one sweep
SPARE_SLOTS = MOST_SPLITS + 3  # for those, and for the components that a proposal would add

# `z` is as in `base_measure`; `share` is the atom's part of the rows as the sweep began.
ATOM = record_type("z log_likelihood trial share mass", "n_rows")
# A form is a family and a variant: a stratum of df, or whether all reflections are turned over.
FORM_RECORD = record_type("prior chance", "code variant")
# `block` rows are relabelled at a time, each among about `n_candidates`; see `candidates`.
SETTINGS = record_type(
    f"{PRIOR_NUMBERS} least_prior_df most_prior_df typical_df typical_variance "
    "location_df transform_width steepest_transform n_candidates",
    f"{PRIOR_FLAGS} n_rows burn_in thin block dim own_margins full rotations asymmetric",
)
# `size` is that of the gathered group; `next_row` is where an interrupted relabelling goes on.
SCALARS = record_type(
    "discount discount_plus_strength prior_df log_likelihood", "sweep n_atoms size next_row"
)

# A column's transform, and its centre and unit after that; see `transforms`. `chance` is that with
# which its cells are redrawn in a sweep, and 0 if all are exact.
COLUMN = record_type(
    "skew tail centre unit log_jacobian score_mean score_spread chance", "transformable n_nodes"
)

# Rows of `State.shared`: the typical covariance, the factor of the inverse Wishart's matrix, and
# the factor of the matrix of the locations' prior.
TYPICAL, PRIOR_FACTOR, LOCATION_FACTOR = range(3)
# Rows of `Scratch.matrices`. Of the gathered group: its moments, and a guess at its correlations.
# Of the proposal: its matrix, that matrix's factor, and the factor's inverse. Then spare ones.
MOMENTS, CORRELATIONS, SCATTER, FACTOR, INVERSE_FACTOR, SPARE = range(6)
N_MATRICES = SPARE + 8
# Rows of `Scratch.vectors`. Of the gathered group: guesses at its locations, log scales and
# reflections, and the chance that each reflection is wrong. Of the proposal: its centre.
MEANS, LOG_SCALES, PATTERN, DOUBTS, CENTRE, SPARE_VECTOR = range(6)
N_VECTORS = SPARE_VECTOR + 4


class Scratch(NamedTuple):
    """Room to work in. Nothing here outlives a sweep."""

    densities: Floats  # (slot, BLOCK)
    chances: Floats  # likewise; see `candidates`
    odds: Floats  # for each slot; see `labels`
    targets: Integers  # labels on trial
    order: Integers  # rows, group after group
    stops: Integers  # where each slot's group ends in that
    logs: Floats  # each row's log density under its component, then three spare lines
    members: Integers  # the gathered group's rows
    gathered: Floats  # (1, column, member)
    bounds: Floats  # like `State.bounds`, under the transforms on trial
    columns: Records  # likewise
    maps: Floats  # (slot, 2 * column): the shift and the stretch that go with those transforms
    precisions: Floats  # (slot, dim^2), if there are categories; see `effects`
    matrices: Floats
    vectors: Floats
    noise: Floats  # (present or trial, coordinate); see `transport`
    slopes: Floats  # (parameter, BLOCK); see `newton`
    room: Floats
    work: Floats


class State(NamedTuple):
    """Components fill the first ``n_atoms`` slots, and proposals the next few.

    With uniform margins the rows are normal scores, and components have standard normal margins.
    """

    settings: Records
    scalars: Records
    mixing_moves: Records
    moves: Records
    kernels: Records
    priors: Records
    knots: Floats
    forms: Records
    slots: Integers  # 0, 1, 2, ...
    atoms: Records
    components: Floats
    whiteners: Floats  # (slot, dim^2): the inverse of the covariance's Cholesky factor
    shared: Floats
    rows: Floats  # (1, column, row), less the effects of their levels
    ends: Floats  # (low or high, column, row): the cells before the transforms; none for a copula
    bounds: Floats  # the same, on the scale of the rows
    columns: Records
    nodes: Floats  # see `Columns`
    transform_moves: Records  # for each column, a move of its own and one that others follow
    wide_rows: Integers  # those with a wide interval or a missing level; see `cells`
    labels: Integers
    levels: Levels
    scratch: Scratch


@inline
def matrix(state: State, index: int) -> Pointer:
    return row_of(state.scratch.matrices, index)


@inline
def vector(state: State, index: int) -> Pointer:
    return row_of(state.scratch.vectors, index)


@inline
def typical_variance(state: State, j: int) -> float:
    return row_of(state.shared, TYPICAL)[j * (state.rows.shape[1] + 1)]


@inline
def scratch_slot(state: State) -> int:
    """For a component that is only tried out. Proposals take the two free slots before it."""
    return state.scalars[0]["n_atoms"] + 2


@inline
def is_archimedean(state: State, slot: int) -> bool:
    return state.priors[int(row_of(state.components, slot)[FAMILY])]["archimedean"] > 0


@compact
def copy_component(state: State, source: int, target: int) -> None:
    """All but the rows that it holds."""
    components, whiteners = state.components, state.whiteners
    copy(row_of(components, source), components.shape[1], row_of(components, target))
    copy(row_of(whiteners, source), whiteners.shape[1], row_of(whiteners, target))
    old, new = state.atoms[source], state.atoms[target]
    new["z"], new["log_likelihood"] = old["z"], old["log_likelihood"]


@apart
def drop_empty_atoms(state: State) -> None:
    now, atoms, labels = state.scalars[0], state.atoms, state.labels
    for slot in range(now["n_atoms"] - 1, -1, -1):
        if atoms[slot]["n_rows"] == 0:
            last = now["n_atoms"] = now["n_atoms"] - 1
            if slot < last:
                copy_component(state, last, slot)
                atoms[slot]["n_rows"] = atoms[last]["n_rows"]
                for i in range(len(labels)):
                    labels[i] = slot if labels[i] == last else labels[i]
