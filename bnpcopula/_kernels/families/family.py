"""What a family of copulas has to supply."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

import numpy as np

from ..._compiled.arrays import Floats
from ..block import Kernel


class EqualCdf(Protocol):
    def __call__(self, theta: float, scores: Floats, /) -> Floats: ...


class Formulas(ABC):
    """The hooks of a family. Those that take ``theta`` take an array of values."""

    _name: ClassVar[str]
    _independence: ClassVar[float]  # NaN if no theta gives it
    _has_df: ClassVar[bool] = False
    # An elliptical family is known by its correlations and df, and overrides `_special_kernel`.
    _is_elliptical: ClassVar[bool] = False
    # The default base measure: "normal", "gamma" (from the lowest theta) or "beta" (over the
    # range), and its two parameters.
    _prior: ClassVar[tuple[str, float, float]]

    # An Archimedean family needs its generator kernel. It may add faster kernels for the density
    # of a pair, and of more columns; the latter reads what the generator reads.
    _generator_kernel: ClassVar[Kernel | None] = None
    _generator_reads: ClassVar[tuple[int, ...]] = ()
    _pair_kernel: ClassVar[Kernel | None] = None
    _pair_reads: ClassVar[tuple[int, ...]] = ()
    _density_kernel: ClassVar[Kernel | None] = None
    # An elliptical family may know its cdf for one theta throughout, at rows of normal scores.
    _equal_cdf: ClassVar[EqualCdf | None] = None

    @staticmethod
    @abstractmethod
    def _theta_range(dim: int) -> tuple[float, float]: ...

    @classmethod
    def _singular_thetas(cls, dim: int) -> tuple[float, ...]:
        """Ends of the range at which there is no density."""
        return ()

    @staticmethod
    @abstractmethod
    def _tau(theta: Floats) -> Floats: ...

    @classmethod
    def _tau_range(cls, dim: int) -> tuple[float, float]:
        low, high = (
            math.copysign(1.0, end) if math.isinf(end) else float(cls._tau(np.array([end]))[0])
            for end in cls._theta_range(dim)
        )
        return low, high

    @classmethod
    def _theta(cls, tau: Floats) -> Floats:
        """The inverse of `_tau`, by bisection on asinh(theta)."""
        low, high = np.arcsinh(np.clip(cls._theta_range(2), -1e18, 1e18))
        middle, step = np.full(tau.shape, (low + high) / 2), (high - low) / 2
        for _ in range(64):
            step /= 2
            theta = np.clip(np.sinh(middle), *cls._theta_range(2))
            middle += np.where(cls._tau(theta) < tau, step, -step)
        return np.where(tau == 0, cls._independence, theta)

    @classmethod
    def _special_kernel(cls, dim: int, order: int) -> tuple[Kernel | None, tuple[int, ...]]:
        """A kernel that answers this question without the generator, and what it reads."""
        if dim == order == 2:
            return cls._pair_kernel, cls._pair_reads
        return cls._density_kernel if order == dim else None, cls._generator_reads

    @staticmethod
    def _is_radially_symmetric(dim: int) -> bool:
        """Whether reflecting all columns changes nothing, and one of two negates theta."""
        return False

    @staticmethod
    def _lower_tail(theta: Floats) -> Floats:
        return np.zeros_like(theta)

    @staticmethod
    def _upper_tail(theta: Floats, first: Floats, second: Floats) -> Floats:
        """Upper tail dependence of two columns with these Khoudraji exponents."""
        return np.zeros_like(theta)

    @classmethod
    def _corner_tails(cls, theta: Floats, df: Floats, exponents: Floats) -> Floats:
        """Tail dependence of pairs in the lower corner, the upper one, and either other one."""
        lower = cls._lower_tail(theta) * (exponents == 1).all(axis=1)
        return np.array([lower, cls._upper_tail(theta, *exponents.T), np.zeros_like(theta)])

    @staticmethod
    def _log_generator(theta: Floats, log_u: Floats, log_u_bar: Floats) -> tuple[Floats, Floats]:
        """log phi(u) and log |phi'(u)| of an Archimedean family, for theta above independence."""
        raise NotImplementedError

    @staticmethod
    def _frailty_rule(theta: float, step: float) -> Floats:
        """Logs of nodes and weights for the frailty that goes with `_log_generator`.

        The logs of the nodes rise, about ``step`` apart at most; see `frailty`.
        """
        raise NotImplementedError

    @staticmethod
    def _draw(theta: Floats, dim: int, rng: np.random.Generator) -> Floats:
        """Rows of an Archimedean family, for theta above independence."""
        raise NotImplementedError

    @staticmethod
    def _draw_second(theta: Floats, u: Floats, level: Floats) -> Floats:
        """For theta below independence: the inverse of the second column's cdf given u."""
        raise NotImplementedError

    @classmethod
    def _sample(cls, theta: Floats, dim: int, rng: np.random.Generator) -> Floats:
        rows = rng.random((len(theta), dim))
        above, below = theta - cls._independence > 1e-100, theta - cls._independence < -1e-100
        if above.any():
            rows[above] = cls._draw(theta[above], dim, rng)
        if below.any():
            rows[below, 1] = cls._draw_second(theta[below], *rows[below].T)
        return rows
