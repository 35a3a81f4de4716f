"""Student's t copula with one correlation, theta, for every pair of columns."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from .._compiled.arrays import Floats
from .._data.arguments import is_number
from .._kernels.block import SCORE, Kernel
from .._kernels.families.elliptical import student_density, student_pair_cdf
from .._kernels.layout import DF
from ._family import EllipticalFamily
from ._gaussian import Gaussian


def checked_df(df: float) -> float:
    if not ((is_number(df) and df >= 1) or (isinstance(df, float) and df == math.inf)):
        raise ValueError(f"df must be 1 or more, or math.inf for the Gaussian copula; got {df!r}.")
    return float(df)


@dataclass(frozen=True, init=False, repr=False)
class StudentT(EllipticalFamily):
    """Student's t copula with the same correlation for every pair of columns.

    Columns are extreme together, in every direction, more often than under the Gaussian copula.

    Parameters
    ----------
    theta : float
        The correlation, strictly between -1 / (dim - 1) and 1. 0 is not independence.
    df : float
        Degrees of freedom, 1 or more. ``math.inf`` gives the Gaussian copula.
    dim : int, default=2
        Number of columns, up to 150.

    Examples
    --------
    >>> round(StudentT(0.5, df=4).tail_dependence().upper, 4)
    0.2532
    """

    df: float = math.inf

    _name = "t"
    _independence = math.nan
    _has_df = True

    def __init__(self, theta: float, df: float, dim: int = 2) -> None:
        object.__setattr__(self, "df", checked_df(df))
        super().__init__(theta, dim)

    def __repr__(self) -> str:
        return f"StudentT(theta={self.theta!r}, df={self.df!r}, dim={self.dim!r})"

    @classmethod
    def from_tau(cls, tau: float, dim: int = 2, *, df: float = 4.0) -> StudentT:
        """The t copula with ``df`` degrees of freedom whose Kendall's tau is ``tau``."""
        return cls(cls._checked_theta_of(tau, dim), df, dim)

    def _parts(self) -> tuple[Floats, Floats]:
        if self.df == math.inf:
            return Gaussian(self.theta, self.dim)._parts()
        components, weights = super()._parts()
        components[:, DF] = self.df
        return components, weights

    @classmethod
    def _special_kernel(cls, dim: int, order: int) -> tuple[Kernel, tuple[int, ...]]:
        return student_density if order == dim else student_pair_cdf, (SCORE,)

    @classmethod
    def _corner_tails(cls, theta: Floats, df: Floats, exponents: Floats) -> Floats:
        odds = np.array([(1 - theta) / (1 + theta), (1 + theta) / (1 - theta)])
        df = np.minimum(df, 1e30)
        return (2 * stdtr(df + 1, -np.sqrt((df + 1) * odds)))[[0, 0, 1]]
