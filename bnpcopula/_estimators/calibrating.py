"""Give each column of a mixture with its own margins the distribution that its values have."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._compiled.arrays import Floats, evenly
from .._data.margins.calibrated import Calibrated
from .._data.margins.calibration import Unseen, calibrated
from .._data.margins.coupling import coupled
from .._data.margins.joint import Margins
from .._data.margins.line import Line
from .._data.table.tables import Table
from .._kernels.boxes.mixture_margins import MixtureMargin, systematic
from .._kernels.own_margins import rows_at
from .._posterior.posterior import Posterior

_DRAWN_ROWS, _SCORED_ROWS = 3000, 400
_TOLERATED_LOSS = 0.02  # in the log density of a row, for one column's sake


def _mixture_margin(posterior: Posterior, column: int) -> MixtureMargin:
    """A sample of the components, and all of the widest, which alone make the far tails."""
    mixtures = posterior.mixtures.on([column])
    components, weights = mixtures.components, mixtures.weights.copy()
    low, high = rows_at(components, np.array([-4.0, 4.0])[:, None, None])[..., 0]
    widest = np.union1d(np.argsort(low)[:100], np.argsort(-high)[:100])
    own, weights[widest] = weights[widest], 0.0
    order = np.argsort(rows_at(components, np.zeros(1))[:, 0])
    others = order[systematic(weights[order], 600)]
    weights = np.r_[own, np.full(len(others), weights.sum() / len(others))]
    return MixtureMargin(components[np.r_[widest, others]], weights, 0, tolerance=1e-4)


def _drawn_gaps(posterior: Posterior, table: Table, rng: np.random.Generator) -> Floats:
    """Rows with a value in each cell that was missing, and NaN in the others."""
    gappy = np.flatnonzero(np.isnan(table.values).any(axis=1))
    if not len(gappy):
        return table.values[:0]
    table = table.of_rows(gappy[evenly(len(gappy), _DRAWN_ROWS)])
    values, count = table.values, min(_DRAWN_ROWS // len(table.values), 20)
    known = values if table.censored is None else np.where(table.censored, np.nan, values)
    filled = posterior.sample_imputations(known, count, rng)
    return np.where(np.isnan(values), filled, np.nan).reshape(-1, values.shape[1])


def _calibrated(
    posterior: Posterior, table: Table, column: int, drawn: Floats, rng: np.random.Generator
) -> Calibrated:
    line: Any = posterior.margins.columns[column]
    values, sides = table.values[:, column], table.sides(column)
    sides = np.zeros(len(values)) if sides is None else sides
    gaps, mixture = np.isnan(values), _mixture_margin(posterior, column)
    cells = np.array([line.bottom(drawn), line.top(drawn)])[:, ~np.isnan(drawn)]
    limits = Margins((line,)).boxes(values[sides != 0, None], sides[sides != 0, None])
    # As many draws for each censored cell as a missing one has.
    per_cell = cells.shape[1] / gaps.sum() if cells.size else 20
    limits = np.hstack(limits)[np.arange(0, len(limits[0]) - 1e-6, 1 / per_cell).astype(int)]
    low, high = mixture.cdf(np.c_[cells, limits.T])
    count = int(gaps.sum() + np.count_nonzero(sides))
    unseen = Unseen(np.sort(low + (high - low) * rng.random(len(low))), count)
    return calibrated(line, values[~gaps], sides[~gaps], unseen, mixture, rng)


def _harmless(posterior: Posterior, table: Table, margins: Margins) -> Margins:
    """Weaken each correction that bends a close relation between columns too much."""
    table = table.of_rows(evenly(len(table.values), _SCORED_ROWS))

    def score(margins: Margins) -> float:
        return float(posterior.rough_log_density(margins, table.values, table.censored).mean())

    if score(margins) > (best := score(posterior.margins)) - _TOLERATED_LOSS:
        return margins
    kept = [
        each.weakened(0.0) if isinstance(each, Calibrated) else each for each in margins.columns
    ]
    for j, whole in enumerate(margins.columns):
        for trial in (whole, whole.weakened(0.5)) if isinstance(whole, Calibrated) else ():
            found = score(Margins((*kept[:j], trial, *kept[j + 1 :])))
            if found > best - _TOLERATED_LOSS:
                best, kept[j] = found, trial
                break
    return Margins(tuple(kept))


def _gains(posterior: Posterior, margins: Margins) -> Floats:
    """What these margins add to each training row's score, less what they owe to having seen it."""
    cells = posterior.table.values, posterior.table.censored
    new, old = (posterior.rough_log_density(each, *cells) for each in (margins, posterior.margins))
    known = ~np.isnan(cells[0])
    optimism = [getattr(each, "optimism", 0.0) for each in margins.columns]
    return new - old - known @ (optimism / known.sum(axis=0))


def with_calibrated_margins(
    posterior: Posterior, table: Table, rng: np.random.Generator
) -> Posterior:
    """``table`` has no empty rows."""
    drawn = _drawn_gaps(posterior, table, rng)
    columns = tuple(
        _calibrated(posterior, table, j, drawn[:, j], rng) if isinstance(each, Line) else each
        for j, each in enumerate(posterior.margins.columns)
    )
    margins = _harmless(posterior, table, replace(posterior.margins, columns=columns))
    scored = posterior.with_log_cpo(lambda log_cpo: log_cpo + _gains(posterior, margins))
    return replace(scored, margins=coupled(margins, table.values, rng))
