"""The predictive density of two columns."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter
from scipy.special import ndtr

from .._compiled.arrays import Floats, Integers
from .._data.table.labels import DEFAULT_PAIR
from .._kernels.boxes.mixture_margins import systematic
from .._kernels.evaluation import log_mixture
from .._kernels.layout import margin
from .._kernels.own_margins import rows_at, scores_of
from ._canvas import frame, legend_above, one_axes, scatter_rows
from ._view import View

_CELLS, _MOST_COMPONENTS = 240, 1000
_SHARES = (0.99, 0.95, 0.9, 0.75, 0.5, 0.25)
_BLUES = ListedColormap(colormaps["Blues"](np.linspace(0, 0.75, 256)))  # dots show on all of it


def plot_density(
    model: Any,
    *,
    pair: tuple[Any, Any] = DEFAULT_PAIR,
    scale: str = "auto",
    show_data: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The posterior predictive density of two columns, under the training rows.

    Parameters
    ----------
    model : fitted mixture or Pipeline
    pair : two labels or positions, default=the first two columns
    scale : {"auto", "data", "uniform", "normal"}, default="auto"
        "uniform" gives the copula density. "normal" gives it standard normal margins, which show
        tails better. "data" is in the data's own units, where skew would hide a density: it shades
        regions that hold from 25% to 99% of the probability, the densest on the model's normal
        scale. "auto" is "data" for `BayesianCopulaMixture`, and otherwise "uniform".
    show_data : bool, default=True
        Draw the training rows, at most 2,000.
    ax : Axes, default=None
    """
    view = View(model)
    scale = view.scale(scale)
    columns = view.pair_on(pair, scale)
    axes, rows = one_axes(ax), view.rows(columns, scale)
    view.dress(axes, columns, scale)
    if scale == "data":
        _shade_regions(axes, view, columns)
        frame(axes, rows)  # the outermost region of a heavy tail reaches far beyond them
    else:
        _shade_density(axes, view, columns, scale == "normal")
    if show_data:
        dot = Line2D([], [], linestyle="", marker="o", markersize=3, color="0.15")
        scatter_rows(axes, rows, most=2000, alpha=0.6)
        legend_above(axes, [dot], ["training rows"])
    return axes


def _shade_density(axes: Axes, view: View, columns: list[int], normal: bool) -> None:
    ticks = np.linspace(-3.5, 3.5, _CELLS) if normal else (np.arange(_CELLS) + 0.5) / _CELLS
    points = view.from_uniform(ndtr(ticks) if normal else ticks, columns).T
    density = _masses(view, columns, points) / (ticks[1] - ticks[0]) ** 2
    if normal:  # in equal ratios, or only the peak would show
        levels = np.outer(10.0 ** np.arange(-3, 3), [1, 2, 5]).ravel()
        levels = levels[1 : np.searchsorted(levels, density.max())]
    else:  # a copula density is often unbounded in a corner, which must not take all the colours
        levels = np.array(MaxNLocator(12).tick_values(0, np.quantile(density, 0.99)))
        axes.set(xlim=(0, 1), ylim=(0, 1))
    colours = _BLUES(np.linspace(0.1 * normal, 1, len(levels)))
    filled = axes.contourf(ticks, ticks, density, levels, extend="max", colors=colours)
    axes.figure.colorbar(filled, ax=axes, label="predictive density", format="%g")


def _grid_line(view: View, column: int) -> tuple[Floats, Floats]:
    """Points of the mixture's scale along one column, and their codes; or a category's levels."""
    posterior, described = view.posterior, view.schema.columns[column]
    if posterior.scoring.is_category(column):
        return described.support.levels, described.support.levels
    points = view.from_uniform(ndtr(np.linspace(-3.7, 3.7, _CELLS)), [column])
    if posterior.model.own_margins:  # in even steps on the scale where a component is normal
        components, weights = posterior.predictive
        typical = margin(components[[weights.argmax()]], [column])
        first, last = scores_of(typical, points[[0, -1]])
        points = rows_at(typical, np.linspace(first, last, _CELLS))
    return points[:, 0], posterior.margins.columns[column].quantile(points[:, 0])


def _shade_regions(axes: Axes, view: View, columns: list[int]) -> None:
    points, codes = zip(*(_grid_line(view, j) for j in columns), strict=True)
    lines = [view.in_units(own[:, None], [j])[:, 0] for own, j in zip(codes, columns, strict=True)]
    # All cells of one rounded or piled value count together, and are as dense as their densest.
    (x, across), (y, up) = (np.unique(ticks, return_index=True) for ticks in lines)
    has_levels = any(map(view.posterior.scoring.is_category, columns))
    cells = (_masses_of_levels if has_levels else _masses)(view, columns, points)
    masses, heights = (
        join.reduceat(join.reduceat(cells, up), across, axis=1) for join in (np.add, np.maximum)
    )
    order, inside = np.argsort(-heights, axis=None), np.empty(masses.shape)
    inside.flat[order] = (masses.flat[order].cumsum() - masses.flat[order] / 2) / masses.sum()
    colours = _BLUES(np.linspace(1, 0.15, len(_SHARES)))
    (x, across), (y, up) = map(_drawn_at, (x, y), [view.units[j].is_banded for j in columns])
    filled = axes.contourf(x, y, inside[np.ix_(up, across)], [0, *_SHARES[::-1]], colors=colours)
    axes.figure.colorbar(filled, ax=axes, label="predictive probability inside").ax.invert_yaxis()


def _drawn_at(ticks: Floats, banded: bool) -> tuple[Floats, Integers]:
    """The lines of the drawn grid, and the tick that each one shows.

    Each of a few values is a band. Otherwise a rim keeps a pile at either end within the shading.
    """
    positions = np.arange(len(ticks))
    if len(ticks) > 1 and banded:
        reach = 0.499 * np.diff(ticks).min()
        return np.add.outer(ticks, [-reach, reach]).ravel(), positions.repeat(2)
    rim = 0.4 * (np.diff(ticks)[[0, -1]] if len(ticks) > 1 else np.ones(2))
    return np.r_[ticks[0] - rim[0], ticks, ticks[-1] + rim[1]], np.pad(positions, 1, "edge")


def _few_components(view: View, columns: list[int], most: int) -> tuple[Floats, Floats]:
    components, weights = view.posterior.predictive_on(columns)
    if len(weights) <= most:
        return components, weights
    chosen, counts = np.unique(systematic(weights, most), return_counts=True)
    return components[chosen], counts / most


def _masses_of_levels(view: View, columns: list[int], points: Any) -> Floats:
    """`_masses` where a column is a category, whose points are its levels."""
    mixture, grid = view.posterior.scoring.viewing(columns), np.meshgrid(*points)
    rows, factors = np.column_stack([each.ravel() for each in grid]), np.ones(1)
    for j, line in enumerate(points):
        if mixture.is_category(j):
            rows[:, j] = mixture.margins.columns[j].point(rows[:, j])
        else:
            factors = factors * np.interp(rows[:, j], line, np.gradient(line))
    return (np.exp(mixture.log_boxes(rows, rows)[0]) * factors).reshape(len(points[1]), -1)


def _masses(view: View, columns: list[int], points: Any) -> Floats:
    """The probability of each cell of a grid on the mixture's scale, the first column across."""
    components, weights = _few_components(view, columns, _MOST_COMPONENTS)
    x, y = points
    logs = [
        log_mixture(components, weights, np.column_stack([x, np.full_like(x, level)]))
        for level in y
    ]
    masses = np.exp(logs) * np.outer(np.gradient(y), np.gradient(x))
    # A ridge about as narrow as a cell would be drawn as a string of beads.
    return gaussian_filter(masses, 1.2)
