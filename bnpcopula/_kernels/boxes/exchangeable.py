"""Rows under Archimedean components, whatever their patterns of gaps.

These copulas treat all columns alike. So each row's known cells are moved to the front, and rows
go through the kernels together if they have as many exact cells and as many intervals.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._compiled.arrays import Floats, Integers
from ..evaluation import log_runs
from ..layout import exponents_of, margin, reflections_of, unreflected
from ..own_margins import standardised
from .cells import FREE, POINT, Boxes, alike, pieces
from .hard_cases import log_hard_cases
from .score_table import ScoreTable
from .signed_sums import corners_of

_MOST_DOUBLINGS = 4  # beyond this many intervals, the integral over the frailty is quicker
_CANCELLED = 1e-9  # a signed sum this far below its largest term has too few digits left


def _cells(matrix: Floats, rows: Integers, columns: Integers) -> Floats:
    """``matrix[rows, columns]``, in half the time."""
    return np.take(matrix, rows * matrix.shape[1] + columns)


def _log_signed_sums(
    copulas: Floats, owners: Integers, low: Floats, high: Floats, count: int, slight: Floats
) -> Floats:
    """Cases of scores whose first ``count`` cells are exact.

    A sum that has cancelled gives its upper bound if that is below ``slight``, and otherwise NaN.
    """
    (n, dim), counts = low.shape, np.bincount(owners, minlength=len(copulas))
    copulas, counts = margin(copulas[counts > 0], range(dim)), counts[counts > 0]
    if count == dim:
        return log_runs(copulas, counts, high, count)
    bits, signs = corners_of(dim - count)
    corners = np.repeat(high[:, None], len(bits), axis=1)
    corners[..., count:] = np.where(bits, low[:, None, count:], high[:, None, count:])
    terms = log_runs(copulas, counts * len(bits), corners.reshape(-1, dim), count).reshape(n, -1)
    terms[np.isinf(low[:, count:]) @ bits.T > 0] = -np.inf
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.einsum("nc,c->n", np.exp(terms - terms[:, :1]), signs)
        least = _CANCELLED * (1 + np.abs(terms[:, 0]))
        logs = terms[:, 0] + np.log(np.fmax(share, least))
        return np.where((share > least) | (logs < slight), logs, np.nan)


def log_cases(
    components: Floats, table: ScoreTable, owners: Integers, rows: Integers, slight: Any = -np.inf
) -> Floats:
    """The log measure of row ``rows[i]`` under component ``owners[i]``. The owners are sorted.

    A case that is below its ``slight`` may be given any value up to that.
    """
    slight = np.broadcast_to(slight, len(rows))
    dim, out = table.kinds.shape[1], np.full(len(rows), np.nan)
    copulas = standardised(margin(components, range(dim)))
    plain, signs = unreflected(copulas), 1 - 2 * reflections_of(copulas)
    exact, known = table.kinds == POINT, table.kinds != FREE
    orders = np.argsort(table.kinds, axis=1, kind="stable")
    lows, highs = (np.take_along_axis(end, orders, 1) for end in (table.low, table.high))
    n_exact, n_known = exact.sum(axis=1), known.sum(axis=1)
    easy = (n_known - n_exact <= _MOST_DOUBLINGS)[rows] & (exponents_of(copulas) == 1).all(1)[
        owners
    ]
    easy = np.flatnonzero(easy)
    for members in alike((n_exact * (dim + 1) + n_known)[rows[easy], None] / (dim + 1) ** 2):
        count, size = n_exact[rows[easy[members[0]]]], n_known[rows[easy[members[0]]]]
        for part in pieces(len(members), size << (size - count), 2**18):
            cases = easy[members[part]]
            k, i = owners[cases, None], rows[cases]
            turned = _cells(signs, k, orders[i, :size]) if (signs < 0).any() else 1.0
            a = b = turned * _cells(table.scores, k, lows[i, :size])
            if size > count:
                b = turned * _cells(table.scores, k, highs[i, :size])
                a, b = np.minimum(a, b), np.maximum(a, b)
            slopes = _cells(table.log_slopes, k, lows[i, :count]).sum(axis=1)
            found = _log_signed_sums(plain, k[:, 0], a, b, count, slight[cases] - slopes)
            out[cases] = found + slopes
    hard = np.flatnonzero(np.isnan(out))
    for part in pieces(len(hard), 16 * dim):
        k, i = owners[hard[part], None], rows[hard[part]]
        boxes = Boxes(*(table.scores[k, end[i]][:, None] for end in (table.low, table.high)))
        slopes = (table.log_slopes[k, table.low[i]] * exact[i]).sum(axis=1)
        out[hard[part]] = log_hard_cases(copulas[k[:, 0]], boxes) + slopes
    return out
