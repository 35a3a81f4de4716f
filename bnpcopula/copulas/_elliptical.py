"""Gaussian and t copulas with a whole correlation matrix."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._compiled.arrays import Floats
from .._data.arguments import MAX_COLUMNS
from .._kernels.layout import set_correlations, widened
from ._base import Copula
from ._student import StudentT, checked_df


def _checked_matrix(correlation: Any) -> Floats:
    try:
        matrix = np.array(correlation, dtype=complex if np.iscomplexobj(correlation) else float)
    except (TypeError, ValueError):
        raise ValueError(f"correlation must be a matrix of numbers; got {correlation!r}.") from None
    if matrix.ndim != 2 or not 2 <= matrix.shape[0] == matrix.shape[1] <= MAX_COLUMNS:
        raise ValueError(
            f"correlation must be a square matrix of 2 to {MAX_COLUMNS} columns; got shape "
            f"{matrix.shape}. For one correlation throughout, use Gaussian or StudentT."
        )
    if np.iscomplexobj(matrix) or not np.isfinite(matrix).all():
        raise ValueError("correlation must hold real, finite numbers only.")
    if max(np.abs(matrix - matrix.T).max(), np.abs(matrix.diagonal() - 1).max()) > 1e-6:
        raise ValueError(
            "correlation must be symmetric, with ones on its diagonal. "
            "Divide a covariance matrix by the standard deviations of its rows and columns."
        )
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    if (least := np.linalg.eigvalsh(matrix)[0]) < 1e-14:
        raise ValueError(
            f"correlation must be positive definite, but has the eigenvalue {least:.3g}. "
            "Drop a column that the others determine, or shrink the matrix towards the identity."
        )
    return matrix


@dataclass(frozen=True)
class Elliptical(Copula):
    """The Gaussian or Student's t copula with its own correlation for each pair of columns.

    Parameters
    ----------
    correlation : array-like of shape (dim, dim)
        Symmetric and positive definite, with ones on the diagonal. Kept as a tuple of tuples.
    df : float, default=math.inf
        Degrees of freedom, 1 or more. The default gives the Gaussian copula.

    Examples
    --------
    >>> copula = Elliptical([[1, 0.5, 0], [0.5, 1, -0.5], [0, -0.5, 1]], df=5)
    >>> round(copula.kendall_tau((1, 2)), 4)
    -0.3333
    """

    correlation: Any
    df: float = math.inf
    dim: int = field(init=False, repr=False)

    def __post_init__(self) -> None:
        matrix = _checked_matrix(self.correlation)
        object.__setattr__(self, "correlation", tuple(map(tuple, matrix.tolist())))
        object.__setattr__(self, "df", checked_df(self.df))
        object.__setattr__(self, "dim", len(matrix))

    def _parts(self) -> tuple[Floats, Floats]:
        if self.dim == 2:
            return StudentT(self.correlation[1][0], self.df)._parts()
        components, weights = StudentT(0.0, self.df, self.dim)._parts()
        components = widened(components)
        set_correlations(components, [0], np.array([self.correlation]))
        return components, weights
