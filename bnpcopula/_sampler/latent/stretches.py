"""Move many latents by one increasing map, which keeps any order."""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.jit import inline, internal
from ..._compiled.pointers import pointer_to, row_of
from ..._compiled.vector_math import larger, log, smaller
from ..steps import below, jump, tally
from .state import EDGE, STRETCH, WARP, Latents


@inline
def _expit(t: float) -> float:
    return 1.0 / (1.0 + math.exp(-t))


@internal
def _lay_tiles(latents: Latents, j: int, rng: np.random.Generator) -> int:
    """Cut (0, 1) evenly in the logit, which is finest in the tails; pick a cell in each tile."""
    plan, tiles, tile_of = latents.plan[0], latents.tiles, latents.tile_of
    # The coarse tilings carry nearly all that the copula feels of the margins.
    narrowest, widest = (1.0, 12.0) if rng.random() < 0.85 else (plan["finest"], 1.0)
    width = narrowest * (widest / narrowest) ** rng.random()
    origin = -plan["reach"] - width * rng.random()
    count = int((plan["reach"] - origin) / width) + 1
    u = row_of(latents.grouped, j)
    n = len(tile_of)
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
def propose_stretch(latents: Latents, j: int, rng: np.random.Generator) -> int:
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
def settle_stretch(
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
def propose_warp(latents: Latents, rng: np.random.Generator) -> float:
    """Strongly dependent columns can only move together: send one point to another in all."""
    n, reach = len(latents.members), latents.plan[0]["reach"]
    middle = (reach + 0.5) * (2.0 * rng.random() - 1.0)  # a dependent tail is slowest at its end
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
def settle_warp(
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
