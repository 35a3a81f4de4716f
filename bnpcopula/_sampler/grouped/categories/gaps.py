"""Propose levels for a row's missing categories. `cells` judges them, along with its label."""

from __future__ import annotations

import math

import numpy as np

from ...._compiled.jit import apart, compact, inline
from ...._compiled.pointers import row_of, scratch
from ...._kernels.layout import locations_at, scales_at
from ..groups import column_of
from ..state import State
from .levels import Levels, lookup_at, parent_level
from .spreads import effect_variance


@inline
def has_gap(levels: Levels, row: int) -> bool:
    found = False
    for j in range(len(levels.categories)):
        found |= levels.cells[row, j]["missing"] > 0
    return found


@apart
def place_row(state: State, row: int) -> None:
    """Bring a row's entries up to date with its levels, and its numbers with their effects."""
    levels, dim, sums = state.levels, state.rows.shape[1], scratch()
    for c in range(dim):
        sums[c] = 0.0
    for j in range(len(levels.categories)):
        cell = levels.cells[row, j]
        category = levels.categories[j]
        above = parent_level(levels, row, j)
        cell["entry"] = lookup_at(levels, j, above, cell["code"])["entry"]
        cell["table"] = category["first_table"] + above
        for c in range(dim):
            sums[c] += row_of(levels.effects, category["first_level"] + cell["code"])[c]
    for c in range(dim):
        offset = column_of(levels.offsets, c, row)
        change, offset[0] = sums[c] - offset[0], sums[c]
        column_of(state.rows, c, row)[0] -= change
        column_of(state.bounds, c, row)[0] -= change
        column_of(state.bounds, dim + c, row)[0] -= change


@compact
def restore_levels(state: State, row: int) -> None:
    for j in range(len(state.levels.categories)):
        cell = state.levels.cells[row, j]
        cell["code"] = cell["former"]
    place_row(state, row)


@inline
def _chance(levels: Levels, slot: int, j: int, above: int, code: int) -> float:
    found = lookup_at(levels, j, above, code)
    return row_of(levels.chances, slot)[found["entry"]] * found["part"]


@compact
def propose_levels(
    state: State, row: int, slot: int, widest: float, fresh: bool, rng: np.random.Generator
) -> float:
    """The log chance of a row's levels in a group, over the proposal's for the missing ones.

    If ``fresh``, those are drawn first. Each is guided by its parent, its known children, and the
    numbers in intervals under ``widest``, as if those were independent and had Student's tails.
    """
    levels, dim, component = state.levels, state.rows.shape[1], row_of(state.components, slot)
    gaps, variances, weights, value = scratch(), scratch(), row_of(levels.changes, 0), 0.0
    for c in range(dim):
        width = column_of(state.bounds, dim + c, row)[0] - column_of(state.bounds, c, row)[0]
        gaps[c] = column_of(state.rows, c, row)[0] - locations_at(component)[c]
        variances[c] = scales_at(component)[c] ** 2 if width < widest else math.inf
    for j in range(len(levels.categories)):
        cell = levels.cells[row, j]
        cell["former"] = cell["code"]
        for c in range(dim * cell["missing"]):
            gaps[c] += row_of(levels.effects, levels.categories[j]["first_level"] + cell["code"])[c]
            variances[c] += effect_variance(levels, j, c)
    for step in range(len(levels.categories)):
        j = levels.categories[step]["next"]
        cell = levels.cells[row, j]
        category = levels.categories[j]
        above = parent_level(levels, row, j)
        if cell["missing"]:
            total, first = 0.0, category["first_level"]
            for c in range(dim):
                variances[c] -= effect_variance(levels, j, c)
            for code in range(category["n_levels"]):
                distance = 0.0
                for c in range(dim):
                    distance += (
                        gaps[c] - row_of(levels.effects, first + code)[c]
                    ) ** 2 / variances[c]
                weights[code] = _chance(levels, slot, j, above, code) / (1.0 + distance / 16) ** 8
            for child in range(len(levels.categories)):
                other = levels.cells[row, child]
                if levels.categories[child]["parent"] == j and not other["missing"]:
                    for code in range(category["n_levels"]):
                        weights[code] *= _chance(levels, slot, child, code, other["code"])
            for code in range(category["n_levels"]):
                total += weights[code]
            left = total * rng.random()
            for code in range(category["n_levels"] * fresh):
                cell["code"] = code if left > 0 and weights[code] > 0 else cell["code"]
                left -= weights[code]
            value -= math.log(weights[cell["code"]] / total)
            for c in range(dim):
                gaps[c] -= row_of(levels.effects, first + cell["code"])[c]
        value += math.log(_chance(levels, slot, j, above, cell["code"]))
    if fresh:
        place_row(state, row)
    return value
