"""Simulated rows: free, or given values and ranges of some columns."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._compiled.arrays import Flags, Floats, Integers
from ..._kernels.boxes.cells import pieces
from ..._kernels.boxes.events import log_each_box
from ..._kernels.draws.in_boxes import draw_in_boxes
from ..._kernels.draws.simulation import draw_rows
from ..._kernels.evaluation import log_sum
from ..._kernels.layout import dim_of, margin
from ..mixtures import Mixtures, given_cells, margins_vary


class Given(NamedTuple):
    """For each column, in the data's units: a closed range, one value twice, or (-inf, inf)."""

    low: Floats
    high: Floats

    @property
    def bounded(self) -> Flags:
        return np.isfinite(self.low) | np.isfinite(self.high)

    def on(self, columns: Any) -> Given:
        return Given(self.low[columns], self.high[columns])


def with_given(columns: Any, given: Given | None) -> Integers:
    """These columns, and after them the others that have a condition."""
    others: Any = [] if given is None else np.setdiff1d(np.flatnonzero(given.bounded), columns)
    return np.r_[columns, others].astype(np.intp)


class Conditioned(NamedTuple):
    """Mixtures, each with its own box."""

    mixtures: Mixtures
    low: Floats  # (mixture, column)
    high: Floats
    masses: Floats  # of each component in its box, weight included, up to one common factor
    # With categories, by (component, case): the levels of its `Cases`, and their shares of it.
    codes: Any = None
    shares: Any = None

    @property
    def totals(self) -> Floats:
        return np.add.reduceat(self.masses, self.mixtures.bounds[:-1])


def _log_cases(mixtures: Mixtures, low: Floats, high: Floats) -> tuple[Floats, Any]:
    """The log measure of each mixture's box by (component, case), and the codes of the cases."""
    owners, categories = mixtures.owners, mixtures.categories
    if categories is None:
        return log_each_box(mixtures.components, low[owners, None], high[owners, None]), None
    cases = next(mixtures.cases(low[:1], high[:1], np.random.default_rng(0)), None)
    if cases is None:
        return np.full((len(owners), 1), -np.inf), None
    low, high = categories.numeric_boxes(low, high)
    logs = np.broadcast_to(cases.log_weights, (len(owners), len(cases.owners)))
    if len(columns := np.flatnonzero(((low > -np.inf) | (high < np.inf)).any(axis=0))):
        members = np.repeat(np.arange(len(owners)), logs.shape[1])
        moved = categories.moved(mixtures.components, members, np.concatenate(cases.codes))
        low, high = (end[:, None, columns][owners[members]] for end in (low, high))
        logs = logs + log_each_box(margin(moved, columns), low, high).reshape(logs.shape)
    return logs, cases.codes


def conditioned(mixtures: Mixtures, given: Given) -> Conditioned:
    exact, shape = given.low == given.high, (mixtures.count, len(given.low))
    draws = mixtures.draws[:, None] if margins_vary(mixtures.margins) else None
    cells = given_cells(mixtures.margins, np.where(exact, given.low, np.nan)[None], draws)
    ranges = mixtures.levels(given.low[None], strictly=True), mixtures.levels(given.high[None])
    low, high = (
        np.broadcast_to(np.where(exact, cell, end).reshape(-1, shape[1]), shape)
        for cell, end in zip(cells, ranges, strict=True)
    )
    owners = mixtures.owners
    by_case, codes = _log_cases(mixtures, low, high)
    logs = log_sum(by_case, axis=1).copy()
    shares = np.exp(by_case - np.maximum(logs, -1e300)[:, None])
    logs[(~exact & (low >= high)).any(axis=1)[owners]] = -np.inf
    # A draw whose tail ends short of a given value says nothing about it, if others reach it.
    short = (exact & (np.minimum(high, 1 - low) < 1e-14)).any(axis=1)
    if draws is not None and not short.all():
        logs[short[owners]] = -np.inf
    if not np.isfinite(logs).any():
        raise ValueError(
            "given has probability 0 under the model. Widen its ranges, or give values that the "
            "columns can take together."
        )
    return Conditioned(
        mixtures, low, high, mixtures.weights * np.exp(logs - logs.max()), codes, shares
    )


def conditioned_draws(mixtures: Mixtures, given: Given) -> Conditioned:
    """`conditioned`, without the mixtures under which the condition cannot hold."""
    boxes = conditioned(mixtures, given)
    kept = np.flatnonzero(boxes.totals > 1e-200)
    own = np.isin(mixtures.owners, kept)
    parts = (None if part is None else part[own] for part in (boxes.codes, boxes.shares))
    return Conditioned(
        mixtures.select(kept), boxes.low[kept], boxes.high[kept], boxes.masses[own], *parts
    )


def _levels(
    mixtures: Mixtures, chosen: Integers, rng: np.random.Generator, boxes: Conditioned | None
) -> Any:
    if mixtures.categories is None:
        return None
    if boxes is None:
        return mixtures.categories.draw_levels(chosen, rng)
    reach = boxes.shares[chosen, :-1].cumsum(axis=1)
    return boxes.codes[chosen, (reach < rng.random((len(chosen), 1))).sum(axis=1)]


def rows_of(
    mixtures: Mixtures, chosen: Integers, codes: Any, rng: np.random.Generator, *box: Floats
) -> Floats:
    """A row from each chosen component, at these levels if it has any, and in its ``box``."""
    components, categories = mixtures.components[chosen], mixtures.categories
    if categories is not None:
        components = categories.moved(mixtures.components, chosen, codes)
        box = box and categories.numeric_boxes(*box)
    rows = np.empty((len(chosen), 0))
    if dim_of(components):
        rows = draw_in_boxes(components, box[0], box[1], rng) if box else draw_rows(components, rng)
    return rows if categories is None else categories.rows(codes, rows, rng)


def points(
    mixtures: Mixtures, chosen: Integers, rng: np.random.Generator, boxes: Conditioned | None = None
) -> Floats:
    """A row from each chosen component, on the mixture's scale."""
    rows, owners = np.empty((len(chosen), len(mixtures.margins.columns))), mixtures.owners[chosen]
    for part in pieces(len(chosen), max(mixtures.components.shape[1], rows.shape[1]), 2**21):
        box = () if boxes is None else (boxes.low[owners[part]], boxes.high[owners[part]])
        codes = _levels(mixtures, chosen[part], rng, boxes)
        rows[part] = rows_of(mixtures, chosen[part], codes, rng, *box)
    return rows


def sample(
    mixtures: Mixtures, n: int, rng: np.random.Generator, given: Given | None = None
) -> tuple[Floats, Floats]:
    """Rows of the posterior predictive, in the data's units and on the mixture's scale."""
    boxes = None if given is None else conditioned(mixtures, given)
    masses = mixtures.weights if boxes is None else boxes.masses
    chosen = rng.choice(len(masses), n, p=masses / masses.sum())
    rows = points(mixtures, chosen, rng, boxes)
    values = mixtures.margins.quantiles(rows, mixtures.draws[mixtures.owners[chosen]])
    return values if given is None else np.clip(values, *given), rows


def replicates(mixtures: Mixtures, n: int, count: int, rng: np.random.Generator) -> Floats:
    """``count`` tables of ``n`` rows, each from one mixture."""
    tables = mixtures.in_turn(count, rng)[:, None]
    starts, stops = mixtures.bounds[tables], mixtures.bounds[tables + 1]
    reach = np.r_[0, np.cumsum(mixtures.weights)]
    uniforms = reach[starts] + rng.random((count, n)) * (reach[stops] - reach[starts])
    chosen = np.clip(np.searchsorted(reach, uniforms, side="right") - 1, starts, stops - 1)
    rows = points(mixtures, chosen.ravel(), rng).reshape(count, n, -1)
    return mixtures.margins.quantiles(rows, mixtures.draws[tables])
