"""Where a grouped chain begins."""

from __future__ import annotations

import numpy as np

from ..._compiled.arrays import Floats, Integers
from ..._kernels.block import U
from ..._kernels.evaluation import log_each
from ..latent_state import starting_latents
from ..model import Cells, Model
from ..walker import Report
from .walker import GroupedWalker

PILOT_ROWS, PILOT_GROWTH = 200, 4
_PILOT_SWEEPS, _FIRST_PILOT_SWEEPS = 60, 200


def filled(rows: Floats, cells: Cells | None, rng: np.random.Generator) -> Floats:
    """Real rows with a value inside every cell's interval."""
    if cells is None:
        return rows
    beyond, noise = np.abs(0.5 * rng.standard_normal(rows.shape)), rng.random(rows.shape)
    from_low, from_high = np.isfinite(cells.low), np.isfinite(cells.high)
    with np.errstate(invalid="ignore"):
        options = (
            cells.low + noise * (cells.high - cells.low),
            cells.low + beyond,
            cells.high - beyond,
        )
    return np.select([from_low & from_high, from_low, from_high], options, noise - 0.5)


def random_groups(rows: Floats, model: Model, rng: np.random.Generator) -> Integers:
    """Each row goes with the nearest of a few random ones, so that no two chains start alike."""
    if model.is_single_copula:
        return np.zeros(len(rows), np.int64)
    most = int(np.clip(len(rows) // (3 * model.dim), 1, 5 if model.own_margins else 2))
    seeds = rows[rng.choice(len(rows), rng.integers(1, most + 1), replace=False)]
    if not model.own_margins:  # a copula's groups differ in direction, not in place
        return np.abs(rows @ seeds.T).argmax(axis=1)
    for _ in range(3):
        labels = ((seeds**2).sum(axis=1) - 2 * rows @ seeds.T).argmin(axis=1)
        seeds = np.array([rows[labels == k].mean(axis=0) for k in np.unique(labels)])
    return labels


def drawn_labels(pilot: GroupedWalker, rows: Floats, rng: np.random.Generator) -> Integers:
    """For other real rows, by a pilot's components."""
    sizes = pilot.walk.atoms["n_rows"][: len(pilot.components), None]
    logs = log_each(pilot.components, rows) + np.log(sizes)
    return (logs + rng.gumbel(size=logs.shape)).argmax(axis=0)


def make_walker(
    rows: Floats, cells: Cells | None, model: Model, rng: np.random.Generator, report: Report
) -> GroupedWalker:
    """Settle on a random quarter of many rows first, and on a quarter of that before."""
    if model.own_margins:
        walker = GroupedWalker(filled(rows, cells, rng), cells, model, rng)
    else:
        walker = GroupedWalker(
            starting_latents(rows, cells, rng) if cells else rows, cells, model, rng
        )
    least = max(PILOT_ROWS, 20 * model.dim) * PILOT_GROWTH
    if len(rows) < least or model.is_single_copula:
        walker.begin(random_groups(walker.rows, model, rng))
        return walker
    few = rng.choice(len(rows), len(rows) // PILOT_GROWTH, replace=False)
    if walker.features is None:
        pilot = make_walker(rows[few], cells and cells.of_rows(few), model, rng, report)
    else:  # so many latent uniforms are as good as known
        pilot = make_walker(walker.features[U].T[few], None, model, rng, report)
    pilot.warm_up(_FIRST_PILOT_SWEEPS if len(few) < least else _PILOT_SWEEPS, lambda _: report(0))
    walker.begin(drawn_labels(pilot, walker.rows, rng), pilot, keep=True)
    return walker
