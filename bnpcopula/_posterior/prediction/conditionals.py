"""The law of single cells under one mixture, each given the known cells of its row."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from ..._compiled.arrays import Flags, Floats, Integers
from ..._compiled.student_scores import LARGEST_DF
from ..._compiled.student_tails import student_tail
from ..._kernels.boxes.cells import ABOVE, BELOW, alike, runs
from ..._kernels.boxes.conditioning import condition, student_scores
from ..._kernels.boxes.exchangeable import log_cases
from ..._kernels.boxes.rows import lookalikes, telling_cases
from ..._kernels.boxes.score_table import END, START, ScoreTable, score_table
from ..._kernels.draws.elliptical import to_normal
from ..._kernels.evaluation import log_sum
from ..._kernels.layout import DF, has_own_margins, locations_of, margin, scales_of
from ..._kernels.own_margins import rows_at, scores_of
from ..categories.categorical import Cases
from ..roots import rising_roots

_TOLERANCE = 0.005  # of a search, in normal scores of the probability
_LAST_SCORE = 8.0  # beyond it a uniform rounds to 1


class Conditionals:
    """Cells are numbered as ``np.nonzero(wanted)`` lists them. Levels are on the mixture's scale.

    An elliptical component leaves each cell a t law. An Archimedean one is asked for the measure
    of the row with the cell bounded, unless it has a negligible share of that row. A row with
    several `Cases` has a *copy* of each cell in each of them.
    """

    def __init__(self, components: Floats, weights: Floats, cases: Cases, wanted: Flags) -> None:
        self._components = components
        self._table = score_table(components, cases.low, cases.high, cases.shifts)
        numbers = np.cumsum(wanted).reshape(wanted.shape) - 1
        wanted = wanted[cases.owners]
        self._rows, self._columns = np.nonzero(wanted)  # of the copies
        self._cells = numbers[cases.owners][wanted]
        self._copies = np.argsort(self._cells, kind="stable")
        self._n_copies = np.bincount(self._cells)
        self._shifts = None if cases.shifts is None else cases.shifts[:, wanted]
        elliptical = lookalikes(components)
        self._dfs = np.minimum(elliptical[:, DF], LARGEST_DF)
        self._margins = {j: margin(components, [j]) for j in np.unique(self._columns).tolist()}
        given = condition(elliptical, weights, self._table, wanted)
        with np.errstate(divide="ignore"):
            log_weights = np.log(weights)[:, None] + cases.log_weights
        logs = given.row_logs
        terms = logs + log_weights
        totals = cases.by_row(log_sum(terms, axis=0)[None])[0]
        self._asked = telling_cases(components, self._table, terms, totals[cases.owners])
        rough, self._logs = logs.copy(), logs
        logs[self._asked] = log_cases(components, self._table, *np.nonzero(self._asked))
        totals = cases.by_row(log_sum(logs + log_weights, axis=0)[None])[0]
        self.impossible = ~np.isfinite(totals)
        with np.errstate(invalid="ignore"):
            self._shares = np.nan_to_num(np.exp(logs + log_weights - totals[cases.owners]))
            within = np.nan_to_num(np.exp(given.logs - rough[:, given.rows]))
        self.row_shares = np.add.reduceat(self._shares, cases.bounds[:-1], axis=1)
        # A row in several parts has a law for each of them. Here those of one copy come together.
        per_row = wanted.sum(axis=1)
        parts, offsets = runs(per_row[given.rows])
        copies = (np.cumsum(per_row) - per_row)[given.rows[parts]] + offsets
        order = np.argsort(copies, kind="stable")
        self._laws = np.array(given.laws)[..., order]
        self._law_shares = (within * self._shares[:, given.rows])[:, parts[order]]
        self._n_laws = np.bincount(copies, minlength=len(self._rows))
        self._first_laws = np.cumsum(self._n_laws) - self._n_laws

    def _scores(self, levels: Floats, copies: Integers) -> Floats:
        scores = np.empty((len(self._components), len(copies)))
        for members in alike(self._columns[copies, None]):
            theirs = self._margins[self._columns[copies[members[0]]]][:, None]
            scores[:, members] = scores_of(theirs, levels[None, members, None])[..., 0]
            if self._shifts is not None:
                scores[:, members] -= self._shifts[:, copies[members]] / scales_of(theirs)[..., 0]
        return scores

    def _bounded(self, scores: Floats, copies: Integers, above: bool) -> ScoreTable:
        """A row for each copy, in which that cell ends at these scores."""
        table, rows = self._table, self._rows[copies]
        low, high, kinds = table.low[rows], table.high[rows], table.kinds[rows]
        at = np.arange(len(copies)), self._columns[copies]
        ends = table.scores.shape[1] + at[0]
        low[at], high[at], kinds[at] = (ends, END, ABOVE) if above else (START, ends, BELOW)
        slopes = np.hstack([table.log_slopes, np.zeros(scores.shape)])
        return ScoreTable(np.hstack([table.scores, scores]), slopes, low, high, kinds)

    def mass(self, levels: Floats, above: bool, cells: Integers | None = None) -> Floats:
        """The probability that each cell lies above its level, or else below it."""
        cells = np.arange(len(self._n_copies)) if cells is None else cells
        which, offsets = runs(self._n_copies[cells])
        copies = self._copies[(np.cumsum(self._n_copies) - self._n_copies)[cells][which] + offsets]
        found = np.bincount(which, self._masses(levels[which], above, copies), len(cells))
        return np.minimum(found, 1.0)

    def _masses(self, levels: Floats, above: bool, copies: Integers) -> Floats:
        rows, scores = self._rows[copies], self._scores(levels, copies)
        asked, (owners, offsets) = self._asked[:, rows], runs(self._n_laws[copies])
        chosen = self._first_laws[copies][owners] + offsets
        centre, spread, df = self._laws[..., chosen]
        t = (student_scores(self._dfs, scores)[:, owners] - centre) / spread
        terms = student_tail(df, t if above else -t) * self._law_shares[:, chosen]
        total = np.bincount(owners, (terms * ~asked[:, owners]).sum(axis=0), len(copies))
        ends = np.isinf(scores[0])
        k, i = np.nonzero(asked & ~ends & (self._shares[:, rows] > 0))
        if len(k):
            logs = log_cases(self._components, self._bounded(scores, copies, above), k, i)
            terms = np.exp(np.minimum(logs - self._logs[k, rows[i]], 0.0))
            total += np.bincount(i, terms * self._shares[k, rows[i]], len(copies))
        return np.where(ends, (scores[0] < 0) == above, total)

    def quantiles(self, q: float) -> Floats:
        """Searched on the scores of each row's main component, where probits are near a line."""
        cells, above, target = np.arange(len(self._n_copies)), q > 0.5, ndtri(q)
        by_share = np.lexsort((-self._shares.max(axis=0)[self._rows], self._cells))
        main = by_share[np.cumsum(self._n_copies) - self._n_copies]  # each cell's likeliest copy
        leaders = self._shares.argmax(axis=0)[self._rows[main]]
        owners, offsets = runs(self._n_laws[main])
        own = leaders[owners], self._first_laws[main][owners] + offsets
        centre, spread, _ = self._laws[:, own[0], own[1]]
        x = centre[:, None] + spread[:, None] * [-1, 1]
        lower, upper = to_normal(self._dfs[own[0]], x, np.zeros(len(x))).T
        shares = self._law_shares[own] + 1e-300
        shares /= np.bincount(owners, shares)[owners]
        middle = np.bincount(owners, shares * (lower + upper) / 2)
        squares = ((upper - lower) / 2) ** 2 + ((lower + upper) / 2 - middle[owners]) ** 2
        unit = np.sqrt(np.bincount(owners, shares * squares)).clip(1e-6, 3.0)
        theirs = np.empty((len(cells), next(iter(self._margins.values())).shape[1]))
        for j, components in self._margins.items():
            theirs[self._columns[main] == j] = components[leaders[self._columns[main] == j]]
        if self._shifts is not None:
            locations_of(theirs)[:, 0] += self._shifts[leaders, main]

        def levels(steps: Floats, which: Integers) -> Floats:
            scores = middle[which] + unit[which] * steps
            if has_own_margins(theirs):
                return rows_at(theirs[which], scores[:, None])[:, 0]
            return np.asarray(ndtr(scores.clip(-_LAST_SCORE, _LAST_SCORE)))

        def miss(steps: Floats, which: Integers) -> Floats:
            probits = ndtri(self.mass(levels(steps, which), above, which))
            return np.asarray((-probits if above else probits) - target)

        return levels(rising_roots(miss, np.full(len(cells), target), 1.0, 1e8, _TOLERANCE), cells)
