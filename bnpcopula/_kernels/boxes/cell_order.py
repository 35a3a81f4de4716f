"""The order in which `conditioning` takes each row's cells, and the intervals that it slices."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._compiled.arrays import Flags, Floats, Integers
from ..layout import DF, correlation_matrices
from .cells import BETWEEN, FREE, POINT, runs
from .mixture_margins import systematic
from .score_table import ScoreTable

N_SLICES = 4
_TELLING = 0.25  # the variance that a cell passes on to others, over what is their own
_SLIM_WIDTH = 0.5  # in normal scores
_LEAST_SHARE = 0.25  # of all that a row's cells pass on: slicing one among many gains little
_EXACT, _SLIM, _WIDE, _WANTED, _IGNORED = range(5)  # the order in which a row's cells are taken


class Plan(NamedTuple):
    """What `conditioning` does for each part of a row."""

    rows: Integers
    orders: Floats  # the columns, in the order in which they are taken
    ends: Integers  # for each of these, its ends in the table and its slice
    counts: Integers  # of the known cells, and of those and the wanted ones


def _sliced(components: Floats, widths: Floats, later: Flags, last: bool) -> Flags:
    """The cells whose place within their interval says the most about the ``later`` ones.

    If these are to come ``last`` they follow every cell, and otherwise only the columns before.
    """
    squares = (correlation_matrices(components) ** 2).mean(axis=0)
    heavy = np.mean(4 / components[:, DF])  # a t cell also tells of the others' spread
    odds = np.tril(squares / (1 + 1e-9 - squares) + heavy, -1)
    passed = widths**2 / 12 * np.einsum("nj,jk->nk", later, odds + odds.T * last)
    telling = passed > np.maximum(_LEAST_SHARE * passed.sum(axis=1, keepdims=True), _TELLING)
    return np.asarray(telling & (np.argsort(np.argsort(-passed, kind="stable")) <= last))


def plan_of(components: Floats, weights: Floats, table: ScoreTable, wanted: Flags | None) -> Plan:
    kinds, typical = table.kinds, systematic(weights, 8)
    places = table.scores[typical].clip(-2.5, 2.5).mean(axis=0)
    widths = (places[table.high] - places[table.low]) * (kinds != FREE)
    # Wide cells keep the order of their columns, so that the measures of a grid add up to 1.
    ranks = np.where(kinds == POINT, _EXACT, _SLIM + ((widths > _SLIM_WIDTH) | (kinds != BETWEEN)))
    ranks = np.where(kinds == FREE, _IGNORED if wanted is None else _IGNORED - wanted, ranks)
    later = ranks == _WIDE if wanted is None else ranks >= _WIDE
    sliced = _sliced(components[typical], widths, later, wanted is not None)
    orders = np.argsort(ranks, axis=1, kind="stable")
    ends = np.stack([np.take_along_axis(a, orders, 1) for a in (table.low, table.high, sliced)], 2)
    rows, parts = runs(N_SLICES ** sliced.sum(axis=1))
    counts = np.column_stack([(ranks <= last).sum(axis=1) for last in (_WIDE, _WANTED)])
    ends, counts = (np.ascontiguousarray(each[rows], np.int64) for each in (ends, counts))
    # The digits of a part's number are its slices.
    digits = parts[:, None] // N_SLICES ** (ends[..., 2].cumsum(axis=1) - ends[..., 2]) % N_SLICES
    ends[..., 2] = np.where(ends[..., 2], digits, -1)
    return Plan(rows, orders[rows].astype(float, order="C"), ends, counts)
