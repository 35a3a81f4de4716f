"""The density and tail of Student's t, for a df that differs from one vector lane to the next.

`student_scores` has more digits, but prepares a polynomial for each df.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .arrays import Floats
from .jit import apart, entry, inline
from .pointers import BLOCK, Pointer, pointer_to, scratch, shifted
from .vector_math import exp, log, log1p

ENDLESS = 1e140  # stands for an infinite score; its square is finite
_TERMS = 16  # for six digits


@inline
def peak_factors(df: Any) -> tuple[Any, Any]:
    """(a, b) with exp(a) sqrt(b) the density at 0: Stirling's series at df + 6, to 2e-8."""
    step = 1.0 / (df + 6.0)
    square = step * step
    ratio = (df + 2.0) * (df + 4.0) / ((df + 1.0) * (df + 3.0) * (df + 5.0))
    series = step * (-1 / 4 + square * (1 / 24 + square * (-1 / 20 + square * (17 / 112))))
    return series, ratio * ratio * df * (df + 6.0) * (0.5 / math.pi)


def log_student_density(df: Floats, t: Floats) -> Floats:
    series, square = peak_factors(df)
    return np.asarray(series + 0.5 * np.log(square) - 0.5 * (df + 1) * np.log1p(t * t / df))


@apart
def tail_ratios(df: Pointer, t: Pointer, logs: Pointer, ratios: Pointer, size: int) -> None:
    """The log density at each t, and a ratio r that gives the mass above abs(t).

    That mass is r times the density if r is positive, and otherwise a half more than that.
    """
    for i in range(size):
        series, square = peak_factors(df[i])
        logs[i] = series + 0.5 * (log(square) - (df[i] + 1.0) * log1p(t[i] * t[i] / df[i]))
    steps, xs, signs, above, below = scratch(), scratch(), scratch(), scratch(), scratch()
    for i in range(size):
        steps[i], square = 1.0 / df[i], t[i] * t[i]
        signs[i] = square * (0.3 + steps[i]) - 1.0
        xs[i] = 1.0 / square if signs[i] > 0 else square / (1.0 + square * steps[i])
        above[i], below[i] = 4.0 + 2 * _TERMS * steps[i], 1.0
    # Gauss's continued fraction in the tails, and the hypergeometric series in the centre.
    for term in range(_TERMS, 0, -1):
        n, inverse = float(term), 1.0 / (2.0 * term + 1.0)
        for i in range(size):
            r, last = steps[i], above[i]
            lag = (n - 1.0) * r
            fraction = (1.0 + 2.0 * lag) * last + n * (1.0 + lag) * xs[i] * below[i]
            series = 1.0 + (1.0 + r + 2.0 * lag) * inverse * xs[i] * last
            above[i], below[i] = fraction if signs[i] > 0 else series, last
    for i in range(size):
        outer = abs(t[i]) * (xs[i] + steps[i]) * below[i] / above[i]
        ratios[i] = outer if signs[i] > 0 else -abs(t[i]) * above[i]


@entry
def _fill_tails(df: Floats, t: Floats, out: Floats) -> None:
    logs, ratios = scratch(), scratch()
    for start in range(0, len(t), BLOCK):
        size, scores = min(BLOCK, len(t) - start), shifted(pointer_to(t), start)
        tails = shifted(pointer_to(out), start)
        tail_ratios(shifted(pointer_to(df), start), scores, logs, ratios, size)
        for i in range(size):
            tail = ratios[i] * exp(logs[i]) + (0.0 if ratios[i] > 0 else 0.5)
            tails[i] = tail if scores[i] > 0 else 1.0 - tail


def student_tail(df: Floats, t: Floats) -> Floats:
    """P(T > t), for a finite df of at least 1."""
    df, t = (np.array(a, float, order="C") for a in np.broadcast_arrays(df, t))
    out = np.empty(t.shape)
    _fill_tails(df.reshape(-1), t.clip(-ENDLESS, ENDLESS).reshape(-1), out.reshape(-1))
    return out
