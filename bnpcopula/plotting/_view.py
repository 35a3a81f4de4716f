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
from ._canvas import LITERAL, fit_scale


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
        return f"column {name}" if type(name) is int else str(name)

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

    def dress(self, axes: Axes, columns: list[int], scale: str) -> None:
        """Label the axes, and scale them to the data."""
        axes.set_xlabel(self.label(columns[0], scale), **LITERAL)
        axes.set_ylabel(self.label(columns[1], scale), **LITERAL)
        if scale == "data":
            for direction, values in zip("xy", self.rows(columns, scale).T, strict=True):
                fit_scale(axes, direction, values)

    def rows(self, columns: list[int], scale: str) -> Floats:
        """These columns of the training rows."""
        if scale == "data":
            return self.in_units(self.posterior.table.values[:, columns], columns)
        rows = self.posterior.copula.to_copula_scale(self.posterior.rows)[:, columns]
        return ndtri(rows) if scale == "normal" else rows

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
