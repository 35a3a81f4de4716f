"""Write down a chain's draws."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._compiled.arrays import Floats, Integers
from .._compiled.jit import compact, inline
from .._compiled.pointers import row_of
from .mixing.pitman_yor import group_weight, unseen_mass
from .model import CategoryDraws

TRACES = ("n_components", "discount", "strength", "log_likelihood")
N_PROBES = 8  # the leading rows, whose company is written down in every draw
SIZE, WEIGHT, COMPONENT = 0, 1, 2  # columns of `Segment.atoms`
ATOMS, DRAWS, LABEL_DRAWS = range(3)  # entries of `Recorder.counts`


class Recorder(NamedTuple):
    """The arrays that become a `Segment`."""

    traces: Floats
    atoms: Floats  # Python empties it between compiled calls
    labels: Any
    latents: Floats
    counts: Integers  # how much of the first three is in use
    positions: Integers  # from a slot to its place among the draw's components


def blank_recorder(n_rows: int, width: int, n_knots: int) -> Recorder:
    """With room for no draw."""
    return Recorder(
        traces=np.empty((0, len(TRACES) + N_PROBES)),
        atoms=np.empty((0, COMPONENT + width)),
        labels=np.empty((0, n_rows), np.uint16),
        latents=np.empty((0, n_knots)),
        counts=np.zeros(3, np.int64),
        positions=np.empty(0, np.int64),
    )


class Segment(NamedTuple):
    """Consecutive draws of one chain."""

    traces: Floats  # (draw, TRACES and then the share of all rows that each probe's group holds)
    # The draws' components, one after another. Weights fall short of 1 by the unseen mass.
    atoms: Floats
    # uint16: for the draws `evenly(n_draws, n_label_draws)`, each row's place among its components
    labels: Any
    latents: Floats  # (draw, knot): see `latent.sweep.record_latents`; no knots unless ranked
    moves: dict[str, tuple[int, int]]  # of each kind: tried and accepted, within this segment
    # For each row, the log of the sum over draws of 1 / p(row | the state of the other rows).
    # None leaves LPML to be worked out from the label draws.
    log_inverse_cpo: Floats | None = None
    categories: CategoryDraws | None = None

    def select(self, chosen: Integers) -> Segment:
        """The draws at these increasing positions. The sums and the labels stay as they are."""
        counts = self.traces[:, TRACES.index("n_components")].astype(np.int64)
        kept = np.repeat(np.isin(np.arange(len(counts)), chosen), counts)
        parts = self.traces[chosen], self.atoms[kept], self.labels, self.latents[chosen]
        levels = self.categories
        levels = levels and CategoryDraws(levels.counts[kept], *(x[chosen] for x in levels[1:]))
        return Segment(*parts, self.moves, self.log_inverse_cpo, levels)


@compact
def record_draw(state: Any, recorder: Recorder, rng: np.random.Generator) -> None:
    """All but its likelihood, for either kind of chain."""
    now, counts = state.scalars[0], recorder.counts
    a, m, first, draw = now["discount"], now["n_atoms"], counts[ATOMS], counts[DRAWS]
    trace = row_of(recorder.traces, draw)
    trace[0], trace[1], trace[2] = m, a, now["discount_plus_strength"] - a
    # Given the partition, the weights and the rest of the mixing measure are Dirichlet.
    total = rng.standard_gamma(unseen_mass(now))
    for position in range(m):
        slot, line = state.slots[position], row_of(recorder.atoms, first + position)
        line[SIZE] = state.atoms[slot]["n_rows"]
        line[WEIGHT] = rng.standard_gamma(group_weight(line[SIZE], a))
        total += line[WEIGHT]
        for j in range(state.components.shape[1]):
            line[COMPONENT + j] = row_of(state.components, slot)[j]
        recorder.positions[slot] = position
    for position in range(m):
        row_of(recorder.atoms, first + position)[WEIGHT] /= total
    for i in range(N_PROBES):
        own = state.atoms[int(state.labels[i % len(state.labels)])]["n_rows"]
        trace[4 + i] = own / len(state.labels)
    counts[ATOMS] += m
    counts[DRAWS] += 1
    place, wanted = counts[LABEL_DRAWS], len(recorder.labels)
    if place < wanted and draw == place * len(recorder.traces) // wanted:
        for i in range(len(state.labels)):
            recorder.labels[place, i] = recorder.positions[int(state.labels[i])]
        counts[LABEL_DRAWS] += 1


@inline
def record_likelihood(recorder: Recorder, log_likelihood: float) -> None:
    """Of the last draw."""
    row_of(recorder.traces, recorder.counts[DRAWS] - 1)[3] = log_likelihood
