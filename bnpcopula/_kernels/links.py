"""Which category depends on which. The links are chosen once, before the chains start."""

from __future__ import annotations

import itertools
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.special import entr, gammaln, softmax

from .._compiled.arrays import Floats, Integers, evenly
from .forest import MISSING, OTHERS, ROOT, Forest

_ROWS_A_LEVEL = 0.5  # Jeffreys' prior for a root's probabilities
_PRIOR_ROWS = np.geomspace(0.01, 1e4, 25)  # what a child's prior may be worth
_LINK_COST = 2.0  # of log Bayes factor, for the only pair of a table
_MOST_PAIRS = 2**22  # of the levels of two linked columns, since `lookups` holds them all
_MOST_CLASSES, _EM_STEPS = 10, 60


def _shares(codes: Integers, n_levels: int) -> Floats:
    counts = np.bincount(codes[codes != MISSING], minlength=n_levels)
    return (counts + _ROWS_A_LEVEL) / (counts + _ROWS_A_LEVEL).sum()


def _pairs(above: Integers, codes: Integers, n_levels: int) -> tuple[Integers, Integers, Integers]:
    """The pairs of levels that some row holds, and their counts."""
    both = (above != MISSING) & (codes != MISSING)
    pairs, counts = np.unique(above[both] * n_levels + codes[both], return_counts=True)
    return pairs // n_levels, pairs % n_levels, counts


def _evidence(above: Integers, levels: Integers, counts: Integers, shares: Floats) -> Floats:
    """For each of `_PRIOR_ROWS`, the log Bayes factor of a link against the column's own shares."""
    totals, rows = np.bincount(above, counts), _PRIOR_ROWS[:, None]
    prior = rows * shares[levels]
    cells = gammaln(prior + counts) - gammaln(prior) - counts * np.log(shares[levels])
    return cells.sum(axis=1) - (gammaln(rows + totals) - gammaln(rows)).sum(axis=1)


def _told(above: Integers, codes: Integers, shares: Floats) -> float:
    """The log Bayes factor of a column's dependence on these codes, under its best prior."""
    return float(_evidence(*_pairs(above, codes, len(shares)), shares).max())


def _links(codes: Integers, shares: list[Floats], classes: Integers) -> Any:
    """The maximum spanning forest (Chow and Liu, 1968) on what columns say of each other within
    classes of rows. It is a sparse matrix of minus the gains."""
    gains, count = np.zeros((len(shares), len(shares))), classes.max() + 1
    finer = np.where(codes == MISSING, MISSING, codes * count + classes[:, None])
    by_class = [_told(classes, *each) for each in zip(codes.T, shares, strict=True)]
    pairs = list(itertools.combinations(range(len(shares)), 2))
    cost = _LINK_COST + np.log(max(len(pairs), 1))  # among many, some look linked by chance
    for j, k in pairs:
        if len(shares[j]) * len(shares[k]) <= _MOST_PAIRS:
            forward = _told(finer[:, j], codes[:, k], shares[k]) - by_class[k]
            backward = _told(finer[:, k], codes[:, j], shares[j]) - by_class[j]
            gains[j, k] = max((forward + backward) / 2 - cost, 0.0)
    return minimum_spanning_tree(-gains)


def _latent_classes(
    codes: Integers, shares: list[Floats], count: int, rng: np.random.Generator
) -> tuple[float, Integers]:
    """By EM. The log Bayes factor against independent columns (Cheeseman and Stutz, 1996), and a
    class drawn for each row."""
    n, sizes = len(codes), list(map(len, shares))
    firsts, (rows, columns) = np.cumsum([0, *sizes]), np.nonzero(codes != MISSING)
    cells = rows, firsts[columns] + codes[rows, columns]
    marks = csr_array((np.ones(len(rows)), cells), (n, firsts[-1]))
    prior = np.concatenate([len(own) * own for own in shares])[:, None]
    members = rng.dirichlet(np.ones(count), n)
    for _ in range(_EM_STEPS):
        counts = marks.T @ members + prior
        chances = counts / np.repeat(np.add.reduceat(counts, firsts[:-1]), sizes, axis=0)
        members = softmax(marks @ np.log(chances) + np.log(members.sum(axis=0) + 1), axis=1)
    value = entr(members).sum() - n * entr(members.mean(axis=0)).sum()
    for counts, own in zip(np.split(marks.T @ members, firsts[1:-1]), shares, strict=True):
        levels, classes = np.indices(counts.shape).reshape(2, -1)
        value += _evidence(classes, levels, counts.ravel(), own).max()
    return float(value), (members.cumsum(axis=1)[:, :-1] < rng.random((n, 1))).sum(axis=1)


def _without_copies(codes: Integers, shares: list[Floats], links: Any) -> Integers:
    """Blank the finer of two columns of which one settles most of the other, as a city does its
    state. Latent classes would do nothing but repeat such a pair."""
    codes, entropies = codes.copy(), np.array([len(codes) * entr(own).sum() for own in shares])
    for pair in map(list, zip(*links.nonzero(), strict=True)):
        if -links[pair[0], pair[1]] > entropies[pair].min() / 2:
            codes[:, pair[entropies[pair].argmax()]] = MISSING
    return codes


def _best_links(codes: Integers, shares: list[Floats], n_numbers: int) -> Any:
    """Items that go together through latent classes look linked too, and links would then hide
    those classes from the components. So where classes explain more, links are sought within them.
    """
    rng, best, classes = np.random.default_rng(0), 0.0, np.zeros(len(codes), np.int64)
    plain = _links(codes, shares, classes)
    items = _without_copies(codes, shares, plain)
    # Schwarz's charge for a component's weight, locations and scales.
    charge = (1 + 2 * n_numbers) * np.log(len(codes)) / 2
    for count in range(2, _MOST_CLASSES + 1) if plain.nnz > 1 else ():
        runs = (_latent_classes(items, shares, count, rng) for _ in range(2))
        value, found = max(runs, key=itemgetter(0))
        if value - charge * (count - 1) <= best:
            break
        best, classes = value - charge * (count - 1), found
    within = _links(codes, shares, classes) if best else plain
    return within if best - within.sum() > -plain.sum() else plain


def _parents(codes: Integers, n_levels: Integers, shares: list[Floats], n_numbers: int) -> Integers:
    """A root has its tree's fewest levels."""
    links = _best_links(codes[evenly(len(codes))], shares, n_numbers)
    parents, unplaced = np.full(len(shares), ROOT), np.ones(len(shares), bool)
    for root in np.argsort(n_levels, kind="stable"):
        if unplaced[root]:
            tree, above = breadth_first_order(links, root, directed=False)
            parents[tree[1:]], unplaced[tree] = above[tree[1:]], False
    return parents


def learn_forest(
    columns: Integers,
    codes: Integers,
    n_levels: Integers,
    parents: Integers | None = None,
    n_numbers: int = 0,
) -> Forest:
    """``codes`` has the shape (row, category). The ``parents`` are learned, unless given.
    ``n_numbers`` counts the table's other columns."""
    shares = list(map(_shares, codes.T, n_levels))
    parents = _parents(codes, n_levels, shares, n_numbers) if parents is None else parents
    parts, n_tables = [], 0
    for j, parent in enumerate(parents):
        above = np.zeros(len(codes), np.int64) if parent == ROOT else codes[:, parent]
        tables, levels, counts = _pairs(above, codes[:, j], n_levels[j])
        rows, weights = _ROWS_A_LEVEL * n_levels[j], np.full(len(levels), 1 / n_levels[j])
        if parent != ROOT:
            rows = _PRIOR_ROWS[_evidence(tables, levels, counts, shares[j]).argmax()]
            weights = shares[j][levels]
        size = 1 if parent == ROOT else n_levels[parent]
        lacking = np.flatnonzero(np.bincount(tables, minlength=size) < n_levels[j])
        rest = 1 - np.bincount(tables, weights, size)[lacking]
        tables, levels = np.r_[tables, lacking], np.r_[levels, np.full(len(lacking), OTHERS)]
        order = np.argsort(tables, kind="stable")
        parts.append((n_tables + tables[order], levels[order], rows * np.r_[weights, rest][order]))
        n_tables += size
    entries = map(np.concatenate, zip(*parts, strict=True))
    return Forest(
        np.asarray(columns), parents, np.asarray(n_levels), np.concatenate(shares), *entries
    )
