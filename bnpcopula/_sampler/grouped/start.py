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
from ..task import PILOT_GROWTH, Task
from .chain import GroupedChain
from .intervals import better_family, flattery
from .partitions import fitted_effects, random_groups, rows_a_group, summed_effects
from .state import EJECT, SPLIT, TYPICAL

_PILOT_ROWS = 600
_EXPLORATION = 4  # times the usual splits and merges
# A pilot's sweeps. Until what components share has settled, any groups would merge.
_SETTLING_SWEEPS, _NORMAL_SWEEPS, _FREE_SWEEPS = 15, 56, 40
_SMALL_DISCOUNT = 1e-3


def _unstarted(task: Task, rng: np.random.Generator, transforms: Floats | None) -> GroupedChain:
    """Without ``transforms`` it starts from those that suit a single group."""
    rows, cells, model, _, columns, categories = task
    if columns is None or cells is None:
        latents = starting_latents(rows, cells, rng) if cells else rows
        return GroupedChain(latents, cells, model, rng)
    transforms = columns.first_transforms if transforms is None else transforms
    return GroupedChain.with_transforms(cells, columns, transforms, model, rng, categories)


def _explore(chain: GroupedChain, n_sweeps: int, effort: float, report: Report) -> None:
    """Sweeps before the chain proper, with ``effort`` times the usual splits and merges. With
    none, no rows are ejected either."""
    frequencies = chain.state.moves["frequency"]
    usual = frequencies[[SPLIT, EJECT]]
    frequencies[[SPLIT, EJECT]] = usual * [effort, effort > 0]
    chain.warm_up(n_sweeps, lambda _: report(0))
    frequencies[[SPLIT, EJECT]] = usual


def _effect_charges(chain: GroupedChain) -> float:
    """Large effects can stand in for groups that go with a category, and must be paid for too."""
    levels, dim = chain.state.levels, chain.model.dim
    if not chain.has_levels:
        return 0.0
    counts = levels.categories["n_levels"][:, None]
    variances = np.r_[chain.state.shared[TYPICAL, :: dim + 1], np.ones(len(levels.loadings))]
    return float(
        ((counts - 1) * np.log1p(levels.spreads**2 * len(chain.rows) / counts / variances)).sum()
    )


def _merit(chain: GroupedChain) -> float:
    """Roughly the log posterior mass of the chain's mode: the likelihood, less for each parameter
    the log of how much more closely its rows fix it than its prior does (Schwarz, 1978)."""
    sizes, dim, own = np.bincount(chain.state.labels), chain.model.dim, chain.model.own_margins
    n_shapes = dim * own + np.where(chain.components[:, FULL], dim * (dim - 1) / 2, 1)
    n_shapes *= 1 - 1 / len(sizes)  # one set of them is shared, and every pilot pays for it
    charges = (dim * own + 1) * np.log1p(sizes) + n_shapes * np.log1p(sizes / chain.now["prior_df"])
    excess = flattery(chain, sizes / sizes.sum())
    chain.warm_up(1, lambda _: None)  # a sweep works out the likelihood of the state that it finds
    return float(
        chain.now["log_likelihood"] - excess - (charges.sum() + _effect_charges(chain)) / 2
    )


def _group_counts(task: Task, rng: np.random.Generator) -> list[int]:
    """One, a few and many."""
    n, dim = task.rows.shape
    most = int(max(min(n / rows_a_group(dim), n**0.4 if task.columns else 3), 2))
    few, many = rng.integers([2, max(most // 2, 2)], [max(most**0.5, 2), most], endpoint=True)
    return [1] if task.model.is_single_copula else [1, few, many]


def _pilot(task: Task, count: int, rng: np.random.Generator, report: Report) -> GroupedChain:
    """A short run from about ``count`` random groups."""
    columns = task.columns
    # Groups may account for a column's skew, and for what its categories seem to add to it.
    share = rng.random() ** 2 if count > 1 else 1.0
    chain = _unstarted(task, rng, columns and columns.first_transforms * share)  # type: ignore[arg-type]
    rows, codes = chain.rows.copy(), chain.state.levels.cells["code"]
    if task.categories:
        effects = share * fitted_effects(rows, task.categories)
        chain.state.levels.effects[:] = effects
        rows -= summed_effects(effects, task.categories)
    # Normal components come first. Other families would bend to fit a poor partition, or the first
    # values of wide cells, and then hold those in place. A single group spends most of its sweeps
    # finding its family instead, undivided: once cut into normal pieces, it is slow to heal.
    with chain.only("gaussian"):
        chain.begin(random_groups(rows, codes, count, task.model.own_margins, rng))
        _explore(chain, _SETTLING_SWEEPS, 0, report)
        if count > 1:
            _explore(chain, _NORMAL_SWEEPS, _EXPLORATION, report)
    if count > 1:
        _explore(chain, _FREE_SWEEPS // 5, _EXPLORATION, report)
        return chain
    with chain.only(family := better_family(chain)):
        if family:
            chain.begin(np.zeros(len(rows), np.int64))
        _explore(chain, _FREE_SWEEPS, 0, report)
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
    if n < max(_PILOT_ROWS, 25 * dim) * PILOT_GROWTH:
        pilots = (_pilot(task, count, rng, report) for count in _group_counts(task, rng))
        return max(pilots, key=_merit)
    chain = None
    if task.columns is None:  # for a start, the latent uniforms are as good as known
        chain = _unstarted(task, rng, None)
        if chain.features is not None:
            task = Task(chain.features[U].T, None, task.model)
    pilot = make_chain(task.for_pilot(rng), rng, report)
    _explore(pilot, _FREE_SWEEPS, _EXPLORATION, report)
    chain = chain or _unstarted(task, rng, pilot.transforms)
    chain.learn_from(pilot)
    chain.begin(_drawn_labels(pilot, chain), pilot)
    return chain
