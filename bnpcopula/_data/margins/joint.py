"""The margins of a whole table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._compiled.arrays import Floats, Integers
from ..table import tables
from . import ranks
from .margin import Margin, Uniform, margin_from
from .ranked import PseudoRanked

RANK_REMEDY = "Fit with margins='rank' to work with raw values."


def _beyond(margin: Margin, limits: Floats, sides: Any) -> tuple[Floats, Floats]:
    """The intervals of censored cells. Where nothing lies past a limit, its own interval serves."""
    low = np.where(sides > 0, margin.bottom(limits), margin.ends[0])
    high = np.where(sides < 0, margin.top(limits), margin.ends[1])
    own, empty = margin.interval(limits), low >= high
    return np.where(empty & (sides > 0), own[0], low), np.where(empty & (sides < 0), own[1], high)


@dataclass(frozen=True, eq=False)
class Margins:
    """The methods of `Margin`, for arrays whose last axis is the column."""

    columns: tuple[Margin, ...]
    # The fields of a `ranks.Ranks`, if the pseudo-likelihood breaks ties at random.
    random_ties: dict[str, Any] | None = None

    def _each(self, method: str, rows: Floats, *arguments: Any) -> Floats:
        parts = (getattr(m, method)(rows[..., j], *arguments) for j, m in enumerate(self.columns))
        return np.stack(np.broadcast_arrays(*parts), axis=-1)

    @property
    def known_ranges(self) -> Floats:
        """Shape (2, column)."""
        return np.transpose([margin.known_range for margin in self.columns])

    def by_draw(self) -> Margins:
        return replace(self, columns=tuple(margin.by_draw() for margin in self.columns))

    def points(self, rows: Floats) -> Floats:
        if self.random_ties:
            return ranks.Ranks(**self.random_ties).transform(rows)
        return self._each("point", rows)

    def tops(self, rows: Floats, draws: Integers | None = None) -> Floats:
        return self._each("top", rows, draws)

    def bottoms(self, rows: Floats, draws: Integers | None = None) -> Floats:
        return self._each("bottom", rows, draws)

    def quantiles(self, levels: Floats, draws: Integers | None = None) -> Floats:
        return self._each("quantile", levels, draws)

    def unrounded(self, levels: Floats, draws: Integers | None = None) -> Floats:
        return self._each("unrounded", levels, draws)

    def boxes(
        self, rows: Floats, censored: Any = None, training: bool = False
    ) -> tuple[Floats, Floats]:
        """Each cell's interval, which is one point twice if it is exact, and all if missing."""
        (start, end), (low, high) = self.columns[0].ends, np.empty((2, *rows.shape))
        for j, margin in enumerate(self.columns):
            interval = margin.training_interval if training else margin.interval
            sides = np.zeros(len(rows)) if censored is None else censored[:, j]
            low[sides == 0, j], high[sides == 0, j] = interval(rows[sides == 0, j])
            if sides.any():
                low[sides != 0, j], high[sides != 0, j] = _beyond(
                    margin, rows[sides != 0, j], sides[sides != 0]
                )
        if self.random_ties:
            exact, points = True if censored is None else censored == 0, self.points(rows)
            low, high = np.where(exact, points, low), np.where(exact, points, high)
        return np.where(np.isnan(rows), start, low), np.where(np.isnan(rows), end, high)

    def log_scales(self, rows: Floats, censored: Any = None) -> Floats:
        """For each row, what turns the mixture's log measure of its `boxes` into its score."""
        terms = self._each("log_scale", rows)
        if censored is not None:
            low, high = self.boxes(rows, censored)
            with np.errstate(divide="ignore"):
                on_copula_scale = np.isfinite(self.columns[0].ends[0])
                terms = np.where(censored, -np.log(high - low) if on_copula_scale else 0.0, terms)
        return np.where(np.isnan(rows), 0.0, terms).sum(axis=1)

    def check(self, rows: Floats, labels: Sequence[Any], closed: bool = False) -> None:
        """Refuse values that a column on the copula's scale cannot hold."""
        for j, margin in enumerate(self.columns):
            if isinstance(margin, Uniform | PseudoRanked):
                column = rows[:, j : j + 1]
                finite = np.where(np.isinf(column) & closed, 0.5, column)
                lenient = closed or getattr(margin, "edge", 0.0) is not None
                tables.check_unit_interval(finite, labels[j : j + 1], lenient, RANK_REMEDY)

    def fields(self) -> dict[str, Any]:
        return {"columns": [m.fields() for m in self.columns], "random_ties": self.random_ties}

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Margins:
        return cls(tuple(map(margin_from, fields["columns"])), fields["random_ties"])
