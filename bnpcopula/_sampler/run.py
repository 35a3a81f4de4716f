"""Run the chains of one fit, through joblib, for a given length or until they agree."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from .._compiled.arrays import Floats
from .._kernels.evaluation import log_mixture
from .._kernels.layout import width
from .chain import Chain
from .component.base_measure import base_nodes
from .convergence import is_curable, shortfall
from .draws import Stage, gather, traces_of
from .marginal.tuning import pace
from .model import USUAL_THIN, Cells, Model, Sample, Schedule
from .recorder import Segment
from .warmup import make_chain

# Label draws serve the search for a partition, and LPML; their memory stops growing here.
MAX_LABEL_DRAWS = 500
_LABEL_CELLS = 32_000_000
_BATCHES = 5  # of each chain, for the Monte Carlo error of LPML

_FIRST_DRAWS = 512  # over all chains: the fewest that could pass
_KEPT_DRAWS, _KEPT_NUMBERS = 4000, 4_000_000  # beyond these a longer run thins more

Request = tuple[int, int, int]  # the draws, thinning and label draws of a `Chain.sample`


def sweep_cap(n_cells: int, grouped: bool = False) -> int:
    """The most sweeps that a chain makes by itself. Those of a grouped one cost more, so it stops
    sooner, unless their disagreement `is_curable`."""
    if grouped:
        return int(np.clip(2.5e7 / n_cells, 1000, 8000))
    return int(np.clip(2e8 / n_cells, 3000, 40_000))


class _Abandoned(Exception):
    """The fit that this chain belongs to has ended early."""


class Monitor:
    """Counts sweeps for a progress bar, and stops threads that outlive an interrupted fit.

    A copy sent to another process is blank: joblib itself ends those workers' tasks.
    """

    def __init__(self, bar: Any = None) -> None:
        self.bar, self.stopped, self.lock = bar, False, threading.Lock()

    def __reduce__(self) -> tuple[type, tuple]:
        return Monitor, ()

    def __call__(self, sweeps: int) -> None:
        if self.stopped:
            raise _Abandoned
        if self.bar is not None:
            with self.lock:
                self.bar.update(sweeps)

    def expect(self, done: int, total: int) -> None:
        if self.bar is not None:
            self.bar.total = total
            self(max(done - self.bar.n, 0))


def log_new_density(rows: Floats, model: Model, monitor: Monitor) -> Floats:
    """Each row's log density under a new component: the integral of f over G0."""
    if model.is_single_copula:
        return np.zeros(len(rows))  # has weight zero wherever it appears
    components, weights = base_nodes(model)
    parts = []
    for part in np.array_split(rows, rows.size * len(weights) // 2**22 + 1):
        parts.append(log_mixture(components, weights, part))
        monitor(0)
    return np.concatenate(parts)


def _work(
    chain: Any, burn_in: int | None, requests: list[Request], monitor: Monitor
) -> tuple[Chain, list[Segment]]:
    if burn_in is not None:  # the chain is yet to be made
        chain = chain(monitor)
        chain.warm_up(burn_in, monitor)
    return chain, [chain.sample(*request, monitor) for request in requests]


class _Run:
    """All chains, advanced together."""

    def __init__(self, makers: list[Callable], parallel: Any, monitor: Monitor) -> None:
        self.chains: Any = makers
        self.parallel, self.monitor, self.n_sweeps = parallel, monitor, 0

    def advance(self, requests: list[Request], burn_in: int | None = None) -> list[Stage]:
        n_chains, before = len(self.chains), self.n_sweeps
        self.n_sweeps += (burn_in or 0) + sum(draws * thin for draws, thin, _ in requests)
        self.monitor.expect(n_chains * before, n_chains * self.n_sweeps)
        tasks = (delayed(_work)(chain, burn_in, requests, self.monitor) for chain in self.chains)
        self.chains, segments = zip(*self.parallel(tasks), strict=True)
        self.monitor.expect(n_chains * self.n_sweeps, n_chains * self.n_sweeps)
        by_request = zip(requests, zip(*segments, strict=True), strict=True)
        return [Stage.of(list(each), request[1]) for request, each in by_request]


def _requests(n_draws: int, thin: int, n_label_draws: int, n_batches: int) -> list[Request]:
    n_batches, n_label_draws = min(n_batches, n_draws), min(n_label_draws, n_draws)
    draws = np.diff(np.arange(n_batches + 1) * n_draws // n_batches)
    labels = np.diff(np.r_[0, np.cumsum(draws)] * n_label_draws // n_draws)
    return [(int(d), thin, int(k)) for d, k in zip(draws, labels, strict=True)]


def _until_agreed(
    run: _Run, model: Model, schedule: Schedule, cells: Cells | None, n: int, n_label_draws: int
) -> list[Stage]:
    """Lengthen the run by what the diagnostics call for, and let its burn-in grow with it."""
    n_chains, (burn_in, thin) = schedule.n_chains, pace(model, cells, n)
    burn_in, thin = burn_in if schedule.burn_in is None else schedule.burn_in, schedule.thin or thin
    cap = burn_in + sweep_cap(n * model.dim, model.full or model.own_margins)
    last = burn_in + sweep_cap(n * model.dim)
    n_draws = max(_FIRST_DRAWS // n_chains, 16)
    most = max(min(_KEPT_DRAWS, _KEPT_NUMBERS // width(model.dim, model.full)), 1000) // n_chains
    stages = run.advance(_requests(n_draws, thin, n_label_draws, 2), burn_in)
    while (factor := shortfall(traces := traces_of(stages), model)) > 1:
        if cap - run.n_sweeps < 2 * thin and is_curable(traces, model):
            cap = min(cap + cap // 2, last)
        if cap - run.n_sweeps < 2 * thin:
            break
        kept = sum(stage.n_sweeps for stage in stages)
        more = min(int(kept * np.clip(0.6 * (factor - 1), 0.2, 1.0)), cap - run.n_sweeps)
        while schedule.burn_in is None and run.n_sweeps - kept + stages[0].n_sweeps <= (
            (run.n_sweeps + more) // 5
        ):
            kept -= stages.pop(0).n_sweeps
        while (kept + more) // thin > max(most, 64):
            stages, thin = [stage.halved() for stage in stages], 2 * thin
        share = n_label_draws / (kept + more)
        stages = [stage.with_labels(int(share * stage.n_sweeps)) for stage in stages]
        if more < thin:
            break
        stages += run.advance(_requests(more // thin, thin, max(int(share * more), 1), 2))
    return stages


def sample_posterior(
    rows: Floats,
    model: Model,
    schedule: Schedule,
    rng: np.random.Generator,
    n_jobs: int | None = None,
    bar: Any = None,
    max_label_draws: int = MAX_LABEL_DRAWS,
    cells: Cells | None = None,
) -> Sample:
    """``rows`` are on the mixture's scale, and exact unless ``cells`` says otherwise.

    Each chain has its own seed, so the result is the same for any ``n_jobs`` and backend.
    """
    monitor, n_chains = Monitor(bar), schedule.n_chains
    # The leading rows screen proposals, so they should be typical even if the input is sorted.
    order = rng.permutation(len(rows))
    rows, cells = rows[order], cells and cells.of_rows(order)
    keeps_cpo = cells is None and not (model.full or model.own_margins)
    new = log_new_density(rows, model, monitor) if keeps_cpo else None
    n_label_draws = max(min(max_label_draws, _LABEL_CELLS // len(rows)) // n_chains, 1)
    makers: list[Callable] = [
        partial(make_chain, rows, cells, new, model, np.random.default_rng(seed))
        for seed in rng.integers(2**63, size=(n_chains, 2))
    ]
    # Asked outright, since joblib forgets a configured n_jobs when it switches to threads.
    n_jobs = effective_n_jobs(None) if n_jobs is None else n_jobs
    try:
        with Parallel(n_jobs=n_jobs, prefer="threads", max_nbytes=None) as parallel:
            run = _Run(makers, parallel, monitor)
            if schedule.n_iter is None:
                stages = _until_agreed(run, model, schedule, cells, len(rows), n_label_draws)
            else:
                burn_in = schedule.n_iter // 3 if schedule.burn_in is None else schedule.burn_in
                thin = min(schedule.thin or USUAL_THIN, schedule.n_iter - burn_in)
                n_draws = len(range(burn_in, schedule.n_iter, thin))
                stages = run.advance(_requests(n_draws, thin, n_label_draws, _BATCHES), burn_in)
    finally:
        monitor.stopped = True
    del run.chains  # joining the draws needs their memory
    return gather(stages, np.argsort(order), schedule.n_iter or run.n_sweeps)
