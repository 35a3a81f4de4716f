"""The reported components: how many there are, and which is which in each draw.

A component counts in a draw if it holds at least sqrt(n) / 2 rows (and 3). The reported number
is the lowest count that is at least half as probable as the commonest: odds under two to one do
not earn another component. Draws with that count are aligned by the rows that their components
claim (after Stephens, 2000), which compares any family with any other.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._compiled.arrays import Floats, evenly
from ..._kernels.boxes.cells import pieces
from ..._kernels.boxes.events import log_boxes
from ..._kernels.boxes.rows import log_each_row
from ..._kernels.families.registry import kernel_tau
from ..._kernels.layout import (
    DF,
    FAMILY,
    FULL,
    THETA,
    correlations_of,
    exponents_of,
    has_own_margins,
    locations_of,
    reflections_of,
    scales_of,
    transforms_of,
    unreflected,
)
from ..._kernels.own_margins import rows_at
from ..._kernels.transforms import transformed
from ..._sampler.convergence import mean_pair_factor
from ..._sampler.model import least_counted_size
from ..dependence.measures import rough_tau
from ..draws import Draws

_MOST_DRAWS = 1000
_PREDICTION_DRAWS = 128
_PROBE_CELLS = 4_000_000
_STRAY = 10.0  # median absolute deviations, which are 6.7 standard ones
_NEAR = 0.4  # in atanh(tau): a draw this near is no stray


class Aligned(NamedTuple):
    """Draws in which position k is the same component throughout, the heaviest first."""

    components: Floats  # (draw, component, parameter)
    weights: Floats  # (draw, component), summing to 1 in each draw
    origins: Any = None  # each draw's position among all of the fit's, if that was recorded


def normalised(log_terms: Floats, weights: Floats) -> Floats:
    """Normalise over the last axis but one. Where no term is positive, fall back on the weights."""
    top = log_terms.max(axis=-2, keepdims=True)
    if np.isinf(top).any():
        log_terms = np.where(np.isinf(top), np.log(weights)[..., None], log_terms)
        top = np.where(np.isinf(top), 0.0, top)
    terms = np.exp(log_terms - top)
    return terms / terms.sum(axis=-2, keepdims=True)


def _matching(components: Floats, weights: Floats, boxes: tuple[Floats, Floats]) -> np.ndarray:
    """For each draw, the order of its components that best fits the mean memberships."""
    n_draws, count = weights.shape
    logs = log_each_row(components.reshape(n_draws * count, -1), *boxes).reshape(n_draws, count, -1)
    roots = np.sqrt(normalised(logs + np.log(weights)[..., None], weights))  # Hellinger geometry
    # Begin from the draw that separates the rows most as the others do.
    sharpness = roots.max(axis=1)
    pivot = ((sharpness - sharpness.mean(axis=0)) ** 2).sum(axis=1).argmin()
    target, order = roots[pivot], np.zeros((n_draws, count), int)
    for _ in range(30):
        affinity = np.einsum("kp,djp->dkj", target, roots)
        previous, order = order, np.array([linear_sum_assignment(-a)[1] for a in affinity])
        if np.array_equal(order, previous):
            break
        target = roots[np.arange(n_draws)[:, None], order].mean(axis=0)
    return order


def align(draws: Draws, rows: Floats) -> Aligned:
    """``rows`` are the training rows on the copula's scale, with NaN for a missing cell."""
    counted = draws.sizes >= least_counted_size(draws.n_rows)
    counted[draws.bounds[:-1]] = True  # a draw's largest component always counts
    counts = draws.total(counted.astype(np.int64))
    frequencies = np.bincount(counts)
    count = int(np.argmax(2 * frequencies >= frequencies.max()))
    matching = np.flatnonzero(counts == count)
    origins = matching[evenly(len(matching), _MOST_DRAWS)]
    counted &= np.isin(draws.owners, origins)
    components = draws.components[counted].reshape(-1, count, draws.components.shape[1])
    weights = draws.weights[counted].reshape(-1, count)
    weights = np.maximum(weights, 1e-300)
    weights /= weights.sum(axis=1, keepdims=True)
    if count == 1:
        return Aligned(components, weights, origins)
    rows = rows[evenly(len(rows), max(min(64 * count, _PROBE_CELLS // weights.size), 64))]
    boxes = np.nan_to_num(rows, nan=0.0), np.nan_to_num(rows, nan=1.0)
    order = _matching(components, weights, boxes)
    heaviest = np.argsort(-np.take_along_axis(weights, order, axis=1).mean(axis=0), kind="stable")
    index = np.arange(len(weights))[:, None], order[:, heaviest]
    return Aligned(components[index], weights[index], origins)


def membership(aligned: Aligned, low: Floats, high: Floats) -> Floats:
    """P(component | box), with weights and parameters averaged over the draws."""
    count = aligned.weights.shape[1]
    if count == 1:
        return np.ones((len(low), 1))
    chosen = evenly(len(aligned.weights), _PREDICTION_DRAWS)
    components = np.concatenate(aligned.components[chosen].swapaxes(0, 1))
    weights, bounds = aligned.weights[chosen].T.ravel(), np.arange(count + 1) * len(chosen)
    out = np.empty((len(low), count))
    for part in pieces(len(low), low.shape[1] * len(weights), 2**23):
        logs = log_boxes(components, weights, bounds, low[part], high[part], n_points=32)
        out[part] = normalised(logs, aligned.weights.mean(axis=0)).T
    return out


def likeliest_form(draws: Floats) -> np.ndarray:
    """Which draws of one component have its commonest family and, given that, reflections."""
    chosen = draws[:, FAMILY] == np.bincount(draws[:, FAMILY].astype(int)).argmax()
    if reflections_of(draws).any():
        patterns, counts = np.unique(reflections_of(draws)[chosen], axis=0, return_counts=True)
        chosen &= (reflections_of(draws) == patterns[counts.argmax()]).all(axis=1)
    return chosen


def kindred(draws: Floats) -> Floats:
    """One component's draws, without strays whose tau is far from that of its likeliest form.

    Alignment must match every draw, so where chains disagree it pairs unlike components. A
    summary of them all would describe neither.
    """
    z = np.arctanh(rough_tau(draws).clip(-0.9999, 0.9999))
    own = z[likeliest_form(draws)]
    gaps = np.abs(z - np.median(own))
    return draws[gaps <= max(_STRAY * np.median(np.abs(own - np.median(own))), _NEAR)]


def representative(draws: Floats) -> Floats:
    """One component's likeliest form, with its mean matrix and the medians of the rest.

    Theta is the mean theta, unless exponents vary. A smaller exponent comes with a larger theta,
    so the mean would overstate dependence; theta is then set to keep the draws' mean tau.
    """
    draws = kindred(draws)
    draws = draws[likeliest_form(draws)]
    component = draws[0].copy()
    component[THETA], component[DF] = draws[:, THETA].mean(), np.median(draws[:, DF])
    if component[FULL]:
        correlations_of(component)[:] = correlations_of(draws).mean(axis=0)
    if has_own_margins(draws):
        for own, drawn in zip(transforms_of(component), transforms_of(draws), strict=True):
            own[:] = np.median(drawn, axis=0)
        marks = rows_at(draws, np.array([-1.0, 0.0, 1.0])[:, None, None])
        low, middle, high = transformed(marks, *transforms_of(component))
        locations_of(component)[:] = np.median(middle, axis=0)
        scales_of(component)[:] = np.median(high - low, axis=0) / 2
    exponents_of(component)[:] = np.median(exponents_of(draws), axis=0)
    if (exponents_of(draws) != 1).any():
        plain = unreflected(np.vstack([component, draws[np.argsort(draws[:, THETA])]]))
        factors, taus = mean_pair_factor(plain), kernel_tau(plain[1:])
        wanted = np.mean(taus * factors[1:]) / max(factors[0], 1e-300)
        component[THETA] = np.interp(wanted, taus, plain[1:, THETA])
    return component
