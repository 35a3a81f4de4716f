"""Some cells of each row, given the row's other cells. Values are in the data's units."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..._compiled.arrays import Flags, Floats, Integers
from ..._data.exceptions import warn
from ..._data.margins.joint import Margins
from ..._kernels.boxes.cells import pieces
from ..._kernels.boxes.rows import log_rows
from ..._sampler.model import Model
from ..draws import Draws
from ..mixtures import given_cells
from .conditionals import Conditionals
from .predictive import predictive_mixture

Mixture = tuple[Floats, Floats]  # components and weights

# Components. Their noise is that of a mean of draws, far below a row's own spread.
_MOST, _FEWEST, _CELLS = 64, 24, 768
_SURE, _WILD = 0.9, 0.25  # a probability, and a share of a column's training range


def small_mixture(draws: Draws, model: Model) -> Mixture:
    """A posterior predictive that is enough for single cells. It is smaller for wide rows."""
    size = min(max(_CELLS // model.dim, _FEWEST), _MOST)
    # However many groups a draw has, a small one must keep several components of its own.
    return predictive_mixture(draws, model, max(size, 6 * len(draws.sizes) // draws.n_draws))


def warn_if_impossible(impossible: Flags) -> None:
    if impossible.any():
        warn(
            f"{impossible.sum()} rows (first, row {impossible.argmax()}) cannot occur under the "
            "model, so their cells are ignored. Check them, or refit with them."
        )


def _conditionals(
    mixture: Mixture, margins: Margins, values: Floats, wanted: Flags
) -> Iterator[tuple[Integers, Conditionals]]:
    """The rows with a wanted cell, some at a time, and the laws of those cells."""
    needed, impossible = np.flatnonzero(wanted.any(axis=1)), np.zeros(len(values), bool)
    start, end = margins.columns[0].ends
    for part in pieces(len(needed), len(mixture[1]) * values.shape[1], 2**19):
        rows = needed[part]
        low, high = given_cells(margins, np.where(wanted[rows], np.nan, values[rows]))
        empty = ((low > high) | (high <= start) | (low >= end)).any(axis=1)
        low[empty], high[empty] = start, end
        given = Conditionals(*mixture, low, high, wanted[rows])
        impossible[rows] = empty | given.impossible
        if given.impossible.any():
            low[given.impossible], high[given.impossible] = start, end
            given = Conditionals(*mixture, low, high, wanted[rows])
        yield rows, given
    warn_if_impossible(impossible)


def _in_column(values: Floats, column: int) -> Flags:
    return np.broadcast_to(np.arange(values.shape[1]) == column, values.shape)


def conditional_cdf(mixture: Mixture, margins: Margins, values: Floats, column: int) -> Floats:
    out, wanted = np.full(len(values), np.nan), _in_column(values, column) & ~np.isnan(values)
    for rows, given in _conditionals(mixture, margins, values, wanted):
        out[rows] = given.mass(margins.columns[column].top(values[rows, column]), above=False)
    return out


def conditional_masses(
    mixture: Mixture, margins: Margins, values: Floats, column: int, levels: Floats
) -> Floats:
    """Shape (rows, levels): the probability of each of a discrete column's rising values.

    Any other value counts with the next of these above it, or with the last.
    """
    out, tops = np.empty((len(values), len(levels))), margins.columns[column].top(levels[:-1])
    for rows, given in _conditionals(mixture, margins, values, _in_column(values, column)):
        below = [given.mass(np.full(len(rows), top), above=False) for top in tops]
        cdf = np.column_stack([np.zeros(len(rows)), *below, np.ones(len(rows))])
        out[rows] = np.diff(np.maximum.accumulate(cdf, axis=1))
    return out


def conditional_choices(
    mixture: Mixture, margins: Margins, values: Floats, columns: Sequence[int], choices: Floats
) -> Floats:
    """Shape (rows, choices): the probability of each way to fill these columns, among those listed.

    ``choices`` has a row for each way, with NaN for a cell that it leaves missing.
    """
    (components, weights), out = mixture, np.empty((len(values), len(choices)))
    impossible = np.zeros(len(values), bool)

    def logs_of(rows: Floats) -> Floats:
        filled = np.repeat(rows, len(choices), axis=0)
        filled[:, columns] = np.tile(choices, (len(rows), 1))
        low, high = given_cells(margins, filled)
        return log_rows(components, weights, [0, len(weights)], low, high).reshape(len(rows), -1)

    for part in pieces(len(values), len(choices) * values.shape[1] * len(weights), 2**24):
        logs = logs_of(values[part])
        impossible[part] = lost = ~np.isfinite(logs).any(axis=1)
        if lost.any():
            logs[lost] = logs_of(values[:1] * np.nan)
        out[part] = np.exp(logs - logs.max(axis=1, keepdims=True))
    warn_if_impossible(impossible)
    return out / out.sum(axis=1, keepdims=True)


def conditional_quantiles(
    mixture: Mixture, margins: Margins, values: Floats, column: int, q: Floats
) -> Floats:
    """Shape (rows, len(q))."""
    levels = np.empty((len(values), len(q)))
    for rows, given in _conditionals(mixture, margins, values, _in_column(values, column)):
        levels[rows] = np.column_stack([given.quantiles(p) for p in q])
    return margins.columns[column].quantile(levels)


def impute(mixture: Mixture, margins: Margins, values: Floats, wanted: Flags | None) -> Floats:
    """A copy with the ``wanted`` gaps, by default all, at their conditional medians."""
    filled, wanted = values.copy(), np.isnan(values) if wanted is None else wanted
    for rows, given in _conditionals(mixture, margins, values, wanted):
        places, columns = np.nonzero(wanted[rows])
        filled[rows[places], columns] = given.quantiles(0.5)
    for j in np.flatnonzero(wanted.any(axis=0)).tolist():
        filled[wanted[:, j], j] = margins.columns[j].quantile(filled[wanted[:, j], j])
    return filled


def restrained(
    mixture: Mixture, margins: Margins, values: Floats, filled: Floats, training: Floats
) -> Floats:
    """``filled``, with medians that are both past the training range and very unsure drawn in.

    Past its range a skewed column grows exponentially, so one odd row can get a median of many
    times the record, with an interval that reaches back among ordinary values.
    """
    filled, ends = filled.copy(), (np.nanmin(training, axis=0), np.nanmax(training, axis=0))
    for side, end in zip((-1, 1), ends, strict=True):
        beyond = np.isnan(values) & (side * filled > side * end)
        for j in np.flatnonzero(beyond.any(axis=0)).tolist():
            rows, q = beyond[:, j], np.array([0.5 - side * (_SURE - 0.5)])
            sure = conditional_quantiles(mixture, margins, values[rows], j, q)[:, 0]
            wild = side * (filled[rows, j] - sure) > _WILD * (ends[1][j] - ends[0][j])
            kept = side * np.maximum(side * sure, side * end[j])
            filled[rows, j] = np.where(wild, kept, filled[rows, j])
    return filled
