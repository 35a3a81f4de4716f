"""The part of ``fit`` that both estimators share: sample, and say what looks wrong."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._compiled.notice import announce_compiling, working_seconds
from .._data.exceptions import warn
from .._data.margins.joint import Margins
from .._data.table.tables import Table
from .._kernels.forest import Forest
from .._posterior.checks.cpo import Ordinates, ordinates
from .._posterior.posterior import Posterior
from .._sampler.model import Cells, Model, Sample, Schedule
from .._sampler.run import Run
from .checks.steadiness import named_answers, unsteady_message
from .finishing import finished
from .sampler_input import SamplerInput, with_own_margins
from .saving import warm_start


def _with_empty_rows(sample: Sample, kept: Any) -> Sample:
    """An empty row falls into components as a random other row does."""
    others = np.random.default_rng(0).integers(kept.sum(), size=len(kept))
    return sample._replace(labels=sample.labels[:, np.where(kept, np.cumsum(kept) - 1, others)])


def _ordinates(
    sample: Sample, model: Model, table: Table, margins: Margins, n_jobs: Any, forest: Forest | None
) -> Ordinates:
    """``sample`` is of the rows `without_empty_rows`. An empty row has probability 1."""
    seen, kept = table.without_empty_rows(), table.observed
    found, log_cpo = Ordinates(sample.log_cpo, sample.lpml_error), np.zeros(len(kept))
    if sample.log_cpo is None:
        found = ordinates(sample, model, *margins.boxes(seen.values, seen.censored), n_jobs, forest)
        log_cpo[kept] = margins.log_scales(seen.values, seen.censored)
    log_cpo[kept] += found.log_cpo
    return found._replace(log_cpo=log_cpo)


@contextmanager
def _progress_bar() -> Iterator[Any]:
    from tqdm.auto import tqdm  # late: on import it looks for notebook widgets, and may warn

    with (
        tqdm(total=1.0, desc="Sampling", bar_format="{l_bar}{bar}| {elapsed}") as bar,
        announce_compiling(lambda message: tqdm.write(message, file=sys.stderr)),
    ):
        yield bar


def fit_posterior(
    estimator: Any,
    table: Table,
    margins: Margins,
    cells: Cells | None,
    model: Model,
    schedule: Schedule,
    rng: np.random.Generator,
    margins_after: Callable[[Sample], Margins] | None = None,
    doubted: bool = False,
) -> tuple[Posterior, dict[str, Any]]:
    """The posterior, and the fitted attributes that describe its run. The estimator is only read.

    ``cells`` are those of the rows `without_empty_rows`; with own margins they come from
    ``margins``. ``margins_after`` gives the margins, if they come from the draws. ``doubted``: the
    user has been told that the model is wrong.
    """
    began, seen, kept = working_seconds(), table.without_empty_rows(), table.observed
    rows, cells, model, margins, categories = (
        with_own_margins(seen, margins, model)
        if model.own_margins
        else SamplerInput(margins.points(seen.values), cells, model, margins)
    )
    forest = categories.forest if categories else None
    key = warm_start.fingerprint(seen.values, seen.censored, cells, model, schedule.n_chains)
    held = getattr(estimator, "_chains", None) if estimator.warm_start else None
    run = warm_start.resumed(held, key) or Run(
        rows, cells, model, schedule.n_chains, rng, range(model.dim), categories=categories
    )
    left = schedule.max_time and max(schedule.max_time - (working_seconds() - began), 1e-9)
    with _progress_bar() if estimator.verbose else nullcontext() as bar:
        run.carry_on(schedule._replace(max_time=left), estimator.n_jobs, bar)
    sample, converged = run.sample(), run.verdict().passes(schedule.tol)
    unsteady = None if converged else unsteady_message(run, schedule, table, margins)
    answers = named_answers(run, table, margins)
    chains = warm_start.held(run, key, estimator.warm_start)
    del run  # what follows needs its memory
    margins = margins_after(sample) if margins_after else margins
    scores = partial(_ordinates, sample, model, table, margins, estimator.n_jobs, forest)
    sample = sample if kept.all() else _with_empty_rows(sample, kept)
    posterior = Posterior.from_sample(sample, model, table, margins, scores, rng, forest)
    posterior = replace(posterior, answers=answers)
    if unsteady:
        warn(unsteady, ConvergenceWarning)
    # A run cut short may misfit by that alone, and its remedy is to go on.
    is_whole = converged or (schedule.n_iter is None and schedule.max_time is None)
    posterior = finished(posterior, seen, is_whole and not doubted)
    return posterior, {"n_iter_": sample.n_iter, "converged_": converged, "_chains": chains}
