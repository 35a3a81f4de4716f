"""Read the arguments that only the questions of dependence and risk take."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._compiled.arrays import Floats
from ..._data.arguments import check_choice
from ..._data.columns.description import Description
from ..._data.exceptions import warn
from ..._data.table.labels import column_indices
from ..._posterior.posterior import Posterior
from ..._posterior.prediction.scenarios import Given
from ..._posterior.risk.probabilities import EVENTS, Event
from . import levels as asked

_TAILS = ("high", "low")


def read_optional_given(posterior: Posterior, given: Any) -> Given | None:
    conditions = None if given is None else asked.read_given(posterior, given, far=False)
    return conditions if conditions is not None and conditions.bounded.any() else None


def check_not_fixed(posterior: Posterior, given: Given | None, columns: Iterable[int]) -> None:
    for j in columns:
        if given is not None and given.low[j] == given.high[j]:
            raise ValueError(
                f"given fixes column {posterior.table.labels[j]!r}, which the question is also "
                "about. Name the columns to ask about, as in pair=(first, second) where the method "
                "takes a pair: its default is the first two columns."
            )


def read_event(posterior: Posterior, how: Any, tail: Any, given: Any) -> Event:
    """A column that a dict of tails leaves out is "high"."""
    labels, low = posterior.table.schema.labels, np.zeros(len(posterior.table.labels), bool)
    if isinstance(tail, Mapping | pd.Series):
        columns = column_indices("tail", list(tail.keys()), labels)
        for j, (_, side) in zip(columns, tail.items(), strict=True):
            low[j] = check_choice(f"tail of column {labels[j]!r}", side, _TAILS) == "low"
    elif isinstance(tail, str) and tail in _TAILS:
        low[:] = tail == "low"
    else:
        raise ValueError(f"tail must be 'high', 'low', or a dict of these by column; got {tail!r}.")
    return Event(check_choice("how", how, EVENTS), low, read_optional_given(posterior, given))


def _warn_if_last_level(column: Description, code: float) -> None:
    """In ``given`` the same words mean that level itself."""
    levels = column.support.levels
    if levels is not None and not column.is_number and code == levels[-1]:
        warn(
            f"Column {column.label!r} passes a level by being above it, and none is above "
            f"{column.shown(code)}. For the probability of that level, ask about "
            f"{column.shown(levels[-2])}, or use conditional_proba."
        )


def read_event_levels(estimator: Any, name: str, levels: Any, event: Event) -> tuple[Floats, bool]:
    """Rows of levels, `Event.free` in the columns left out, and whether just one was given."""
    posterior: Posterior = estimator._posterior
    rows, single = asked.read_levels(estimator, name, levels, event.free[0])
    schema = posterior.table.schema
    named = schema.ordered
    if isinstance(levels, Mapping | pd.Series):
        named = np.intersect1d(
            named, column_indices(name, list(levels.keys()), schema.labels)
        ).tolist()
    rows = np.where(np.isin(range(rows.shape[1]), named), rows, event.free)
    check_not_fixed(posterior, event.given, np.flatnonzero(np.isfinite(rows).any(axis=0)))
    if single:
        for j in np.flatnonzero(~event.low):
            _warn_if_last_level(schema.columns[j], rows[0, j])
    return rows, single


def read_portfolios(posterior: Posterior, weights: Any) -> tuple[Floats, bool]:
    """A row of weights a portfolio, and whether just one was given."""
    schema = posterior.table.schema
    if isinstance(weights, pd.DataFrame):
        portfolios = [row for _, row in weights.iterrows()]
    elif isinstance(weights, list | tuple) and weights and isinstance(weights[0], Mapping):
        portfolios = list(weights)
    elif not isinstance(weights, Mapping) and np.asarray(weights, object).ndim == 2:
        portfolios = list(np.asarray(weights, object))
    else:
        return asked.read_weights(weights, schema)[None], True
    if not portfolios:
        raise ValueError("weights holds no portfolio. Give it a row for each.")
    rows = []
    for k, each in enumerate(portfolios):
        try:
            rows.append(asked.read_weights(each, schema))
        except ValueError as error:
            raise ValueError(f"In row {k}, {error}") from None
    return np.array(rows), False
