"""Pictures of a fitted mixture. Needs matplotlib.

Each function takes a fitted `ArchimedeanPDMixture`, or a Pipeline that ends in one, draws on
``ax`` or on a new figure, and returns the axes that it drew on.
"""

from __future__ import annotations

from itertools import compress
from textwrap import shorten
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError("bnpcopula.plotting needs matplotlib: pip install matplotlib") from error

from .._compiled.arrays import evenly
from .._data.arguments import check_choice, check_integer
from .._data.labels import column_index, column_pair
from .._estimators.base import MixtureEstimator, Pair
from .._kernels.layout import FAMILY, THETA, margin, reflections_of
from .._kernels.registry import family_names
from .._posterior.components import likeliest_form
from .._posterior.diagnostics import autocovariance, monitored
from .._posterior.predictive import log_density
from ..model_selection import _unwrap

__all__ = [
    "plot_autocorrelation",
    "plot_clusters",
    "plot_density",
    "plot_n_components",
    "plot_overview",
    "plot_theta",
    "plot_trace",
]

_SCALES = ("uniform", "normal")
_MOST_POINTS, _MOST_COLUMNS = 20_000, 12


def _axes(ax: Any, shape: tuple[int, int] = (1, 1), size: tuple[float, float] = (5, 4)) -> Any:
    """A grid of axes. One given Axes that has to hold several is divided up."""
    if ax is None:
        return plt.subplots(*shape, figsize=size, squeeze=False, layout="constrained")[1]
    if isinstance(ax, Axes) and shape != (1, 1) and (place := ax.get_subplotspec()):
        figure, cells = ax.figure, place.subgridspec(*shape)
        ax.remove()
        ax = [figure.add_subplot(cells[k]) for k in range(shape[0] * shape[1])]
    if np.size(ax) != shape[0] * shape[1]:
        raise ValueError(f"ax must be a {shape[0]} x {shape[1]} array of Axes; got {np.size(ax)}.")
    return np.reshape(ax, shape)


def _named(model: Any) -> tuple[MixtureEstimator, list[Any]]:
    """The mixture and its column names, which a Pipeline may know though the mixture does not."""
    steps, mixture = _unwrap(model)
    names = None
    if hasattr(mixture, "feature_names_in_") or not steps:
        return mixture, mixture._posterior.table.labels
    for step in steps:
        if not hasattr(step, "get_feature_names_out"):
            return mixture, mixture._posterior.table.labels
        names = step.get_feature_names_out(names)
    return mixture, list(np.asarray(names))


def _label(name: Any, scale: str) -> str:
    text = name if isinstance(name, str) else f"column {name}"
    return text if scale == "uniform" else f"{text} (normal score)"


def plot_clusters(
    model: Any,
    *,
    labels: ArrayLike | None = None,
    columns: Any = None,
    scale: str = "uniform",
    ax: Any = None,
) -> Any:
    """The training rows (at most 20,000), coloured by cluster; a pair grid beyond two columns.

    Parameters
    ----------
    model : fitted mixture or Pipeline
    labels : array-like of shape (n_samples,), default=None
        None uses ``labels_``; ``model.partition()`` is another choice.
    columns : list of int or str, default=None
        From 2 to 12 columns to show. None shows all.
    scale : {"uniform", "normal"}, default="uniform"
        Pseudo-observations, or their normal scores.
    ax : Axes, or array of shape (k - 1, k - 1) for k columns, default=None
    """
    mixture, names = _named(model)
    check_choice("scale", scale, _SCALES)
    wanted = range(len(names)) if columns is None else columns
    shown = [column_index("columns", column, len(names), names) for column in wanted]
    if not 2 <= len(shown) <= _MOST_COLUMNS:
        raise ValueError(f"Choose 2 to {_MOST_COLUMNS} columns with columns=; got {len(shown)}.")
    groups = mixture.labels_ if labels is None else np.asarray(labels)
    if groups.shape != mixture.labels_.shape:
        raise ValueError(f"labels must have shape {mixture.labels_.shape}; got {groups.shape}.")
    kept = evenly(len(groups), _MOST_POINTS)
    rows, groups = mixture._posterior.rows[kept], groups[kept]
    rows = rows if scale == "uniform" else ndtri(rows)
    side, area = len(shown) - 1, float(np.clip(16_000 / len(rows) / (len(shown) - 1), 1, 14))
    grid = _axes(ax, (side, side), (3.5 + 1.7 * side, 3 + 1.7 * side))
    for (i, j), cell in np.ndenumerate(grid):
        if j > i:
            cell.set_axis_off()
            continue
        for k, group in enumerate(np.unique(groups)):
            x, y = rows[groups == group][:, [shown[j], shown[i + 1]]].T
            colour = f"C{group if labels is None else k}"
            cell.scatter(x, y, s=area, color=colour, linewidths=0, label=str(group))
        cell.set_xlabel(_label(names[shown[j]], scale) if i == side - 1 else "")
        cell.set_ylabel(_label(names[shown[i + 1]], scale) if j == 0 else "")
        cell.tick_params(labelbottom=i == side - 1, labelleft=j == 0)
    handles = grid[0, 0].get_legend_handles_labels()
    if side > 1:  # in the grid's empty corner
        place: dict[str, Any] = {"loc": "center", "frameon": False}
    elif grid[0, 0].figure.figure.get_layout_engine():  # it makes room outside
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    else:
        place = {"loc": "center left", "frameon": True}
    grid[0, -1].legend(*handles, title="cluster", markerscale=(25 / area) ** 0.5, **place)
    return grid if side > 1 else grid[0, 0]


def plot_density(
    model: Any, *, pair: Pair = (0, 1), scale: str = "uniform", ax: Axes | None = None
) -> Axes:
    """The posterior predictive density of two columns.

    Parameters
    ----------
    model : fitted mixture or Pipeline
    pair : two positions or names, default=(0, 1)
    scale : {"uniform", "normal"}, default="uniform"
        The copula density, or the density with standard normal margins, which shows tails better.
    ax : Axes, default=None
    """
    mixture, names = _named(model)
    normal = check_choice("scale", scale, _SCALES) == "normal"
    first, second = column_pair(pair, len(names), names)
    ticks = np.linspace(-3, 3, 90) if normal else np.linspace(0.005, 0.995, 90)
    points = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    components, weights = mixture._posterior.predictive
    logs = log_density(
        margin(components, (first, second)), weights, ndtr(points) if normal else points
    )
    if normal:
        logs -= (points**2).sum(axis=1) / 2 + np.log(2 * np.pi)
    density, axes = np.exp(logs).reshape(len(ticks), -1), _axes(ax)[0, 0]
    # A copula density is often unbounded in a corner, which must not take all the colours.
    levels = MaxNLocator(12).tick_values(0, np.quantile(density, 1 if normal else 0.99))
    filled = axes.contourf(ticks, ticks, density, levels, extend="neither" if normal else "max")
    axes.figure.colorbar(filled, ax=axes, label="predictive density")
    axes.set(xlabel=_label(names[first], scale), ylabel=_label(names[second], scale))
    return axes


def plot_n_components(model: Any, *, ax: Axes | None = None) -> Axes:
    """The posterior of the number of components, specks included, and the number reported."""
    mixture, axes = _unwrap(model)[1], _axes(ax)[0, 0]
    values, counts = np.unique(mixture.posterior_.n_components, return_counts=True)
    axes.bar(values, counts / counts.sum(), color="0.6")
    axes.axvline(mixture.n_components_, color="black", linestyle=":", label="reported")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="number of components", ylabel="posterior probability")
    axes.legend(frameon=False)
    return axes


def plot_theta(model: Any, *, ax: Axes | None = None) -> Axes:
    """The posterior of each reported component's theta, with areas equal to the weights.

    Theta's meaning depends on the family, so only draws of a component's likeliest form count.
    """
    (mixture, names), axes = _named(model), _axes(ax)[0, 0]
    parts = [
        draws[likeliest_form(draws)]
        for draws in mixture._posterior.aligned.components.swapaxes(0, 1)
    ]
    # Shared bins: on its own, a sharply known theta is a hair that dwarfs all the others.
    edges = np.histogram_bin_edges(np.concatenate(parts)[:, THETA], 40 if len(parts) == 1 else 80)
    for k, (draws, weight) in enumerate(zip(parts, mixture.weights_, strict=True)):
        density = np.histogram(draws[:, THETA], edges, density=True)[0]
        label = f"{k}: {family_names()[int(draws[0, FAMILY])]}, weight {weight:.2f}"
        if reflected := list(compress(names, reflections_of(draws)[0])):
            label += "\n" + shorten(f"reflects {', '.join(map(str, reflected))}", 45)
        axes.stairs(weight * density, edges, fill=True, alpha=0.7, color=f"C{k}", label=label)
    axes.set(xlabel="theta", ylabel="weight x posterior density")
    axes.margins(y=0.3)
    axes.legend(frameon=False)
    return axes


def _chains(model: Any, quantity: str) -> Any:
    mixture = _unwrap(model)[1]
    check_choice("quantity", quantity, tuple(monitored(mixture._posterior.model)))
    return np.asarray(mixture.posterior_[quantity], dtype=float)


def plot_trace(model: Any, quantity: str = "log_likelihood", *, ax: Axes | None = None) -> Axes:
    """The kept draws of one row of `diagnostics`, a line a chain. They should overlap."""
    chains, axes = _chains(model, quantity), _axes(ax)[0, 0]
    for k, chain in enumerate(chains):
        axes.plot(chain, linewidth=0.6, alpha=0.8, label=f"chain {k}")
    axes.set(xlabel="draw", ylabel=quantity)
    return axes


def plot_autocorrelation(
    model: Any, quantity: str = "log_likelihood", *, max_lag: int = 40, ax: Axes | None = None
) -> Axes:
    """The autocorrelation of one row of `diagnostics`, a line a chain, in kept draws."""
    lags = check_integer("max_lag", max_lag, 1) + 1
    covariances, axes = autocovariance(_chains(model, quantity))[:, :lags], _axes(ax)[0, 0]
    for k, covariance in enumerate(covariances):
        if covariance[0] > 0:  # a constant chain has no autocorrelation
            axes.plot(covariance / covariance[0], linewidth=1, color=f"C{k}", label=f"chain {k}")
    axes.axhline(0, color="0.5", linewidth=0.6)
    axes.set(xlabel="lag", ylabel=f"autocorrelation of {quantity}")
    return axes


def plot_overview(model: Any, *, pair: Pair = (0, 1), ax: Any = None) -> Any:
    """Clusters and density of one pair, the posterior, and convergence, on 2 x 3 axes."""
    grid = _axes(ax, (2, 3), (13, 7))
    plot_clusters(model, columns=pair, ax=grid[0, 0])
    plot_density(model, pair=pair, scale="normal", ax=grid[0, 1])
    plot_theta(model, ax=grid[0, 2])
    plot_n_components(model, ax=grid[1, 0])
    plot_trace(model, ax=grid[1, 1])
    plot_autocorrelation(model, ax=grid[1, 2])
    return grid
