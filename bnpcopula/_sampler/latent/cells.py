"""Move tied, missing and censored cells singly, each within its own bounds."""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.jit import apart, inline
from ..._compiled.pointers import BLOCK, row_of, scratch, shifted
from ..._compiled.random import fill_uniform
from ..._compiled.vector_math import exp, larger, smaller
from .state import ABOVE, ALWAYS, BELOW, CELL, EDGE, EXACT, Latents

LOWEST, HIGHEST, _LOWEST_ABOVE, _HIGHEST_BELOW = range(4)


@apart
def find_extremes(latents: Latents, j: int) -> None:
    """For each level: its lowest and highest exact cell, and the nearest censored ones."""
    extremes, u = latents.extremes, row_of(latents.grouped, j)
    for level in range(latents.n_levels[j]):
        extremes[LOWEST, level] = extremes[_LOWEST_ABOVE, level] = 1.0 - EDGE
        extremes[HIGHEST, level] = extremes[_HIGHEST_BELOW, level] = EDGE
    for i in range(len(latents.members)):
        level, side = latents.levels[j, latents.members[i]], latents.sides[j, latents.members[i]]
        if side == EXACT:
            extremes[LOWEST, level] = smaller(extremes[LOWEST, level], u[i])
            extremes[HIGHEST, level] = larger(extremes[HIGHEST, level], u[i])
        elif side == ABOVE:
            extremes[_LOWEST_ABOVE, level] = smaller(extremes[_LOWEST_ABOVE, level], u[i])
        elif side == BELOW:
            extremes[_HIGHEST_BELOW, level] = larger(extremes[_HIGHEST_BELOW, level], u[i])


@inline
def _bounds(latents: Latents, j: int, row: int) -> tuple[float, float]:
    if not latents.plan[0]["ranked"]:
        return larger(latents.fixed[0, j, row], EDGE), smaller(latents.fixed[1, j, row], 1.0 - EDGE)
    extremes, level, side = latents.extremes, latents.levels[j, row], latents.sides[j, row]
    low, high = EDGE, 1.0 - EDGE
    if side == EXACT:
        low, high = extremes[_HIGHEST_BELOW, level], extremes[_LOWEST_ABOVE, level]
        if level > 0:
            low = larger(low, extremes[HIGHEST, level - 1])
        if level + 1 < latents.n_levels[j]:
            high = smaller(high, extremes[LOWEST, level + 1])
    elif side == ABOVE:
        low = extremes[HIGHEST, level]
    elif side == BELOW:
        high = extremes[LOWEST, level]
    return low, high


@apart
def move_cells(
    latents: Latents, j: int, turn: int, judge: bool, step: float, rng: np.random.Generator
) -> None:
    """Propose for the cells whose turn it is or, with ``judge``, give each its verdict.

    A cell walks on the logit of its place within its bounds; an infinite step draws it afresh.
    """
    n, lows, widths, noise = len(latents.members), scratch(), scratch(), scratch()
    n_tried = n_accepted = 0
    for start in range(0, n, BLOCK):
        size = min(BLOCK, n - start)
        u = shifted(row_of(latents.grouped, j), start)
        trial = shifted(row_of(latents.trial, j), start)
        logs = shifted(row_of(latents.logs, 0), start)
        new_logs = shifted(row_of(latents.logs, 1), start)
        hastings = shifted(row_of(latents.trial, 1 - min(j, 1)), start)  # any idle row will do
        fill_uniform(noise, size, rng)
        if judge:
            for i in range(size):
                accepted = noise[i] < hastings[i] * exp(smaller(700.0, new_logs[i] - logs[i]))
                n_tried += hastings[i] > 0
                n_accepted += accepted
                u[i] = trial[i] if accepted else u[i]
                logs[i] = new_logs[i] if accepted else logs[i]
            continue
        for i in range(size):
            row = latents.members[start + i]
            low, high = _bounds(latents, j, row)
            moves = (latents.turns[j, row] == turn) | (latents.turns[j, row] == ALWAYS)
            lows[i], widths[i] = low, high - low if moves else 0.0
        for i in range(size):
            old = (u[i] - lows[i]) / widths[i]
            odds = old * exp(step * (2.0 * noise[i] - 1.0))
            new = odds / (odds + 1.0 - old) if step < math.inf else noise[i]
            ratio = new * (1.0 - new) / (old * (1.0 - old)) if step < math.inf else 1.0
            moves = (widths[i] > 0) & (new > 0) & (new < 1)
            trial[i] = lows[i] + new * widths[i] if moves else u[i]
            hastings[i] = ratio if moves else 0.0
    latents.tuning[CELL]["tried"] += n_tried
    latents.tuning[CELL]["accepted"] += n_accepted
