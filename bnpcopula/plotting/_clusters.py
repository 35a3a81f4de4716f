"""The training rows, by cluster."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from .._compiled.arrays import evenly
from .._data.table.labels import DEFAULT_PAIR
from ._canvas import (
    MOST_POINTS,
    axes_grid,
    dot_areas,
    jittered,
    legend,
    legend_beside,
    noise,
    shortened,
)
from ._view import View

_MOST_COLUMNS, _MOST_IN_LEGEND = 12, 15
_MARKERS = "o^sDv"  # once the ten colours are used up


def plot_clusters(
    model: Any,
    *,
    labels: ArrayLike | None = None,
    columns: Any = None,
    scale: str = "auto",
    ax: Any = None,
) -> Any:
    """The training rows (at most 20,000), coloured by cluster; a pair grid beyond two columns.

    Parameters
    ----------
    model : fitted mixture or Pipeline
    labels : array-like of shape (n_samples,), default=None
        None uses ``labels_``; ``model.partition()`` is another choice.
    columns : list of labels or positions, default=None
        From 2 to 12 columns to show. None shows all.
    scale : {"auto", "data", "uniform", "normal"}, default="auto"
        The data's own units, the copula's scale, or its normal scores. "auto" is "data" for
        `BayesianCopulaMixture`, and otherwise "uniform".
    ax : Axes, or array of shape (k - 1, k - 1) for k columns, default=None
    """
    view = View(model)
    scale, shown = view.scale(scale), _shown(view, columns, view.scale(scale))
    fitted = view.mixture.labels_
    groups = fitted if labels is None else np.asarray(labels)
    if groups.shape != fitted.shape:
        raise ValueError(f"labels must have shape {fitted.shape}; got {groups.shape}.")
    # In random order, or the cluster that is drawn last would hide the others.
    kept = noise().permutation(evenly(len(groups), MOST_POINTS))
    codes, names = pd.factorize(groups[kept], sort=True, use_na_sentinel=False)
    rows, side = jittered(view.rows(shown, scale)[kept]), len(shown) - 1
    area = float(np.clip(16_000 / len(rows) / side**0.5, 1.5, 14))
    numbers = names if labels is None else range(len(names))  # a component keeps its colour
    styles: list[dict[str, Any]] = [
        {"color": f"C{k}", "marker": _MARKERS[k // 10 % len(_MARKERS)]} for k in numbers
    ]
    colours = to_rgba_array([style["color"] for style in styles])[codes]
    markers = np.array([style["marker"] for style in styles])[codes]
    grid = axes_grid(ax, (side, side), (3.5 + 1.7 * side, 3 + 1.7 * side))
    for (i, j), cell in np.ndenumerate(grid):
        if j > i:
            cell.set_axis_off()
            continue
        view.dress(cell, [shown[j], shown[i + 1]], scale, 36 if side == 1 else 20)
        points = rows[:, [j, i + 1]]
        areas = dot_areas(points, area)
        for marker in np.unique(markers):
            own = markers == marker
            cell.scatter(*points[own].T, s=areas[own], c=colours[own], marker=marker, linewidths=0)
        if side > 1:
            _share_labels(cell, points, i == side - 1, j == 0)
    listed = [shortened(str(name), 30) for name in names[:_MOST_IN_LEGEND]]
    title = "cluster" + f" ({len(listed)} of {len(names)})" * (len(listed) < len(names))
    handles = [Line2D([], [], linestyle="", **style) for style in styles[: len(listed)]]
    # A grid has an empty corner for it.
    place = partial(legend, loc="upper right") if side > 1 else legend_beside
    size = "medium" if side < 4 else "x-large"
    place(grid[0, -1], handles, listed, title=title, fontsize=size, title_fontsize=size)
    return grid if side > 1 else grid[0, 0]


def _shown(view: View, columns: Any, scale: str) -> list[int]:
    if columns is DEFAULT_PAIR:
        shown = view.pair_on(columns, scale)
    elif columns is None:
        shown = list(range(len(view.names))) if scale == "data" else view.schema.ordered
    else:
        shown = view.columns(columns)
    if not 2 <= len(shown) <= _MOST_COLUMNS:
        raise ValueError(f"Choose 2 to {_MOST_COLUMNS} columns with columns=; got {len(shown)}.")
    if scale != "data":
        view.schema.check_ordered(shown, f"scale={scale!r}")
    return shown


def _share_labels(cell: Any, points: Any, bottom: bool, left: bool) -> None:
    """Label only a grid's edges. Rows with gaps must then not give a panel limits of its own."""
    cell.update_datalim([np.nanmin(points, axis=0), np.nanmax(points, axis=0)])
    for axis, at_edge in (cell.xaxis, bottom), (cell.yaxis, left):
        if not at_edge:
            axis.set_label_text("")
            axis.get_offset_text().set_visible(False)
    cell.tick_params(which="both", labelbottom=bottom, labelleft=left)
