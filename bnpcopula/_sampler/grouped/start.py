"""Where a grouped chain begins."""

from __future__ import annotations

import numpy as np

from ..._compiled.arrays import Floats, Integers
from ..._kernels.block import U
from ..._kernels.evaluation import log_each
from ..._kernels.layout import FULL
from ..latent.start import normal_fill, starting_latents
from ..model import Cells, Model
from ..walker import Report
from .state import EJECT, SPLIT
from .walker import GroupedWalker

_PILOT_ROWS, PILOT_GROWTH = 200, 4
_FIRST_SWEEPS, _PILOT_SWEEPS, _EXPLORATION = 50, 40, 4
_LATENT_SHARE = 0.3  # of the rows have a wide cell
_SPECK_DISCOUNT = 1e-3


def random_groups(rows: Floats, model: Model, rng: np.random.Generator) -> Integers:
    """A few steps of k-means from random rows, so that no two chains start alike."""
    most = int(np.clip(len(rows) // (3 * model.dim), 2, 8 if model.own_margins else 3))
    seeds = rows[rng.choice(len(rows), rng.integers(2, most + 1), replace=False)]
    if not model.own_margins:  # a copula's groups differ in direction, not in place
        return np.abs(rows @ seeds.T).argmax(axis=1)
    for _ in range(3):
        labels = ((seeds**2).sum(axis=1) - 2 * rows @ seeds.T).argmin(axis=1)
        seeds = np.array([rows[labels == k].mean(axis=0) for k in np.unique(labels)])
    return labels


def _is_mostly_latent(walker: GroupedWalker) -> bool:
    return len(walker.walk.wide_rows) > _LATENT_SHARE * len(walker.rows)


def settle_cells(walker: GroupedWalker, report: Report) -> None:
    """Sweeps that divide no group. The first values of wide cells would pass for groups."""
    if _is_mostly_latent(walker):
        frequencies = walker.walk.moves["frequency"]
        usual, frequencies[[SPLIT, EJECT]] = frequencies[[SPLIT, EJECT]], 0.0
        walker.warm_up(_FIRST_SWEEPS, lambda _: report(0))
        frequencies[[SPLIT, EJECT]] = usual


def explore(walker: GroupedWalker, n_sweeps: int, report: Report) -> None:
    """Sweeps before the chain proper, with more effort on the number of groups."""
    walker.walk.moves["frequency"][SPLIT] *= _EXPLORATION
    walker.warm_up(n_sweeps, lambda _: report(0))
    walker.walk.moves["frequency"][SPLIT] /= _EXPLORATION


def complexity(walker: GroupedWalker) -> float:
    """Schwarz's penalty for its components. Correlations count half, being partly shared."""
    dim, components = walker.model.dim, walker.components
    numbers = 2 + 2 * dim * walker.model.own_margins + components[:, FULL] * dim * (dim - 1) / 4
    return float(numbers @ np.log(np.bincount(walker.walk.labels) + 1.0)) / 2


def drawn_labels(pilot: GroupedWalker, rows: Floats, rng: np.random.Generator) -> Integers:
    """For other real rows, by a pilot's components. A speck keeps only rows that clearly need it:
    grown by chance to a hundred rows, it would take thousands of sweeps to die."""
    sizes = pilot.walk.atoms["n_rows"][: len(pilot.components), None]
    shares = sizes * np.where(sizes < np.sqrt(sizes.sum()) / 2, _SPECK_DISCOUNT, 1.0)
    logs = log_each(pilot.components, rows) + np.log(shares)
    return (logs + rng.gumbel(size=logs.shape)).argmax(axis=0)


def _unstarted(
    rows: Floats, cells: Cells | None, model: Model, rng: np.random.Generator
) -> GroupedWalker:
    if cells is not None and model.own_margins:
        rows = normal_fill(cells.low, cells.high, rng)
    elif cells is not None:
        rows = starting_latents(rows, cells, rng)
    return GroupedWalker(rows, cells, model, rng)


def make_walker(
    rows: Floats, cells: Cells | None, model: Model, rng: np.random.Generator, report: Report
) -> GroupedWalker:
    """Settle on a random quarter of the rows first, and on a quarter of that before.

    On the fewest, take the better of two starts: one group, and several. A skewed group cut into
    three or more normal pieces is slow to heal, and so is a pair of groups taken for one.
    """
    walker = _unstarted(rows, cells, model, rng)
    if model.is_single_copula:
        walker.begin(np.zeros(len(rows), np.int64))
    elif len(rows) < max(_PILOT_ROWS, 25 * model.dim) * PILOT_GROWTH:
        rival = _unstarted(rows, cells, model, rng)
        walker.begin(np.zeros(len(rows), np.int64))
        if _is_mostly_latent(walker):  # latent values flatter whichever start has more groups
            settle_cells(walker, report)
            explore(walker, _FIRST_SWEEPS, report)
            return walker
        rival.begin(random_groups(rival.rows, model, rng))
        for each in (walker, rival):
            explore(each, _FIRST_SWEEPS, report)
        return max(walker, rival, key=lambda each: each.now["log_likelihood"] - complexity(each))
    else:
        few = rng.choice(len(rows), len(rows) // PILOT_GROWTH, replace=False)
        if walker.features is None:
            pilot = make_walker(rows[few], cells and cells.of_rows(few), model, rng, report)
        else:  # for a start, the latent uniforms are as good as known
            pilot = make_walker(walker.features[U].T[few], None, model, rng, report)
        explore(pilot, _PILOT_SWEEPS, report)
        walker.begin(drawn_labels(pilot, walker.rows, rng), pilot, keep=True)
        settle_cells(walker, report)
    return walker
