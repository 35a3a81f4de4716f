"""What the runner needs of a chain, whichever moves it makes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from .._compiled.arrays import Floats, Integers

TRACES = ("n_components", "discount", "strength", "log_likelihood")
SIZE, WEIGHT, COMPONENT = 0, 1, 2  # columns of `Segment.atoms`

# Called with the sweeps made since the last call, about every 50 ms. It raises to stop the chain.
Report: TypeAlias = Callable[[int], None]


class Segment(NamedTuple):
    """Consecutive draws of one chain."""

    traces: Floats  # (draw, TRACES)
    # The draws' components, one after another. Weights fall short of 1 by the unseen mass.
    atoms: Floats
    # uint16: for the draws `evenly(n_draws, n_label_draws)`, each row's place among its components
    labels: Any
    latents: Floats  # (draw, knot): see `latents.record_latents`; no knots unless ranked
    moves: dict[str, tuple[int, int]]  # of each kind: tried and accepted, within this segment
    # For each row, the log of the sum over draws of 1 / p(row | the state of the other rows).
    # None leaves LPML to be worked out from the label draws.
    log_inverse_cpo: Floats | None = None

    def select(self, chosen: Integers) -> Segment:
        """The draws at these increasing positions. The sums and the labels stay as they are."""
        counts = self.traces[:, TRACES.index("n_components")].astype(np.int64)
        kept = np.repeat(np.isin(np.arange(len(counts)), chosen), counts)
        parts = self.traces[chosen], self.atoms[kept], self.labels, self.latents[chosen]
        return Segment(*parts, self.moves, self.log_inverse_cpo)


class Walker(Protocol):
    """A chain that owns its generator. Between calls it may be pickled to another process, where
    the addresses of kernels differ; its draws must not depend on that, or on the clock."""

    def warm_up(self, n_sweeps: int, report: Report) -> None:
        """Sweeps that are thrown away, and the only ones that may adapt. Called once."""

    def sample(self, n_draws: int, thin: int, n_label_draws: int, report: Report) -> Segment:
        """``n_draws * thin`` more sweeps, of which one in ``thin`` is kept."""


def writable_copies(value: Any) -> Any:
    """A walker's fields with arrays of their own: a cluster may deliver them read-only."""
    if isinstance(value, np.ndarray):
        return np.array(value, order="C")
    if isinstance(value, dict):
        return {name: writable_copies(part) for name, part in value.items()}
    if hasattr(value, "_fields"):
        return type(value)(*map(writable_copies, value))
    return value
