"""Stand for one component at hundreds of locations by a few ordinary components."""

from __future__ import annotations

import itertools
from functools import cache

import numpy as np

from ..._compiled.arrays import Flags, Floats, Integers
from ..._kernels.boxes.elliptical import signed_matrices
from ..._kernels.boxes.rows import lookalikes
from ..._kernels.families.family import Formulas
from ..._kernels.families.registry import are_elliptical, by_family, family_code
from ..._kernels.layout import (
    DF,
    FAMILY,
    THETA,
    dim_of,
    exponents_of,
    locations_of,
    pack,
    reflections_of,
    scales_of,
    set_correlations,
    transforms_of,
    widened,
)
from .categorical import Atoms

# A fourth moment of locations, in scales, that a wider normal stands for even at one in a thousand.
_SMOOTH = 1e-3
_CORRELATION_ERROR = 0.03  # that a component may have, to keep its Archimedean family


def _made_elliptical(components: Floats, chosen: Flags, matrices: Floats) -> Floats:
    """Give the chosen these correlations. The Archimedean ones among them become Gaussian."""
    others = chosen & ~are_elliptical(components)
    components[others, FAMILY], components[others, DF] = family_code("gaussian"), np.inf
    reflections_of(components)[chosen], exponents_of(components)[chosen] = 0.0, 1.0
    if dim_of(components) <= 2:
        components[chosen, THETA] = np.tril(matrices[chosen], -1).sum(axis=(1, 2))
    elif chosen.any():
        components = widened(components)
        set_correlations(components, chosen, matrices[chosen])
    return components


@cache
def _thetas(family: type[Formulas], dim: int) -> tuple[Floats, Floats]:
    """Correlations that the family reaches, in the sense of `lookalikes`, and their thetas."""
    low, high = np.clip(family._tau_range(dim), -0.99, 0.99)
    taus = np.linspace(low, high, 513)
    return np.sin(np.pi / 2 * taus), family._theta(taus)


def _blurred(components: Floats, covariances: Floats) -> Floats:
    """With noise of these covariances added to their normal scores."""
    dim, scales = dim_of(components), scales_of(components)
    before = signed_matrices(lookalikes(components))
    growth = np.sqrt(1 + covariances.diagonal(0, 1, 2))
    scales *= growth
    if dim == 1:
        return components
    matrices = (before + covariances) / (growth[:, None] * growth[..., None])
    (i, j), signs = np.tril_indices(dim, -1), 1 - 2 * reflections_of(components)
    wanted = matrices[:, i, j] * signs[:, i] * signs[:, j]
    changed = growth.max(axis=1) > 1 + 1e-9
    for family, members in by_family(components):
        if not family._is_elliptical:
            (reached, thetas), members = _thetas(family, dim), members & changed
            mean = wanted[members].mean(axis=1).clip(reached[0], reached[-1])
            components[members, THETA] = np.interp(mean, reached, thetas)
            changed[members] = np.abs(wanted[members].T - mean).max(axis=0) > _CORRELATION_ERROR
    return _made_elliptical(components, changed, matrices)


def merged(components: Floats, chances: Floats, shifts: Floats, most_halvings: int) -> Atoms:
    """``chances`` is (component, location), and ``shifts`` has the column as a third axis.

    Each component's locations are halved, and halved again, until those in a cell are close. A
    cell becomes one component with its mean and its covariance.
    """
    count, size, dim = shifts.shape
    shares = ((chances + 1e-300) / (chances + 1e-300).sum(axis=1, keepdims=True)).ravel()
    scores = (shifts / scales_of(components)[:, None]).reshape(-1, dim).T.copy()
    cells, owners = np.repeat(np.arange(count), size), np.arange(count)
    for halvings in itertools.count():
        totals = np.bincount(cells, shares)
        means = np.array([np.bincount(cells, shares * column) for column in scores]) / totals
        gaps = scores - means[:, cells]
        moments = np.array([np.bincount(cells, shares * np.square(g * g)) for g in gaps])
        wide = moments.max(axis=0) > _SMOOTH
        if halvings == most_halvings or not wide.any():
            break
        along = np.take_along_axis(gaps, moments.argmax(axis=0)[None, cells], axis=0)[0]
        halves = 2 * cells + (wide[cells] & (along > 0))
        used = np.bincount(halves) > 0
        cells, owners = np.cumsum(used)[halves] - 1, owners[np.flatnonzero(used) // 2]
    covariances = np.empty((len(owners), dim, dim))
    for j, k in itertools.combinations_with_replacement(range(dim), 2):
        products = np.bincount(cells, shares * gaps[j] * gaps[k])
        covariances[:, j, k] = covariances[:, k, j] = products / totals
    atoms = components[owners]
    locations_of(atoms)[:] += means.T * scales_of(atoms)
    return Atoms(_blurred(atoms, covariances), totals * chances.sum(axis=1)[owners], owners)


def with_more_columns(components: Floats, columns: Integers, dim: int) -> Floats:
    """The components as these of ``dim`` columns. The others are unrelated standard normals."""
    out = pack(components[:, FAMILY], components[:, THETA], dim, 0.0, 0.0, components[:, DF])
    scales_of(out)[:] = 1.0
    for section in (reflections_of, exponents_of, locations_of, scales_of):
        section(out)[:, columns] = section(components)
    for ours, theirs in zip(transforms_of(out), transforms_of(components), strict=True):
        ours[:, columns] = theirs
    matrices = np.tile(np.eye(dim), (len(out), 1, 1))
    chosen = np.ones(len(out), bool)
    if len(columns) > 1:
        matrices[:, columns[:, None], columns] = signed_matrices(lookalikes(components))
        for family, members in by_family(components):  # a negative theta needs just two columns
            too_low = components[members, THETA] < family._independence
            chosen[members] = family._is_elliptical | too_low
    return _made_elliptical(out, chosen, matrices)
