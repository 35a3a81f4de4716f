"""Many increasing functions, each solved in a few evaluations."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._compiled.arrays import Floats, Integers

_MOST_STEPS = 60


def rising_roots(
    function: Callable[[Floats, Integers], Floats],
    start: Floats,
    slopes: Any,
    limit: float,
    tolerance: float,
) -> Floats:
    """Roots within +-``limit``, or the nearer limit.

    ``function(points, which)`` evaluates the functions ``which``; they may jump, or be infinite.
    Secant steps serve while they make progress, and halving otherwise.
    """
    points, slopes = np.array(start), np.array(np.broadcast_to(slopes, start.shape), float)
    which, roots = np.arange(len(points)), points.copy()
    low, high = np.full(len(points), -np.inf), np.full(len(points), np.inf)
    before, values_before = np.full((2, len(points)), np.nan)
    for step in range(_MOST_STEPS):
        values = function(points, which)
        low, high = np.where(values < 0, points, low), np.where(values < 0, high, points)
        with np.errstate(all="ignore"):
            secants = (values - values_before) / (points - before)
            slopes = np.where(np.isfinite(secants) & (secants > 0), secants, slopes)
            reach, close = 1.5 ** (step + 1), np.abs(values) < tolerance
            stalled = (np.abs(values) > 0.5 * np.abs(values_before)) & ~close & (step > 2)
            moves = np.clip(-values / slopes, -reach, reach)
            moves = np.where(stalled, -np.sign(values) * reach, moves)
            trials = np.clip(points + moves, -limit, limit)
            astray = (trials < low) | (trials > high) | stalled
            trials = np.where(astray & np.isfinite(high - low), (low + high) / 2, trials)
        roots[which] = trials
        going = ~close & (high - low > 0.01 * tolerance) & (np.abs(trials - points) > 0)
        if not going.any():
            break
        before, values_before, points = points[going], values[going], trials[going]
        which, slopes, low, high = which[going], slopes[going], low[going], high[going]
    return roots
