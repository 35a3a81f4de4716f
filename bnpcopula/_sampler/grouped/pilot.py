"""Learn each column's scale together with the mixture, before the chains start.

A short chain with a fixed seed takes turns with `scales.refitted`: a stochastic EM. It starts
from the scale that makes each whole column most nearly normal, so that skewness alone is never
taken for a second group.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..._compiled.arrays import Floats
from ..._data.margins import Margins
from ..._data.rounding import tie_intervals
from ..._data.scale_fit import Expected, first_scale, refitted
from ..._data.scales import Scale
from ..._data.tables import Table
from ..._kernels.layout import FAMILY, correlation_matrices, locations_of, scales_of
from ..base_measure import base_measure
from ..model import Cells, Model
from .start import PILOT_GROWTH, PILOT_ROWS, drawn_labels, filled, random_groups
from .walker import GroupedWalker

_FIRST_ROUNDS, _LATER_ROUNDS, _MOST_ROWS = (40, 25, 25, 25), (20, 20), 100_000
_NARROWEST = 1e-3  # of an interval on the mixture's scale; a narrower one is taken as a point


def _limits(table: Table, scales: list[Scale]) -> Cells:
    """Each cell's interval, in the data's units."""
    low, high = np.full((2, *table.values.shape), [[[-np.inf]], [[np.inf]]])
    for j, (scale, values) in enumerate(zip(scales, table.values.T, strict=True)):
        sides = np.zeros(len(values)) if table.censored is None else table.censored[:, j]
        known, exact = ~np.isnan(values), ~np.isnan(values) & (sides == 0)
        _, bottoms, tops = scale.rounding.cells(values)
        low[known & (sides > 0), j] = bottoms[known & (sides > 0)]
        high[known & (sides < 0), j] = tops[known & (sides < 0)]
        low[exact, j], high[exact, j] = tie_intervals(scale.rounding, values[exact])
    return Cells(low, high, ranked=False)


def _on_scale(limits: Cells, scales: list[Scale]) -> Cells:
    low, high = (Margins(tuple(scales)).points(ends) for ends in limits[:2])
    with np.errstate(invalid="ignore"):
        point, middle = high - low < _NARROWEST, (low + high) / 2
    return Cells(np.where(point, middle, low), np.where(point, middle, high), ranked=False)


def _walker(
    rows: Floats, limits: Cells, scales: list[Scale], model: Model, rng: np.random.Generator
) -> GroupedWalker:
    cells = _on_scale(limits, scales)
    return GroupedWalker(np.clip(rows, cells.low, cells.high), cells, model, rng)


def _refit_columns(walker: GroupedWalker, limits: Cells, scales: list[Scale]) -> Floats:
    """Improve ``scales`` in place, given the walker's groups. Return its rows on the new ones."""
    rows, labels, components = walker.rows.copy(), walker.walk.labels, walker.components
    locations, spreads = locations_of(components)[labels], scales_of(components)[labels]
    # Only under an elliptical copula do the other columns predict this one linearly.
    linear = (
        base_measure(walker.model).priors["archimedean"][components[:, FAMILY].astype(int)] == 0
    )
    matrices = np.where(
        linear[:, None, None], correlation_matrices(components), np.eye(len(scales))
    )
    precisions, scores = np.linalg.inv(matrices), (rows - locations) / spreads
    for j, scale in enumerate(scales):
        own = precisions[labels, j, j]
        means = scores[:, j] - np.einsum("nk,nk->n", precisions[labels, j], scores) / own
        expected = Expected(labels, scores[:, j], means, own**-0.5)
        scales[j], rows[:, j], scores[:, j] = refitted(
            scale, rows[:, j], limits.low[:, j], limits.high[:, j], expected
        )
    return rows


def _standardised(rows: Floats, scales: list[Scale]) -> Floats:
    means, spreads = rows.mean(axis=0), rows.std(axis=0)
    for j, scale in enumerate(scales):
        offset = scale.offset + scale.factor * means[j]
        scales[j] = replace(scale, offset=float(offset), factor=float(scale.factor * spreads[j]))
    return (rows - means) / spreads


def learn_scales(table: Table, model: Model) -> tuple[Margins, Cells | None]:
    """The margins, and what the cells say on their scale; None if all are exact."""
    rng, n = np.random.default_rng(0), len(table.values)
    exact = (
        table.values if table.censored is None else np.where(table.censored, np.nan, table.values)
    )
    scales = [first_scale(*pair) for pair in zip(table.values.T, exact.T, strict=True)]
    limits, order = _limits(table, scales), rng.permutation(n)
    start = filled(table.values, _on_scale(limits, scales), rng)
    for j, scale in enumerate(scales):
        low, high = limits.low[:, j], limits.high[:, j]
        known = order[(np.isfinite(low) | np.isfinite(high))[order]][: _MOST_ROWS // 10]
        scores = ndtri((np.argsort(np.argsort(start[known, j])) + 0.5) / len(known))
        alone = Expected(
            np.zeros(len(known), int), scores, np.zeros(len(known)), np.ones(len(known))
        )
        scales[j] = refitted(
            scale, start[known, j], low[known], high[known], alone, as_scores=True
        )[0]

    sizes, pilot = [min(n, _MOST_ROWS)], None
    while sizes[0] >= max(PILOT_ROWS, 20 * model.dim) * 2:
        sizes.insert(0, max(sizes[0] // PILOT_GROWTH, PILOT_ROWS))
    for size in sizes:
        few = limits.of_rows(order[:size])
        rows = filled(table.values[:size], _on_scale(few, scales), rng)
        labels = drawn_labels(pilot, rows, rng) if pilot else random_groups(rows, model, rng)
        for n_sweeps in _LATER_ROUNDS if pilot else _FIRST_ROUNDS:
            walker = _walker(rows, few, scales, model, rng)
            walker.begin(labels, pilot)
            walker.warm_up(n_sweeps, lambda _: None)
            rows, labels, pilot = _refit_columns(walker, few, scales), walker.walk.labels, walker
            rows = _standardised(rows, scales)
    cells = _on_scale(limits, scales)
    return Margins(tuple(scales)), cells if (cells.low < cells.high).any() else None
