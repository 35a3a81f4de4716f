"""Name the answers that a run watched, and say what to do about one that is not steady."""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.arrays import Floats
from ..._data.margins.joint import Margins
from ..._data.table.tables import Table
from ..._sampler import answers
from ..._sampler.answers import Question
from ..._sampler.convergence import Verdict
from ..._sampler.model import Schedule
from ..._sampler.run import Run

_SPARE = 1.5  # errors are themselves uncertain, so a remedy aims beyond tol
_MOST_CHAINS = 200


def _name(question: Question, run: Run, table: Table, margins: Margins) -> str:
    row = None
    if question.probe is not None:  # the run has no empty rows, and the others in its own order
        row = np.flatnonzero(table.observed)[run.order[question.probe % len(run.order)]]
    if question.kind == answers.COMPANY:
        return f"P(a row is in row {row}'s component)"
    if question.kind == answers.LEVELS:
        return f"log P(row {row}'s categories)"
    numbers, categories = np.arange(len(table.labels)), run.task.categories
    numbers = np.delete(numbers, categories.forest.columns) if categories else numbers
    columns = numbers[list(question.columns)].tolist()
    name = _name_on_numbers(question._replace(columns=tuple(columns)), table, margins)
    return name if row is None else f"{name[:-1]} | row {row}'s categories)"


def _name_on_numbers(question: Question, table: Table, margins: Margins) -> str:
    labels = [table.labels[j] for j in question.columns]
    if question.kind == answers.TAU:
        return f"tau({labels[0]}, {labels[1]})"
    if question.kind == answers.ABOVE:
        j, (level,) = question.columns[0], question.levels
        # The level may be the upper end of a cell, and so rounded to either side of it.
        value = margins.columns[j].quantile(np.array([level - 2e-6 * max(abs(level), 1)]))[0]
        known = j in table.schema.ordered and not table.schema.columns[j].is_number
        return (
            f"P({labels[0]} > {table.schema.columns[j].shown(value) if known else f'{value:.5g}'})"
        )
    side = "high" if question.kind == answers.BOTH_ABOVE else "low"
    return f"P({labels[0]} and {labels[1]} both {side})"


def named_answers(run: Run, table: Table, margins: Margins) -> dict[str, Floats]:
    """Each of shape (chain, draw)."""
    names = (_name(question, run, table, margins) for question in run.questions)
    return dict(zip(names, run.answers, strict=True))


def _rounded_up(count: float) -> int:
    unit = 10 ** max(math.floor(math.log10(count)) - 1, 0)
    return int(math.ceil(count / unit) * unit)


def _remedy(verdict: Verdict, run: Run, schedule: Schedule) -> str:
    factor = _SPARE * max(
        (min(verdict.error, 1.0) / schedule.tol) ** 2, 2 * verdict.is_climbing(schedule.tol)
    )
    if run.out_of_time:
        seconds = _rounded_up(max((schedule.max_time or 0) * factor, 1))
        return f"It ran out of time: pass max_time={seconds}."
    if schedule.n_iter is not None and run.n_sweeps < run.cap(schedule.tol) / 2:
        return "Let it run until they are: pass n_iter='auto'."
    chains = _rounded_up(schedule.n_chains * factor)
    apart = verdict.apart and schedule.n_iter is None and not verdict.is_climbing(schedule.tol)
    if run.restarted or (apart and chains <= _MOST_CHAINS):
        return (
            "The chains have settled on different groupings of the rows, which a longer run seldom "
            f"mends. Average over more of them: pass n_chains={chains}."
        )
    sweeps = _rounded_up(1.5 * run.n_sweeps * factor)  # a third of them will be burn-in
    return f"Run longer: pass n_iter={sweeps}."


def unsteady_message(run: Run, schedule: Schedule, table: Table, margins: Margins) -> str:
    verdict = run.verdict()
    name = _name(run.questions[verdict.worst], run, table, margins)
    values = run.answers[verdict.worst]
    if values.shape[1] < 4:
        state = f"it has too few draws to tell the Monte Carlo error of {name}"
    else:
        state = (
            f"{name} is {values.mean():.3g} with a Monte Carlo error of {verdict.error:.2f} of its "
            f"posterior standard deviation, {values.std():.2g} (tol={schedule.tol:g})"
        )
    climbing = "its likelihood was still climbing, and " * verdict.is_climbing(schedule.tol)
    return (
        f"The fit stopped after {run.n_sweeps} sweeps before its answers were steady: {climbing}"
        f"{state}. {_remedy(verdict, run, schedule)}"
    )
