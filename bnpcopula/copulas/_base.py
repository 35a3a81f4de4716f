"""The methods that every copula has, and the checks of their input."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._compiled.arrays import Floats
from .._data.arguments import Seed, check_integer, make_generator
from .._data.table.labels import column_pair
from .._kernels.boxes.concordance import grid_concordance, grid_lines, kernel_tau, pair_sign
from .._kernels.boxes.probability import mixture_cdf
from .._kernels.draws.simulation import draw_mixture
from .._kernels.evaluation import log_mixture
from .._kernels.families.tails import tail_coefficients
from .._kernels.layout import exponents_of, margin

_GRID_CELLS = 1024


class TailDependence(NamedTuple):
    """The limits of P(V <= q | U <= q) as q goes to 0, and of P(V > q | U > q) as q goes to 1."""

    lower: Any
    upper: Any


class Copula(ABC):
    """Base class of all copulas. They are immutable, hashable and compare by value."""

    dim: int

    @abstractmethod
    def _parts(self) -> tuple[Floats, Floats]:
        """This copula as weighted components, in new arrays."""

    def logpdf(self, u: ArrayLike) -> Any:
        """Log density.

        Parameters
        ----------
        u : array-like of shape (n_samples, dim) or (dim,)
            Points strictly inside the unit cube.

        Returns
        -------
        ndarray of shape (n_samples,), or a float for one point
        """
        rows, single = self._rows(u, closed=False)
        values = self._log_density(rows)
        return float(values[0]) if single else values

    def pdf(self, u: ArrayLike) -> Any:
        """Density; the same shapes as `logpdf`."""
        values = np.exp(self.logpdf(u))
        return values if np.ndim(values) else float(values)

    def cdf(self, u: ArrayLike) -> Any:
        """Distribution function; the same shapes as `logpdf`, and 0 and 1 are allowed."""
        rows, single = self._rows(u, closed=True)
        values = self._cdf(rows)
        return float(values[0]) if single else values

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Floats:
        """Independent draws.

        Parameters
        ----------
        n_samples : int, default=1
        random_state : int, Generator, RandomState or None, default=None

        Returns
        -------
        ndarray of shape (n_samples, dim), strictly inside (0, 1)
        """
        n_samples, rng = check_integer("n_samples", n_samples, 1), make_generator(random_state)
        return self._draws(n_samples, rng)

    def kendall_tau(self, pair: tuple[int, int] = (0, 1)) -> float:
        """Kendall's tau of two columns.

        Exact for one family; integrated to within 0.0005 for mixtures and asymmetric copulas.
        """
        pairs, weights = self._pair(pair)
        if len(pairs) == 1 and (exponents_of(pairs) == 1).all():
            return float((kernel_tau(pairs) * pair_sign(pairs))[0])
        return float(self._concordance(pairs, weights)[0])

    def spearman_rho(self, pair: tuple[int, int] = (0, 1)) -> float:
        """Spearman's rho of two columns, integrated to within 0.00001."""
        return float(self._concordance(*self._pair(pair))[1])

    def tail_dependence(self, pair: tuple[int, int] = (0, 1)) -> TailDependence:
        """Tail dependence of two columns, as a named tuple ``(lower, upper)``."""
        return self._tails(*self._pair(pair))

    def _log_density(self, rows: Floats) -> Floats:
        return log_mixture(*self._parts(), rows)

    def _cdf(self, rows: Floats) -> Floats:
        return mixture_cdf(*self._parts(), rows)

    def _draws(self, count: int, rng: np.random.Generator) -> Floats:
        components, weights = self._parts()
        return draw_mixture(components, rng.choice(len(weights), count, p=weights), rng)

    def _concordance(self, pairs: Floats, weights: Floats) -> Floats:
        lines = grid_lines(pairs, weights, _GRID_CELLS)
        return grid_concordance(pairs, weights, [0, len(pairs)], lines)[:, 0]

    def _tails(self, pairs: Floats, weights: Floats) -> TailDependence:
        return TailDependence(*(tail_coefficients(pairs) @ weights).tolist())

    def _pair(self, pair: tuple[int, int]) -> tuple[Floats, Floats]:
        components, weights = self._parts()
        return margin(components, column_pair(pair, self.dim)), weights

    def _rows(self, u: ArrayLike, closed: bool) -> tuple[Floats, bool]:
        if np.iscomplexobj(u):
            raise ValueError("u holds complex numbers. Pass real numbers between 0 and 1.")
        points = np.ma.filled(np.ma.asarray(u, dtype=np.float64), np.nan)
        if points.ndim not in (1, 2) or points.shape[-1] != self.dim:
            raise ValueError(
                f"u must have shape (n_samples, {self.dim}) or ({self.dim},); got {points.shape}. "
                "For another number of columns, build the copula with dim=."
            )
        rows = np.asarray(points).reshape(-1, self.dim)
        low, high = rows.min(initial=0.5), rows.max(initial=0.5)
        if not ((low >= 0 and high <= 1) if closed else (low > 0 and high < 1)):
            inside = (rows >= 0) & (rows <= 1) if closed else (rows > 0) & (rows < 1)
            i, j = np.argwhere(~inside)[0]
            raise ValueError(
                f"Column {j} of u holds {rows[i, j]} in row {i}, but must lie "
                f"{'in [0, 1]' if closed else 'strictly inside (0, 1)'}. "
                "PseudoObservations turns raw data into such values."
            )
        return rows, points.ndim == 1
