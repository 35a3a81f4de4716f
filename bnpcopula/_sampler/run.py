"""Run the chains of one fit, through joblib, and gather their draws."""

from __future__ import annotations

import math
import threading
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy.special import logsumexp

from .._compiled.arrays import Floats, Integers
from .._kernels.evaluation import log_mixture
from .base_measure import base_nodes
from .chain import Chain, ChainResult, Start, prepare, random_start
from .model import Model, Sample, Schedule
from .record import COMPONENT, SIZE, TRACES, WEIGHT
from .state import MOVES

# Label draws serve only the search for a partition; their memory stops growing here.
MAX_LABEL_DRAWS = 500
_LABEL_CELLS = 32_000_000

_PILOT_ROWS, _PILOT_GROWTH, _PILOT_SWEEPS = 2000, 4, 200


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


def _pilot_start(rows: Floats, model: Model, rng: np.random.Generator, monitor: Monitor) -> Start:
    """Settle on a random quarter of many rows first, and on a quarter of that before."""
    fresh = random_start(rows, model, rng)
    if len(rows) < _PILOT_ROWS * _PILOT_GROWTH or model.is_single_copula:
        return fresh
    few = rows[rng.choice(len(rows), len(rows) // _PILOT_GROWTH, replace=False)]
    start, features = _pilot_start(few, model, rng, monitor), prepare(few, model)[1]
    schedule = Schedule(_PILOT_SWEEPS, _PILOT_SWEEPS, 1, 1)
    chain = Chain(few, features, np.zeros(len(few)), model, schedule, 0, start, rng)
    chain.advance(_PILOT_SWEEPS, lambda sweeps: monitor(0))
    # A slight atom with full support takes any row that the pilot's atoms rule out.
    slight = Start(fresh.components[:1], fresh.z[:1], np.array([1e-3 / len(rows)]))
    return Start(*map(np.concatenate, zip(chain.as_start(), slight, strict=True)))


def _run_chain(
    data: tuple[Floats, Floats, Floats],
    model: Model,
    schedule: Schedule,
    n_label_draws: int,
    seed: Integers,
    monitor: Monitor,
) -> ChainResult:
    rng = np.random.default_rng(seed)
    start = _pilot_start(data[0], model, rng, monitor)
    return Chain(*data, model, schedule, n_label_draws, start, rng).run(monitor)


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


def sample_posterior(
    rows: Floats,
    model: Model,
    schedule: Schedule,
    rng: np.random.Generator,
    n_jobs: int | None = None,
    bar: Any = None,
    max_label_draws: int = MAX_LABEL_DRAWS,
) -> Sample:
    """Each chain has its own seed, so the result is the same for any ``n_jobs`` and backend."""
    monitor, n_chains = Monitor(bar), schedule.n_chains
    # The leading rows screen proposals, so they should be typical even if the input is sorted.
    order = rng.permutation(len(rows))
    rows = rows[order]
    data = rows, prepare(rows, model)[1], log_new_density(rows, model, monitor)
    label_budget = min(max_label_draws, _LABEL_CELLS // len(rows)) // n_chains
    n_label_draws = min(max(label_budget, 1), schedule.n_draws)
    tasks = (
        delayed(_run_chain)(data, model, schedule, n_label_draws, seed, monitor)
        for seed in rng.integers(2**63, size=(n_chains, 2))
    )
    results: list[ChainResult] = []
    try:
        for result in Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")(tasks):
            results.append(result)
            if bar is not None:
                monitor(max(len(results) * schedule.n_iter - bar.n, 0))
    finally:
        monitor.stopped = True
    return _gather(results, np.argsort(order))


def _lpml_error(batches: Floats) -> float:
    """From LPML by (chain, batch). Batches of a slow chain agree too well, so chains count too."""
    groups = [values for values in (batches.ravel(), batches.mean(axis=1)) if len(values) > 1]
    return max((float(g.std(ddof=1) / math.sqrt(len(g))) for g in groups), default=math.nan)


def _gather(results: list[ChainResult], places: Integers) -> Sample:
    traces = np.stack([result.traces for result in results])
    atoms = np.concatenate([result.atoms for result in results])
    log_sums = logsumexp([result.log_inverse_cpo for result in results], axis=0)
    tried = np.sum([result.tuning["tried"] for result in results], axis=0)
    accepted = np.sum([result.tuning["accepted"] for result in results], axis=0)
    return Sample(
        traces={name: traces[:, :, k].copy() for k, name in enumerate(TRACES)},
        components=np.ascontiguousarray(atoms[:, COMPONENT:]),
        sizes=atoms[:, SIZE].astype(np.int64),
        weights=atoms[:, WEIGHT].copy(),
        labels=np.concatenate([result.labels[:, places] for result in results]),
        log_cpo=math.log(traces.shape[0] * traces.shape[1]) - log_sums[places],
        lpml_error=_lpml_error(np.array([result.batch_lpml for result in results])),
        acceptance={
            name: float(accepted[k] / tried[k]) for k, name in enumerate(MOVES) if tried[k]
        },
    )
