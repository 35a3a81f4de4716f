"""Rough first guesses at the groups, and at what the levels add to the numbers."""

from __future__ import annotations

import numpy as np

from ..._compiled.arrays import Floats, Integers
from ..._kernels.forest import MISSING
from ..model import Categories

_ROUNDS = 4


def rows_a_group(dim: int) -> int:
    """The rows that a first guess should have for each of its groups."""
    return 3 * dim + 3


def _means(values: Floats, labels: Integers, count: int, extra: float = 0.0) -> Floats:
    """Shape (label, column), as if each label had ``extra`` more rows of zeros."""
    sums = np.zeros((count, values.shape[1]))
    np.add.at(sums, labels, values)
    return sums / (np.bincount(labels, minlength=count)[:, None] + extra)


def fitted_effects(rows: Floats, categories: Categories) -> Floats:
    """Shape (level, column): least squares, by one category after another."""
    (forest, codes, _), rest = categories, rows - rows.mean(axis=0)
    effects = np.zeros((forest.first_levels[-1], rows.shape[1]))
    for j in forest.order * _ROUNDS:
        known = codes[:, j] != MISSING
        change = _means(rest[known], codes[known, j], forest.n_levels[j], 1.0)
        effects[forest.first_levels[j] : forest.first_levels[j + 1]] += change
        rest[known] -= change[codes[known, j]]
    return effects


def summed_effects(effects: Floats, categories: Categories) -> Floats:
    """Shape (row, column). A missing level counts as its column's commonest."""
    levels = categories.filled().codes + categories.forest.first_levels[:-1]
    return np.asarray(sum(effects[own] for own in levels.T))


def _bimodality(scores: Floats) -> Floats:
    """Sarle's coefficient of each column, over a normal's: 3 for two points."""
    squares = scores * scores
    return 3 * ((squares * scores).mean(axis=0) ** 2 + 1) / np.maximum((squares**2).mean(axis=0), 1)


def random_groups(
    rows: Floats, codes: Integers, count: int, own_margins: bool, rng: np.random.Generator
) -> Integers:
    """A few steps of k-means from random rows, with random weights for the columns.

    Columns that look like two groups weigh more, and more surely, or many columns of noise would
    drown them.
    """
    seeds = rng.choice(len(rows), min(count, len(rows)), replace=False)
    if not own_margins:  # a copula's groups differ in direction, not in place
        return np.abs(rows @ rows[seeds].T).argmax(axis=1)
    rows = (rows - rows.mean(axis=0)) / (rows.std(axis=0) + 1e-9)
    rows *= np.sqrt(rng.gamma(_bimodality(rows) ** 4))
    weights: Floats = rng.exponential(np.ones(codes.shape[1]))
    members, labels = seeds, np.arange(len(seeds))
    for _ in range(_ROUNDS):
        sizes = np.bincount(labels)
        centres = _means(rows[members], labels, len(sizes))
        distances = (centres**2).sum(axis=1) - 2 * rows @ centres.T
        for own, weight in zip(codes.T, weights, strict=True):
            shares = np.zeros((own.max() + 1, len(sizes)))
            np.add.at(shares, (own[members], labels), 1 / sizes[labels])
            distances += weight * ((shares**2).sum(axis=0) - 2 * shares[own])
        members = np.arange(len(rows))
        labels = np.unique(distances.argmin(axis=1), return_inverse=True)[1]
    return labels
