"""Learn each column's scale together with the mixture, before the chains start.

A short chain with a fixed seed takes turns with `scale_fit.refitted`: a stochastic EM. A wrong
scale and a spurious group can hold each other in place, so it starts twice: from straight scales,
and from those that make each whole column most nearly normal. The result must then beat scales that
are kept straight.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, ndtri

from ..._compiled.arrays import Floats, Integers
from ..._data.columns.rounding import tie_intervals
from ..._data.margins.joint import Margins
from ..._data.margins.scale_fit import Expected, first_scale, is_bent, refitted
from ..._data.margins.scales import Scale
from ..._data.table.tables import Table
from ..._kernels.boxes import log_boxes
from ..._kernels.evaluation import log_runs
from ..._kernels.layout import locations_of, scales_of
from ..latent.start import normal_fill
from ..model import Cells, Model
from ..recorder import COMPONENT, SIZE, TRACES
from .chain import GroupedChain
from .start import PILOT_GROWTH, complexity, drawn_labels, explore, settle_cells

# Sweeps, and whether a column is then fitted given the others. That is the sharper fit, but
# columns that depend strongly on each other would hold each other back from a distant start.
_FIRST_ROUNDS = ((25, False), (15, False), (8, True))
_LATER_ROUNDS, _LAST_SWEEPS = ((2, False), (8, True), (8, True)), 4
_FEWEST_ROWS, _MOST_ROWS, _NUDGE = 1000, 100_000, 0.05
_RIVAL_SWEEPS = 25
_JUDGED_DRAWS, _JUDGED_CELLS, _NUMBERS_A_BEND = 50, 12_000, 2.0
_FEW_CELLS = 2000  # more would need longer runs than a pilot can afford
_CLEAR_LEAD = 0.03  # nats a row; below it the two short runs differ by chance
_WILDEST = 5.0  # of a row's variance over draws; a lone outlier's is all noise
_NARROWEST = 1e-3  # of an interval on the mixture's scale; a narrower one is taken as a point
_GRID = 2.0**-20


def snapped(levels: Floats) -> Floats:
    """A change of units moves the last digits, and a chain would blow that up into another run."""
    return np.round(levels / _GRID) * _GRID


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
    low, high = (snapped(np.where(point, middle, ends)) for ends in (low, high))
    return Cells(low, high, ranked=False)


def _filled(limits: Cells, scales: list[Scale], rng: np.random.Generator) -> Floats:
    cells = _on_scale(limits, scales)
    return normal_fill(cells.low, cells.high, rng)


def _chain(
    rows: Floats, limits: Cells, scales: list[Scale], model: Model, rng: np.random.Generator
) -> GroupedChain:
    cells = _on_scale(limits, scales)
    return GroupedChain(np.clip(snapped(rows), cells.low, cells.high), cells, model, rng)


def _expected(chain: GroupedChain, scores: Floats, j: int) -> tuple[Floats, Floats]:
    """The normal that each row's log density resembles, as a function of its score in column j."""
    order = np.argsort(chain.state.labels, kind="stable")
    components, sizes = chain.components, np.bincount(chain.state.labels)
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
    chain: GroupedChain, limits: Cells, scales: list[Scale], jointly: bool
) -> Floats:
    """Improve ``scales`` in place, given the chain's groups. Return its rows on the new ones."""
    rows, labels, components = chain.rows.copy(), chain.state.labels, chain.components
    scores = (rows - locations_of(components)[labels]) / scales_of(components)[labels]
    for j, scale in enumerate(scales):
        normal = (
            _expected(chain, scores, j) if jointly else (np.zeros(len(rows)), np.ones(len(rows)))
        )
        expected = Expected(labels, scores[:, j], *normal)
        scales[j], rows[:, j], scores[:, j] = refitted(
            scale, rows[:, j], limits.low[:, j], limits.high[:, j], expected
        )
    return rows


def _standardised(rows: Floats, scales: list[Scale]) -> Floats:
    means, spreads = rows.mean(axis=0), rows.std(axis=0)
    spreads[spreads == 0] = 1.0  # a rare value may be absent from these rows
    for j, scale in enumerate(scales):
        offset = scale.offset + scale.factor * means[j]
        scales[j] = replace(scale, offset=float(offset), factor=float(scale.factor * spreads[j]))
    return (rows - means) / spreads


def _each_alone(limits: Cells, straight: list[Scale], rng: np.random.Generator) -> list[Scale]:
    """The scales that make each whole column most nearly normal."""
    rows, scales = _filled(limits, straight, rng), []
    for scale, levels, low, high in zip(straight, rows.T, limits.low.T, limits.high.T, strict=True):
        known = np.isfinite(low) | np.isfinite(high)
        count = int(known.sum())
        scores = ndtri((np.argsort(np.argsort(levels[known])) + 0.5) / count)
        alone = Expected(np.zeros(count, int), scores, np.zeros(count), np.ones(count))
        scales.append(
            refitted(scale, levels[known], low[known], high[known], alone, as_scores=True)[0]
        )
    return scales


def _take_turns(
    limits: Cells,
    scales: list[Scale],
    model: Model,
    pilot: GroupedChain | None,
    rng: np.random.Generator,
) -> GroupedChain:
    """Improve ``scales`` in place. Return a chain on the last of them."""
    rows = _filled(limits, scales, rng)
    labels = drawn_labels(pilot, rows, rng) if pilot else np.zeros(len(rows), np.int64)
    rounds = _LATER_ROUNDS if pilot else _FIRST_ROUNDS
    for n_sweeps, jointly in (*rounds, (_LAST_SWEEPS, None)):
        chain = _chain(_standardised(rows, scales), limits, scales, model, rng)
        chain.begin(labels, pilot)
        settle_cells(chain, lambda _: None)
        explore(chain, n_sweeps, lambda _: None)
        labels, pilot = chain.state.labels, chain
        if jointly is not None:
            rows = _refit_columns(chain, limits, scales, jointly)
    return chain


def _without_turns(
    limits: Cells, scales: list[Scale], pilot: GroupedChain, rng: np.random.Generator
) -> GroupedChain:
    """A chain on these scales, which are only standardised, from the pilot's groups."""
    rows = _standardised(_filled(limits, scales, rng), scales)
    chain = _chain(rows, limits, scales, pilot.model, rng)
    chain.begin(drawn_labels(pilot, rows, rng), pilot)
    settle_cells(chain, lambda _: None)
    chain.warm_up(_RIVAL_SWEEPS, lambda _: None)
    return chain


def _merit(chain: GroupedChain, scales: list[Scale], table: Table, rows: Integers) -> float:
    """Schwarz's criterion, in the data's units."""
    margins, weights = Margins(tuple(scales)), np.bincount(chain.state.labels) / len(rows)
    given = table.values[rows], None if table.censored is None else table.censored[rows]
    logs = log_boxes(chain.components, weights, [0, len(weights)], *margins.boxes(*given))[0]
    bends = sum(map(is_bent, scales)) * np.log(len(rows)) / 2
    return float((logs + margins.log_scales(*given)).sum() - complexity(chain) - bends)


def _foresight(chain: GroupedChain, scales: list[Scale], table: Table) -> float:
    """Watanabe's estimate of how well new rows would be predicted, in the data's units."""
    thin = min(_JUDGED_CELLS // table.values.size, 20)
    explore(chain, _JUDGED_DRAWS * thin // 4, lambda _: None)
    draws, margins = chain.sample(_JUDGED_DRAWS, thin, 0, lambda _: None), Margins(tuple(scales))
    bounds = np.r_[0, draws.traces[:, TRACES.index("n_components")].cumsum()]
    mixtures = draws.atoms[:, COMPONENT:], draws.atoms[:, SIZE] / len(table.values), bounds
    logs = log_boxes(*mixtures, *margins.boxes(table.values, table.censored))
    with np.errstate(invalid="ignore"):
        by_row = logsumexp(logs, axis=0) - np.log(len(logs)) - np.fmin(logs.var(axis=0), _WILDEST)
    by_row += margins.log_scales(table.values, table.censored)
    return float(by_row.sum() - _NUMBERS_A_BEND * sum(map(is_bent, scales)))


def learn_scales(table: Table, model: Model) -> tuple[Margins, Cells | None]:
    """The margins, and what the cells say on their scale; None if all are exact."""
    rng = np.random.default_rng(0)
    exact = (
        table.values if table.censored is None else np.where(table.censored, np.nan, table.values)
    )
    straight = [first_scale(*pair) for pair in zip(table.values.T, exact.T, strict=True)]
    limits, order = _limits(table, straight), rng.permutation(len(exact))[:_MOST_ROWS]
    sizes, unbent = [len(order)], tuple(straight)
    while sizes[0] >= max(_FEWEST_ROWS, 25 * model.dim) * 2:
        sizes.insert(0, max(sizes[0] // PILOT_GROWTH, _FEWEST_ROWS))

    starts, few = [_each_alone(limits.of_rows(order), straight, rng)], order[: sizes[0]]
    starts += [straight] if any(map(is_bent, starts[0])) else []
    tried = [(_take_turns(limits.of_rows(few), each, model, None, rng), each) for each in starts]
    pilot, scales = max(tried, key=lambda each: _merit(each[0], each[1], table, few))
    # On few rows one draw says little, and Schwarz's penalty favours a bend that hides a group.
    if table.values.size < _FEW_CELLS and any(map(is_bent, scales)):
        plain = list(unbent)
        rival = _without_turns(limits.of_rows(few), plain, pilot, rng)
        lead = _foresight(rival, plain, table) - _foresight(pilot, scales, table)
        if lead > _CLEAR_LEAD * len(few):
            scales = plain
    for size in sizes[1:]:
        few, before = order[:size], pilot
        pilot = _take_turns(limits.of_rows(few), scales, model, pilot, rng)
        if any(map(is_bent, scales)):  # a bend that came by chance is kept up by its own labels
            plain = list(unbent)
            rival = _without_turns(limits.of_rows(few), plain, before, rng)
            if _merit(rival, plain, table, few) > _merit(pilot, scales, table, few):
                pilot, scales = rival, plain
    cells = _on_scale(limits, scales)
    return Margins(tuple(scales)), cells if (cells.low < cells.high).any() else None
