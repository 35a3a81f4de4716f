"""One column of each row, given the row's other cells."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit, ndtr, ndtri, ndtri_exp

from .._compiled.arrays import Floats, Integers
from .._data.exceptions import warn
from .._data.margins.joint import Margins
from .._kernels.cells import pieces
from .._sampler.model import Model
from .draws import Draws
from .mixtures import given_cells
from .predictive import log_measure, predictive_mixture
from .roots import rising_roots

Mixture = tuple[Floats, Floats]  # components and weights

_GRID = np.linspace(-3.3, 3.3, 12)
_SIZE = 64  # components. Their noise is that of a mean of draws, far below a row's own spread


def small_mixtures(draws: Draws, model: Model, reported: Floats, weights: Floats) -> list[Mixture]:
    """The reported components, which begin a search, and a small posterior predictive."""
    return [(reported, weights), predictive_mixture(draws, model, _SIZE)]


class _Conditional:
    """The boxes of rows with one column set free, under one mixture."""

    def __init__(self, mixture: Mixture, margins: Margins, values: Floats, column: int) -> None:
        self.mixture, self.column, self.ends = mixture, column, margins.columns[0].ends
        others = np.where(np.arange(values.shape[1]) == column, np.nan, values)
        self.low, self.high = given_cells(margins, others)
        self.log_total = log_measure(*mixture, self.low, self.high)
        self.impossible = ~np.isfinite(self.log_total)
        self.low[self.impossible], self.high[self.impossible] = self.ends
        self.log_total[self.impossible] = 0.0

    def log_share(self, levels: Floats, above: bool, rows: Any = slice(None)) -> Floats:
        low, high = self.low[rows].copy(), self.high[rows].copy()
        (low if above else high)[:, self.column] = levels
        return log_measure(*self.mixture, low, high) - self.log_total[rows]

    def warn_if_impossible(self) -> None:
        if self.impossible.any():
            warn(
                f"{self.impossible.sum()} rows (first, row {self.impossible.argmax()}) cannot "
                "occur under the model, so their cells are ignored. Check them, or refit with them."
            )


def conditional_cdf(mixture: Mixture, margins: Margins, values: Floats, column: int) -> Floats:
    given, missing = _Conditional(mixture, margins, values, column), np.isnan(values[:, column])
    given.warn_if_impossible()
    levels = margins.columns[column].top(np.where(missing, np.inf, values[:, column]))
    odds = given.log_share(levels, above=False) - given.log_share(levels, above=True)
    return np.where(missing, np.nan, expit(odds))


def _levels(given: _Conditional, scores: Floats) -> Floats:
    """Searches are on normal scores, where a conditional cdf's probit is nearly a straight line."""
    return scores if np.isinf(given.ends[0]) else ndtr(scores)


def _rough_probits(given: _Conditional, mixture: Mixture) -> Floats:
    """At `_GRID`, for all rows in one call, since each pattern of gaps has a cost of its own."""
    levels, probits = np.r_[_levels(given, _GRID), given.ends[1]], []
    for part in pieces(len(given.low), len(levels) * given.low.shape[1], 2**22):
        low, high = (np.repeat(end[part], len(levels), axis=0) for end in (given.low, given.high))
        high[:, given.column] = np.resize(levels, len(high))
        logs = log_measure(*mixture, low, high).reshape(-1, len(levels))
        with np.errstate(invalid="ignore"):
            probits.append(ndtri_exp(np.minimum(logs[:, :-1] - logs[:, -1:], -1e-14)))
    return np.fmax(np.vstack(probits), -40.0)


def _solved(given: _Conditional, probits: Floats, q: float) -> Floats:
    above, target, rows = q > 0.5, ndtri(q), np.arange(len(probits))

    def miss(scores: Floats, which: Integers) -> Floats:
        logs = given.log_share(_levels(given, scores), above, which)
        return (-1 if above else 1) * ndtri_exp(np.minimum(logs, 0.0)) - target

    cell = (probits < target).sum(axis=1).clip(1, len(_GRID) - 1)
    slopes = np.maximum((probits[rows, cell] - probits[rows, cell - 1]) / np.diff(_GRID)[0], 0.3)
    start = np.clip(_GRID[cell] - (probits[rows, cell] - target) / slopes, -5.0, 5.0)
    limit = 60.0 if np.isinf(given.ends[0]) else 8.0
    return _levels(given, rising_roots(miss, start, slopes, limit, 0.005))


def conditional_quantiles(
    mixtures: Sequence[Mixture], margins: Margins, values: Floats, column: int, q: Floats
) -> Floats:
    """Shape (rows, len(q)). Of the two mixtures, the first is small and only finds a start."""
    given = _Conditional(mixtures[1], margins, values, column)
    given.warn_if_impossible()
    probits = _rough_probits(given, mixtures[0])
    return margins.columns[column].quantile(
        np.column_stack([_solved(given, probits, p) for p in q])
    )


def impute(mixtures: Sequence[Mixture], margins: Margins, values: Floats) -> Floats:
    filled, median = values.copy(), np.array([0.5])
    for column in np.flatnonzero(np.isnan(values).any(axis=0)).tolist():
        rows = np.isnan(values[:, column])
        found = conditional_quantiles(mixtures, margins, values[rows], column, median)
        filled[rows, column] = found[:, 0]
    return filled
