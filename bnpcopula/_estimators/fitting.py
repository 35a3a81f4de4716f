"""The part of ``fit`` that both estimators share: sample, score, and say what looks wrong."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._compiled.notice import announce_compiling
from .._data.exceptions import warn
from .._data.margins.joint import Margins
from .._data.table.tables import Table
from .._posterior.cpo import ordinates
from .._posterior.posterior import Posterior
from .._sampler.convergence import CURABLE_R_HAT, monitored, r_hat
from .._sampler.grouped.pilot import snapped
from .._sampler.model import Cells, Model, Sample, Schedule
from .._sampler.run import sample_posterior
from .assumptions import pair_misfit, tail_misfit

_R_HAT_LIMIT = 1.05
_LONG_RUN = 3000  # sweeps


def without_empty_rows(table: Table) -> tuple[Table, Any]:
    """The rows that hold an observed cell, and their mask."""
    kept = ~np.isnan(table.values).all(axis=1)
    censored = None if table.censored is None else table.censored[kept]
    return (
        table if kept.all() else table._replace(values=table.values[kept], censored=censored)
    ), kept


def _with_empty_rows(sample: Sample, kept: Any, rng: np.random.Generator) -> Sample:
    """An empty row has probability 1, and falls into components as a random other row does."""
    source = np.where(kept, np.cumsum(kept) - 1, rng.integers(kept.sum(), size=len(kept)))
    log_cpo = np.where(kept, sample.log_cpo[source], 0.0)
    return sample._replace(labels=sample.labels[:, source], log_cpo=log_cpo)


@contextmanager
def _progress_bar() -> Iterator[Any]:
    from tqdm.auto import tqdm  # late: on import it looks for notebook widgets, and may warn

    with (
        tqdm(unit="sweep", desc="Sampling") as bar,
        announce_compiling(lambda message: tqdm.write(message, file=sys.stderr)),
    ):
        yield bar


def _disagreement(posterior: Posterior, n_iter: int, misfit: bool) -> str | None:
    model, arrays = posterior.model, posterior.arrays
    values = {name: r_hat(arrays[name]) for name in monitored(model)}
    high = [f"{value:.3f} for {name}" for name, value in values.items() if value > _R_HAT_LIMIT]
    if not high:
        return None
    # Chains that never met have no more chance of meeting in a run a few times as long.
    levels = arrays["log_likelihood"]
    apart = np.ptp(levels.mean(axis=1)) > 3 * levels.std(axis=1).mean()
    # Nor have partitions that are still far apart: they can drift for 30,000 sweeps and more.
    apart |= model.own_margins and np.nanmax(list(values.values())) > CURABLE_R_HAT
    if misfit:
        advice = "This model cannot hold the data's pairs, so more sweeps will not help: change it"
    elif apart and n_iter >= _LONG_RUN:
        simpler = "fewer columns or families" + ", or asymmetric=False" * model.asymmetric
        advice = (
            "They have settled on rival explanations of the rows, so more sweeps are unlikely to "
            "help. Do not read much into one component. Predictions average over the chains, so "
            f"raise n_chains to steady them; or try {simpler}"
        )
    else:
        advice = f"Raise n_iter from {n_iter} to {4 * n_iter} or more"
    return (
        f"The chains disagree: R-hat is {', '.join(high)} (above {_R_HAT_LIMIT}). {advice}, and "
        "see diagnostics()."
    )


def fit_posterior(
    table: Table,
    margins: Margins,
    cells: Cells | None,
    model: Model,
    schedule: Schedule,
    rng: np.random.Generator,
    n_jobs: int | None,
    verbose: int,
    margins_after: Callable[[Sample], Margins] | None = None,
    doubted: bool = False,
) -> tuple[Posterior, int]:
    """The posterior, and the sweeps that a chain made.

    ``cells`` are those of the rows `without_empty_rows`. ``margins_after`` gives the margins, if
    they come from the draws. ``doubted``: the user has been told that the model is wrong.
    """
    seen, kept = without_empty_rows(table)
    rows = margins.points(seen.values)
    rows = snapped(rows) if model.own_margins else rows
    with _progress_bar() if verbose else nullcontext() as bar:
        sample = sample_posterior(rows, model, schedule, rng, n_jobs, bar, cells=cells)
    margins = margins_after(sample) if margins_after else margins
    if sample.log_cpo is None:
        log_cpo, error, doubtful = ordinates(
            sample, model, *margins.boxes(seen.values, seen.censored)
        )
        log_cpo += margins.log_scales(seen.values, seen.censored)
        sample = sample._replace(log_cpo=log_cpo, lpml_error=error, doubtful_cpo=doubtful)
    if not kept.all():
        sample = _with_empty_rows(sample, kept, np.random.default_rng(0))
    posterior = Posterior.from_sample(sample, model, table, margins, rng)
    # A run too short to settle may misfit by that alone, and its remedy is to go on.
    is_long = sample.n_iter >= _LONG_RUN
    wrong_pair = None if doubted else pair_misfit(seen, model, posterior.draws, rng)
    disagreement = _disagreement(posterior, sample.n_iter, is_long and bool(doubted or wrong_pair))
    if disagreement:
        warn(disagreement, ConvergenceWarning)
    if (
        (is_long or not disagreement)
        and not doubted
        and (misfit := wrong_pair or tail_misfit(posterior))
    ):
        warn(misfit)
    return posterior, sample.n_iter
