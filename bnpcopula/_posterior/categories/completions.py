"""Fill the missing levels of rows: in every way, or by draws from each component's `Forest`.

``chances`` has the shape (component, entry), and ``codes`` (row, category).
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.stats import qmc

from ..._compiled.arrays import Flags, Floats, Integers
from ..._kernels.boxes.cells import pieces, runs
from ..._kernels.forest import MISSING, OTHERS, ROOT, Forest

# For some categories, a factor of the shape (component, row that lacks the category, level).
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


def parent_codes(forest: Forest, codes: Integers, j: int) -> Integers:
    """Which of category j's tables applies."""
    return (
        np.zeros_like(codes[..., j]) if forest.parents[j] == ROOT else codes[..., forest.parents[j]]
    )


def log_chances(forest: Forest, chances: Floats, codes: Integers) -> Floats:
    """Shape (component, row), for codes that lack no level; (component or 1, row, category)."""
    logs = np.zeros((len(chances), codes.shape[1]))
    for j, (entries, parts) in enumerate(forest.lookups):
        cells = parent_codes(forest, codes, j), codes[..., j]
        logs += np.log(np.take_along_axis(chances, entries[cells], axis=1) * parts[cells])
    return logs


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
    below = {j: factors.copy() for j, factors in evidence.items()}

    def tell_parent(j: int, rows: Flags, factors: Floats) -> None:
        parent = forest.parents[j]
        if parent not in below:
            below[parent] = np.ones((len(chances), gaps[:, parent].sum(), factors.shape[2]))
        factors *= below[parent][:, rows[gaps[:, parent]]]
        tops = factors.max(axis=2) + 1e-300  # taken out, or many children would underflow
        below[parent][:, rows[gaps[:, parent]]] = factors / tops[..., None]
        total[:, rows] += np.log(tops)

    for j in reversed(forest.order):
        entries, parts = forest.lookups[j]
        own = codes[:, j]
        above = parent_codes(forest, codes, j)
        known, fixed = ~gaps[:, j], above != MISSING
        cells = above[known & fixed], own[known & fixed]
        total[:, known & fixed] += np.log(chances[:, entries[cells]] * parts[cells])
        if (rows := known & ~fixed).any():
            tell_parent(j, rows, chances[:, entries.T[own[rows]]] * parts.T[own[rows]])
        if j in below and (rows := ~known & fixed).any():
            tables = chances[:, entries[above[rows]]] * parts[above[rows]]
            means = np.einsum("knl,knl->kn", tables, below[j][:, fixed[~known]])
            total[:, rows] += np.log(means + 1e-300)
        if j in below and (rows := ~known & ~fixed).any():
            tell_parent(j, rows, _expected(forest, chances, j, below[j][:, ~fixed[~known]]))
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
    out = codes.T.take(rows, axis=1).T  # a category's cells lie together
    for j in (j for j in forest.order if gaps[:, j].any()):
        (entries, parts), count = forest.lookups[j], forest.n_levels[j]
        lacking, ranks = np.flatnonzero(out[:, j] == MISSING), np.cumsum(gaps[:, j]) - 1
        shape = len(chances), len(codes), len(entries)
        above = parent_codes(forest, out, j)[lacking]
        keys = np.ravel_multi_index((members[lacking], rows[lacking] * (j in below), above), shape)
        owners, keys = pd.factorize(keys)  # most cases share their table with others
        for part in pieces(len(keys), count):
            k, i, tables = np.unravel_index(keys[part], shape)
            masses = chances.take(k[:, None] * chances.shape[1] + entries[tables]) * parts[tables]
            masses = masses * below[j][k, ranks[i]] if j in below else masses
            reach = masses.cumsum(axis=1)
            reach /= reach[:, -1:] + 1e-300
            reach += np.arange(len(k))[:, None]
            own = (owners >= part.start) & (owners < part.stop)
            which, shares = owners[own] - part.start, uniforms[lacking[own], j]
            found = (np.searchsorted(reach.ravel(), which + shares) - which * count).clip(
                0, count - 1
            )
            greedy = np.isnan(shares)
            found[greedy] = masses[which[greedy]].argmax(axis=1)
            out[lacking[own], j] = found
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
        logs[:, gaps] -= np.log(
            np.take_along_axis(factors, found[..., j][:, gaps], axis=2) + 1e-300
        )
    return found, logs
