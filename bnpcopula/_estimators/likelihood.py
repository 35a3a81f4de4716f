"""Settle what ``margins="auto"`` and ``likelihood="auto"`` mean for one table."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._compiled.arrays import Floats
from .._data.exceptions import warn
from .._data.margins import ranks
from .._data.margins.choice import Law, check_margin, exact_values, fitted_margin
from .._data.margins.joint import Margins
from .._data.margins.margin import Margin, Uniform
from .._data.margins.positions import stored_positions
from .._data.margins.ranked import PseudoRanked, Ranked
from .._data.margins.uniformity import (
    TIED_PAIRS,
    are_pseudo_observations,
    is_clearly_not_uniform,
    tied_share,
)
from .._data.table.tables import Table
from .._sampler.model import Cells

_PSEUDO = "pseudo-observations"  # uniform, and recognisably ranks


def _resolved(specs: list[Any], table: Table, ties: str, likelihood: str) -> list[Any]:
    """The columns left to "auto" are on the copula's scale together, or not at all."""
    observed = [column[~np.isnan(column)] for column in table.values.T]
    ranked_before = all(map(are_pseudo_observations, observed))
    if ranked_before and table.censored is not None:
        # Limits were ranked as if they were values, so only the order of these ranks is right.
        return ["rank" if spec in ("auto", "uniform") else spec for spec in specs]
    columns = table.schema.columns
    uniform = ties == "average" and (
        ranked_before
        or all(
            column.is_number
            and not column.declared
            and values.min() > 0
            and values.max() < 1
            and (len(values) < 20 or tied_share(values) < TIED_PAIRS)
            and not is_clearly_not_uniform(values, len(specs))
            for values, spec, column in zip(observed, specs, columns, strict=True)
            if spec == "auto"
        )
    )
    auto = "rank" if not uniform else _PSEUDO if ranked_before else "edged"
    stated = _PSEUDO if ranked_before and likelihood == "rank" else "uniform"
    if likelihood == "pseudo" and auto == _PSEUDO:
        auto = "edged"
    return [auto if spec == "auto" else stated if spec == "uniform" else spec for spec in specs]


class Likelihood(NamedTuple):
    """How one table enters the model."""

    table: Table
    specs: list[Any]  # for each column
    ranked: bool

    @classmethod
    def choose(cls, table: Table, specs: list[Any], ties: str, likelihood: str) -> Likelihood:
        specs, schema = _resolved(specs, table, ties, likelihood), table.schema
        estimated = [
            s.parameters is None if isinstance(s, Law) else s not in ("uniform", "edged")
            for s in specs
        ]
        for j, (spec, label) in enumerate(zip(specs, table.labels, strict=True)):
            flags = table.sides(j)
            if likelihood == "pseudo" and spec in ("rank", "pareto") and np.any(flags):
                raise ValueError(
                    f"Column {label!r} has censored cells, whose ranks are not known. "
                    "Pass likelihood='rank'."
                )
            if (isinstance(spec, Law) or spec == "pareto") and not schema.columns[j].is_number:
                raise ValueError(
                    f"margins gives a distribution or a tail to column {label!r}, which holds no "
                    "plain numbers. Give margins a dict that leaves it out."
                )
            check_margin(spec, table.values[:, j], flags, label)
        incomplete = table.censored is not None or bool(np.isnan(table.values).any())
        wanted = any(estimated) or incomplete if likelihood == "auto" else likelihood == "rank"
        # The grid of rank / (n + 1) is no rounding.
        uniform = [j for j, spec in enumerate(specs) if spec in ("uniform", "edged", _PSEUDO)]
        table = table._replace(schema=schema.without_guesses(uniform, 0.0, 1.0))
        return cls(table, specs, wanted)

    @property
    def name(self) -> str:
        return "rank" if self.ranked else "pseudo"

    @property
    def margin_names(self) -> Any:
        """One word if it serves all columns, else a word for each."""
        names = [getattr(spec, "name", spec) for spec in self.specs]
        names = ["uniform" if name in ("edged", _PSEUDO) else name for name in names]
        return names[0] if len(set(names)) == 1 else names

    def _ranked_column(self, j: int) -> Ranked:
        values, flags = self.table.values[:, j], self.table.sides(j)
        exact = np.sort(exact_values(values, flags))
        kind = PseudoRanked if self.specs[j] == _PSEUDO else Ranked
        side = np.zeros(len(values)) if flags is None else flags
        ends = float(np.nanmin(values[side <= 0])), float(np.nanmax(values[side >= 0]))
        support, complete = self.table.supports[j], len(exact) == len(values)
        return kind(exact, *ends, support.is_discrete, complete, facts=support._asdict())

    def _margin(self, j: int, ranked: Ranked, rng: np.random.Generator) -> Margin:
        spec, table = self.specs[j], self.table
        if spec in ("uniform", "edged"):
            # In a new row an exact 0 or 1 counts as half a training row from the edge.
            return Uniform(0.5 / (len(table.values) + 1) if spec == "edged" else None)
        if spec == _PSEUDO:
            return ranked
        return fitted_margin(spec, ranked, table.values[:, j], table.sides(j), table.labels[j], rng)

    def margins_before(self, ties: str, rng: np.random.Generator) -> Margins:
        """Those of the pseudo-likelihood; under the rank likelihood, only the plain ranks."""
        ranked = [self._ranked_column(j) for j in range(len(self.specs))]
        if self.ranked:
            given = (
                Uniform() if s == "uniform" else r for s, r in zip(self.specs, ranked, strict=True)
            )
            return Margins(tuple(given))
        broken = None
        if ties == "random":
            if any(spec != "rank" for spec in self.specs):
                raise ValueError(
                    "ties='random' with likelihood='pseudo' breaks ties by ranking every column. "
                    "Pass margins='rank' with it, or leave likelihood as 'auto'."
                )
            broken = ranks.learn_ranks(self.table.values, ties, rng)._asdict()
        own = np.random.default_rng(copy.deepcopy(rng).integers(2**63))  # the chains' seeds stay
        return Margins(tuple(self._margin(j, r, own) for j, r in enumerate(ranked)), broken)

    def warn_of_ties(self, margins: Margins) -> bool:
        """Whether the pseudo-likelihood has to take heavily tied cells for exact ones."""
        if self.ranked:
            return False
        tied, (low, high) = [], margins.boxes(self.table.values, self.table.censored)
        for name, points, exact in zip(self.table.labels, low.T, (low == high).T, strict=True):
            if exact.sum() >= 20 and tied_share(points[exact]) > TIED_PAIRS:
                counts = np.unique(points[exact], return_counts=True)[1]
                share = counts.max() / counts.sum()
                tied.append(f"{name!r} ({len(counts)} values, {share:.0%} of rows on one)")
        if tied:
            warn(
                f"Heavily tied column: {', '.join(tied)}. The pseudo-likelihood gives tied rows "
                "one rank, and can mistake that for dependence or for a cluster. Pass "
                "likelihood='rank'."
            )
        return bool(tied)

    def cells(self, margins: Margins) -> Cells | None:
        values, censored = self.table.values, self.table.censored
        if not self.ranked:
            low, high = margins.boxes(values, censored)
            return Cells(low, high, False) if (low < high).any() else None
        side, missing = 0 if censored is None else censored, np.isnan(values)
        low = np.where(missing | (side < 0), -np.inf, values)
        return Cells(low, np.where(missing | (side > 0), np.inf, values), True)

    def margins_after(self, before: Margins, latents: Floats, rng: np.random.Generator) -> Margins:
        """``latents`` holds the draws of every column's stored order statistics."""
        if not self.ranked:
            return before
        columns = []
        for j in range(len(self.specs)):
            ranked = self._ranked_column(j)
            positions = stored_positions(ranked.ordered)
            own, latents = np.split(latents, [len(positions)], axis=1)
            drawn = np.pad(own, [(0, 0), (1, 1)], constant_values=[(0, 0), (0, 1)])
            knots = np.r_[0, positions, len(ranked.ordered) + 1]
            columns.append(self._margin(j, replace(ranked, knots=knots, latents=drawn), rng))
        return Margins(tuple(columns))
