"""Questions within one side of a cut. That is no mixture of components, so rows are simulated."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, NoReturn

import numpy as np

from ..._compiled.arrays import Flags, Floats, Integers
from ..._data.exceptions import warn
from ..dependence import conditional, information
from ..dependence import measures as dependence
from ..draws import Estimate, estimate
from ..mixtures import Mixtures
from ..prediction import scenarios
from ..prediction.scenarios import Given
from ..risk.probabilities import Event

_DRAWS, _POOLED_ROWS = 80, 2**16
_ROWS = 2000, 20_000  # of one draw
_MOST_TRIES = 1000  # for each row that is kept
_FEW_HITS = 25


class Segment(NamedTuple):
    """Has those of `Posterior`'s methods that ``cluster=`` needs."""

    mixtures: Mixtures  # of the group that was cut
    holds: Callable[[Floats], Flags]  # which of that group's rows it has, from their values
    n_rows: float  # in training
    seed: int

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
            size = min(int(1.2 * (n - kept) * (tried + 3) / (kept + 1)) + 100, _POOLED_ROWS)
            both = np.array(scenarios.sample(mixtures, size, rng, given))
            parts.append(both[:, self.holds(both[0])])
            tried, kept = tried + size, kept + parts[-1].shape[1]
        return np.concatenate(parts, axis=1)[:, :n]

    def tables(self, given: Given | None = None) -> Iterator[Floats]:
        """`_rows` of each of some draws: so many that they add little to an interval."""
        mixtures, rng = self.mixtures.thinned(_DRAWS), np.random.default_rng(self.seed)
        mixtures = scenarios.conditioned_draws(mixtures, given).mixtures if given else mixtures
        for t in range(mixtures.count):
            size = int(np.clip(10 * self.n_rows, *_ROWS))
            yield self._rows(mixtures.select([t]), size, rng, given)

    def pooled(self, n: int, given: Given | None = None) -> Floats:
        """`_rows` of all draws together; the same on every call."""
        return self._rows(self.mixtures, n, np.random.default_rng(self.seed), given)

    def sample(
        self, n: int, rng: np.random.Generator, given: Given | None = None
    ) -> tuple[Floats, Integers]:
        return self._rows(self.mixtures, n, rng, given)[0], np.zeros(n, np.int64)

    def _measured(self, measure: int, table: Floats, columns: list[int]) -> list[float]:
        """For every pair of these columns."""
        values, rows = table[:, :, columns]
        is_category = list(map(self.mixtures.is_category, columns))
        if measure == dependence.INFORMATION:
            return information.of_values(values, is_category)
        return conditional.of_rows(measure, rows, is_category)

    def concordance(self, measure: int, pair: tuple[int, int], given: Given | None) -> Estimate:
        found = [self._measured(measure, table, list(pair))[0] for table in self.tables(given)]
        return estimate(np.array(found))

    def pair_means(self, index: int, columns: list[int], given: Given | None) -> list[float]:
        if dependence.MEASURES[index] in ("lower", "upper"):
            self.tail_dependence()
        return self._measured(index, self.pooled(_POOLED_ROWS, given), columns)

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
