"""Copulas built from other copulas."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._compiled.arrays import Floats
from .._data.arguments import is_number
from .._data.table.labels import column_index
from .._kernels.families.registry import FAMILIES
from .._kernels.layout import (
    DF,
    FAMILY,
    FULL,
    THETA,
    correlation_matrices,
    dim_of,
    exponents_of,
    joined,
    reflections_of,
)
from ._base import Copula
from ._elliptical import Elliptical
from ._family import Family


def _as_tuple(name: str, values: Any, hint: str = "") -> tuple[Any, ...]:
    try:
        return tuple(values)
    except TypeError:
        raise ValueError(f"{name} must be a list{hint}; got {values!r}.") from None


@dataclass(frozen=True)
class Rotated(Copula):
    """A copula with some of its columns reflected: u becomes 1 - u.

    Parameters
    ----------
    copula : Copula
    columns : sequence of int
        Positions of the reflected columns. One of two gives negative dependence; all of them
        give the survival copula.

    Examples
    --------
    >>> from bnpcopula.copulas import Gumbel
    >>> Rotated(Gumbel(2), columns=[0]).kendall_tau()
    -0.5
    """

    copula: Copula
    columns: Sequence[int]
    dim: int = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.copula, Copula):
            raise ValueError(f"copula must be a copula, such as Gumbel(2); got {self.copula!r}.")
        given = _as_tuple("columns", self.columns, " of positions to reflect, such as [0]")
        columns = sorted(column_index("columns", column, self.copula.dim) for column in given)
        if len(set(columns)) < len(columns):
            raise ValueError(f"columns repeats a position: {given}. List each column once.")
        object.__setattr__(self, "columns", tuple(columns))
        object.__setattr__(self, "dim", self.copula.dim)

    def _parts(self) -> tuple[Floats, Floats]:
        components, weights = self.copula._parts()
        reflections, columns = reflections_of(components), list(self.columns)
        reflections[:, columns] = 1.0 - reflections[:, columns]
        return components, weights


@dataclass(frozen=True)
class Khoudraji(Copula):
    """An asymmetric copula, C(u) = A(u_1^a_1, ..., u_d^a_d) prod u_j^(1 - a_j).

    Parameters
    ----------
    copula : AMH, Clayton, Frank, Gumbel or Joe
        The Archimedean copula A.
    exponents : sequence of float
        One value in [0, 1] a column. All ones give A itself; a zero makes that column
        independent of the others.

    Examples
    --------
    >>> from bnpcopula.copulas import Gumbel
    >>> copula = Khoudraji(Gumbel(4, dim=3), exponents=[1, 1, 0.3])
    >>> round(copula.kendall_tau((0, 1)), 2), round(copula.kendall_tau((0, 2)), 2)
    (0.75, 0.27)
    """

    copula: Family
    exponents: Sequence[float]
    dim: int = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.copula, Family) or self.copula._generator_kernel is None:
            raise ValueError(
                f"copula must be Archimedean, such as Gumbel(2); got {self.copula!r}. "
                "To reflect columns too, put Rotated outside Khoudraji."
            )
        exponents, dim = _as_tuple("exponents", self.exponents), self.copula.dim
        if len(exponents) != dim or not all(is_number(a) and 0 <= a <= 1 for a in exponents):
            raise ValueError(f"exponents must be {dim} numbers in [0, 1]; got {exponents}.")
        object.__setattr__(self, "exponents", tuple(map(float, exponents)))
        object.__setattr__(self, "dim", dim)

    def _parts(self) -> tuple[Floats, Floats]:
        components, weights = self.copula._parts()
        exponents_of(components)[:] = self.exponents
        return components, weights


@dataclass(frozen=True)
class Mixture(Copula):
    """A finite mixture of copulas.

    Parameters
    ----------
    components : sequence of Copula
        All with the same number of columns.
    weights : sequence of float, default=None
        Not negative, and summing to 1. None gives equal weights.

    Examples
    --------
    Tau is not the weighted mean of the components' taus, which here is 0.25:

    >>> from bnpcopula.copulas import Clayton
    >>> round(Mixture([Clayton(-0.5), Clayton(10)], [0.5, 0.5]).kendall_tau(), 3)
    0.203
    """

    components: Sequence[Copula]
    weights: Any = None
    dim: int = field(init=False, repr=False)

    def __post_init__(self) -> None:
        components = _as_tuple("components", self.components)
        if not components or not all(isinstance(part, Copula) for part in components):
            raise ValueError(f"components must be one or more copulas; got {components}.")
        dims, count = sorted({part.dim for part in components}), len(components)
        if len(dims) > 1:
            raise ValueError(f"components must all have the same dim; got {dims}.")
        weights = _as_tuple(
            "weights", [1 / count] * count if self.weights is None else self.weights
        )
        valid = len(weights) == count and all(is_number(w) and w >= 0 for w in weights)
        if not valid or abs(sum(weights) - 1) > 1e-6:
            raise ValueError(
                f"weights must be {count} numbers, none negative, that sum to 1; got {weights}."
            )
        object.__setattr__(self, "components", components)
        object.__setattr__(self, "weights", tuple(map(float, weights)))
        object.__setattr__(self, "dim", dims[0])

    def _parts(self) -> tuple[Floats, Floats]:
        components, shares = zip(*(part._parts() for part in self.components), strict=True)
        weights = np.concatenate([w * s for w, s in zip(self.weights, shares, strict=True)])
        return joined(components), weights / weights.sum()


def as_copula(component: Floats) -> Copula:
    """The public object for one component's copula."""
    kind: Any = FAMILIES[int(component[FAMILY])]
    if component[FULL]:
        family: Any = Elliptical(correlation_matrices(component[None])[0], component[DF])
    else:
        family = kind(component[THETA], *[component[DF]] * kind._has_df, dim_of(component))
    exponents, reflected = exponents_of(component), np.flatnonzero(reflections_of(component))
    copula = Khoudraji(family, exponents.tolist()) if (exponents != 1).any() else family
    return Rotated(copula, reflected.tolist()) if len(reflected) else copula
