"""The model and the length of a run, as plain values that are already checked."""

from __future__ import annotations

from typing import NamedTuple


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
