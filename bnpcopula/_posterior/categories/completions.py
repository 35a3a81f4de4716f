"""Fill the missing levels of rows: in every way, or by draws from each component's `Forest`.

``chances`` has the shape (component, entry), and ``codes`` (row, category).
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.stats import qmc

from ..._compiled.arrays import Floats, Integers
from ..._kernels.boxes.cells import pieces, runs
from ..._kernels.evaluation import log_sum
from ..._kernels.forest import MISSING, OTHERS, ROOT, Forest

# For each category, a log factor of the shape (component, row that lacks the category, level).
Evidence = dict[int, Floats]


def n_completions(forest: Forest, codes: Integers) -> Floats:
    with np.errstate(over="ignore"):
        return np.where(codes == MISSING, forest.n_levels, 1.0).prod(axis=1)


def every_completion(forest: Forest, codes: Integers) -> tuple[Integers, Integers]:
    """The row of each, and its codes."""
    radices = np.where(codes == MISSING, forest.n_levels, 1)
    rows, numbers = runs(radices.prod(axis=1))
    digits = numbers[:, None] // (radices.cumprod(axis=1) // radices)[rows] % radices[rows]
    return rows, np.where(codes[rows] == MISSING, digits, codes[rows])


def summed(positions: Integers, values: np.ndarray) -> Floats:
    """``values[positions].sum(axis=1)``, without holding its terms."""
    starts = np.arange(0, positions.size + 1, positions.shape[1])
    ones = np.ones(positions.size, values.dtype)
    return (
        sparse.csr_array((ones, positions.ravel(), starts), (len(positions), len(values))) @ values
    )


def parent_codes(forest: Forest, codes: Integers, j: int) -> Integers:
    """Which of category j's tables applies."""
    return (
        np.zeros_like(codes[..., j]) if forest.parents[j] == ROOT else codes[..., forest.parents[j]]
    )


def log_chances(forest: Forest, chances: Floats, codes: Integers) -> Floats:
    """Shape (component, row), for rows that lack no level."""
    entries, parts = np.empty(codes.shape, np.int64), np.empty(codes.shape)
    for j, (all_entries, all_parts) in enumerate(forest.lookups):
        cells = parent_codes(forest, codes, j), codes[:, j]
        entries[:, j], parts[:, j] = all_entries[cells], all_parts[cells]
    used, which = np.unique(entries, return_inverse=True)
    with np.errstate(divide="ignore"):
        logs = summed(which.reshape(codes.shape), np.log(chances[:, used].T, order="C"))
        return logs.T + np.log(parts).sum(axis=1)


def _expected(forest: Forest, chances: Floats, j: int, factors: Floats) -> Floats:
    """The mean of factors of category j's levels in each table. Its time goes by the entries."""
    firsts = forest.first_entries[forest.first_tables[j] : forest.first_tables[j + 1] + 1]
    own, starts = slice(firsts[0], firsts[-1]), firsts[:-1] - firsts[0]
    shares = forest.shares[slice(*forest.first_levels[j : j + 2])]
    levels, named = forest.entry_levels[own], forest.entry_levels[own] != OTHERS
    terms, theirs = factors[..., levels] * named, shares[levels] * named
    rest = (factors @ shares)[..., None] - np.add.reduceat(terms * theirs, starts, axis=2)
    rest = np.maximum(rest, 0.0) / np.maximum(1 - np.add.reduceat(theirs, starts), 1e-300)
    others = np.add.reduceat(chances[:, own] * ~named, starts, axis=1)[:, None]
    return np.add.reduceat(terms * chances[:, None, own], starts, axis=2) + others * rest


def filtered(
    forest: Forest, chances: Floats, codes: Integers, evidence: Evidence
) -> tuple[Floats, Evidence]:
    """Pass from leaves to roots what each row holds.

    It gives, by (component, row), the log sum over all completions of their probability times
    their ``evidence``; and the evidence for each missing level together with all that is below it.
    """
    gaps, total = codes == MISSING, np.zeros((len(chances), len(codes)))
    below = {
        j: evidence.get(j, 0.0) + np.zeros((len(chances), gaps[:, j].sum(), forest.n_levels[j]))
        for j in forest.order
    }
    for j in reversed(forest.order):
        (entries, parts), own, above = (
            forest.lookups[j],
            codes[:, j],
            parent_codes(forest, codes, j),
        )
        known, open_above = ~gaps[:, j], above == MISSING
        with np.errstate(divide="ignore"):
            cells = above[known & ~open_above], own[known & ~open_above]
            total[:, known & ~open_above] += np.log(chances[:, entries[cells]] * parts[cells])
            tables = above[~known & ~open_above]
            terms = np.log(chances[:, entries[tables]] * parts[tables])
            total[:, ~known & ~open_above] += log_sum(terms + below[j][:, ~open_above[~known]], 2)
            if open_above.any():
                levels, parent = own[known & open_above], below[forest.parents[j]]
                terms = chances[:, entries.T[levels]] * parts.T[levels]
                parent[:, known[open_above]] += np.log(terms)
                logs = below[j][:, open_above[~known]]
                top = np.maximum(logs.max(axis=2, keepdims=True), -1e300)
                means = _expected(forest, chances, j, np.exp(logs - top))
                parent[:, ~known[open_above]] += top + np.log(means)
    return total, below


def descended(
    forest: Forest,
    chances: Floats,
    codes: Integers,
    below: Evidence,
    cases: tuple[Integers, Integers],
    uniforms: Floats,
) -> Integers:
    """Draw from roots to leaves, for ``cases`` of a component and a row; shape (case, category).

    ``below`` is from `filtered`, or empty. Where a uniform is NaN, the likeliest level is taken.
    """
    (members, rows), gaps = cases, codes == MISSING
    out = codes[rows]
    for j in forest.order:
        (entries, parts), count = forest.lookups[j], forest.n_levels[j]
        lacking, ranks = np.flatnonzero(gaps[rows, j]), np.cumsum(gaps[:, j]) - 1
        above, shape = parent_codes(forest, out, j), (len(chances), len(codes), len(entries))
        for some in (lacking[part] for part in pieces(len(lacking), count, 2**22)):
            keys = np.ravel_multi_index((members[some], rows[some], above[some]), shape)
            which, keys = pd.factorize(keys)  # most cases share their table with others
            k, i, tables = np.unravel_index(keys, shape)
            masses = chances[k[:, None], entries[tables]] * parts[tables]
            if below:
                with np.errstate(divide="ignore"):
                    logs = np.log(masses) + below[j][k, ranks[i]]
                masses = np.exp(logs - np.maximum(logs.max(axis=1, keepdims=True), -1e300))
            reach = masses.cumsum(axis=1) / (masses.sum(axis=1, keepdims=True) + 1e-300)
            reach += np.arange(len(keys))[:, None]
            found = np.searchsorted(reach.ravel(), which + uniforms[some, j]) - which * count
            greedy = np.isnan(uniforms[some, j])
            out[some, j] = np.where(greedy, masses.argmax(axis=1)[which], found.clip(0, count - 1))
    return out


@lru_cache(maxsize=2)
def spread_uniforms(n_components: int, size: int, dim: int) -> Floats:
    """Sobol's points, which are spread evenly for each component and over all. Do not write."""
    count = n_components * size
    points = qmc.Sobol(dim, seed=0).random_base2((count - 1).bit_length())
    return points[:count].reshape(n_components, size, dim)


def drawn_completions(
    forest: Forest, chances: Floats, codes: Integers, evidence: Evidence, uniforms: Floats
) -> tuple[Integers, Floats]:
    """Codes and log weights, by (component, row, draw) as ``uniforms`` are.

    The weights estimate probabilities without bias. ``evidence`` only says where to look.
    """
    shape = (len(chances), len(codes), uniforms.shape[2])
    total, below = filtered(forest, chances, codes, evidence)
    members, rows, _ = np.indices(shape).reshape(3, -1)
    uniforms = np.broadcast_to(uniforms, (*shape, codes.shape[1])).reshape(len(rows), -1)
    found = descended(forest, chances, codes, below, (members, rows), uniforms)
    found = found.reshape(*shape, -1)
    logs = np.repeat(total[..., None] - np.log(shape[2]), shape[2], axis=2)
    for j, factors in evidence.items():
        gaps = codes[:, j] == MISSING
        logs[:, gaps] -= np.take_along_axis(factors, found[..., j][:, gaps], axis=2)
    return found, logs
