"""Mutual information, which any two columns have, from one large sample of the predictive."""

from __future__ import annotations

import itertools

import numpy as np
from scipy.special import entr, ndtr

from ..._compiled.arrays import Floats, Integers
from ..mixtures import Mixtures
from ..prediction.scenarios import Given, sample, with_given

_ROWS, _CELLS = 2**19, 2**24
_EDGES = ndtr(np.linspace(-2.6, 2.6, 39))  # bins this fine cost a normal pair at most 0.003


def _bins(values: Floats, is_category: bool) -> Integers:
    """Tied values share a bin, so a rounded column has only what its own values tell."""
    if is_category:
        return np.unique(values, return_inverse=True)[1]
    edges = np.unique(np.quantile(values, _EDGES, method="lower"))
    return np.searchsorted(edges, values) + np.searchsorted(edges, values, "right")


def _entropy(first: Integers, second: Integers) -> float:
    counts = np.bincount(first * (second.max() + 1) + second)
    return float(entr(counts / len(first)).sum())


def _dependence(first: Integers, second: Integers) -> float:
    """Against the same rows mismatched, whose entropy has the same bias if they are unrelated."""
    information = _entropy(first, np.roll(second, 1)) - _entropy(first, second)
    return float(np.sqrt(-np.expm1(-2 * max(information, 0.0))))


def of_values(values: Floats, is_category: list[bool]) -> list[float]:
    """For every pair of the first columns, of which ``is_category`` marks the categories."""
    bins = [_bins(values[:, j], flag) for j, flag in enumerate(is_category)]
    return list(itertools.starmap(_dependence, itertools.combinations(bins, 2)))


def pair_values(
    mixtures: Mixtures, columns: list[int], given: Given | None, seed: int
) -> list[float]:
    """sqrt(1 - exp(-2 I)) for every pair of these columns."""
    used = with_given(columns, given)
    mixtures, size = mixtures.viewing(used), min(_ROWS, _CELLS // len(used))
    values = sample(mixtures, size, np.random.default_rng(seed), given and given.on(used))[0]
    return of_values(values, list(map(mixtures.is_category, range(len(columns)))))
