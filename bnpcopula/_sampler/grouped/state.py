"""The arrays that a grouped sweep reads and writes. Python allocates all of them."""

from __future__ import annotations

from typing import Any, NamedTuple

from ..._compiled.arrays import Floats, Integers, Records, record_type
from ..._compiled.jit import apart, compact, inline
from ..._compiled.matrices import copy
from ..._compiled.pointers import Pointer, row_of
from ..._kernels.layout import FAMILY

NORMAL_STEP, STUDENT_STEP, LEADING_STEP, ARCHIMEDEAN_STEP, SHARP_STEP = range(5)
WALK, EXPONENT, DF_STEP, FORM = range(5, 9)
SPLIT, MERGE, EJECT, ABSORB, BIRTH, DEATH = range(9, 15)
NARROW_CELLS, WIDE_CELLS, CELLS_AND_LABEL, SHARED, MATRIX_STEP, DF_ALONE = range(15, 21)
MOVES = (
    *("theta", "theta", "theta", "theta", "theta", "walk", "exponent", "df", "family"),
    *("split", "merge", "eject", "absorb", "birth", "death", "cell", "cell", "cell", "shared"),
    *("correlations", "df"),
)
MOST_SPLITS = 8  # and ejections, in one sweep
SPARE_SLOTS = MOST_SPLITS + 3  # for those, and for the components that a proposal would add

# `z` is as in `base_measure`; `share` is the atom's part of the rows as the sweep began.
ATOM = record_type("z log_likelihood share mass", "n_rows")
# A form is a family and a variant: a stratum of df, or whether all reflections are turned over.
FORM_RECORD = record_type("prior chance", "code variant")
SETTINGS = record_type(
    "discount_p discount_q strength_shape strength_rate fixed_strength "
    "least_firmness most_firmness typical_df typical_variance closeness",
    "learn_discount learn_strength single burn_in thin dim own_margins full rotations asymmetric",
)
# `size` is that of the gathered group; `next_row` is where an interrupted relabelling goes on.
SCALARS = record_type(
    "discount discount_plus_strength firmness log_likelihood",
    "sweep n_atoms size next_row n_draws n_kept_atoms n_label_draws",
)

# Rows of `Walk.matrices`. Of the shared prior: the typical covariance, and the factor of the
# inverse Wishart's matrix. Of the gathered group: its moments, and a guess at its correlations.
# Of the reference: its matrix, that matrix's factor, and the factor's inverse. Then spare ones.
TYPICAL, PRIOR_FACTOR, MOMENTS, CORRELATIONS, SCATTER, FACTOR, INVERSE_FACTOR, SPARE = range(8)
N_MATRICES = SPARE + 8
# Rows of `Walk.vectors`. Of the gathered group: guesses at its locations, log scales and
# reflections, and the chance that each reflection is wrong. Of the reference: its centre.
MEANS, LOG_SCALES, PATTERN, DOUBTS, CENTRE, SPARE_VECTOR = range(6)
N_VECTORS = SPARE_VECTOR + 4


class Walk(NamedTuple):
    """Components fill the first ``n_atoms`` slots, and proposals the next few.

    With uniform margins the rows are normal scores, and components have standard normal margins.
    """

    settings: Records
    scalars: Records
    tuning: Records  # of the discount and strength
    moves: Records
    kernels: Records
    priors: Records
    knots: Floats
    forms: Records
    slots: Integers  # 0, 1, 2, ...
    atoms: Records
    components: Floats
    whiteners: Floats  # (slot, dim^2): the inverse of the covariance's Cholesky factor
    densities: Floats  # (slot, BLOCK)
    rows: Floats  # (1, column, row)
    bounds: Floats  # (low or high, column, row); no rows if all cells are exact
    wide_rows: Integers  # those with a wide interval; see `cells`
    labels: Integers
    targets: Integers  # labels on trial
    logs: Floats  # each row's log density under its component, then three spare lines
    members: Integers  # the gathered group's rows
    gathered: Floats  # (1, column, member)
    matrices: Floats
    vectors: Floats
    noise: Floats  # (present or trial, coordinate); see `transport`
    slopes: Floats  # (parameter, BLOCK); see `newton`
    room: Floats
    work: Floats
    traces: Floats  # this and the next two become a `Segment`
    kept_atoms: Floats
    kept_labels: Any


@inline
def matrix(walk: Walk, index: int) -> Pointer:
    return row_of(walk.matrices, index)


@inline
def vector(walk: Walk, index: int) -> Pointer:
    return row_of(walk.vectors, index)


@inline
def scratch_slot(walk: Walk) -> int:
    """For a component that is only tried out. Proposals take the two free slots before it."""
    return walk.scalars[0]["n_atoms"] + 2


@inline
def is_archimedean(walk: Walk, slot: int) -> bool:
    return walk.priors[int(row_of(walk.components, slot)[FAMILY])]["archimedean"] > 0


@compact
def copy_component(walk: Walk, source: int, target: int) -> None:
    """All but the rows that it holds."""
    components, whiteners = walk.components, walk.whiteners
    copy(row_of(components, source), components.shape[1], row_of(components, target))
    copy(row_of(whiteners, source), whiteners.shape[1], row_of(whiteners, target))
    old, new = walk.atoms[source], walk.atoms[target]
    new["z"], new["log_likelihood"] = old["z"], old["log_likelihood"]


@apart
def drop_empty_atoms(walk: Walk) -> None:
    now, atoms, labels = walk.scalars[0], walk.atoms, walk.labels
    for slot in range(now["n_atoms"] - 1, -1, -1):
        if atoms[slot]["n_rows"] == 0:
            last = now["n_atoms"] = now["n_atoms"] - 1
            if slot < last:
                copy_component(walk, last, slot)
                atoms[slot]["n_rows"] = atoms[last]["n_rows"]
                for i in range(len(labels)):
                    labels[i] = slot if labels[i] == last else labels[i]
