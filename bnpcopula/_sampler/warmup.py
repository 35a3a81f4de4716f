"""Where a chain begins, and the sweeps that it throws away."""

from __future__ import annotations

import numpy as np

from .._compiled.arrays import Floats
from .._compiled.notice import working_seconds
from .chain import Chain, Report
from .grouped import start as grouped
from .latent.start import starting_latents
from .marginal.chain import MarginalChain, Start, random_start
from .marginal.tuning import pace
from .model import Cells, Model
from .task import Task

_PILOT_ROWS, _PILOT_GROWTH = 2000, 4


def _pilot_rows(n: int, cells: Cells | None, rng: np.random.Generator) -> np.ndarray:
    few = rng.choice(n, n // _PILOT_GROWTH, replace=False)
    if cells is None or not cells.ranked:
        return few
    # Every column needs an exact cell.
    return np.union1d(few, (cells.low == cells.high).argmax(axis=0))


def _settled_chain(
    rows: Floats,
    cells: Cells | None,
    log_new_density: Floats | None,
    model: Model,
    rng: np.random.Generator,
    report: Report,
) -> MarginalChain:
    """Settle on a random quarter of many rows first, and on a quarter of that before."""
    latents = rows if cells is None else starting_latents(rows, cells, rng)
    start = random_start(latents, model, rng)
    if len(rows) >= _PILOT_ROWS * _PILOT_GROWTH and not model.is_single_copula:
        few = _pilot_rows(len(rows), cells, rng)
        few_cells = cells and cells.of_rows(few)
        pilot = _settled_chain(rows[few], few_cells, None, model, rng, report)
        pilot.warm_up(pace(model, few_cells, len(few))[0] // 2, lambda sweeps: report(0))
        # A slight atom with full support takes any row that the pilot's atoms rule out.
        slight = Start(start.components[:1], start.z[:1], np.array([1e-3 / len(rows)]))
        start = Start(*map(np.concatenate, zip(pilot.as_start(), slight, strict=True)))
    return MarginalChain(latents, cells, log_new_density, model, start, rng)


def make_chain(task: Task, rng: np.random.Generator, report: Report) -> Chain:
    rows, cells, model, log_new_density = task[:4]
    if model.full or model.own_margins:
        return grouped.make_chain(task, rng, report)
    return _settled_chain(rows, cells, log_new_density, model, rng, report)


def warm_chain(
    task: Task, rng: np.random.Generator, n_sweeps: int, seconds: float, report: Report
) -> Chain:
    """A new chain after its burn-in, which is cut short once it has taken these seconds."""
    deadline = working_seconds() + seconds

    def is_late(sweeps: int) -> bool:
        report(sweeps)
        return working_seconds() > deadline

    chain = make_chain(task, rng, is_late)
    chain.warm_up(n_sweeps, is_late)
    return chain
