"""Some cells of each row, given the row's other cells. Values are in the data's units."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import softmax

from ..._compiled.arrays import Flags, Floats, Integers
from ..._data.exceptions import warn
from ..._data.margins.joint import Margins
from ..._kernels.boxes.cells import is_empty, pieces
from ..._kernels.boxes.rows import lookalikes
from ..._kernels.forest import MISSING
from ..._sampler.model import Model
from ..categories.categorical import log_each_row
from ..draws import Draws
from ..mixtures import Mixtures, given_cells
from .conditionals import Conditionals
from .predictive import capped, predictive_mixture

# Components. Their noise is that of a mean of draws, far below a row's own spread.
_MOST, _FEWEST, _CELLS = 64, 24, 768
_ENOUGH_SHARING = 6  # a row that fewer of them share is asked of a mixture this many times as large
_EASY_LEVELS, _LEVEL_COMPONENTS = 8, 2**15  # past these, each level of a category gets less work
_SURE, _WILD = 0.9, 0.25  # a probability, and a share of a column's training range


def small_mixture(draws: Draws, model: Model, margins: Margins) -> Mixtures:
    """A posterior predictive that is enough for single cells. It is smaller for wide rows."""
    size = min(max(_CELLS // max(model.dim, 1), _FEWEST), _MOST)
    # However many groups a draw has, a small one must keep several components of its own.
    size = max(size, 6 * len(draws.sizes) // draws.n_draws)
    finer = predictive_mixture(draws, model, margins, _ENOUGH_SHARING * size)
    return predictive_mixture(draws, model, margins, size)._replace(finer=finer)


def _rests_on_few(shares: Floats) -> Flags:
    """From (component, row). Such a row is odd, and its answers would follow the seed."""
    return np.asarray((shares**2).sum(axis=0) > 1 / _ENOUGH_SHARING)


def warn_if_impossible(impossible: Flags) -> None:
    if impossible.any():
        warn(
            f"{impossible.sum()} rows (first, row {impossible.argmax()}) cannot occur under the "
            "model, so their cells are ignored. Check them, or refit with them."
        )


def _laws(
    mixture: Mixtures, low: Floats, high: Floats, wanted: Flags, impossible: Flags
) -> Iterator[tuple[Integers, Conditionals]]:
    """Rows that turn out to be ``impossible`` are marked there, and their boxes are made free."""
    (start, end), left = mixture.margins.columns[0].ends, np.ones(len(low), bool)
    impossible |= is_empty(low, high, (start, end))
    for _ in range(2):
        low[impossible], high[impossible], rest = start, end, np.flatnonzero(left)
        for cases in mixture.cases(low[rest], high[rest]):
            rows = rest[cases.rows]
            given = Conditionals(mixture.components, mixture.weights, cases, wanted[rows])
            impossible[rows] |= given.impossible
            if not given.impossible.any():
                left[rows] = False
                yield rows, given


def _conditionals(
    mixture: Mixtures, values: Floats, wanted: Flags
) -> Iterator[tuple[Integers, Conditionals]]:
    """The rows with a wanted cell, some at a time, and the laws of those numeric cells.

    Odd rows come a second time, with the better laws of the finer mixture.
    """
    needed, (impossible, odd) = np.flatnonzero(wanted.any(axis=1)), np.zeros((2, len(values)), bool)
    low, high = given_cells(mixture.margins, np.where(wanted[needed], np.nan, values[needed]))
    numeric, lost = wanted[needed], impossible[needed]
    if mixture.categories is not None:
        numeric = mixture.categories.numeric_flags(numeric)
    for rows, given in _laws(mixture, low, high, numeric, lost):
        odd[needed[rows]] = _rests_on_few(given.row_shares)
        yield needed[rows], given
    impossible[needed] = lost
    warn_if_impossible(impossible)
    if mixture.finer and (odd := odd & ~impossible).any():
        yield from _conditionals(mixture.finer, values, wanted & odd[:, None])


def _of_levels(answer: Any, mixture: Mixtures, values: Floats, *more: Any) -> tuple[Floats, Flags]:
    """An ``answer`` about categories, and the impossible rows. Odd rows get the finer mixture."""
    low, high = given_cells(mixture.margins, values)
    out, impossible = answer(mixture, low, high, *more)
    components, odd = lookalikes(mixture.components), np.zeros(len(values), bool)
    for part in pieces(len(values), len(components)) if mixture.finer else ():
        logs = log_each_row(components, mixture.categories, low[part], high[part])
        with np.errstate(divide="ignore", invalid="ignore"):
            odd[part] = _rests_on_few(softmax(logs + np.log(mixture.weights)[:, None], axis=0))
    if odd.any():
        out[odd] = answer(mixture.finer, low[odd], high[odd], *more)[0]
    return out, impossible


def _in_column(values: Floats, column: int) -> Flags:
    return np.broadcast_to(np.arange(values.shape[1]) == column, values.shape)


def level_chances(
    mixture: Mixtures, low: Floats, high: Floats, column: int
) -> tuple[Floats, Flags]:
    """Shape (box, level) of a category, whose own cell is ignored; and the impossible boxes."""
    margin: Any = mixture.margins.columns[column]
    if mixture.categories is not None and mixture.categories.has_effects:
        mixture = mixture._replace(
            categories=mixture.categories.cheaper(len(margin.levels) // _EASY_LEVELS)
        )
        mixture = capped(mixture, max(_LEVEL_COMPONENTS // len(margin.levels), _FEWEST))

    def logs_of(*box: Floats) -> Floats:
        ends = [np.repeat(end, len(margin.levels), axis=0) for end in box]
        for end, own in zip(ends, margin.interval(margin.levels), strict=True):
            end[:, column] = np.tile(own, len(box[0]))
        return mixture.log_rows(ends[0], ends[1]).reshape(len(box[0]), -1)

    logs = np.empty((len(low), len(margin.levels)))
    for part in pieces(len(low), len(margin.levels) * low.shape[1]):
        logs[part] = logs_of(low[part], high[part])
    if (lost := ~np.isfinite(logs).any(axis=1)).any():
        logs[lost] = logs_of(*given_cells(mixture.margins, np.full((1, low.shape[1]), np.nan)))
    return softmax(logs, axis=1), np.asarray(lost)


def conditional_masses(mixture: Mixtures, values: Floats, column: int, levels: Floats) -> Floats:
    """Shape (rows, levels): the probability of each of a discrete column's rising values.

    Any other value counts with the next of these above it, or with the last.
    """
    if mixture.is_category(column):
        values = np.where(_in_column(values, column), np.nan, values)
        out, impossible = _of_levels(level_chances, mixture, values, column)
        warn_if_impossible(impossible)
        return out
    out = np.empty((len(values), len(levels)))
    tops = mixture.margins.columns[column].top(levels[:-1])
    for rows, given in _conditionals(mixture, values, _in_column(values, column)):
        below = [given.mass(np.full(len(rows), top), above=False) for top in tops]
        cdf = np.column_stack([np.zeros(len(rows)), *below, np.ones(len(rows))])
        out[rows] = np.diff(np.maximum.accumulate(cdf, axis=1))
    return out


def conditional_cdf(mixture: Mixtures, values: Floats, column: int) -> Floats:
    out, wanted = np.full(len(values), np.nan), _in_column(values, column) & ~np.isnan(values)
    margin: Any = mixture.margins.columns[column]
    if mixture.is_category(column):
        seen = values[wanted[:, column]]
        above = margin.bottom(margin.levels) >= margin.top(seen[:, column, None])
        masses = conditional_masses(mixture, seen, column, margin.levels)
        out[wanted[:, column]] = np.maximum(1 - (masses * above).sum(axis=1), 0.0)
        return out
    for rows, given in _conditionals(mixture, values, wanted):
        out[rows] = given.mass(margin.top(values[rows, column]), above=False)
    return out


def conditional_quantiles(mixture: Mixtures, values: Floats, column: int, q: Floats) -> Floats:
    """Shape (rows, len(q))."""
    margin: Any = mixture.margins.columns[column]
    if mixture.is_category(column):
        reach = conditional_masses(mixture, values, column, margin.levels).cumsum(axis=1)
        return margin.levels[(reach[:, None, :-1] < q[:, None]).sum(axis=2)]
    levels = np.empty((len(values), len(q)))
    for rows, given in _conditionals(mixture, values, _in_column(values, column)):
        levels[rows] = np.column_stack([given.quantiles(p) for p in q])
    return margin.quantile(levels)


def _likeliest_levels(mixture: Mixtures, low: Floats, high: Floats) -> tuple[Floats, Flags]:
    """Shape (row, category), in the data's units; and which rows cannot occur."""
    categories, margins = mixture.categories, mixture.margins
    assert categories is not None
    codes = categories.likeliest(mixture, low, high)
    if (lost := (codes == MISSING).any(axis=1)).any():
        codes[lost] = categories.likeliest(
            mixture, *given_cells(margins, np.full_like(low[:1], np.nan))
        )
    columns: Any = (margins.columns[j] for j in categories.positions)
    return np.column_stack([c.levels[own] for c, own in zip(columns, codes.T, strict=True)]), lost


def impute(mixture: Mixtures, values: Floats) -> Floats:
    """A copy with numbers at their conditional medians, and categories at their likeliest."""
    filled, wanted = values.copy(), np.isnan(values)
    if mixture.categories is not None and wanted[:, mixture.categories.positions].any():
        positions, impossible = mixture.categories.positions, np.zeros(len(values), bool)
        rows = np.flatnonzero(wanted[:, positions].any(axis=1))
        cells = np.ix_(rows, positions)
        levels, impossible[rows] = _of_levels(_likeliest_levels, mixture, values[rows])
        filled[cells], wanted[:, positions] = np.where(wanted[cells], levels, values[cells]), False
        warn_if_impossible(impossible & ~wanted.any(axis=1))
    for rows, given in _conditionals(mixture, values, wanted):
        members, columns = np.nonzero(wanted[rows])
        filled[rows[members], columns] = given.quantiles(0.5)
    for j in np.flatnonzero(wanted.any(axis=0)).tolist():
        filled[wanted[:, j], j] = mixture.margins.columns[j].quantile(filled[wanted[:, j], j])
    return filled


def restrained(mixture: Mixtures, values: Floats, filled: Floats, training: Floats) -> Floats:
    """``filled``, with medians that are both past the training range and very unsure drawn in.

    Past its range a skewed column grows exponentially, so one odd row can get a median of many
    times the record, with an interval that reaches back among ordinary values.
    """
    filled, ends = filled.copy(), (np.nanmin(training, axis=0), np.nanmax(training, axis=0))
    for side, end in zip((-1, 1), ends, strict=True):
        beyond = np.isnan(values) & (side * filled > side * end)
        for j in np.flatnonzero(beyond.any(axis=0)).tolist():
            rows, q = beyond[:, j], np.array([0.5 - side * (_SURE - 0.5)])
            sure = conditional_quantiles(mixture, values[rows], j, q)[:, 0]
            wild = side * (filled[rows, j] - sure) > _WILD * (ends[1][j] - ends[0][j])
            kept = side * np.maximum(side * sure, side * end[j])
            filled[rows, j] = np.where(wild, kept, filled[rows, j])
    return filled
