"""Moves of the latent uniforms, given each row's component.

Under the extended rank likelihood (Hoff, 2007) every cell has a latent uniform, and the data say
only how these are ordered within a column. One cell has almost no room between its neighbours,
so a *stretch* or a *warp* moves many by one increasing map, which keeps any order. Tied, missing
and censored cells also move singly, each within its own bounds.
"""

from __future__ import annotations

import math

import numpy as np

from .._compiled.arrays import Floats, Records
from .._compiled.jit import inline, internal
from .._compiled.pointers import BLOCK, Pointer, pointer_to, row_of, scratch, shifted
from .._compiled.vector_math import exp, larger, log, smaller
from .._kernels.block import U
from .._kernels.evaluation import evaluate_block
from .._kernels.uniforms import transform_uniforms
from .latent_state import (
    ALWAYS,
    AT_LEAST,
    AT_MOST,
    CELL,
    EDGE,
    EXACT,
    STRETCH,
    WARP,
    Latents,
)
from .noise import fill_uniform
from .state import below, jump, tally

_EVERY_COLUMN, _NO_COLUMN = -1, -2
_LOWEST, _HIGHEST, _LOWEST_ABOVE, _HIGHEST_BELOW = range(4)


@inline
def _expit(t: float) -> float:
    return 1.0 / (1.0 + math.exp(-t))


@internal
def _group(latents: Latents, labels: Floats, n_labels: int, features: Floats) -> None:
    runs, members, start = latents.runs, latents.members, 0
    for k in range(n_labels):
        runs[k] = 0
    for i in range(len(members)):
        runs[int(labels[i])] += 1
    for k in range(n_labels):
        runs[k], start = start, start + runs[k]
    for i in range(len(members)):
        members[runs[int(labels[i])]] = i
        runs[int(labels[i])] += 1
    for j in range(len(latents.grouped)):
        u = row_of(latents.grouped, j)
        for i in range(len(members)):
            u[i] = features[U, j, members[i]]


@internal
def _evaluate(
    latents: Latents, kernels: Records, components: Floats, work: Pointer, moved: int
) -> None:
    """Each row's log density, with the trial values in column ``moved``."""
    dim, first, block = len(latents.grouped), 0, latents.block
    out = row_of(latents.logs, int(moved != _NO_COLUMN))
    for k in range(len(components)):
        for start in range(first, latents.runs[k], BLOCK):
            size = min(BLOCK, latents.runs[k] - start)
            for j in range(dim):
                on_trial = moved in (j, _EVERY_COLUMN)
                u = shifted(row_of(latents.trial if on_trial else latents.grouped, j), start)
                transform_uniforms(u, size, latents.plan[0]["reads"], block, j, 0)
            component = row_of(components, k)
            evaluate_block(kernels, component, block, 0, size, dim, work, shifted(out, start))
        first = latents.runs[k]


@internal
def _lay_tiles(latents: Latents, j: int, rng: np.random.Generator) -> int:
    """Cut (0, 1) evenly in the logit, which is finest in the tails; pick a cell in each tile."""
    plan, tiles, tile_of = latents.plan[0], latents.tiles, latents.tile_of
    # The coarse tilings carry nearly all that the copula feels of the margins.
    narrowest, widest = (1.0, 12.0) if rng.random() < 0.85 else (plan["finest"], 1.0)
    width = narrowest * (widest / narrowest) ** rng.random()
    origin = -plan["reach"] - width * rng.random()
    count, u, n = (
        int((plan["reach"] - origin) / width) + 1,
        row_of(latents.grouped, j),
        len(tile_of),
    )
    for t in range(count):
        tile = tiles[t]
        tile["start"] = _expit(origin + t * width) if t else EDGE
        tile["end"] = _expit(origin + (t + 1) * width) if t < count - 1 else 1.0 - EDGE
        tile["n_cells"] = tile["n_below"] = 0
    for i in range(n):
        place = (log(u[i] / (1.0 - u[i])) - origin) * (1.0 / width)
        tile_of[i] = np.int32(smaller(larger(place, 0.0), count - 0.5))
    # No cell leaves its tile, so the reverse move would pick the same ones.
    first = below(rng, n)
    for step in range(n):
        i = first + step - (n if first + step >= n else 0)
        tile = tiles[tile_of[i]]
        tile["knot"] = u[i]
        tile["n_cells"] += 1
    for i in range(n):
        tile = tiles[tile_of[i]]
        tile["n_below"] += u[i] < tile["knot"]
    return count


@internal
def _propose_stretch(latents: Latents, j: int, rng: np.random.Generator) -> int:
    """Given the order, a knot's place in its tile is beta distributed a priori. Its logit takes
    an autoregressive step that would keep the nearest normal, so the data alone limit the step."""
    count, angle = _lay_tiles(latents, j, rng), min(latents.tuning[STRETCH]["step"], 2.0)
    keep, renew = math.cos(angle), math.sin(angle)
    for t in range(count):
        tile = latents.tiles[t]
        if tile["n_cells"] == 0:
            continue
        p, q = tile["n_below"] + 1.0, float(tile["n_cells"] - tile["n_below"])
        under, over = tile["knot"] - tile["start"], tile["end"] - tile["knot"]
        centre, spread = math.log(p / q), math.sqrt(1.0 / p + 1.0 / q)
        old = (math.log(under / over) - centre) / spread
        new = keep * old + renew * rng.standard_normal()
        share = _expit(centre + spread * new)
        tile["target"] = tile["start"] + share * (under + over)
        tile["low_slope"] = share * (under + over) / under
        tile["high_slope"] = (1.0 - share) * (under + over) / over
        jacobian = p * math.log(tile["low_slope"]) + q * math.log(tile["high_slope"])
        tile["log_ratio"] = jacobian + 0.5 * (new * new - old * old)
    u, trial = row_of(latents.grouped, j), row_of(latents.trial, j)
    for i in range(len(latents.members)):
        tile = latents.tiles[latents.tile_of[i]]
        gap = u[i] - tile["knot"]
        slopes = tile["low_slope"] * smaller(gap, 0.0) + tile["high_slope"] * larger(gap, 0.0)
        trial[i] = tile["target"] + slopes
    return count


@internal
def _settle_stretch(
    latents: Latents, j: int, count: int, adapting: bool, rng: np.random.Generator
) -> None:
    """Tiles share no row, so each has its own verdict."""
    tiles, tile_of = latents.tiles, latents.tile_of
    logs, new_logs = row_of(latents.logs, 0), row_of(latents.logs, 1)
    for i in range(len(tile_of)):
        tiles[tile_of[i]]["log_ratio"] += new_logs[i] - logs[i]
    fullest = 0
    for t in range(count):
        tile = tiles[t]
        accepted = tile["n_cells"] > 0 and math.log(rng.random()) < tile["log_ratio"]
        tile["log_ratio"] = 1.0 if accepted else 0.0
        fullest = t if tile["n_cells"] > tiles[fullest]["n_cells"] else fullest
    if count < latents.plan[0]["reach"]:  # wide tiles set the step
        tally(latents.tuning[STRETCH], tiles[fullest]["log_ratio"] > 0, adapting, 0.45, 2.0)
    u, trial = row_of(latents.grouped, j), row_of(latents.trial, j)
    for i in range(len(tile_of)):
        accepted = tiles[tile_of[i]]["log_ratio"] > 0
        u[i] = trial[i] if accepted else u[i]
        logs[i] = new_logs[i] if accepted else logs[i]


@internal
def _propose_warp(latents: Latents, rng: np.random.Generator) -> float:
    """Strongly dependent columns can only move together: send one point to another in all."""
    n, reach = len(latents.members), latents.plan[0]["reach"]
    middle = reach * (rng.random() - rng.random())
    step = latents.tuning[WARP]["step"] * jump(rng) * math.sqrt((2.0 + 2.0 * math.cosh(middle)) / n)
    old = EDGE + (1.0 - 2.0 * EDGE) * _expit(middle - 0.5 * step)
    new = EDGE + (1.0 - 2.0 * EDGE) * _expit(middle + 0.5 * step)
    low, high = (new - EDGE) / (old - EDGE), (1.0 - EDGE - new) / (1.0 - EDGE - old)
    u, trial, n_below = pointer_to(latents.grouped), pointer_to(latents.trial), 0
    for i in range(latents.grouped.size):
        trial[i] = new + (u[i] - old) * (low if u[i] < old else high)
        n_below += u[i] < old
    return n_below * math.log(low) + (latents.grouped.size - n_below) * math.log(high)


@internal
def _settle_warp(
    latents: Latents, log_ratio: float, adapting: bool, rng: np.random.Generator
) -> None:
    logs, new_logs = row_of(latents.logs, 0), row_of(latents.logs, 1)
    for i in range(len(latents.members)):
        log_ratio += new_logs[i] - logs[i]
    accepted = math.log(rng.random()) < log_ratio
    tally(latents.tuning[WARP], accepted, adapting, 0.35, 4.0)
    if accepted:
        u, trial = pointer_to(latents.grouped), pointer_to(latents.trial)
        for i in range(latents.grouped.size):
            u[i] = trial[i]
        for i in range(len(latents.members)):
            logs[i] = new_logs[i]


@internal
def _find_extremes(latents: Latents, j: int) -> None:
    """For each level: its lowest and highest exact cell, and the nearest censored ones."""
    extremes, u = latents.extremes, row_of(latents.grouped, j)
    for level in range(latents.n_levels[j]):
        extremes[_LOWEST, level] = extremes[_LOWEST_ABOVE, level] = 1.0 - EDGE
        extremes[_HIGHEST, level] = extremes[_HIGHEST_BELOW, level] = EDGE
    for i in range(len(latents.members)):
        level, side = latents.levels[j, latents.members[i]], latents.sides[j, latents.members[i]]
        if side == EXACT:
            extremes[_LOWEST, level] = smaller(extremes[_LOWEST, level], u[i])
            extremes[_HIGHEST, level] = larger(extremes[_HIGHEST, level], u[i])
        elif side == AT_LEAST:
            extremes[_LOWEST_ABOVE, level] = smaller(extremes[_LOWEST_ABOVE, level], u[i])
        elif side == AT_MOST:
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
            low = larger(low, extremes[_HIGHEST, level - 1])
        if level + 1 < latents.n_levels[j]:
            high = smaller(high, extremes[_LOWEST, level + 1])
    elif side == AT_LEAST:
        low = extremes[_HIGHEST, level]
    elif side == AT_MOST:
        high = extremes[_LOWEST, level]
    return low, high


@internal
def _move_cells(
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


@internal
def update_latents(
    latents: Latents,
    kernels: Records,
    components: Floats,
    labels: Floats,
    features: Floats,
    work: Pointer,
    adapting: bool,
    rng: np.random.Generator,
) -> None:
    """Move the latents, and rewrite ``features``. A label is a row of ``components``."""
    plan, tuning, dim, n = latents.plan[0], latents.tuning, len(latents.grouped), len(labels)
    _group(latents, labels, len(components), features)
    _evaluate(latents, kernels, components, work, _NO_COLUMN)
    for j in range(dim):
        for turn in range(2):
            if rng.random() < latents.chances[j, turn] * tuning[CELL]["frequency"]:
                if plan["ranked"]:
                    _find_extremes(latents, j)
                step = math.inf if rng.random() < 0.5 else 4.0 * math.exp(-2.5 * rng.random())
                _move_cells(latents, j, turn, False, step, rng)
                _evaluate(latents, kernels, components, work, j)
                _move_cells(latents, j, turn, True, step, rng)
    for _ in range(int(tuning[STRETCH]["frequency"] + rng.random())):
        j = plan["next_column"] = (plan["next_column"] + 1) % dim
        count = _propose_stretch(latents, j, rng)
        _evaluate(latents, kernels, components, work, j)
        _settle_stretch(latents, j, count, adapting, rng)
    for _ in range(int(tuning[WARP]["frequency"] + rng.random())):
        log_ratio = _propose_warp(latents, rng)
        _evaluate(latents, kernels, components, work, _EVERY_COLUMN)
        _settle_warp(latents, log_ratio, adapting, rng)
    for j in range(dim):
        u = row_of(latents.trial, j)
        for i in range(n):
            u[latents.members[i]] = latents.grouped[j, i]
        for start in range(0, n, BLOCK):
            size = min(BLOCK, n - start)
            transform_uniforms(shifted(u, start), size, plan["reads"], features, j, start)


@internal
def record_latents(latents: Latents, out: Pointer) -> None:
    """The order statistics at `Latents.knots`, as `update_latents` last left them."""
    column = -1
    for k in range(len(latents.knots)):
        if latents.knots[k, 0] != column:
            column = int(latents.knots[k, 0])
            _find_extremes(latents, column)
        level, share = int(latents.knots[k, 1]), latents.knots[k, 2]
        lowest, highest = latents.extremes[_LOWEST, level], latents.extremes[_HIGHEST, level]
        out[k] = lowest + share * (highest - lowest)
