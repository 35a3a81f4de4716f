"""How a component is laid out. No other module knows an offset.

A *component* is a row of floats, so that compiled code can hold any family in one array:

    family code, theta, degrees of freedom, dim, whether it has a whole correlation matrix,
    then for each column a reflection flag, an exponent, a location, a scale, a skew and a tail,
    then, in *wide* arrays only, the correlations below the diagonal, row by row.

The degrees of freedom are infinite for families without them. A scale of 0 means uniform
margins; otherwise column j is normal with that location and scale, after the transform that its
skew and tail give (see `transforms`; a tail of 0 means none). A component with a whole matrix is
never reflected, and its theta is the mean of its correlations.

``..._of`` gives a view of numpy components, and ``..._at`` a pointer in compiled code.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._compiled.arrays import Floats
from .._compiled.jit import inline
from .._compiled.pointers import Pointer, shifted

FAMILY, THETA, DF, _DIM, FULL, _HEADER = range(6)
_REFLECTIONS, _EXPONENTS, _LOCATIONS, _SCALES, _SKEWS, _TAILS, _CORRELATIONS = range(7)


def width(dim: int, wide: bool = False) -> int:
    return _HEADER + _CORRELATIONS * dim + wide * dim * (dim - 1) // 2


def pack(
    family: Any,
    theta: Any,
    dim: int,
    reflections: Any = 0.0,
    exponents: Any = 1.0,
    df: Any = math.inf,
    wide: bool = False,
) -> Floats:
    """Components with uniform margins, one row for each value of theta."""
    components = np.zeros((np.size(theta), width(dim, wide)))
    components[:, FAMILY], components[:, THETA] = family, theta
    components[:, DF], components[:, _DIM] = df, dim
    if len(components):  # or the views would not know the number of columns
        reflections_of(components)[:] = reflections
        exponents_of(components)[:] = exponents
    return components


def dim_of(components: Floats) -> int:
    """The number of columns. An array that holds no component is taken not to be wide."""
    if components.size == 0:
        return (components.shape[-1] - _HEADER) // _CORRELATIONS
    return int(components[(0,) * (components.ndim - 1) + (_DIM,)])


def _section(components: Floats, index: int) -> Floats:
    dim = dim_of(components)
    return components[..., _HEADER + index * dim : _HEADER + (index + 1) * dim]


def reflections_of(components: Floats) -> Floats:
    return _section(components, _REFLECTIONS)


def exponents_of(components: Floats) -> Floats:
    return _section(components, _EXPONENTS)


def locations_of(components: Floats) -> Floats:
    return _section(components, _LOCATIONS)


def scales_of(components: Floats) -> Floats:
    return _section(components, _SCALES)


def transforms_of(components: Floats) -> tuple[Floats, Floats]:
    """The skews and the tails."""
    return _section(components, _SKEWS), _section(components, _TAILS)


def correlations_of(components: Floats) -> Floats:
    """In the order of ``np.tril_indices(dim, -1)``; empty unless the array is wide."""
    return components[..., width(dim_of(components)) :]


def is_wide(components: Floats) -> bool:
    return components.shape[-1] > width(dim_of(components))


def has_own_margins(components: Floats) -> bool:
    return bool(scales_of(components).any())


def widened(components: Floats) -> Floats:
    """A copy with room for correlation matrices."""
    wide = np.zeros((*components.shape[:-1], width(dim_of(components), wide=True)))
    wide[..., : components.shape[-1]] = components
    return wide


def joined(parts: Any) -> Floats:
    """Several arrays of components as one, which is wide if any of them is."""
    return np.concatenate([widened(p) for p in parts] if any(map(is_wide, parts)) else parts)


def correlation_matrices(components: Floats) -> Floats:
    """Shape (components, dim, dim): each one's own matrix, or theta throughout. Unreflected."""
    dim = dim_of(components)
    values = np.repeat(components[:, THETA, None], dim * (dim - 1) // 2, axis=1)
    if is_wide(components):
        values = np.where(components[:, FULL, None] > 0, correlations_of(components), values)
    matrices, (i, j) = np.ones((len(components), dim, dim)), np.tril_indices(dim, -1)
    matrices[:, i, j] = matrices[:, j, i] = values
    return matrices


def set_correlations(components: Floats, chosen: Any, matrices: Floats) -> None:
    """Give ``components[chosen]`` of a wide array these whole matrices."""
    i, j = np.tril_indices(dim_of(components), -1)
    correlations_of(components)[chosen] = matrices[..., i, j]
    components[chosen, THETA], components[chosen, FULL] = matrices[..., i, j].mean(axis=-1), 1.0


def unreflected(components: Floats) -> Floats:
    """A copy of the components, without their reflections."""
    components = components.copy()
    reflections_of(components)[:] = 0.0
    return components


def with_uniform_margins(components: Floats) -> Floats:
    """A copy of the components: their copulas alone."""
    components = components.copy()
    for section in (locations_of(components), scales_of(components), *transforms_of(components)):
        section[:] = 0.0
    return components


def margin(components: Floats, columns: Any) -> Floats:
    """The same components on some of their columns, in the order given.

    Two columns have one correlation, which is theta, so the result is then never wide.
    """
    columns, dim = np.asarray(columns, dtype=np.intp), dim_of(components)
    sections = _HEADER + dim * np.arange(_CORRELATIONS)[:, None] + columns
    kept = np.ascontiguousarray(components[:, np.r_[:_HEADER, sections.ravel()]])
    kept[:, _DIM], kept[:, FULL] = len(columns), 0.0
    full = components[:, FULL] > 0
    if len(columns) < 2 or not full.any():
        return kept
    ends = columns[np.array(np.tril_indices(len(columns), -1))]
    high, low = ends.max(axis=0), ends.min(axis=0)
    values = correlations_of(components)[:, high * (high - 1) // 2 + low]
    kept[full, THETA] = values[full].mean(axis=1)
    if len(columns) == 2:
        return kept
    kept[:, FULL] = full
    return np.hstack([kept, values])


@inline
def _section_at(component: Pointer, index: int) -> Pointer:
    return shifted(component, _HEADER + index * int(component[_DIM]))


@inline
def reflections_at(component: Pointer) -> Pointer:
    return shifted(component, _HEADER)


@inline
def exponents_at(component: Pointer) -> Pointer:
    return _section_at(component, _EXPONENTS)


@inline
def locations_at(component: Pointer) -> Pointer:
    return _section_at(component, _LOCATIONS)


@inline
def scales_at(component: Pointer) -> Pointer:
    return _section_at(component, _SCALES)


@inline
def transforms_at(component: Pointer) -> Pointer:
    """The skews, and then the tails."""
    return _section_at(component, _SKEWS)


@inline
def correlations_at(component: Pointer) -> Pointer:
    return _section_at(component, _CORRELATIONS)
