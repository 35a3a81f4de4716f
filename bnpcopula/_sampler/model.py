"""What goes into the sampler and what comes out, as plain values that are already checked."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._compiled.arrays import Floats, Integers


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

    @property
    def is_single_copula(self) -> bool:
        return self.discount == 0 and self.strength == 0


class Schedule(NamedTuple):
    n_iter: int
    burn_in: int
    thin: int
    n_chains: int

    @property
    def n_draws(self) -> int:
        """Draws kept from one chain: after sweeps burn_in, burn_in + thin, and so on."""
        return len(range(self.burn_in, self.n_iter, self.thin))


class Sample(NamedTuple):
    """The draws of all chains. Components are listed draw after draw, chain after chain."""

    traces: dict[str, Floats]  # each of shape (chain, draw)
    components: Floats
    sizes: Integers
    weights: Floats
    labels: NDArray[np.uint16]  # (label draw, row)
    log_cpo: Floats
    lpml_error: float
    acceptance: dict[str, float]
