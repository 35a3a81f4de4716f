"""Where a chain begins, and the sweeps that it throws away."""

from __future__ import annotations

import numpy as np

from .._compiled.notice import working_seconds
from .chain import Chain, Report
from .grouped import start as grouped
from .latent.start import starting_latents
from .marginal.chain import MarginalChain, Start, random_start
from .marginal.tuning import pace
from .task import PILOT_GROWTH, Task

_PILOT_ROWS = 2000


def _settled_chain(task: Task, rng: np.random.Generator, report: Report) -> MarginalChain:
    """Settle on a random quarter of many rows first, and on a quarter of that before."""
    rows, cells, model, log_new_density = task[:4]
    latents = rows if cells is None else starting_latents(rows, cells, rng)
    start = random_start(latents, model, rng)
    if len(rows) >= _PILOT_ROWS * PILOT_GROWTH and not model.is_single_copula:
        few = task.for_pilot(rng)
        pilot = _settled_chain(few, rng, report)
        pilot.warm_up(pace(model, few.cells, len(few.rows))[0] // 2, lambda sweeps: report(0))
        # A slight atom with full support takes any row that the pilot's atoms rule out.
        slight = Start(start.components[:1], start.z[:1], np.array([1e-3 / len(rows)]))
        start = Start(*map(np.concatenate, zip(pilot.as_start(), slight, strict=True)))
    return MarginalChain(latents, cells, log_new_density, model, start, rng)


def make_chain(task: Task, rng: np.random.Generator, report: Report) -> Chain:
    return (grouped.make_chain if task.model.is_grouped else _settled_chain)(task, rng, report)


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
