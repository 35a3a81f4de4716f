"""Where a grouped chain begins: the best of a few short pilots, each from a random partition.

No chain sees another's pilots, so their agreement is evidence.
"""

from __future__ import annotations

import numpy as np

from ..._compiled.arrays import Floats, Integers
from ..._kernels.block import U
from ..._kernels.boxes.cells import pieces
from ..._kernels.evaluation import log_each
from ..._kernels.layout import FULL
from ..chain import Report
from ..latent.start import starting_latents
from ..model import least_counted_size
from ..task import Task
from .chain import GroupedChain
from .partitions import fitted_effects, random_groups
from .state import SPLIT

_PILOT_ROWS, _PILOT_GROWTH = 600, 4
_PILOTS, _PILOT_SWEEPS, _EXPLORATION = 3, 40, 4
_SMALL_DISCOUNT = 1e-3


def _unstarted(task: Task, rng: np.random.Generator, transforms: Floats | None) -> GroupedChain:
    """Without ``transforms`` it starts from those that suit a single group."""
    rows, cells, model, _, columns, categories = task
    if columns is None or cells is None:
        latents = starting_latents(rows, cells, rng) if cells else rows
        return GroupedChain(latents, cells, model, rng)
    transforms = columns.first_transforms if transforms is None else transforms
    return GroupedChain.with_transforms(cells, columns, transforms, model, rng, categories)


def _explore(chain: GroupedChain, report: Report) -> None:
    """Sweeps before the chain proper, with more effort on the number of groups."""
    chain.state.moves["frequency"][SPLIT] *= _EXPLORATION
    chain.warm_up(_PILOT_SWEEPS, lambda _: report(0))
    chain.state.moves["frequency"][SPLIT] /= _EXPLORATION


def _merit(chain: GroupedChain) -> float:
    """The log likelihood, less a charge for each parameter. The charge is a third of Schwarz's,
    since a chain sheds a spare component far more easily than it finds a missing one."""
    numbers = chain.model.n_parameters(chain.components[:, FULL])
    return float(
        chain.now["log_likelihood"] - numbers @ np.log(np.bincount(chain.state.labels) + 1.0) / 6
    )


def _pilot(task: Task, level: float, rng: np.random.Generator, report: Report) -> GroupedChain:
    """``level`` runs from 0, for one group, to 1, for many."""
    (n, dim), columns = task.rows.shape, task.columns
    # Groups may account for a column's skew, and for what its categories seem to add to it.
    share = 1 - level * rng.random()
    chain = _unstarted(task, rng, columns and columns.first_transforms * share)  # type: ignore[arg-type]
    rows, codes = chain.rows.copy(), chain.state.levels.cells["code"]
    if task.categories:
        effects = share * fitted_effects(rows, task.categories)
        chain.state.levels.effects[:] = effects
        rows -= effects[codes + task.categories.forest.first_levels[:-1]].sum(axis=1)
    most = max(min(n / (3 * dim + 3), n**0.4 if columns else 3), 2)
    count = 1 if task.model.is_single_copula else round(most**level)
    chain.begin(random_groups(rows, codes, count, task.model.own_margins, rng))
    _explore(chain, report)
    return chain


def _drawn_labels(pilot: GroupedChain, chain: GroupedChain) -> Integers:
    """For a chain's rows, by a pilot's components. A small component keeps only rows that clearly
    need it: grown by chance to a hundred rows, it would take thousands of sweeps to die."""
    sizes = pilot.state.atoms["n_rows"][: len(pilot.components), None]
    shares = sizes * np.where(sizes < least_counted_size(sizes.sum()), _SMALL_DISCOUNT, 1.0)
    labels, chances = np.empty(len(chain.rows), np.int64), np.log(pilot.level_chances())
    for part in pieces(len(labels), len(shares)):
        logs = log_each(pilot.components, chain.rows[part]) + np.log(shares)
        for cells in chain.state.levels.cells[part].T:
            logs += chances[:, cells["entry"]] * (1 - cells["missing"])
        labels[part] = (logs + chain.rng.gumbel(size=logs.shape)).argmax(axis=0)
    return labels


def make_chain(task: Task, rng: np.random.Generator, report: Report) -> GroupedChain:
    """With many rows, settle on a random quarter of them first, and on a quarter of that before."""
    n, dim = task.rows.shape
    if n < max(_PILOT_ROWS, 25 * dim) * _PILOT_GROWTH:
        count = 1 if task.model.is_single_copula else _PILOTS
        levels = (np.arange(count) + rng.random(count)) / count
        return max((_pilot(task, level, rng, report) for level in levels), key=_merit)
    chain, few = None, rng.choice(n, n // _PILOT_GROWTH, replace=False)
    if task.columns is None:  # for a start, the latent uniforms are as good as known
        chain = _unstarted(task, rng, None)
        if chain.features is not None:
            task = Task(chain.features[U].T, None, task.model)
    pilot = make_chain(task.of_rows(few), rng, report)
    _explore(pilot, report)
    chain = chain or _unstarted(task, rng, pilot.transforms)
    chain.learn_from(pilot)
    chain.begin(_drawn_labels(pilot, chain), pilot)
    return chain
