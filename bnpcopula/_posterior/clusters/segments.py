"""Questions within one side of a cut. That is no mixture of components, so rows are simulated."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np

from ..._compiled.arrays import Floats, Integers
from ..._data.exceptions import warn
from ..dependence import conditional, information
from ..dependence import measures as dependence
from ..draws import Estimate, estimate
from ..mixtures import Mixtures
from ..prediction import scenarios
from ..prediction.scenarios import Given
from ..risk.probabilities import Event

SIMULATED_DRAWS, _POOLED_ROWS = 48, 2**15
_MOST_TRIES = 1000  # for each row that is kept
_FEW_HITS = 25


def _table_size(n_rows: float) -> int:
    """Four times the training rows widen an interval by about a tenth."""
    return int(np.clip(4 * n_rows, 1000, _POOLED_ROWS / 4))


def mean_pair_tau(rows: Floats) -> float:
    """Kendall's tau of independent rows, as the mean over all pairs of columns."""
    dim, sums = rows.shape[1], [np.sign(rows[k:] - rows[:-k]).sum(axis=1) for k in range(1, 9)]
    return float((np.mean(np.concatenate(sums) ** 2) - dim) / (dim * (dim - 1)))


@dataclass(frozen=True)
class CutGroup:
    """A group that is cut. One simulation gives the `mean_pair_tau` of all its segments."""

    mixtures: Mixtures
    sides: Callable[[Floats], Integers]  # the label of each of its rows, from their values
    columns: list[int]  # of the taus
    n_rows: int  # in training
    seed: int

    def _taus(self, mixtures: Mixtures, n: int, rng: np.random.Generator) -> dict[int, float]:
        values, rows = scenarios.sample(mixtures, n, rng)
        labels, rows = self.sides(values), rows[:, self.columns]
        held = np.flatnonzero(np.bincount(labels) > 1).tolist()
        return {k: mean_pair_tau(rows[labels == k]) for k in held}

    @cached_property
    def mean_taus(self) -> dict[int, float]:
        return self._taus(self.mixtures, _POOLED_ROWS, np.random.default_rng(self.seed))

    @cached_property
    def taus(self) -> list[dict[int, float]]:
        """In each of some draws."""
        few, rng = self.mixtures.thinned(SIMULATED_DRAWS), np.random.default_rng(self.seed)
        return [
            self._taus(few.select([t]), _table_size(self.n_rows), rng) for t in range(few.count)
        ]


class Segment(NamedTuple):
    """Has those of `Posterior`'s methods that ``cluster=`` needs."""

    group: CutGroup
    label: int
    share: float  # of the group

    def _rows(
        self, mixtures: Mixtures, n: int, rng: np.random.Generator, given: Given | None
    ) -> Floats:
        """Shape (2, n, column): in the data's units, and on the mixture's scale."""
        parts, tried, kept = [], 0, 0
        while kept < n:
            if tried > _MOST_TRIES * (kept + 10):
                raise ValueError(
                    "Almost no row that meets the conditions lies in this cluster, which is one "
                    "side of a cut. Loosen them, or ask about another cluster."
                )
            size = min(int(1.1 * (n - kept) * (tried + 1 / self.share) / (kept + 1)) + 100, 2**17)
            both = np.array(scenarios.sample(mixtures, size, rng, given))
            parts.append(both[:, self.group.sides(both[0]) == self.label])
            tried, kept = tried + size, kept + parts[-1].shape[1]
        return np.concatenate(parts, axis=1)[:, :n]

    def tables(self, given: Given | None) -> Iterator[Floats]:
        """`_rows` of each of some draws."""
        mixtures = self.group.mixtures.thinned(SIMULATED_DRAWS)
        rng = np.random.default_rng(self.group.seed)
        mixtures = scenarios.conditioned_draws(mixtures, given).mixtures if given else mixtures
        size = _table_size(self.share * self.group.n_rows)
        return (self._rows(mixtures.select([t]), size, rng, given) for t in range(mixtures.count))

    def sample(
        self, n: int, rng: np.random.Generator, given: Given | None = None
    ) -> tuple[Floats, Integers]:
        return self._rows(self.group.mixtures, n, rng, given)[0], np.full(n, self.label)

    def _measured(self, measure: int, table: Floats, columns: list[int]) -> list[float]:
        """For every pair of these columns."""
        values, rows = table[:, :, columns]
        is_category = list(map(self.group.mixtures.is_category, columns))
        if measure == dependence.INFORMATION:
            return information.of_values(values, is_category)
        return conditional.of_rows(measure, rows, is_category)

    def concordance(self, measure: int, pair: tuple[int, int], given: Given | None) -> Estimate:
        found = [self._measured(measure, table, list(pair))[0] for table in self.tables(given)]
        return estimate(np.array(found))

    def pair_means(self, index: int, columns: list[int], given: Given | None) -> list[float]:
        if dependence.MEASURES[index] in ("lower", "upper"):
            self.tail_dependence()
        mixtures, rng = self.group.mixtures, np.random.default_rng(self.group.seed)
        return self._measured(index, self._rows(mixtures, _POOLED_ROWS, rng, given), columns)

    def tail_dependence(self, *_: object) -> NoReturn:
        raise ValueError(
            "This cluster is one side of a cut, which takes away the tails whose limit tail "
            "dependence is. Use exceedance_probability with this cluster, or ask about a cluster "
            "of recluster('auto')."
        )

    def chances(self, event: Event) -> SimulatedChances:
        return SimulatedChances(self, event)


class SimulatedChances(NamedTuple):
    segment: Segment
    event: Event

    def at(self, levels: Floats) -> Estimate:
        """As `Chances.at`."""
        event, hits = self.event, []
        for values, _ in self.segment.tables(event.given):
            passed = ((values <= level) == event.low for level in levels)
            hits.append([getattr(each, event.how)(axis=1).sum() for each in passed])
        if (fewest := np.sum(hits, axis=0).min()) < _FEW_HITS:
            warn(
                f"This cluster is one side of a cut, so its probabilities are simulated, and only "
                f"{fewest} of {len(hits) * len(values):,} rows passed some of these levels. For "
                "events so rare, ask about a cluster of recluster('auto'), with given."
            )
        return estimate(np.array(hits) / len(values))
