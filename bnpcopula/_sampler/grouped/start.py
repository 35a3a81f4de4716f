"""Where a grouped chain begins."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._compiled.arrays import Floats, Integers
from ..._kernels.block import U
from ..._kernels.boxes.cells import pieces
from ..._kernels.evaluation import log_each
from ..._kernels.layout import FULL
from ..chain import Report
from ..component.columns import Columns
from ..latent.start import WIDE, starting_latents
from ..model import Cells, Model, least_counted_size
from .chain import GroupedChain
from .state import EJECT, SPLIT

_PILOT_ROWS, PILOT_GROWTH = 600, 4
_FIRST_SWEEPS, _NORMAL_SWEEPS, _PILOT_SWEEPS, _EXPLORATION = 30, 80, 40, 4
_LATENT_SHARE = 0.3  # of the rows have a wide cell
_SMALL_DISCOUNT = 1e-3


def random_groups(rows: Floats, model: Model, rng: np.random.Generator) -> Integers:
    """A few steps of k-means from random rows, so that no two chains start alike."""
    most = max(
        min(len(rows) // (3 * model.dim), int(len(rows) ** 0.4) if model.own_margins else 3), 2
    )
    seeds = rows[rng.choice(len(rows), rng.integers(max(most // 2, 2), most + 1), replace=False)]
    if not model.own_margins:  # a copula's groups differ in direction, not in place
        return np.abs(rows @ seeds.T).argmax(axis=1)
    for _ in range(3):
        labels = ((seeds**2).sum(axis=1) - 2 * rows @ seeds.T).argmin(axis=1)
        seeds = np.array([rows[labels == k].mean(axis=0) for k in np.unique(labels)])
    # Rows of a wide group about a narrow one would each found a component, and be slow to unite.
    reach = (rows**2).sum(axis=1)
    return np.where(reach > np.quantile(reach, rng.uniform(0.8, 0.95)), -1, labels)


def _is_mostly_latent(chain: GroupedChain) -> bool:
    return len(chain.state.wide_rows) > _LATENT_SHARE * len(chain.rows)


def settle_cells(chain: GroupedChain, report: Report) -> None:
    """Sweeps that divide no group. The first values of wide cells would pass for groups."""
    if _is_mostly_latent(chain):
        frequencies = chain.state.moves["frequency"]
        usual, frequencies[[SPLIT, EJECT]] = frequencies[[SPLIT, EJECT]], 0.0
        chain.warm_up(_FIRST_SWEEPS, lambda _: report(0))
        frequencies[[SPLIT, EJECT]] = usual


def explore(chain: GroupedChain, n_sweeps: int, report: Report) -> None:
    """Sweeps before the chain proper, with more effort on the number of groups."""
    chain.state.moves["frequency"][SPLIT] *= _EXPLORATION
    chain.warm_up(n_sweeps, lambda _: report(0))
    chain.state.moves["frequency"][SPLIT] /= _EXPLORATION


def _merit(chain: GroupedChain) -> float:
    """The log likelihood, less a charge for each parameter. The charge is a third of Schwarz's,
    since a chain sheds a spare component far more easily than it finds a missing one."""
    numbers = chain.model.n_parameters(chain.components[:, FULL])
    return float(
        chain.now["log_likelihood"] - numbers @ np.log(np.bincount(chain.state.labels) + 1.0) / 6
    )


def drawn_labels(pilot: GroupedChain, rows: Floats, rng: np.random.Generator) -> Integers:
    """For other real rows, by a pilot's components. A small component keeps only rows that clearly
    need it: grown by chance to a hundred rows, it would take thousands of sweeps to die."""
    sizes = pilot.state.atoms["n_rows"][: len(pilot.components), None]
    shares = sizes * np.where(sizes < least_counted_size(sizes.sum()), _SMALL_DISCOUNT, 1.0)
    labels = np.empty(len(rows), np.int64)
    for part in pieces(len(rows), len(shares)):
        logs = log_each(pilot.components, rows[part]) + np.log(shares)
        labels[part] = (logs + rng.gumbel(size=logs.shape)).argmax(axis=0)
    return labels


class _Table(NamedTuple):
    rows: Floats
    cells: Cells | None
    columns: Columns | None

    def unstarted(
        self, model: Model, rng: np.random.Generator, transforms: Floats | None = None
    ) -> GroupedChain:
        """Without ``transforms`` it starts from those that suit a single group."""
        rows, cells, columns = self
        if columns is None or cells is None:
            latents = starting_latents(rows, cells, rng) if cells else rows
            return GroupedChain(latents, cells, model, rng)
        transforms = columns.first_transforms if transforms is None else transforms
        return GroupedChain.with_transforms(cells, columns, transforms, model, rng)

    def heir_of(self, pilot: GroupedChain, model: Model, keep: bool) -> GroupedChain:
        """A chain of this model, from where a pilot on the same rows has got to."""
        heir = self.unstarted(model, pilot.rng, pilot.transforms)
        if self.columns is not None:
            heir.state.rows[:] = pilot.state.rows
        heir.begin(pilot.state.labels, pilot, keep)
        return heir

    def has_mostly_latent_rows(self) -> bool:
        if self.columns is None or self.cells is None:
            return False
        low, high = (
            self.columns.standardised(e, *self.columns.first_transforms) for e in self.cells[:2]
        )
        return bool((high - low >= WIDE).any(axis=1).mean() > _LATENT_SHARE)


def _normal(model: Model) -> Model:
    return model._replace(families=("gaussian",)) if "gaussian" in model.families else model


def _as_one_group(table: _Table, model: Model, rng: np.random.Generator) -> GroupedChain:
    chain = table.unstarted(model, rng)
    chain.begin(np.zeros(len(table.rows), np.int64))
    return chain


def _from_one_normal(
    table: _Table, model: Model, rng: np.random.Generator, report: Report
) -> GroupedChain:
    """Latent values flatter whichever start has more groups, and the family that drew them."""
    pilot = _as_one_group(table, _normal(model), rng)
    settle_cells(pilot, report)
    chain = table.heir_of(pilot, model, keep=False)
    settle_cells(chain, report)
    explore(chain, _FIRST_SWEEPS, report)
    return chain


def _better_of_two(
    table: _Table, model: Model, rng: np.random.Generator, report: Report
) -> GroupedChain:
    """One group, or many normal ones. A skewed group cut into normal pieces is slow to heal, and
    so are two groups taken for one of another family."""
    chain = _as_one_group(table, model, rng)
    explore(chain, _FIRST_SWEEPS, report)
    pilot = table.unstarted(_normal(model), rng, chain.transforms * rng.random())
    pilot.begin(random_groups(pilot.rows, model, rng))
    explore(pilot, _NORMAL_SWEEPS, report)
    return table.heir_of(pilot, model, keep=True) if _merit(pilot) > _merit(chain) else chain


def _from_fewer_rows(
    table: _Table, model: Model, rng: np.random.Generator, report: Report
) -> GroupedChain:
    rows, cells, columns = table
    chain = table.unstarted(model, rng) if columns is None else None
    few = rng.choice(len(rows), len(rows) // PILOT_GROWTH, replace=False)
    if chain is None or chain.features is None:
        pilot = make_chain(rows[few], cells and cells.of_rows(few), columns, model, rng, report)
    else:  # for a start, the latent uniforms are as good as known
        pilot = make_chain(chain.features[U].T[few], None, None, model, rng, report)
    explore(pilot, _PILOT_SWEEPS, report)
    chain = chain or table.unstarted(model, rng, pilot.transforms)
    chain.begin(drawn_labels(pilot, chain.rows, rng), pilot, keep=True)
    settle_cells(chain, report)
    return chain


def make_chain(
    rows: Floats,
    cells: Cells | None,
    columns: Columns | None,
    model: Model,
    rng: np.random.Generator,
    report: Report,
) -> GroupedChain:
    """With many rows, settle on a random quarter of them first, and on a quarter of that before."""
    table = _Table(rows, cells, columns)
    is_small = len(rows) < max(_PILOT_ROWS, 25 * model.dim) * PILOT_GROWTH
    if is_small and table.has_mostly_latent_rows():
        return _from_one_normal(table, model, rng, report)
    if model.is_single_copula:
        return _as_one_group(table, model, rng)
    return (_better_of_two if is_small else _from_fewer_rows)(table, model, rng, report)
