"""Moves of the latent uniforms, given each row's component.

Under the extended rank likelihood (Hoff, 2007) every cell has a latent uniform, and the data say
only how these are ordered within a column. One cell has almost no room between its neighbours,
so a *stretch* or a *warp* moves many by one increasing map, which keeps any order. Tied, missing
and censored cells also move singly, each within its own bounds.
"""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.arrays import Floats, Records
from ..._compiled.jit import apart, internal
from ..._compiled.pointers import BLOCK, Pointer, row_of, shifted
from ..._kernels.block import U
from ..._kernels.evaluation import evaluate_block
from ..._kernels.uniforms import transform_uniforms
from .cells import HIGHEST, LOWEST, find_extremes, move_cells
from .state import CELL, STRETCH, WARP, Latents
from .stretches import propose_stretch, propose_warp, settle_stretch, settle_warp

_EVERY_COLUMN, _NO_COLUMN = -1, -2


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


@apart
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
                    find_extremes(latents, j)
                step = math.inf if rng.random() < 0.5 else 4.0 * math.exp(-2.5 * rng.random())
                move_cells(latents, j, turn, False, step, rng)
                _evaluate(latents, kernels, components, work, j)
                move_cells(latents, j, turn, True, step, rng)
    for _ in range(int(tuning[STRETCH]["frequency"] + rng.random())):
        j = plan["next_column"] = (plan["next_column"] + 1) % dim
        count = propose_stretch(latents, j, rng)
        _evaluate(latents, kernels, components, work, j)
        settle_stretch(latents, j, count, adapting, rng)
    for _ in range(int(tuning[WARP]["frequency"] + rng.random())):
        log_ratio = propose_warp(latents, rng)
        _evaluate(latents, kernels, components, work, _EVERY_COLUMN)
        settle_warp(latents, log_ratio, adapting, rng)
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
            find_extremes(latents, column)
        level, share = int(latents.knots[k, 1]), latents.knots[k, 2]
        lowest, highest = latents.extremes[LOWEST, level], latents.extremes[HIGHEST, level]
        out[k] = lowest + share * (highest - lowest)
