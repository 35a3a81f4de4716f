"""The pooled level probabilities, and how closely each category's groups keep to them."""

from __future__ import annotations

import math

import numpy as np

from ...._compiled.jit import compact
from ...._compiled.pointers import row_of
from ...steps import jump
from .levels import Levels

# The prior is log-uniform, from the first to the second times the levels. At the top a category is
# alike in all groups, and costs a new one nothing.
CONCENTRATION_RANGE = (0.3, 1000.0)
_LEAST_CHANCE = 1e-100  # a gamma number of a tiny shape can be 0


@compact
def _log_evidence(levels: Levels, j: int, n_slots: int, concentration: float) -> float:
    category, n_entries, value = levels.categories[j], len(levels.entries), 0.0
    for table in range(category["first_table"], category["last_table"]):
        for entry in range(levels.first_entries[table] - 1, levels.first_entries[table + 1]):
            whole = entry < levels.first_entries[table]
            prior = concentration * (1.0 if whole else levels.entries[entry]["pooled"])
            for slot in range(n_slots):
                count = row_of(levels.counts, slot)[n_entries + table if whole else entry]
                if count:
                    rising = math.lgamma(prior + count) - math.lgamma(prior)
                    value += -rising if whole else rising
    return value


@compact
def update_concentrations(levels: Levels, n_slots: int, rng: np.random.Generator) -> None:
    for j in range(len(levels.categories)):
        category = levels.categories[j]
        value = _log_evidence(levels, j, n_slots, category["concentration"])
        for reach in (3.0, 0.7):
            trial = category["concentration"] * math.exp(reach * rng.random() * jump(rng))
            if CONCENTRATION_RANGE[0] < trial < CONCENTRATION_RANGE[1] * category["n_levels"]:
                new = _log_evidence(levels, j, n_slots, trial)
                if math.log(rng.random()) < new - value:
                    category["concentration"], value = trial, new


@compact
def update_pooled(levels: Levels, n_slots: int, rng: np.random.Generator) -> None:
    """They are Dirichlet given, for each entry, the rows that took their level from the pool and
    not from an earlier row of their group (Teh and others, 2006)."""
    for j in range(len(levels.categories)):
        category = levels.categories[j]
        for table in range(category["first_table"], category["last_table"]):
            first, stop, total = levels.first_entries[table], levels.first_entries[table + 1], 0.0
            for at in range(first, stop):
                entry = levels.entries[at]
                shape, pull = entry["prior"], category["concentration"] * entry["pooled"]
                for slot in range(n_slots):
                    for earlier in range(int(row_of(levels.counts, slot)[at])):
                        shape += rng.random() * (pull + earlier) < pull or earlier == 0
                entry["pooled"] = rng.standard_gamma(shape) + _LEAST_CHANCE
                total += entry["pooled"]
            for at in range(first, stop):
                entry = levels.entries[at]
                entry["inverse"], entry["pooled"] = total / entry["pooled"], entry["pooled"] / total
                entry["log_pooled"] = math.log(entry["pooled"])


@compact
def draw_chances(levels: Levels, n_slots: int, rng: np.random.Generator) -> None:
    """Each group's level probabilities, given its counts. With them, rows are independent."""
    for slot in range(n_slots):
        counts, chances = row_of(levels.counts, slot), row_of(levels.chances, slot)
        for j in range(len(levels.categories)):
            category = levels.categories[j]
            for table in range(category["first_table"], category["last_table"]):
                first, stop = levels.first_entries[table], levels.first_entries[table + 1]
                total = 0.0
                for at in range(first, stop):
                    shape = counts[at] + category["concentration"] * levels.entries[at]["pooled"]
                    chances[at] = rng.standard_gamma(shape) + _LEAST_CHANCE
                    total += chances[at]
                for at in range(first, stop):
                    chances[at] /= total
