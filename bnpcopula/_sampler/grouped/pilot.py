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
from ..._kernels.evaluation import log_runs
from ..._kernels.layout import locations_of, scales_of
from ..model import Cells, Model
from .start import PILOT_GROWTH, drawn_labels, filled
from .state import SPLIT
from .walker import GroupedWalker

# Sweeps, and whether a column is then fitted given the others. That is the sharper fit, but
# columns that depend strongly on each other would hold each other back from a distant start.
_FIRST_ROUNDS = ((50, False), (25, False), (15, True), (10, True))
_LATER_ROUNDS = ((15, False), (10, True), (10, True))
_FEWEST_ROWS, _MOST_ROWS, _NUDGE = 1500, 100_000, 0.05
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


def _expected(walker: GroupedWalker, scores: Floats, j: int) -> tuple[Floats, Floats]:
    """The normal that each row's log density resembles, as a function of its score in column j."""
    order = np.argsort(walker.walk.labels, kind="stable")
    components, sizes = walker.components, np.bincount(walker.walk.labels)
    locations, spreads = (
        np.repeat(of(components), sizes, axis=0) for of in (locations_of, scales_of)
    )
    rows, logs = locations + spreads * scores[order], np.empty((3, len(order)))
    for nudge, line in zip((-_NUDGE, 0.0, _NUDGE), logs, strict=True):
        rows[:, j] = locations[:, j] + spreads[:, j] * (scores[order, j] + nudge)
        line[order] = log_runs(components, sizes, rows, rows.shape[1])
    with np.errstate(invalid="ignore"):
        curvature = np.fmax(-np.diff(logs, 2, axis=0)[0] / _NUDGE**2, 1.0)
        slope = np.nan_to_num((logs[2] - logs[0]) / (2 * _NUDGE), posinf=0.0, neginf=0.0)
    return scores[:, j] + slope / curvature, curvature**-0.5


def _refit_columns(
    walker: GroupedWalker, limits: Cells, scales: list[Scale], jointly: bool
) -> Floats:
    """Improve ``scales`` in place, given the walker's groups. Return its rows on the new ones."""
    rows, labels, components = walker.rows.copy(), walker.walk.labels, walker.components
    scores = (rows - locations_of(components)[labels]) / scales_of(components)[labels]
    for j, scale in enumerate(scales):
        normal = (
            _expected(walker, scores, j) if jointly else (np.zeros(len(rows)), np.ones(len(rows)))
        )
        expected = Expected(labels, scores[:, j], *normal)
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
    while sizes[0] >= max(_FEWEST_ROWS, 20 * model.dim) * 2:
        sizes.insert(0, max(sizes[0] // PILOT_GROWTH, _FEWEST_ROWS))
    for size in sizes:
        few = limits.of_rows(order[:size])
        rows = filled(table.values[:size], _on_scale(few, scales), rng)
        labels = drawn_labels(pilot, rows, rng) if pilot else np.zeros(size, np.int64)
        for n_sweeps, jointly in _LATER_ROUNDS if pilot else _FIRST_ROUNDS:
            walker = _walker(rows, few, scales, model, rng)
            walker.walk.moves["frequency"][SPLIT] *= 3
            walker.begin(labels, pilot)
            walker.warm_up(n_sweeps, lambda _: None)
            rows, labels, pilot = (
                _refit_columns(walker, few, scales, jointly),
                walker.walk.labels,
                walker,
            )
            rows = _standardised(rows, scales)
    cells = _on_scale(limits, scales)
    return Margins(tuple(scales)), cells if (cells.low < cells.high).any() else None
