"""SALSO (Dahl, Johnson and Mueller, 2022): a partition with least posterior expected loss.

Up to terms that the estimate does not change, both losses are

    sum_k f(n_k) - 2 / D sum_d sum_jk f(n_djk),

where n_k counts the estimate's cluster k, and n_djk its overlap with cluster j of draw d.
Binder's loss has f(n) = n^2, the variation of information f(n) = n log n. Those contingency
tables are all that is stored.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import xlogy

from ..._compiled.arrays import Floats, Integers
from ..._compiled.jit import entry

LOSSES = ("binder", "vi")
_RUNS = 16
_EMPTYINGS = 10  # clusters that a run tries to empty and refill
_ROWS_OF_A_RUN = 5000  # of more rows, the runs see a sample, and the winner grows to them all
_UNPLACED = -1
_CELLS_A_CALL = 2**23  # rows x draws between chances for Ctrl-C


class _Tables(NamedTuple):
    drawn: Any  # (row, draw): the row's cluster in that draw
    offsets: Integers  # where each draw's clusters begin in `overlaps`
    gains: Floats  # f(n + 1) - f(n)
    overlaps: Integers  # (cluster of the estimate, cluster of a draw)
    sizes: Integers
    labels: Integers


@entry
def _place(tables: _Tables, rows: Integers, targets: Integers, most: int) -> int:
    """Move rows to their targets or, given none, each to its best cluster. Count the moves."""
    drawn, offsets, gains, overlaps, sizes, labels = tables
    n_draws, moves = len(offsets), 0
    for index in range(len(rows)):
        row = rows[index]
        old = labels[row]
        if len(targets):
            new = targets[index]
        else:
            new, least, seen_empty = old, np.inf, False
            for k in range(len(sizes)):
                own = 1 if k == old else 0
                if sizes[k] == 0 and (seen_empty or k >= most):
                    continue
                seen_empty |= sizes[k] == 0
                shared = 0.0
                for d in range(n_draws):
                    shared += gains[overlaps[k, offsets[d] + drawn[row, d]] - own]
                # A row stays unless a move truly helps, so rounding cannot make it cycle.
                cost = gains[sizes[k] - own] - 2.0 * shared / n_draws - own * 1e-9 * gains[-1]
                if cost < least:
                    new, least = k, cost
        if new != old:
            moves += 1
            labels[row] = new
            for k, change in ((old, -1), (new, 1)):
                if k != _UNPLACED:
                    sizes[k] += change
                    for d in range(n_draws):
                        overlaps[k, offsets[d] + drawn[row, d]] += change
    return moves


class _Search:
    def __init__(self, draws: Any, loss: str, most: int) -> None:
        n, counts = draws.shape[1], draws.max(axis=1).astype(np.int64) + 1
        whole = np.arange(n + 2.0)
        self.f = whole**2 if loss == "binder" else xlogy(whole, whole)
        self.most, room = most, max(most, counts.max())  # a draw itself may have more
        self.tables = _Tables(
            drawn=np.array(draws.T, dtype=np.uint16, order="C"),
            offsets=np.cumsum(counts) - counts,
            gains=np.diff(self.f),
            overlaps=np.zeros((room, counts.sum()), np.int64),
            sizes=np.zeros(room, np.int64),
            labels=np.full(n, _UNPLACED, np.int64),
        )
        self.everyone = np.arange(n, dtype=np.int64)

    def place(self, rows: Integers, targets: Any = ()) -> int:
        targets, step = np.array(targets, np.int64), _CELLS_A_CALL // len(self.tables.offsets)
        return sum(
            _place(
                self.tables, rows[start : start + step], targets[start : start + step], self.most
            )
            for start in range(0, len(rows), step)
        )

    def reset(self, labels: Any = ()) -> None:
        self.tables.overlaps[:], self.tables.sizes[:], self.tables.labels[:] = 0, 0, _UNPLACED
        if len(labels):
            self.place(self.everyone, labels)

    def loss(self) -> float:
        _, offsets, _, overlaps, sizes, _ = self.tables
        return float(self.f[sizes].sum() - 2 * self.f[overlaps].sum() / len(offsets))

    def _settle(self, rng: np.random.Generator) -> None:
        """Move single rows until none moves or, of very many rows, under one in a thousand."""
        n = len(self.everyone)
        while self.place(rng.permutation(self.everyone)) > (n > _ROWS_OF_A_RUN) * n // 1000:
            pass

    def improve(self, rng: np.random.Generator) -> tuple[float, Integers]:
        labels = self.tables.labels
        self._settle(rng)
        improved = False
        for cluster in rng.permutation(np.flatnonzero(self.tables.sizes))[:_EMPTYINGS]:
            before, members = self.loss(), rng.permutation(np.flatnonzero(labels == cluster))
            self.place(members, np.full(len(members), _UNPLACED))
            self.place(members)
            if self.loss() < before - 1e-9 * self.tables.gains[-1]:
                improved = True
            else:
                self.place(members, np.full(len(members), cluster))
        if improved:
            self._settle(rng)
        return self.loss(), labels.copy()


def _best_of_runs(search: _Search, seeds: list[np.random.SeedSequence]) -> tuple[float, Integers]:
    results = []
    for rng in map(np.random.default_rng, seeds):
        if rng.random() < 0.5:
            search.reset()
            search.place(rng.permutation(search.everyone))
        else:
            search.reset(rng.integers(search.most, size=len(search.everyone)))
        results.append(search.improve(rng))
    return min(results, key=lambda result: result[0])


def salso(draws: Any, loss: str, seed: int) -> Integers:
    """The best partition found for label draws of shape (draw, row); the largest cluster is 0."""
    # Left free, Binder's loss sets every doubtful row apart; the draws say how many is sane.
    n = draws.shape[1]
    most = max(int(np.median(draws.max(axis=1))) + 1, min(n, 8))
    search, seeds = _Search(draws, loss, most), np.random.SeedSequence(seed).spawn(_RUNS + 1)
    rng = np.random.default_rng(seeds.pop())
    if n <= _ROWS_OF_A_RUN:
        least, best = _best_of_runs(search, seeds)
    else:
        few, others = np.split(rng.permutation(search.everyone), [_ROWS_OF_A_RUN])
        search.place(few, _best_of_runs(_Search(draws[:, few], loss, most), seeds)[1])
        search.place(others)
        least, best = search.improve(rng)
    for labels in draws:  # so that no sampled partition is better than the result
        search.reset(labels)
        if search.loss() < least:
            least, best = search.improve(rng)
    return np.argsort(np.argsort(-np.bincount(best), kind="stable"))[best]
