"""A member of a family of copulas, and the checks of its parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .._compiled.arrays import Floats
from .._data.arguments import MAX_COLUMNS, check_integer, is_number
from .._kernels.families.family import Formulas
from .._kernels.families.registry import family_code
from .._kernels.layout import pack
from ._base import Copula

AnyFamily = TypeVar("AnyFamily", bound="Family")


@dataclass(frozen=True)
class Family(Copula, Formulas):
    """Base of the families: a copula whose class supplies the `Formulas`."""

    theta: float
    dim: int = 2

    def __post_init__(self) -> None:
        dim = self._checked_dim(self.dim)
        low, high = self._theta_range(dim)
        singular = self._singular_thetas(dim)
        if not is_number(self.theta) or not low <= self.theta <= high or self.theta in singular:
            opening = "(" if low in (*singular, -math.inf) else "["
            closing = ")" if high in (*singular, math.inf) else "]"
            negative = is_number(self.theta) and self.theta < low and not self._is_elliptical
            raise ValueError(
                f"theta of {type(self).__name__} with {dim} columns must be a number in "
                f"{opening}{low:g}, {high:g}{closing}; got {self.theta!r}."
                + (" Rotated gives any family negative dependence." if negative else "")
            )
        object.__setattr__(self, "theta", float(self.theta))
        object.__setattr__(self, "dim", dim)

    @classmethod
    def from_tau(cls: type[AnyFamily], tau: float, dim: int = 2) -> AnyFamily:
        """The member of this family whose Kendall's tau is ``tau``."""
        return cls(cls._checked_theta_of(tau, dim), dim)

    @classmethod
    def _checked_theta_of(cls, tau: float, dim: int) -> float:
        thetas = cls._theta_range(cls._checked_dim(dim))
        low, high = cls._tau_range(dim)
        if not is_number(tau) or not low <= tau <= high or abs(tau) == 1:
            raise ValueError(
                f"tau of {cls.__name__} with {dim} columns must lie between {low:.4g} and "
                f"{high:.4g}; got {tau!r}. Choose another family, or use Rotated for the sign."
            )
        return float(np.clip(cls._theta(np.array([float(tau)]))[0], *thetas))

    def _parts(self) -> tuple[Floats, Floats]:
        return pack(family_code(self._name), self.theta, self.dim), np.ones(1)

    @staticmethod
    def _checked_dim(dim: int) -> int:
        if check_integer("dim", dim, 2) > MAX_COLUMNS:
            raise ValueError(f"dim is {dim}; the limit is {MAX_COLUMNS} columns.")
        return int(dim)


class EllipticalFamily(Family):
    """What the families whose theta is a correlation share."""

    _is_elliptical = True
    _prior = ("beta", 1.0, 1.0)

    @staticmethod
    def _theta_range(dim: int) -> tuple[float, float]:
        return -1 / (dim - 1), 1.0

    @classmethod
    def _singular_thetas(cls, dim: int) -> tuple[float, ...]:
        return cls._theta_range(dim)

    @staticmethod
    def _is_radially_symmetric(dim: int) -> bool:
        return True

    @staticmethod
    def _tau(theta: Floats) -> Floats:
        return 2 / np.pi * np.arcsin(theta)

    @classmethod
    def _theta(cls, tau: Floats) -> Floats:
        return np.sin(np.pi / 2 * tau)
