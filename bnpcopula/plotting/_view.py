"""A fitted model as the plots see it: its posterior, its columns' names, and its scales."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from .._compiled.arrays import Floats
from .._data.arguments import check_choice
from .._data.margins.margin import Uniform
from .._data.margins.ranked import PseudoRanked, Ranked
from .._data.table.labels import column_pair
from ..model_selection import _unwrap
from ..preprocessing import PseudoObservations
from ._canvas import LITERAL, few_values, fit_scale, noise, shortened, wrapped

_LONGEST_NAME = 80


class View:
    def __init__(self, model: Any) -> None:
        self.steps, self.mixture = _unwrap(model)
        self.posterior = self.mixture._posterior
        last = self.steps[-1] if self.steps else None
        self.ranker = last if isinstance(last, PseudoObservations) else None

    @cached_property
    def names(self) -> list[Any]:
        """A Pipeline may know them though the mixture does not."""
        names = None
        if self.steps and not hasattr(self.mixture, "feature_names_in_"):
            for step in self.steps:
                if not hasattr(step, "get_feature_names_out"):
                    return self.posterior.table.labels
                names = step.get_feature_names_out(names)
        return self.posterior.table.labels if names is None else list(names)

    def pair(self, pair: Any) -> list[int]:
        return list(column_pair(pair, len(self.names), self.names))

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
        ranked = self.ranker or isinstance(margin, Ranked | PseudoRanked)
        if scale == "rank" or (scale == "uniform" and ranked):
            return f"{name} (rank)"
        if scale == "uniform" and not isinstance(margin, Uniform):
            return f"{name} (cdf)"
        return name

    def dress(self, axes: Axes, columns: list[int], scale: str, width: int = 36) -> None:
        """Label the axes in lines of ``width`` characters, and scale them to the data."""
        for direction, column in zip("xy", columns, strict=True):
            axis = getattr(axes, f"{direction}axis")
            axis.set_label_text(wrapped(self.label(column, scale), width), **LITERAL)
            if scale == "data":
                values = self.rows([column], scale)[:, 0]
                fit_scale(axes, direction, values)
                if 0 < len(distinct := few_values(values)) <= 6:
                    axis.set_ticks(distinct)

    def rows(self, columns: list[int], scale: str) -> Floats:
        """These columns of the training rows."""
        if scale == "data":
            return self.in_units(self.posterior.table.values[:, columns], columns)
        rows = self._uniform_rows[:, columns]
        return ndtri(rows) if scale == "normal" else rows

    @cached_property
    def _uniform_rows(self) -> Floats:
        """A column of few values is spread over the stretch of (0, 1) that each value covers."""
        posterior, to_uniform = self.posterior, self.posterior.copula.to_copula_scale
        rows, values = to_uniform(posterior.rows), posterior.table.values
        few = np.array([len(few_values(column)) > 0 for column in values.T]) & ~np.isnan(values)
        if not few.any():
            return rows
        low, high = map(to_uniform, posterior.margins.boxes(values))
        shares = noise().uniform(0.001, 0.999, rows.shape)
        return np.where(few, low + (high - low) * shares, rows)

    def in_units(self, values: Floats, columns: list[int]) -> Floats:
        """From what the mixture was given back to the data's units."""
        if self.ranker is None or not len(values):
            return values
        whole = np.full((len(values), len(self.names)), 0.5)
        whole[:, columns] = np.nan_to_num(values, nan=0.5).clip(0, 1)
        return np.where(np.isnan(values), np.nan, self.ranker.inverse_transform(whole)[:, columns])

    def from_uniform(self, levels: Floats, columns: list[int]) -> Floats:
        """The points of the mixture's scale with these cumulative probabilities, in each column."""
        whole = np.repeat(levels[:, None], len(self.names), axis=1)
        return self.posterior.copula.to_mixture_scale(whole)[:, columns]
