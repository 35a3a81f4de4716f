"""Categories whose levels follow each component's `Forest`, and move its numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._compiled.arrays import Flags, Floats, Integers
from ..._data.margins.codes import SPACING
from ..._kernels.boxes.cells import pieces
from ..._kernels.forest import MISSING, Forest
from ..._kernels.layout import locations_of, margin
from ..._sampler.model import CategoryDraws
from .categorical import HIDDEN, Atoms, Cases, Categorical, positions_among
from .completions import (
    Evidence,
    descended,
    drawn_completions,
    every_completion,
    filtered,
    log_chances,
    n_completions,
    parent_codes,
    spread_uniforms,
)
from .effects import Effects
from .merging import merged, with_more_columns

_NEW = -1  # the member that an unseen component is
_CASES = 32  # up to this many completions of a row are all taken, and of more, this many drawn
_MOST_LOCATIONS, _ROWS_A_LOCATION = 1024, 6  # of one component, when categories are summed out
_NUMBERS = 2**22  # held at a time
_REMEMBERED = 8


def mean_cases(forest: Forest, low: Floats, high: Floats) -> float:
    """About how many `Cases` each of these boxes has."""
    free = (np.isinf(low) & np.isinf(high))[:, forest.columns]
    return float(np.minimum(n_completions(forest, np.where(free, MISSING, 0)), _CASES).mean())


def _batches(rows: Integers, costs: Floats) -> list[Integers]:
    return np.split(rows, np.flatnonzero(np.diff(np.cumsum(costs) // _NUMBERS)) + 1)[: len(rows)]


@dataclass(frozen=True, eq=False)
class Levels(Categorical):
    forest: Forest
    draws: CategoryDraws
    members: Integers  # each component's row of the counts
    owners: Integers  # each component's draw
    positions: Integers
    numbers: Integers
    n_rows: int  # in training
    most_cases: int = _CASES
    # Searches and matrices ask about the same levels many times.
    _remembered: dict[Any, Any] = field(default_factory=dict, init=False)

    kind = "levels"
    has_effects = True

    @classmethod
    def of(
        cls, forest: Forest, draws: CategoryDraws, members: Integers, owners: Integers
    ) -> Levels:
        """On all of the table's columns."""
        columns = np.arange(len(forest.columns) + draws.effects.shape[2])
        n_rows = int(draws.counts[members[owners == owners[0]]].sum()) // len(forest.columns)
        numbers = np.delete(columns, forest.columns)
        return cls(forest, draws, members, owners, forest.columns, numbers, n_rows)

    def fields(self) -> dict[str, Any]:
        parts = {"forest": self.forest.fields(), "draws": self.draws._asdict()}
        return parts | {"members": self.members, "owners": self.owners}

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Levels:
        parts = Forest(**fields["forest"]), CategoryDraws(**fields["draws"])
        return cls.of(*parts, fields["members"], fields["owners"])

    @property
    def n_levels(self) -> Integers:
        return self.forest.n_levels

    def select(self, chosen: Integers, new: Flags | None = None) -> Levels:
        members = self.members[chosen] if new is None else np.where(new, _NEW, self.members[chosen])
        return replace(self, members=members, owners=self.owners[chosen])

    def cheaper(self, factor: int) -> Levels:
        return replace(self, most_cases=max(_CASES >> max(factor - 1, 0).bit_length(), 1))

    def on(self, columns: Any) -> tuple[Integers, Levels]:
        inner = positions_among(self.numbers, np.asarray(columns))
        numbers, inner = np.flatnonzero(inner != HIDDEN), inner[inner != HIDDEN]
        draws = self.draws._replace(effects=self.draws.effects.take(inner, axis=2))
        positions = positions_among(columns, self.positions)
        return inner, replace(self, draws=draws, positions=positions, numbers=numbers)

    @cached_property
    def _table_sizes(self) -> Integers:
        """The entries of each category."""
        return np.diff(self.forest.first_entries[self.forest.first_tables])

    @cached_property
    def _dirichlets(self) -> Floats:
        """The parameters of the level probabilities; shape (component, entry)."""
        draws, sizes = self.draws, self._table_sizes
        prior = np.repeat(draws.concentrations[self.owners], sizes, 1) * draws.pooled[self.owners]
        counts = draws.counts[self.members] * (self.members != _NEW)[:, None]
        return np.maximum(counts + prior, np.finfo(np.float32).tiny).astype(float)

    @cached_property
    def _totals(self) -> Floats:
        return np.add.reduceat(self._dirichlets, self.forest.first_entries[:-1], axis=1)

    @cached_property
    def chances(self) -> Floats:
        return self._dirichlets / self._totals[:, self.forest.entry_tables]

    def drawn(self, rng: np.random.Generator) -> Levels:
        counts = rng.standard_gamma(self._dirichlets).astype(np.float32)
        draws = self.draws._replace(counts=counts, concentrations=0 * self.draws.concentrations)
        return replace(self, draws=draws, members=np.arange(len(counts)))

    def log_left_out(self, own: Integers, low: Floats, high: Floats) -> Floats:
        """What the log measure of row i under ``own[:, i]`` gains without the row's own counts.

        A count that involves a missing level stays, since that level's draw was not kept.
        """
        codes, logs = self.codes(low, high)[0], np.zeros(own.shape)
        for j, (entries, _) in enumerate(self.forest.lookups):
            above = parent_codes(self.forest, codes, j)
            known = (above != MISSING) & (codes[:, j] != MISSING)
            k, entry = own[:, known], entries[above[known], codes[known, j]]
            prior = self.draws.concentrations[self.owners[k], j].astype(float)
            share = prior * self.draws.pooled[self.owners[k], entry] + 1e-300
            total = np.maximum(self._totals[k, self.forest.entry_tables[entry]] - 1, prior)
            part = np.maximum(self.draws.counts[self.members[k], entry] - 1, 0.0) + share
            logs[:, known] += np.log(part / total / self.chances[k, entry])
        return logs

    @cached_property
    def _effects(self) -> Effects:
        return Effects(self.forest, self.draws.effects, self.owners)

    def _completions(
        self, codes: Integers, size: int, evidence: Evidence, jitter: Any = 0.0
    ) -> tuple[Integers, Integers, Floats]:
        """Each case's row, codes and log weight. All rows have few completions, or none has."""
        forest, count = self.forest, len(self.members)
        if n_completions(forest, codes[:1]) <= size:
            owners, codes = every_completion(forest, codes)
            return owners, codes[None], log_chances(forest, self.chances, codes[None])
        uniforms = (spread_uniforms(count, size, codes.shape[1])[:, None] + jitter) % 1.0
        found, logs = drawn_completions(forest, self.chances, codes, evidence, uniforms)
        owners = np.repeat(np.arange(len(codes)), size)
        return owners, found.reshape(count, len(owners), -1), logs.reshape(count, -1)

    def numeric_boxes(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return low[..., self.numbers], high[..., self.numbers]

    def cases(
        self, components: Floats, low: Floats, high: Floats, rng: Any = None, greedy: bool = False
    ) -> Iterator[Cases]:
        """``greedy`` serves a search: a drawn case weighs just its own probability, and each row's
        first takes the likeliest level at each step."""
        (codes, possible), (low, high) = self.codes(low, high), self.numeric_boxes(low, high)
        counts, width = n_completions(self.forest, codes), codes.shape[1] + low.shape[1]
        few = np.flatnonzero(possible & (counts <= self.most_cases))
        for rows in _batches(few, counts[few] * width * len(components)):
            yield self._cases(rows, low, high, *self._completions(codes[rows], self.most_cases, {}))
        many = np.flatnonzero(possible & (counts > self.most_cases))
        # The more components an answer averages over, the fewer draws each of them needs.
        size = max(self.most_cases >> (0 if rng else min(len(components) // (2 * _CASES), 2)), 1)
        costs = size * width + (codes[many] == MISSING) @ self._table_sizes
        for rows in _batches(many, costs * len(components)):
            jitter: Any = 0.0 if rng is None else rng.random((len(rows), 1, codes.shape[1]))
            jitter = np.r_[np.nan, np.zeros(size - 1)][:, None] if greedy else jitter
            evidence = self._effects.evidence(components, codes[rows], low[rows], high[rows])
            owners, found, logs = self._completions(codes[rows], size, evidence, jitter)
            logs = log_chances(self.forest, self.chances, found) if greedy else logs
            yield self._cases(rows, low, high, owners, found, logs)

    def _cases(
        self,
        rows: Integers,
        low: Floats,
        high: Floats,
        owners: Integers,
        codes: Integers,
        logs: Floats,
    ) -> Cases:
        boxes, shifts = (low[rows[owners]], high[rows[owners]]), self._effects.shifts(codes)
        codes = np.broadcast_to(codes, (*logs.shape, codes.shape[2]))
        return Cases(rows, owners, *boxes, logs, shifts, codes)

    def likeliest(self, mixture: Any, low: Floats, high: Floats) -> Integers:
        """Of the completions that any component suggests, the one that those together prefer."""
        components, weights = mixture.components, mixture.weights
        out, count = np.full((len(low), len(self.positions)), MISSING), len(components)
        salts = np.random.default_rng(0).integers(2**62, size=len(self.positions) + 1)
        for cases in self.cases(components, low, high, greedy=True):
            logs = cases.log_measures(components, weights, np.arange(count + 1))
            tops = np.maximum.reduceat(logs.max(axis=0), cases.bounds[:-1])
            masses = np.exp(logs - np.maximum(tops, -1e300)[cases.owners])
            kinds = pd.factorize((cases.codes @ salts[1:] + cases.owners * salts[0]).ravel())[0]
            kinds = kinds.reshape(logs.shape)
            once = ~pd.Index((kinds * count + np.arange(count)[:, None]).ravel()).duplicated()
            totals = np.bincount(kinds.ravel(), masses.ravel() * once)[kinds]
            best = np.lexsort((-totals.max(axis=0), cases.owners))[cases.bounds[:-1]]
            found = cases.codes[totals[:, best].argmax(axis=0), best]
            out[cases.rows] = np.where(np.isfinite(tops)[:, None], found, MISSING)
        return out

    def _recalled(self, work: Callable[[], Any], *key: Integers) -> Any:
        if (name := tuple(part.tobytes() for part in key)) not in self._remembered:
            found = work()
            if len(self._remembered) >= _REMEMBERED:
                self._remembered.clear()
            self._remembered[name] = found
        return self._remembered[name]

    def _locations(self, codes: Integers) -> tuple[Floats, Floats]:
        """Probabilities and shifts, by (component, completion).

        Their noise widens intervals, so the narrower ones of a large table get more of them.
        """
        count, width = len(self.members), len(codes) + len(self.numbers)
        room = _NUMBERS // (count * width)
        wanted = np.clip(self.n_rows // _ROWS_A_LOCATION, room, _ROWS_A_LOCATION * room)
        size, parts = 1 << int(np.log2(np.clip(wanted, _CASES, _MOST_LOCATIONS))), []
        for part in pieces(count, size * width, _NUMBERS):
            some = self.select(np.arange(count)[part])
            jitter = np.random.default_rng(part.start).random(len(codes))
            _, found, logs = some._completions(codes[None], size, {}, jitter)
            parts.append((np.exp(logs), some._effects.shifts(found)))
        chances, shifts = map(np.concatenate, zip(*parts, strict=True))
        return chances, shifts

    def _merged(self, components: Floats, codes: Integers, columns: Integers) -> Atoms:
        components = margin(components, columns)
        if not len(columns):
            logs = filtered(self.forest, self.chances, codes[None], {})[0]
            return Atoms(components, np.exp(logs[:, 0]), np.arange(len(logs)))
        chances, shifts = self._recalled(lambda: self._locations(codes), codes)
        # One column is cheap to ask about, and its shape shows each level that stands out.
        most = min(6 if len(columns) == 1 else 4, (_NUMBERS // components.size).bit_length())
        return merged(components, chances, shifts[..., columns], most)

    def atoms(self, components: Floats, codes: Integers, columns: Integers) -> Atoms:
        return self._recalled(lambda: self._merged(components, codes, columns), codes, columns)

    def embedded(self, components: Floats) -> Atoms:
        shown, free = self.positions != HIDDEN, np.full((1, len(self.positions)), MISSING)
        dim = len(self.numbers) + int(shown.sum())
        size = 1 << int(np.log2(np.clip(4 * _NUMBERS // (len(components) * dim**2), 1, _CASES)))
        _, codes, logs = self._completions(free, size, {})
        owners = np.repeat(np.arange(len(logs)), logs.shape[1])
        codes = np.broadcast_to(codes, (*logs.shape, len(shown))).reshape(len(owners), -1)
        atoms = with_more_columns(self.moved(components, owners, codes), self.numbers, dim)
        locations_of(atoms)[:, self.positions[shown]] = SPACING * codes[:, shown]
        return Atoms(atoms, np.exp(logs).ravel(), owners)

    def draw_levels(self, chosen: Integers, rng: np.random.Generator) -> Integers:
        free = np.full((1, len(self.positions)), MISSING)
        uniforms = rng.random((len(chosen), len(self.positions)))
        return descended(self.forest, self.chances, free, {}, (chosen, 0 * chosen), uniforms)

    def moved(self, components: Floats, chosen: Integers, codes: Integers) -> Floats:
        components = components[chosen]
        effects = replace(self._effects, owners=self.owners[chosen])
        locations_of(components)[:] += effects.shifts(codes[:, None])[:, 0]
        return components

    def rows(self, codes: Integers, points: Floats, rng: np.random.Generator) -> Floats:
        shown = self.positions != HIDDEN
        rows = np.empty((len(codes), len(self.numbers) + shown.sum()))
        rows[:, self.numbers], rows[:, self.positions[shown]] = points, SPACING * codes[:, shown]
        return rows
