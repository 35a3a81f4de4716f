"""A fitted model as the plots see it: its posterior, its columns' names, and its scales."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr, ndtri

from .._compiled.arrays import Floats
from .._data.arguments import check_choice
from .._data.margins.margin import Uniform
from .._data.margins.ranked import Ranked
from .._data.table.labels import DEFAULT_PAIR, column_indices, column_pair
from ..model_selection import _unwrap
from ..preprocessing import PseudoObservations
from ._canvas import LITERAL, few_values, noise, shortened, wrapped
from ._units import Units

_LONGEST_NAME = 80


class View:
    def __init__(self, model: Any) -> None:
        self.steps, self.mixture = _unwrap(model)
        self.posterior = self.mixture._posterior
        self.schema = self.posterior.table.schema
        last = self.steps[-1] if self.steps else None
        self.ranker = last if isinstance(last, PseudoObservations) else None

    @cached_property
    def names(self) -> list[Any]:
        """A Pipeline may know them though the mixture does not."""
        if not self.steps or hasattr(self.mixture, "feature_names_in_"):
            return self.schema.labels
        names: Any = None
        try:
            for step in self.steps:
                names = step.get_feature_names_out(names)
        except (AttributeError, TypeError):  # a step has no such method, or one with no argument
            return self.schema.labels
        return list(names)

    @cached_property
    def units(self) -> list[Units]:
        columns = (self.schema if self.ranker is None else self.ranker._schema).columns
        codes = self._codes(self.posterior.table.values, list(range(len(self.names))))
        return list(map(Units, columns, codes.T))

    @property
    def has_copulas(self) -> bool:
        """Whether each cluster has one, which takes two numeric columns."""
        return all(cluster.has_copula for cluster in self.posterior.reported)

    def columns(self, keys: Any) -> list[int]:
        """The ``columns`` argument of a plot: several labels or positions, or one."""
        several = np.iterable(keys) and not isinstance(keys, str)
        return column_indices("columns", keys if several else [keys], self.names)

    def pair(self, pair: Any, needs_order: str | None = "This plot") -> list[int]:
        """``needs_order`` names what cannot show a category; None if one can be shown."""
        if needs_order and pair is DEFAULT_PAIR and len(self.schema.ordered) > 1:
            return self.schema.ordered[:2]
        columns = list(column_pair(pair, len(self.names), self.names))
        if needs_order:
            self.schema.check_ordered(columns, needs_order)
        return columns

    def pair_on(self, pair: Any, scale: str) -> list[int]:
        """Only the data's own scale can show a category."""
        return self.pair(pair, None if scale == "data" else f"scale={scale!r}")

    def scale(self, scale: str, shared: str = "uniform") -> str:
        """``shared`` is what "auto" means where the components share their margins."""
        if check_choice("scale", scale, ("auto", "data", "uniform", "normal")) != "auto":
            return scale
        return "data" if self.posterior.model.own_margins else shared

    def name(self, column: int) -> str:
        name = self.names[column]
        return f"column {name}" if type(name) is int else shortened(str(name), _LONGEST_NAME)

    def label(self, column: int, scale: str) -> str:
        """The column's name, and what the axis shows if that is not its own values."""
        name, margin = self.name(column), self.posterior.margins.columns[column]
        if scale == "normal":
            return f"{name} (normal score)"
        ranked = self.ranker or isinstance(margin, Ranked)
        if scale == "rank" or (scale == "uniform" and ranked):
            return f"{name} (rank)"
        if scale == "uniform" and not isinstance(margin, Uniform):
            return f"{name} (cdf)"
        return name

    def dress(self, axes: Axes, columns: list[int], scale: str, width: int = 36) -> None:
        """Label the axes in lines of ``width`` characters, and mark them in the data's units."""
        for direction, column in zip("xy", columns, strict=True):
            axis, units = getattr(axes, f"{direction}axis"), self.units[column]
            label = self.label(column, scale) + f" [{units.note}]" * bool(units.note)
            axis.set_label_text(wrapped(label, width), **LITERAL)
            if scale == "data":
                units.mark(axis, direction)
            elif self.ranker or not isinstance(self.posterior.margins.columns[column], Uniform):
                ticks = np.array([-2.0, 0.0, 2.0] if scale == "normal" else [0.05, 0.5, 0.95])
                shares = ndtr(ticks) if scale == "normal" else ticks
                values = np.nanquantile(units.training, shares, method="inverted_cdf")
                texts = [f"{t:g}\n({units.text(v)})" for t, v in zip(ticks, values, strict=True)]
                axis.set_ticks(ticks, texts, fontsize="small", **LITERAL)

    def rows(self, columns: list[int], scale: str) -> Floats:
        """These columns of the training rows."""
        if scale == "data":
            return np.column_stack([self.units[j].training for j in columns])
        rows = self._uniform_rows[:, columns]
        return ndtri(rows) if scale == "normal" else rows

    @cached_property
    def _uniform_rows(self) -> Floats:
        """A column of few values is spread over the stretch of (0, 1) that each value covers."""
        posterior, to_uniform = self.posterior, self.posterior.whole_copula.to_copula_scale
        rows, values = to_uniform(posterior.rows), posterior.table.values
        few = np.array([len(few_values(column)) > 0 for column in values.T]) & ~np.isnan(values)
        if not few.any():
            return rows
        low, high = map(to_uniform, posterior.margins.boxes(values))
        shares = noise().uniform(0.001, 0.999, rows.shape)
        return np.where(few, low + (high - low) * shares, rows)

    def _codes(self, values: Floats, columns: list[int]) -> Floats:
        """Undo the ranks of a `PseudoObservations` step."""
        if self.ranker is None or not len(values):
            return values
        whole = np.full((len(values), len(self.names)), 0.5)
        whole[:, columns] = np.nan_to_num(values, nan=0.5).clip(0, 1)
        return np.where(np.isnan(values), np.nan, self.ranker._codes(whole)[:, columns])

    def in_units(self, values: Floats, columns: list[int]) -> Floats:
        """From what the mixture was given to the numbers that are drawn."""
        codes = self._codes(values, columns).T
        return np.transpose([self.units[j].positions(codes[k]) for k, j in enumerate(columns)])

    def from_uniform(self, levels: Floats, columns: list[int]) -> Floats:
        """The points of the mixture's scale with these cumulative probabilities, in each column."""
        whole = np.repeat(levels[:, None], len(self.names), axis=1)
        return self.posterior.whole_copula.to_mixture_scale(whole)[:, columns]
