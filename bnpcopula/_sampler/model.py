"""What goes into the sampler and what comes out, as plain values that are already checked."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._compiled.arrays import Floats, Integers
from .._kernels.forest import MISSING, Forest

USUAL_THIN, USUAL_TOL = 5, 0.1
# A t copula with the fewest degrees of freedom is a cross. Where groups have their own margins, and
# so cost more, it would pass for two of them.
LEAST_DF, LEAST_DF_WITH_MARGINS = 2.0, 3.5

Transforms = tuple[tuple[float, float, float, float], ...]


class Model(NamedTuple):
    dim: int
    families: tuple[str, ...]
    rotations: bool = False
    asymmetric: bool = False
    discount: float | None = None
    strength: float | None = None
    discount_prior: tuple[float, float] = (1.0, 20.0)
    strength_prior: tuple[float, float] = (1.0, 20.0)
    theta_prior: tuple[float, float] | None = None
    full: bool = False  # elliptical components have whole correlation matrices; never for a pair
    own_margins: bool = False  # components have locations and scales, and rows are real numbers
    flat_share: float = 0.0  # of a normal or gamma prior on theta, spread evenly over tau instead
    least_df: float = LEAST_DF  # of a t component
    penalty: float = 0.0  # see `pitman_yor.penalty_of`

    @property
    def is_single_copula(self) -> bool:
        return self.discount == 0 and self.strength == 0

    @property
    def is_grouped(self) -> bool:
        """Whether components have so many numbers that they need the `grouped` sampler."""
        return self.full or self.own_margins

    @property
    def has_like_pairs(self) -> bool:
        """Whether all pairs of columns have the same dependence."""
        return not (self.rotations or self.asymmetric or self.is_grouped)


class Schedule(NamedTuple):
    """None leaves a number to the runner; ``n_iter=None`` runs until the answers are steady."""

    n_iter: int | None
    burn_in: int | None
    thin: int | None
    n_chains: int
    tol: float = USUAL_TOL
    max_time: float | None = None


class Cells(NamedTuple):
    """What is known of each cell, where that is less than its exact place. Shape (row, column).

    If ``ranked``, only the order of the values counts: ``low`` and ``high`` are in the data's
    units, and differ only for a missing or censored cell, at its infinite ends. Otherwise they are
    fixed bounds on the mixture's scale, which are equal for an exact cell.
    """

    low: Floats
    high: Floats
    ranked: bool

    def of_rows(self, rows: Integers) -> Cells:
        return Cells(self.low[rows], self.high[rows], self.ranked)


class Categories(NamedTuple):
    """The columns whose cells are levels. `Model.dim`, `Cells` and components leave them out."""

    forest: Forest
    codes: Integers  # (row, category)
    loadings: Floats | None = None  # (factor, numeric column): ways in which levels may move those

    def of_rows(self, rows: Integers) -> Categories:
        return self._replace(codes=self.codes[rows])

    def filled(self) -> Categories:
        """With its column's commonest level in each missing cell."""
        shares = np.split(self.forest.shares, self.forest.first_levels[1:-1])
        commonest = list(map(np.argmax, shares))
        return self._replace(codes=np.where(self.codes == MISSING, commonest, self.codes))


class CategoryDraws(NamedTuple):
    """Given a draw, a component's probabilities in one table of the `Forest` are Dirichlet, with
    the parameters ``counts + concentration * pooled``. A new component has no counts.

    A row's numbers follow its component, with the locations moved by its levels' summed effects.
    """

    counts: NDArray[np.float32]  # (component, entry): its rows, with missing levels as drawn
    pooled: NDArray[np.float32]  # (draw, entry): probabilities, which sum to 1 in each table
    concentrations: NDArray[np.float32]  # (draw, category)
    effects: NDArray[np.float32]  # (draw, level, column of a component), in the locations' units


def joined_draws(parts: list[Any]) -> CategoryDraws | None:
    if not parts or parts[0] is None:
        return None
    return CategoryDraws(*map(np.concatenate, zip(*parts, strict=True)))


class Partitions(NamedTuple):
    """The draws whose labels were kept, chain after chain."""

    components: Floats
    sizes: Integers
    traces: dict[str, Floats]  # each of shape (chain, draw)
    categories: CategoryDraws | None = None


class Sample(NamedTuple):
    """The draws of all chains. Components are listed draw after draw, chain after chain."""

    traces: dict[str, Floats]  # each of shape (chain, draw)
    components: Floats
    sizes: Integers
    weights: Floats
    labels: NDArray[np.uint16]  # (label draw, row)
    partitions: Partitions
    latents: Floats  # (draw, knot): every column's `stored_positions`, one column after another
    log_cpo: Any  # None if the chains left it to be worked out from the partitions
    lpml_error: float
    acceptance: dict[str, float]
    n_iter: int
    categories: CategoryDraws | None = None
    # With own margins, for each column: a typical skew and tail, and its centre and unit after that
    # transform. They place the components that no row has shown yet.
    transforms: Transforms = ()


def least_counted_size(n_rows: int) -> float:
    """A component with fewer rows than this is too small to report."""
    return max(n_rows**0.5 / 2, 3)
