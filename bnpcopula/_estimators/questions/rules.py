"""``where=``: draw rows again until they meet the user's rule."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._compiled.arrays import Flags, Floats, Integers
from ..._data.columns.schema import Schema
from ..._posterior.mixtures import Mixtures
from ..._posterior.posterior import Posterior
from ..._posterior.prediction.imputations import sample_imputations

Rule = Callable[[pd.DataFrame], Any]
_BATCH = 20_000  # rows that are tried at a time, if fewer are wanted
_RAREST = 1e-3  # a rule that holds less often is refused


def _holds(where: Rule, schema: Schema, codes: Floats) -> Flags:
    example = "such as lambda rows: rows['end'] >= rows['start']"
    if not callable(where):
        raise ValueError(f"where must be a function of a DataFrame, {example}; got {where!r}.")
    found = where(schema.frame(codes))
    if np.shape(found) != (len(codes),) or not pd.api.types.is_bool_dtype(pd.Series(found)):
        raise ValueError(
            f"where must give True or False for each row of its DataFrame, {example}. For "
            f"{len(codes)} rows it gave {np.asarray(found).dtype} of shape {np.shape(found)}."
        )
    return pd.Series(found).to_numpy(bool, na_value=False)


def meeting(
    where: Rule | None,
    schema: Schema,
    draw: Callable[[Integers], Floats],
    rows: Integers,
    completing: bool = False,
) -> Floats:
    """For each of ``rows``, the first of its draws that meets the rule.

    ``draw`` gives a row of codes for each position, and may put other numbers after them.
    ``completing``: the positions are those of the user's rows, whose gaps are drawn.
    """
    found, width = draw(rows), len(schema.columns)
    if where is None or not len(rows):
        return found
    pending, copies = np.flatnonzero(~_holds(where, schema, found[:, :width])), 1
    while len(pending):
        copies = min(8 * copies, _BATCH // len(pending) + 1)
        trials = draw(np.repeat(rows[pending], copies))
        met = _holds(where, schema, trials[:, :width]).reshape(-1, copies)
        done = met.any(axis=1)
        found[pending[done]] = trials[np.flatnonzero(done) * copies + met[done].argmax(axis=1)]
        pending = pending[~done]
        if len(pending) and met.size >= _BATCH and met.mean() < _RAREST:
            raise ValueError(
                f"where held in only {met.sum()} of {met.size:,} drawn rows. "
                + (
                    f"The observed cells of row {rows[pending[0]]} may break it already. Correct "
                    "them, or let the rule pass such rows."
                    if completing
                    else "Check the rule. To fix a column or its range, use sample_conditional; "
                    "compute a column that follows from others after sampling."
                )
            )
    return found


def completed(
    where: Rule, posterior: Posterior, values: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """`Posterior.sample_imputations` under a rule. All tries for one table share a draw."""
    schema, mixtures = posterior.table.schema, posterior.mixtures
    gappy, tables = np.flatnonzero(np.isnan(values).any(axis=1)), np.repeat([values], count, 0)

    def draw(own: Mixtures, rows: Integers) -> Floats:
        drawn = schema.nearest(sample_imputations(own, values[rows], 1, rng)[0])
        return np.where(np.isnan(values[rows]), drawn, values[rows])

    for table, k in zip(tables, mixtures.in_turn(count, rng), strict=True):
        table[gappy] = meeting(where, schema, partial(draw, mixtures.select([k])), gappy, True)
    return tables
