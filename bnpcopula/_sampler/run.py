"""Run the chains of one fit, through joblib, for a given length or until the answers are steady.

The posterior of a real table has many modes, and a chain with own margins may keep to one however
long it runs. Such a run goes on by *restarts*: each chain begins anew, is burnt in, and adds a few
draws to those that it has. Its answers then average over modes, and their errors count each start
once (Margossian and others, 2022).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from .._compiled.arrays import Floats
from .._compiled.notice import working_seconds
from .._kernels.boxes.cells import pieces
from .._kernels.evaluation import log_mixture
from .._kernels.layout import transforms_of, width
from .answers import Panel, Question
from .chain import Chain
from .component.base_measure import base_nodes
from .component.columns import describe_columns
from .convergence import Verdict, judge
from .draws import Stage, answered, gather
from .grouped.factors import common_factors
from .marginal.tuning import pace
from .model import USUAL_THIN, USUAL_TOL, Categories, Cells, Model, Sample, Schedule
from .precompile import compile_in_parallel
from .progress import Monitor
from .recorder import Segment
from .task import Task
from .warmup import warm_chain

# Label draws serve the search for a partition, and LPML; their memory stops growing here.
MAX_LABEL_DRAWS = 500
_LABEL_CELLS = 32_000_000
_BATCHES = 5  # of each chain, for the Monte Carlo error of LPML
_FIRST_DRAWS = 320  # over all chains: enough for the ends of a 95% interval
_FEW_COMPONENTS = 10  # beyond these, a sweep takes time in step with their number
_FEW_CELLS = 1000  # on these, twice as many cost nothing
_KEPT_DRAWS, _KEPT_NUMBERS = 1200, 4_000_000  # beyond these a longer run thins more
_MOST_DRAWS = 40_000  # however small tol is
_WARM_UP_SHARE, _SAMPLING_SHARE = 0.3, 0.75  # of max_time, by which each has ended
_SLOW_SWEEPS = 25  # for one independent draw; beyond these, restarts give more for their time
_DRAWS_A_START = 8  # the fewest that thinning leaves, so that its errors can be told
_FINISHING_SWEEPS = 40  # of one chain take about as long as the rows' labels do

Request = tuple[int, int, int]  # the draws, thinning and label draws of a `Chain.sample`


def sweep_cap(n_cells: int, tol: float) -> int:
    """The most sweeps that a chain makes by itself. Errors fall with the root of their number."""
    return int(max(6e7 / (n_cells + 3000), 300) * max((USUAL_TOL / tol) ** 2, 1))


def log_new_density(rows: Floats, model: Model) -> Floats:
    """Each row's log density under a new component: the integral of f over G0."""
    if model.is_single_copula:
        return np.zeros(len(rows))  # has weight zero wherever it appears
    components, weights = base_nodes(model)
    parts = pieces(len(rows), model.dim * len(weights), 2**22)
    return np.concatenate([log_mixture(components, weights, rows[part]) for part in parts])


def _work(chain: Any, requests: list[Request], monitor: Monitor) -> tuple[Chain, list[Segment]]:
    chain = chain if isinstance(chain, Chain) else chain(monitor)
    return chain, [chain.sample(*request, monitor) for request in requests]


def _requests(n_draws: int, thin: int, n_label_draws: int, n_batches: int) -> list[Request]:
    n_batches, n_label_draws = min(n_batches, n_draws), min(n_label_draws, n_draws)
    draws = np.diff(np.arange(n_batches + 1) * n_draws // n_batches)
    labels = np.diff(np.r_[0, np.cumsum(draws)] * n_label_draws // n_draws)
    return [(int(d), thin, int(k)) for d, k in zip(draws, labels, strict=True)]


class Run:
    """All chains of a fit and their kept draws. It can be carried on after it has stopped.

    ``rows`` are on the mixture's scale, and exact unless ``cells`` says otherwise. ``watched``
    holds the columns whose answers must be steady; None watches nothing. Each chain has its own
    seed, so the result is the same for any ``n_jobs`` and backend.
    """

    def __init__(
        self,
        rows: Floats,
        cells: Cells | None,
        model: Model,
        n_chains: int,
        rng: np.random.Generator,
        watched: Sequence[int] | None = None,
        max_label_draws: int = MAX_LABEL_DRAWS,
        categories: Categories | None = None,
    ) -> None:
        columns = None
        if model.own_margins:
            cells = cells or Cells(rows, rows, False)
            columns = describe_columns(cells)
            if categories:
                loadings = common_factors(cells, columns, categories)
                categories = categories._replace(loadings=loadings)
        # The leading rows screen proposals, so they should be typical even if the input is sorted.
        self.order = rng.permutation(len(rows))
        rows, cells = rows[self.order], cells and cells.of_rows(self.order)
        categories = categories and categories.of_rows(self.order)
        self.panel = None if watched is None else Panel.of(cells, categories, model, watched)
        new = log_new_density(rows, model) if cells is None and not model.full else None
        self.task = Task(rows, cells, model, new, columns, categories)
        self.n_label_draws = max(min(max_label_draws, _LABEL_CELLS // len(rows)) // n_chains, 1)
        self.generators = list(map(np.random.default_rng, rng.integers(2**63, size=(n_chains, 2))))
        self.chains: Sequence[Any] = []
        self.stages: list[Stage] = []
        self.n_sweeps = self.thin = 0
        self.out_of_time = False
        self.restarted = False  # if so, each stage comes from a start of its own
        self.seconds_a_sweep = 0.0  # of all chains together; 0 until it has been measured
        self.seconds_a_start = 0.0  # likewise

    @property
    def questions(self) -> list[Question]:
        return self.panel.questions if self.panel else []

    @property
    def n_kept(self) -> int:
        """The sweeps of a chain that its kept draws span."""
        return sum(stage.n_sweeps for stage in self.stages)

    @property
    def answers(self) -> Floats:
        """Shape (question, chain, draw). Each start counts as a chain."""
        return np.concatenate([stage.answers for stage in self.stages], 1 if self.restarted else 2)

    def cap(self, tol: float) -> int:
        """`sweep_cap`, less what a crowd of components adds to a sweep's cost."""
        cost = 1.0
        if self.task.model.own_margins:
            crowd = np.mean([chain.now["n_atoms"] for chain in self.chains]) / _FEW_COMPONENTS
            cost = max(cost, float(crowd))
        return int(sweep_cap(self.task.n_cells, tol) / cost)

    def verdict(self) -> Verdict:
        answers = self.answers
        floors = [
            q.least_spread(own.mean()) for q, own in zip(self.questions, answers, strict=True)
        ]
        fits = np.concatenate([s.log_likelihoods for s in self.stages], 0 if self.restarted else 1)
        return judge(answers, np.array(floors), fits, len(self.order))

    def sample(self) -> Sample:
        sample = gather(self.stages, np.argsort(self.order), self.n_sweeps)
        if self.task.columns is None:
            return sample
        skews, tails = (np.median(part, axis=0) for part in transforms_of(sample.components))
        numbers = np.column_stack([skews, tails, *self.task.columns.standardisers(skews, tails)])
        return sample._replace(transforms=tuple(map(tuple, numbers.tolist())))

    def carry_on(self, schedule: Schedule, n_jobs: int | None = None, bar: Any = None) -> None:
        # Asked outright, since joblib forgets a configured n_jobs when it switches to threads.
        n_jobs, monitor = effective_n_jobs(n_jobs), Monitor(bar)
        if n_jobs > 1 and self.task.model.is_grouped:
            compile_in_parallel(self.task.model)
        try:
            with Parallel(n_jobs=n_jobs, prefer="threads", max_nbytes=None) as parallel:
                _Driver(self, schedule, parallel, monitor).drive()
            monitor.finish()
        finally:
            monitor.stopped = True


class _Driver:
    """Decides how many sweeps come next, and has them made."""

    def __init__(self, run: Run, schedule: Schedule, parallel: Any, monitor: Monitor) -> None:
        self.run, self.schedule, self.parallel, self.monitor = run, schedule, parallel, monitor
        self.began, self.seconds = working_seconds(), schedule.max_time or math.inf
        self.chains_a_job = math.ceil(schedule.n_chains / parallel.n_jobs)

    def drive(self) -> None:
        run, (n_iter, burn_in, thin, n_chains, tol, _) = self.run, self.schedule
        task, first, run.out_of_time = run.task, run.n_sweeps, False
        usual = pace(task.model, task.cells, len(task.rows))
        if n_iter is not None and not run.restarted:
            usual = n_iter // 3, USUAL_THIN
        self.burn_in = usual[0] if burn_in is None else burn_in
        burn_in = 0 if run.chains else self.burn_in
        thin = thin or usual[1]
        run.thin = run.thin or (thin if n_iter is None else min(thin, n_iter - burn_in))
        n_draws = _FIRST_DRAWS * (2 if task.n_cells < _FEW_CELLS else 1)
        self.least = max(n_draws // n_chains, 16) * thin
        wanted = max(self.least, run.n_kept // 2) if n_iter is None else n_iter - burn_in
        if not run.chains:
            self._start(wanted * (1 if n_iter else 3))
        if n_iter is None:
            self._until_steady(wanted, run.n_sweeps + run.cap(tol))
        elif run.restarted:  # its starts must not be joined into one chain
            while self._restart(run.verdict(), first + n_iter):
                pass
        else:
            stride = -(-wanted * n_chains // (run.thin * _KEPT_DRAWS))
            self._sample_all(wanted, 0, _BATCHES, stride)
            run.n_sweeps = min(run.n_sweeps, first + n_iter)  # the last draw may be rounded up

    def _start(self, later: float) -> None:
        """New chains, after their burn-in."""
        run, count, began = self.run, self.schedule.n_chains, working_seconds()
        seconds = _WARM_UP_SHARE * self.seconds / self.chains_a_job
        generators = [chain.rng for chain in run.chains] or run.generators
        run.chains = [partial(warm_chain, run.task, g, self.burn_in, seconds) for g in generators]
        self.monitor.expect(count * self.burn_in, count * later)
        self._advance([])
        run.n_sweeps += min(self.burn_in, *(int(chain.now["sweep"]) for chain in run.chains))
        run.seconds_a_start = working_seconds() - began

    def _advance(self, requests: list[Request]) -> list[Stage]:
        tasks = (delayed(_work)(chain, requests, self.monitor) for chain in self.run.chains)
        self.run.chains, segments = zip(*self.parallel(tasks), strict=True)
        by_request = zip(requests, zip(*segments, strict=True), strict=True)
        return [Stage.of(list(each), request[1]) for request, each in by_request]

    def _affordable(self, n_sweeps: int, before: float = 0.0) -> int:
        """As many of them as there is time for, if these seconds are needed ``before``. Whatever
        the time, a fit gets its first draws."""
        if self.seconds == math.inf:
            return n_sweeps
        if not self.run.seconds_a_sweep:
            return min(n_sweeps, 2 * self.run.thin)
        one_sweep = self.run.seconds_a_sweep / self.chains_a_job
        afterwards = _FINISHING_SWEEPS * one_sweep * self.run.task.model.own_margins
        end = min(_SAMPLING_SHARE * self.seconds, self.seconds - afterwards)
        left = end - before - (working_seconds() - self.began)
        draws = min(left / self.run.seconds_a_sweep, 4 * self.run.n_kept) // self.run.thin
        self.run.out_of_time = draws < 2
        return int(min(n_sweeps, max(draws, 0) * self.run.thin))

    def _sample(self, n_sweeps: int, later: float, n_batches: int, stride: int = 1) -> None:
        run, count, began = self.run, self.schedule.n_chains, working_seconds()
        n_draws = -(-n_sweeps // run.thin)
        share = run.n_label_draws / (run.n_kept + n_sweeps)
        run.stages = [stage.with_labels(int(share * stage.n_sweeps)) for stage in run.stages]
        self.monitor.expect(count * n_sweeps, count * later)
        new = self._advance(
            _requests(n_draws, run.thin, max(round(share * n_sweeps), 1), n_batches)
        )
        run.stages += answered(new, run.panel, stride) if run.panel else new
        run.n_sweeps += n_draws * run.thin
        run.seconds_a_sweep = (working_seconds() - began + 1e-9) / n_sweeps

    def _sample_all(self, n_sweeps: int, later: float, n_batches: int, stride: int = 1) -> None:
        """In as many steps as the clock calls for."""
        stop = self.run.n_sweeps + n_sweeps
        while (left := stop - self.run.n_sweeps) > 0 and (more := self._affordable(left)):
            self._sample(more, left - more + later, n_batches, stride)

    def _make_way(self, more: int, climbing: bool) -> None:
        """For more sweeps: let the burn-in grow with the run, and thin a long one further."""
        run, schedule, model = self.run, self.schedule, self.run.task.model
        longest = (run.n_sweeps + more) // (2 if climbing else 4)
        while schedule.burn_in is None and not run.restarted and len(run.stages) > 1:
            if run.n_sweeps - run.n_kept + run.stages[0].n_sweeps > longest:
                break
            run.stages.pop(0)
        most = min(_KEPT_DRAWS * max(USUAL_TOL / schedule.tol, 1) ** 2, _MOST_DRAWS)
        numbers = width(model.dim, model.full)
        if run.task.categories:
            numbers += len(run.task.categories.forest.prior)
        most = min(most, _KEPT_NUMBERS // numbers) // schedule.n_chains
        most = max(most, 128, 2 * _DRAWS_A_START * (len(run.stages) + 1) * run.restarted)
        while (run.n_kept + more) // run.thin > most:
            run.stages, run.thin = [stage.halved() for stage in run.stages], 2 * run.thin

    def _is_stuck(self, verdict: Verdict) -> bool:
        run, (tol, count) = self.run, (self.schedule.tol, self.schedule.n_chains)
        slow = run.n_kept * count * verdict.error**2 > _SLOW_SWEEPS
        return run.task.model.own_margins and slow and not verdict.is_climbing(tol)

    def _restart(self, verdict: Verdict, cap: int) -> bool:
        """Once more, for every chain. False if the cap or the clock leaves no room."""
        run, tol = self.run, self.schedule.tol
        if verdict.is_climbing(tol) and self.schedule.burn_in is None:
            self.burn_in += self.least
        kept = run.stages[-1].n_sweeps if run.restarted else self.least
        if run.n_sweeps + self.burn_in + kept > cap:
            return False
        if self._affordable(2 * kept, self.run.seconds_a_start) < 2 * kept:
            run.out_of_time = True
            return False
        later = min(run.n_sweeps * ((verdict.error / tol) ** 2 - 1), cap - run.n_sweeps)
        if not run.restarted and [stage.n_sweeps for stage in run.stages] != [kept]:
            run.stages = []  # no start may outweigh another
            self._sample(kept, later, 1)
        run.restarted = True
        self._make_way(kept, False)
        self._start(later)
        self._sample(kept, later, 1)
        return True

    def _until_steady(self, first: int, cap: int) -> None:
        """Lengthen the run by what the errors call for, up to ``cap`` sweeps in all."""
        run, tol = self.run, self.schedule.tol
        if not run.restarted:
            self._sample_all(first, first, 1 if run.task.model.own_margins else 2)
        while not (verdict := run.verdict()).passes(tol):
            spent = run.n_sweeps if run.restarted else run.n_kept  # a start has its own burn-in
            needed = spent * max((verdict.error / tol) ** 2 - 1, verdict.is_climbing(tol))
            if needed > 2 * cap and 3 * run.n_sweeps > cap:
                return  # no run within the cap would be enough
            if (run.restarted or self._is_stuck(verdict)) and self._restart(verdict, cap):
                continue
            if run.restarted:
                return
            needed = min(needed, cap - run.n_sweeps)
            more = np.clip(0.6 * needed, run.n_kept / 4, run.n_kept)
            more = self._affordable(int(min(more, cap - run.n_sweeps)))
            if more < 2 * run.thin:
                return
            self._make_way(more, verdict.is_climbing(tol))
            self._sample(more, max(needed - more, 0) + more / 2, 1)


def sample_posterior(
    rows: Floats,
    model: Model,
    schedule: Schedule,
    rng: np.random.Generator,
    n_jobs: int | None = None,
    max_label_draws: int = MAX_LABEL_DRAWS,
    cells: Cells | None = None,
) -> Sample:
    """The draws of a `Run` of a given length."""
    run = Run(rows, cells, model, schedule.n_chains, rng, max_label_draws=max_label_draws)
    run.carry_on(schedule, n_jobs)
    return run.sample()
