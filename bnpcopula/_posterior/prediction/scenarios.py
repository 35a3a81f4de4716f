"""Simulated rows: free, or given values and ranges of some columns."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._compiled.arrays import Flags, Floats, Integers, evenly
from ..._kernels.boxes.cells import pieces
from ..._kernels.boxes.events import log_each_box
from ..._kernels.draws.in_boxes import draw_in_boxes
from ..._kernels.draws.simulation import draw_rows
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

    @property
    def totals(self) -> Floats:
        return np.add.reduceat(self.masses, self.mixtures.bounds[:-1])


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
    logs = log_each_box(mixtures.components, low[owners, None], high[owners, None])[:, 0]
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
    return Conditioned(mixtures, low, high, mixtures.weights * np.exp(logs - logs.max()))


def conditioned_draws(mixtures: Mixtures, given: Given) -> Conditioned:
    """`conditioned`, without the mixtures under which the condition cannot hold."""
    boxes = conditioned(mixtures, given)
    kept = np.flatnonzero(boxes.totals > 1e-200)
    masses = boxes.masses[np.isin(mixtures.owners, kept)]
    return Conditioned(mixtures.select(kept), boxes.low[kept], boxes.high[kept], masses)


def points(
    mixtures: Mixtures, chosen: Integers, rng: np.random.Generator, boxes: Conditioned | None = None
) -> Floats:
    """A row from each chosen component, on the mixture's scale."""
    rows, owners = np.empty((len(chosen), len(mixtures.margins.columns))), mixtures.owners[chosen]
    for part in pieces(len(chosen), mixtures.components.shape[1], 2**21):
        components, theirs = mixtures.components[chosen[part]], owners[part]
        if boxes is None:
            rows[part] = draw_rows(components, rng)
        else:
            rows[part] = draw_in_boxes(components, boxes.low[theirs], boxes.high[theirs], rng)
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
    """``count`` tables of ``n`` rows, each from one mixture; none repeats before all have come."""
    order = (evenly(mixtures.count, count) + rng.integers(mixtures.count)) % mixtures.count
    tables = np.resize(rng.permutation(order), count)[:, None]
    starts, stops = mixtures.bounds[tables], mixtures.bounds[tables + 1]
    reach = np.r_[0, np.cumsum(mixtures.weights)]
    places = reach[starts] + rng.random((count, n)) * (reach[stops] - reach[starts])
    chosen = np.clip(np.searchsorted(reach, places, side="right") - 1, starts, stops - 1)
    rows = points(mixtures, chosen.ravel(), rng).reshape(count, n, -1)
    return mixtures.margins.quantiles(rows, mixtures.draws[tables])
