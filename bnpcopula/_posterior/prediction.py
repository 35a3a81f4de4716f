"""One column of each row, given the row's other cells."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit, ndtr, ndtri, ndtri_exp

from .._compiled.arrays import Floats, Integers
from .._data.exceptions import warn
from .._data.margins import Margins
from .._sampler.model import Model
from .draws import Draws
from .mixtures import given_cells, on_real_line
from .predictive import log_measure, predictive_mixture
from .roots import rising_roots

Mixture = tuple[Floats, Floats]  # components and weights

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


def _scores(given: _Conditional, q: float, start: Floats, slopes: Any, tolerance: float) -> Any:
    """Search on normal scores, where a conditional cdf's probit is nearly a straight line."""
    real, above = np.isinf(given.ends[0]), q > 0.5

    def miss(scores: Floats, rows: Integers) -> Floats:
        logs = given.log_share(scores if real else ndtr(scores), above, rows)
        return (-1 if above else 1) * ndtri_exp(np.minimum(logs, 0.0)) - ndtri(q)

    return rising_roots(miss, start, slopes, 60.0 if real else 8.0, tolerance)


def conditional_quantiles(
    mixtures: Sequence[Mixture], margins: Margins, values: Floats, column: int, q: Floats
) -> Floats:
    """Shape (rows, len(q)). Of the two mixtures, the first is small and only finds a start."""
    rough, fine = (_Conditional(mixture, margins, values, column) for mixture in mixtures)
    fine.warn_if_impossible()
    found, start, slopes = np.empty((len(values), len(q))), np.zeros(len(values)), 1.5
    for k in np.argsort(q):
        start, slopes = _scores(rough, q[k], start, slopes, 0.02)
        found[:, k] = _scores(fine, q[k], start, slopes, 0.003)[0]
    return margins.columns[column].quantile(found if on_real_line(margins) else ndtr(found))


def impute(mixtures: Sequence[Mixture], margins: Margins, values: Floats) -> Floats:
    filled, median = values.copy(), np.array([0.5])
    for column in np.flatnonzero(np.isnan(values).any(axis=0)).tolist():
        rows = np.isnan(values[:, column])
        found = conditional_quantiles(mixtures, margins, values[rows], column, median)
        filled[rows, column] = found[:, 0]
    return filled
